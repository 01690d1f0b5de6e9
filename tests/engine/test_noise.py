import numpy as np
import pytest

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.geometry.simd import LANES, load, store
from dpdtool.engine.noise import four_normals, particle_key, step_key
from dpdtool.engine.state import KINDS

PAIRS = 2**17


def _draw(seed, step, first, second, seeds, out):
    key = step_key(seed, step)
    for k in range(len(seeds)):
        seeds[k] = (particle_key(key, first[k]) & -KINDS) + (particle_key(key, second[k]) & -KINDS)
    for k in range(0, len(seeds), LANES):
        numbers = four_normals(load(seeds, k) + np.int32(key))
        for component in range(4):
            store(out[component], k, numbers[component])


@pytest.fixture(scope="module")
def draw():
    compiled = kernel(_draw)

    def numbers(seed=1, step=0, first=0, second=1):
        base, out = 4 * np.arange(PAIRS), np.zeros((4, PAIRS), np.float32)
        compiled(seed, step, base + first, base + second, np.zeros(PAIRS, np.int32), out)
        return out.astype(float)

    return numbers


def test_moments_are_those_of_a_normal_distribution(draw):
    numbers = draw().ravel()
    for power, expected in enumerate([0, 1, 0, 3, 0], 1):
        assert abs(np.mean(numbers**power) - expected) < 4 * np.std(numbers**power) / np.sqrt(len(numbers))


def test_no_correlation_between_components_steps_seeds_or_pairs_that_share_a_particle(draw):
    streams = np.vstack([draw(), draw(step=1), draw(seed=2), draw(second=2), draw(first=1, second=2)])
    for values in (streams, streams**2):
        assert np.abs(np.corrcoef(values) - np.eye(len(values))).max() < 4.5 / np.sqrt(PAIRS)


def test_a_pair_gets_the_same_numbers_from_either_end(draw):
    assert np.array_equal(draw(first=0, second=1), draw(first=1, second=0))
