"""Between rows of four in memory and vectors that hold one column each.

A row's *place* is four times its number. Lists hold places, which spares the processor a shift for each
row that it touches. The functions that end in `_halves` take rows of eight,
and give or take two sets of four columns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import LANES, Vector, shuffle, vector_address
from dpdtool.core.units import Array

_INT64 = ir.IntType(64)


def _transpose_quads(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose the 4×4 block that four vectors hold in each group of four lanes."""

    def mix(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        lanes = [group + p % 4 + LANES * (p // 4) for group in range(0, LANES, 4) for p in pattern]
        return shuffle(builder, first, second, lanes)

    a, b, c, d = vectors
    low, high = (0, 4, 1, 5), (2, 6, 3, 7)
    halves = [(mix(a, b, pattern), mix(c, d, pattern)) for pattern in (low, high)]
    return [mix(*half, pattern) for half in halves for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _joined(builder: Any, rows: list[Any]) -> Any:
    if len(rows) == 1:
        return rows[0]
    half = len(rows) // 2
    return shuffle(builder, _joined(builder, rows[:half]), _joined(builder, rows[half:]), range(8 * half))


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    return _transpose_quads(builder, [_joined(builder, rows[first::4]) for first in range(4)])


def _repeated(builder: Any, rows: list[Any]) -> list[Any]:
    joined = _joined(builder, rows)
    return [
        shuffle(builder, joined, joined, [n // 4 * 4 + column for n in range(LANES)]) for column in range(4)
    ]


def _row_address(
    context: Any, builder: Any, kind: Any, table: Any, place: Any, halves: int, half: int
) -> Any:
    offset = builder.add(builder.mul(place, _INT64(halves)), _INT64(4 * half))
    return vector_address(context, builder, kind, table, offset, 4)


def _gatherer(count: int, columns: Callable[[Any, list[Any]], list[Any]], halves: int) -> Any:
    @intrinsic
    def gather(_: Any, table: Any, rows: Any, offset: Any) -> Any:
        result = types.UniTuple(Vector(table.dtype, LANES), 4 * halves)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            numbers = builder.gep(context.make_array(rows)(context, builder, args[1]).data, [args[2]])
            chosen = [
                builder.zext(builder.load(builder.gep(numbers, [_INT64(n)])), _INT64) for n in range(count)
            ]
            vectors = []
            for half in range(halves):
                places = [_row_address(context, builder, table, args[0], row, halves, half) for row in chosen]
                vectors += columns(builder, [builder.load(place, align=4) for place in places])
            return context.make_tuple(builder, result, vectors)

        return result(table, rows, types.intp), generate

    return gather


# The columns of the rows at `places[offset:offset + LANES]`. Faster than gather instructions.
gather_rows = _gatherer(LANES, _transposed, 1)
gather_halves = _gatherer(LANES, _transposed, 2)
# The same for a quarter as many rows, each of which fills four lanes.
repeat_rows = _gatherer(LANES // 4, _repeated, 1)
repeat_halves = _gatherer(LANES // 4, _repeated, 2)


@intrinsic
def repeat_each(_: Any, array: Any, offset: Any) -> Any:
    """Each of `array[offset:offset + LANES // 4]` in four lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        few = builder.load(vector_address(context, builder, array, args[0], args[1], LANES // 4), align=4)
        return shuffle(builder, few, few, [n // 4 for n in range(LANES)])

    return Vector(array.dtype, LANES)(array, types.intp), generate


@intrinsic
def load_rows(_: Any, table: Any, row: Any) -> Any:
    """The four columns of `table[row:row + LANES]`."""
    result = types.UniTuple(Vector(table.dtype, LANES), 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [
            _row_address(context, builder, table, args[0], builder.shl(args[1], _INT64(2)), 1, n)
            for n in range(LANES)
        ]
        rows = [builder.load(place, align=4) for place in places]
        return context.make_tuple(builder, result, _transposed(builder, rows))

    return result(table, types.intp), generate


@intrinsic
def store_rows(_: Any, table: Any, row: Any, columns: Any) -> Any:
    """Write four or eight vectors as the columns of `table[row:row + LANES]`."""
    halves = len(columns) // 4

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = [builder.extract_value(args[2], number) for number in range(len(columns))]
        start = builder.shl(args[1], _INT64(2))
        for half in range(halves):
            for first, rows in enumerate(_transpose_quads(builder, vectors[4 * half : 4 * half + 4])):
                for group in range(0, LANES, 4):
                    further = halves * (first + group) + half
                    place = _row_address(context, builder, table, args[0], start, halves, further)
                    builder.store(shuffle(builder, rows, rows, range(group, group + 4)), place, align=4)

    return types.void(table, types.intp, columns), generate


@inline
def place_at(places: Array, entry: int) -> Any:
    return np.int64(np.uint32(places[np.uint64(entry)]))
