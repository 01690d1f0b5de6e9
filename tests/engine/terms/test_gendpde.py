"""Whole runs of particles with internal energy: what they conserve, sample and converge to."""

import numpy as np
import pytest
from support.reactive import (
    EXAMPLES,
    element_counts,
    exact_density_material,
    example_model,
    number_density,
    one_particle,
)

from dpdtool.core.frames import join
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.units import BOLTZMANN, PHYSICAL
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.thermo import particle


@pytest.fixture
def simulate(dpdtool):
    def run(example, *settings, threads=1, output="run.h5md", status=0):
        flags = [word for setting in settings for word in ("--set", setting)]
        outcome = dpdtool(
            "simulate", EXAMPLES / f"{example}.yaml", *flags, "--threads", threads, "-o", output
        )
        assert outcome.status == status, outcome.stderr
        return outcome

    return run


def last_stage(path="run.h5md"):
    """Its observables and frames."""
    with open_trajectory(path) as whole:
        begin = whole.metadata["stages"][-1]["begin"] + whole.metadata["timestep"] / 2
    with open_trajectory(path, begin) as run:
        rows = {name: series.values[:] for name, series in run.observables.items()}
        rows["energy"] = rows["kinetic_energy"] + rows["potential_energy"] + rows["internal_energy"]
        return rows, join(list(run.chunks(run.fields - {"positions"})))


def assert_mean(samples, expected, bias=0.0):
    blocks = np.array([block.mean() for block in np.array_split(samples, 10)])
    assert abs(blocks.mean() - expected) < 4 * standard_error(blocks) + bias


@pytest.mark.parametrize(
    "composition, conversion, temperature", [("{A: 1}", 0.6312, 324.92), ("{A2: 0.5}", 0.6473, 286.09)]
)
def test_r1_ends_where_the_adiabatic_reactor_does(simulate, dpdtool, composition, conversion, temperature):
    start = f"model.types.P.composition={composition}"
    simulate("r1", "start.lattice.P=125", start, "stages.1.time=250")
    found = dpdtool("analyze", "kinetics", "run.h5md", "--reactor", "--plot", "r1.png", "--json").json
    assert found["plateau_begin"] and found["reactor"]["half_life"]
    assert found["reactor"]["temperature"]["value"] == pytest.approx(temperature, abs=1.5)
    assert found["conversion"]["value"] == pytest.approx(conversion, abs=0.005)
    assert found["temperature"]["value"] == pytest.approx(temperature, abs=1.5)


def test_r3_conserves_energy_momentum_and_elements_while_it_reacts(simulate):
    simulate("r3", "start.lattice.P=125", "stages.1.time=50", "output.frames_every=500")
    rows, frames = last_stage()
    amounts = frames.state["amounts"]
    assert amounts.min() >= 0 and amounts[-1, :, 0].max() < 1e-6 and amounts[-1, :, -1].min() > 0.01
    assert np.abs(rows["amounts"] @ element_counts(example_model("r3")) - [3, 6, 6, 6]).max() < 1e-11
    assert np.ptp(rows["energy"][20:]) / 125 < 5e-4 * BOLTZMANN * 3000
    # Round-off in 10⁴ steps, on particles whose momenta are about 100.
    assert np.abs(rows["momentum"]).max() < 1e-8


def classic_dpde(simulate, radial, shear, kappa):
    settings = "start={random: {W: 375}, number_density: 3}", "model.types.W.heat_capacity=10"
    friction = f"model.pairs.0.friction={{form: quadratic, radial: {radial}, shear: {shear}, cutoff: 1}}"
    # At the example's own step, Verlet's drift over this length comes near the bound on the energy.
    length = "dynamics.timestep=0.007", "stages.1={steps: 28000}"
    simulate("dpde", *settings, friction, f"model.pairs.0.conduction.kappa={kappa}", *length)
    rows, frames = last_stage()
    return rows, frames.state["internal_temperature"][20:]


# With less friction the kinetic temperature would stay correlated for as long as a block, and hide its error.
@pytest.mark.parametrize(("radial", "shear", "conduction"), [(4.5, 1, 0), (1, 0, 50)])
def test_friction_and_conduction_each_sample_a_gamma_distribution(simulate, radial, shear, conduction):
    rows, theta = classic_dpde(simulate, radial, shear, conduction)
    mean = theta.mean()
    # The harmonic mean of θ would be 10% lower.
    assert_mean(rows["temperature"], mean, bias=0.005)
    assert_mean(theta.var(axis=1), mean**2 / 10, bias=0.001)
    assert_mean(((theta - mean) ** 3).mean(axis=1), 2 * mean**3 / 100, bias=0.001)
    assert np.ptp(rows["energy"]) / 375 < 0.01


def test_the_corrected_density_returns_the_equation_of_states_pressure(simulate):
    model = example_model("r2")
    material, density = exact_density_material(model), number_density(model, 1.8)
    factor = one_particle(material, model, 3000, density, [0, 3, 3])[particle.FORCE_FACTOR]
    expected = (BOLTZMANN * 3000 + factor * density) * density * PHYSICAL.bar
    state = "model.types.P.composition={B: 3, C: 3}", "model.temperature=3000", "output.observables_every=10"
    stages = "stages=[{time: 5, rescale: {window: 25}}, {time: 10}]"
    for estimator, low, high in (("corrected", 0.95, 1.05), ("paper", 0.8, 0.92)):
        simulate(
            "r2", *state, stages, f"model.local_density.estimator={estimator}", "output.frames_every=500"
        )
        assert low < last_stage()[0]["pressure"].mean() / expected < high


def test_a_hot_spot_burns_outwards(simulate, dpdtool):
    simulate("hot-spot", "stages.0.time=2", "stages.1.time=20")
    _, frames = last_stage()
    distance = np.abs(frames.positions[..., 0] % 20 - 10)
    burnt = frames.state["amounts"][..., 0] < 0.5
    assert burnt[-1][distance[-1] < 1].mean() > 0.9 and not burnt[-1][distance[-1] > 8].any()
    assert burnt[-1].sum() > burnt[len(frames) // 3].sum()
    assert dpdtool("analyze", "kinetics", "run.h5md", "--axis", "x", "--plot", "front.png").status == 0


def test_the_reactor_keeps_an_inert_type_apart(simulate, dpdtool):
    """A second-order rate would be halved if the diluent were mixed into the reacting particles."""
    types = "model.types={P: {mass: 300, composition: {A: 1}}, Q: {mass: 300, composition: {X: 1}}}"
    inert = "model.species.X={molar_mass: 30, heat_capacity: 15 kB}"
    exchange = "conduction: {form: quadratic, kappa: 0.1, cutoff: 1.6}"
    pairs = (
        "model.pairs=["
        + ", ".join(f"{{between: [{two}], {exchange}}}" for two in ("P,P", "P,Q", "Q,Q"))
        + "]"
    )
    lengths = "stages.0.time=2", "stages.1.time=10", "output.frames_every=20"
    simulate("r1", types, inert, pairs, "start.lattice={P: 62, Q: 63}", *lengths)
    found = dpdtool("analyze", "kinetics", "run.h5md", "--reactor", "--json").json
    assert found["conversion"]["value"] > 0.3
    assert found["conversion"]["value"] == pytest.approx(found["reactor"]["conversion"]["value"], abs=0.03)


def test_reacting_runs_do_not_depend_on_the_threads(simulate):
    settings = "start.lattice.P=1000", "stages.0.time=0.1", "stages.1.time=0.4", "output.frames_every=50"
    finals = []
    for threads in (1, 2):
        simulate("r3", *settings, "output.chemical_potentials=true", threads=threads)
        finals.append(last_stage()[1])
    assert np.array_equal(finals[0].positions, finals[1].positions)
    assert np.array_equal(finals[0].state["chemical_potentials"], finals[1].state["chemical_potentials"])


def test_a_state_beyond_the_equation_of_state_is_named_and_the_frames_stay(simulate):
    stages = "stages=[{time: 1}, {time: 1, heat: {temperature: 1e6}}]"
    outcome = simulate("r2", stages, "output.frames_every=50", status=1)
    assert "outside the equation of state" in outcome.stderr and "1e+06 K" in outcome.stderr
    with open_trajectory("run.part.h5md") as run:
        assert len(run) >= 4 and np.isfinite(run.read(slice(-1, None)).positions).all()
