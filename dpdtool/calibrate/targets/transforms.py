"""Correlations, their memory functions M(s) = 1/Ĉ(s) − s, and the noise of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from dpdtool.core.units import Array

_POINTS_PER_DECADE = 6  # a transform is so smooth that more add nothing
_ANGLES = (1.0, 1.38)  # of the complex points, which see oscillations that real ones blur
_SERIES_AT_ONCE = 64  # to stay in the cache


def mean_correlations(series: Array, counts: Sequence[int], lags: int) -> Array:
    """(group, lag), for consecutive groups of so many rows of `series`."""
    length, starts = series.shape[1], np.cumsum([0, *counts])
    size = fft.next_fast_len(length + lags, real=True)
    power = np.zeros((len(counts), size // 2 + 1))
    for group, (start, stop) in enumerate(zip(starts, starts[1:])):
        for first in range(start, stop, _SERIES_AT_ONCE):
            spectra = fft.rfft(series[first : min(first + _SERIES_AT_ONCE, stop)], size)
            power[group] += (spectra.real**2 + spectra.imag**2).sum(axis=0) / (stop - start)
    return fft.irfft(power, size)[:, :lags] / (length - np.arange(lags))


@dataclass(frozen=True, eq=False)
class Grid:
    """The lags of all correlations, and the points s at which they are compared."""

    spacing: float
    lags: int
    slowest: float

    @property
    def fastest(self) -> float:
        return 1.5 / self.spacing

    @cached_property
    def times(self) -> Array:
        return np.arange(self.lags) * self.spacing

    @cached_property
    def points(self) -> Array:
        count = max(4, round(_POINTS_PER_DECADE * np.log10(self.fastest / self.slowest)))
        real = np.geomspace(self.slowest, self.fastest, count)
        # A complex point must still damp the longest lag.
        turned = np.outer(np.exp(1j * np.array(_ANGLES)), real).ravel()
        return np.append(real, turned[turned.real > self.slowest])

    @cached_property
    def _weights(self) -> Array:
        weights = np.exp(-np.outer(self.points, self.times)) * self.spacing
        weights[:, 0] /= 2
        return weights

    def resampled(self, correlations: Array, spacing: float) -> Array:
        level = (1, np.zeros(len(correlations)))
        times = np.arange(correlations.shape[1]) * spacing
        return CubicSpline(times, correlations, axis=1, bc_type=(level, "natural"))(self.times)

    def transforms(self, correlations: Array) -> Array:
        """Ĉ as (channel, point), with each correlation starting at 1."""
        return correlations / correlations[:, :1] @ self._weights.T

    def memory(self, correlations: Array) -> Array:
        return 1 / self.transforms(correlations) - self.points

    def noise(self, correlation: Array, samples: float) -> Array:
        """The covariance of δĈ/Ĉ, real parts first, for so many frames of one Gaussian series (Bartlett)."""
        normalised, size = correlation / correlation[0], fft.next_fast_len(2 * self.lags, real=True)
        spectrum = 2 * fft.rfft(normalised * np.linspace(1, 0, self.lags), size).real - 1
        relative = self._weights / (self._weights @ normalised)[:, None]
        relative[:, 0] -= 1  # the normalisation's share
        responses = fft.rfft(np.vstack([relative.real, relative.imag]), size).real * spectrum
        return 4 * responses @ responses.T / (size * samples)
