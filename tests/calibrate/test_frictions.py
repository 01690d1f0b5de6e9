"""The search for frictions, on a made-up liquid whose D and η are known functions of them."""

from itertools import chain, product, repeat
from types import SimpleNamespace

import numpy as np
import pytest

from dpdtool.calibrate import loop, plans
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.parameters.motion import timestep
from dpdtool.calibrate.parameters.motion.frictions import Frictions
from dpdtool.calibrate.parameters.motion.transport_response import Setting
from dpdtool.calibrate.references import TRANSPORT, Request, find_targets
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import REDUCED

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
    """`measured` takes the place of the runs. It has their model, time step, steps and random numbers."""

    def noisy(model, step, steps, rng):
        errors = np.array([0.01, 0.08]) * np.sqrt(40_000 / steps)
        return {
            name: Estimate(rng.normal(x, x * e), x * e)
            for (name, x), e in zip(transport(model).items(), errors)
        }

    def refine(model, given, seed=1, measured=noisy):
        def sample(model, jobs, step, seed, threads):
            values = measured(model, step, jobs[""].steps, np.random.default_rng(seed))
            return {"": SimpleNamespace(positions=None, values=values)}

        monkeypatch.setattr(loop, "sample", sample)
        for kind in (Diffusion, Viscosity):
            monkeypatch.setattr(kind, "measure", lambda own, runs: {own.name: runs[""].values[own.name]})
        targets = plans.only(targets_for(model, given), *TRANSPORT)
        calibration = loop.Calibration(*plans.refinement(model, targets, timestep.as_simulate), [seed], 1)
        list(calibration.run(30))
        assert calibration.progress.upcoming is None
        chosen = calibration.nearest()
        return calibration.has_converged(chosen), chosen, calibration.model(chosen)

    return refine


def assert_matches(model, wanted):
    found = transport(model)
    assert found["diffusion"] == pytest.approx(wanted["diffusion"], rel=0.05)
    assert found["viscosity"] == pytest.approx(wanted["viscosity"], rel=0.1)


def test_the_amplitudes_reach_what_they_can_without_the_range(refined):
    wanted, misses = transport(model_with(30, 15)), 0
    for start, seed in product([(5, 1), (300, 0), (0, 100)], range(4)):
        converged, chosen, model = refined(model_with(*start), wanted, seed)
        assert converged and not chosen.points["frictions"][3]
        for name, check in chosen.checks.items():
            true = abs(transport(model)[name] / wanted[name] - 1)
            assert true < check.tolerance + check.error
            misses += true > check.tolerance
    # A match is confirmed by two standard errors, which leaves a chance of 2.3% for each of the 24.
    assert misses <= 24 * 0.023 + 3 * np.sqrt(24 * 0.023)


@pytest.mark.parametrize("seed", range(2))
def test_the_range_is_freed_where_the_amplitudes_fall_short(refined, seed):
    wanted = transport(model_with(2, 8, reach=1.5))
    converged, chosen, model = refined(model_with(30, 5), wanted, seed)
    assert converged and model.pairs[0].friction.cutoff > 1.2
    assert_matches(model, wanted)


def test_targets_out_of_reach_give_the_nearest_model(refined):
    converged, chosen, model = refined(model_with(30, 5), {"diffusion": 0.05, "viscosity": 100})
    assert not converged
    assert model.pairs[0].friction.cutoff > 2.5 and max(model.pairs[0].friction.radial) == 0


def test_a_product_that_no_shape_changes_is_shared_between_the_two_tolerances(refined):
    start, wanted = model_with(30, 15), {"diffusion": 0.1, "viscosity": 1.0}

    def tied(model):
        diffusion = transport(model)["diffusion"]
        return {"diffusion": diffusion, "viscosity": 1.135 * 0.1 / diffusion}

    def precise(model, *_):
        return {name: Estimate(value, value / 1000) for name, value in tied(model).items()}

    converged, _, model = refined(start, wanted, measured=precise)
    found = tied(model)
    assert converged
    assert found["diffusion"] < 1.05 * wanted["diffusion"] and found["viscosity"] < 1.1 * wanted["viscosity"]


def test_a_lucky_run_does_not_outlast_the_longer_ones_of_its_model(refined, monkeypatch):
    offsets = chain([1.04], repeat(1.3))

    def lucky(model, *_):
        value = 0.1 * next(offsets)
        return {"diffusion": Estimate(value, 0.002), "viscosity": Estimate(1, 0.01)}

    monkeypatch.setattr(Frictions, "step", lambda *_: None)
    converged, chosen, _ = refined(model_with(30, 15), {"diffusion": 0.1}, measured=lucky)
    assert not converged and chosen.change == "longer"


def test_a_setting_means_what_it_says():
    model = model_with(30, 5)
    frictions = Frictions(model, [targets_for(model, {"diffusion": 0.1})["diffusion"]])
    setting = Setting(np.log(3), 1.2, np.log(1.4))
    (before, low), (after, high) = mean_field(model), mean_field(frictions.applied(model, setting))
    # The weights come from the few thousand pairs of one frame.
    assert after == pytest.approx(3 * before, rel=0.05)
    gained = frictions.leverage(setting) - frictions.leverage(frictions.fitted)
    assert gained == pytest.approx(np.log(high / after * before / low), abs=0.05)


def test_an_experimental_diffusion_is_moved_to_the_box():
    given = {"diffusion": 0.2, "viscosity": 1.5}
    target = targets_for(model_with(1, 1), given, yeh_hummer=True)["diffusion"].wanted.value
    assert target == pytest.approx(0.2 - 2.837297 / (6 * np.pi * 1.5 * EDGE))


def test_a_target_in_the_jump_between_two_time_steps_is_met_at_the_shorter(refined, monkeypatch):
    def biased(model, step, *_):
        exact = transport(model)
        exact["diffusion"] *= 1.3 if step > 0.01 else 1
        return {name: Estimate(value, value / 200) for name, value in exact.items()}

    edge = model_with(30, 15)
    monkeypatch.setattr(
        timestep, "default_timestep", lambda m: 0.01 if mean_field(m) > mean_field(edge) else 0.02
    )
    wanted = 1.15 * transport(edge)["diffusion"]
    converged, chosen, model = refined(model_with(60, 30), {"diffusion": wanted}, measured=biased)
    assert converged and chosen.timestep == 0.01
    assert transport(model)["diffusion"] == pytest.approx(wanted, rel=0.05)
