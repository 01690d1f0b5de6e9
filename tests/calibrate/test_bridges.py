"""States between the fitted compositions, against regular solutions and the random-phase approximation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid
from support.runs import simulated, soft_model, soft_pair, soft_run

from dpdtool.calibrate.bridges import bridges, interpolated, thermodynamic_factor
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.references import Request, each, find_targets
from dpdtool.calibrate.sampling import Job, sample
from dpdtool.core.measures.waves import longest_waves
from dpdtool.core.schemas.model import Model

REPULSION = 1.0


def weak_mixture(repulsion=REPULSION):
    """Only unlike particles repel."""
    pairs = [soft_pair(*two, a=repulsion * (two == "AB"), radial=1) for two in ("AA", "AB", "BB")]
    return soft_model() | {"types": dict.fromkeys("AB", {"mass": 1}), "pairs": pairs}


def targets_of(*states, model=None, **given):
    model, found = model or weak_mixture(), {}
    for number, (counts, density) in enumerate(states):
        run = soft_run(model=model, timestep=0.04, steps=4000, equilibration_steps=500)
        run |= {"start": {"random": counts, "number_density": density}, "output": {"frames_every": 10}}
        request = Request(("rdf", "pressure"), {"pressure": 3 + number, **given}, state=str(number))
        own = find_targets(Model.model_validate(model), simulated(run), request)
        found |= {one.label: one for one in own.values()}
    return bridges(Model.model_validate(model), found)


def test_one_mixture_gives_a_regular_solution_and_more_bend_it():
    assert thermodynamic_factor(0.25, [(0.5, 1 - 2 * 0.8 * 0.25)]) == pytest.approx(1 - 2 * 0.8 * 0.1875)
    known = [(x, 1 - (1 + x) * x * (1 - x)) for x in (0.2, 0.7)]
    assert thermodynamic_factor(0.4, known) == pytest.approx(1 - 1.4 * 0.24)


def test_the_nearest_three_states_give_the_parabola():
    assert interpolated(0.25, [0, 0.5, 0.7, 1], [0, 0.25, 0.49, 9]) == pytest.approx(0.0625)
    assert interpolated(0.25, [0, 0.5], [1, 2]) == pytest.approx(1.5)


def test_each_wide_gap_gets_a_state_with_the_interpolated_volume_and_pressure():
    states = (({"A": 240}, 3), ({"A": 120, "B": 120}, 2.5), ({"A": 96, "B": 144}, 1 / (5 / 12 - 1 / 300)))
    assert not each(targets_of(*states), "pressure")
    found = targets_of(*states, compressibility=0.3)
    (bridge,), (pressure,) = each(found, "miscibility"), each(found, "pressure")
    assert bridge.state.conditions.fractions == {"A": 0.75, "B": 0.25} and pressure.state is bridge.state
    assert bridge.state.site_distance**3 == pytest.approx((1 / 3 + 0.4) / 2)
    assert pressure.wanted.value == pytest.approx(np.polyval(np.polyfit([1, 0.5, 0.4], [3, 4, 5], 2), 0.75))


def test_a_liquid_that_is_near_to_separating_is_not_forced_to_mix():
    states = ({"A": 240}, 3), ({"A": 168, "B": 72}, 3), ({"B": 240}, 3)
    found = each(targets_of(*states, model=weak_mixture(10)), "miscibility")
    assert [one.state.conditions.fractions["A"] for one in found] == [0.85]


def test_the_factor_and_its_response_are_those_of_the_random_phase_approximation():
    (bridge,) = each(targets_of(({"A": 240}, 3), ({"A": 120, "B": 120}, 3)), "miscibility")
    state, r = bridge.state, np.linspace(0, 1, 200)
    k = longest_waves(state.start.box[0]).wavenumbers[:, None]
    transform = trapezoid(4 * np.pi * r**2 * (1 - r) ** 2 / 2 * np.sinc(k * r / np.pi), r).mean()
    slope = -2 * 0.25 * 0.75 * 3 * transform
    assert bridge.wanted.value == pytest.approx(1 + slope * REPULSION, abs=0.06)

    job = Job(state, bridge.probes(0.04), 60_000, None)
    samples = sample(Model.model_validate(weak_mixture()), {state.name: job}, 0.04, (1,), 1)
    values = bridge.measure(samples)
    factor, error = values[bridge.label]
    assert factor == pytest.approx(1 + slope * REPULSION, abs=0.02 + 3 * error) and error < 0.02

    (unlike,) = (one for one in bridge.coordinates if len(set(one.between)) == 2)
    energies = samples[state.name]["counts"][:, unlike.bins] @ (np.clip(1 - unlike.centres, 0, 1) ** 2 / 2)
    aim = replace(bridge, wanted=Estimate(1.0, 0.0))
    rows = aim.rows(values, samples, lambda _: (energies - energies.mean())[:, None], 0)
    assert rows.residual == pytest.approx(factor - 1) and rows.response[0, 0] == pytest.approx(slope, rel=0.2)
