"""A run, from its file and the flags that override it, with the files that it names."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note
from dpdtool.core.run import Run
from dpdtool.core.units import UNITS
from dpdtool.formats.h5md import is_hdf5, open_trajectory
from dpdtool.formats.model_file import is_run_file, load_model, take_format
from dpdtool.formats.text import FilePath
from dpdtool.formats.yaml_io import (
    Document,
    apply_override,
    find_key,
    load_yaml,
    set_value,
    units_of,
    validate,
)


@dataclass(frozen=True)
class StartFile:
    topology: Topology
    frame: Frames
    metadata: Mapping[str, Any] = field(default_factory=dict)


def _entry(mapping: Any, name: str) -> Any:
    return mapping.get(find_key(mapping, name)) if isinstance(mapping, dict) else None


def read_run(
    path: FilePath | None,
    model: FilePath | None = None,
    start: FilePath | None = None,
    dynamics: Mapping[str, Any] | None = None,
    overrides: Iterable[str] = (),
) -> tuple[Run, list[FilePath]]:
    """The run, and the files that it comes from. Paths in a run file are relative to that file."""
    document = load_yaml(path) if path is not None else Document("simulate", {})
    data, folder = document.data, os.path.dirname(path or "")
    take_format(document)
    if path is not None and not is_run_file(document) and _entry(data, "types"):
        raise InputError(f"{path}: it is a model file, where a run file is needed. Give it with --model.")

    if model is None and isinstance(_entry(data, "model"), str):
        model = os.path.join(folder, _entry(data, "model"))
    if model is not None:
        data[find_key(data, "model")] = load_model(model).model_dump(
            by_alias=True, exclude_none=True, mode="json"
        )
    if isinstance(_entry(data, "start"), str):
        data[find_key(data, "start")] = {"file": _entry(data, "start")}
    if isinstance(_entry(_entry(data, "start"), "file"), str):
        section = _entry(data, "start")
        section[find_key(section, "file")] = os.path.join(folder, _entry(section, "file"))
    if start is not None:
        set_value(document, "start", {"file": os.fspath(start)}, "--start")
    _override_dynamics(document, dynamics or {})
    for assignment in overrides:
        apply_override(document, assignment)
    for name in ("model", "start"):
        if _entry(data, name) is None:
            raise InputError(
                f"{document.name}: there is no {name}. Give --{name}, or '{name}' in a run file."
            )

    units, inner = units_of(document), _entry(data, "model")
    if isinstance(inner, dict):
        inner.pop(find_key(inner, "format"), None)
        stated = inner.setdefault(find_key(inner, "units"), units.name)
        if UNITS.get(str(stated).lower(), units) != units:
            raise InputError(
                f"{document.name}: the run is in {units.name} units and its model in {stated}. Use one."
            )
    data[find_key(data, "units")] = units.name
    run = validate(document, Run, units)
    return run, [name for name in (path, model, run.start.file) if name is not None]


def _override_dynamics(document: Document, flags: Mapping[str, Any]) -> None:
    given = {name: value for name, value in flags.items() if value is not None}
    if "time" in given and "steps" in given:
        raise InputError("--time and --steps both set the run's length. Give one of them.")
    section, stages = "dynamics", _entry(document.data, "stages")
    for name, value in given.items():
        if name in ("time", "steps"):
            # In a run of several stages, it is the last one that is made longer or shorter.
            section = f"stages.{len(stages) - 1}" if isinstance(stages, list) and stages else "dynamics"
            set_value(document, f"{section}.{'steps' if name == 'time' else 'time'}", None, f"--{name}")
            set_value(document, f"{section}.{name}", value, f"--{name}")
        else:
            set_value(document, f"dynamics.{name}", value, f"--{name}")
    if "pressure" in given and not stages:
        set_value(document, "dynamics.ensemble", "npt", "--pressure")


def load_run(path: FilePath) -> Run:
    return read_run(path)[0]


def read_start(run: Run) -> StartFile | None:
    """The last frame of the start's file, if it has one."""
    path, units = run.start.file, run.model.unit_system
    if path is None:
        return None
    if os.path.isfile(path) and not is_hdf5(path):
        from dpdtool.formats.atomistic.lammps_start import read_lammps_start

        return StartFile(
            *read_lammps_start(path, run.start.file_units or ("lj" if run.units == "reduced" else None))
        )
    with open_trajectory(path) as trajectory:
        if trajectory.units != units:
            raise InputError(
                f"{path}: it is in {trajectory.units.name} units and the model in {units.name}. Use one."
            )
        frame = trajectory.read(slice(len(trajectory) - 1, len(trajectory)), trajectory.fields)
        note(f"Starting from the last frame of {path}, at time {units.text('time', frame.time[0])}.")
        return StartFile(trajectory.topology, frame, trajectory.metadata)
