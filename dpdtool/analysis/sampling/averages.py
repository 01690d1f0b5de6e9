"""Means of time series, with errors that allow for correlation."""

from typing import NamedTuple

import numpy as np

from dpdtool.core.frames import Series
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.results import Column, column
from dpdtool.core.units import Array, Quantity, Units

MOST_BINS = 2000
ROWS_AT_ONCE = 32_768


class Binned(NamedTuple):
    time: Array
    values: Array
    counts: Array


def binned(series: Series, most: int = MOST_BINS) -> Binned:
    """Means over runs of consecutive samples of a scalar."""
    size = len(series.time)
    bins = min(size, most)
    sums = np.zeros((3, bins))
    for first in range(0, size, ROWS_AT_ONCE):
        rows = slice(first, min(first + ROWS_AT_ONCE, size))
        which = np.arange(rows.start, rows.stop) * bins // size
        for total, weights in zip(sums, (series.time[rows], series.values[rows], None)):
            total += np.bincount(which, weights, bins)
    return Binned(sums[0] / sums[2], sums[1] / sums[2], sums[2])


def correlated_error(samples: Array) -> float:
    """Of the mean, from the autocovariance summed while its pairs stay positive (Geyer's rule)."""
    size = len(samples)
    if size < 2:
        return np.nan
    spectrum = np.abs(np.fft.rfft(samples - samples.mean(), 2 * size)) ** 2
    covariance = np.fft.irfft(spectrum)[: size - size % 2] / size
    pairs = covariance[::2] + covariance[1::2]
    count = int(np.argmax(np.append(pairs, 0) <= 0))
    variance = max(2 * pairs[:count].sum() - covariance[0], covariance[0])
    # Subtracting the sample's own mean has lowered each term by the variance of that mean.
    return float(np.sqrt(variance / max(size - max(4 * count - 1, 1), size / 4)))


def series_mean(series: Series) -> tuple[float, float]:
    """The mean and its standard error."""
    bins = binned(series)
    return float(np.average(bins.values, weights=bins.counts)), correlated_error(bins.values)


def jackknifed(units: Units, kind: str, replicas: Array) -> Quantity:
    """From an estimate, followed by those that each leave a block out."""
    return units.quantity(kind, replicas[0], float(jackknife_error(replicas[1:])))


def jackknifed_column(name: str, units: Units, kind: str, replicas: Array) -> Column:
    return column(name, units, kind, replicas[0], jackknife_error(replicas[1:]))
