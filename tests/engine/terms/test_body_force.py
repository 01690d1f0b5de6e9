"""Body forces, and particles that are frozen."""

import numpy as np
import pytest
from support.flows import boxed_run, system_under
from support.runs import mean_and_error, simulated, soft_model, soft_pair

from dpdtool.analysis.flow.flow import flow


def test_free_particles_fall_each_way_in_each_half():
    force = {"body_force": {"acceleration": [0.3, -0.1, 0], "reversed_across": "z"}}
    model, start = soft_model() | {"types": {"W": {"mass": 2.5}}}, np.array([[1, 1, 3.9], [4, 4, 4.1]])
    system = system_under(force, model, [6, 6, 8], start, np.zeros((2, 3)))
    system.advance(100, 100)
    frame, acceleration = system.frame(), np.outer([1, -1], [0.3, -0.1, 0])
    assert frame.velocities[0] == pytest.approx(acceleration)
    assert frame.positions[0] == pytest.approx(start + acceleration / 2)
    assert not frame.forces.any()


def test_temperature_and_pressure_leave_the_flow_out():
    pushed = simulated(boxed_run([5, 5, 5], body_force={"acceleration": [0.3, 0.4, 0]}, steps=1500))
    assert pushed.observables["momentum"].values[-1] == pytest.approx(375 * 30 * np.array([0.3, 0.4, 0]))
    for name, at_rest in (("temperature", 1.005), ("pressure", 23.66)):
        mean, error = mean_and_error(pushed.observables[name].values[30:])
        assert abs(mean - at_rest) < 4 * error < 0.2


def test_a_reversed_force_gives_the_known_viscosity():
    """LAMMPS gives 0.815 ± 0.004 for this flow. So narrow a box has 2% less than a wide one."""
    force = {"acceleration": [0, 0.03, 0], "reversed_across": "x"}
    found = flow(simulated(boxed_run([16, 4, 4], every=40, body_force=force, steps=40_000)))
    assert abs(found["viscosity"].value - 0.815) < 4 * np.hypot(found["viscosity"].error, 0.004) < 0.08
    assert (found["axis"], found["direction"]) == ("x", [0, 1, 0])


def test_frozen_particles_stay_and_hold_the_fluid_back():
    pairs = [soft_pair(), soft_pair("W", "S")]
    model = soft_model() | {"types": {"W": {"mass": 1}, "S": {"mass": 1}}, "pairs": pairs}
    content = boxed_run([5, 5, 5], model, body_force={"acceleration": [0.2, 0, 0]}, steps=2000)
    content["start"]["random"] = {"W": 300, "S": 75}
    run = simulated(content | {"frozen": ["S"]})
    frames = run.read(slice(None))
    assert np.ptp(frames.positions[:, 300:], axis=0).max() == 0
    assert not frames.velocities[:, 300:].any()
    drift = frames.velocities[30:, :300, 0].mean()
    assert 0.02 < drift < 0.5
    assert run.observables["momentum"].values[30:, 0].mean() == pytest.approx(300 * drift)
    mean, error = mean_and_error(run.observables["temperature"].values[30:], 10)
    assert abs(mean - 1.01) < 4 * error < 0.05
