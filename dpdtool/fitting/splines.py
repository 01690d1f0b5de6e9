"""Uniform cubic B-splines. They span the same functions as the splines of Izvekov and Rice, eq. 10."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.units import Array

# Histogram bins and table points in each interval: linear interpolation then follows the spline.
POINTS_PER_INTERVAL = 10


@dataclass(frozen=True)
class Knots:
    start: float
    spacing: float
    intervals: int

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.intervals + 3

    @property
    def points(self) -> Array:
        """The edges of the histogram's bins."""
        count = self.intervals * POINTS_PER_INTERVAL
        return self.start + self.spacing * np.arange(count + 1) / POINTS_PER_INTERVAL

    def values(self, coefficients: Array, x: Array) -> Array:
        """The splines whose coefficients lie along the last axis, at x."""
        near, t = self._locate(coefficients, x)
        weights = [(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3]
        return (near * np.stack(weights, -1)).sum(-1) / 6

    def slopes(self, coefficients: Array, x: Array) -> Array:
        near, t = self._locate(coefficients, x)
        weights = [-((1 - t) ** 2), 3 * t**2 - 4 * t, -3 * t**2 + 2 * t + 1, t**2]
        return (near * np.stack(weights, -1)).sum(-1) / (2 * self.spacing)

    def _locate(self, coefficients: Array, x: Array) -> tuple[Array, Array]:
        position = (np.asarray(x) - self.start) / self.spacing
        interval = np.clip(position.astype(int), 0, self.intervals - 1)
        return coefficients[..., interval[..., None] + np.arange(4)], position - interval
