"""The particles' fields and the system's sums, made from their declarations.

Particles lie in the order of their cells, which changes at every sort. A particle's place in that order is
its *slot*.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import LANES, load4, load8, store
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Over, Pass, Phase, Sum, Work, pass_kernel

# A particle's label is its number times KINDS plus its type. A site's word ends in the type too.
KIND_BITS = 6
KINDS = 1 << KIND_BITS
MOST_PARTS = 128
_DOUBLES_PER_LINE = 8


def aligned(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Zeros that start on a cache line, so that no row of four straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def numbers_of(position: Array) -> Array:
    return position[:, 3].astype(np.int64) >> KIND_BITS


def as_words(rows: Array) -> Array:
    return rows.reshape(len(rows), int(np.prod(rows.shape[1:]))).view(np.int32)


@pass_kernel
def _clear(a: Any, work: Work) -> None:
    for row in range(work.first * a.target.shape[1], work.last * a.target.shape[1]):
        a.target[0, np.uint64(row)] = 0


@pass_kernel
def _copy(a: Any, work: Work) -> None:
    for word in range(work.first * a.target.shape[1], work.last * a.target.shape[1]):
        a.target[0, np.uint64(word)] = a.source[0, np.uint64(word)]


@pass_kernel
def _merge(a: Any, work: Work) -> None:
    width = a.target.size // len(a.target)
    for element in range(np.uint64(work.first * width), np.uint64(work.last * width)):
        a.target.flat[element] += a.twin.flat[element]
        a.twin.flat[element] = 0


@pass_kernel
def _take(a: Any, work: Work) -> None:
    width = a.target.shape[1]
    if width == 8:  # a row of four doubles, which is one instruction
        for slot in range(work.first, work.last):
            store(a.target, 8 * slot, load8(a.source, 8 * np.int64(a.order[0, np.uint64(slot)])))
        return
    for slot in range(work.first, work.last):
        here, there, word = slot * width, np.int64(a.order[np.uint64(slot), 0]) * width, 0
        while word < width - 4:
            store(a.target, here + word, load4(a.source, there + word))
            word += 4
        store(a.target, here + width - 4, load4(a.source, there + width - 4))


class State:
    """Each field and sum is an attribute. `version` changes whenever one of them moves in memory."""

    def __init__(self) -> None:
        self.fields: dict[str, Field] = {}
        self.sums: dict[str, Sum] = {}
        self.arrays: dict[str, Array] = {}
        self.capacity, self.parts, self.version = 0, 1, 0

    def __getattr__(self, name: str) -> Array:
        try:
            return self.__dict__["arrays"][name]
        except KeyError:
            raise AttributeError(name) from None

    def declare(self, declarations: Iterable[Field | Sum]) -> None:
        for declared in declarations:
            if declared.name in self.arrays:
                continue
            self.version += 1
            if isinstance(declared, Sum):
                self.sums[declared.name] = declared
                self.arrays[declared.name] = self._new_sum(declared)
                continue
            if declared.carried and not declared.spare:
                declared = replace(declared, spare=f"spare_{declared.name}")
                self.declare([Field(f"spare_{declared.name}", declared.shape, declared.dtype)])
            self.fields[declared.name] = declared
            self.arrays[declared.name] = self._new_field(declared)

    def _new_field(self, declared: Field) -> Array:
        # Vector loops read past the last particle.
        return aligned((self.capacity + LANES, *declared.shape), declared.dtype)

    def _new_sum(self, declared: Sum) -> Array:
        # Rows fill whole cache lines, which threads then never share.
        return aligned((self.parts, -(-declared.width // _DOUBLES_PER_LINE) * _DOUBLES_PER_LINE))

    @property
    def carried(self) -> list[str]:
        return [name for name, declared in self.fields.items() if declared.carried]

    @property
    def running(self) -> list[str]:
        return [name for name, declared in self.sums.items() if declared.running]

    def spare_of(self, name: str) -> str:
        return self.fields[name].spare or name

    def reserve(self, capacity: int) -> None:
        """Make room for so many particles, and keep those that are there."""
        if capacity <= self.capacity:
            return
        self.capacity, self.version = capacity, self.version + 1
        for name, declared in self.fields.items():
            before, self.arrays[name] = self.arrays[name], self._new_field(declared)
            self.arrays[name][: len(before)] = before

    def divide_sums(self, parts: int) -> None:
        self.parts, self.version = parts, self.version + 1
        for name, declared in self.sums.items():
            before, self.arrays[name] = self.arrays[name], self._new_sum(declared)
            self.set_sum(name, before[:, : declared.width])

    def set_sum(self, name: str, rows: Array) -> None:
        self.arrays[name][:] = 0
        np.add.at(self.arrays[name][:, : rows.shape[1]], np.arange(len(rows)) % self.parts, rows)

    def clearing(self, name: str, phase: Phase) -> Pass:
        over = Over.SUMS if name in self.sums else Over.HELD
        return Pass(_clear, phase, over, writes=(name,), aliases={"target": name}, as_words=True)

    def twin_of(self, name: str) -> str:
        """A field that is added to in place of another, and is zero again once it is merged into that."""
        self.declare([Field(f"twin_{name}", self.fields[name].shape, self.fields[name].dtype)])
        return f"twin_{name}"

    def merging(self, name: str, phase: Phase) -> Pass:
        names = {"target": name, "twin": self.twin_of(name)}
        return Pass(_merge, phase, writes=tuple(names.values()), aliases=names)

    @staticmethod
    def copying(source: str, target: str, phase: Phase) -> Pass:
        names = {"source": source, "target": target}
        return Pass(_copy, phase, reads=(source,), writes=(target,), aliases=names, as_words=True)

    def setting_aside(self) -> list[Pass]:
        return [self.copying(name, self.spare_of(name), Phase.BIN) for name in self.carried]

    def placing(self) -> Iterator[Pass]:
        """Slot s gets the row that was set aside at `order[s]`."""
        for name in self.carried:
            spare = self.spare_of(name)
            names = {"source": spare, "target": name, "order": "order"}
            yield Pass(_take, Phase.PLACE, partners=(spare,), writes=(name,), aliases=names, as_words=True)
