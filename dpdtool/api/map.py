"""`dpdtool map`: from an atomistic run to a trajectory of sites."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.api.common.arguments import check_count, positive
from dpdtool.api.common.wrappers import gives_trajectory, with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.facts import Facts
from dpdtool.core.frames import Series
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.molecular.atoms import Atoms, MoleculeRule
from dpdtool.core.results import Result
from dpdtool.core.units import Units
from dpdtool.formats.atomistic.clocks import set_clocks
from dpdtool.formats.atomistic.force_lag import align_forces
from dpdtool.formats.atomistic.inputs import AtomisticRun
from dpdtool.formats.atomistic.molecules import with_solvents_split
from dpdtool.formats.atomistic.own_file import OwnFile
from dpdtool.formats.atomistic.statements import read_statements
from dpdtool.formats.atomistic.thermo import read_thermo
from dpdtool.formats.atomistic.timeline import Timeline, within
from dpdtool.formats.h5md.writer import check_trajectory_output, write_trajectory
from dpdtool.formats.output import write_text
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.mapping.facts import warn_of_facts, with_site_charges
from dpdtool.mapping.mapper import Mapper
from dpdtool.mapping.scheme import Scheme, one_site_per_atom, one_site_per_molecule
from dpdtool.mapping.temperature import recorded_temperature, temperature_change, trusted_reading
from dpdtool.mapping.thermometers import Reading

OPTIONAL_FIELDS = ("velocities", "forces")
_MOST_ATOMS_PER_SITE = 1000


@gives_trajectory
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
    frame_interval: str | float | None = None,
    keep_atoms: bool = False,
    temperature: str | float | None = None,
    atoms_per_site: int | None = None,
) -> Result:
    """Map the files of one atomistic run to sites. The result's `trajectory` opens what was written.

    Args:
        trajectories: The files of the run, in any order.
        output: The .h5md file to write.
        top: The topology, such as a .tpr or a LAMMPS data file. Default: none; a dump with mass and mol needs
            none.
        mapping: One or more mapping files, in YAML or VOTCA's XML. Default: one site for each molecule.
        units: The units of LAMMPS and GSD files: "real", "metal", "lj", "si" or "gromacs". Default: those
            that the files state.
        timestep: The atomistic run's time step, in ps. Default: the files' own times are used.
        thermo: One or more files with the pressure tensor, such as an .edr or a LAMMPS log. Default: none.
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        stride: Keep every so many frames. Default: 1.
        without: Fields to leave out, of "velocities" and "forces". Default: none.
        consecutive: The files follow in the order given, whatever their clocks say. Default: False.
        threads: How many threads to use. Default: all cores.
        frame_interval: The time between frames, in ps. Default: from the files.
        keep_atoms: Make every atom or bead a site. Default: False.
        temperature: The thermostat's, in K, where the files don't state it. Default: from the files.
        atoms_per_site: Make sites of about so many heavy atoms along the bonds, and write that mapping beside
            `output`. Default: one site for each molecule.
    """
    paths, mappings, thermos = _paths(trajectories), _paths(mapping), _paths(thermo)
    without = [without] if isinstance(without, str) else without
    _check_options(paths, stride, without)
    if keep_atoms and mappings:
        raise InputError("--keep-atoms makes every atom a site, and --mapping other sites. Give one of them.")
    check_count("--atoms-per-site", atoms_per_site, 1, _MOST_ATOMS_PER_SITE)
    if atoms_per_site and (keep_atoms or mappings):
        other = "--keep-atoms" if keep_atoms else "--mapping"
        raise InputError(f"--atoms-per-site and {other} each say what the sites are. Give one of them.")
    inputs = [*paths, *_paths(top), *mappings, *thermos]
    check_trajectory_output(output, inputs)
    with collect() as messages:
        run = AtomisticRun(paths, Path(top) if top else None, units, thermos)
        given = positive(temperature, "K", run.units, "--temperature")
        times = {"--timestep": timestep, "--frame-interval": frame_interval, "--begin": begin, "--end": end}
        step, interval, first, last = (
            None if value is None else parse_quantity(value, "ps", run.units, flag)
            for flag, value in times.items()
        )
        for flag, value in (("--timestep", step), ("--frame-interval", interval)):
            if value is not None and value <= 0:
                raise InputError(f"{flag}: {times[flag]} is not positive. Give a time above zero.")
        step = set_clocks(run.files, run.units, step, interval)
        timeline = Timeline(run.files, run.units, without, consecutive)
        timeline.select(first, last, stride)
        if missing := [name for name in OPTIONAL_FIELDS if name not in (*timeline.fields, *without)]:
            note(f"The run has no {' and no '.join(missing)}; fits and analyses that need them will say so.")
        align_forces(timeline, run.atoms, step)
        sample = timeline.sample()
        timeline.check_dimensions(sample[:1])
        run.check_box(sample.box[0])
        rules = _rules(mappings, run.units)
        atoms = with_solvents_split(run.atoms, sample[-1:], {rule.molecule for rule in rules})
        if atoms_per_site:
            from dpdtool.mapping.automatic import rules_by_size

            rules = rules_by_size(atoms, atoms_per_site, run.units)
        scheme = with_site_charges(atoms, one_site_per_atom(atoms) if keep_atoms else _scheme(atoms, rules))
        observables = (
            read_thermo(thermos, timeline, run.style, step, last)
            if thermos
            else _own_observables(run, timeline, last)
        )
        stated = read_statements(run, timeline, thermos)
        if given:
            stated = stated._replace(temperature=(given, "--temperature"))
        if scheme.topology.molecules.max() + 1 == len(scheme.topology):  # no constraint can join two sites
            stated = stated._replace(facts=replace(stated.facts, constraints=""))
        source = str(timeline.runs[0].file.path)
        mapper = Mapper(
            atoms, scheme, run.units, sample, timeline.times, timeline.unwrapped, stated.facts, source
        )
        has_ids = all(file.has_ids for file in run.files)

        @cache
        def metadata() -> dict[str, Any]:
            # The sites of a file that was mapped before are no thermometer for its run.
            readings = [] if stated.is_checked and not given else mapper.readings()
            of_velocities = trusted_reading(readings, run.units)
            of_thermo = None if stated.is_checked else _thermo_reading(observables, timeline, atoms)
            change = temperature_change(of_velocities or of_thermo, source, run.units)
            facts = mapper.facts() | Facts(changing_temperature=change)
            found = {
                "origin": "mapped",
                "provenance": [provenance(inputs)],
                "temperature": recorded_temperature(
                    of_velocities,
                    of_thermo,
                    mapper.sampled_atoms_reading,
                    stated.temperature,
                    facts,
                    run.units,
                ),
                "facts": facts.record(),
                "unwrapping_is_safe": mapper.unwrapping_is_safe(has_ids)
                and all(file.paths_are_safe for file in run.files),
                "warnings": list(messages.warnings),
            }
            # These travel as facts, and are said again by just the analyses and fits that they affect.
            warn_of_facts(facts, scheme.topology)
            return found

        chunks = mapper.map(timeline.chunks(), threads)
        write_trajectory(output, scheme.topology, run.units, chunks, observables, metadata)
        summary = _summary(scheme, timeline, observables, metadata()["temperature"], run.units)
        summary.values |= {"mapping": str(_save_mapping(rules, Path(output)))} if atoms_per_site else {}
        return summary


def _save_mapping(rules: list[MoleculeRule], output: Path) -> Path:
    """Under a name that holds nothing else, since an earlier one may have been edited."""
    from dpdtool.formats.atomistic.mapping_files import mapping_text

    text = mapping_text(rules)
    names = (output.with_suffix(f".mapping{f'-{n}' * (n > 1)}.yaml") for n in count(1))
    path = next(
        one
        for one in names
        if not os.path.lexists(one) or (one.is_file() and one.read_bytes() == text.encode())
    )
    write_text(path, text)
    note(f"The mapping is in {path}. To change it, edit that file and give it as --mapping.")
    return path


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


def _rules(mappings: list[Path], units: Units) -> list[MoleculeRule]:
    if not mappings:
        return []
    from dpdtool.formats.atomistic.mapping_files import read_mapping

    return [rule for path in mappings for rule in read_mapping(path, units)]


def _scheme(atoms: Atoms, rules: list[MoleculeRule]) -> Scheme:
    if not rules:
        return one_site_per_molecule(atoms)
    from dpdtool.mapping.rules import scheme_from_rules

    return scheme_from_rules(atoms, rules)


def _thermo_reading(observables: dict[str, Series], timeline: Timeline, atoms: Atoms) -> Reading | None:
    """The engine's own temperature, during the frames if it has any there."""
    if (series := observables.get("atomistic_temperature")) is None:
        return None
    rows = within(series.time, None, timeline.times[-1])
    # Constraints leave an atom two degrees of freedom or so.
    reading = Reading(series.values[rows] if rows.any() else series.values, 2 * len(atoms))
    return reading if reading.mean > 0 else None


def _own_observables(run: AtomisticRun, timeline: Timeline, end: float | None) -> dict[str, Series]:
    """A trajectory that is mapped again keeps its pressures, as long as it keeps its clock."""
    files = [file for file in run.files if isinstance(file, OwnFile) and file.observables]
    if not files:
        return {}
    if len(run.files) > 1 or files[0].times is not files[0].stated_times:
        warn(f"{files[0].path}: its pressures are left out, since its frames get a new clock. Give --thermo.")
        return {}
    kept = {}
    for name, series in files[0].observables.items():
        if (rows := within(series.time, timeline.times[0], end)).any():
            kept[name] = Series(
                series.time[rows], series.values[rows], None if series.step is None else series.step[rows]
            )
    return kept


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
