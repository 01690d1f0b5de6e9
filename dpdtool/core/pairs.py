"""The one pair search. The engine calls its kernel; fits and analyses use `PairFinder`."""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.box import fractional
from dpdtool.core.cells import (
    FIXED_POINT,
    Cells,
    cell_along,
    cell_of,
    grid_shape,
    lay_out_rows,
    make_cells,
    sort_into_cells,
)
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import (
    LANES,
    convert,
    fill,
    gather_rows,
    lane_numbers,
    load,
    sqrt,
    store,
    true_lanes,
    where,
)
from dpdtool.core.units import Array


@inline
def edge_steps(box: Array) -> tuple[Any, ...]:
    """The box's six non-zero elements, as lengths per fixed-point step."""
    step = 1 / FIXED_POINT
    return (
        np.float32(box[0, 0] * step),
        np.float32(box[1, 0] * step),
        np.float32(box[1, 1] * step),
        np.float32(box[2, 0] * step),
        np.float32(box[2, 1] * step),
        np.float32(box[2, 2] * step),
    )


@inline
def separation(edges: tuple[Any, ...], along_a: Any, along_b: Any, along_c: Any) -> tuple[Any, Any, Any]:
    """Vectors of fixed-point differences as Cartesian separations."""
    ax, bx, by, cx, cy, cz = edges
    a, b, c = convert(along_a, np.float32), convert(along_b, np.float32), convert(along_c, np.float32)
    return a * ax + b * bx + c * cx, b * by + c * cy, c * cz


@inline
def _search_two_rows(cells: Cells, row: int, other: int, first: Array, second: Array, found: int) -> int:
    nx, reach, runs, sites = cells.nx, cells.reach, cells.runs, cells.sites
    edges, cutoff_squared = edge_steps(cells.box), np.float32(cells.cutoff**2)
    base = cells.start[other * nx]
    size = cells.start[(other + 1) * nx] - base
    run_start = cells.run_start[other]
    xs, ys, zs = runs[0, 2 * base :], runs[1, 2 * base :], runs[2, 2 * base :]
    room = len(first) - LANES
    for i in range(cells.start[row * nx], cells.start[(row + 1) * nx]):
        x, y, z = sites[np.uint64(i), 0], sites[np.uint64(i), 1], sites[np.uint64(i), 2]
        cell = cell_along(x, nx)
        if other == row:
            candidate, end = i + 1 - base, run_start[np.uint64(cell + reach + 1)]
        else:
            lowest = cell - reach + (nx if cell < reach else 0)
            candidate, end = run_start[np.uint64(lowest)], run_start[np.uint64(lowest + 2 * reach + 1)]
        while True:
            dx, dy, dz = separation(
                edges, x - load(xs, candidate), y - load(ys, candidate), z - load(zs, candidate)
            )
            near = (dx * dx + dy * dy + dz * dz < cutoff_squared) & (lane_numbers() < end - candidate)
            lanes, hits = true_lanes(near)
            j = lanes + candidate
            store(first, min(found, room), fill(np.int32(i)))
            store(second, min(found, room), where(j < size, j, j - size) + base)
            found += hits
            candidate += LANES
            if candidate >= end:
                break
    return found


@inline
def _is_forward(index: int, step: int, count: int) -> bool:
    """Whether a step of one cell leads to a neighbour that doesn't take this cell as its own."""
    return count > 2 or (count == 2 and index == 0 and step == 1)


@kernel
def search_rows(cells: Cells, tile: Array, first: Array, second: Array) -> int:
    """List the pairs that the rows y0 ≤ y < y1, z0 ≤ z < z1 of a tile answer for, and count them.

    A row answers for its pairs with itself, the next row in y, and the three rows ahead in z.
    The list is whole only if the count is at most `len(first) - LANES`.
    """
    ny, nz = cells.ny, cells.nz
    found = 0
    for z in range(tile[2], tile[3]):
        for y in range(tile[0], tile[1]):
            for neighbour in range(5):
                dy, dz = (neighbour, 0) if neighbour < 2 else (neighbour - 3, 1)
                if dz == 0:
                    wanted = dy == 0 or _is_forward(y, 1, ny)
                else:
                    wanted = _is_forward(z, 1, nz) and (dy == 0 or _is_forward(0, dy, ny))
                if wanted:
                    other = (z + dz) % nz * ny + (y + dy) % ny
                    found = _search_two_rows(cells, z * ny + y, other, first, second, found)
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
    if found <= len(out.first) - LANES:
        pad_list(out.first, out.second, found)
        edges = edge_steps(cells.box)
        for k in range(0, found, LANES):
            x, y, z, distance, i, j = measure(cells.sites, edges, out.first, out.second, k)
            store(out.first, k, i)
            store(out.second, k, j)
            store(out.distance, k, distance)
            for axis, component in enumerate((x, y, z)):
                store(out.direction[axis], k, component)
    return found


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
