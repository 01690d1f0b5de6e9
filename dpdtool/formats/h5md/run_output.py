"""The file of a running simulation, which stays valid whenever the process is killed.

HDF5 can't promise that while it is writing. So it only lays the file out, at its final size and under a
temporary name. From then on, raw bytes go into the space reserved for them, and HDF5's own structures never
change. One small record, written last, says how many rows are valid and which of two checkpoints is.
"""

import math
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import CHUNK_BYTES, Frames, Topology
from dpdtool.core.messages import warn
from dpdtool.core.units import Array, Units
from dpdtool.formats.claim import Claim
from dpdtool.formats.h5md import layout, run_warnings
from dpdtool.formats.h5md.layout import Progress
from dpdtool.formats.h5md.reader import is_hdf5, open_file, open_trajectory, reporting_damage
from dpdtool.formats.h5md.writer import check_trajectory_output, is_foreign, write_trajectory
from dpdtool.formats.output import destination, explaining_full_disk, put_in_place
from dpdtool.formats.plain import plain
from dpdtool.formats.text import FilePath

_CHECKPOINT = f"{layout.OWN}/checkpoint"
_OF_WHOLE_FRAME = "/step", "/time", "/box/edges/value"
_LATER_OBSERVABLES = ("/heat_flux/value",)  # which a run of an earlier release lacks
_ALIGNMENT = 64  # keeps the progress record inside one page, so that it is written whole or not at all
_RESUMABLE = "Free some space, then continue from the last checkpoint with --resume."


def part_path(path: FilePath) -> Path:
    """Where the run that will become `path` lives until it is finished."""
    target = destination(path)
    return target.with_name(f"{target.stem}.part.h5md")


def _claim(path: FilePath) -> Claim:
    part = part_path(path)
    return Claim(path, part.with_name(f".{part.stem}.lock"))


@dataclass(frozen=True)
class _Plan:
    topology: Topology
    units: Units
    metadata: Mapping[str, Any]
    frames: int
    frame_like: Frames
    rows: int
    row_like: Mapping[str, Array]
    checkpoint_like: Mapping[str, Array]

    @property
    def group(self) -> str:
        return layout.observables_group(self.rows, self.frames)

    def sections(self) -> list[tuple[int, dict[str, Array]]]:
        """The length and a sample of the frames, the observables and the checkpoints."""
        rows = layout.observable_arrays(self.group, np.zeros(1), np.zeros(1), self.row_like)
        slots = _checkpoint_arrays(self.checkpoint_like)
        return [(self.frames, layout.frame_arrays(self.frame_like)), (self.rows, rows), (2, slots)]


def _checkpoint_arrays(state: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{_CHECKPOINT}/{name}": np.asarray(values)[None] for name, values in state.items()}


def _lay_out(path: Path, plan: _Plan) -> None:
    def reserve(name: str, length: int, sample: Array) -> h5py.Dataset:
        options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        return file.create_dataset(name, (length, *sample.shape[1:]), sample.dtype, dcpl=options)

    size = sum(length * sample.nbytes for length, arrays in plan.sections() for sample in arrays.values())
    aligned = {"alignment_threshold": 1, "alignment_interval": _ALIGNMENT}
    with layout.new_file(path, plan.topology, plan.units, size, **aligned) as file:
        layout.write_metadata(file, plan.metadata)
        file[layout.PROGRESS] = np.array(Progress(), np.int64)
        file[layout.RUN_WARNINGS] = run_warnings.encoded([])
        (_, frames), (_, rows), (_, slots) = plan.sections()
        layout.create_elements(file, frames, plan.units, lambda name, like: reserve(name, plan.frames, like))
        layout.create_elements(file, rows, plan.units, lambda name, like: reserve(name, plan.rows, like))
        for name, sample in slots.items():
            reserve(name, 2, sample)


class _RawFile:
    """Writes rows into a file that has been laid out, without HDF5."""

    def __init__(self, path: Path, plan: _Plan) -> None:
        names = [layout.PROGRESS, layout.RUN_WARNINGS]
        names += [name for _, arrays in plan.sections() for name in arrays]
        with open_file(path) as file:
            self._places = {
                name: (file[name].id.get_offset(), file[name].shape, file[name].dtype) for name in names
            }
        self._file = open(path, "r+b", buffering=0)  # noqa: SIM115 - held until close

    def write(self, arrays: Mapping[str, Array], first: int, first_site: int | None = None) -> None:
        """With a `first_site`, each array is one frame of the sites from that one on."""
        for name, values in arrays.items():
            offset, shape, dtype = self._places[name]
            offset += first * dtype.itemsize * math.prod(shape[1:])
            if first_site is not None and len(values) == 1:
                offset += first_site * dtype.itemsize * math.prod(shape[2:])
                shape = shape[0], min(values.shape[1], shape[1] - first_site), *shape[2:]
            if values.shape[1:] != shape[1:] or first + len(values) > shape[0]:
                raise ValueError(f"{name}: rows of shape {values.shape} from {first} don't fit in {shape}")
            content = np.ascontiguousarray(values, dtype).reshape(-1).view(np.uint8).data
            while content:
                written = os.pwrite(self._file.fileno(), content, offset)
                content, offset = content[written:], offset + written

    def commit(self, progress: Progress, durable: bool = False) -> None:
        """A durable record survives a power cut too: it reaches the disk after the data."""
        if durable:
            os.fsync(self._file.fileno())
        self.write({layout.PROGRESS: np.array(progress, np.int64)}, 0)
        if durable:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def _checkpointed_source(path: FilePath) -> Path | None:
    """The file to resume from. An unfinished run is the later one, even if it has saved nothing yet."""
    source = part_path(path) if part_path(path).exists() else Path(path)
    if not source.is_file() or not is_hdf5(source):
        return None
    with open_file(source) as file, reporting_damage(source):
        progress = layout.read_progress(file)
    return source if progress and progress.checkpoint_slot >= 0 else None


def _counterpart(file: h5py.File, name: str) -> h5py.Dataset | None:
    """A dataset in an earlier layout, in which the observables may have been in their other place."""
    for group in (layout.OBSERVABLES, layout.SHORT_OBSERVABLES):
        if name.startswith(f"{group}/"):
            tail = name.removeprefix(group)
            return file.get(layout.OBSERVABLES + tail, file.get(layout.SHORT_OBSERVABLES + tail))
    return file.get(name)


def _copy(source: Path, target: _RawFile, plan: _Plan, progress: Progress) -> None:
    slot = progress.checkpoint_slot
    kept = [range(progress.frames), range(progress.rows), range(max(slot, 0), slot + 1)]
    with open_file(source) as file:
        for rows, (length, arrays) in zip(kept, plan.sections()):
            for name, sample in arrays.items():
                dataset = _counterpart(file, name)
                if dataset is None and name.startswith(_CHECKPOINT):
                    # Earlier releases saved less. The engine takes zeros for "not saved".
                    target.write({name: np.zeros_like(sample)}, rows.start)
                    continue
                if dataset is None and name.endswith(_LATER_OBSERVABLES) and rows.stop <= length:
                    target.write({name: np.full((len(rows), *sample.shape[1:]), np.nan)}, 0)
                    continue
                if dataset is None or dataset.shape[1:] != sample.shape[1:] or rows.stop > length:
                    raise InputError(
                        f"{source}: its run is longer than the one asked for, or saves other data. "
                        "Resume with the settings it had, or start afresh without --resume."
                    )
                size = max(1, CHUNK_BYTES // max(1, sample.itemsize * math.prod(sample.shape[1:])))
                for first in rows[::size]:
                    target.write({name: dataset[first : min(first + size, rows.stop)]}, first)


class RunOutput:
    """Made by `create` or `resume`. Each `*_like` is a sample that gives names, shapes and types:

    one frame, one row of observables (with its row axis), and one checkpoint.
    """

    def __init__(self, path: FilePath, plan: _Plan, resuming: bool) -> None:
        check_trajectory_output(path)
        self.path, self.part, self._plan = path, part_path(path), plan
        self._warnings: list[run_warnings.Entry] = []
        self._claim = _claim(path)
        try:
            source = _checkpointed_source(path) if resuming else None
            if self.part.exists() and not resuming:
                warn(f"{self.part.name}, an unfinished run, is replaced. --resume would have continued it.")
            with explaining_full_disk(path, "Free some space, or save frames and observables less often."):
                if source:
                    self._continue(source)
                else:
                    self._progress = Progress()
                    self._rebuild(None)
        except BaseException:
            self._claim.release()
            raise

    @classmethod
    def create(
        cls,
        path: FilePath,
        topology: Topology,
        units: Units,
        metadata: Mapping[str, Any],
        frames: int,
        frame_like: Frames,
        rows: int,
        row_like: Mapping[str, Array],
        checkpoint_like: Mapping[str, Array],
        resuming: bool = False,
    ) -> Self:
        plan = _Plan(topology, units, metadata, frames, frame_like, rows, row_like, checkpoint_like)
        return cls(path, plan, resuming)

    @classmethod
    def resume(cls, *args: Any, **kwargs: Any) -> Self:
        """As `create`, but keeps what was written up to the last checkpoint."""
        kwargs["resuming"] = True
        return cls.create(*args, **kwargs)

    @staticmethod
    def saved(path: FilePath) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """The metadata and the checkpoint that `resume` would continue from."""
        source = _checkpointed_source(path)
        if source is None:
            return None
        with open_file(source) as file, reporting_damage(source):
            slot = Progress(*file[layout.PROGRESS][:]).checkpoint_slot
            state = {name: np.asarray(slots[slot]) for name, slots in file[_CHECKPOINT].items()}
            return layout.read_metadata(file), state

    @staticmethod
    def saved_topology(path: FilePath) -> Topology:
        """That of the run whose checkpoint `saved` found."""
        source = _checkpointed_source(path) or Path(path)
        with open_file(source) as file, reporting_damage(source):
            return layout.read_topology(file)

    def _continue(self, source: Path) -> None:
        with open_file(source) as file, reporting_damage(source):
            last = Progress(*file[layout.PROGRESS][:].tolist())
            # What was said after the checkpoint will be said again, if it happens again.
            self._warnings = [
                entry
                for entry in run_warnings.read(file)
                if entry.frames <= last.checkpoint_frames and entry.rows <= last.checkpoint_rows
            ]
            is_same = layout.RUN_WARNINGS in file and layout.read_metadata(file) == plain(self._plan.metadata)
            is_same &= all(
                name in file and file[name].shape == (length, *sample.shape[1:])
                for length, arrays in self._plan.sections()
                for name, sample in arrays.items()
            )
        self._progress = last._replace(frames=last.checkpoint_frames, rows=last.checkpoint_rows, finished=0)
        if is_same and source == self.part:
            self._raw = _RawFile(self.part, self._plan)
            self._write_warnings()
            self._raw.commit(self._progress, durable=True)
        else:
            self._rebuild(source)

    def _rebuild(self, source: Path | None) -> None:
        """Put a new part file in place, with what `source` has up to the present progress."""
        temporary = self.part.with_name(f".{self.part.stem}.tmp")
        try:
            _lay_out(temporary, self._plan)
            size, free = temporary.stat().st_size, shutil.disk_usage(temporary).free
            if size > free:
                warn(
                    f"{self.path} will take {size / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free. "
                    "Save frames less often, or the run will stop when the disk is full."
                )
            self._raw = _RawFile(temporary, self._plan)
            try:
                if source:
                    _copy(source, self._raw, self._plan, self._progress)
                self._write_warnings()
                self._raw.commit(self._progress)
                put_in_place(temporary, self.part)
            except BaseException:
                self._raw.close()
                raise
        finally:
            temporary.unlink(missing_ok=True)

    def _append(
        self, arrays: Mapping[str, Array], first: int, progress: Progress, durable: bool = False
    ) -> None:
        with explaining_full_disk(self.part, _RESUMABLE):
            self._raw.write(arrays, first)
            self._raw.commit(progress, durable)
        self._progress = progress

    def add_frames(self, frames: Frames, first_site: int = 0) -> None:
        """One frame may come in pieces of its sites, in order. It counts once the last is written."""
        done, arrays = self._progress.frames, layout.frame_arrays(frames)
        if frames.positions.shape[1] < len(self._plan.topology):
            of_sites = {name: arrays.pop(name) for name in [*arrays] if not name.endswith(_OF_WHOLE_FRAME)}
            with explaining_full_disk(self.part, _RESUMABLE):
                self._raw.write(of_sites, done, first_site)
        if first_site + frames.positions.shape[1] >= len(self._plan.topology):
            self._append(arrays, done, self._progress._replace(frames=done + len(frames)))

    def add_observables(self, steps: Array, times: Array, values: Mapping[str, Array]) -> None:
        done, arrays = self._progress.rows, layout.observable_arrays(self._plan.group, steps, times, values)
        self._append(arrays, done, self._progress._replace(rows=done + len(steps)))

    def _write_warnings(self) -> None:
        self._raw.write({layout.RUN_WARNINGS: run_warnings.encoded(self._warnings)}, 0)

    @property
    def warnings(self) -> list[str]:
        """Those given since the file was laid out, before any interruption too."""
        return [entry.text for entry in self._warnings]

    def add_warnings(self, texts: Iterable[str], is_verdict: bool = False) -> None:
        if new := [text for text in texts if text not in self.warnings]:
            done = self._progress
            self._warnings += [run_warnings.Entry(done.frames, done.rows, text, is_verdict) for text in new]
            with explaining_full_disk(self.part, _RESUMABLE):
                self._write_warnings()

    def withdraw_verdict(self) -> None:
        self._warnings = [entry for entry in self._warnings if not entry.is_verdict]
        self._write_warnings()

    def checkpoint(self, state: Mapping[str, Array]) -> None:
        """Save the state that follows the rows added so far, in the slot that is not in use."""
        frames, rows, slot = (
            self._progress.frames,
            self._progress.rows,
            int(self._progress.checkpoint_slot == 0),
        )
        self._append(
            _checkpoint_arrays(state), slot, Progress(frames, rows, slot, frames, rows), durable=True
        )

    def finish(self) -> None:
        """Give the file its final name, or convert it if that name asks for another format."""
        done = self._progress
        with explaining_full_disk(self.path, _RESUMABLE):
            if (done.frames, done.rows) != (self._plan.frames, self._plan.rows):
                # Other programs don't know the progress record, and would read the unused rows.
                self._raw.close()
                self._plan = replace(self._plan, frames=done.frames, rows=done.rows)
                self._rebuild(self.part)
            self._raw.commit(done._replace(finished=1), durable=True)
        if is_foreign(self.path):
            with open_trajectory(self.part) as run:
                chunks = run.chunks(run.fields - {"positions"})
                write_trajectory(self.path, run.topology, run.units, chunks, {}, dict)
            self.part.unlink()
        else:
            put_in_place(self.part, destination(self.path))
        self._raw.close()
        self._claim.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._raw.close()
        self._claim.release()
