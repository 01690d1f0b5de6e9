"""Tables of thermodynamic output as text: .xvg, LAMMPS's `fix ave/time` files, and CSV."""

import csv
import re
from collections import deque
from collections.abc import Callable
from pathlib import Path

from dpdtool.core.errors import InputError
from dpdtool.core.messages import warn
from dpdtool.formats.atomistic.thermo.columns import usual_unit
from dpdtool.formats.atomistic.thermo.log import log_tables
from dpdtool.formats.atomistic.thermo.table import (
    Lines,
    Table,
    floats,
    is_whole,
    lines_of,
    warn_of_cut_line,
    yaml_cells,
)
from dpdtool.formats.lammps.commands import MOST_LOG_BYTES, is_log
from dpdtool.formats.text import read_text

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|NV|[A-Z/0¡]{3,9}[!?]|#{2,})\s*([,;\t ]\s*[-+#\d.,;]|$)")
_VECTOR_TITLES = re.compile(r"^#\s*Row\s+(.*)", re.MULTILINE)


def read_tables(path: Path, is_known: Callable[[str], bool]) -> list[Table]:
    """`is_known` tells whether a column's title is one that the caller can use."""
    text = read_text(path, MOST_LOG_BYTES)
    if is_log(text):
        return log_tables(path, text, is_known)
    if (vectors := _VECTOR_TITLES.search(text[: 2**16])) and "Number-of-rows" in text[: vectors.start()]:
        return [_vector_table(path, text, vectors[1].split() or ["none"])]
    if re.search(r"^\s*@", text[: 2**16], re.MULTILINE):
        return _plain_tables(path, text, _xvg_titles(path, text), is_known)
    for number, line in lines_of(text[: 2**16]):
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


def _titles(line: str) -> list[str]:
    """Words, each with the unit in brackets that may follow it."""
    return re.findall(r"[^\s#]+(?:\s+[(\[][^)\]]*[)\]])?", line)


def _is_comment(path: Path, number: int, line: str) -> bool:
    if _SPREADSHEET_ERROR.match(line) and line.strip("# \n"):
        warn(f"{path}: line {number}, '{line.strip()[:60]}', is a row without values. It was ignored.")
    return line.lstrip().startswith("#")


def _data_lines(text: str) -> Lines:
    """With the rows of LAMMPS's YAML output as numbers between spaces."""
    for number, line in lines_of(text):
        if line.startswith("  - ["):
            yield number, " ".join(yaml_cells(line)) + "\n" * line.rstrip().endswith("]")
        elif not line.startswith(("---", "...", "keywords: [", "data:")):
            yield number, line


def _miscounted(path: Path, number: int, line: str, count: int) -> InputError:
    return InputError(
        f"{path}: line {number}: expected {count} numbers, one for each title, "
        f"but found '{line.strip()[:60]}'. Correct or remove that line."
    )


def _vector_table(path: Path, text: str, names: list[str]) -> Table:
    """`fix ave/time ... mode vector`: a line with the step, then one for each element of the vectors."""
    blocks: list[list[float]] = []
    numbered, due = "\n  - [" not in text, 0
    recent: deque[str] = deque(maxlen=10)
    for number, line in _data_lines(text):
        if line.startswith("#"):
            continue
        if not line.endswith("\n") and not is_whole(line, recent):
            warn_of_cut_line(path, number)
            break
        row, starts = floats(line.replace(":", "").split()) or [], due <= 0 if numbered else ":" in line
        if len(row) != (count := numbered + (1 if starts else len(names))) or not (starts or blocks):
            raise _miscounted(path, number, line, count)
        if starts:
            blocks.append(row[:1])
            due = int(row[-1]) if 0 < row[-1] < 2**31 else 0
        else:
            blocks[-1] += row[numbered:]
            recent.append(line)
            due -= 1
    width = len(blocks[0]) if blocks else 1
    if blocks and len(blocks[-1]) < width:
        warn(f"{path}: its last step, {blocks.pop()[0]:.0f}, is cut short. It was dropped.")
    if any(len(block) != width for block in blocks):
        raise InputError(f"{path}: its vectors change their length, so they are not a pressure tensor's.")
    elements = range(1, (width - 1) // len(names) + 1)
    table = Table(["TimeStep", *(f"{name}[{element}]" for element in elements for name in names)])
    for block in blocks:
        table.values.extend(block)
    return table


def _xvg_titles(path: Path, text: str) -> list[str]:
    head = text[: 2**16]
    legends = re.findall(r'^\s*@\s*(?:s\d+\s+legend|legend\s+string\s+\d+)\s+"(.*)"', head, re.MULTILINE)
    if not legends:
        raise InputError(f"{path}: it has no legends to name its columns. Run gmx energy without -xvg none.")
    label = re.search(r'@\s*xaxis\s+label\s+"(.*)"', head)
    return [label[1] if label else "Time (ps)", *(f"{name} ({usual_unit(name)})" for name in legends)]


def _plain_tables(path: Path, text: str, titles: list[str], is_known: Callable[[str], bool]) -> list[Table]:
    """Numbers between spaces. Without `titles`, each line that names columns starts a table."""
    tables = [Table(titles)] if titles else []
    recent: deque[str] = deque(maxlen=10)
    for number, line in _data_lines(text):
        row = floats(line.partition("#")[0].split())
        if not row and not titles and sum(map(is_known, _titles(line))) > 1:
            tables.append(Table(_titles(line)))
        elif not tables or line.lstrip()[:1] in "@&" or _is_comment(path, number, line):
            continue
        elif row and len(row) == len(tables[-1].titles) and (line.endswith("\n") or is_whole(line, recent)):
            tables[-1].values.extend(row)
            recent.append(line)
        elif not line.endswith("\n"):
            warn_of_cut_line(path, number)
        else:
            raise _miscounted(path, number, line, len(tables[-1].titles))
    return tables


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{path}: line {number}: {error}. Correct that line.") from None


def _spreadsheet(
    path: Path, text: str, header: int, titles: list[str], delimiter: str, is_known: Callable[[str], bool]
) -> Table:
    used = [place for place, title in enumerate(titles) if is_known(title)]
    table = Table([titles[place] for place in used])
    # For each column and each of the marks . and ,: the first cell that has it, and whether any cell
    # shows that it can't be separating thousands
    marks: dict[tuple[int, str], tuple[int, str]] = {}
    decimal_marks = set()
    for number, line in lines_of(text):
        cells = [cell.strip() for cell in _cells(path, number, line, delimiter)]
        if number <= header or _is_comment(path, number, line) or not any(cells) or cells == titles:
            continue
        words = [cells[place].replace("−", "-") for place in used if place < len(cells)]
        row = floats([word.replace(",", ".") for word in words])
        if row is None or len(row) < len(used) or any(cells[len(titles) :]):
            if not line.endswith("\n") and len(row or ()) < len(used) and not line[0].isalpha():
                warn_of_cut_line(path, number)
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
