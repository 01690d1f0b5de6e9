"""The speed of a flat reaction front, from how fast the unreacted part of the box shrinks."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.kinetics.profiles import default_slabs, first_frame_from, slabs_of
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import widths
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.messages import warn
from dpdtool.core.results import Curves, column
from dpdtool.core.stages import open_axes
from dpdtool.core.units import Array, Quantity

_MOST_FRAMES, _FEWEST_FRAMES, _FEWEST_SLABS, _PIECES = 200, 10, 8, 4
_SPENT, _FRESH = 0.15, 0.8  # shares of the reactant, behind a front and ahead of it
_UNSTEADY = 0.25


class _Track(NamedTuple):
    axis: int
    times: Array
    advance: Array  # of each front


def _fronts(left: Array, is_periodic: bool) -> int:
    """How often a profile passes from spent to fresh, or back."""
    sides = (left > 0.5)[(left < _SPENT) | (left > _FRESH)]
    return int(np.count_nonzero(np.diff(np.append(sides, sides[:1]) if is_periodic else sides)))


def _track(times: Array, left: Array, axis: int, length: float, is_periodic: bool) -> _Track:
    """Over the longest stretch of frames that have one number of fronts."""
    fronts = np.array([_fronts(one[np.isfinite(one)], is_periodic) for one in left])
    stretches = np.split(np.arange(len(times)), np.flatnonzero(np.diff(fronts)) + 1)
    rows = max(stretches, key=lambda one: len(one) * (fronts[one[0]] > 0))
    rows = rows[: len(rows) * (fronts[rows[0]] > 0)]
    # Each slab counts as fresh or spent, but for the middle of the front itself.
    fresh = np.nanmean(np.clip(2 * left[rows] - 0.5, 0, 1), axis=1) * length
    return _Track(axis, times[rows], (fresh[:1] - fresh) / fronts[rows])


def front_speed(
    trajectory: Trajectory, after: float, reactant: tuple[int, Array], axis: str | None
) -> tuple[Quantity, Curves] | None:
    """In the frame of the box, over the later half of the time in which there is a front."""
    slabs, first = default_slabs(trajectory), first_frame_from(trajectory, after)
    if "amounts" not in trajectory.fields or slabs < _FEWEST_SLABS:
        return None
    numbers, left = range(first, len(trajectory), -((first - len(trajectory)) // _MOST_FRAMES)), []
    axes = ["xyz".index(axis)] if axis else range(3)
    for number in numbers:
        frame = trajectory.read(slice(number, number + 1), ["amounts"])
        amounts, each = (
            frame.state["amounts"][0, :, reactant[0]],
            [slabs_of(frame, one, slabs) for one in axes],
        )
        with np.errstate(invalid="ignore"):
            left.append([np.bincount(one, amounts, slabs) / np.bincount(one, None, slabs) for one in each])
    times, lengths, shares = (
        trajectory.times[list(numbers)],
        widths(frame.box[0]),
        np.divide(left, reactant[1].max()),
    )
    tracks = [
        _track(times, shares[:, n], one, lengths[one], "xyz"[one] not in open_axes(trajectory))
        for n, one in enumerate(axes)
    ]
    track, units = max(tracks, key=lambda one: len(one.times)), trajectory.units
    if len(track.times) < _FEWEST_FRAMES:
        return None
    half = len(track.times) // 2
    speed = np.polyfit(track.times[half:], track.advance[half:], 1)[0]
    edges = np.linspace(half, len(track.times) - 1, _PIECES + 1).astype(int)
    error = float(standard_error(np.diff(track.advance[edges]) / np.diff(track.times[edges])))
    earlier = np.polyfit(track.times[half // 2 : half + 1], track.advance[half // 2 : half + 1], 1)[0]
    if abs(earlier - speed) > _UNSTEADY * abs(speed) + 3 * error:
        way = "slows down" if abs(earlier) > abs(speed) else "speeds up"
        warn(f"{trajectory.name}: its front still {way}, so its speed is only a mean over the later half.")
    advance = column(f"advance along {'xyz'[track.axis]}", units, "length", track.advance)
    return units.quantity("velocity", speed, error), Curves(
        column("time", units, "time", track.times), [advance]
    )
