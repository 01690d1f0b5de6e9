"""The lags at which a friction fit correlates, and the integration over them."""

import math
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.units import Array
from dpdtool.fitting.frictions.survey import Survey

# All in decay times of the velocity autocorrelation.
LONGEST_LAG = 100
LONGEST_MARKOVIAN_LAG = 3
EVERY_FRAME_UNTIL = 4
FRAMES_PER_DECAY = 4  # closer frames than these are skipped
MARKOVIAN_FRAMES_PER_DECAY = 8
# With fewer frames than this, ∫F^C dt needs interpolated frames in between.
SPARSE_FRAMES_PER_DECAY = 2
LATE_LAGS = 24
WINDOW_LAGS = 8


@dataclass(frozen=True, eq=False)
class Lags:
    stride: int  # every so many frames are read
    interval: float  # between the frames read
    frames: Array  # each lag, in frames read
    early: int  # so many lags follow one another frame by frame
    origin_stride: int
    substeps: int  # 2 where a frame is interpolated between each two

    @property
    def times(self) -> Array:
        return self.frames * self.interval

    @property
    def with_substeps(self) -> Array:
        """The lags in substeps: all the early ones, then the late ones."""
        early = np.arange((self.early - 1) * self.substeps + 1)
        return np.append(early, self.frames[self.early :] * self.substeps)

    def within(self, window: tuple[float, float]) -> Array:
        """The numbers of the lags in a window, whose ends go to the nearest lag."""
        first, last = (int(np.abs(self.times - end).argmin()) for end in window)
        return np.arange(first, last + 1)


def choose_lags(trajectory: Trajectory, survey: Survey, window: tuple[float, float] | None) -> Lags:
    text = trajectory.units.text
    length = max(segment.stop - segment.start - 1 for segment in survey.segments)
    resolution = MARKOVIAN_FRAMES_PER_DECAY if survey.is_markovian else FRAMES_PER_DECAY
    stride = int(min(survey.site_decay / resolution / survey.interval, length / 20))
    if window is not None:
        stride = min(stride, int(window[1] / 4 / survey.interval))
    stride = max(stride, 1)
    interval, available = stride * survey.interval, length // stride
    reach = LONGEST_MARKOVIAN_LAG if survey.is_markovian else LONGEST_LAG
    # The last stretch of that length yields no origins, so keep it to a small part of the run.
    longest = min(max(math.ceil(reach * survey.decay / interval), 6), max(available // 6, 4))
    asked = np.zeros(0)
    if window is not None:
        if not interval / 2 < window[1] <= available // 2 * interval * (1 + 1e-6):
            raise InputError(
                f"--window: it ends at {text('time', window[1])}, but {trajectory.name} gives lags from "
                f"{text('time', interval)} to {text('time', available // 2 * interval)}, which is half of "
                "its longest stretch of close frames. Give a window within those."
            )
        asked = np.linspace(*window, WINDOW_LAGS) / interval
    early = min(max(math.ceil(EVERY_FRAME_UNTIL * survey.site_decay / interval), 8), longest)
    late = np.geomspace(early, longest, LATE_LAGS + 1)
    frames = np.unique(np.rint(np.concatenate([np.arange(early + 1), late, asked])).astype(int))
    # White noise is new in every frame; otherwise close origins tell the same.
    origin_stride = 1 if survey.is_markovian else max(1, int(survey.site_decay / interval))
    substeps = 2 if survey.site_decay < SPARSE_FRAMES_PER_DECAY * interval else 1
    return Lags(stride, interval, frames, early + 1, origin_stride, substeps)


def integration_weights(count: int, parity: int | None) -> Array:
    """Row n integrates a function sampled at 0, 1, ... from 0 to n, through a quintic spline.

    A function that is known to be smooth and even (1) or odd (−1) about zero is mirrored first. That
    removes the error of the trapezoidal rule at lag 0, which would act as a false friction.
    """
    from scipy.interpolate import make_interp_spline

    points, samples = np.arange(count), np.eye(count)
    if parity is not None:
        points, samples = np.arange(1 - count, count), np.vstack([parity * samples[:0:-1], samples])
    integral = make_interp_spline(points, samples, k=5 if len(points) > 5 else 3).antiderivative()
    return integral(np.arange(count)) - integral(0)
