"""The parts of a fit to several states, against made-up data whose law is known."""

import numpy as np
import pytest

from dpdtool.calibrate.conditions import Conditions, innermost, names_of
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.parameters.forces import asks_for_curvature
from dpdtool.calibrate.parameters.motion.mode_laws import ModeLaws
from dpdtool.calibrate.parameters.motion.selection import Modes, Problem, fewest_modes, mode_transforms
from dpdtool.calibrate.states import State
from dpdtool.calibrate.trends import arrhenius
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.units import PHYSICAL

TEMPERATURES = np.array([275.0, 320, 370])


def mixture(share, temperature=300):
    return Conditions(temperature, 600, {name: x for name, x in (("A", share), ("B", 1 - share)) if x})


def test_only_a_state_that_the_others_surround_is_left_out():
    assert innermost([mixture(1, t) for t in (370, 275, 300, 320)], range(4)) == 3
    assert innermost([mixture(x) for x in (0, 0.25, 0.5, 1)], [1]) == 1
    assert innermost([mixture(0), mixture(1), mixture(1, 350)], range(3)) is None
    assert innermost([mixture(0), mixture(1, 350), mixture(0.5, 300)], range(3)) is None


def test_names_say_what_differs():
    assert names_of([mixture(1), mixture(1, 350)], PHYSICAL) == ["300 K", "350 K"]
    assert names_of([mixture(1), mixture(0.25)], PHYSICAL) == ["100% A", "25% A 75% B"]
    assert names_of([mixture(1), mixture(1)._replace(density=660)], PHYSICAL) == [
        "996.3 kg/m^3",
        "1096 kg/m^3",
    ]


def test_noise_seldom_bends_arrhenius_s_law_and_the_trend_is_nearer_the_truth():
    rng, truth = np.random.default_rng(1), np.exp(-2000 / TEMPERATURES)
    noisy = truth * np.exp(0.05 * rng.normal(size=(400, 3)))
    found = [arrhenius(TEMPERATURES, [Estimate(value, 0.05 * value) for value in row]) for row in noisy]
    assert np.mean([bends for _, bends in found]) == pytest.approx(0.046, abs=3 * 0.0105)
    assert np.log([values for values, _ in found] / truth).std() < 0.9 * 0.05
    curved = truth * [0.8, 1, 0.8]
    values, bends = arrhenius(TEMPERATURES, [Estimate(value, 0.05 * value) for value in curved])
    assert bends and values == pytest.approx(curved)


@pytest.mark.parametrize(("curvature", "is_asked"), [(0, False), (3, True)])
def test_the_forces_curve_only_beyond_the_noise(curvature, is_asked):
    rng, places = np.random.default_rng(2), np.array([-1.0, 0, 1])
    response = np.kron(np.vander(places, increasing=True), np.eye(30))
    truth = rng.normal(size=90) * np.repeat([50, 20, curvature], 30)
    rows = np.column_stack([response, response @ truth + rng.normal(size=90)])
    assert asks_for_curvature(rows, np.arange(90) >= 60) == is_asked


def test_a_slow_mode_s_activation_energy_is_found_beside_a_fast_mode_that_has_none():
    points, warmth = np.outer(np.exp([0, 1j]), np.geomspace(0.1, 40, 20)).ravel(), np.array([-0.12, 0.12])

    def transforms(rates, laws):
        return np.vstack([mode_transforms(points, rates * np.exp(laws[:, 0] * one)) for one in warmth])

    truth = transforms(np.array([0.6, 8 + 6j]), np.array([[5.0], [0]])) @ [3, 80]

    def design(_, rates, laws):
        relative = transforms(rates, laws) / (0.005 * abs(truth[:, None]))
        return np.vstack([relative.real, relative.imag])

    wanted = np.append(truth.real, truth.imag) / np.tile(0.005 * abs(truth), 2)
    wanted += np.random.default_rng(3).normal(size=len(wanted))
    limits = np.zeros(1, int), np.array([0.1]), 40
    found = fewest_modes(Problem(design, wanted, *limits, np.array([[2.5, 20]]), np.array([True])))
    found = found.chosen(np.argsort(abs(found.rates)))
    assert abs(found.rates) == pytest.approx([0.6, 10], rel=0.03)
    assert found.laws[:, 0] == pytest.approx([5, 0], abs=0.2)


def gas(name, types, density, rng):
    edge, size = np.cbrt(len(types) / density), len(types)
    topology = Topology(("A", "B"), types, 1.0 + types, np.arange(size), np.zeros((0, 2), int))
    boxes = np.tile(edge * np.eye(3), (20, 1, 1))
    frames = Frames(np.arange(20), np.arange(20.0), boxes, edge * rng.random((20, size, 3)))
    return State(name, PHYSICAL, topology, frames, frames, 300)


def test_a_mode_weakens_as_far_as_smaller_neighbours_would_add_to_its_friction():
    """In an ideal gas, ⟨(Σw)²⟩ = (n ∫w)² + n ∫w²."""
    rng, types = np.random.default_rng(1), np.arange(1000) % 2
    pure, mixed = gas("pure", 0 * types, 4, rng), gas("mixed", types, 8, rng)
    laws = ModeLaws([pure, mixed], ["A", "B"], 1.0, False)
    modes = Modes(np.array([0, 1, 2]), np.ones(3, complex), np.ones(3), np.zeros((3, 2)))
    thin, dense = ((n * 32 * np.pi / 105) ** 2 + n * 512 * np.pi / 3465 for n in (4, 8))
    ratios = laws.in_state(modes, mixed).strengths / laws.in_state(modes, pure).strengths
    assert ratios == pytest.approx([thin / dense, thin / dense, 1], rel=0.03)
    stated, keys = laws.stated(modes, 300)
    assert stated.strengths == pytest.approx(laws.in_state(modes, pure).strengths) and keys[2] == {}
    assert keys[0]["mass_ratio"] == 2
    assert keys[0]["strength_mixing"] == pytest.approx((np.log(thin / dense) / 0.49, 0), rel=0.04)
