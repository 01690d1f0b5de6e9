"""Reads dpdtool's trajectories, those of running or killed jobs too."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, Self

import h5py
import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Series, Trajectory
from dpdtool.core.messages import warn
from dpdtool.core.units import UNITS, Array
from dpdtool.formats import h5md_layout as layout
from dpdtool.formats.text import FilePath, open_input

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAP_IT = "Make one from an atomistic run with `dpdtool map`, or with `dpdtool simulate -o NAME.h5md`."


@contextmanager
def reporting_damage(name: FilePath) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{name}: it is damaged or cut short ({error}). Copy it or make it again.") from None


def is_hdf5(path: FilePath) -> bool:
    with open_input(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def open_file(path: FilePath) -> h5py.File:
    """The HDF5 file, once it is known to be a trajectory that this version reads."""
    if not is_hdf5(path):
        raise InputError(f"{path}: it is not a dpdtool trajectory (H5MD). {_MAP_IT}")
    with reporting_damage(path):
        try:
            file = h5py.File(path, "r", locking=False, rdcc_nbytes=2**20)
        except OSError:  # HDF5 won't open one file in two ways, and another library may have it open
            file = h5py.File(path, "r")
        version = int(file[layout.OWN].attrs["format"]) if layout.OWN in file else None
    if version is None:
        file.close()
        raise InputError(
            f"{path}: another program wrote this HDF5 file. Pass it through `dpdtool map` first."
        )
    if version > layout.FORMAT:
        file.close()
        raise InputError(f"{path}: its format, {version}, is newer than this dpdtool reads. Upgrade dpdtool.")
    return file


class Rows:
    """Some consecutive rows of a dataset, which stay on disk until they are indexed."""

    def __init__(self, dataset: h5py.Dataset, rows: range, name: str) -> None:
        self._dataset, self._rows, self._name = dataset, rows, name
        self.shape, self.dtype, self.ndim = (len(rows), *dataset.shape[1:]), dataset.dtype, dataset.ndim

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if isinstance(first, int | np.integer):
            return self._load(slice(first, first + 1 or None))[(0, *rest)]
        if isinstance(first, slice):
            return self._load(first)[(slice(None), *rest)]
        return self._load(slice(None))[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def _load(self, chosen: slice) -> Array:
        rows = self._rows[chosen]
        if not rows:
            return np.empty((0, *self.shape[1:]), self.dtype)
        if not self._dataset:
            raise ValueError(f"{self._name} has been closed")
        low, high = sorted((rows[0], rows[-1]))
        with reporting_damage(self._name):
            values = self._dataset[low : high + 1 : abs(rows.step)]
        return values if rows.step > 0 else values[::-1]


def _between(times: Array, begin: float | None, end: float | None) -> range:
    # Engines keep time in single precision, so a frame "at" a limit may lie just outside it.
    slack = 1e-3 * np.diff(times).min() if len(times) > 1 else 1e-9
    first = 0 if begin is None else np.searchsorted(times, begin - slack)
    last = len(times) if end is None else np.searchsorted(times, end + slack, "right")
    return range(int(first), int(last))


class H5mdTrajectory(Trajectory):
    def __init__(self, file: h5py.File, name: str, begin: float | None, end: float | None) -> None:
        self._file, self.name = file, name
        self.units = UNITS[file[layout.OWN].attrs["units"]]
        self.topology = layout.read_topology(file)
        progress = layout.read_progress(file)
        self.metadata = layout.read_metadata(file) | (
            {"finished": bool(progress.finished)} if progress else {}
        )

        sites = file[layout.SITES]
        times = sites["position/time"][: progress.frames if progress else None]
        chosen = _between(times, begin, end)
        self._check_frames(times, chosen)
        if progress and not progress.finished:
            warn(f"{name}: the run is unfinished; it has reached {self.units.text('time', times[-1])}.")
        self.times = times[chosen.start : chosen.stop]
        self._state = [element for element in sites if element not in layout.NOT_STATE]
        vectors = {field: element for field, element in layout.VECTORS.items() if element in sites}
        self.fields = frozenset(["positions", *vectors, *self._state])
        elements = {"positions": "position", "image": "image", "box": "box/edges", **vectors}
        elements |= {element: element for element in self._state}
        self._rows = {
            field: Rows(sites[element]["value"], chosen, name) for field, element in elements.items()
        }
        self._steps = Rows(sites["position/step"], chosen, name)
        self.observables = dict(self._series(progress.rows if progress else None, begin, end))

    def _check_frames(self, times: Array, chosen: range) -> None:
        if not len(times):
            raise InputError(f"{self.name}: it has no frames yet. Let the run go on, or resume it.")
        if not chosen:
            first, last = (self.units.text("time", time) for time in times[[0, -1]])
            raise InputError(
                f"{self.name}: no frame lies in the time asked for; they span {first} to {last}. "
                "Change --begin or --end."
            )

    def _series(
        self, rows: int | None, begin: float | None, end: float | None
    ) -> Iterator[tuple[str, Series]]:
        clocks: dict[h5py.Dataset, Array] = {}  # most observables share one
        for group in (layout.OBSERVABLES, layout.SHORT_OBSERVABLES):
            for name, element in self._file.get(group, {}).items():
                if element["time"] not in clocks:
                    clocks[element["time"]] = element["time"][:rows]
                times = clocks[element["time"]]
                if chosen := _between(times, begin, end):
                    yield (
                        name,
                        Series(times[chosen.start : chosen.stop], Rows(element["value"], chosen, self.name)),
                    )

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        box = self._rows["box"][frames]
        positions = self._rows["image"][frames] @ box
        positions += self._rows["positions"][frames]
        found = {name: self._rows[name][frames].astype(float) for name in fields if name in self.fields}
        state = {name: found[name] for name in self._state if name in found}
        vectors = found.get("velocities"), found.get("forces")
        return Frames(self._steps[frames], self.times[frames], box, positions, *vectors, state)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


def open_trajectory(path: FilePath, begin: float | None = None, end: float | None = None) -> H5mdTrajectory:
    """Open a mapped or simulated trajectory. The times `begin` and `end` cut frames and observables."""
    file = open_file(path)
    try:
        with reporting_damage(path):
            return H5mdTrajectory(file, os.fspath(path), begin, end)
    except BaseException:
        file.close()
        raise
