"""What every pass over a pair list does with a chunk of it.

A pass does its arithmetic in short vector loops over the chunk, which the processor can overlap, and then
touches the particles in a scalar loop.
"""

from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.cells import edge_steps
from dpdtool.core.geometry.pairs import measure
from dpdtool.core.geometry.rows import place_at, store_rows
from dpdtool.core.geometry.simd import (
    LANES,
    convert,
    fill,
    fill4,
    load,
    load4,
    on_stack,
    sqrt,
    store,
    total,
)
from dpdtool.core.units import Array
from dpdtool.engine.space.layers import add_pairs_to_layers
from dpdtool.engine.space.neighbours import PairList
from dpdtool.engine.state import KINDS

CHUNK = 256  # entries handled at a time, so that the scratch arrays stay in the first-level cache
# Where the rows of a chunk's geometry start: the vector from the second site to the first, and its length.
# An entry that only fills a quad has no vector, and a length beyond every cutoff.
X, Y, Z, DISTANCE = (row * CHUNK for row in range(4))

new_geometry = on_stack(np.float32, 4 * CHUNK)
new_floats = on_stack(np.float32, CHUNK)
new_integers = on_stack(np.int32, CHUNK)
new_rows = on_stack(np.float32, CHUNK, 4)


@inline
def measure_chunk(
    pairs: PairList, start: int, last: int, geometry: Array, kinds: Array, seeds: Array | None
) -> int:
    """Fill the geometry, the ordered pair of types and the seed for the next entries. Returns their count."""
    edges, count = edge_steps(pairs.box), CHUNK if last - start > CHUNK else last - start
    for k in range(0, count, LANES):
        x, y, z, square, word_i, word_j = measure(pairs.sites, edges, pairs.first, pairs.second, start + k)
        store(geometry, X + k, x)
        store(geometry, Y + k, y)
        store(geometry, Z + k, z)
        store(geometry, DISTANCE + k, sqrt(square))
        if pairs.types > 1:
            store(kinds, k, (word_i & (KINDS - 1)) * pairs.types + (word_j & (KINDS - 1)))
        else:
            store(kinds, k, fill(np.int32(0)))
        if seeds is not None:
            store(seeds, k, word_i + word_j)
    return count


@inline
def separations(geometry: Array, k: int) -> tuple[Any, Any, Any]:
    return load(geometry, X + k), load(geometry, Y + k), load(geometry, Z + k)


@inline
def with_stream(difference: Any, shear_rate: float | None, apart_in_y: Any) -> Any:
    """A pair's true relative velocity along x, from the difference of the field `velocity`."""
    if shear_rate is None:
        return difference
    return difference + apart_in_y * shear_rate


@inline
def places_of_quad(pairs: PairList, entry: int) -> tuple[int, ...]:
    """The first particle's place, and the four others. Read at once, so that none waits for a store."""
    second = pairs.second
    others = (
        place_at(second, entry),
        place_at(second, entry + 1),
        place_at(second, entry + 2),
        place_at(second, entry + 3),
    )
    return place_at(pairs.first, entry >> 2), *others


@inline
def _push_quad(force: Array, places: tuple[int, ...], k: int, pushes: Array) -> None:
    on_first = fill4(0.0)
    for member in range(4):
        push, j = convert(load4(pushes, 4 * (k + member)), np.float64), places[member + 1]
        store(force, j, load4(force, j) - push)
        on_first += push
    store(force, places[0], load4(force, places[0]) + on_first)


@inline
def push_apart(force: Array, pairs: PairList, start: int, count: int, pushes: Array) -> None:
    """Add each row of `pushes` to an entry's first particle, and take it from the second.

    The sums are in double precision, so that momentum is conserved to that.
    """
    half = count >> 1
    for k in range(0, half, 4):
        # Adjacent quads share a particle, and each would wait for the one before.
        _push_quad(force, places_of_quad(pairs, start + k), k, pushes)
        _push_quad(force, places_of_quad(pairs, start + k + half), k + half, pushes)


@inline
def apply_central_forces(
    force: Array, virial: Array, pairs: PairList, start: int, count: int, geometry: Array, strengths: Array
) -> None:
    """Add forces along the pairs, positive where they repel, to the particles and to a row of the virial."""
    pushes, zero = new_rows(), fill(np.float32(0))
    sums = zero, zero, zero, zero, zero, zero
    for k in range(0, count, LANES):
        per_length = load(strengths, k) / load(geometry, DISTANCE + k)
        x, y, z = separations(geometry, k)
        fx, fy, fz = x * per_length, y * per_length, z * per_length
        store_rows(pushes, k, (fx, fy, fz, zero))
        sums = plus_symmetric(sums, (fx, fy, fz), (x, y, z))
    add_symmetric(virial, 0, sums)
    push_apart(force, pairs, start, count, pushes)
    layers = pairs.layers
    if len(layers.virials):
        add_pairs_to_layers(
            layers.planes, layers.virials, pairs.sites, pairs.first, start, count, geometry, pushes
        )


@inline
def plus_symmetric(t: tuple[Any, ...], a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    """The upper triangle of t + a ⊗ b, for products that add up to a symmetric tensor."""
    (u, v, w), (x, y, z), (xx, xy, xz, yy, yz, zz) = a, b, t
    return xx + u * x, xy + u * y, xz + u * z, yy + v * y, yz + v * z, zz + w * z


@inline
def add_symmetric(row: Array, column: int, triangle: tuple[Any, ...]) -> None:
    xx, xy, xz, yy, yz, zz = triangle
    add_tensor(row, column, (xx, xy, xz, xy, yy, yz, xz, yz, zz))


@inline
def zero_tensor() -> tuple[Any, ...]:
    zero = fill(np.float32(0))
    return zero, zero, zero, zero, zero, zero, zero, zero, zero


@inline
def plus_outer(t: tuple[Any, ...], a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    """t + a ⊗ b."""
    x, y, z = a[0], a[1], a[2]
    u, v, w = b[0], b[1], b[2]
    xu, xv, xw, yu, yv, yw, zu, zv, zw = t
    return (
        xu + x * u,
        xv + x * v,
        xw + x * w,
        yu + y * u,
        yv + y * v,
        yw + y * w,
        zu + z * u,
        zv + z * v,
        zw + z * w,
    )


@inline
def add_tensor(sums: Array, column: int, tensor: tuple[Any, ...]) -> None:
    for element in range(9):
        sums[np.uint64(column + element)] += total(tensor[element])


@inline
def _add_quad(sums: Array, places: tuple[int, ...], k: int, weights: Array) -> None:
    of_first = np.float32(0)
    for member in range(4):
        weight = weights[np.uint64(k + member)]
        sums[0, np.uint64(places[member + 1])] += weight
        of_first += weight
    sums[0, np.uint64(places[0])] += of_first


@inline
def add_to_both(sums: Array, pairs: PairList, start: int, count: int, weights: Array) -> None:
    """Adds each pair's weight to the first column of both its sites."""
    half = count >> 1
    for k in range(0, half, 4):
        # Adjacent quads share a particle, and each would wait for the one before.
        one, other = places_of_quad(pairs, start + k), places_of_quad(pairs, start + k + half)
        _add_quad(sums, one, k, weights)
        _add_quad(sums, other, k + half, weights)


@inline
def count_by_kind(a: Any, sums: Array, start: int, count: int, kinds: Array, weights: Array) -> None:
    """Adds each pair's weight to the rows of both its sites, times `first_counts` and `second_counts`."""
    for k in range(0, count, 4):
        places, of_first = places_of_quad(a.pairs, start + k), fill4(np.float32(0))
        for member in range(4):
            w, j = weights[np.uint64(k + member)], places[member + 1]
            row = 4 * np.int64(kinds[np.uint64(k + member)])
            store(sums, j, load4(sums, j) + load4(a.second_counts, row) * w)
            of_first += load4(a.first_counts, row) * w
        store(sums, places[0], load4(sums, places[0]) + of_first)
