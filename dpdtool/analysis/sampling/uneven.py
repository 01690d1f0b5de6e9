"""Correlations in time from frames at uneven intervals, such as logarithmic ones or repeated bursts."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from dpdtool.analysis.sampling.frames import Segment, even_stretches
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional
from dpdtool.core.measures.correlation import BLOCKS, Growth, Increments, block_means
from dpdtool.core.units import Array

_POINTS = 8  # that each level holds; it serves the lags from half its reach on
_BINS_PER_DOUBLING = 4
_EVEN_SHARE = 1 / 3  # of the run's time, which an even stretch must have to stand for it
_LONGEST_PERIOD = 2000  # frames
# Moves as fractions of the box. The nearest image is in doubt from the first, and can't give the second.
_DOUBTFUL, _FROM_IMAGES = 0.4, 0.501


class UnevenIncrements:
    """⟨(x(t + lag) − x(t))²⟩ per column, as `Increments` gives it, from pairs of frames binned by their lag.

    Some lags have one origin only, so the blocks of the jackknife are of columns, and not of time.
    No pair is taken across an interval that `breaks` marks.
    """

    def __init__(self, times: Array, groups: Sequence[int], breaks: Array | None = None) -> None:
        self._times, self._seen, self._shortest = times, 0, float(np.diff(times).min())
        self._breaks = np.zeros(len(times), bool) if breaks is None else np.append(False, breaks)
        doublings = np.log2(np.ptp(times) / self._shortest)
        self._recent: list[deque[tuple[float, Array]]] = [deque() for _ in range(int(doublings) + 1)]
        blocks = np.concatenate([np.arange(size) * BLOCKS // size for size in groups])
        self._slots = blocks * len(groups) + np.repeat(np.arange(len(groups)), groups)
        self._sizes = np.bincount(self._slots, minlength=BLOCKS * len(groups)).reshape(BLOCKS, -1)
        bins = int(_BINS_PER_DOUBLING * doublings) + 2
        self._sums, self._lags, self._pairs = np.zeros((bins, self._sizes.size)), *np.zeros((2, bins))
        self._squares = np.zeros(self._sizes.size)

    def add(self, chunk: Array) -> None:
        for point in chunk:
            now, point = self._times[self._seen], point.copy()
            for level, recent in enumerate(self._recent):
                if self._breaks[self._seen]:
                    recent.clear()
                self._pair_with(recent, now, point, level)
            self._squares += np.bincount(self._slots, point**2, self._sizes.size)
            self._seen += 1

    def mean_square(self) -> Array:
        """⟨x²⟩ as (replica, group)."""
        return block_means(self._squares.reshape(self._sizes.shape) / self._seen, self._sizes)

    def _pair_with(self, recent: deque[tuple[float, Array]], now: float, point: Array, level: int) -> None:
        step = 0.999 * self._shortest * 2**level
        if recent and now - recent[-1][0] < step:
            return
        while recent and now - recent[0][0] >= _POINTS * step:
            recent.popleft()
        for time, earlier in recent:
            if not level or now - time >= _POINTS / 2 * step:
                number = round(_BINS_PER_DOUBLING * np.log2((now - time) / self._shortest))
                self._sums[number] += np.bincount(self._slots, (point - earlier) ** 2, self._sizes.size)
                self._lags[number] += now - time
                self._pairs[number] += 1
        recent.append((now, point))

    def growth(self, spacing: float = 0) -> Growth:
        """The bins' own mean lags take the place of a spacing."""
        duration, seen = float(np.ptp(self._times)), self._pairs > 0
        time = np.append(0, self._lags[seen] / self._pairs[seen])
        means = (self._sums[seen] / self._pairs[seen, None]).reshape(-1, *self._sizes.shape).swapaxes(0, 1)
        square = np.pad(block_means(means, self._sizes[:, None]), [(0, 0), (1, 0), (0, 0)])
        slope = np.gradient(square, time, axis=1) / 2
        starts = time[1:][2 * time[1:] <= min(time[-1], duration / 2) * 1.001]
        starts = starts if len(starts) else time[-1:] / 2
        # Linear between the bins, which is exact where the motion is diffusive.
        first, last = (
            np.apply_along_axis(lambda curve, lags: np.interp(lags, time, curve), 1, square, lags)
            for lags in (starts, 2 * starts)
        )
        rise = (last - first) / (2 * starts[:, None])
        return Growth(duration, time, square, slope, np.gradient(slope, time, axis=1), starts, first, rise)


def increments_over(segment: Segment, groups: Sequence[int], lags: int) -> Increments | UnevenIncrements:
    if segment.times is None:
        return Increments(segment.length, groups, lags)
    return UnevenIncrements(segment.times, groups, segment.breaks)


def uneven_autocorrelation(
    chunks: Iterable[Array], times: Array, groups: Sequence[int]
) -> tuple[Array, Array]:
    """Lags, and ⟨x(t) x(t + lag)⟩ per column as (replica, lag, group). It is ⟨x²⟩ − ⟨Δx²⟩/2."""
    increments = UnevenIncrements(times, groups)
    for chunk in chunks:
        increments.add(chunk)
    growth = increments.growth()
    kept = growth.time <= max(growth.duration / 2, growth.time[1])
    return growth.time[kept], (increments.mean_square()[:, None] - growth.square / 2)[:, kept]


def all_frames(trajectory: Trajectory, breaks: Array | None = None) -> Segment:
    times = trajectory.times
    return Segment(slice(0, len(times)), len(times), float(np.ptp(times)) / (len(times) - 1), times, breaks)


def lacks_long_stretch(times: Array) -> bool:
    """Whether the evenly spaced stretches are all too short to stand for the whole run."""
    longest = max((stretch.duration for stretch in even_stretches(times)), default=0)
    return len(times) > 3 and longest < _EVEN_SHARE * np.ptp(times)


def lost_intervals(trajectory: Trajectory) -> Array:
    """Those across which molecules may have gone to the wrong image. `map` judges only the even ones."""
    if trajectory.metadata.get("origin") == "simulated":
        return np.zeros(len(trajectory) - 1, bool)
    anchors, moves, before = np.unique(trajectory.topology.molecules, return_index=True)[1], [], None
    for chunk in trajectory.chunks():
        places = fractional(chunk.positions[:, anchors], chunk.box)
        steps = np.diff(places, axis=0, prepend=places[:1] if before is None else before)
        moves.append(np.abs(steps).max(axis=(1, 2)))
        before = places[-1:]
    longest = np.concatenate(moves)[1:]
    return (longest >= _DOUBTFUL) & (longest.max() < _FROM_IMAGES)


def repeating_frames(times: Array) -> list[Segment]:
    """If the intervals repeat in blocks, the first frame of each block: these are evenly spaced."""
    for period in range(2, min(len(times) // 3, _LONGEST_PERIOD) + 1):
        spans = times[period:] - times[:-period]
        if np.ptp(spans) < 1e-3 * spans[0]:
            return [Segment(slice(0, len(times), period), len(times[::period]), float(spans.mean()))]
    return []
