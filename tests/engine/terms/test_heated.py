"""Sites whose tables and memory feel their own temperature: what they sample, conserve and carry."""

import json

import numpy as np
import pytest
from scipy.stats import skew
from support.heat import arrhenius, energies, heat_run, heated_model, with_species, without_heat
from support.runs import mean_and_error, memory_model, simulated, system_of

from dpdtool.core.messages import collect
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.local_density import smooth_step
from dpdtool.core.temperature import at_temperature
from dpdtool.engine.declarations import Occasion
from dpdtool.engine.run.observables import observe
from dpdtool.thermo.particle import TEMPERATURE


def assert_alike(one, other, bias=0.0):
    (a, error_a), (b, error_b) = (mean_and_error(values[len(values) // 10 :]) for values in (one, other))
    assert abs(a - b) < 4 * np.hypot(error_a, error_b) + bias


def test_the_statics_are_those_of_the_free_energy_and_theta_has_a_gamma_distribution():
    dynamics = {"ensemble": "npt", "pressure": 35, "temperature": 1.2}
    heated, plain = (
        simulated(heat_run(one, 12_000, dynamics=dynamics))
        for one in (heated_model(), without_heat(heated_model()))
    )
    for name in ("volume", "potential_energy", "temperature"):
        assert_alike(heated.observables[name].values, plain.observables[name].values)
    theta = heated.read(slice(20, None), ["internal_temperature"]).state["internal_temperature"]
    for found, wanted in ((theta.mean(axis=1), 1.2), (theta.var(axis=1) / theta.mean(axis=1) ** 2, 1 / 5)):
        assert_alike(found, np.full(len(found), wanted), bias=0.004 * wanted)
    assert skew(theta.ravel()) == pytest.approx(2 / np.sqrt(5), rel=0.06)


def test_a_memory_alone_leaves_theta_unbiased_under_a_barostat():
    model = memory_model() | {"types": {"W": {"mass": 1, "heat_capacity": 5}}}
    run = simulated(heat_run(model, 4000, dynamics={"ensemble": "npt", "pressure": 23.7}))
    assert_alike(run.observables["internal_temperature"].values, np.ones(100))
    assert_alike(run.observables["volume"].values, np.full(100, 125.0), bias=0.5)


def test_sites_at_one_temperature_feel_the_tables_of_that_temperature():
    positions, box = np.random.default_rng(1).uniform(0, 4, (190, 3)), 4 * np.eye(3)
    heated = system_of(heated_model(), [0] * 190, box, positions)
    heated.owned("state")[:, TEMPERATURE] = 1.7
    heated.refresh(Occasion.HEATED)
    plain = system_of(without_heat(heated_model()) | {"temperature": 1.7}, [0] * 190, box, positions)
    assert heated.in_order("force") == pytest.approx(plain.in_order("force"), abs=0.02)


def test_the_heat_of_the_step_falls_steeply_with_it_and_is_removed():
    def removed(timestep):
        run = simulated(heat_run(heated_model(), round(60 / timestep), dynamics={"timestep": timestep}))
        total = energies(run) / 375
        assert abs(total[-len(total) // 4 :].mean() - total[: len(total) // 4].mean()) < 0.01
        return run.observables["energy_removed"].values[-1] / 375

    fine, coarse = removed(0.01), removed(0.025)
    noise = 0.005  # of the energy at one moment
    assert coarse > 20 * noise and abs(fine - coarse * 0.4**4) < 4 * noise


def test_the_fluctuation_of_the_energy_is_not_taken_for_a_drift():
    stages, start = [{"steps": 100}] * 30, {"random": {"W": 90}, "number_density": 3}
    with collect() as messages:
        run = simulated(heat_run(heated_model(), None, start, dynamics={"timestep": 0.025}, stages=stages))
    assert np.abs(np.diff(energies(run)[::20])).max() / 90 > 0.03
    assert not [text for text in messages.warnings if "energy changed" in text]


@pytest.mark.parametrize(
    "driving",
    [
        {"dynamics": {"shear_rate": 0.5}},
        {"dynamics": {"body_force": {"acceleration": [0.5, 0, 0], "reversed_across": "z"}}},
        {"walls": {"axis": "z", "velocities": [[-2, 0, 0], [2, 0, 0]]}},
        {"walls": {"axis": "z", "temperatures": [2, None]}},
        {"reservoirs": [{"sphere": {"radius": 2}, "power": 40}]},
        {"reservoirs": [{"slab": {"axis": "x", "between": [0, 1]}, "temperature": 2}]},
    ],
    ids=["shear", "body force", "sliding walls", "a warm wall", "a power", "a temperature"],
)
def test_heat_and_work_from_outside_are_not_taken_for_the_error_of_the_step(driving):
    dynamics = driving.get("dynamics", {}) | {"timestep": 0.005, "equilibration_steps": 300}
    run = simulated(heat_run(heated_model(), 3000, **driving | {"dynamics": dynamics}))
    allowed = 0.06 if "walls" in driving else 0.02  # a bounce has an error of its own
    gained = energies(run)[-1] - energies(run)[0]
    assert gained > 100 and abs(run.observables["energy_removed"].values[-1]) < allowed * gained


def test_a_run_at_constant_energy_has_the_temperature_asked_for_after_one_with_a_bath(dpdtool, tmp_path):
    content = heat_run(heated_model(), 200, dynamics={"ensemble": "nvt"})
    content["stages"] = [{"steps": 50, "heat": {"temperature": 1.1}}]
    del content["dynamics"]["steps"]
    (tmp_path / "first.yaml").write_text(json.dumps(content))
    assert dpdtool("simulate", "first.yaml", "-o", "first.h5md").status == 0
    settings = "--set", "stages=[{steps: 2000, ensemble: nve}]", "--start", "first.h5md"
    assert dpdtool("simulate", "first.yaml", *settings, "-o", "run.h5md").status == 0
    found = dpdtool("analyze", "thermo", "run.h5md", "--json").json
    assert found["internal_temperature"]["value"] == pytest.approx(1, abs=0.01)
    assert abs(found["energy_removed"]["value"]) < 1e-3 and abs(found["energy_drift"]["value"]) < 0.01


def test_the_flux_of_heat_is_the_change_of_the_first_moment_of_the_energy():
    """A chain in empty space, with each site's energy worked out here."""
    rng, size = np.random.default_rng(2), 20
    spring = {"form": "harmonic", "k": 30, "length": 0.5}
    content = heated_model() | {"bonds": [{"between": ["W", "W"], "force": spring}]}
    positions, bonds = 10 + rng.normal(0, 0.5, (size, 3)), np.arange(size - 1)[:, None] + [0, 1]
    velocities = rng.normal(size=(size, 3))
    system = system_of(content, [0] * size, 20 * np.eye(3), positions, velocities, bonds, timestep=1e-4)
    system.use(system.model)  # without the bath
    at_zero = at_temperature(system.model, 1e-9)  # where a free energy is the energy

    def moment():
        frame = system.frame()
        x, v, theta = frame.positions[0], frame.velocities[0], frame.state["internal_temperature"][0]
        r, grid = np.linalg.norm(x[:, None] - x, axis=2) + 9 * np.eye(size), np.linspace(0, 1, 4001)
        own = np.interp(r, grid, potential(grid, at_zero.pairs[0].force(grid))).sum(axis=1) / 2
        own += at_zero.local_densities[0].energy(smooth_step(np.minimum(r / 1.1, 1) ** 2).sum(axis=1))
        np.add.at(own, bonds, 7.5 * (r[tuple(bonds.T)][:, None] - 0.5) ** 2)
        return (own + 5 * theta + (v**2).sum(axis=1) / 2) @ (x - 10)

    before = moment()
    flux = observe(system, system.advance(3000, 3000))["heat_flux"][0]
    assert np.linalg.norm(flux) > 3
    assert flux == pytest.approx(moment() - before, abs=0.01 * np.linalg.norm(flux))


def test_a_reaction_has_arrhenius_rate_though_theta_fluctuates_by_half():
    reaction = arrhenius("A -> B", 0.02 * np.exp(8), barrier=8)
    model = with_species(heated_model(), {"W": {"A": 1}}, rate=0, reactions=[reaction])
    run = simulated(heat_run(model, 6000, dynamics={"ensemble": "nvt", "equilibration_steps": 1000}))
    left = run.observables["amounts"]
    assert -np.log(left.values[-1, 0]) / left.time[-1] == pytest.approx(0.02, rel=0.15)


def test_a_reaction_heats_the_liquid_by_its_heat_capacity():
    """Which is measured here between two runs at constant temperature."""
    reacting = with_species(heated_model(), {"W": {"A": 1}}, 0, [arrhenius("A -> B", 2)], heats=(2, 0, 0))
    run = simulated(heat_run(reacting, 3000))
    final = run.observables["internal_temperature"].values[200:].mean()
    cold, warm = (
        energies(simulated(heat_run(heated_model(), 8000, dynamics={"ensemble": "nvt", "temperature": t})))[
            200:
        ].mean()
        for t in (0.8, 1.5)
    )
    assert run.observables["amounts"].values[-1] == pytest.approx([0, 1, 0], abs=1e-6)
    assert final - 1 == pytest.approx(2 * 375 * 0.7 / (warm - cold), rel=0.08)
