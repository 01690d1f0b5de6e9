"""A start that is built is at its temperature and in its place from step 0."""

import numpy as np
import pytest
from support.runs import mean_and_error, prepared, simulated, soft_model, soft_run

from dpdtool.core.messages import collect
from dpdtool.core.schemas.run import Run
from dpdtool.engine.start.configuration import make_start

MANY_BODY = {"form": "mdpd", "a": -40, "b": 25, "cutoff": 1, "density_cutoff": 0.75}
LIQUID_DENSITY = 6.08  # Warren's, for those parameters


def liquid(region, box, **dynamics):
    model = soft_model()
    model["pairs"][0]["force"] = MANY_BODY
    run = soft_run(model=model, steps=600, **dynamics)
    return run | {"start": {"box": box, "regions": [region]}}


def with_heat_capacity(**dynamics):
    model = soft_model()
    model["types"]["W"]["heat_capacity"] = 10
    model["pairs"][0]["conduction"] = {"form": "quadratic", "kappa": 20, "cutoff": 1}
    return soft_run(model=model, ensemble="nve", **dynamics)


@pytest.mark.parametrize(("thickness", "ensemble"), [(8, "nvt"), (20, "nvt"), (8, "nve")])
def test_a_slab_of_liquid_stays_whole_and_where_it_was_put(thickness, ensemble):
    count = round(LIQUID_DENSITY * 16 * thickness)
    region = {"random": {"W": count}, "slab": {"axis": "z", "between": [6, 6 + thickness]}}
    heights = simulated(liquid(region, [4, 4, 12 + thickness], ensemble=ensemble)).read(slice(None)).positions
    for z in heights[..., 2]:
        layers = np.histogram(z, thickness // 2 - 1, (7, 5 + thickness))[0] / 32
        assert layers == pytest.approx(LIQUID_DENSITY, rel=0.12)
        assert np.mean(np.abs(z - 6 - thickness / 2) < thickness / 2 + 1) > 0.99


def test_a_drop_stays_whole_and_where_it_was_put():
    region = {"random": {"W": 400}, "sphere": {"radius": 2.5, "centre": [4, 5, 6]}}
    last = simulated(liquid(region, [12, 12, 12])).read(slice(None)).positions[-1]
    assert np.mean(np.linalg.norm(last - [4, 5, 6], axis=1) < 3.2) > 0.98


@pytest.mark.parametrize("placement", ["random", "lattice"])
@pytest.mark.parametrize("a", [25, 200])
def test_soft_particles_begin_with_the_energy_that_they_keep(placement, a):
    content = soft_run(model=soft_model(a=a), steps=1000, timestep=0.005)
    run = simulated(content | {"start": {placement: {"W": 500}, "number_density": 3}})
    energies, temperatures = (run.observables[name].values for name in ("potential_energy", "temperature"))
    # Unrelaxed, a random start has 2 kT a particle too much at a = 25.
    assert abs(energies[0] - energies[100:].mean()) < 0.25 * 500
    assert np.abs(temperatures[:40] - 1).max() < 4 * np.sqrt(2 / (3 * 500))


@pytest.mark.parametrize(("temperature", "steps"), [(1, None), (2, 500)])
def test_particles_with_internal_energy_get_the_temperature_asked_for(temperature, steps):
    run = simulated(with_heat_capacity(steps=2000, temperature=temperature, equilibration_steps=steps))
    for name in ("temperature", "internal_temperature"):
        mean, error = mean_and_error(run.observables[name].values / temperature, 10)
        # The potential energy at step 0 is one sample, whose spread 375 (10 + 2.5) k_B share.
        assert abs(mean - 1) < 4 * np.hypot(error, np.sqrt(375) / (375 * 12.5))


@pytest.mark.parametrize("dynamics", [{"steps": 0}, {"equilibration_steps": 0}])
def test_a_lattice_is_kept_if_no_steps_are_to_come_first(dynamics):
    content = soft_run(**dynamics) | {"start": {"lattice": {"W": 216}, "box": [4.2] * 3}}
    cells = prepared(content).system.frame().positions / 0.7 - 0.5
    assert cells == pytest.approx(np.rint(cells), abs=1e-6)


def stiff_chains():
    model = soft_model() | {
        "bonds": [{"between": ["W", "W"], "force": {"form": "harmonic", "k": 400, "length": 0.5}}],
        "angles": [{"between": ["W"] * 3, "force": {"form": "harmonic", "k": 3, "angle": np.pi}}],
    }
    start = {"random": {"chain": 1000}, "number_density": 3}
    return soft_run(model=model) | {"molecules": {"chain": {"sites": "12 W"}}, "start": start}


def test_chains_are_built_with_the_stiffness_of_their_angles():
    content = stiff_chains()
    content["model"]["pairs"] = []  # which would make it a melt, with angles of its own
    with collect() as messages:
        _, frame = make_start(Run.model_validate(content), None, keep_velocities=False)
    bonds = np.diff(frame.positions.reshape(1000, 12, 3), axis=1)
    bonds /= np.linalg.norm(bonds, axis=2, keepdims=True)
    bend = np.linspace(0, np.pi, 1000)
    cosine = np.average(np.cos(bend), weights=np.sin(bend) * np.exp(-3 * bend**2 / 2))
    for apart in (1, 5):
        found = np.einsum("nba,nba->nb", bonds[:, apart:], bonds[:, :-apart]).mean(axis=1)
        assert abs(found.mean() - cosine**apart) < 4 * found.std() / np.sqrt(1000)
    assert messages.warnings == []
