"""Trajectories of positions alone: .xtc and .dcd. MDAnalysis decodes their frames."""

import struct
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from dpdtool.core.box import from_lengths_and_angles
from dpdtool.core.errors import InputError
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import (
    Arrays,
    FrameFile,
    even_times,
    in_every_frame,
    warn_of_cut_frame,
)
from dpdtool.formats.atomistic.lammps_units import UnitStyle
from dpdtool.formats.atomistic.topologies import library_errors

XTC_MAGIC = 1995
# The magic number, atoms, step and time; the box; the atoms again
XTC_HEADER = struct.Struct(">3if36xi")
# The precision and the ranges of the compressed integers; the number of bytes they take
XTC_PACKING = struct.Struct(">32xI")
XTC_MOST_UNCOMPRESSED = 9
AKMA_TIME = 0.04888821


class XtcFile(FrameFile):
    def __init__(self, path: Path) -> None:
        self.path, self.atom_count = path, 0
        steps: list[int] = []
        starts, times = [0], []
        size = path.stat().st_size
        with path.open("rb", buffering=0) as stream:
            while size - starts[-1] >= XTC_HEADER.size:
                stream.seek(starts[-1])
                header = stream.read(128).ljust(128, b"\0")
                magic, atoms, step, time, again = XTC_HEADER.unpack_from(header)
                self.atom_count = self.atom_count or atoms
                if magic != XTC_MAGIC or not 0 < atoms == again == self.atom_count:
                    raise InputError(
                        f"{path}: frame {len(steps) + 1} is not that of an .xtc file. If the file is "
                        "damaged there, keep the good part with gmx trjconv -e."
                    )
                packed = XTC_PACKING.size + (XTC_PACKING.unpack_from(header, XTC_HEADER.size)[0] + 3) // 4 * 4
                end = starts[-1] + XTC_HEADER.size + (packed if atoms > XTC_MOST_UNCOMPRESSED else 12 * atoms)
                if end > size:
                    break
                starts.append(end)
                steps.append(step)
                times.append(time)
        if starts[-1] < size:
            warn_of_cut_frame(path, len(steps))
        self._starts, self.steps = np.array(starts[:-1], np.int64), np.array(steps, np.int64)
        self.times = even_times(np.array(times, np.float32), self.steps)
        self.has = in_every_frame(len(steps), ["positions"])

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        from MDAnalysis.lib.formats.libmdaxdr import XTCFile

        read = []
        with library_errors(self.path, "an .xtc file"), XTCFile(str(self.path)) as file:
            file.set_offsets(self._starts)
            for frame in frames:
                file.seek(frame)
                read.append(file.read())
        return lambda: {
            "box": np.array([frame.box for frame in read], float),
            "positions": np.array([frame.x for frame in read], float),
        }


class DcdFile(FrameFile):
    def __init__(self, path: Path, style: Callable[[], UnitStyle]) -> None:
        from MDAnalysis.lib.formats.libdcd import DCDFile

        self.path = path
        with library_errors(path, "a .dcd file"), DCDFile(str(path)) as file:
            header, count = file.header, len(file)
            used = file._header_size + file._firstframesize + (count - 1) * file._framesize
        if used < path.stat().st_size:
            warn_of_cut_frame(path, count)
        if not header["is_periodic"]:
            raise InputError(f"{path}: it holds no box. Write the unit cell with every frame.")
        self.atom_count, self.has = header["natoms"], in_every_frame(count, ["positions"])
        self.steps = header["istart"] + np.arange(count) * max(header["nsavc"], 1)
        if "LAMMPS" in header["remarks"]:  # which writes its own units
            self._length, timestep = style().length, header["delta"] * style().time
        else:  # converters that don't know the time step write 1
            self._length, timestep = 0.1, 0 if header["delta"] == 1 else header["delta"] * AKMA_TIME
        self.times = self.steps * float(f"{timestep:.6g}") if timestep > 0 else None

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        from MDAnalysis.coordinates.DCD import DCDReader

        boxes, positions = [], []
        with library_errors(self.path, "a .dcd file"), DCDReader(str(self.path)) as reader:
            for frame in reader[frames]:
                cell = frame.dimensions.astype(float)
                boxes.append(from_lengths_and_angles(cell[:3], cell[3:]))
                positions.append(frame.positions.astype(float))
        return lambda: {
            "box": np.array(boxes) * self._length,
            "positions": np.array(positions) * self._length,
        }
