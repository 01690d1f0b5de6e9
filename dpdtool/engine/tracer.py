"""Closely spaced positions and velocities, without a return to Python for each frame."""

from typing import Any

import numpy as np

from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.state import KIND_BITS
from dpdtool.engine.system import Records, System

_BYTES = 4e6


@pass_kernel
def _trace(a: Any, work: Work) -> None:
    frame = (work.step - a.first_step[0]) // a.every
    if 0 <= frame < len(a.places):
        for slot in range(work.first, work.last):
            number = np.int64(a.position[slot, 3]) >> KIND_BITS
            for axis in range(3):
                a.places[frame, number, axis] = a.position[slot, axis]
                a.speeds[frame, number, axis] = a.velocity[slot, axis]


class Tracer:
    """For a system in one process, whose step must be a multiple of `every` when frames are taken."""

    def __init__(self, system: System, every: int) -> None:
        self._system, self._every, self._first_step = system, every, np.array([system.step])
        self.capacity = max(1, int(_BYTES / (24 * system.size)))
        self._places, self._speeds = np.zeros((2, self.capacity, system.size, 3), np.float32)
        arrays = {"places": self._places, "speeds": self._speeds, "first_step": self._first_step}
        reads, constants = ("position", "velocity"), {**arrays, "every": every}
        system.attach(Pass(_trace, Phase.MEASURE, reads=reads, constants=constants, occasions=Occasion.STEP))

    def take(self, frames: int) -> tuple[Array, Array, Records]:
        """Up to `capacity` frames of positions and of velocities, and the sums at each."""
        self._first_step[0] = self._system.step
        records = self._system.advance(frames * self._every, self._every)
        return self._places[:frames] @ self._system.box, self._speeds[:frames].copy(), records
