"""What every reader of an atomistic trajectory offers: an index of its frames, and chosen ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from dpdtool.core.messages import warn
from dpdtool.core.units import Array

VECTORS = ("positions", "velocities", "forces")

# "box" and some of VECTORS, in internal units, each with the frame as its first axis
Arrays = dict[str, Array]


class FrameFile(ABC):
    path: Path
    atom_count: int
    steps: Array
    times: Array | None  # None where the file has steps only
    has: dict[str, Array]  # for each of VECTORS, which frames hold it
    unwrapped: bool = False

    @abstractmethod
    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        """Read frames from the disk. The function returned decodes them, on any thread."""

    def close(self) -> None:  # noqa: B027
        """Release what `fetch` keeps open. It may be called again afterwards."""


def in_every_frame(frames: int, fields: Collection[str]) -> dict[str, Array]:
    return {name: np.full(frames, name in fields) for name in VECTORS}


def warn_of_cut_frame(path: Path, complete_frames: int) -> None:
    warn(f"{path}: the frame after the first {complete_frames} is cut short, and was dropped.")


def even_times(times: Array, steps: Array) -> Array:
    """The times that were meant, before rounding to the file's precision spoilt their even spacing."""
    if len(times) == 0:
        return times.astype(float)
    tolerance = max(float(np.spacing(np.abs(times).max())), 1e-12 * float(np.abs(times).max()))
    wide = times.astype(float)
    for ticks in (steps, np.arange(len(times))):
        if ticks[-1] == ticks[0]:
            continue
        slope = (wide[-1] - wide[0]) / (float(ticks[-1]) - float(ticks[0]))
        for digits in range(12):
            tick = float(f"{slope:.{digits}e}")
            offsets = wide - tick * ticks
            if np.ptp(offsets) > 2 * tolerance:
                continue
            for decimals in range(16):
                start = round(float(offsets.max() + offsets.min()) / 2, decimals)
                if np.abs(offsets - start).max() <= tolerance:
                    return start + tick * ticks
    # No single clock: the shortest decimals that give the stored numbers
    return times.astype(str).astype(float)


def upright(arrays: Arrays) -> Arrays:
    """Everything rotated so that the box's first edge lies along x and its second in the xy plane."""
    box = arrays["box"]
    if not np.triu(box, 1).any():
        return arrays
    turned = np.linalg.cholesky(box @ box.swapaxes(-1, -2))
    rotation = np.linalg.solve(box, turned)
    return {name: values @ rotation for name, values in arrays.items()} | {"box": turned}
