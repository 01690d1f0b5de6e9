"""From the decay of shear waves to the viscosity at their wavenumbers, and at k = 0.

A normalised transverse current correlation obeys dC/dt = −(k²/ρ) ∫ G(k, u) C(t − u) du. The running
integral of G is η(k, t). At k = 0 it is the running Green-Kubo integral, and is read by the same rule.
"""

import numpy as np

from dpdtool.core.measures.correlation import Growth
from dpdtool.core.units import Array

_WINDOWS_PER_DOUBLING = 4
_ALIASING = 1e-12


def running_rate(correlation: Array, spacing: float) -> Array:
    """k² η(k, t)/ρ at t = (n + 1/2) spacing, from a normalised correlation as (replica, lag, shell).

    The equation is solved as a quotient of power series. Its limit is exactly one over the trapezoid
    integral of the correlation.
    """
    lags = correlation.shape[1]
    size = 4 * lags
    damping = (_ALIASING ** (np.arange(lags) / size))[:, None]
    lost, held = (np.fft.rfft(one * damping, size, axis=1) for one in (1 - correlation, correlation))
    per_frame = (np.fft.irfft(lost / held, size, axis=1)[:, :lags] / damping)[:, 1:]
    return per_frame / (spacing * (1 - np.minimum(per_frame, 1.9) / 2))


def as_growth(running: Array, spacing: float, duration: float) -> Growth:
    """A running integral at the midpoints of the lags, with its means over windows."""
    lags = running.shape[1]
    square = np.pad(2 * spacing * np.cumsum(running, axis=1), [(0, 0), (1, 0), (0, 0)])
    ladder = 2 ** np.arange(0, np.log2(lags) + 1e-9, 1 / _WINDOWS_PER_DOUBLING)
    starts = np.unique(np.rint(ladder).astype(int))
    starts = starts[2 * starts <= lags]
    means = (square[:, 2 * starts] - square[:, starts]) / (2 * spacing * starts[:, None])
    time, curvature = (np.arange(lags) + 0.5) * spacing, np.diff(running, axis=1, prepend=0) / spacing
    middle = (square[:, 1:] + square[:, :-1]) / 2
    return Growth(duration, time, middle, running, curvature, starts * spacing, square[:, starts], means)


def lorentzian(viscosities: Array, squares: Array, series: Array) -> tuple[Array, Array]:
    """η₀ and a of η(k) = η₀ / (1 + a k²), with the shells of waves along the last axis.

    It is the likeliest fit if each of a shell's `series` has the same relative noise. The curve then
    has the same sum and the same mean k² as the values, so no noisy value is ever inverted.
    """
    trials = np.expm1(np.linspace(-1.5, 4, 500)) / squares.max()
    shapes = series / (1 + trials[:, None] * squares)
    total = viscosities @ series
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = np.nan_to_num(viscosities @ (series * squares) / total)
    falloff = np.interp(-centre, -(shapes @ squares) / shapes.sum(axis=1), trials)
    return total / (series / (1 + falloff[..., None] * squares)).sum(axis=-1), falloff


def limit_growth(shells: Growth, squares: Array, series: Array) -> Growth:
    """Of the limit at k = 0, which is taken anew at each lag and in each window."""
    square, slope, window_square, window_slope = (
        lorentzian(values, squares, series)[0][..., None]
        for values in (shells.square, shells.slope, shells.window_square, shells.window_slope)
    )
    curvature = np.gradient(slope, shells.time, axis=1)
    starts = shells.window_start
    return Growth(shells.duration, shells.time, square, slope, curvature, starts, window_square, window_slope)


def influences(squares: Array, series: Array, falloff: float = 0) -> Array:
    """How much a relative change of each shell's viscosity changes the limit."""
    design = np.array([np.ones_like(squares), squares]) / (1 + falloff * squares)
    return np.linalg.solve((design * series) @ design.T, design * series)[0]
