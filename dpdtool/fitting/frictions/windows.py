"""Which lags to fit: the latest that the noise allows."""

from collections.abc import Callable

import numpy as np

from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.units import Array
from dpdtool.fitting.frictions.diagnostics import Plateau
from dpdtool.fitting.frictions.lags import Lags
from dpdtool.fitting.frictions.solution import first_usable_lag
from dpdtool.fitting.frictions.survey import Survey

LARGEST_ERROR = 0.1
# Earliest ends of a window, in decay times of the velocity autocorrelation.
EARLIEST_INTEGRAL = 10
EARLIEST_PLATEAU = 5


def relative_error(samples: Array) -> float:
    """Of an estimate followed by its jackknife replicas. Infinite if it is unknown."""
    error = float(jackknife_error(samples[1:]))
    return error / abs(samples[0]) if samples[0] and np.isfinite(error) else np.inf


def ending_at(lags: Lags, last: int, share: float) -> Array:
    """The window that covers the last `share` of the time up to a lag."""
    return lags.within(((1 - share) * lags.times[last], lags.times[last]))


def markovian_window(lags: Lags, survey: Survey) -> Array:
    """Without memory every lag gives the same friction, and the earliest give it with the least noise."""
    first = first_usable_lag(survey)
    last = max(first + 3, round(survey.site_decay / lags.interval))
    return np.arange(first, min(last, lags.early - 1) + 1)


def integral_window(lags: Lags, survey: Survey, total_friction: Callable[[int], Array]) -> Array:
    """Memory has to die out first, so go on to later windows until one is too noisy."""
    last = min(int(np.searchsorted(lags.times, EARLIEST_INTEGRAL * survey.decay)), len(lags.times) - 1)
    while last + 1 < len(lags.times) and relative_error(total_friction(last + 1)) <= LARGEST_ERROR:
        last += 1
    return ending_at(lags, last, 1 / 3)


def plateau_window(lags: Lags, survey: Survey, plateau: Plateau) -> Array:
    """The range of T_M: the latest precise window that ends before c_VV is lost in its noise.

    Windows around a zero of c_VV are noisy too, so the search doesn't stop at the first noisy one.
    """
    first = min(int(np.searchsorted(lags.times, EARLIEST_PLATEAU * survey.decay)), len(lags.times) - 1)
    windows = [ending_at(lags, last, 1 / 2) for last in range(first, len(lags.times))]
    errors = np.array([relative_error(plateau.over(window)) for window in windows])
    resolved = np.array([relative_error(plateau.velocity[:, window[-1]]) < 1 / 3 for window in windows])
    precise = np.flatnonzero((errors <= LARGEST_ERROR) & resolved)
    return windows[precise[-1] if len(precise) else errors.argmin()]
