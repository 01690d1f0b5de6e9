"""The one pair search. The engine calls its kernel; fits and analyses use `PairFinder`.

A list comes in *quads*: entry k pairs the sites at the places `first[k // 4]` and `second[k]`. A site's last
quad is filled up with the site itself.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.geometry.box import fractional
from dpdtool.core.geometry.cells import (
    BATCH,
    Cells,
    cell_along,
    cell_of,
    edge_steps,
    fixed_point,
    grid_shape,
    images_in_front,
    lay_out_rows,
    make_cells,
    separation,
    sort_into_cells,
)
from dpdtool.core.geometry.rows import gather_rows, repeat_each, repeat_rows
from dpdtool.core.geometry.simd import (
    LANES,
    as_bits,
    fill,
    load,
    on_stack,
    pick,
    sqrt,
    store,
    true_lanes,
    where,
)
from dpdtool.core.units import Array

# Relative to the box. Coordinates in single precision must lose no pair, so the search reaches this far more.
_ROUNDING = 5e-7
# Tests are noted first and listed later. Where a processor doesn't guess addresses, as in many virtual
# machines, each load would otherwise wait for the outcome of the test before.
_TESTS_AT_A_TIME = 512
_LISTED, _FOUND = 526, 527  # after the tests: where the present site's entries start and end
_new_tests = on_stack(np.int64, 528)
SLACK = 4 * LANES  # entries past the end of a list that the search may write to
FAR = 1e18  # the squared distance of a site from itself


@inline
def _neighbour(cells: Cells, y: int, z: int, dy: int, dz: int) -> tuple[Any, ...]:
    """A neighbouring row, and the step between the rows' centres."""
    box, along_b, along_c = cells.box, dy / cells.ny, dz / cells.nz
    return (
        np.uint64((z + dz) % cells.held_z * cells.held_y + (y + dy) % cells.held_y),
        fill(np.float32(along_b * box[1, 0] + along_c * box[2, 0])),
        fill(np.float32(along_b * box[1, 1] + along_c * box[2, 1])),
        fill(np.float32(along_c * box[2, 2])),
    )


@inline
def end_quads(first: Array, second: Array, place: int, listed: int, found: int) -> int:
    """Make a site the first of the entries from `listed` on, in whole quads. Returns their end."""
    own, room = fill(np.int32(place)), len(second) - SLACK
    store(second, found if found < room else room, own)
    found = (found + 3) & -4
    while True:
        store(first, (listed if listed < room else room) >> 2, own)
        listed += 4 * LANES
        if listed >= found:
            return found


@inline
def end_list(first: Array, second: Array, found: int) -> int:
    """Fill the last vector with a site of this list, since other threads may be working on other sites."""
    end_quads(first, second, np.int64(first[0]), found, found)
    return (found + LANES - 1) & -LANES


@kernel
def _list_hits(run_sites: Array, tests: Array, done: int, first: Array, second: Array) -> None:
    """List what the tests found. A negative test ends a site's, and is the complement of its place."""
    listed, found, room = tests[_LISTED], tests[_FOUND], len(second) - SLACK
    for number in range(done):
        test = tests[np.uint64(number)]
        if test < 0:
            listed = found = end_quads(first, second, ~test, listed, found)
            continue
        excess = 0 if found < room else found - room
        for k in range(0, BATCH, LANES):
            lanes, hits = true_lanes(test >> k)
            store(second, found - excess, pick(load(run_sites, (test >> BATCH) + k), lanes))
            found += hits
    tests[_LISTED], tests[_FOUND] = listed, found


@inline
def _test_run(
    cells: Cells, point: tuple[Any, ...], entry: int, end: int, lists: tuple[Array, ...], done: int
) -> int:
    """Note each batch of a run, and which of its sites are near a point: x, y, z and a squared distance."""
    runs, stride, (tests, first, second) = cells.runs, len(cells.run_sites), lists
    while True:
        near = 0
        for k in range(0, BATCH, LANES):
            dx = point[0] - load(runs, entry + k)
            dy = point[1] - load(runs, entry + k + stride)
            dz = point[2] - load(runs, entry + k + 2 * stride)
            near |= as_bits(dx * dx + dy * dy + dz * dz < point[3]) << k
        tests[np.uint64(done)] = entry << BATCH | near
        entry, done = entry + BATCH, done + 1
        if entry >= end:
            return done
        if done > _TESTS_AT_A_TIME:
            _list_hits(cells.run_sites, tests, done, first, second)
            done = 0


@inline
def _test_neighbour(
    cells: Cells,
    row: tuple[Any, ...],
    point: tuple[Any, ...],
    window: Any,
    lists: tuple[Array, ...],
    done: int,
) -> int:
    moved = point[0] - row[1], point[1] - row[2], point[2] - row[3], point[3]
    entry, end = cells.run_start[row[0], window[0]], cells.run_start[row[0], window[1]]
    return _test_run(cells, moved, np.int64(entry), np.int64(end), lists, done)


@inline
def _search_row(
    cells: Cells, tile: Array, y: int, z: int, reach: int, limit: Any, lists: tuple[Array, ...]
) -> None:
    row, runs, done, (tests, first, second) = z * cells.held_y + y, cells.runs, np.int64(0), lists
    beside, left = _neighbour(cells, y, z, 1, 0), _neighbour(cells, y, z, -1, 1)
    ahead, right = _neighbour(cells, y, z, 0, 1), _neighbour(cells, y, z, 1, 1)
    front, start = images_in_front(cells), cells.start[row * cells.held_x :]
    entry, last = np.int64(cells.run_start[row, tile[0] + front]), np.int64(start[tile[1]])
    for i in range(np.int64(start[tile[0]]), last):
        cell = cell_along(cells.sites[np.uint64(i), 0], cells.nx) + (front - cells.x0)
        window, here = (np.uint64(cell - reach), np.uint64(cell + reach + 1)), np.uint64(entry)
        point = fill(runs[0, here]), fill(runs[1, here]), fill(runs[2, here]), limit
        entry += 1
        done = _test_run(
            cells, point, entry, np.int64(cells.run_start[np.uint64(row), window[1]]), lists, done
        )
        # Written out, because Numba makes a jump table of a loop over a tuple.
        done = _test_neighbour(cells, beside, point, window, lists, done)
        done = _test_neighbour(cells, left, point, window, lists, done)
        done = _test_neighbour(cells, ahead, point, window, lists, done)
        done = _test_neighbour(cells, right, point, window, lists, done)
        tests[np.uint64(done)] = ~(4 * i)
        done += 1
        if done > _TESTS_AT_A_TIME // 2 or i == last - 1:
            _list_hits(cells.run_sites, tests, done, first, second)
            done = np.int64(0)


@inline
def search_rows(cells: Cells, cutoff: float, tile: Array, first: Array, second: Array) -> int:
    """List the pairs that a tile's cells answer for, in whole vectors. It is x0, x1, y0, y1, z0 and z1.

    A row answers for its pairs with itself, the next row in y, and the three rows ahead in z. The cutoff
    must be at most the cells' and half the box, and pairs just beyond it may be listed too.
    Returns the number of entries. The list is whole only if that is at most `len(second) - SLACK`.
    """
    box, tests = cells.box, _new_tests()
    along_b, along_c = abs(box[1, 0]) + box[1, 1], abs(box[2, 0]) + abs(box[2, 1]) + box[2, 2]
    extent = box[0, 0] + along_b / cells.ny + along_c / cells.nz
    limit = fill(np.float32((cutoff + _ROUNDING * extent) ** 2))
    reach, tests[_LISTED], tests[_FOUND] = math.ceil(cutoff / cells.cutoff * cells.reach), 0, 0
    for z in range(tile[4], tile[5]):
        for y in range(tile[2], tile[3]):
            _search_row(cells, tile, y, z, reach, limit, (tests, first, second))
    return end_list(first, second, tests[_FOUND])


@inline
def measure(sites: Array, edges: tuple[Any, ...], first: Array, second: Array, entry: int) -> tuple[Any, ...]:
    """For LANES entries of a list: the vector from the second to the first, its square, and both words.

    The square is never zero, and FAR where an entry only fills a quad.
    """
    xi, yi, zi, word_i = repeat_rows(sites, first, entry >> 2)
    xj, yj, zj, word_j = gather_rows(sites, second, entry)
    dx, dy, dz = separation(edges, xi - xj, yi - yj, zi - zj)
    differs = repeat_each(first, entry >> 2) != load(second, entry)
    return dx, dy, dz, where(differs, dx * dx + 1e-30 + dy * dy + dz * dz, FAR), word_i, word_j


class Pairs(NamedTuple):
    """Each pair once. `direction` has a row per axis, and points from `second` to `first`."""

    first: Array
    second: Array
    distance: Array
    direction: Array


class Search(NamedTuple):
    """All that `find_pairs` works on."""

    cells: Cells
    fixed: Array  # the positions, in fixed point
    keys: Array
    order: Array
    tile: Array
    quads: Array
    pairs: Pairs


@kernel
def find_pairs(search: Search) -> int:
    """Returns the number of pairs, or minus the number of entries if these need more room."""
    cells, fixed, keys, order = search.cells, search.fixed, search.keys, search.order
    sites, tile, quads, out = cells.sites, search.tile, search.quads, search.pairs
    for k in range(len(fixed)):
        keys[k] = cell_of(cells, fixed[k, 0], fixed[k, 1], fixed[k, 2])
    sort_into_cells(keys, len(fixed), 0, len(cells.start) - 1, cells.start, order)
    for slot in range(len(fixed)):
        for axis in range(3):
            sites[slot, axis] = fixed[order[slot], axis]
        sites[slot, 3] = order[slot]
    lay_out_rows(cells, 0, cells.ny * cells.nz)
    found = search_rows(cells, cells.cutoff, tile, quads, out.second)
    if found > len(out.second) - SLACK:
        return -found
    edges, kept, stride = edge_steps(cells.box), 0, len(out.distance)
    for k in range(0, found, LANES):
        x, y, z, square, i, j = measure(cells.sites, edges, quads, out.second, k)
        distance = sqrt(square)
        lanes, hits = true_lanes(as_bits(distance < cells.cutoff))
        inverse = 1 / distance
        store(out.first, kept, pick(i, lanes))
        store(out.second, kept, pick(j, lanes))
        store(out.distance, kept, pick(distance, lanes))
        store(out.direction, kept, pick(x * inverse, lanes))
        store(out.direction, kept + stride, pick(y * inverse, lanes))
        store(out.direction, kept + 2 * stride, pick(z * inverse, lanes))
        kept += hits
    return kept


class PairFinder:
    """Finds the pairs of one frame after another. Each result lasts until the next call."""

    def __init__(self, particles: int, cutoff: float) -> None:
        self.cutoff = cutoff
        self._keys, self._order = np.zeros((2, particles), np.int32)
        self._fixed = np.zeros((particles, 3), np.int32)
        self._sites = np.zeros((particles + LANES, 4), np.int32)
        self._cells: Cells | None = None
        self._reserve(0)

    def _reserve(self, entries: int) -> None:
        size = int(1.1 * entries) + 2 * SLACK
        first, second = np.zeros((2, size), np.int32)
        self._quads = np.zeros(size // 4 + 1, np.int32)
        self._pairs = Pairs(first, second, np.zeros(size, np.float32), np.zeros((3, size), np.float32))

    def search_in(self, box: Array) -> Search:
        """For a kernel that searches by itself. Its cells serve any box that is as wide as this one."""
        if self._cells is None or not np.array_equal(box, self._cells.box):
            shape = grid_shape(box, self.cutoff, len(self._fixed))
            self._cells = make_cells(box, self.cutoff, shape, self._sites)
        cells = self._cells
        tile = np.array([0, cells.nx, 0, cells.ny, 0, cells.nz])
        return Search(cells, self._fixed, self._keys, self._order, tile, self._quads, self._pairs)

    def with_room(self, entries: int) -> Search:
        assert self._cells is not None
        self._reserve(entries)
        return self.search_in(self._cells.box)

    def __call__(self, positions: Array, box: Array) -> Pairs:
        search = self.search_in(box)
        search.fixed[:] = fixed_point(fractional(positions, search.cells.box))
        while (found := find_pairs(search)) < 0:
            search = self.with_room(-found)
        first, second, distance, direction = self._pairs
        return Pairs(first[:found], second[:found], distance[:found], direction[:, :found])
