"""The pieces of the memory fit, each against a known answer."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support.runs import memory_model, mode, simulated, soft_model, soft_pair, soft_run, system_of

from dpdtool.calibrate.parameters.motion.correlation_response import MemoryResponse
from dpdtool.calibrate.parameters.motion.selection import Problem, fewest_modes, mode_transforms
from dpdtool.calibrate.references import Request, find_motion
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.channels import Channels
from dpdtool.calibrate.targets.transforms import Grid, mean_correlations
from dpdtool.core.frames import MemoryTrajectory
from dpdtool.core.messages import collect
from dpdtool.core.schemas.model import Model
from dpdtool.fitting.plain_friction import with_plain_friction

GRID = Grid(spacing=0.05, lags=400, slowest=0.25)


def langevin_velocities(rate, series, frames, seed):
    keep, noise = (
        np.exp(-rate * GRID.spacing),
        np.random.default_rng(seed).normal(size=(series, frames + 200)),
    )
    return lfilter([1], [1, -keep], noise)[:, 200:]


def test_a_plain_friction_has_a_flat_memory_function_with_the_noise_that_is_foreseen():
    correlations = mean_correlations(langevin_velocities(2, 6000, 800, 1), [20] * 300, GRID.lags)
    slow = np.abs(GRID.points) < 3
    assert GRID.memory(correlations.mean(axis=0)[None])[0, slow] == pytest.approx(2, rel=0.02)
    relative = GRID.transforms(correlations) / GRID.transforms(correlations).mean(axis=0)
    foreseen = np.sqrt(np.diag(GRID.noise(correlations.mean(axis=0), 20 * 800)))[: len(GRID.points)]
    assert relative.real.std(axis=0) == pytest.approx(foreseen, rel=4 / np.sqrt(2 * 300))


def test_two_modes_are_recovered_from_noisy_transforms_and_no_others():
    rates, strengths = np.array([0.9, 4 + 7j]), np.array([3.0, 40])
    truth = mode_transforms(GRID.points, rates) @ strengths

    def weighted(values):
        scaled = values / (0.01 * np.abs(truth))[:, None]
        return np.vstack([scaled.real, scaled.imag])

    wanted = weighted(truth[:, None])[:, 0] + np.random.default_rng(1).normal(size=2 * len(truth))
    problem = Problem(
        lambda _, rates, laws: weighted(mode_transforms(GRID.points, rates)),
        wanted,
        np.zeros(1, int),
        np.array([0.25]),
        40,
    )
    found = fewest_modes(problem)
    found = found.chosen(np.argsort(abs(found.rates)))
    assert found.rates == pytest.approx(rates, rel=0.08)
    assert found.strengths == pytest.approx(strengths, rel=0.08)


def cold_gas(flow, velocities, positions):
    model = memory_model(mode(flow, 1, 1)) | {"temperature": 1e-30, "pairs": [], "types": {"W": {"mass": 2}}}
    return system_of(model, [0] * len(positions), np.eye(3) * 7, positions, velocities, timestep=1e-3)


@pytest.mark.parametrize("flow", ["slip", "strain"])
def test_a_coupling_is_the_rate_at_which_the_engine_drains_a_motion(flow):
    """At first, E(t) = E(0) (1 − coupling · strength · t²)."""
    rng = np.random.default_rng(5)
    positions = rng.random((1000, 3)) * 7
    system = cold_gas(flow, 1e-3 * rng.normal(size=(1000, 3)), positions)
    frame = system.frame()
    coupling = Channels(system.topology, system.box, 10**6).couplings(frame, 1.1)[
        0, 0, ["slip", "strain"].index(flow)
    ]
    system.advance(20, 20)
    lost = 1 - np.sum(system.frame().velocities ** 2) / np.sum(frame.velocities**2)
    assert lost / 0.02**2 == pytest.approx(coupling, rel=0.1)


def test_the_plain_friction_drags_a_site_as_much_as_the_memory():
    positions = np.random.default_rng(6).random((1000, 3)) * 7
    system = cold_gas("slip", None, positions)
    model = Model.model_validate(memory_model(mode("slip", 3, 2, 1), mode("strain", 20, 4)))
    start = MemoryTrajectory(system.topology, model.unit_system, system.frame())
    apart = positions[:, None] - positions
    r = np.linalg.norm(apart - 7 * np.rint(apart / 7), axis=2)[~np.eye(1000, dtype=bool)]
    radial, shear = with_plain_friction(model, start).pairs[0].friction(r)
    drags = 2 * Channels(system.topology, system.box, 10**6).couplings(system.frame(), 1.1)[0, 0]
    # In a gas the shells are lopsided and uneven, which the plain friction leaves out.
    assert 0.65 < np.sum(radial + 2 * shear) / 3000 / (drags @ [3 * 2 / 5, 20 / 4]) < 1


@pytest.mark.parametrize("solutes, has_strain", [(8, False), (100, True)])
def test_a_dilute_type_gets_modes_of_slip_and_none_of_strain(solutes, has_strain):
    model = soft_model() | {"types": {name: {"mass": 1} for name in "WS"}, "pairs": [soft_pair("*", "*")]}
    content = soft_run(250, model, {"frames_every": 2}, timestep=0.025, steps=1000)
    content["start"]["random"] = {"W": 250 - solutes, "S": solutes}
    run = simulated(content)
    with collect(private=True):
        targets = find_motion(State.of(run, Model.model_validate(model)), run, None, Request())
    response = MemoryResponse(*(targets[name] for name in ("vacf", "diffusion", "viscosity")), ["W", "S"])
    assert response._adjustable().tolist() == [True, True, True, has_strain]
