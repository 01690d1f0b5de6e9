"""Standard errors."""

import numpy as np

from dpdtool.core.units import Array


def standard_error(samples: Array) -> Array:
    """Of the mean of independent samples, which lie along the first axis. NaN for a single one."""
    if len(samples) < 2:
        return np.full(np.shape(samples)[1:], np.nan)
    return np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def jackknife_error(estimates: Array) -> Array:
    """From estimates that each leave one block out."""
    return standard_error(estimates) * (len(estimates) - 1)
