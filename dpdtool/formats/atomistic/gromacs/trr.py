"""GROMACS .trr files, in single or double precision. Their units are ours.

MDAnalysis's reader rounds double precision to single, times included, and must decode a whole frame to tell
its time and its fields, so it would read a run twice. One pass of it takes 1.5 times as long as this.
"""

import struct
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import (
    VECTORS,
    Arrays,
    FrameFile,
    unwrapped_steps,
    warn_of_cut_frame,
)

MAGIC = struct.pack(">3i", 1993, 13, 12) + b"GMX_trn_file"
# The sizes in bytes of ten blocks, then the number of atoms, the step and a count of energies
COUNTS = struct.Struct(">13i")
HEADER_BYTES = len(MAGIC) + COUNTS.size
BOX_BLOCK, VECTOR_BLOCKS = 2, slice(7, 10)


class TrrFile(FrameFile):
    def __init__(self, path: Path) -> None:
        self.path, self.atom_count = path, 0
        rows: list[tuple[int, ...]] = []
        times = []
        start, size = 0, path.stat().st_size
        with path.open("rb", buffering=0) as stream:
            while start < size:
                stream.seek(start)
                header = stream.read(HEADER_BYTES + 8)
                # A crash can leave zeros where the last frame should be.
                if rows and (len(header) < HEADER_BYTES + 8 or not any(header)):
                    break
                blocks, step, width = self._parse_header(header, len(rows))
                box_start = start + HEADER_BYTES + 2 * width
                end = box_start + sum(blocks)
                if end > size:
                    break
                x, v, f = blocks[VECTOR_BLOCKS]
                starts = (x and end - x - v - f, v and end - v - f, f and end - f)
                rows.append((step, width, box_start, *starts))
                times.append(struct.unpack_from(">f" if width == 4 else ">d", header, HEADER_BYTES)[0])
                start = end
        if start < size:
            warn_of_cut_frame(path, len(rows))
        table = np.array(rows, np.int64).reshape(-1, 6)
        self.steps, self._widths = unwrapped_steps(table[:, 0]), table[:, 1]
        self._starts = dict(zip(("box", *VECTORS), table[:, 2:].T))
        self.set_times(np.array(times, np.float32 if 4 in self._widths else float))
        self.has = {name: self._starts[name] > 0 for name in VECTORS}

    def _parse_header(self, header: bytes, frame: int) -> tuple[list[int], int, int]:
        if header.startswith(MAGIC) and len(header) == HEADER_BYTES + 8:
            *blocks, atoms, step, _ = COUNTS.unpack_from(header, len(MAGIC))
            width = blocks[BOX_BLOCK] // 9
            if width == 0:
                raise InputError(
                    f"{self.path}: frame {frame + 1} has no box. Only periodic runs can be used."
                )
            self.atom_count = self.atom_count or atoms
            sizes_fit = set(blocks[VECTOR_BLOCKS]) <= {0, 3 * atoms * width} and min(blocks) >= 0
            if width in (4, 8) and sizes_fit and atoms == self.atom_count > 0:
                return blocks, step, width
        if frame == 0:
            raise InputError(f"{self.path}: this is not a GROMACS .trr file. Check its name and its origin.")
        raise InputError(
            f"{self.path}: the file is damaged after frame {frame}. Keep the good part with gmx trjconv -e."
        )

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        arrays = {name: np.empty((len(frames), self.atom_count, 3)) for name in fields}
        arrays["box"] = np.empty((len(frames), 3, 3))
        with self.path.open("rb") as stream, np.errstate(invalid="ignore"):  # NaNs are reported later
            for row, frame in enumerate(frames):
                width = self._widths[frame]
                for name, values in arrays.items():
                    stream.seek(self._starts[name][frame])
                    block = stream.read(values[row].size * width)
                    values[row] = np.frombuffer(block, f">f{width}").reshape(-1, 3)
        return lambda: arrays
