"""The syntax of a LAMMPS data file: a title, a header of counts and bounds, then sections of rows."""

import os
import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array
from dpdtool.formats.text import FilePath, read_text

MOST_DATA_BYTES = 4 * 2**30
OWN_TITLE = "LAMMPS data file from dpdtool"
_SECTION = re.compile(
    r"Atoms|Velocities|Masses|Bonds|Angles|Dihedrals|Impropers|Ellipsoids|Lines|Triangles|Bodies|CMAP"
    r"|\w+ Type Labels|\w+ Coeffs"
)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    lines: Array
    words: Array

    @property
    def width(self) -> int:
        return self.words.shape[1]

    def require(self, good: Array, otherwise: str) -> None:
        if not good.all():
            row = np.argmin(good)
            raise InputError(
                f"{self.name}: line {self.lines[row]}: {otherwise}, in '{' '.join(self.words[row])[:80]}'. "
                "Correct that line."
            )

    def numbers(self, columns: int | slice, kind: type) -> Array:
        values = _numbers(self.words[:, columns], kind)
        if values is None:
            good = np.array([_numbers(row[None, columns], kind) is not None for row in self.words])
            self.require(good, f"expected {'a whole' if kind is int else 'a finite'} number")
        assert values is not None
        return values

    def ordered_by(self, column: int) -> "Table":
        ids = self.numbers(column, int)
        order = np.argsort(ids, kind="stable")
        table = Table(self.name, self.lines[order], self.words[order])
        table.require(np.append(True, np.diff(ids[order]) != 0), "this id is repeated")
        return table


def _numbers(words: Array, kind: type) -> Array | None:
    try:
        values: Array = words.astype(kind)
    except (ValueError, OverflowError):
        return None
    return values if np.isfinite(values).all() else None


class DataSections:
    def __init__(self, path: FilePath) -> None:
        self.name = os.fspath(path)
        title, *self._lines = read_text(path, MOST_DATA_BYTES).split("\n")
        self.is_own = title.startswith(OWN_TITLE)
        stated = re.search(r"\bunits = (\w+)", title)
        self.units = stated[1] if stated else None
        self._header: dict[str, Table] = {}
        self._sections: dict[str, tuple[str, list[int]]] = {}
        rows: list[int] | None = None
        for index, line in enumerate(self._lines):
            content, _, comment = line.partition("#")
            if not (content := content.strip()):
                continue
            # Rows start with a number or a type label; a title has no number in it.
            if content[0].isalpha() and (_SECTION.fullmatch(content) or content.replace("-", "").isalpha()):
                if content in self._sections:
                    raise InputError(f"{self.name}: line {index + 2}: a second '{content}'. Keep only one.")
                self._sections[content] = (comment, rows := [])
            elif rows is not None:
                rows.append(index)
            else:
                words = content.split()
                values = list(takewhile(lambda word: not word[0].isalpha(), words))
                keyword = " ".join(words[len(values) :])
                self._header[keyword] = Table(self.name, np.array([index + 2]), np.array([values], str))
        if not self.count("atoms"):
            raise InputError(
                f"{self.name}: it is not a LAMMPS data file: no line after its title says 'N atoms'. "
                "Give a data file, or a topology whose name ends in .tpr, .gro, .pdb, .psf or .prmtop."
            )

    def __contains__(self, section: str) -> bool:
        return section in self._sections

    @property
    def titles(self) -> list[str]:
        return list(self._sections)

    def comment(self, section: str) -> str:
        return self._sections[section][0]

    def _values(self, keyword: str, size: int, kind: type) -> Array:
        if keyword not in self._header:
            raise InputError(f"{self.name}: the header has no '{keyword}'. Add that line.")
        table = self._header[keyword]
        table.require(np.array([table.width == size]), f"'{keyword}' takes {size} numbers")
        return table.numbers(slice(None), kind)[0]

    def count(self, keyword: str) -> int:
        return int(self._values(keyword, 1, int)[0]) if keyword in self._header else 0

    def cell(self) -> tuple[Array, Array]:
        """The box and its origin."""
        if "avec" in self._header:
            box = np.array([self._values(f"{edge}vec", 3, float) for edge in "abc"])
            origin = self._values("abc origin", 3, float)
        else:
            origin, high = np.array([self._values(f"{axis}lo {axis}hi", 2, float) for axis in "xyz"]).T
            box = np.diag(high - origin)
            if "xy xz yz" in self._header:
                box[np.tril_indices(3, -1)] = self._values("xy xz yz", 3, float)
        if not np.linalg.det(box) > 0:
            raise InputError(f"{self.name}: the box has no volume. Correct its bounds in the header.")
        return box, origin

    def table(self, section: str, counted: str, least_width: int = 5, rows_due: int | None = None) -> Table:
        """`rows_due` is for a section that hasn't one row for each of the things `counted`."""
        indices = self._sections.get(section, ("", []))[1]
        if len(indices) != (rows_due or self.count(counted)) or not indices:
            raise InputError(
                f"{self.name}: the header declares {self.count(counted)} {counted}, but '{section}' has "
                f"{len(indices)} lines. If the file was cut short, copy it again; else correct the header."
            )
        rows = [self._lines[index].partition("#")[0].split() for index in indices]
        width = max(len(rows[0]), least_width)
        for index, row in zip(indices, rows):
            if len(row) != width:
                raise InputError(
                    f"{self.name}: line {index + 2}: {len(row)} values, where {width} are expected in "
                    f"'{section}'. Correct that line."
                )
        return Table(self.name, np.array(indices) + 2, np.array(rows))
