"""Trajectories of positions alone: .xtc and .dcd. MDAnalysis decodes their frames.

The headers of an .xtc file are read here, since the library would unpack every frame to tell its time.
"""

import struct
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.box import from_lengths_and_angles
from dpdtool.core.units import PHYSICAL, Array, Units
from dpdtool.formats.atomistic.frame_file import (
    Arrays,
    FrameFile,
    in_every_frame,
    library_errors,
    unwrapped_steps,
    warn_of_cut_frame,
)
from dpdtool.formats.lammps.units import StyleOf

XTC_MAGIC = 1995
# The magic number, atoms, step and time; the box; the atoms again
XTC_HEADER = struct.Struct(">3if36xi")
# The precision and the ranges of the compressed integers; the number of bytes they take
XTC_PACKING = struct.Struct(">32xI")
XTC_MOST_UNCOMPRESSED = 9
AKMA_TIME = 0.04888821
# NAMD, VMD, LAMMPS, OpenMM and the libraries all pose as this version of CHARMM.
BORROWED_VERSION = 24
# What VMD and mdtraj, and cpptraj, write for the time step that they don't know
UNKNOWN_TIMESTEPS = (np.float32(1), np.float32(0.001))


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
        self._starts, self.steps = np.array(starts[:-1], np.int64), unwrapped_steps(np.array(steps))
        self.set_times(np.array(times, np.float32))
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
    keeps_its_start = False

    def __init__(self, path: Path, style: StyleOf, units: Units) -> None:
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
            self.may_be_converted = False
            self._length, timestep = style(None).length, header["delta"] * style(None).time
        else:
            self._length = 0.1 if units is PHYSICAL else 1.0
            timestep = 0 if np.float32(header["delta"]) in UNKNOWN_TIMESTEPS else header["delta"] * AKMA_TIME
        self.times = self.steps * float(f"{timestep:.6g}") if timestep > 0 else None
        with path.open("rb") as stream:
            opening = stream.read(88)
        self._version = int.from_bytes(opening[84:], "big" if opening[0] == 0 else "little")
        self._is_from_cpptraj = "cpptraj" in header["remarks"].lower()

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        from MDAnalysis.lib.formats.libdcd import DCDFile

        boxes, positions = [], []
        with library_errors(self.path, "a .dcd file"), DCDFile(str(self.path)) as file:
            file.read()  # only the first frame holds the fixed atoms
            for number in frames:
                file.seek(number)
                frame = file.read()
                boxes.append(self._box(frame.unitcell))
                positions.append(frame.xyz.astype(float))
        return lambda: {
            "box": np.array(boxes) * self._length,
            "positions": np.array(positions) * self._length,
        }

    def _box(self, cell: Array) -> Array:
        """Six numbers are lengths with cosines or with degrees, or else CHARMM's symmetric matrix of edges.

        CHARMM's coordinates are in that matrix's frame, which MDAnalysis's reader loses.
        """
        lengths, others = cell[[0, 2, 5]], cell[[4, 3, 1]]
        is_charmm = self._version > BORROWED_VERSION
        if not is_charmm and (np.abs(others) <= 1).all():
            return from_lengths_and_angles(lengths, 90 - np.degrees(np.arcsin(others)))
        # As a matrix, angles of 60 to 120 degrees would make edges that are nearly parallel.
        if ((others > 0) & (others < 180)).all() and (
            not is_charmm or (others == 90).all() or others.min() > lengths.min() / 2
        ):
            return from_lengths_and_angles(lengths, others)
        matrix = cell[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
        # cpptraj writes the matrix, but leaves the coordinates upright.
        return np.linalg.cholesky(matrix @ matrix) if self._is_from_cpptraj else matrix
