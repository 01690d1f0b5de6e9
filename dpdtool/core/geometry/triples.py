"""Arithmetic on (x, y, z) for kernels. The three may be numbers, or vectors that hold one in each lane."""

import math
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import magnitude, where

Triple = tuple[Any, ...]  # the first three are x, y and z

_EIGHTH = math.tan(math.pi / 8)


def _arctangent_series() -> tuple[float, ...]:
    """atan(t)/t in falling powers of t², to 10⁻¹³ up to tan(π/8)."""
    t = _EIGHTH * np.cos(np.linspace(0, np.pi / 2, 40, endpoint=False))
    return tuple(np.polyfit(t * t, np.arctan(t) / t, 8).round(13).tolist())


_SERIES = _arctangent_series()


@inline
def dot(a: Triple, b: Triple) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(a: Triple, factor: Any) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def plus_scaled(a: Triple, b: Triple, factor: Any) -> Triple:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def direction_angle(y: Any, x: Any) -> Any:
    """atan2, for vectors of doubles."""
    across, along = magnitude(y), magnitude(x)
    is_steep = along < across
    low, high = where(is_steep, along, across), where(is_steep, across, along) + 1e-300
    is_turned = high * _EIGHTH < low
    t = where(is_turned, low - high, low) / where(is_turned, low + high, high)
    square = t * t
    series = square * _SERIES[0] + _SERIES[1]
    for power in range(2, len(_SERIES)):
        series = series * square + _SERIES[power]
    angle = where(is_turned, series * t + math.pi / 4, series * t)
    angle = where(is_steep, math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, 0 - angle, angle)
