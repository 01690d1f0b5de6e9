from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.geometry.pairs import PairFinder


def all_pairs(positions, box):
    """The nearest of 27 images of every pair."""
    i, j = np.triu_indices(len(positions), 1)
    wrapped = positions @ np.linalg.inv(box) % 1 @ box
    images = (wrapped[i] - wrapped[j])[:, None] + np.array(list(product((-1, 0, 1), repeat=3))) @ box
    return i, j, images[np.arange(len(i)), np.linalg.norm(images, axis=2).argmin(axis=1)]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(2, 250), st.floats(0.15, 1), st.booleans(), st.booleans())
def test_finds_each_pair_once(seed, particles, share, triclinic, clustered):
    rng = np.random.default_rng(seed)
    box = np.diag(rng.uniform(2, 9, 3)) + triclinic * np.tril(rng.uniform(-1, 1, (3, 3)), -1)
    cutoff = share * largest_cutoff(box)
    positions = rng.normal(0, 0.7 if clustered else 30, (particles, 3))
    pairs = PairFinder(particles, cutoff)(positions, box)

    i, j, separations = all_pairs(positions, box)
    distances = np.linalg.norm(separations, axis=1)
    expected = {(a, b): d for a, b, d in zip(i, j, separations)}
    found = {
        (min(a, b), max(a, b)): e * r * (1 if a < b else -1)
        for a, b, r, e in zip(pairs.first, pairs.second, pairs.distance, pairs.direction.T)
    }
    assert len(found) == len(pairs.first)
    assert set(zip(i[distances < cutoff - 1e-5], j[distances < cutoff - 1e-5])) <= set(found)
    assert (pairs.distance < cutoff + 1e-5).all()
    assert all(np.allclose(separation, expected[pair], atol=1e-5) for pair, separation in found.items())


def test_particles_on_cell_borders_and_on_each_other():
    lattice = np.array(list(product(range(6), repeat=3)), float)
    pairs = PairFinder(217, 1.2)(np.vstack([lattice, lattice[:1]]), np.eye(3) * 6)
    assert len(pairs.first) == 3 * 216 + 7
    assert np.isfinite(pairs.direction).all()
