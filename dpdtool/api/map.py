"""`dpdtool map`: from an atomistic run to a trajectory of sites."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.api.reporting import with_messages
from dpdtool.core.atoms import Atoms
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Series
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.results import Result
from dpdtool.core.units import PHYSICAL, Units
from dpdtool.formats.atomistic.inputs import AtomisticRun
from dpdtool.formats.atomistic.thermo import read_thermo
from dpdtool.formats.atomistic.timeline import Timeline
from dpdtool.formats.h5md_writer import check_trajectory_output, write_trajectory
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.mapping.mapper import Mapper
from dpdtool.mapping.scheme import Scheme, one_site_per_molecule

OPTIONAL_FIELDS = ("velocities", "forces")
# Confusing LAMMPS's real and metal units changes the temperature by a factor of a million.
PLAUSIBLE_KELVIN = (1.0, 1e5)


@with_messages
def map_trajectory(
    trajectories: FilePath | Sequence[FilePath],
    *,
    output: FilePath,
    top: FilePath | None = None,
    mapping: FilePath | Sequence[FilePath] | None = None,
    units: str | None = None,
    timestep: str | float | None = None,
    thermo: FilePath | Sequence[FilePath] | None = None,
    begin: str | float | None = None,
    end: str | float | None = None,
    stride: int = 1,
    without: str | Collection[str] = (),
    consecutive: bool = False,
    threads: int | None = None,
) -> Result:
    """Map the files of one atomistic run to sites, and write them to `output`."""
    paths, mappings, thermos = _paths(trajectories), _paths(mapping), _paths(thermo)
    without = [without] if isinstance(without, str) else without
    _check_options(paths, stride, without)
    inputs = [*paths, *_paths(top), *mappings, *thermos]
    check_trajectory_output(output, inputs)
    with collect() as messages:
        run = AtomisticRun(paths, Path(top) if top else None, units)
        step, first, last = (
            None if value is None else parse_quantity(value, "ps", run.units, flag)
            for flag, value in (("--timestep", timestep), ("--begin", begin), ("--end", end))
        )
        if step is not None and step <= 0:
            raise InputError(f"--timestep: {timestep} is not positive. Give the run's time step.")
        run.set_clocks(step)
        timeline = Timeline(run.files, run.units, without, consecutive)
        timeline.select(first, last, stride)
        if missing := [name for name in OPTIONAL_FIELDS if name not in (*timeline.fields, *without)]:
            note(f"The run has no {' and no '.join(missing)}; fits and analyses that need them will say so.")
        scheme = _scheme(run.atoms, mappings, run.units)
        observables = read_thermo(thermos, timeline, run.style, step, last) if thermos else {}
        mapper = Mapper(
            run.atoms, scheme, run.units, timeline.first_frame(), timeline.times, timeline.unwrapped
        )

        def metadata() -> dict[str, Any]:
            return {
                "origin": "mapped",
                "provenance": [provenance(inputs)],
                "temperature": _temperature(mapper, observables, run.units),
                "unwrapping_is_safe": mapper.unwrapping_is_safe(),
                "warnings": messages.warnings,
            }

        chunks = mapper.map(timeline.chunks(), threads)
        write_trajectory(output, scheme.topology, run.units, chunks, observables, metadata)
        return _summary(scheme, timeline, observables, metadata()["temperature"], run.units)


def _paths(given: FilePath | Sequence[FilePath] | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given or ()]


def _check_options(paths: list[Path], stride: int, without: Collection[str]) -> None:
    if not paths:
        raise InputError("there is no trajectory to map. Give at least one file.")
    if stride < 1:
        raise InputError(f"--stride: {stride} is less than 1. Give 1 to keep every frame.")
    for name in without:
        if name not in OPTIONAL_FIELDS:
            raise InputError(f"--without: '{name}' can't be left out. {suggest(name, OPTIONAL_FIELDS)}")


def _scheme(atoms: Atoms, mappings: list[Path], units: Units) -> Scheme:
    if not mappings:
        return one_site_per_molecule(atoms)
    from dpdtool.formats.atomistic.mapping_files import read_mapping
    from dpdtool.mapping.rules import scheme_from_rules

    return scheme_from_rules(atoms, [rule for path in mappings for rule in read_mapping(path, units)])


def _temperature(mapper: Mapper, observables: dict[str, Series], units: Units) -> float | None:
    temperature = mapper.temperature()
    if temperature is None and "atomistic_temperature" in observables:
        note("Without velocities, the temperature is the mean of that in --thermo.")
        return float(observables["atomistic_temperature"].values.mean())
    if temperature and units is PHYSICAL and not PLAUSIBLE_KELVIN[0] < temperature < PLAUSIBLE_KELVIN[1]:
        warn(f"The velocities give a temperature of {temperature:.3g} K. Check --units and the masses.")
    return temperature


def _summary(
    scheme: Scheme,
    timeline: Timeline,
    observables: dict[str, Series],
    temperature: float | None,
    units: Units,
) -> Result:
    topology, times = scheme.topology, timeline.times
    values = {
        "frames": len(times),
        "particles": len(topology),
        "types": dict(zip(topology.type_names, np.bincount(topology.types).tolist())),
        "bonds": len(topology.bonds),
        "fields": timeline.fields,
        "begin": units.quantity("time", times[0]),
        "end": units.quantity("time", times[-1]),
        "temperature": None if temperature is None else units.quantity("temperature", temperature),
    }
    if "pressure" in observables:
        values["pressure"] = units.quantity("pressure", observables["pressure"].values.mean())
        values["thermo_end"] = units.quantity("time", observables["pressure"].time[-1])
    return Result(values)
