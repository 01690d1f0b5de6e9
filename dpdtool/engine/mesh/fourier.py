"""Stockham's fast Fourier transform, of LANES lines at once.

A kernel can't call SciPy's, and to leave the compiled step for it would cost a small system more than the
step itself. Each line's arithmetic is fixed, so the threads change no bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.geometry.simd import LANES, load, on_stack, store
from dpdtool.core.units import Array

MOST_POINTS = 2048
POINT = 2 * LANES  # in the scratch array, where a vector of real parts comes before one of imaginary parts
_HALF = MOST_POINTS * POINT
new_lines = on_stack(np.float32, 2 * _HALF)
_SINE_OF_THIRD = math.sqrt(0.75)
_COSINE_1, _COSINE_2 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
_SINE_1, _SINE_2 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)
SIZES = sorted(
    size
    for size in (2**two * 3**three * 5**five for two, three, five in np.ndindex(12, 7, 5))
    if 8 <= size <= MOST_POINTS
)
Complex = tuple[Any, Any]


class Line(NamedTuple):
    points: int
    radices: Array
    turns: Array  # the real and the imaginary part of exp(−2πi j/points)

    @classmethod
    def of(cls, points: int) -> "Line":
        radices, left = [], points
        for radix in (4, 2, 3, 5):
            while left % radix == 0:
                radices.append(radix)
                left //= radix
        angles = -2 * np.pi * np.arange(points) / points
        turns = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
        return cls(points, np.array(radices), turns)


@inline
def take(lines: Array, at: int) -> Complex:
    return load(lines, at), load(lines, at + LANES)


@inline
def put(lines: Array, at: int, value: Complex) -> None:
    store(lines, at, value[0])
    store(lines, at + LANES, value[1])


@inline
def _butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _crossed(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inline
def _mixed(a: Complex, of_a: float, b: Complex, of_b: float) -> Complex:
    return a[0] * of_a + b[0] * of_b, a[1] * of_a + b[1] * of_b


@inline
def _put_turned(lines: Array, at: int, value: Complex, turns: Array, turn: int) -> None:
    cosine, sine = turns[np.uint64(turn), 0], turns[np.uint64(turn), 1]
    put(lines, at, (value[0] * cosine - value[1] * sine, value[0] * sine + value[1] * cosine))


@inline
def _combine(
    lines: Array, radix: int, source: int, far: int, target: int, near: int, turns: Array, turn: int
) -> None:
    """The transform of `radix` points that are `far` apart, into points that are `near` apart."""
    a, b = take(lines, source), take(lines, source + far)
    if radix == 4:
        even = _butterfly(a, take(lines, source + 2 * far))
        odd = _butterfly(b, take(lines, source + 3 * far))
        (zeroth, second), (first, third) = _butterfly(even[0], odd[0]), _crossed(even[1], odd[1])
        _put_turned(lines, target + 2 * near, second, turns, 2 * turn)
        _put_turned(lines, target + 3 * near, third, turns, 3 * turn)
    elif radix == 2:
        zeroth, first = _butterfly(a, b)
    elif radix == 3:
        both, gap = _butterfly(b, take(lines, source + 2 * far))
        zeroth = _butterfly(a, both)[0]
        first, second = _crossed(
            _mixed(a, 1.0, both, -0.5), (gap[0] * _SINE_OF_THIRD, gap[1] * _SINE_OF_THIRD)
        )
        _put_turned(lines, target + 2 * near, second, turns, 2 * turn)
    else:
        outer = _butterfly(b, take(lines, source + 4 * far))
        inner = _butterfly(take(lines, source + 2 * far), take(lines, source + 3 * far))
        zeroth = _butterfly(a, _butterfly(outer[0], inner[0])[0])[0]
        first, fourth = _crossed(
            _butterfly(a, _mixed(outer[0], _COSINE_1, inner[0], _COSINE_2))[0],
            _mixed(outer[1], _SINE_1, inner[1], _SINE_2),
        )
        second, third = _crossed(
            _butterfly(a, _mixed(outer[0], _COSINE_2, inner[0], _COSINE_1))[0],
            _mixed(outer[1], _SINE_2, inner[1], -_SINE_1),
        )
        _put_turned(lines, target + 2 * near, second, turns, 2 * turn)
        _put_turned(lines, target + 3 * near, third, turns, 3 * turn)
        _put_turned(lines, target + 4 * near, fourth, turns, 4 * turn)
    put(lines, target, zeroth)
    _put_turned(lines, target + near, first, turns, turn)


@kernel
def _transform(lines: Array, points: int, radices: Array, turns: Array) -> int:
    source, stride = 0, 1
    for radix in radices:
        far, near, target = points // radix * POINT, stride * POINT, _HALF - source
        for turn in range(0, points // radix, stride):
            for at in range(0, near, POINT):
                place = turn * POINT
                _combine(
                    lines, radix, source + place + at, far, target + radix * place + at, near, turns, turn
                )
        source, stride = target, stride * radix
    return source


@inline
def transform(lines: Array, line: Line) -> int:
    """Σ x_j exp(−2πi jk/n) of the points at the start of `lines`. Returns where the result starts.

    With the real and the imaginary parts swapped before and after, it is the inverse, times n.
    """
    return _transform(lines, line.points, line.radices, line.turns)
