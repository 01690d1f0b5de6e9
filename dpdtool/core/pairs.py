"""The one pair search. The engine calls its kernel; fits and analyses use `PairFinder`."""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.box import fractional
from dpdtool.core.cells import (
    BATCH,
    FIXED_POINT,
    Cells,
    cell_along,
    cell_of,
    edge_steps,
    grid_shape,
    lay_out_rows,
    make_cells,
    separation,
    sort_into_cells,
)
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import (
    LANES,
    fill,
    gather_rows,
    lane_numbers,
    load,
    pick,
    sqrt,
    store,
    true_lanes,
)
from dpdtool.core.units import Array

# Relative to the box. Coordinates in single precision must lose no pair, so the search reaches this far more.
_ROUNDING = 5e-7


@inline
def _neighbour(cells: Cells, y: int, z: int, dy: int, dz: int) -> tuple[Any, ...]:
    """A neighbouring row's `run_start`, and the step between the rows' centres."""
    box, along_b, along_c = cells.box, dy / cells.ny, dz / cells.nz
    return (
        cells.run_start[np.uint64((z + dz) % cells.nz * cells.ny + (y + dy) % cells.ny)],
        fill(np.float32(along_b * box[1, 0] + along_c * box[2, 0])),
        fill(np.float32(along_b * box[1, 1] + along_c * box[2, 1])),
        fill(np.float32(along_c * box[2, 2])),
    )


@inline
def _search_run(
    cells: Cells, point: tuple[Any, ...], limit: Any, entry: int, end: int, second: Array, found: int
) -> int:
    """List the sites of a run whose squared distance from a point is below `limit`."""
    xs, ys, zs, room = cells.runs[0], cells.runs[1], cells.runs[2], len(second) - LANES
    while True:
        for _ in range(BATCH // LANES):
            dx, dy, dz = point[0] - load(xs, entry), point[1] - load(ys, entry), point[2] - load(zs, entry)
            lanes, hits = true_lanes(dx * dx + dy * dy + dz * dz < limit)
            store(second, min(found, room), pick(load(cells.run_sites, entry), lanes))
            found += hits
            entry += LANES
        if entry >= end:
            return found


@inline
def _search_neighbour(
    cells: Cells,
    row: tuple[Any, ...],
    point: tuple[Any, ...],
    cell: int,
    limit: Any,
    second: Array,
    found: int,
) -> int:
    starts, moved = row[0], (point[0] - row[1], point[1] - row[2], point[2] - row[3])
    entry, end = starts[np.uint64(cell)], starts[np.uint64(cell + 2 * cells.reach + 1)]
    return _search_run(cells, moved, limit, np.int64(entry), end, second, found)


@inline
def _search_row(cells: Cells, y: int, z: int, limit: Any, first: Array, second: Array, found: int) -> int:
    row = z * cells.ny + y
    starts, beside = cells.run_start[row], _neighbour(cells, y, z, 1, 0)
    left, ahead, right = (
        _neighbour(cells, y, z, -1, 1),
        _neighbour(cells, y, z, 0, 1),
        _neighbour(cells, y, z, 1, 1),
    )
    entry = np.int64(starts[cells.reach])
    for i in range(cells.start[row * cells.nx], cells.start[(row + 1) * cells.nx]):
        cell, listed = cell_along(cells.sites[np.uint64(i), 0], cells.nx), found
        here, end = cells.runs[:, np.uint64(entry)], starts[np.uint64(cell + 2 * cells.reach + 1)]
        point = fill(here[0]), fill(here[1]), fill(here[2])
        entry += 1
        found = _search_run(cells, point, limit, entry, end, second, found)
        # Written out, because Numba makes a jump table of a loop over a tuple.
        found = _search_neighbour(cells, beside, point, cell, limit, second, found)
        found = _search_neighbour(cells, left, point, cell, limit, second, found)
        found = _search_neighbour(cells, ahead, point, cell, limit, second, found)
        found = _search_neighbour(cells, right, point, cell, limit, second, found)
        while True:
            for _ in range(BATCH // LANES):
                store(first, min(listed, len(first) - LANES), fill(np.int32(i)))
                listed += LANES
            if listed >= found:
                break
    return found


@kernel
def search_rows(cells: Cells, tile: Array, first: Array, second: Array) -> int:
    """List the pairs that the rows y0 ≤ y < y1, z0 ≤ z < z1 of a tile answer for, and count them.

    A row answers for its pairs with itself, the next row in y, and the three rows ahead in z. The cutoff
    must be at most half the box, and pairs just beyond it may be listed too.
    The list is whole only if the count is at most `len(first) - LANES`.
    """
    box = cells.box
    along_b, along_c = abs(box[1, 0]) + box[1, 1], abs(box[2, 0]) + abs(box[2, 1]) + box[2, 2]
    extent = box[0, 0] + along_b / cells.ny + along_c / cells.nz
    limit, found = np.float32((cells.cutoff + _ROUNDING * extent) ** 2), 0
    for z in range(tile[2], tile[3]):
        for y in range(tile[0], tile[1]):
            found = _search_row(cells, y, z, limit, first, second, found)
    return found


@inline
def pad_list(first: Array, second: Array, found: int) -> None:
    """Fill the lanes past the end of a list with its first site, paired with itself."""
    site = first[0] if found else np.int32(0)
    store(first, found, fill(site))
    store(second, found, fill(site))


@inline
def measure(
    sites: Array, edges: tuple[Any, ...], first: Array, second: Array, offset: int
) -> tuple[Any, ...]:
    """For LANES pairs of a list: the unit vector from the second to the first, the distance, and both words.

    Sites that coincide get a zero vector.
    """
    xi, yi, zi, word_i = gather_rows(sites, first, offset)
    xj, yj, zj, word_j = gather_rows(sites, second, offset)
    dx, dy, dz = separation(edges, xi - xj, yi - yj, zi - zj)
    distance = sqrt(dx * dx + dy * dy + dz * dz + 1e-30)
    inverse = 1 / distance
    return dx * inverse, dy * inverse, dz * inverse, distance, word_i, word_j


class Pairs(NamedTuple):
    """Each pair once. `direction` has a row per axis, and points from `second` to `first`."""

    first: Array
    second: Array
    distance: Array
    direction: Array


@kernel
def _find(cells: Cells, fixed: Array, keys: Array, order: Array, tile: Array, out: Pairs) -> int:
    sites = cells.sites
    for k in range(len(fixed)):
        keys[k] = cell_of(cells, fixed[k, 0], fixed[k, 1], fixed[k, 2])
    sort_into_cells(keys, 0, len(cells.start) - 1, cells.start, order)
    for slot in range(len(fixed)):
        for axis in range(3):
            sites[slot, axis] = fixed[order[slot], axis]
        sites[slot, 3] = order[slot]
    lay_out_rows(cells, 0, cells.ny * cells.nz)
    found = search_rows(cells, tile, out.first, out.second)
    if found > len(out.first) - LANES:
        return found
    pad_list(out.first, out.second, found)
    edges, kept = edge_steps(cells.box), 0
    for k in range(0, found, LANES):
        x, y, z, distance, i, j = measure(cells.sites, edges, out.first, out.second, k)
        lanes, hits = true_lanes((distance < cells.cutoff) & (lane_numbers() < found - k))
        store(out.first, kept, pick(i, lanes))
        store(out.second, kept, pick(j, lanes))
        store(out.distance, kept, pick(distance, lanes))
        for axis, component in enumerate((x, y, z)):
            store(out.direction[axis], kept, pick(component, lanes))
        kept += hits
    return kept


class PairFinder:
    """Finds the pairs of one frame after another. Each result lasts until the next call."""

    def __init__(self, particles: int, cutoff: float) -> None:
        self.cutoff = cutoff
        self._keys, self._order = np.zeros((2, particles), np.int32)
        self._cells: Cells | None = None
        self._reserve(0)

    def _reserve(self, pairs: int) -> None:
        size = int(1.1 * pairs) + 2 * LANES
        first, second = np.zeros((2, size), np.int32)
        self._pairs = Pairs(first, second, np.zeros(size, np.float32), np.zeros((3, size), np.float32))

    def __call__(self, positions: Array, box: Array) -> Pairs:
        particles = len(positions)
        if self._cells is None or not np.array_equal(box, self._cells.box):
            self._cells = make_cells(box, self.cutoff, grid_shape(box, self.cutoff, particles), particles)
        cells = self._cells
        fixed = np.rint(fractional(positions, cells.box) * FIXED_POINT).astype(np.int64).astype(np.int32)
        tile = np.array([0, cells.ny, 0, cells.nz])
        while (found := _find(cells, fixed, self._keys, self._order, tile, self._pairs)) > len(
            self._pairs.first
        ) - LANES:
            self._reserve(found)
        first, second, distance, direction = self._pairs
        return Pairs(first[:found], second[:found], distance[:found], direction[:, :found])
