import itertools

import numpy as np
import pytest

from dpdtool.core.measures.currents import polarisations, transverse_currents
from dpdtool.core.measures.waves import longest_waves, waves_within

TILTED = np.array([[4.0, 0, 0], [1.5, 5, 0], [-1, 2, 9]])


def test_the_longest_waves_of_a_cube_are_three_shells():
    waves = longest_waves(3 * np.eye(3))
    assert [len(waves[shell]) for shell in waves.shells()] == [3, 6, 4]
    assert np.unique(waves.wavenumbers.round(9)) == pytest.approx(2 * np.pi / 3 * np.sqrt([1, 2, 3]))


def test_no_wave_of_a_tilted_box_is_missed_or_counted_twice():
    waves = waves_within(TILTED, 4.0)
    every = np.array(list(itertools.product(range(-9, 10), repeat=3)))
    lengths = np.linalg.norm(np.linalg.solve(TILTED, 2 * np.pi * every.T), axis=0)
    assert np.repeat(waves.wavenumbers, 2) == pytest.approx(np.sort(lengths[lengths <= 4])[1:])
    assert waves.vectors @ TILTED.T == pytest.approx(2 * np.pi * waves.indices)


@pytest.mark.parametrize(("frames", "sites"), [(300, 40), (2, 12_000)])
def test_currents_equal_the_plain_sum_far_from_the_box_and_as_it_swells(frames, sites):
    random, waves = np.random.default_rng(1), longest_waves(TILTED)
    positions, velocities = random.normal(size=(2, frames, sites, 3)) * [[[[1e4]]], [[[1]]]]
    masses, swelling = random.uniform(1, 3, sites), random.uniform(0.9, 1.1, (frames, 1, 1))
    found = transverse_currents(positions * swelling, velocities, TILTED * swelling, waves, masses)
    for wave, (k, pair) in enumerate(zip(waves.vectors, polarisations(waves))):
        axes = np.vstack([k / np.linalg.norm(k), pair])
        assert axes @ axes.T == pytest.approx(np.eye(3))
        plain = ((masses * np.exp(1j * positions @ k))[..., None] * (velocities @ pair.T)).sum(axis=1)
        assert found[:, wave] == pytest.approx(np.hstack([plain.real, plain.imag]), abs=2e-5 * sites**0.5)
