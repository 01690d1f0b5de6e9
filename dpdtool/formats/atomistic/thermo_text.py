"""Tables of thermodynamic output as text: .xvg, LAMMPS logs and `fix ave/time` files, and CSV."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.formats.text import read_text

MOST_THERMO_BYTES = 2 * 2**30
_LOG_TABLE = re.compile(r"^(?:Per MPI rank memory allocation|Memory usage per processor).*\n", re.MULTILINE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

Lines = Iterator[tuple[int, str]]


@dataclass
class TextTable:
    """One run's output. `titles` are as in the file, units and all."""

    titles: list[str]
    lammps_units: str | None = None
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def columns(self) -> list[tuple[str, Array]]:
        return list(zip(self.titles, np.array(self.values).reshape(-1, len(self.titles)).T))


def read_tables(path: Path, is_known: Callable[[str], bool]) -> list[TextTable]:
    """`is_known` tells whether a column's title is one that the caller can use."""
    text = read_text(path, MOST_THERMO_BYTES)
    if _LOG_TABLE.search(text):
        return _log_tables(path, text)
    if re.search(r"^\s*@", text[: 2**16], re.MULTILINE):
        return _plain_tables(path, text, _xvg_titles(path, text), is_known)
    for number, line in _lines(text[: 2**16]):
        for delimiter in ";\t,":
            titles = [title.strip() for title in _cells(path, number, line.lstrip("# "), delimiter)]
            if sum(map(is_known, titles)) > 1:
                return [_spreadsheet(path, text, number, titles, delimiter, is_known)]
        if sum(map(is_known, _titles(line))) > 1:
            return _plain_tables(path, text, [], is_known)
    raise InputError(
        f"{path}: no line names a column of times or steps and one of pressures. Give an .edr, an .xvg with "
        "its legends, a LAMMPS log or fix ave/time file, or a CSV with the columns "
        "time, pxx, pyy, pzz, pxy, pxz, pyz."
    )


def _lines(text: str, first: int = 1) -> Lines:
    for number, match in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), first):
        if not match[0].isspace():
            yield number, match[0]


def _titles(line: str) -> list[str]:
    """Words, each with the unit in brackets that may follow it."""
    return re.findall(r"[^\s#]+(?:\s+[(\[][^)\]]*[)\]])?", line)


def _floats(words: Sequence[str]) -> list[float] | None:
    try:
        return list(map(float, words))
    except ValueError:
        return None


def _warn_of_cut_line(path: Path, number: int) -> None:
    warn(f"{path}: line {number}, the last, has no end and may be cut short. It was dropped.")


def _log_tables(path: Path, text: str) -> list[TextTable]:
    preamble, *runs = _LOG_TABLE.split(text)
    stated = re.findall(r"^\s*(?:units\s+|Unit style\s*:\s*)([a-z]+)", preamble, re.MULTILINE)
    tables, first = [], preamble.count("\n") + 2
    for run in runs:
        body, _, summary = run.partition("\nLoop time")
        lines = _lines(body + "\n" if summary else body, first)
        first += run.count("\n") + 1
        titles = next((line.split() for _, line in lines if {"Step", "Time"} & set(line.split())), None)
        if titles is None or "Minimization stats" in summary:
            continue
        tables.append(table := TextTable(titles, stated[-1] if stated else None))
        for number, line in lines:
            # Warnings and the reports of fixes come between the rows.
            if not line.endswith("\n"):
                _warn_of_cut_line(path, number)
            elif (row := _floats(line.split())) and len(row) == len(titles):
                table.values.extend(row)
    return tables


def _xvg_titles(path: Path, text: str) -> list[str]:
    head = text[: 2**16]
    legends = re.findall(r'^\s*@\s*(?:s\d+\s+legend|legend\s+string\s+\d+)\s+"(.*)"', head, re.MULTILINE)
    if not legends:
        raise InputError(f"{path}: it has no legends to name its columns. Run gmx energy without -xvg none.")
    label = re.search(r'@\s*xaxis\s+label\s+"(.*)"', head)
    units = {"Temperature": "K"}
    return [label[1] if label else "Time (ps)", *(f"{name} ({units.get(name, 'bar')})" for name in legends)]


def _plain_tables(
    path: Path, text: str, titles: list[str], is_known: Callable[[str], bool]
) -> list[TextTable]:
    """Numbers between spaces. Without `titles`, each line that names columns starts a table."""
    tables = [TextTable(titles)] if titles else []
    for number, line in _lines(text):
        row = _floats(line.partition("#")[0].split())
        if not row and not titles and sum(map(is_known, _titles(line))) > 1:
            tables.append(TextTable(_titles(line)))
        elif not tables or line.lstrip()[0] in "#@&":
            continue
        elif not line.endswith("\n"):
            _warn_of_cut_line(path, number)
        elif row and len(row) == len(tables[-1].titles):
            tables[-1].values.extend(row)
        else:
            raise InputError(
                f"{path}: line {number}: expected {len(tables[-1].titles)} numbers, one for each title, "
                f"but found '{line.strip()[:60]}'. Correct or remove that line."
            )
    return tables


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{path}: line {number}: {error}. Correct that line.") from None


def _spreadsheet(
    path: Path, text: str, header: int, titles: list[str], delimiter: str, is_known: Callable[[str], bool]
) -> TextTable:
    used = [place for place, title in enumerate(titles) if is_known(title)]
    table = TextTable([titles[place] for place in used])
    # For each column and each of the marks . and ,: the first cell that has it, and whether any cell
    # shows that it can't be separating thousands
    marks: dict[tuple[int, str], tuple[int, str]] = {}
    decimal_marks = set()
    for number, line in _lines(text):
        cells = [cell.strip() for cell in _cells(path, number, line, delimiter)]
        if number <= header or line.lstrip().startswith("#") or not any(cells) or cells == titles:
            continue
        words = [cells[place].replace("−", "-") for place in used if place < len(cells)]
        row = _floats([word.replace(",", ".") for word in words])
        if row is None or len(row) < len(used) or any(cells[len(titles) :]):
            if not line.endswith("\n") and len(row or ()) < len(used) and not line[0].isalpha():
                _warn_of_cut_line(path, number)
                continue
            raise InputError(
                f"{path}: line {number}: '{line.strip()[:60]}' doesn't have one plain number under each "
                "title. Keep only rows of data, without empty cells, units or separators of thousands."
            )
        table.values.extend(row)
        for place, word in zip(used, words):
            for mark in ".,":
                if mark in word:
                    marks.setdefault((place, mark), (number, word))
                    if mark not in decimal_marks and not _THOUSANDS.fullmatch(word):
                        decimal_marks.add(mark)
    if delimiter != ";" and not decimal_marks:
        decimal_marks = {"."}
    for (_, mark), (number, word) in marks.items():
        if decimal_marks != {mark} and (mark == "," or "," in decimal_marks or not decimal_marks):
            raise InputError(
                f"{path}: line {number}: in '{word}', the '{mark}' may mark decimals or thousands. "
                "Save the numbers with one kind of decimal mark and no separators of thousands."
            )
    return table
