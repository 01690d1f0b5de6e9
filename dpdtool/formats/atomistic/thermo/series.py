"""The atomistic pressure, pressure tensor, temperature and energy, put on the trajectory's clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series
from dpdtool.core.messages import note, warn
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.gromacs.edr import read_edr
from dpdtool.formats.atomistic.thermo.columns import (
    Column,
    Trust,
    identify,
    is_known,
    observables,
    scalars,
    usual_unit,
)
from dpdtool.formats.atomistic.thermo.step_times import Pace, StepClock, paces_of
from dpdtool.formats.atomistic.thermo.table import Table
from dpdtool.formats.atomistic.thermo.text import read_tables
from dpdtool.formats.atomistic.timeline import Timeline, before, rising_stretches, within
from dpdtool.formats.lammps.units import UnitStyle
from dpdtool.formats.text import open_input

_REMEDY = "Write all of pxx, pyy, pzz, pxy, pxz and pyz (GROMACS: Pres-XX to Pres-ZZ)."
_OFF_DIAGONAL = ~np.eye(3, dtype=bool)


@dataclass(frozen=True, eq=False)
class Record:
    """One observable in one run's output, at times that only rise. Steps that it doesn't give are NaN."""

    path: Path
    times: Array
    steps: Array
    values: Array

    def __getitem__(self, chosen: Array) -> "Record":
        return Record(self.path, self.times[chosen], self.steps[chosen], self.values[chosen])


@dataclass(frozen=True, eq=False)
class _Output:
    """One table, with its columns identified."""

    path: Path
    columns: list[Column]
    clocks: dict[str, Array]
    paces: list[Pace]
    partial: list[Column]  # pressures that are not the whole system's
    own_pressure: Array | None  # the engine's, by which other columns are checked


def _tables(path: Path, style: UnitStyle | None) -> list[Table]:
    open_input(path).close()
    if path.suffix.lower() == ".edr":
        times, terms = read_edr(path, is_known)
        titles = [f"{name} ({usual_unit(name)})" for name in terms]
        table = Table(["Time (ps)", *titles])
        table.values.frombytes(np.column_stack([times, *terms.values()]).tobytes())
        return [table]
    tables = read_tables(path, is_known)
    for table in tables:
        if table.lammps_units not in (None, style and style.name):
            raise InputError(
                f"{path}: its units are '{table.lammps_units}', unlike the trajectory's. "
                "Give the log of this run."
            )
    return tables


def _outputs(paths: Sequence[Path], style: UnitStyle | None) -> list[list[_Output]]:
    """For each file. A log's definitions also explain the columns of the files that its fixes wrote."""
    by_file = [_tables(path, style) for path in paths]
    shared = {name: words for tables in by_file for one in tables for name, words in one.definitions.items()}

    def output(path: Path, table: Table) -> _Output:
        columns = identify(path, table.columns(), style, shared | table.definitions)
        columns, partial = [one for one in columns if not one.fault], [one for one in columns if one.fault]
        if table.atoms_per_energy != 1:
            energies = [one for one in columns if one.key == "energy" and table.atoms_per_energy]
            columns = [one for one in columns if one.key != "energy"]
            columns += [replace(one, values=one.values * table.atoms_per_energy) for one in energies]
        single = scalars(path, columns)
        clocks: dict[str, Array] = {
            key: single[key].values for key in ("step", "time", "timestep") if key in single
        }
        if not all(np.isfinite(values).all() for values in clocks.values()):
            raise InputError(f"{path}: a time or a step is not a finite number. Remove that row.")
        paces = []
        if "step" in clocks and style:
            sure = {key: values for key, values in clocks.items() if single[key].trust <= Trust.DEFINED}
            timestep = table.timestep and table.timestep * style.time
            paces = paces_of(path, sure | {"step": clocks["step"]}, timestep, table.timestep_varies)
        is_own = "pressure" in single and single["pressure"].trust == Trust.STATED
        return _Output(path, columns, clocks, paces, partial, single["pressure"].values if is_own else None)

    return [[output(path, one) for one in tables if one.values] for path, tables in zip(paths, by_file)]


def _known_pressure(output: _Output, others: list[_Output]) -> Array | None:
    """The engine's own pressure at the rows of `output`, from it or from other files."""
    if output.own_pressure is not None or "step" not in output.clocks:
        return output.own_pressure
    if all(column.trust == Trust.STATED for column in output.columns):
        return None
    known = np.full(len(output.clocks["step"]), np.nan)
    for other in others:
        if other.path != output.path and other.own_pressure is not None and "step" in other.clocks:
            _, ours, theirs = np.intersect1d(output.clocks["step"], other.clocks["step"], return_indices=True)
            known[ours] = other.own_pressure[theirs]
    return None if np.isnan(known).all() else known


def _times(output: _Output, clock: StepClock, prefers_steps: bool) -> Array | None:
    steps, times = output.clocks.get("step"), output.clocks.get("time")
    if steps is not None and (prefers_steps or times is None):
        return times if (by_steps := clock.times(steps)) is None else by_steps
    return times


def _records(
    outputs: list[_Output], others: list[_Output], clock: StepClock, prefers_steps: bool
) -> Iterator[tuple[str, Record]]:
    """Each observable of each run in one file."""
    timeless = []
    for output in outputs:
        path, steps = output.path, output.clocks.get("step")
        found = observables(path, output.columns, _known_pressure(output, others))
        if not found:
            continue
        if (times := _times(output, clock, prefers_steps)) is None:
            timeless.append(output)
            continue
        stretches = rising_stretches(times)
        if len(stretches) > max(10, len(times) / 3):
            raise InputError(f"{path}: its rows are not in order of time. Sort them.")
        for name, values in found.items():
            whole = Record(path, times, np.full(len(times), np.nan) if steps is None else steps, values)
            yield from ((name, whole[stretch]) for stretch in stretches)
    if timeless:
        problem = "no column of times, and no steps that can be put on the trajectory's clock"
        remedy = "Add a column 'step' or 'time', or give --timestep."
        if len(timeless) == len(outputs):
            raise InputError(f"{outputs[0].path}: it has {problem}. {remedy}")
        warn(f"{outputs[0].path}: {len(timeless)} of its runs are ignored, as they have {problem}. {remedy}")


def _superseding(records: list[Record]) -> list[Record]:
    """Each record cut where a later one starts."""
    kept, limit = [records[-1]], records[-1].times[0]
    for record in records[-2::-1]:
        early = before(record.times, limit)
        if (dropped := np.count_nonzero(~early)) > 1:
            warn(
                f"{record.path}: {dropped} rows are dropped, because a later run starts over at their times."
            )
        if early.any():
            kept.append(record[early])
            limit = record.times[0]
    return kept[::-1]


def _laid_end_to_end(by_file: list[list[Record]], shifts: list[float]) -> list[Record]:
    jobs = [[record] for records in by_file for record in records]
    if len(jobs) != len(shifts):  # a job may have several runs, which continue each other
        jobs = []
        for records in by_file:
            for earlier, record in zip([None, *records], records):
                if earlier is None or before(record.times[:1], earlier.times[-1])[0]:
                    jobs.append([])
                jobs[-1].append(record)
    if len(jobs) != len(shifts):
        raise InputError(
            f"--thermo: it holds {len(jobs)} runs, but the trajectory has {len(shifts)}. "
            "With --consecutive, give one for each, in the same order."
        )
    # A run's output may outlast its frames, and so reach into the next run's time.
    return _superseding(
        [replace(one, times=one.times + shift) for job, shift in zip(jobs, shifts) for one in job]
    )


def _joined(records: list[Record]) -> Record:
    parts = (np.concatenate([getattr(one, name) for one in records]) for name in ("times", "steps", "values"))
    return Record(records[0].path, *parts)


def _in_order(by_file: list[list[Record]]) -> list[Record]:
    files = sorted((_joined(_superseding(records)) for records in by_file), key=lambda one: one.times[0])
    kept = files[:1]
    for other in files[1:]:
        one = kept.pop()
        _, ours, theirs = np.intersect1d(
            one.times.astype("f4"), other.times.astype("f4"), return_indices=True
        )
        first, second = one.values[ours], other.values[theirs]
        alike = not (np.abs(first - second) > 1e-4 * np.abs(np.nan_to_num(first)).max(initial=0)).any()
        if one.times[0] == other.times[0] and not alike:
            raise InputError(
                f"{other.path}: its clock starts where that of {one.path} does, but its values differ. Give "
                "the output of one run, or map the pieces with --consecutive."
            )
        if alike and len(ours) > 1:  # two records of one run, of which the denser is kept where both are
            sparse, dense = sorted((one, other), key=lambda record: -np.median(np.diff(record.times)))
            early, late = before(sparse.times, dense.times[0]), before(-sparse.times, -dense.times[-1])
            kept.append(_joined([sparse[early], dense, sparse[late]]))
        else:
            kept += [one, other]
    return _superseding(kept)


def _series(name: str, records: list[Record], frames: Array, end: float | None) -> Series | None:
    whole = _joined(records)
    kept = whole[within(whole.times, frames[0], end)]
    if not len(kept.times):
        return None
    for record in records:
        values = record.values[within(record.times, frames[0], end)]
        if not np.isfinite(values[:, _OFF_DIAGONAL] if name == "pressure_tensor" else values).all():
            raise InputError(f"{record.path}: a value is not a finite number. Stop before it with --end.")
    counts_steps = np.isfinite(kept.steps).all() and (np.diff(kept.steps) > 0).all()
    return Series(kept.times, kept.values, kept.steps.astype(np.int64) if counts_steps else None)


def _warn_of_running_average(path: Path, tensors: Array) -> None:
    """The changes of an average over all earlier rows die away, as those of a pressure never do."""
    changes = np.abs(np.diff(tensors[:, _OFF_DIAGONAL], axis=0))
    quarter = len(changes) // 4
    if quarter >= 25 and changes[-quarter:].mean() < 0.1 * changes[:quarter].mean():
        warn(
            f"{path}: its shear stresses change less and less, as those of 'fix ave/time ... ave running' "
            "do. A viscosity needs the instantaneous ones, of a run in equilibrium."
        )


def _report_partial(
    output: _Output, times: Array | None, found: dict[str, list[list[Record]]], start: float
) -> None:
    """A warning, unless the run is over by the first frame or other columns make up for these."""
    name = "pressure" if all(column.key == "pressure" for column in output.partial) else "pressure_tensor"
    whole = [record.times for records in found.get(name, ()) for record in records]
    is_missed = times is None or (
        before(-times, -start).any()
        and not any(within(one, times.min(), times.max()).sum() > 1 for one in whole)
    )
    titles = ", ".join(column.title for column in output.partial)
    text = (
        f"{output.path}: the pressure in {titles} is ignored, as the log defines it otherwise: "
        f"{output.partial[0].fault}."
    )
    if is_missed or not whole:
        warn(
            f"{text} To get the whole system's, add 'compute t_all all temp' and 'compute p_all all pressure "
            "t_all' to the run, and write c_p_all[*]."
        )
    else:
        note(text)


def read_thermo(
    paths: Sequence[Path],
    timeline: Timeline,
    style: UnitStyle | None,
    timestep: float | None,
    end: float | None,
) -> dict[str, Series]:
    """From the first frame on, so that equilibration stays out, and past the last one up to `end`."""
    by_file, in_pieces = _outputs(paths, style), len(timeline.shifts) > 1
    found: dict[str, list[list[Record]]] = {}
    partial: list[tuple[_Output, Array | None]] = []
    for path, outputs in zip(paths, by_file):
        # Pieces that restart the clock share their steps, and nothing else.
        related = outputs if in_pieces else [output for others in by_file for output in others]
        paces = [pace for output in related for pace in output.paces]
        clock = StepClock(timeline, timestep, paces, style.units if style else PHYSICAL)
        if any(output.paces for output in outputs):
            clock.check_frames(path)
        records = list(_records(outputs, related, clock, prefers_steps=bool(style)))
        for name in dict(records):
            found.setdefault(name, []).append([record for key, record in records if key == name])
        partial += [(one, _times(one, clock, bool(style))) for one in outputs if one.partial]
    for output, rows in partial:
        _report_partial(output, rows, found, -np.inf if in_pieces else timeline.times[0])
    explained = {output.path for output, _ in partial}
    if not found.keys() & {"pressure", "pressure_tensor"} and not explained:
        raise InputError(f"{paths[0]}: it has no rows of pressures. {_REMEDY}")
    for path in set(paths) - explained - {records[0].path for files in found.values() for records in files}:
        raise InputError(f"{path}: it has no rows of pressures. {_REMEDY}")
    ordered = {
        name: _laid_end_to_end(files, timeline.shifts) if in_pieces else _in_order(files)
        for name, files in sorted(found.items())
    }
    frames = timeline.times
    clocks = [one.times for name in ordered if "pressure" in name for one in ordered[name]]
    times = np.concatenate(clocks + [frames if rows is None else rows for _, rows in partial])
    if not within(times, frames[0], frames[-1]).any() and len(frames) > 1:
        raise InputError(
            f"{paths[0]}: it runs from time {times.min():g} to {times.max():g}, and "
            f"the frames from {frames[0]:g} to {frames[-1]:g}. Give the output of the same run."
        )
    series = {name: one for name in ordered if (one := _series(name, ordered[name], frames, end))}
    if "pressure_tensor" in series:
        _warn_of_running_average(ordered["pressure_tensor"][0].path, series["pressure_tensor"].values)
    elif "pressure" in series or not partial:
        warn(f"{paths[0]}: the pressure tensor is incomplete, so there will be no viscosity. {_REMEDY}")
    return series
