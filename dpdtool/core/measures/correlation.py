"""Time correlations of streams, in memory that doesn't grow with their length.

A stream arrives in chunks with time as the first axis. Its columns lie in groups, side by side, and each
group's columns are summed. Sums are kept for blocks of time, which give the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.units import Array

BLOCKS = 16


def block_means(sums: Array, counts: Array) -> Array:
    """Along the first axis: the mean over all blocks, then the means that each leave one block out."""
    counts = counts.reshape(counts.shape + (1,) * (sums.ndim - counts.ndim))
    mean = sums.sum(axis=0) / counts.sum(axis=0)
    rest = counts.sum(axis=0) - counts
    left_out = np.where(rest > 0, (sums.sum(axis=0) - sums) / np.where(rest > 0, rest, 1), mean)
    return np.concatenate([mean[None], left_out])


@kernel
def _add_squares(
    points: Array, old: int, first: int, blocks_per_point: float, starts: Array, sums: Array, counts: Array
) -> None:
    for now in range(old, len(points)):
        for lag in range(1, min(now + 1, counts.shape[1])):
            # By its midpoint, so that a block's lags all see the same stretch of time.
            block = min(int((first + now - lag / 2) * blocks_per_point), len(counts) - 1)
            counts[block, lag] += 1
            for group in range(len(starts) - 1):
                late = points[now, starts[group] : starts[group + 1]]
                early = points[now - lag, starts[group] : starts[group + 1]]
                total = 0.0
                for k in range(len(late)):
                    total += (late[k] - early[k]) ** 2
                sums[block, lag, group] += total


@dataclass(frozen=True, eq=False)
class Growth:
    """A mean squared increment M(t) and its derivatives, on lags spaced about evenly in log t.

    The arrays are (replica, lag, group), with the replicas of `block_means`.
    """

    duration: float
    time: Array
    square: Array
    slope: Array  # M'/2, the running integral of the autocorrelation of the rate
    curvature: Array  # M''/2, that autocorrelation
    window_start: Array  # each window ends at twice its start
    window_square: Array  # M at the start
    window_slope: Array  # the mean of M'/2 over the window

    def combined(self, weights: Array) -> "Growth":
        """With new groups, each a row of weights for the present ones."""
        names = ("square", "slope", "curvature", "window_square", "window_slope")
        return replace(self, **{name: getattr(self, name) @ weights.T for name in names})


class Increments:
    """⟨(x(t + lag) − x(t))²⟩ per column. Each level holds every other point of the one before.

    The increments are exact. Derivatives are taken within one level, where the origins' noise cancels.
    """

    def __init__(self, length: int, groups: Sequence[int], lags: int = 16) -> None:
        self._length, self._lags, self._seen = length, lags, 0
        self._starts = np.cumsum([0, *groups])
        self._longest = max(2, (length - 1) // 2)
        levels = 1
        while (lags // 2 + 1) * 2**levels <= self._longest:
            levels += 1
        blocks = min(BLOCKS, length - 1)
        self._sums = np.zeros((levels, blocks, lags + 1, len(groups)))
        self._counts = np.zeros((levels, blocks, lags + 1))
        self._recent = [np.zeros((0, sum(groups)))] * levels

    def add(self, chunk: Array) -> None:
        for level, recent in enumerate(self._recent):
            stride = 2**level
            fresh = chunk[-self._seen % stride :: stride]
            if len(fresh):
                points = np.ascontiguousarray(np.concatenate([recent, fresh]))
                first = -(-self._seen // stride) - len(recent)
                sums, counts = self._sums[level], self._counts[level]
                blocks_per_point = stride * len(counts) / (self._length - 1)
                _add_squares(points, len(recent), first, blocks_per_point, self._starts, sums, counts)
                self._recent[level] = points[-self._lags :].copy()
        self._seen += len(chunk)

    def growth(self, spacing: float) -> Growth:
        curves, windows = [], []
        for level, (sums, counts) in enumerate(zip(self._sums, self._counts)):
            step, last = spacing * 2**level, min(self._lags, self._longest // 2**level)
            square = block_means(sums[:, 1 : last + 1], counts[:, 1 : last + 1]) / np.diff(self._starts)
            square = np.pad(square, [(0, 0), (1, 0), (0, 0)])
            lags: Array = np.arange(self._lags // 2 if level else 0, last)
            before, at, after = (square[:, np.abs(lags + shift)] for shift in (-1, 0, 1))
            slope, curvature = (after - before) / (4 * step), (after - 2 * at + before) / (2 * step**2)
            curves.append((lags * step, at, slope, curvature))
            starts = np.arange(self._lags // 4 + 1 if level else 1, last // 2 + 1)
            rise = square[:, 2 * starts] - square[:, starts]
            windows.append((starts * step, square[:, starts], rise / (2 * step * starts[:, None])))
        columns = [*zip(*curves), *zip(*windows)]
        joined = [np.concatenate(parts, axis=min(parts[0].ndim - 1, 1)) for parts in columns]
        return Growth((self._length - 1) * spacing, *joined)


class Autocorrelation:
    """⟨x(t) x(t + lag)⟩ per column at every lag up to `lags`, from all origins, by Fourier transform."""

    _COLUMNS_AT_ONCE = 512

    def __init__(self, length: int, groups: Sequence[int], lags: int) -> None:
        self._length, self._lags, self._done = length, lags, 0
        self._starts = np.cumsum([0, *groups])
        blocks = min(BLOCKS, length - 1)
        self._sums, self._counts = np.zeros((blocks, lags + 1, len(groups))), np.zeros((blocks, lags + 1))
        self._origins = min(lags, length // blocks)  # in one transform
        self._waiting = np.zeros((self._origins + lags, sum(groups)))
        self._held = 0

    def add(self, chunk: Array) -> None:
        while len(chunk):
            taken = min(len(chunk), len(self._waiting) - self._held)
            self._waiting[self._held : self._held + taken] = chunk[:taken]
            self._held, chunk = self._held + taken, chunk[taken:]
            if self._held == len(self._waiting):
                self._correlate()

    def _correlate(self) -> None:
        from scipy import fft

        points, origins = self._waiting[: self._held], min(self._origins, self._held)
        size = fft.next_fast_len(len(self._waiting), real=True)
        block = self._done * len(self._counts) // self._length
        for group, (start, stop) in enumerate(zip(self._starts, self._starts[1:])):
            for first in range(start, stop, self._COLUMNS_AT_ONCE):
                part = points[:, first : min(first + self._COLUMNS_AT_ONCE, stop)]
                early, late = fft.rfft(part[:origins], size, axis=0), fft.rfft(part, size, axis=0)
                self._sums[block, :, group] += fft.irfft(np.vecdot(early, late), size)[: self._lags + 1]
        self._counts[block] += np.clip(len(points) - np.arange(self._lags + 1), 0, origins)
        self._done, self._held = self._done + origins, self._held - origins
        self._waiting[: self._held] = points[origins:]

    def replicas(self) -> Array:
        """(replica, lag, group), once the stream has ended."""
        while self._held:
            self._correlate()
        return block_means(self._sums, self._counts) / np.diff(self._starts)
