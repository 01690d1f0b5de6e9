"""Made-up runs whose kinetics are known in closed form."""

import numpy as np
import pytest
from support.reactive import example_model

from dpdtool.analysis.kinetics.rates import arrhenius_fit
from dpdtool.analysis.kinetics.summary import kinetics
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, MemoryTrajectory, Series, Topology
from dpdtool.core.messages import collect
from dpdtool.core.units import BOLTZMANN, PHYSICAL

PARTICLES, SIDE, DELAY = 200, 5.0, 20.0


def made_up(name, duration, amounts, temperature, rows=4000, noise=0.0, hot_spot=0.0):
    """`amounts` and `temperature` are functions of the time since the reactions began, DELAY into the run."""
    time = np.concatenate([[0, DELAY / 2], DELAY + np.linspace(0, duration, rows + 1)])
    since, random = np.maximum(time - DELAY, 0), np.random.default_rng(1)
    theta = temperature(since) + noise * random.normal(size=len(time))
    values = {"internal_temperature": theta, "temperature": theta, "amounts": np.transpose(amounts(since))}
    values |= {"pressure": np.ones(len(time)), "volume": np.full(len(time), SIDE**3)}
    # One frame, in which the particles left of the middle are hot and spent. They lie in another image.
    positions = np.zeros((1, PARTICLES, 3))
    positions[0, :, 0] = (np.arange(PARTICLES) + 0.5) / PARTICLES * SIDE - SIDE
    left = (np.arange(PARTICLES) < PARTICLES // 2)[None]
    state = {
        "internal_temperature": 300.0 + hot_spot * left,
        "amounts": np.where(left[..., None], values["amounts"][-1], values["amounts"][0]),
    }
    frames = Frames(np.zeros(1), time[-1:], np.eye(3)[None] * SIDE, positions, state=state)
    stages = [
        {"name": "wait", "begin": 0, "end": DELAY, "reactions": False, "constant_energy": True},
        {"name": "react", "begin": DELAY, "end": time[-1], "reactions": True, "constant_energy": True},
    ]
    topology = Topology(("P",), np.zeros(PARTICLES, int), np.ones(PARTICLES), np.arange(PARTICLES))
    observables = {key: Series(time, value) for key, value in values.items()}
    metadata = {"model": example_model(name), "stages": stages}
    return MemoryTrajectory(topology, PHYSICAL, frames, observables, metadata)


def analysed(run, **options):
    return kinetics(run, run.metadata["model"], **options)


def decay(rate, duration, temperature=1000.0, **options):
    def amounts(t):
        return np.exp(-rate * t), 3 - 3 * np.exp(-rate * t), 3 - 3 * np.exp(-rate * t)

    return made_up("r2", duration, amounts, lambda t: temperature + 0 * t, **options)


@pytest.mark.parametrize("rows", [2000, 200_000])
def test_a_first_order_decay(rows):
    result = analysed(decay(0.1, 300, rows=rows, noise=5))
    assert result["half_life"].value == pytest.approx(np.log(2) / 0.1, rel=1e-3)
    assert result["rate_constant"].value == pytest.approx(0.1, rel=1e-3)
    assert result["conversion"].value == pytest.approx(1, abs=1e-3)
    assert abs(result["temperature"].value - 1000) < 4 * 5 / np.sqrt(rows / 2)
    assert result["ignition_time"] is None


@pytest.mark.parametrize("duration", [1e-3, 20])
def test_an_unfinished_reaction_has_no_plateau(duration):
    with collect() as messages:
        result = analysed(decay(0.1, duration, noise=5))
    assert result["plateau_begin"] is None and "no plateau" in messages.warnings[0]
    assert result["conversion"].value == pytest.approx(-np.expm1(-0.1 * duration), rel=1e-3)


def test_ignition_is_the_steepest_rise():
    def burnt(t):
        return 1 / (1 + np.exp(-(t - 600) / 20))

    def amounts(t):
        return 1 - burnt(t), 3 * burnt(t), 3 * burnt(t)

    result = analysed(made_up("r2", 1000, amounts, lambda t: 1000 + 900 * burnt(t), noise=5))
    assert result["ignition_time"].value == pytest.approx(600, abs=10)
    assert result["temperature"].value == pytest.approx(1900, abs=1)
    slowing = made_up("r2", 1000, amounts, lambda t: 1900 - 900 * np.exp(-t / 100), noise=5)
    assert analysed(slowing)["ignition_time"] is None


def test_a_reversible_reaction_counts_conversion_from_pure_reactant():
    def amounts(t):
        conversion = 0.6 + 0.4 * np.exp(-t / 10)
        return 1 - conversion, conversion / 2

    run = made_up("r1", 400, amounts, lambda t: 300 + 0 * t)
    dimers = example_model("r1", types={"P": {"mass": 300, "composition": {"A2": 0.5}}})
    run.metadata["model"] = dimers
    result = analysed(run)
    assert result["conversion"].value == pytest.approx(0.6, abs=1e-4)
    assert result["half_life"].value == pytest.approx(10 * np.log(2), rel=1e-3)
    assert result["equilibrium_constants"]["2 A <=> A2"].value == pytest.approx(0.3 / 0.4**2, rel=1e-3)
    assert result["rate_constant"] is None


def test_the_arrhenius_fit_finds_the_rate_law():
    rates = {t: 60 * np.exp(-18041 / t) for t in (1500, 1200, 2000)}
    runs = [analysed(decay(rate, 3 / rate, t)) for t, rate in rates.items()]
    fit = arrhenius_fit(runs, PHYSICAL)
    assert fit["activation_energy"].value == pytest.approx(18041 * BOLTZMANN, rel=1e-4)
    assert (fit["prefactor"].value, fit["prefactor"].unit) == (pytest.approx(60, rel=1e-3), "1/ps")
    assert arrhenius_fit(runs[:1] * 2, PHYSICAL) is None


def test_profiles_find_the_burnt_half():
    result = analysed(decay(0.1, 300, hot_spot=700), axis="x", slabs=4)
    curves = result.curves
    assert result["rate_constant"] is None
    assert curves["conversion profile"].y[0].values == pytest.approx([1, 1, 0, 0])
    assert curves["internal temperature profile"].y[0].values == pytest.approx([1000, 1000, 300, 300])
    assert curves["number density profile"].y[0].values == pytest.approx(PARTICLES / SIDE**3)


def test_a_run_without_internal_energy_is_refused():
    run = decay(0.1, 10)
    del run.observables["internal_temperature"]
    with pytest.raises(InputError, match="no internal energy"):
        analysed(run)
