"""The runs in a LAMMPS log or screen output, in the one-line, multi-line and YAML styles.

The readers in LAMMPS's own package and in MDAnalysis don't follow the commands that a log echoes, which
alone tell the time step and what a compute's column holds.
"""

import re
from array import array
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.thermo.table import (
    PART_OF_PRESSURE,
    Table,
    floats,
    is_whole,
    lines_of,
    warn_of_cut_line,
    yaml_cells,
)
from dpdtool.formats.lammps.commands import RUN_SETUP, Commands

_MULTI_HEADER = re.compile(r"-+ Step\s+(\d+) -+ CPU")
_MULTI_VALUE = re.compile(r"\s*(\S[^=]*?)\s+=\s*(\S+)")
_WORD, _TITLE = r"\S+", r"(%?[A-Z]|[cfv]_)[^\s:=,'\"]*"


def _definitions(script: Commands) -> dict[str, list[str]]:
    """As `Table.definitions`."""

    def pressure(compute: str) -> list[str]:
        fault = script.pressure_fault(compute)
        return [PART_OF_PRESSURE, fault] if fault else ["pressure"]

    computes = {
        f"c_{name}": pressure(name) if compute.style == "pressure" else [compute.style]
        for name, compute in script.computes.items()
    }
    variables = {f"v_{name}": ["equal", formula] for name, formula in script.formulas.items()}
    return computes | variables | {"press": pressure(script.thermo_pressure)}


class _Run:
    """The lines from a header to the end of its run. Other fixes print between the rows, numbers too."""

    def __init__(self, line: int, style: str, titles: list[str], script: Commands) -> None:
        self.line, self.style, self.script = line, style, script
        self.table = Table(
            script.usual_titles(titles),
            lammps_units=script.units,
            timestep=script.timestep,
            timestep_varies=any(fix.style == "dt/reset" for fix in script.fixes.values()),
        )
        self.padded = array("b")
        self.blocks: list[list[float]] = []  # of the multi-line style
        self.recent: deque[str] = deque(maxlen=10)

    def is_refuted_by(self, line: str) -> bool:
        """A header's first row follows at once. Otherwise it was only something that the script printed."""
        if self.style != "one" or self.padded or line.startswith("WARNING") or not line.endswith("\n"):
            return False
        return len(floats(line.split()) or ()) != len(self.table.titles)

    def add(self, line: str) -> bool:
        """False for a last line that may be cut short."""
        if self.style == "multi":
            return self._add_to_block(line)
        if self.style == "yaml" and not line.startswith("  - ["):
            return True
        row = floats(yaml_cells(line) if self.style == "yaml" else line.split())
        fits = row is not None and len(row) == len(self.table.titles)
        if not line.endswith("\n") and not (fits and is_whole(line, self.recent)):
            return False
        if row and fits:
            self.table.values.extend(row)
            self.padded.append("  " in line.lstrip() or line.endswith(" \n"))
            self.recent.append(line)
        return True

    def _add_to_block(self, line: str) -> bool:
        if header := _MULTI_HEADER.match(line):
            self.blocks.append([float(header[1])])
            return True
        if not line.endswith("\n") and not is_whole(line, self.recent):
            return False
        pairs = _MULTI_VALUE.findall(line) if "=" in line else []
        if values := floats([value for _, value in pairs]):
            names = [self.script.renamed.get(name, name) for name, _ in pairs]
            titles, block = self.table.titles, self.blocks[-1]
            if len(self.blocks) == 1 and len(titles) == len(block):
                titles += names
            if titles[len(block) : len(block) + len(names)] == names:
                block += values
                self.recent.append(line)
        return True

    def finished(self, path: Path, steps: int | None) -> Table:
        """`steps` is the length that the run's last line gives, if it has one."""
        table = self.table
        table.definitions, script = _definitions(self.script), self.script
        if script.units in ("lj", None) if script.is_per_atom is None else script.is_per_atom:
            table.atoms_per_energy = script.atom_count if script.units else None
        if self.style == "multi":
            # What a fix printed after the first block was taken for a part of it.
            width = max(map(len, self.blocks[1:-1] or self.blocks[1 : 2 if steps else 1] or self.blocks))
            del table.titles[width:]
            rows = np.array([block[:width] for block in self.blocks if len(block) >= width])
            if len(rows) < len(self.blocks):
                warn(f"{path}: the run at line {self.line} has a step whose lines are cut. It was dropped.")
        else:
            rows = np.array(table.values).reshape(-1, len(table.titles))
        clock = next((table.titles.index(name) for name in ("Step", "Time") if name in table.titles), None)
        if self.style == "one" and clock is not None and len(rows):
            rows = rows[self._own_rows(path, rows[:, clock], "Step" in table.titles)]
        if "Step" not in table.titles and len(known := self._scheduled_steps(steps)) == len(rows):
            table.titles.append("Step")
            rows = np.column_stack([rows, known])
        table.values = array("d", rows.tobytes())
        if "Step" in table.titles and len(rows) and np.isfinite(last := rows[-1, table.titles.index("Step")]):
            self.script.step = int(last)
        elif self.script.step is not None:
            self.script.step = None if steps is None else self.script.step + steps
        return table

    def _scheduled_steps(self, steps: int | None) -> list[int]:
        """A run prints its first step, its last, and the multiples of the interval."""
        first, interval = self.script.step, self.script.interval
        if first is None or interval is None or steps is None:
            return []
        between = (
            range(first - first % interval + interval, first + steps, interval) if interval else range(0)
        )
        return sorted({first, *between[: len(self.table.values)], first + steps})

    def _own_rows(self, path: Path, clock: Array, counts_steps: bool) -> Array:
        """The first row is the table's own. The others are padded as it is, and their clock rises evenly."""
        rows = np.flatnonzero(clock == np.rint(clock)) if counts_steps else np.arange(len(clock))
        alike = rows[np.array(self.padded)[rows] == self.padded[0]]
        for test in (_rises_evenly, _rises):
            for chosen in (rows, alike):
                if test(clock[chosen]) and (chosen is rows or len(chosen) > 1):
                    return chosen
        rows = alike[clock[alike] >= np.fmax.accumulate(clock[alike])]
        if len(rows) and not _rises(clock[rows]) and counts_steps and (interval := self.script.interval):
            # At one step, the fixes print before the table does.
            is_due = (clock[rows] % interval == 0) | np.isin(clock[rows], clock[rows[[0, -1]]])
            rows = rows[is_due & (np.diff(clock[rows], append=np.inf) > 0)]
        # One printed number far ahead of the clock would hide all the rows after it.
        if not len(rows) or not _rises_evenly(clock[rows]) or (alike > rows[-1]).sum() > len(rows):
            raise InputError(
                f"{path}: line {self.line}: the rows of this run can't be told from other numbers printed "
                "between them. Remove those lines, or write the pressures to a file with fix ave/time."
            )
        return rows


def _rises(clock: Array) -> bool:
    return bool((np.diff(clock) > 0).all())


def _rises_evenly(clock: Array) -> bool:
    """A run's first and last intervals may be shorter."""
    gaps = np.diff(clock)
    return _rises(clock) and (len(gaps) < 3 or np.ptp(gaps[1:-1]) + max(gaps) - gaps[1] < 1e-2 * gaps[1])


def log_tables(path: Path, text: str, is_known: Callable[[str], bool]) -> list[Table]:
    """One for each run, without the minimisations."""
    script, run, set_up = Commands(), None, False
    tables: list[Table] = []
    just_ended = False

    def end_run(steps: int | None = None) -> None:
        nonlocal run, just_ended
        if run is not None:
            table, just_ended = run.finished(path, steps), False
            if table.values and script.action != "minimize":
                tables.append(table)
                just_ended = True
        run = None

    for number, line in lines_of(text):
        if run is not None and run.is_refuted_by(line):
            run = None
        if line.startswith("Loop time of "):
            end_run(script.end_run(line))
            set_up = False
        elif line.startswith((*RUN_SETUP, "LAMMPS (", "ERROR")):
            end_run()
            set_up = line.startswith(RUN_SETUP)
            script = Commands() if line.startswith("LAMMPS") else script
        elif run is not None:
            if not run.add(line):
                warn_of_cut_line(path, number)
        elif line.startswith("Minimization stats") and just_ended:
            tables.pop()
            just_ended = False
        elif header := _run_from(number, line, script, set_up, is_known):
            run = header
        elif script.follow(line) and script.is_flat:
            raise InputError(f"{path}: line {number}: the run is two-dimensional. Give a run in three.")
    end_run()
    return tables


def _run_from(
    number: int, line: str, script: Commands, set_up: bool, is_known: Callable[[str], bool]
) -> _Run | None:
    """The run that a line is the header of. After `run pre no`, no line of setup announces it."""
    if _MULTI_HEADER.match(line):
        run = _Run(number, "multi", ["Step"], script)
        run.add(line)
        return run
    if line.startswith("keywords: ["):
        return _Run(number, "yaml", yaml_cells(line), script)
    # A column that was renamed may have any title, spaces and all.
    odd = sorted(map(re.escape, filter(None, script.renamed)), key=len, reverse=True)
    words = re.findall(rf"(?<!\S)(?:{'|'.join([*odd, _WORD])})(?!\S)", line)
    titles = script.usual_titles(words)
    if not any(map(is_known, titles)) or line.startswith("WARNING") or any(floats([t]) for t in titles):
        return None
    # Commands are in lower case, and a message has ordinary words.
    is_like_titles = len(titles) > 1 and all(re.fullmatch(_TITLE, title) for title in titles)
    return _Run(number, "one", words, script) if set_up or is_like_titles else None
