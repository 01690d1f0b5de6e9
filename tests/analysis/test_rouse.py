"""The modes, the displacements and the moduli of chains, against Rouse's and Maxwell's exact results."""

import numpy as np
import pytest
from scipy.signal import lfilter

from dpdtool.analysis.catalogue import find_analysis
from dpdtool.core.frames import Frames, MemoryTrajectory, Series, Topology
from dpdtool.core.messages import collect
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.units import UNITS

SITES, CHAINS, FRAMES, EDGE, SPRING, SPACING = 8, 100, 2000, 30.0, 3.0, 0.1
NUMBERS = np.arange(1, SITES)
STIFFNESS = 4 * SPRING * np.sin(np.pi * NUMBERS / (2 * SITES)) ** 2  # which is each mode's rate too


def decaying(rng, rate, spacing, shape):
    """Stationary, with a variance of 1."""
    keep, noise = np.exp(-rate * spacing), rng.normal(size=shape)
    noise[0] /= np.sqrt(1 - keep**2)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, axis=0)


def rouse_melt(stresses=(), samples=400_000):
    """Gaussian chains with kT = ζ = 1, whose sites are numbered in no order. `stresses` are (G, τ)."""
    rng, shape = np.random.default_rng(4), (FRAMES, CHAINS, 3)
    modes = np.array([decaying(rng, k, SPACING, shape) / np.sqrt(k) for k in STIFFNESS])
    shapes = np.sqrt(2 / SITES) * np.cos(np.pi * np.outer(NUMBERS, np.arange(SITES) + 0.5) / SITES)
    centres = rng.random(shape[1:]) * EDGE + rng.normal(size=shape).cumsum(axis=0) * np.sqrt(
        2 * SPACING / SITES
    )
    centres -= centres.mean(axis=1, keepdims=True)
    order = rng.permutation(SITES)
    positions = (centres[:, :, None] + np.einsum("pfca,ps->fcsa", modes, shapes))[:, :, order]
    sites = np.argsort(order) + SITES * np.arange(CHAINS)[:, None]
    bonds, size = np.stack([sites[:, :-1], sites[:, 1:]], axis=2).reshape(-1, 2), SITES * CHAINS
    topology = Topology(("A",), np.zeros(size, int), np.ones(size), np.arange(size) // SITES, bonds)
    times, boxes = SPACING * np.arange(FRAMES), np.tile(EDGE * np.eye(3), (FRAMES, 1, 1))
    observables = {}
    if stresses:
        spacing = times[-1] / samples
        noise = sum(
            np.sqrt(g / EDGE**3 / 2) * decaying(rng, 1 / tau, spacing, (samples, 3, 3)) for g, tau in stresses
        )
        observables["pressure_tensor"] = Series(spacing * np.arange(samples), noise + noise.swapaxes(1, 2))
    frames = Frames(np.arange(FRAMES), times, boxes, positions.reshape(FRAMES, -1, 3))
    return MemoryTrajectory(topology, UNITS["reduced"], frames, observables, {"temperature": 1.0})


def assert_within(column, wanted, errors=4, share=0.0):
    assert (np.abs(column.values - wanted) <= errors * column.errors + share * np.abs(wanted) + 1e-9).all()


@pytest.fixture(scope="module")
def found():
    return find_analysis("chains")(rouse_melt([(50, 0.02), (10, 0.3)]))


def test_internal_distances(found):
    curves = found.curves["internal_distances"]
    assert curves.x.values.tolist() == NUMBERS.tolist()
    assert_within(curves.y[0], 3 / SPRING)


def test_modes(found):
    assert list(found["rouse_modes"]) == list(map(str, NUMBERS))
    for rate, mode in zip(STIFFNESS, found["rouse_modes"].values()):
        assert mode["mean_square"].value == pytest.approx(3 / rate, abs=4 * mode["mean_square"].error)
        if rate * SPACING < 0.5:
            time = mode["relaxation_time"]
            assert time.value == pytest.approx(1 / rate, abs=4 * time.error + 0.03 / rate)
    assert found["rouse_modes"]["7"]["relaxation_time"] is None


def test_displacements(found):
    curves = found.curves["msd"]
    times, columns = curves.x.values, {one.name: one for one in curves.y}
    of_centres = 6 * times / SITES * (1 - 1 / CHAINS)
    of_modes = -6 * np.expm1(-np.outer(times, STIFFNESS)) / STIFFNESS
    in_middle = 2 / SITES * np.cos(np.pi * NUMBERS * (SITES - 1) / 2 / SITES) ** 2
    early = times < 10
    for name, wanted in {
        "centres": 0,
        "sites": of_modes.sum(axis=1) / SITES,
        "middle sites": of_modes @ in_middle,
    }.items():
        assert (np.abs(columns[name].values - of_centres - wanted) <= 4 * columns[name].errors + 1e-9)[
            early
        ].all()


def test_stress_relaxation_and_moduli(found):
    relaxation, moduli = found.curves["stress_relaxation"], found.curves["moduli"]
    times, omega = relaxation.x.values, moduli.x.values
    assert_within(relaxation.y[0], 50 * np.exp(-times / 0.02) + 10 * np.exp(-times / 0.3), share=0.05)
    exact = sum(g * 1j * omega * tau / (1 + 1j * omega * tau) for g, tau in [(50, 0.02), (10, 0.3)])
    fast = omega > 2
    for column, wanted in zip(moduli.y, (exact.real, exact.imag)):
        assert (np.abs(column.values - wanted) < 3 * column.errors + 0.1 * wanted)[fast].all()


def test_without_a_stress_the_rest_is_given():
    found = find_analysis("chains")(rouse_melt())
    assert "pressure tensor" in found["unavailable"]["stress_relaxation"] and "msd" in found.curves


def test_a_viscosity_is_not_read_before_the_chains_have_relaxed():
    with collect():
        found = find_analysis("viscosity")(rouse_melt([(50, 0.02)]))
    assert found["window_start"].value > 0.6 / STIFFNESS[0]


def test_a_star_has_its_distances_along_the_bonds_and_its_modes():
    bonds = np.array([(0, 1), (1, 2), (0, 3), (3, 4), (0, 5), (5, 6)])
    (star,) = chains_of(Topology(("A",), np.zeros(7, int), np.ones(7), np.zeros(7, int), bonds))
    points = np.vstack([np.zeros(3), np.kron(np.eye(3), [[1], [2]])])
    np.testing.assert_allclose(star.squared_distances(points), [1, 3, 5, 8])
    (slowest,) = star.modes(np.array([1]))
    assert not star.is_linear and np.sum(np.diff(slowest[bonds]) ** 2) == pytest.approx((3 - 5**0.5) / 2)
