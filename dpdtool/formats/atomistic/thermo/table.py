"""A table of thermodynamic output, and what all readers of one share."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dpdtool.core.messages import warn
from dpdtool.core.units import Array

PART_OF_PRESSURE = "part of the pressure"
Lines = Iterator[tuple[int, str]]


@dataclass
class Table:
    """One run's output. `titles` are as in the file, units and all. Only a LAMMPS log tells the rest."""

    titles: list[str]
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lammps_units: str | None = None
    timestep: float | None = None  # in the log's units
    timestep_varies: bool = False
    atoms_per_energy: int | None = 1  # what its energies were divided by, if that is known
    # For "c_ID" its style, for "v_ID" "equal" and its formula, and for "press" the style of the compute
    # behind Press and Pxx. A pressure that is not the whole system's has PART_OF_PRESSURE and what it lacks.
    definitions: dict[str, list[str]] = field(default_factory=dict)

    def columns(self) -> list[tuple[str, Array]]:
        return list(zip(self.titles, np.array(self.values).reshape(-1, len(self.titles)).T))


def lines_of(text: str) -> Lines:
    for number, match in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), 1):
        if not match[0].isspace():
            yield number, match[0]


def floats(words: Sequence[str]) -> list[float] | None:
    try:
        return list(map(float, words))
    except ValueError:
        return None


def yaml_cells(line: str) -> list[str]:
    """Of a line such as `- [1, 2, ]` or `keywords: ['a', 'b', ]`.

    LAMMPS's YAML is read by the line, since warnings come between its rows and a killed job cuts it short.
    """
    inside = line.partition("[")[2].rstrip().removesuffix("]")
    return [cell.strip(" '") for cell in inside.split(",") if cell.strip()]


def is_whole(line: str, earlier: Sequence[str]) -> bool:
    """Whether a last row without a newline ends in a number as long as those of the `earlier` rows."""
    if line[-1] in " \t]":
        return True
    if not earlier:
        return False
    last, *others = (row.split()[-1].lower().lstrip("+-") for row in (line, *earlier))
    if "e" in last:
        return len(last.partition("e")[2]) > 2
    if any("e" in word for word in others):
        return False
    if {len(word.partition(".")[2]) for word in others} == {len(last.partition(".")[2])} and "." in last:
        return True
    # %g drops trailing zeros, so a number may be a digit short by right.
    digits = [len(word.replace(".", "").lstrip("0")) for word in (last, *others)]
    return digits[0] >= max(digits[1:]) - ("." in last and digits[0] > 3)


def warn_of_cut_line(path: Path, number: int) -> None:
    warn(f"{path}: line {number}, the last, has no end and may be cut short. It was dropped.")
