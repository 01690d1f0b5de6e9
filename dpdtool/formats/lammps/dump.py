"""The atoms in a LAMMPS text dump, in the order of their ids and in our units."""

import io
import re
from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.facts import Facts
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import VECTORS, Arrays, FrameFile, even_times, two_dimensions
from dpdtool.formats.lammps.frame_index import DumpIndex, FrameHeader, open_bytes
from dpdtool.formats.lammps.units import UnitStyle

# The columns that can give each vector, best first
PATTERNS = {
    "positions": ("{}u", "{}su", "{}", "{}s"),
    "velocities": ("v{}",),
    "forces": ("f{}",),
    "images": ("i{}",),
}
# In a dump without ids, these show whether the atoms have changed places.
MARKS = ("type", "mol", "mass")
NUMBER = r"\d+\.?\d*([eE][-+]?\d+)?"


@cache
def _sources(columns: tuple[str, ...]) -> dict[str, list[str]]:
    """For each vector that the columns hold, the names of its three."""
    found: dict[str, list[str]] = {}
    for field, patterns in PATTERNS.items():
        for pattern in patterns:
            names = [pattern.format(axis) for axis in "xyz"]
            if set(names) <= set(columns):
                found.setdefault(field, names)
    if found.get("positions", ["u"])[0].endswith("u"):
        found.pop("images", None)
    return found


class DumpFile(FrameFile):
    may_be_converted = keeps_its_start = False

    def __init__(self, index: DumpIndex, style: UnitStyle) -> None:
        self.path, self.atom_count = index.path, index.atom_count
        self.facts = Facts(open_axes=index.open_axes)
        self._headers, self._style = index.frames, style
        self._stream: io.BufferedIOBase | None = None
        self._ids: Array | None = None
        self._rank_of_id: Array | None = None
        self.steps = np.array([header.step for header in index.frames], np.int64)
        times = [header.time for header in index.frames]
        self.times = None if None in times else even_times(np.array(times), self.steps) * style.time
        sources = [_sources(header.columns) for header in index.frames]
        self.has = {name: np.array([name in found for found in sources], bool) for name in VECTORS}
        self.unwrapped = all(
            "images" in found or found["positions"][0].endswith("u")
            for found in sources
            if "positions" in found
        )
        if index.frames and not self.has["positions"].any():
            columns = set(index.frames[0].columns)
            if any(
                {pattern.format("x"), pattern.format("y")} <= columns for pattern in PATTERNS["positions"]
            ):
                raise two_dimensions(self.path, "it has x and y, but no z")
        self.has_ids = all("id" in header.columns for header in index.frames)
        self._marks: dict[str, Array] = {}
        if not self.has_ids:
            self._take_order_for_ids()

    def _take_order_for_ids(self) -> None:
        if any("id" in header.columns for header in self._headers):
            raise InputError(
                f"{self.path}: some frames have no 'id' column, so their atoms can't be matched with the "
                "others'. Add id to the dump command."
            )
        warn(
            f"{self.path}: there is no 'id' column, so the atoms are taken to be in the order of their ids. "
            "That holds only under 'dump_modify sort id'; otherwise add id to the dump command."
        )
        words = self.first_frame_words()
        self._marks = {
            name: words[name].astype(float)
            for name in MARKS
            if name in words and all(re.fullmatch(NUMBER, word) for word in np.unique(words[name]))
        }

    def expect(self, ids: Array) -> None:
        """Take the ascending ids that every frame must hold."""
        self._ids = ids
        if ids[0] >= 0 and ids[-1] < 10 * len(ids):
            self._rank_of_id = np.zeros(ids[-1] + 1, np.intp)
            self._rank_of_id[ids] = np.arange(len(ids))

    def first_frame_words(self) -> dict[str, Array]:
        """Every column as text, for what a topology needs."""
        header = self._headers[0]
        rows = [line.split() for line in self._text(header).decode(errors="replace").split("\n")]
        self.close()
        for number, row in enumerate(rows[: self.atom_count]):
            if len(row) != len(header.columns):
                raise self._bad_line(header, number)
        return dict(zip(header.columns, np.array(rows[: self.atom_count]).T))

    def _text(self, header: FrameHeader) -> bytes:
        # A compressed file can only be read forwards, so it stays open.
        self._stream = self._stream or open_bytes(self.path)
        self._stream.seek(header.start)
        return self._stream.read(header.length)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        headers = [self._headers[frame] for frame in frames]
        texts = [self._text(header) for header in headers]

        def decode() -> Arrays:
            arrays = {name: np.empty((len(headers), self.atom_count, 3)) for name in fields}
            for row, (header, text) in enumerate(zip(headers, texts)):
                for name, vectors in self._decode(header, text, fields).items():
                    np.multiply(vectors, self._style.factor(name), out=arrays[name][row])
            return arrays | {"box": np.array([header.cell[:3] for header in headers]) * self._style.length}

        return decode

    def _decode(self, header: FrameHeader, text: bytes, fields: Collection[str]) -> Arrays:
        from dpdtool.formats.atomistic.number_table import parse_rows  # Numba is slow to import

        sources = {
            key: names for key, names in _sources(header.columns).items() if key in (*fields, "images")
        }
        marks = ["id"] if self.has_ids else [name for name in self._marks if name in header.columns]
        wanted = [*(name for names in sources.values() for name in names), *marks]
        slots = np.array([wanted.index(name) if name in wanted else -1 for name in header.columns])
        table = np.empty((self.atom_count, len(wanted)))
        good_lines = parse_rows(text, slots, table)
        if good_lines < self.atom_count:
            raise self._bad_line(header, good_lines)
        if self.has_ids:
            table = table.take(self._order(table[:, -1], header), axis=0)
        elif any(not np.allclose(table[:, wanted.index(name)], self._marks[name], 1e-9, 0) for name in marks):
            raise InputError(
                f"{self.path}: step {header.step}: the atoms have changed places, and there is no 'id' "
                "column to tell them apart. Add id to the dump command, or use 'dump_modify sort id'."
            )
        vectors = {name: table[:, 3 * place : 3 * place + 3] for place, name in enumerate(sources)}
        box, origin = header.cell[:3], header.cell[3]
        if "s" in sources["positions"][0]:
            vectors["positions"] = vectors["positions"] @ box
        elif origin.any():
            vectors["positions"] = vectors["positions"] - origin
        if "images" in vectors:
            vectors["positions"] = vectors["positions"] + vectors.pop("images") @ box
        return vectors

    def _order(self, ids: Array, header: FrameHeader) -> Array:
        """The rows by ascending id."""
        if self._rank_of_id is None:
            order = np.argsort(ids)
        else:
            order = np.zeros(len(ids), np.intp)
            known = ids.clip(0, len(self._rank_of_id) - 1).astype(np.intp)
            order[self._rank_of_id[known]] = np.arange(len(ids))
        if self._ids is not None and not np.array_equal(ids[order], self._ids):
            raise InputError(
                f"{self.path}: step {header.step}: atom {np.setdiff1d(self._ids, ids)[0]} of the topology is "
                "missing. Give the data file of this run, and dump all of its atoms."
            )
        return order

    def _bad_line(self, header: FrameHeader, number: int) -> InputError:
        return InputError(
            f"{self.path}: step {header.step}: line {number + 1} of the atoms doesn't hold the "
            f"{len(header.columns)} values that its header names, or one is not a finite number. "
            "If the run blew up or the file is damaged there, stop before it with --end."
        )
