"""Trajectories in self-describing containers: AMBER NetCDF, and H5MD from any program."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from dpdtool.core.box import from_lengths_and_angles
from dpdtool.core.errors import InputError
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.frame_file import (
    VECTORS,
    Arrays,
    FrameFile,
    even_times,
    in_every_frame,
    warn_of_cut_frame,
)
from dpdtool.formats.atomistic.lammps_units import UnitStyle
from dpdtool.formats.atomistic.topologies import library_errors
from dpdtool.formats.quantities import parse_quantity

OUR_UNITS = {"box": "nm", "positions": "nm", "velocities": "nm/ps", "forces": "kJ/mol/nm", "time": "ps"}
AMBER_NAMES = {"box": "cell_lengths", "positions": "coordinates"} | {
    name: name for name in ("velocities", "forces", "time")
}
H5MD_NAMES = {"box": "box/edges", "positions": "position", "velocities": "velocity", "forces": "force"}


def _size_of(unit: str | bytes, field: str, path: Path) -> float:
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    scaled = text if re.match(r"[\d.]+\S* ", text) else f"1 {text}"
    return parse_quantity(scaled, OUR_UNITS[field], PHYSICAL, f"{path}: the unit of the {field}")


class _FirstRecords(netcdf_file):
    """SciPy's reader, told how many records to trust, since it fails on a file that is cut short."""

    def __init__(self, path: Path, records: int) -> None:
        self.__dict__["_trusted"] = records
        super().__init__(path, mmap=True)

    def _read_numrecs(self) -> None:
        self.__dict__.update(declared=int(self._unpack_int()), _recs=self._trusted)

    def _read_var_array(self) -> None:
        super()._read_var_array()
        self.__dict__["header_bytes"] = self.fp.tell()


class AmberFile(FrameFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        with library_errors(path, "an AMBER NetCDF-3 trajectory"):
            with _FirstRecords(path, 1) as file:
                self._describe(file)
                fixed = sum(array.data.nbytes for array in file.variables.values() if not array.isrec)
                whole = (path.stat().st_size - file.header_bytes - fixed) // file._recsize
                count, timed = min(file.declared, whole), "time" in file.variables
                if count < file.declared:
                    warn_of_cut_frame(path, count)
            self.steps, self.times = np.arange(count), None
            if timed:
                with _FirstRecords(path, count) as file:
                    times = np.array(file.variables["time"].data)
                # Converters that don't know the times write zeros.
                if times.any() or count == 1:
                    self.times = even_times(times, self.steps) * self._factors["time"]
        self.has = in_every_frame(count, self._factors)

    def _describe(self, file: Any) -> None:
        if getattr(file, "Conventions", b"") == b"AMBERRESTART":
            raise InputError(f"{self.path}: it is a restart file. Give the trajectory (mdcrd).")
        if "cell_lengths" not in file.variables:
            raise InputError(f"{self.path}: it holds no box. Only periodic runs can be used.")
        self.atom_count = file.dimensions["atom"]
        self._factors = {
            field: _size_of(array.units, field, self.path) * float(getattr(array, "scale_factor", 1))
            for field, name in AMBER_NAMES.items()
            if (array := file.variables.get(name)) is not None
        }

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        with library_errors(self.path, "a NetCDF file"), _FirstRecords(self.path, len(self.steps)) as file:
            arrays = {
                field: file.variables[AMBER_NAMES[field]].data[frames].astype(float) * self._factors[field]
                for field in ("box", *fields)
            }
            angles = file.variables["cell_angles"].data[frames].astype(float)
            arrays["box"] = np.array([from_lengths_and_angles(*cell) for cell in zip(arrays["box"], angles)])
        return lambda: arrays


class H5mdFile(FrameFile):
    """Each element has steps of its own; the frames are those of the positions."""

    def __init__(self, path: Path, style: Callable[[], UnitStyle]) -> None:
        self.path = path
        self._rows: dict[str, Array] = {}  # for each frame, its row in an element, or -1
        self._factors: dict[str, float] = {}
        with library_errors(path, "an H5MD trajectory"), h5py.File(path, "r", locking=False) as file:
            group = self._only_group(file)
            self._group, self.unwrapped = group.name, "image" in group
            count, self.atom_count, _ = group["position/value"].shape
            self.steps = _clock(group["position/step"], count).astype(np.int64)
            for field, name in (H5MD_NAMES | {"images": "image"}).items():
                if name not in group:
                    continue
                element = group[name]
                if isinstance(element, h5py.Group):
                    self._rows[field] = self._rows_of(_clock(element["step"], len(element["value"])))
                    element = element["value"]
                if field != "images":
                    unit = element.attrs.get("unit")
                    self._factors[field] = _size_of(unit, field, path) if unit else style().factor(field)
            self.times = None
            if "time" in group["position"]:
                clock = group["position/time"]
                unit = clock.attrs.get("unit")
                factor = _size_of(unit, "time", path) if unit else style().time
                self.times = even_times(_clock(clock, count), self.steps) * factor
        if "box" not in self._factors:
            raise InputError(f"{path}: it holds no box. Only periodic runs can be used.")
        self.has = {name: self._rows.get(name, np.full(count, -1)) >= 0 for name in VECTORS}
        for needed in {"box", "images"} & set(self._rows):
            self.has["positions"] &= self._rows[needed] >= 0

    def _only_group(self, file: h5py.File) -> h5py.Group:
        groups = [group for group in file["particles"].values() if "position" in group]
        if len(groups) != 1:
            raise InputError(
                f"{self.path}: it has {len(groups)} groups of particles. Write all atoms as one."
            )
        ids = groups[0].get("id")
        if isinstance(ids, h5py.Group) or (ids is not None and (np.diff(ids[()]) < 0).any()):
            raise InputError(f"{self.path}: its atoms are not in a fixed, ascending order. Sort them by id.")
        return groups[0]

    def _rows_of(self, steps: Array) -> Array:
        if np.array_equal(steps, self.steps):
            return np.arange(len(steps))
        row_of = {step: row for row, step in enumerate(steps.tolist())}
        return np.array([row_of.get(step, -1) for step in self.steps.tolist()])

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        with (
            library_errors(self.path, "an H5MD trajectory"),
            h5py.File(self.path, "r", locking=False) as file,
        ):

            def read(field: str, name: str) -> Array:
                element = file[self._group][name]
                if field in self._rows:
                    values = element["value"]
                    return np.array([values[row] for row in self._rows[field][frames]], float)
                return np.array([element[()]] * len(frames), float)

            arrays = {
                field: read(field, H5MD_NAMES[field]) * self._factors[field] for field in ("box", *fields)
            }
            if arrays["box"].ndim == 2:
                arrays["box"] = arrays["box"][:, :, None] * np.eye(3)
            if self.unwrapped:
                arrays["positions"] += read("images", "image") @ arrays["box"]
        return lambda: arrays


def _clock(dataset: h5py.Dataset, count: int) -> Array:
    """Steps or times, which H5MD stores as a list, or as a fixed interval with an offset."""
    if dataset.shape:
        return dataset[:count]
    return dataset.attrs.get("offset", 0) + dataset[()] * np.arange(count)
