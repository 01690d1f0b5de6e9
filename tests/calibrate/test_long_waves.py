import numpy as np
import pytest

from dpdtool.calibrate.targets.histograms import Coordinate, Section
from dpdtool.calibrate.targets.long_waves import LongWaves
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.measures.waves import fourier_sums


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


@pytest.mark.parametrize("duration", [1, 20])
def test_the_noise_of_an_rdf_is_its_scatter_among_runs_of_random_walkers(duration):
    runs, length, diffusion, box, types = 300, 100, 0.2, 6 * np.eye(3), np.repeat([0, 1], [60, 40])
    rng, step = np.random.default_rng(2), np.sqrt(2 * diffusion * duration / length)
    walks = 6 * rng.random((runs, 1, 100, 3)) + step * rng.normal(size=(runs, length, 100, 3)).cumsum(axis=1)
    frames = Frames(np.arange(runs), np.arange(runs), np.tile(box, (runs, 1, 1)), walks[:, 0])
    topology = Topology(("A", "B"), types, np.ones(100), np.arange(100), np.zeros((0, 2), int))
    found, edges = LongWaves.of(topology, box, [frames]), np.linspace(0, 1, 21)
    uniform = 60**2 / 2 * 4 * np.pi / 3 * np.diff(edges**3) / 6**3
    pair = Coordinate(Section.PAIRS, ("A", "A"), edges, slice(20, 40), uniform)
    # g(r) = Σ |ρ(k)|² sinc(k r) / N², over both signs of k.
    sums = fourier_sums(walks.reshape(-1, 100, 3), box, found.waves.indices, np.eye(2)[types])[..., 0]
    shapes = np.sinc(np.outer(found.waves.wavenumbers, pair.centres) / np.pi)
    rdfs = 2 * (np.abs(sums) ** 2).reshape(runs, length, -1).mean(axis=1) @ shapes / 60**2
    expected = np.sqrt(rdfs.var(axis=0).mean())
    assert found.rdf_noise(pair, diffusion, duration) == pytest.approx(expected, rel=4 / np.sqrt(2 * runs))
