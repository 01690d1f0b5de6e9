"""The atomistic pressure, pressure tensor and temperature, put on the trajectory's clock."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series
from dpdtool.core.messages import note, warn
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.edr import read_edr
from dpdtool.formats.atomistic.lammps_units import UnitStyle
from dpdtool.formats.atomistic.thermo_text import read_tables
from dpdtool.formats.atomistic.timeline import Timeline, before, rising_stretches, within
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import open_input

LAMMPS_ORDER = ("xx", "yy", "zz", "xy", "xz", "yz")
# What each column may be called, in lower case and without marks between words
_TITLES = {
    "step": r"(v)?(time)?steps?",
    "time": r"t|(v)?time",
    "pressure": r"p|(v|c|cthermo)?press?(ure)?",
    "temperature": r"(v|c|cthermo)?temp(erature)?",
}
_COMPONENT = re.compile(r"v?(?:p|press?|pressure)([xyz]{2})|c\w*pres\w*\[([1-6])\]|cp\[([1-6])\]")
_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[([^\]\d][^\]]*)\]|/\s*(\S+))")
# For titles that a spreadsheet has put all in one case
_USUAL_UNITS = {
    unit.lower(): unit for unit in ("fs", "ps", "ns", "bar", "kbar", "atm", "Pa", "kPa", "MPa", "GPa", "K")
}


@dataclass(frozen=True, eq=False)
class Record:
    """One run's output, at times that only rise."""

    path: Path
    times: Array
    columns: dict[str, Array]

    def __getitem__(self, chosen: Array) -> "Record":
        return Record(
            self.path, self.times[chosen], {key: rows[chosen] for key, rows in self.columns.items()}
        )


def _meaning(title: str) -> tuple[str | None, str | None]:
    """The quantity that a title names, if it is of use, and the unit that it states."""
    split = _UNIT.fullmatch(title.strip()[:100])
    name, unit = (split[1], split[2] or split[3] or split[4]) if split else (title[:100], None)
    if unit and (unit.isupper() or unit.islower()):
        unit = _USUAL_UNITS.get(unit.lower(), unit)
    folded = re.sub(r"[-_\s]", "", name.lower())
    if name.strip() == "T":
        return ("time" if unit and unit.endswith("s") else "temperature"), unit
    if component := _COMPONENT.fullmatch(folded):
        return component[1] or LAMMPS_ORDER[int(component[2] or component[3]) - 1], unit
    return next((key for key, pattern in _TITLES.items() if re.fullmatch(pattern, folded)), None), unit


def _is_known(title: str) -> bool:
    return _meaning(title)[0] is not None


class _Reader:
    def __init__(self, timeline: Timeline, style: UnitStyle | None, timestep: float | None) -> None:
        self._timeline, self._style, self._timestep = timeline, style, timestep

    def records(self, path: Path) -> Iterator[Record]:
        open_input(path).close()
        if path.suffix.lower() == ".edr":
            times, terms = read_edr(path, _is_known)
            tables = [{str(_meaning(name)[0]): values for name, values in terms.items()} | {"time": times}]
        else:
            tables = []
            for table in read_tables(path, _is_known):
                if table.lammps_units not in (None, self._style and self._style.name):
                    raise InputError(
                        f"{path}: its units are '{table.lammps_units}', unlike the trajectory's. "
                        "Give the log of this run."
                    )
                tables.append(self._converted(path, table.columns()))
        for columns in tables:
            if columns.keys() - {"step", "time"}:
                whole = Record(path, self._times(path, columns), _observables(columns))
                if not np.isfinite(whole.times).all():
                    raise InputError(f"{path}: a time or a step is not a finite number. Remove that row.")
                stretches = rising_stretches(whole.times)
                if len(stretches) > max(10, len(whole.times) / 3):
                    raise InputError(f"{path}: its rows are not in order of time. Sort them.")
                yield from (whole[stretch] for stretch in stretches)

    def _converted(self, path: Path, titled: list[tuple[str, Array]]) -> dict[str, Array]:
        columns: dict[str, Array] = {}
        for title, values in titled:
            key, unit = _meaning(title)
            if key is None:
                continue
            ours = {"step": None, "time": "ps", "temperature": "K"}.get(key, "bar")
            if ours and unit and unit != "reduced":
                units = self._style.units if self._style else PHYSICAL
                zero, one = (parse_quantity(f"{n} {unit}", ours, units, f"{path}: '{title}'") for n in (0, 1))
                values = zero + (one - zero) * values
            elif self._style:
                values = values * {"ps": self._style.time, "bar": self._style.pressure}.get(ours or "", 1)
                note(f"--thermo: columns without a unit are in the trajectory's '{self._style.name}' units.")
            elif ours:
                note(f"{path}: columns without a unit are taken to be in ps, bar and K.")
            if key in columns and not np.allclose(columns[key], values, 1e-4, equal_nan=True):
                if key == "temperature":  # of groups of atoms
                    continue
                raise InputError(f"{path}: '{title}' is a second, different column of {key}. Remove one.")
            columns[key] = values
        return columns

    def _times(self, path: Path, columns: dict[str, Array]) -> Array:
        # LAMMPS's steps are what its dumps and logs share; its elapsed time restarts with every job.
        clock = self._clock() if "step" in columns and (self._style or "time" not in columns) else None
        if clock:
            return clock[0] + clock[1] * columns["step"]
        if "time" not in columns:
            raise InputError(
                f"{path}: it has no column of times, and no steps that can be put on the trajectory's clock. "
                "Add a column 'time', or give --timestep."
            )
        return columns["time"]

    def _clock(self) -> tuple[float, float] | None:
        """The time of step 0, and the time step."""
        if self._timestep:
            return 0, self._timestep
        files = {id(run.file): run.file for run in self._timeline.runs}.values()
        steps = np.concatenate([file.steps for file in files])
        times = np.concatenate([np.asarray(file.times) for file in files])
        if np.ptp(steps) == 0:
            return None
        timestep = float(f"{np.ptp(times) / np.ptp(steps):.10g}")
        starts = times - timestep * steps
        return (float(starts[0]), timestep) if np.ptp(starts) < 0.01 * timestep else None


def _observables(columns: dict[str, Array]) -> dict[str, Array]:
    found = {}
    components = [columns.get(a + b, columns.get(b + a)) for a in "xyz" for b in "xyz"]
    if all(component is not None for component in components):
        found["pressure_tensor"] = np.array(components).T.reshape(-1, 3, 3)
    if {"xx", "yy", "zz"} <= columns.keys():
        found["pressure"] = (columns["xx"] + columns["yy"] + columns["zz"]) / 3
    elif "pressure" in columns:
        found["pressure"] = columns["pressure"]
    if "temperature" in columns:
        found["atomistic_temperature"] = columns["temperature"]
    return found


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


def _on_one_clock(by_file: list[list[Record]], shifts: list[float]) -> list[Record]:
    if len(shifts) > 1:
        records = [record for records in by_file for record in records]
        if len(records) != len(shifts):
            raise InputError(
                f"--thermo: it holds {len(records)} runs, but the trajectory has {len(shifts)}. "
                "With --consecutive, give one for each, in the same order."
            )
        # A run's output may outlast its frames, and so reach into the next run's time.
        return _superseding([replace(one, times=one.times + shift) for one, shift in zip(records, shifts)])
    runs = sorted((_superseding(records) for records in by_file), key=lambda records: records[0].times[0])
    for (one, *_), (other, *_) in zip(runs, runs[1:]):
        shared = min(len(one.times), len(other.times))
        alike = np.array_equal(one.columns["pressure"][:shared], other.columns["pressure"][:shared])
        if one.times[0] == other.times[0] and not alike:
            raise InputError(
                f"{other.path}: its clock starts where that of {one.path} does, but its values differ. Give "
                "the output of one run, or map the pieces with --consecutive."
            )
    return _superseding([record for records in runs for record in records])


def read_thermo(
    paths: Sequence[Path],
    timeline: Timeline,
    style: UnitStyle | None,
    timestep: float | None,
    end: float | None,
) -> dict[str, Series]:
    """From the first frame on, so that equilibration stays out, and past the last one up to `end`."""
    reader = _Reader(timeline, style, timestep)
    by_file = [[one for one in reader.records(path) if "pressure" in one.columns] for path in paths]
    remedy = "Write all of pxx, pyy, pzz, pxy, pxz and pyz (GROMACS: Pres-XX to Pres-ZZ)."
    for path, records in zip(paths, by_file):
        if not records:
            raise InputError(f"{path}: it has no rows of pressures. {remedy}")
    frames = timeline.times
    everything = _on_one_clock(by_file, timeline.shifts)
    records = [record[within(record.times, frames[0], end)] for record in everything]
    if not any(within(record.times, None, frames[-1]).any() for record in records) and len(frames) > 1:
        raise InputError(
            f"{paths[0]}: it runs from time {everything[0].times[0]:g} to {everything[-1].times[-1]:g}, and "
            f"the frames from {frames[0]:g} to {frames[-1]:g}. Give the output of the same run."
        )
    observables = {}
    for name in ("pressure_tensor", "pressure", "atomistic_temperature"):
        if having := [record for record in records if name in record.columns and len(record.times)]:
            for record in having:
                if not np.isfinite(record.columns[name]).all():
                    raise InputError(
                        f"{record.path}: a value is not a finite number. Stop before it with --end."
                    )
            observables[name] = Series(
                np.concatenate([record.times for record in having]),
                np.concatenate([record.columns[name] for record in having]),
            )
    if "pressure_tensor" not in observables:
        warn(f"{paths[0]}: the pressure tensor is incomplete, so there will be no viscosity. {remedy}")
    return observables
