"""Lees-Edwards shear, against sliding images and true velocities."""

import numpy as np
import pytest
from support.flows import boxed_run, system_under
from support.runs import memory_model, simulated, soft_model

from dpdtool.analysis.flow.flow import flow
from dpdtool.analysis.sampling.stationary import LatePart
from dpdtool.engine.run.observables import observe, total_energy


def with_internal_energy(capacity=60):
    return soft_model(shear=2) | {"types": {"W": {"mass": 1, "heat_capacity": capacity}}}


def sliding_images(positions, velocities, edges, rate, timestep, steps):
    """Velocity Verlet over all pairs. No particle is ever put back in the box."""

    def forces(time):
        apart = positions[:, None] - positions
        apart[..., 0] -= np.rint(apart[..., 1] / edges[1]) * rate * edges[1] * time
        apart -= np.rint(apart / edges) * edges
        r = np.linalg.norm(apart, axis=2) + np.eye(len(positions))
        return np.einsum("ij,ija->ia", 25 * np.maximum(1 - r, 0) / r, apart)

    force = forces(0)
    for step in range(1, steps + 1):
        velocities = velocities + force * timestep / 2
        positions = positions + velocities * timestep
        force = forces(step * timestep)
        velocities = velocities + force * timestep / 2
    return positions, velocities


@pytest.mark.parametrize("rate", [2.5, -4])
def test_paths_are_those_among_sliding_images(rate):
    rng, edges = np.random.default_rng(1), np.array([3.2, 4, 3])
    positions = rng.random((115, 3)) * edges
    velocities = rng.normal(size=(115, 3)) + rate * positions[:, 1:2] * [1, 0, 0]
    system = system_under({"shear_rate": rate}, soft_model(), edges, positions, velocities, 0.004, False)
    system.advance(130, 1000)
    frame, (places, speeds) = system.frame(), sliding_images(positions, velocities, edges, rate, 0.004, 130)
    assert system.space.skin > 0
    assert abs(frame.box[0, 1, 0]) <= edges[0] / 2
    assert frame.positions[0] == pytest.approx(places, abs=2e-4)
    speeds[:, 0] -= rate * edges[1] * (places[:, 1] // edges[1])  # of the image in the box
    assert frame.velocities[0] == pytest.approx(speeds, abs=2e-3)


def test_lists_go_stale_by_the_shear_alone():
    """Two particles ride on the flow, and meet."""
    model, positions = soft_model(a=1e-3), [[1, 3.2, 3], [3, 2.8, 3]]
    system = system_under(
        {"shear_rate": 1}, model, [30, 6, 6], positions, [[3.2, 0, 0], [2.8, 0, 0]], 0.02, False
    )
    plain = system_under({}, model, [30, 6, 6], positions, [[3.2, 0, 0], [2.8, 0, 0]], 0.02, False)
    assert system.space.skin > 0
    energies = [one.advance(180, 1)["energy"][:, 0] for one in (system, plain)]
    assert energies[1].max() > 0
    assert energies[0] == pytest.approx(energies[1], abs=1e-8)


@pytest.mark.parametrize("model", [soft_model(shear=2), memory_model(), with_internal_energy(1e12)])
def test_a_pair_across_the_face_rubs_as_it_would_without_shear(model):
    """Without noise, whose sign depends on which particle a list has first."""
    model = model | {"temperature": 1e-12}
    rate, velocities = 1.5, np.array([[0.3, 0.1, 0], [-0.4, 0.2, 0.5]])
    plain = system_under({}, model, [6, 6, 6], [[3, 3.2, 3], [3.3, 2.7, 3.1]], velocities)
    image = np.array([[0, 0, 0], [rate * 6, 0, 0]])
    sheared = system_under(
        {"shear_rate": rate}, model, [6, 6, 6], [[3, 0.2, 3], [3.3, 5.7, 3.1]], velocities + image
    )
    for system in (plain, sheared):
        system.advance(8, 8)
    assert sheared.frame().velocities[0] - image == pytest.approx(plain.frame().velocities[0], abs=1e-4)


def test_the_work_of_the_shear_stress_is_the_energy_gained():
    rng = np.random.default_rng(2)
    positions = (np.indices((6, 6, 6)).reshape(3, -1).T + rng.random((216, 3)) / 2) * 0.7
    velocities = rng.normal(size=(216, 3)) + 0.8 * positions[:, 1:2] * [1, 0, 0]
    system = system_under(
        {"shear_rate": 0.8}, with_internal_energy(), [4.2] * 3, positions, velocities, 0.005
    )
    seen = observe(system, system.advance(2000, 200))
    flux = sum(seen[f"flux_{part}"] for part in ("conservative", "dissipative", "random"))[:, 0, 1]
    assert np.ptp(total_energy(seen)) > 200
    assert np.ptp(total_energy(seen)) == pytest.approx(0.8 * (flux[0] - flux[-1]), rel=2e-3)


def test_the_soft_fluid_flows_evenly_with_its_known_viscosity():
    run = LatePart(simulated(boxed_run([5, 5, 5], shear_rate=0.3, steps=8000)), 5)
    found = flow(run, spacing=0.5)
    assert abs(found["viscosity"].value - 0.85) < 3 * found["viscosity"].error < 0.13
    curve = found.curves["velocity"]
    assert np.abs((curve.y[0].values - 0.3 * curve.x.values) / curve.y[0].errors).max() < 4
    assert run.observables["temperature"].values[:].mean() == pytest.approx(1.01, abs=0.02)
    assert np.abs(run.observables["momentum"].values[:]).max() < 1e-8
