"""Preparing the sites' motion for correlation: velocities on the positions' clock, and frames in between."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dpdtool.core.frames import Frames, join
from dpdtool.core.geometry.box import fractional
from dpdtool.core.units import Array


def synchronised(frames: Frames, masses: Array, velocity_lag: float) -> Frames:
    """Advance the velocities by what a leapfrog integrator leaves them behind."""
    if not velocity_lag or frames.forces is None or frames.velocities is None:
        return frames
    return replace(frames, velocities=frames.velocities + velocity_lag * frames.forces / masses[:, None])


def midpoints(frames: Frames, masses: Array, smooth: bool) -> Frames:
    """The state halfway between each two frames, by Hermite interpolation.

    It is quintic for smooth motion, and cubic where white noise makes accelerations meaningless.
    The forces are mere means, and good for nothing but filling their place.
    """
    assert frames.velocities is not None

    def mean(values: Array) -> Array:
        return (values[1:] + values[:-1]) / 2

    interval, box = np.diff(frames.time).mean(), mean(frames.box)
    places = fractional(frames.positions, frames.box)
    moved = np.diff(places, axis=0)
    moved = (moved - np.rint(moved)) @ box
    centre, gained = places[:-1] @ box + moved / 2, np.diff(frames.velocities, axis=0)
    if smooth and frames.forces is not None:
        accelerations = frames.forces / masses[:, None]
        positions = centre - 5 / 32 * interval * gained + interval**2 / 32 * mean(accelerations)
        velocities = 15 / 8 * moved / interval - 7 / 8 * mean(frames.velocities)
        velocities += interval / 32 * np.diff(accelerations, axis=0)
    else:
        positions = centre - interval / 8 * gained
        velocities = 3 / 2 * moved / interval - mean(frames.velocities) / 2
    forces = None if frames.forces is None else mean(frames.forces)
    return Frames(frames.step[:-1], mean(frames.time), box, positions, velocities, forces)


def with_midpoints(chunks: Iterable[Frames], masses: Array, smooth: bool) -> Iterator[Frames]:
    last = None
    for chunk in chunks:
        frames = replace(chunk, state={}) if last is None else join([last, chunk])
        if len(frames) > 1:
            both = join([frames, midpoints(frames, masses, smooth)])
            yield both[np.argsort(both.time)[int(last is not None) :]]
        else:
            yield frames
        last = frames[-1:]
