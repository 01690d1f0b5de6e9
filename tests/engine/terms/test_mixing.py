"""Pair potentials that follow the composition, against plain all-pairs code and its numerical gradient."""

import numpy as np
import pytest
from support.runs import system_of

from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.measures.mixing import unlike_shares
from dpdtool.engine.run.observables import observe

EDGE, SIZE, MASSES = 3.0, 90, np.array([1, 2.5, 0.7])
STRENGTHS = {("A", "A"): 12, ("A", "C"): -7, ("B", "A"): 5}
BONDS = [(n, n + 1) for n in range(0, 20, 2)]
MODEL = {
    "units": "reduced",
    "temperature": 1,
    "types": {name: {"mass": mass} for name, mass in zip("ABC", MASSES)},
    "mixing": [{"between": two, "force": {"r": [0, 1.1], "f": [a, 0]}} for two, a in STRENGTHS.items()]
    + [{"between": ["C", "B"], "force": {"r": [0, 1.1], "f": [9, 0]}, "weight": "difference"}],
    "alike": [["A", "B"]],
    "exclusions": 1,
}


GRID = np.linspace(0, 12, 25)
DENSITIES = [
    {"around": name, "of": list("ABC"), "energy": {"density": list(GRID), "u": list(size * GRID**2)}}
    for name, size in (("A", 0.1), ("C", 0.3))
]


def density_energy(r, types, cutoff):
    share = np.minimum(r / cutoff, 1) ** 2
    return np.array([0.1, 0, 0.3])[types] @ (1 - 3 * share**2 + 2 * share**3).sum(1) ** 2


def naive(positions, types, cutoff, edge=EDGE):
    """The energy, and each site's φ."""
    apart = positions[:, None] - positions
    r = np.linalg.norm(apart - edge * np.rint(apart / edge), axis=2) + 9 * np.eye(SIZE)
    masses, strengths = np.clip(1 - (r / 1.1) ** 2, 0, None) ** 2 * MASSES[types], np.zeros((3, 3))
    shares = (masses * ((types == 2)[:, None] != (types == 2))).sum(1) / (masses.sum(1) + MASSES[types] / 10)
    for names, strength in STRENGTHS.items():
        a, b = map("ABC".index, names)
        strengths[a, b] = strengths[b, a] = strength
    strengths[2, 1], strengths[1, 2] = 9, -9
    u = strengths[types[:, None], types] * 1.1 / 2 * np.clip(1 - r / 1.1, 0, None) ** 2
    for i, j in BONDS:
        u[i, j] = u[j, i] = 0
    crowding = density_energy(r, types, cutoff) if cutoff else 0
    return (u * shares[:, None]).sum() / 2 + crowding, shares


@pytest.mark.parametrize("cutoff", [None, 1.1, 0.9], ids=["alone", "sharing its passes", "beside a density"])
def test_energy_forces_and_pressure_are_those_of_plain_code(cutoff):
    model = MODEL | {"local_densities": [one | {"cutoff": cutoff} for one in DENSITIES if cutoff]}
    rng, step = np.random.default_rng(1), 1e-5
    positions, types = rng.random((SIZE, 3)) * EDGE, rng.integers(3, size=SIZE)
    positions[1:20:2] = positions[0:20:2] + 0.3
    system = system_of(model, types, EDGE * np.eye(3), positions, np.zeros((SIZE, 3)), BONDS)
    observed, (energy, shares) = observe(system, system.measure()), naive(positions, types, cutoff)
    assert observed["potential_energy"][0] == pytest.approx(energy, rel=1e-4)
    moves = step * np.eye(3 * SIZE).reshape(-1, SIZE, 3)
    forces = [
        (naive(positions - one, types, cutoff)[0] - naive(positions + one, types, cutoff)[0]) / (2 * step)
        for one in moves
    ]
    assert system.frame().forces.ravel() == pytest.approx(forces, abs=2e-3) and np.std(forces) > 1
    stretched = naive(positions * (1 + step), types, cutoff, EDGE * (1 + step))[0]
    assert observed["pressure"][0] == pytest.approx((energy - stretched) / (3 * step * EDGE**3), rel=1e-3)
    pairs = PairFinder(SIZE, 1.1)(positions, EDGE * np.eye(3))
    assert unlike_shares(system.topology, MODEL["alike"], pairs, 1.1) == pytest.approx(shares, abs=1e-5)
