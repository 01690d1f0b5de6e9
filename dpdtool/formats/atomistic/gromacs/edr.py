"""GROMACS .edr files of format 5, which every release since 4.6 writes. pyedr is too slow for long runs."""

import struct
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import warn_of_cut_frame

FILE_MAGIC = struct.pack(">2i", -55555, 5)
FRAME_MAGIC = struct.pack(">2i", -7777777, 5)
# After the magic: the time, the number of summed steps, of energy terms, and of extra blocks
FRAME_HEADER = struct.Struct(">8xd8xI16xI4xI")
RESERVED_BYTES = 12
# The bytes of an int, a float, a double, a long and a char, which XDR pads
ITEM_BYTES = (4, 4, 8, 8, 4)


def _integers(stream: BinaryIO, count: int) -> tuple[int, ...]:
    return struct.unpack(f">{count}I", stream.read(4 * count))


def _string(stream: BinaryIO) -> str:
    (length,) = _integers(stream, 1)
    return stream.read(min(length + -length % 4, 2**16))[:length].decode(errors="replace")


def read_edr(path: Path, wanted: Callable[[str], bool]) -> tuple[Array, dict[str, Array]]:
    """The times, and the instantaneous values of the terms wanted."""
    times, values = array("d"), array("d")
    size = path.stat().st_size
    with path.open("rb") as stream:
        try:
            if stream.read(8) != FILE_MAGIC:
                raise ValueError
            terms = [(_string(stream), _string(stream))[0] for _ in range(_integers(stream, 1)[0])]
        except (ValueError, struct.error):
            raise InputError(
                f"{path}: it is not an .edr file of GROMACS 4.6 or later. "
                "Write its pressures to an .xvg file with gmx energy."
            ) from None
        chosen = [place for place, name in enumerate(terms) if wanted(name)]
        while stream.tell() < size:
            try:
                time, energies = _frame(stream, size)
            except struct.error:
                warn_of_cut_frame(path, len(times))
                break
            except (ValueError, IndexError):
                raise InputError(
                    f"{path}: it is damaged after frame {len(times)}. Keep the good part with gmx eneconv -e."
                ) from None
            if len(energies) == len(terms):  # other frames hold only blocks, such as free-energy data
                times.append(time)
                values.extend([energies[place] for place in chosen])
    columns = np.array(values).reshape(len(times), len(chosen)).T
    return np.array(times), {terms[place]: column for place, column in zip(chosen, columns)}


def _frame(stream: BinaryIO, size: int) -> tuple[float, tuple[float, ...]]:
    # A frame opens with one real number, whose width tells the precision.
    header = stream.read(4 + FRAME_HEADER.size)[4:]
    real = "f" if header.startswith(FRAME_MAGIC) else "d"
    if real == "d":
        header = header[4:] + stream.read(4)
    time, summed, count, blocks = FRAME_HEADER.unpack(header)
    if not header.startswith(FRAME_MAGIC) or count > size:
        raise ValueError
    parts = [_integers(stream, 2) for _ in range(blocks) for _ in range(_integers(stream, 2)[1])]
    per_term = 3 if summed else 1  # the value, then its variance and its sum
    layout = f">{RESERVED_BYTES}x{count * per_term}{real}"
    energies = struct.unpack(layout, stream.read(struct.calcsize(layout)))[::per_term]
    if parts and stream.seek(sum(ITEM_BYTES[kind] * items for kind, items in parts), 1) > size:
        raise struct.error
    return time, energies
