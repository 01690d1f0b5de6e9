"""The search for frictions, on a made-up liquid whose D and η are known functions of them."""

import numpy as np
import pytest

from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import REDUCED
from dpdtool.refine import loop
from dpdtool.refine.frictions import Frictions, Setting
from dpdtool.refine.runs import Samples
from dpdtool.refine.targets import Estimate, Request, find_targets

SITES, EDGE = 648, 6.0


def model_with(radial, shear, reach=1.0):
    r = np.linspace(0, reach, 41)
    shape = (1 - r / reach) ** 2
    friction = {"form": "table", "r": list(r), "radial": list(radial * shape), "shear": list(shear * shape)}
    force = {"form": "groot-warren", "a": 25, "cutoff": 1}
    pairs = [{"between": ["W", "W"], "force": force, "friction": friction}]
    return Model.model_validate(
        {"units": "reduced", "temperature": 1, "types": {"W": {"mass": 1}}, "pairs": pairs}
    )


def mean_field(model):
    """The friction on a site and the viscosity from frictions, where g = 1."""
    r, density = np.linspace(0, 3, 3001), SITES / EDGE**3
    radial, shear = model.pairs[0].friction(r)
    shells = density * 4 * np.pi * r**2 * r[1]
    return shells @ (radial + 2 * shear) / 3, density / 30 * shells @ (r**2 * (radial + 4 * shear))


def transport(model):
    on_a_site, viscosity = mean_field(model)
    return {"diffusion": 1 / (2 + on_a_site), "viscosity": 0.5 + viscosity}


def targets_for(model, given, **keywords):
    positions = np.random.default_rng(1).random((10, SITES, 3)) * EDGE
    frames = Frames(np.arange(10), np.arange(10.0), np.tile(EDGE * np.eye(3), (10, 1, 1)), positions)
    topology = Topology(("W",), np.zeros(SITES, int), np.ones(SITES), np.arange(SITES))
    request = Request(tuple(given), given, **keywords)
    return find_targets(model, MemoryTrajectory(topology, REDUCED, frames), request)


@pytest.fixture
def refined(monkeypatch):
    def noisy_runs(model, targets, positions, *, steps, seed, **_):
        rng, values = np.random.default_rng(seed), {}
        for (name, exact), noise in zip(transport(model).items(), (0.01, 0.08)):
            error = exact * noise * np.sqrt(10_000 / steps)
            values[name] = Estimate(rng.normal(exact, error), error)
        return Samples(targets.counts[None], targets.count_errors, np.zeros(1), values, positions)

    monkeypatch.setattr(loop, "run_replicas", noisy_runs)

    def refine(model, given, seed=1):
        refinement = loop.Refinement(model, targets_for(model, given), None, seed, 1)
        while refinement.state.outcome is None and len(refinement.state.history) < 30:
            refinement.iterate()
        return refinement.state, refinement.model(refinement.nearest())

    return refine


def assert_matches(model, wanted):
    found = transport(model)
    assert found["diffusion"] == pytest.approx(wanted["diffusion"], rel=0.05)
    assert found["viscosity"] == pytest.approx(wanted["viscosity"], rel=0.1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("start", [(5, 1), (300, 0), (0, 100)])
def test_the_amplitudes_reach_what_they_can_without_the_range(refined, start, seed):
    wanted = transport(model_with(30, 15))
    state, model = refined(model_with(*start), wanted, seed)
    assert state.outcome == "converged" and not state.free_range
    assert_matches(model, wanted)


@pytest.mark.parametrize("seed", range(2))
def test_the_range_is_freed_where_the_amplitudes_fall_short(refined, seed):
    wanted = transport(model_with(2, 8, reach=1.5))
    state, model = refined(model_with(30, 5), wanted, seed)
    assert state.outcome == "converged" and model.pairs[0].friction.cutoff > 1.2
    assert_matches(model, wanted)


def test_targets_out_of_reach_give_the_nearest_model(refined):
    state, model = refined(model_with(30, 5), {"diffusion": 0.05, "viscosity": 100})
    assert state.outcome == "unreachable"
    assert model.pairs[0].friction.cutoff > 2.5 and max(model.pairs[0].friction.radial) == 0


def test_a_product_that_no_shape_changes_is_shared_between_the_two_tolerances(monkeypatch):
    start, wanted = model_with(30, 15), {"diffusion": 0.1, "viscosity": 1.0}

    def tied(model):
        diffusion = transport(model)["diffusion"]
        return {"diffusion": diffusion, "viscosity": 1.135 * 0.1 / diffusion}

    def precise_runs(model, targets, positions, **_):
        values = {name: Estimate(value, value / 1000) for name, value in tied(model).items()}
        return Samples(targets.counts[None], targets.count_errors, np.zeros(1), values, positions)

    monkeypatch.setattr(loop, "run_replicas", precise_runs)
    refinement = loop.Refinement(start, targets_for(start, wanted), 0.01, 1, 1)
    while refinement.state.outcome is None and len(refinement.state.history) < 30:
        refinement.iterate()
    found = tied(refinement.model(refinement.nearest()))
    assert refinement.state.outcome == "converged"
    assert found["diffusion"] < 1.05 * wanted["diffusion"] and found["viscosity"] < 1.1 * wanted["viscosity"]


def test_a_setting_means_what_it_says():
    model = model_with(30, 5)
    frictions = Frictions(model, targets_for(model, {"diffusion": 0.1}))
    setting = Setting(np.log(3), 1.2, np.log(1.4))
    (before, low), (after, high) = mean_field(model), mean_field(frictions.applied(model, setting))
    # The weights come from the few thousand pairs of one frame.
    assert after == pytest.approx(3 * before, rel=0.05)
    gained = frictions.leverage(setting) - frictions.leverage(frictions.fitted)
    assert gained == pytest.approx(np.log(high / after * before / low), abs=0.05)


def test_an_experimental_diffusion_is_moved_to_the_box():
    given = {"diffusion": 0.2, "viscosity": 1.5}
    target = targets_for(model_with(1, 1), given, yeh_hummer=True).values["diffusion"].value
    assert target == pytest.approx(0.2 - 2.837297 / (6 * np.pi * 1.5 * EDGE))


def test_a_target_in_the_jump_between_two_time_steps_is_met_at_the_shorter(monkeypatch):
    def biased_runs(model, targets, positions, *, timestep, **_):
        exact = transport(model)
        exact["diffusion"] *= 1.3 if timestep > 0.01 else 1
        values = {name: Estimate(value, value / 200) for name, value in exact.items()}
        return Samples(targets.counts[None], targets.count_errors, np.zeros(1), values, positions)

    edge = model_with(30, 15)
    monkeypatch.setattr(loop, "run_replicas", biased_runs)
    monkeypatch.setattr(
        loop, "default_timestep", lambda m: 0.01 if mean_field(m) > mean_field(edge) else 0.02
    )
    start, wanted = model_with(60, 30), 1.15 * transport(edge)["diffusion"]
    refinement = loop.Refinement(start, targets_for(start, {"diffusion": wanted}), None, 1, 1)
    while refinement.state.outcome is None and len(refinement.state.history) < 15:
        refinement.iterate()
    assert refinement.state.outcome == "converged" and refinement.nearest().timestep == 0.01
    assert transport(refinement.model(refinement.nearest()))["diffusion"] == pytest.approx(wanted, rel=0.05)
