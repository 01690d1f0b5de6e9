"""What every pass over a pair list does with a chunk of it.

A pass does its arithmetic in vector loops over the chunk, and then touches the particles in a scalar loop.
"""

from typing import Any

import numpy as np

from dpdtool.core.cells import Cells, edge_steps
from dpdtool.core.jit import inline
from dpdtool.core.pairs import measure
from dpdtool.core.simd import LANES, convert, fill, lane_numbers, load, store, total, where
from dpdtool.core.units import Array
from dpdtool.engine.arrays import CHUNK, KINDS, TABLE_INTERVALS, PairLists, Scratch, Tables

X, Y, Z, DISTANCE, FRACTION = (row * CHUNK for row in range(5))
_STRIDE = 37  # a prime above CHUNK / LANES, so that it shares no factor with a padded chunk's length
_ORDERS = np.array([np.arange(CHUNK) * _STRIDE % max(n, 1) for n in range(0, CHUNK + 1, LANES)], np.uint32)


@inline
def tile_pairs(lists: PairLists, tile: int) -> tuple[Array, Array, int]:
    start, end = lists.room_start[tile], lists.room_start[tile + 1]
    return lists.first[start:end], lists.second[start:end], lists.found[tile]


@inline
def measure_chunk(
    cells: Cells, tables: Tables, first: Array, second: Array, left: int, scratch: Scratch
) -> int:
    """Fill the geometry, table rows and seeds of the next pairs. Returns their count in whole vectors.

    The padding lies just past the cutoff, where every pair function is zero.
    """
    edges, geometry = edge_steps(cells.box), scratch.geometry
    padded = (min(left, CHUNK) + LANES - 1) // LANES * LANES
    for k in range(0, padded, LANES):
        x, y, z, distance, word_i, word_j = measure(cells.sites, edges, first, second, k)
        distance = where(lane_numbers() < left - k, distance, 1.001 * cells.cutoff)
        place = distance * tables.intervals_per_length
        interval = convert(where(place < TABLE_INTERVALS, place, TABLE_INTERVALS), np.int32)
        table = (word_i & (KINDS - 1)) * tables.types + (word_j & (KINDS - 1))
        store(geometry, X + k, x)
        store(geometry, Y + k, y)
        store(geometry, Z + k, z)
        store(geometry, DISTANCE + k, distance)
        store(geometry, FRACTION + k, place - convert(interval, np.float32))
        store(scratch.rows, k, table * (TABLE_INTERVALS + 1) + interval)
        store(scratch.seeds, k, word_i + word_j)
    return padded


@inline
def directions(scratch: Scratch, k: int) -> tuple[Any, Any, Any]:
    return load(scratch.geometry, X + k), load(scratch.geometry, Y + k), load(scratch.geometry, Z + k)


@inline
def pair_in_turn(turn: int, count: int) -> Any:
    """Visits a chunk in strides. Adjacent pairs share a particle, and each would wait for the one before."""
    return _ORDERS[np.uint64(count // LANES), np.uint64(turn)]


@inline
def zero_tensor() -> tuple[Any, ...]:
    zero = fill(np.float32(0))
    return zero, zero, zero, zero, zero, zero, zero, zero, zero


@inline
def plus_outer(t: tuple[Any, ...], a: tuple[Any, ...], b: tuple[Any, ...], scale: Any) -> tuple[Any, ...]:
    """t + scale a ⊗ b."""
    x, y, z = a[0] * scale, a[1] * scale, a[2] * scale
    return (
        *(t[0] + x * b[0], t[1] + x * b[1], t[2] + x * b[2]),
        *(t[3] + y * b[0], t[4] + y * b[1], t[5] + y * b[2]),
        *(t[6] + z * b[0], t[7] + z * b[1], t[8] + z * b[2]),
    )


@inline
def add_tensor(sums: Array, column: int, tensor: tuple[Any, ...]) -> None:
    for element in range(9):
        sums[column + element] += total(tensor[element])
