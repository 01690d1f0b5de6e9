"""Tables that a model names as a `file`: columns of numbers, CSV, or a section of a table for LAMMPS."""

import os
import re
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.schemas.forms import MOST_TABLE_POINTS
from dpdtool.core.units import Array, Units
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import read_text
from dpdtool.formats.yaml_io import Document, find_key
from dpdtool.formats.yaml_syntax import MOST_YAML_BYTES, Keys

_OF_DISTANCE = {"r": "nm", "f": "kJ/mol/nm", "u": "kJ/mol"}
_OF_ANGLE = {"angle": "rad", "f": "kJ/mol/rad", "u": "kJ/mol"}
# For each section and part of a model: the columns that it may have, and their units. The first is the grid.
_COLUMNS = {
    ("pairs", "force"): _OF_DISTANCE,
    ("pairs", "friction"): {"r": "nm", "radial": "amu/ps", "shear": "amu/ps"},
    ("bonds", "force"): _OF_DISTANCE,
    ("angles", "force"): _OF_ANGLE,
    ("dihedrals", "force"): _OF_ANGLE,
}
_ALSO_CALLED = {"force": "f", "potential": "u", "energy": "u"}
_SKIPPED = "_"
# A spreadsheet's error, such as #VALUE!, is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|^\s*@.*|^sep=.$")
_TITLE = re.compile(r"([^(]*?)\s*(?:\((.*)\))?")
Line = tuple[int, list[str]]


def _number(word: str) -> float:
    try:
        return float(word.replace("−", "-").lower().replace("d", "e"))
    except ValueError:
        return np.nan


def _words(line: str) -> list[str]:
    line = line.strip().rstrip(",;")
    mark = next((one for one in ";," if one in line), None)
    words = line.split(mark) if mark else re.findall(r"\S+(?:\s+\([^)]*\))?", line)
    return [word.strip().strip('"') for word in words]


def _lines(path: str, grid: str) -> list[Line]:
    """Without comments, but for a header in the last one before the numbers."""
    lines, comment = list[Line](), list[str]()
    for number, line in enumerate(read_text(path, MOST_YAML_BYTES).splitlines(), 1):
        if not (words := _words(_COMMENT.sub("", line))):
            comment = _words(line.strip().lstrip("#")) or comment
            continue
        is_named = len(comment) == len(words) and re.match(rf"{grid}\b", comment[0], re.IGNORECASE)
        lines += [(number - 1, comment)] if is_named and not lines and np.isfinite(_number(words[0])) else []
        lines.append((number, words))
    if not lines:
        raise InputError(f"{path}: it holds no numbers. Name the file that has the table.")
    return lines


def _section(path: str, lines: list[Line], name: str) -> list[Line]:
    """LAMMPS's: its keyword, a line that starts with N and its length, and its rows."""
    starts = {one[1][0]: at for at, (one, after) in enumerate(zip(lines, lines[1:])) if after[1][0] == "N"}
    if name not in starts:
        raise InputError(f"{path}: it has no section '{name}'. {suggest(name, starts)}")
    line, (_, length, *_) = lines[starts[name] + 1][0], [*lines[starts[name] + 1][1], ""]
    rows = lines[starts[name] + 2 :][: int(length) if length.isdecimal() else 0]
    if str(len(rows)) != length:
        raise InputError(
            f"{path}: line {line}: its section '{name}' doesn't have the rows that N states. Mend it."
        )
    return rows


def _titles(
    path: str, lines: list[Line], table: dict[str, Any], known: dict[str, str], units: Units
) -> list[str]:
    """Takes any header off the lines."""
    given, (grid, *others) = table.pop(find_key(table, "columns"), None), known
    section = table.pop(find_key(table, "section"), None)
    if section is not None:
        lines[:] = _section(path, lines, str(section))
    if any(words[0] == "N" for _, words in lines):
        raise InputError(f"{path}: it is a table for LAMMPS. Name one of its keywords as 'section'.")
    header = lines.pop(0)[1] if lines and all(np.isnan(_number(word)) for word in lines[0][1]) else None
    usual = [grid, *(name for name in others if name != "u")]
    if given is not None or header:
        return list(map(str, given)) if isinstance(given, list) else [str(given)] if given else header or []
    if section is not None and units.name == "reduced" and grid == "r":
        return [_SKIPPED, grid, _SKIPPED, "f"]
    if section is None and lines and 2 <= len(lines[0][1]) <= len(usual):
        return usual[: len(lines[0][1])]
    raise InputError(
        f"{path}: it doesn't say what its columns are. Name each under 'columns', with any unit, as in "
        f"[{_SKIPPED}, {grid} ({'deg' if grid == 'angle' else 'Å'}), {_SKIPPED}, {usual[1]}]."
    )


def _read_columns(path: str, table: dict[str, Any], known: dict[str, str], units: Units) -> dict[str, Array]:
    lines = _lines(path, next(iter(known)))
    titles, columns = _titles(path, lines, table, known, units), {}
    if not 3 <= len(lines) <= MOST_TABLE_POINTS:
        raise InputError(f"{path}: it has {len(lines):,} rows of numbers. Give 3 to {MOST_TABLE_POINTS:,}.")
    for line, words in lines:
        if len(words) != len(titles):
            raise InputError(
                f"{path}: line {line}: it has {len(words)} columns, and not {len(titles)}. Mend it."
            )
    for place, title in enumerate(titles):
        name, unit = found.groups() if (found := _TITLE.fullmatch(title.strip())) else (title, None)
        if (name := _ALSO_CALLED.get(name.lower(), name.lower())) not in known or name in columns:
            continue
        values = np.array([_number(words[place]) for _, words in lines])
        for line, words in (lines[row] for row in np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"{path}: line {line}: '{words[place][:40]}' is not a number. Mend it, or remove the row."
            )
        if unit in ("deg", "°"):
            values = np.radians(values)
        elif unit and unit != "reduced":
            values = values * parse_quantity(f"1 {unit}", known[name], units, f"{path}: the column '{title}'")
        columns[name] = values
    grid, *others = known
    if grid not in columns or len(columns) < 2:
        raise InputError(
            f"{path}: it needs a column '{grid}', and {' or '.join(map(repr, others))}. "
            "Name them under 'columns'."
        )
    for row in np.flatnonzero(np.diff(columns[grid]) <= 0):
        raise InputError(
            f"{path}: line {lines[row + 1][0]}: '{grid}' must rise from row to row. Sort the rows."
        )
    return columns


def _fill(document: Document, keys: Keys, table: dict[str, Any], known: dict[str, str], units: Units) -> None:
    name, grid = table.pop(find_key(table, "file")), next(iter(known))
    if not isinstance(name, str) or any(find_key(table, column) in table for column in known):
        raise InputError(f"{document.place(*keys)}: give a table either its columns or the name of a 'file'.")
    is_from_flag = any(keys[: len(at)] == at or at == (*keys, "file") for at in document.flags)
    path = name if is_from_flag else os.path.join(os.path.dirname(document.name), name)
    columns = _read_columns(path, table, known, units)
    if (energy := columns.pop("u", None)) is not None:
        columns.setdefault("f", -np.gradient(energy, columns[grid], edge_order=2))
    for part in known.keys() & {"radial", "shear"}:
        columns.setdefault(part, 0 * columns[grid])
    table |= {key: values.tolist() for key, values in columns.items()}
    table.setdefault(find_key(table, "form"), "table")
    document.tables.append(path)


def read_tables(document: Document, units: Units, *above: str) -> None:
    """Put the columns of each file in the place of its name. The model lies under the keys `above`."""
    model: Any = document.data[above[0]] if above else document.data
    for (section, part), known in _COLUMNS.items() if isinstance(model, dict) else ():
        entries = model.get(section := find_key(model, section))
        for number, entry in enumerate(entries if isinstance(entries, list) else ()):
            table = entry.get(key := find_key(entry, part)) if isinstance(entry, dict) else None
            if isinstance(table, dict) and find_key(table, "file") in table:
                _fill(document, (*above, section, number, key), table, known, units)
