"""A run, from its file and the flags that override it, with the files that it names."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.molecular.charges import charges_by_type, with_type_charges
from dpdtool.core.molecular.connectivity import SECTIONS, paths
from dpdtool.core.schemas.run import Run
from dpdtool.core.units import UNITS
from dpdtool.formats.h5md.reader import is_hdf5, open_trajectory
from dpdtool.formats.hoomd.schema import is_gsd
from dpdtool.formats.model_file import is_run_file, load_model, take_format, warn_if_reduced_was_meant
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.table_files import read_tables
from dpdtool.formats.text import FilePath, open_input
from dpdtool.formats.yaml_io import (
    Document,
    apply_override,
    find_key,
    load_yaml,
    set_value,
    units_of,
    validate,
)

_IONIC = 0.5  # in e; the parts of a neutral molecule mostly have less


@dataclass(frozen=True)
class StartFile:
    topology: Topology
    frame: Frames
    metadata: Mapping[str, Any] = field(default_factory=dict)
    is_foreign: bool = False

    @property
    def digest(self) -> str:
        """Of the particles in single precision, as the last bits may depend on the processor."""
        frame, digest = self.frame, hashlib.sha256()
        state = [frame.state.get(name) for name in ("internal_temperature", "amounts")]
        for values in (frame.box, frame.positions, frame.velocities, *state):
            digest.update(b"none" if values is None else np.ascontiguousarray(values + 0.0, "<f4").data)
        return digest.hexdigest()


def _entry(mapping: Any, name: str) -> Any:
    return mapping.get(find_key(mapping, name)) if isinstance(mapping, dict) else None


def _is_data_file(path: FilePath) -> bool:
    with open_input(path) as file:
        return bool(re.search(rb"\n[ \t]*\d+[ \t]+atoms[ \t]*[\r\n#]", file.read(2**14)))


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
        raise InputError(
            f"{path}: it is a model file, where a run file is needed. Give it as `simulate --model`."
        )

    if model is None and isinstance(_entry(data, "model"), str):
        model = os.path.join(folder, _entry(data, "model"))
    if model is not None and _is_data_file(model):
        data[find_key(data, "model")] = {"coefficients": os.fspath(model)}
    elif isinstance(named := _entry(_entry(data, "model"), "coefficients"), str) and model is None:
        _entry(data, "model")[find_key(_entry(data, "model"), "coefficients")] = os.path.join(folder, named)
    elif model is not None:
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
    coefficients = _take_coefficients(document)
    for name in ("model", "start"):
        if _entry(data, name) is None:
            raise InputError(
                f"{document.name}: there is no {name}. Give --{name}, or '{name}' in a run file."
                + " A LAMMPS data file with coefficients can be the model." * (name == "model")
            )

    units, inner = units_of(document), _entry(data, "model")
    states_units = _entry(data, "units") or _entry(inner, "units") or model
    if isinstance(inner, dict):
        inner.pop(find_key(inner, "format"), None)
        stated = inner.setdefault(find_key(inner, "units"), units.name)
        if UNITS.get(str(stated).lower(), units) != units:
            raise InputError(
                f"{document.name}: the run is in {units.name} units and its model in {stated}. Use one."
            )
    data[find_key(data, "units")] = units.name
    read_tables(document, units, find_key(data, "model"))
    run = validate(document, Run, units)
    if not states_units:
        warn_if_reduced_was_meant(document.name, inner, run.model)
    named_files = (path, coefficients or model, run.start.file, *document.tables)
    return _with_charges_of_start(run), [name for name in named_files if name is not None]


def _with_charges_of_start(run: Run) -> Run:
    """A model that has `electrostatics` and no charges takes those of the start's file."""
    model, path = run.model, str(run.start.file)
    if not model.electrostatics or any(kind.charge is not None for kind in model.types.values()):
        return run
    with collect(private=True):  # it is read again for the run
        source = read_start(run)
    if source is None or source.topology.charges is None:
        return run
    from dpdtool.engine.start.configuration import in_model_types

    sites = replace(in_model_types(model, source.topology, path), charges=source.topology.charges)
    charges = charges_by_type(sites, path, "Give those sites types of their own.")
    note(f"The charges are those of {path}: {', '.join(f'{name} {q:+.4g}' for name, q in charges.items())}.")
    return run.model_copy(update={"model": with_type_charges(model, charges)})


def _take_coefficients(document: Document) -> str | None:
    """Fill in a model that names a LAMMPS data file, which is also the default start. Returns its path."""
    data, model = document.data, _entry(document.data, "model")
    if not isinstance(path := _entry(model, "coefficients"), str):
        return None
    from dpdtool.formats.lammps.coefficients import model_content
    from dpdtool.formats.lammps.data import read_data_file
    from dpdtool.formats.lammps.units import choose_style

    file, start = read_data_file(path), _entry(data, "start") or {}
    stated = "lj" if units_of(document).name == "reduced" else _entry(start, "file_units")
    style = choose_style(stated and str(stated), {path: file.units}, "start.file_units")
    if units_of(document, style.units) != style.units:
        raise InputError(f"{path}: its units are '{style.name}', but the run's are physical. Use one.")
    if isinstance(start, dict) and not any(
        _entry(start, key) for key in ("file", "random", "lattice", "regions")
    ):
        data[find_key(data, "start")] = {**start, "file": path}
    del model[find_key(model, "coefficients")]
    cutoff = model.pop(find_key(model, "cutoff"), None)
    if cutoff is not None:
        cutoff = parse_quantity(cutoff, "nm", style.units, document.place("model", "cutoff"))
    content = model_content(file, style, cutoff, _entry(model, "electrostatics") is not None)
    content |= {"units": style.units.name, "temperature": _entry(_entry(data, "dynamics"), "temperature")}
    for key, value in content.items():
        model.setdefault(find_key(model, key), value)
    if _entry(model, "temperature") is None:
        raise InputError(f"{path}: a data file holds no temperature. Give it as `simulate --temperature`.")
    if content["bonds"] and _entry(model, "exclusions") is None:
        raise InputError(
            f"{path}: a data file doesn't say whether bonded atoms feel the pair force. Give "
            "`simulate --set model.exclusions=0` for 'special_bonds lj 1 1 1', 1 for '0 1 1', 2 for '0 0 1', "
            "or 3 for LAMMPS's default."
        )
    note(f"The model is made of the coefficients in {path}.")
    return path


def _override_dynamics(document: Document, flags: Mapping[str, Any]) -> None:
    given = {name: value for name, value in flags.items() if value is not None}
    if "time" in given and "steps" in given:
        raise InputError("`simulate --time` and `simulate --steps` both set the length. Give one of them.")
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


def _read_foreign_start(run: Run, path: str) -> StartFile:
    style = run.start.file_units or ("lj" if run.units == "reduced" else None)
    has_charges = bool(run.model.electrostatics)
    if is_from_hoomd := is_gsd(Path(path)):
        from dpdtool.formats.hoomd.particles import read_gsd_start

        topology, frame = read_gsd_start(Path(path), style, has_charges)
    else:
        from dpdtool.formats.lammps.start import read_lammps_start

        topology, frame = read_lammps_start(path, style, run.model.has_internal_energy, has_charges)
    for sites in (3, 4):
        section = SECTIONS[sites]
        if getattr(run.model, section) and sites not in topology.listed and len(paths(topology, sites)):
            remedy = (
                f"name a type in {section}.types, and list any in {section}.group"
                if is_from_hoomd
                else f"declare '1 {section[:-1]} types' in its header, and list any under '{section.title()}'"
            )
            warn(
                f"{path}: it declares no {section}, so the model's act along all its bonds, where "
                f"{'HOOMD' if is_from_hoomd else 'LAMMPS'} would have none. To choose them, {remedy}."
            )
    return StartFile(topology, frame, is_foreign=True)


def read_start(run: Run) -> StartFile | None:
    """The last frame of the start's file, if it has one."""
    path, units = run.start.file, run.model.unit_system
    if path is None:
        return None
    if os.path.isfile(path) and not is_hdf5(path):
        return _read_foreign_start(run, path)
    with open_trajectory(path) as trajectory:
        if trajectory.units != units:
            raise InputError(
                f"{path}: it is in {trajectory.units.name} units and the model in {units.name}. Use one."
            )
        frame = trajectory.read(slice(len(trajectory) - 1, len(trajectory)), trajectory.fields)
        charges = trajectory.topology.charges
        if charges is not None and np.abs(charges).max() >= _IONIC and not run.model.electrostatics:
            warn(f"{path}: its charges are not zero, and are ignored: the model has no 'electrostatics'.")
        note(f"Starting from the last frame of {path}, at time {units.text('time', frame.time[0])}.")
        return StartFile(trajectory.topology, frame, trajectory.metadata)
