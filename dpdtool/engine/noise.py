"""Pair noise as a function of the seed, the step and the two particles, whatever the threads do."""

from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import convert

# Independent streams of random numbers under one seed.
PLACEMENT, VELOCITIES, BAROSTAT, MEMORY, RELAXATION = range(5)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# With u uniform on (−1, 1), u (A + B u⁴) has the first five moments of a unit normal.
_A, _B = 1.079438121, 1.402924923


@inline
def _mix64(bits: Any) -> Any:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def step_key(seed: Any, step: int) -> Any:
    return _mix64(_mix64(np.uint64(seed) + _GOLDEN) + np.uint64(step) * _GOLDEN)


@inline
def particle_key(key: Any, number: int) -> Any:
    """32 random bits. A pair's seed is the sum of its particles' keys."""
    return np.int32(_mix64(key + np.uint64(number) * _GOLDEN) >> np.uint64(32))


@inline
def next_uniform(stream: Any) -> float:
    """On (0, 1). The stream is an array of one unsigned number, which moves on."""
    stream[0] += _GOLDEN
    return (float(_mix64(stream[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _mix32(bits: Any) -> Any:
    bits = (bits ^ (bits >> 16)) * 0x7FEB352D
    bits = (bits ^ (bits >> 15)) * 0x846CA68B
    return bits ^ (bits >> 16)


@inline
def _nearly_normal(sixteen_bits: Any) -> Any:
    u = (convert(sixteen_bits, np.float32) - 32767.5) * (1 / 32768)
    square = u * u
    return u * (square * square * _B + _A)


@inline
def two_normals(seeds: Any) -> tuple[Any, Any]:
    """Independent numbers of zero mean and unit variance, for a vector of seeds."""
    bits = _mix32(seeds)
    return _nearly_normal(bits >> 16), _nearly_normal(bits & 0xFFFF)


@inline
def four_normals(seeds: Any) -> tuple[Any, Any, Any, Any]:
    return two_normals(seeds) + two_normals(seeds + 0x9E3779B9)
