import numpy as np
import pytest

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.waves import fourier_sums
from dpdtool.refine.distributions import Coordinate, Section
from dpdtool.refine.long_waves import LongWaves


def test_the_covariance_is_that_of_the_waves_own_energies_in_an_ideal_mixture():
    count, box, types = 4000, 6 * np.eye(3), np.repeat([0, 1], [120, 80])
    positions = 6 * np.random.default_rng(1).random((count, 200, 3))
    frames = Frames(np.arange(count), np.arange(count), np.tile(box, (count, 1, 1)), positions)
    topology = Topology(("A", "B"), types, np.ones(200), np.arange(200), np.zeros((0, 2), int))
    found, edges = LongWaves.of(topology, box, [frames]), np.linspace(0, 1, 101)
    coordinates = [
        Coordinate(Section.PAIRS, between, edges, slice(100 * n, 100 * n + 100), np.ones(100))
        for n, between in enumerate([("A", "A"), ("A", "B")])
    ]
    # Square wells of depth 1 and radius 1, between like sites and between unlike ones.
    k, sums = found.waves.wavenumbers, fourier_sums(positions, box, found.waves.indices, np.eye(2)[types])
    transform = 4 * np.pi * (np.sin(k) - k * np.cos(k)) / k**3 / 6**3
    energies = (
        np.abs(sums[..., 0]) ** 2 @ transform,
        2 * (sums[..., 0] * sums[..., 1].conj()).real @ transform,
    )
    expected, own = np.cov(energies), found.covariance(coordinates, np.repeat(np.eye(2), 100, axis=0))
    assert own == pytest.approx(expected, abs=4 * np.sqrt(2.5 / count) * expected.max())
