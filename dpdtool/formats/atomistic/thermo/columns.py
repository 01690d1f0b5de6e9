"""What each column of a table holds. A name that the user chose is only a claim, so it is checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note, warn
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.thermo.table import PART_OF_PRESSURE
from dpdtool.formats.lammps.units import UnitStyle
from dpdtool.formats.quantities import parse_quantity

LAMMPS_ORDER = ("xx", "yy", "zz", "xy", "xz", "yz")
DIAGONAL, SHEAR = LAMMPS_ORDER[:3], LAMMPS_ORDER[3:]
# What each column may be called, in lower case and without marks between words
_TITLES = {
    "step": r"(v)?(time)?steps?",
    "time": r"t|(v)?time",
    "timestep": r"dt",
    "pressure": r"p|(v|c|cthermo)?press?(ure)?",
    "temperature": r"(v|c|cthermo)?temp(erature)?",
    "energy": r"toteng|totalenergy|etotal",
}
_COMPONENT = re.compile(r"v?(?:p|press?|pressure)([xyz]{2})|(?:c\w*pres\w*|cp)\[([1-6])\]")
_USERS_OWN = re.compile(r"([cfv]_\w+)(?:\[([1-6])\])?")
_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[([^\]\d][^\]]*)\]|/\s*(\S+))")
# For titles that a spreadsheet has put all in one case
_USUAL_UNITS = {
    unit.lower(): unit for unit in ("fs", "ps", "ns", "bar", "kbar", "atm", "Pa", "kPa", "MPa", "GPa", "K")
} | {unit.lower(): unit for unit in ("kJ/mol", "kcal/mol", "eV")}
_OUR_UNITS = {"step": None, "time": "ps", "timestep": "ps", "temperature": "K", "energy": "kJ/mol"}
_LAMMPS_OWN = {"c_thermo_press": ["pressure"], "c_thermo_temp": ["temp"]}
# Far more than the rounding of printed numbers, and less than the kinetic part of a pressure
_SAME_PRESSURE = 1e-2

Definitions = Mapping[str, list[str]]


class Trust(IntEnum):
    STATED = 0  # an engine's own keyword, or a spreadsheet's title
    DEFINED = 1  # by a command in the log
    NAMED = 2  # a compute or a variable with a suggestive name
    POSSIBLE = 3  # an element of any other vector


@dataclass(frozen=True)
class Column:
    title: str
    key: str
    trust: Trust
    values: Array
    fault: str = ""  # why it is not the whole system's pressure


def meaning(title: str) -> tuple[str | None, str | None]:
    """The quantity that a title names, if it is of use, and the unit that it states."""
    split = _UNIT.fullmatch(title.strip()[:100])
    name, unit = (split[1], split[2] or split[3] or split[4]) if split else (title[:100], None)
    if unit and (unit.isupper() or unit.islower()):
        unit = _USUAL_UNITS.get(unit.lower(), unit)
    folded = re.sub(r"[-_\s]", "", name.lower())
    if unit and unit.upper() == "CPU":  # LAMMPS's rates of progress
        return None, None
    if name.strip() == "T":
        return ("time" if unit and unit.endswith("s") else "temperature"), unit
    if component := _COMPONENT.fullmatch(folded):
        return component[1] or LAMMPS_ORDER[int(component[2]) - 1], unit
    return next((key for key, pattern in _TITLES.items() if re.fullmatch(pattern, folded)), None), unit


def usual_unit(title: str) -> str | None:
    """That of GROMACS, which is also ours."""
    return _OUR_UNITS.get(meaning(title)[0] or "", "bar")


def is_known(title: str) -> bool:
    return meaning(title)[0] is not None or bool(re.fullmatch(r"[cfv]_\w+\[[1-6]\]", title))


def _identity(title: str, definitions: Definitions, depth: int = 0) -> tuple[str | None, Trust, str]:
    """A column's key, trust and fault."""
    named, own = meaning(title)[0], _USERS_OWN.fullmatch(title)
    if not own:
        is_keyword = re.fullmatch(r"[Pp](ress|[xyz]{2})", title)
        return named, Trust.STATED, "".join(definitions.get("press", [])[1:] if is_keyword else ())
    element = own[2] and LAMMPS_ORDER[int(own[2]) - 1]
    trust = Trust.STATED if own[1] in _LAMMPS_OWN else Trust.DEFINED
    match definitions.get(own[1]) or _LAMMPS_OWN.get(own[1]):
        case None:
            return (named, Trust.NAMED, "") if named else (element, Trust.POSSIBLE, "")
        case [style, *fault] if style in ("pressure", PART_OF_PRESSURE):
            return element or "pressure", trust, "".join(fault)
        case [style] if style.startswith("temp") and not element:
            return named if named == "temperature" else None, trust, ""
        case ["equal", formula] if depth < 5 and re.fullmatch(r"\w+(\[\d\])?", formula):
            key, inner, lack = _identity(formula, definitions, depth + 1)
            return key, max(inner, trust), lack
    return element or (named if named in LAMMPS_ORDER else None), Trust.POSSIBLE, ""


def _in_our_units(path: Path, title: str, key: str, values: Array, style: UnitStyle | None) -> Array:
    ours = _OUR_UNITS.get(key, "bar")
    if ours is None:
        return values
    if (unit := meaning(title)[1]) and unit != "reduced":
        units = style.units if style else PHYSICAL
        zero, one = (parse_quantity(f"{n} {unit}", ours, units, f"{path}: '{title}'") for n in (0, 1))
        return zero + (one - zero) * values
    if style:
        note(f"--thermo: columns without a unit are in the trajectory's '{style.name}' units.")
        return values * {"ps": style.time, "bar": style.pressure, "kJ/mol": style.energy}.get(ours, 1)
    note(f"{path}: columns without a unit are taken to be in ps, bar, K and kJ/mol.")
    return values


def _mean_diagonal(columns: Mapping[str, Column]) -> Array | None:
    if not set(DIAGONAL) <= columns.keys():
        return None
    return (columns["xx"].values + columns["yy"].values + columns["zz"].values) / 3


def _bears_out(tensor: Mapping[str, Column], pressure: Array | None) -> bool | None:
    """Whether a third of the trace is the pressure. None if that can't be told."""
    trace = _mean_diagonal(tensor)
    if trace is None or pressure is None or not (shared := np.isfinite(trace + pressure)).any():
        return None
    size = np.abs(tensor["xx"].values[shared]).mean() + np.abs(pressure[shared]).mean()
    return bool(np.abs(trace - pressure)[shared].mean() <= _SAME_PRESSURE * size / 2)


def _best(path: Path, columns: list[Column]) -> dict[str, Column]:
    best: dict[str, Column] = {}

    def rank(column: Column) -> tuple[Trust, bool]:
        """Press may have been given another compute than LAMMPS's own."""
        return column.trust, column.title.startswith(tuple(_LAMMPS_OWN))

    for column in sorted(columns, key=rank):
        first = best.setdefault(column.key, column)
        # Several temperatures are those of groups of atoms.
        competes = rank(first) == rank(column) and column.key not in ("temperature", "energy")
        if competes and not np.allclose(first.values, column.values, 1e-4, equal_nan=True):
            raise InputError(
                f"{path}: '{column.title}' is a second, different column of {column.key}. Remove one."
            )
    return best


def _tensor(path: Path, components: list[Column], pressure: Array | None) -> dict[str, Column]:
    """The components of the pressure tensor, each from the most trusted group of columns that has it."""
    groups: dict[tuple[Trust, str], list[Column]] = {}
    for column in components:
        own = _USERS_OWN.fullmatch(column.title)
        groups.setdefault((column.trust, own[1] if own and own[2] else ""), []).append(column)
    found: dict[str, Column] = {}
    for (trust, _), columns in sorted(groups.items(), key=lambda item: item[0][0]):
        group = _best(path, columns)
        if group.keys() <= found.keys():
            continue
        titles = ", ".join(column.title for column in group.values())
        verdict = _bears_out(group, pressure)
        if verdict is False and trust == Trust.STATED:
            raise InputError(
                f"{path}: the mean of its xx, yy and zz pressures is not its pressure. Check the columns' "
                "titles and units, and that the run is three-dimensional."
            )
        if verdict is False or (trust == Trust.POSSIBLE and not verdict):
            if any(meaning(column.title)[0] for column in columns):
                cause = "its trace doesn't give Press" if verdict is False else "the log defines it otherwise"
                warn(f"{path}: {titles} is ignored. It is named like a pressure tensor, but {cause}.")
            continue
        if trust == Trust.NAMED and not verdict:
            (warn if titles.startswith("c_") else note)(
                f"{path}: {titles} is taken for the pressure tensor by its name alone. To have that checked, "
                "give the run's log as another --thermo."
            )
        found = group | found
    return found


def identify(
    path: Path, titled: list[tuple[str, Array]], style: UnitStyle | None, known: Definitions
) -> list[Column]:
    """The columns that may be of use, in our units."""
    columns, unreadable = [], {}
    for title, values in titled:
        key, trust, fault = _identity(title, known)
        if key:
            try:
                columns.append(
                    Column(title, key, trust, _in_our_units(path, title, key, values, style), fault)
                )
            except InputError as error:
                unreadable[title] = key, error
    # What looks like a unit may be a remark, as in T(wall). That matters only if the column is needed.
    spare = {"temperature", "energy", "timestep", *(column.key for column in columns)}
    spare |= {"time", "step"} if spare & {"time", "step"} else set()
    spare |= {"pressure"} if spare >= set(DIAGONAL) else set()
    for title, (key, failure) in unreadable.items():
        if key not in spare:
            raise failure
        note(f"{path}: the column '{title}' is ignored, as its unit is not one of {key}.")
    return columns


def scalars(path: Path, columns: list[Column]) -> dict[str, Column]:
    """The clocks, the pressure, the temperature and the total energy."""
    return _best(path, [column for column in columns if column.key.strip("xyz")])


def observables(path: Path, columns: list[Column], known_pressure: Array | None) -> dict[str, Array]:
    """`known_pressure` is the engine's own at each row, or NaN. A missing diagonal is NaN too."""
    single, found = scalars(path, columns), {}
    pressure = single.get("pressure")
    if pressure and _bears_out(dict.fromkeys(DIAGONAL, pressure), known_pressure) is False:
        warn(f"{path}: {pressure.title} is ignored. It is named like the pressure, but it is not Press.")
        pressure = None
    reference = pressure.values if pressure and known_pressure is None else known_pressure
    tensor = _tensor(path, [column for column in columns if not column.key.strip("xyz")], reference)
    if (trace := _mean_diagonal(tensor)) is not None:
        found["pressure"] = trace
    elif pressure:
        found["pressure"] = pressure.values
    if all(key in tensor or key[::-1] in tensor for key in SHEAR):
        found["pressure_tensor"] = np.full((len(columns[0].values), 3, 3), np.nan)
        for a, b in np.ndindex(3, 3):
            key = "xyz"[a] + "xyz"[b]
            if a != b or trace is not None:
                found["pressure_tensor"][:, a, b] = (tensor.get(key) or tensor[key[::-1]]).values
    return found | {
        f"atomistic_{key}": single[key].values for key in ("temperature", "energy") if key in single
    }
