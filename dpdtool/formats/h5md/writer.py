"""Writes a trajectory whose length is not known beforehand."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Series, Topology
from dpdtool.core.host import ranks
from dpdtool.core.units import Array, Units
from dpdtool.formats.h5md import layout
from dpdtool.formats.output import atomic_output, check_output, check_room
from dpdtool.formats.text import FilePath
from dpdtool.formats.viewer_files import WRITERS, topology_paths, write_for_viewers

_STORAGE_CHUNK_BYTES = 2**16
_ROWS_AT_ONCE = 2**16


def is_foreign(path: FilePath) -> bool:
    return Path(path).suffix.lower() in WRITERS


def check_trajectory_output(path: FilePath, inputs: Sequence[FilePath | None] = ()) -> None:
    """As `check_output`, for the name's suffix and the files that go with it too."""
    for name in (path, *(topology_paths(path) if is_foreign(path) else ())):
        check_output(name, inputs)
    if not is_foreign(path) and Path(path).suffix.lower() not in (".h5md", ".h5", ".hdf5"):
        raise InputError(
            f"{path}: no format of trajectory has this suffix. Use .h5md, which every command reads, "
            f"or for other programs {', '.join(WRITERS)}."
        )


def write_trajectory(
    path: FilePath,
    topology: Topology,
    units: Units,
    chunks: Iterable[Frames],
    observables: Mapping[str, Series],
    metadata: Callable[[], Mapping[str, Any]],
) -> None:
    """`observables` is read, and `metadata` called, after the last chunk."""
    check_trajectory_output(path)
    if not ranks.is_first():
        deque(chunks, maxlen=0)  # the first rank needs this one's share of the work
        return
    if is_foreign(path):
        write_for_viewers(path, topology, units, _not_empty(chunks, path))
        return
    with atomic_output(path) as temporary:
        _write_h5md(temporary, topology, units, _not_empty(chunks, path), observables, metadata)


def _not_empty(chunks: Iterable[Frames], path: FilePath) -> Iterable[Frames]:
    count = 0
    for chunk in chunks:
        count += len(chunk)
        if len(chunk):
            yield chunk
    if not count:
        raise InputError(f"{path}: there are no frames to write. Check the input and the range of times.")


def _write_h5md(
    path: Path,
    topology: Topology,
    units: Units,
    chunks: Iterable[Frames],
    observables: Mapping[str, Series],
    metadata: Callable[[], Mapping[str, Any]],
) -> None:
    with layout.new_file(path, topology, units) as file:
        for chunk in chunks:
            _append(file, layout.frame_arrays(chunk), units)
        frame_times, frame_steps = (file[f"{layout.SITES}/position/{name}"][:] for name in ("time", "step"))
        for name, series in observables.items():
            steps = _steps_of(series, frame_times, frame_steps)
            group = layout.observables_group(len(steps), len(frame_times))
            for first in range(0, len(steps), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                values = {name: series.values[rows]}
                _append(file, layout.observable_arrays(group, steps[rows], series.time[rows], values), units)
        layout.write_metadata(file, metadata())


def _steps_of(series: Series, frame_times: Array, frame_steps: Array) -> Array:
    """Steps counted as the frames' are, since H5MD matches its elements by step."""
    if len(frame_times) == 1:
        if series.step is not None:
            return series.step
        if not (frame_times[0] and frame_steps[0]):  # nothing tells the length of a step
            return frame_steps[0] + np.arange(len(series.time))
        return np.rint(series.time * frame_steps[0] / frame_times[0]).astype(np.int64)
    interval = np.clip(np.searchsorted(frame_times, series.time) - 1, 0, len(frame_times) - 2)
    rates = np.diff(frame_steps) / np.diff(frame_times)
    steps = frame_steps[interval] + np.rint(rates[interval] * (series.time - frame_times[interval]))
    # The series' own steps also know of a change of time step between the frames, or after them.
    at_frames = np.isin(steps, frame_steps)
    if series.step is not None and at_frames.any() and (series.step == steps)[at_frames].all():
        return series.step
    return steps.astype(np.int64)


def _append(file: h5py.File, arrays: Mapping[str, Array], units: Units) -> None:
    check_room(Path(file.filename), layout.SPARE_BYTES + sum(values.nbytes for values in arrays.values()))
    if next(iter(arrays)) not in file:
        layout.create_elements(file, arrays, units, partial(_growing_dataset, file))
    for path, values in arrays.items():
        dataset = file[path]
        dataset.resize(len(dataset) + len(values), axis=0)
        dataset[-len(values) :] = values


def _growing_dataset(file: h5py.File, path: str, sample: Array) -> h5py.Dataset:
    row = sample.shape[1:]
    rows = int(np.clip(_STORAGE_CHUNK_BYTES // sample[0].nbytes, 1, max(len(sample), 16)))
    # Image counts are nearly all alike. The checksum turns a damaged copy into an error.
    compression = "gzip" if path.endswith("image/value") else None
    return file.create_dataset(
        path,
        (0, *row),
        sample.dtype,
        maxshape=(None, *row),
        chunks=(rows, *row),
        compression=compression,
        compression_opts=1 if compression else None,
        fletcher32=True,
    )
