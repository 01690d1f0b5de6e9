"""One pass over a LAMMPS text dump that finds its frames and reads their headers."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import warn_of_cut_frame
from dpdtool.formats.text import read_text

BLOCK_BYTES = 2**20


@dataclass(frozen=True, slots=True)
class FrameHeader:
    step: int
    time: float | None
    cell: Array  # the box's three edges, then its origin
    columns: tuple[str, ...]
    start: int  # where the atoms' lines are, in bytes
    length: int


@dataclass
class DumpIndex:
    path: Path
    units: str | None = None
    atom_count: int = 0
    open_axes: str = ""
    frames: list[FrameHeader] = field(default_factory=list)


def open_bytes(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as stream:
        head = stream.read(32)
    mark = head[:2]
    # Only an editor saves a dump in UTF-16 or with bare carriage returns, so it fits in memory.
    if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or re.match(rb"ITEM: \w+\r\w", head):
        return io.BytesIO(read_text(path).encode())
    return gzip.open(path) if mark == b"\x1f\x8b" else path.open("rb")


def is_dump(path: Path) -> bool:
    with open_bytes(path) as stream:
        return _next_block(stream, path).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"ITEM:")


def _next_block(stream: io.BufferedIOBase, path: Path) -> bytes:
    try:
        return stream.read1(BLOCK_BYTES)
    except EOFError:  # the compressed stream of a killed job
        return b""
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed data are damaged ({error}). Copy the file again.") from None


def _items(path: Path) -> Iterator[tuple[int, bytearray]]:
    """The text from each "ITEM:" to the next, with its offset."""
    pending, offset = bytearray(), 0
    with open_bytes(path) as stream:
        while block := _next_block(stream, path):
            searched, begin = len(pending), 0
            pending += block
            # Looking for one rare character is many times quicker than looking for a word.
            while (colon := pending.find(b":", searched)) >= 0:
                searched = colon + 1
                if colon > 4 and pending[colon - 4 : colon] == b"ITEM":
                    yield offset + begin, pending[begin : colon - 4]
                    begin = colon - 4
            del pending[:begin]
            offset += begin
    yield offset, pending


def _cell(title: list[str], words: list[str]) -> Array:
    rows = np.array(words, float).reshape(3, -1)
    if rows.shape[1] != (4 if "abc" in title else 3 if "xy" in title else 2):
        raise ValueError("wrong number of box bounds")
    if "abc" in title:
        return np.vstack([rows[:, :3], rows[:, 3]])
    xy, xz, yz = rows[:, 2] if "xy" in title else (0, 0, 0)
    # The bounds of a tilted box are those of the upright one around it.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    x, y, z = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z], low])


def index_dump(path: Path) -> DumpIndex:
    index = DumpIndex(path)
    header: dict[str, tuple[list[str], list[str]]] = {}
    for offset, item in _items(path):
        if not item.startswith(b"ITEM:"):
            continue
        body = item.find(b"\n") + 1
        if not body:
            warn_of_cut_frame(path, len(index.frames))
            header = {}
            continue
        name, *title = item[5:body].decode(errors="replace").split() or [""]
        if name in header:  # a job was killed within a header, and the next one appended to the file
            warn_of_cut_frame(path, len(index.frames))
            header = {}
        if name != "ATOMS":
            header[name] = title, item[body : body + 1000].decode(errors="replace").split()
            continue
        step, time, cell = _read_header(index, header)
        header = {}
        if np.count_nonzero(np.frombuffer(item, np.uint8)[body:] == ord("\n")) < index.atom_count:
            warn_of_cut_frame(path, len(index.frames))
            continue
        columns = tuple(title)
        if index.frames and columns == index.frames[-1].columns:
            columns = index.frames[-1].columns  # one copy serves all frames
        index.frames.append(FrameHeader(step, time, cell, columns, offset + body, len(item) - body))
    if header:
        warn_of_cut_frame(path, len(index.frames))
    return index


def _read_header(
    index: DumpIndex, header: dict[str, tuple[list[str], list[str]]]
) -> tuple[int, float | None, Array]:
    place = f"{index.path}: frame {len(index.frames) + 1}"
    try:
        (step,), (count,) = (np.array(header[name][1], np.int64).tolist() for name in ("TIMESTEP", "NUMBER"))
        time = float(header["TIME"][1][0]) if "TIME" in header else None
        cell = _cell(*header["BOX"])
        units = header["UNITS"][1][0] if "UNITS" in header else index.units
        if count < 1 or not np.isfinite([time or 0, *cell.flat]).all():
            raise ValueError("no atoms, or not a number")
    except (KeyError, IndexError, ValueError, OverflowError):
        raise InputError(
            f"{place}: the header lacks a readable TIMESTEP, NUMBER OF ATOMS or BOX BOUNDS. "
            "Give the dump as LAMMPS wrote it, in the style 'custom' or 'atom'."
        ) from None
    if index.atom_count not in (0, count):
        raise InputError(
            f"{place}: it has {count} atoms, not {index.atom_count} as before. Dump a fixed group of atoms."
        )
    if index.units not in (None, units):
        raise InputError(
            f"{place}: the units change from '{index.units}' to '{units}'. Split the file there."
        )
    sides = [word for word in header["BOX"][0] if len(word) == 2 and set(word) <= set("pfsm")]
    if open_axes := {axis for axis, kind in zip("xyz", sides) if kind != "pp"}:
        index.open_axes = "".join(sorted(open_axes | set(index.open_axes)))
    index.atom_count, index.units = count, units
    return step, time, cell
