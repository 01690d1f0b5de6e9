"""The grid of cells behind the pair search, and the sort of particles into it.

A *site* is a row of four 32-bit integers: a position as fixed-point fractions of the box's edges, and
a word for the caller. Differences of sites wrap around, which gives the minimum image at no cost.

Cells along x form a *row*. Rows are a cutoff wide and cells are shorter, so that the candidates for a
particle in one row are one short contiguous run. Each row is followed by a copy of its first cells,
so that a run may cross the boundary.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.box import widths
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import LANES
from dpdtool.core.units import Array

FIXED_POINT = 2.0**32
_PARTICLES_PER_CELL = 1.5
_MOST_CELLS_PER_CUTOFF = 8


class Cells(NamedTuple):
    nx: int
    ny: int
    nz: int
    reach: int  # cells along x within the cutoff; 0 where a row is one cell
    first_plane: int  # an MPI rank holds only some planes, and numbers them from this one
    cutoff: float
    box: Array
    start: Array  # each cell's first particle, and the particle count at the end
    sites: Array  # in the order of the cells
    runs: Array  # x, y and z of the sites, row by row, with the wrapped copies
    run_start: Array  # for each row, where its cells and their copies start within the row


def grid_shape(box: Array, cutoff: float, particles: int) -> tuple[int, int, int, int]:
    """nx, ny, nz and reach."""
    cutoffs_across = widths(box) / (cutoff * (1 - 1e-9))
    # In a dilute system, cells one cutoff wide would be mostly empty.
    coarsening = max(1.0, np.cbrt(cutoffs_across.prod() / max(particles, 1)))
    across = cutoffs_across / coarsening
    ny, nz = (max(1, int(count)) for count in across[1:])
    per_cutoff = particles / (ny * nz * across[0])
    reach = int(np.clip(per_cutoff / _PARTICLES_PER_CELL, 1, _MOST_CELLS_PER_CUTOFF))
    nx = int(across[0] * reach)
    return (nx, ny, nz, reach) if nx > 2 * reach + 1 else (1, ny, nz, 0)


def make_cells(
    box: Array,
    cutoff: float,
    shape: tuple[int, int, int, int],
    capacity: int,
    first_plane: int = 0,
    planes: int = 0,
) -> Cells:
    nx, ny, nz, reach = shape
    rows = ny * (planes or nz)
    return Cells(
        *shape,
        first_plane=first_plane,
        cutoff=float(cutoff),
        box=np.array(box, float),
        start=np.zeros(nx * rows + 1, np.int32),
        sites=np.zeros((capacity + 1, 4), np.int32),
        runs=np.zeros((3, 2 * capacity + LANES), np.int32),
        run_start=np.zeros((rows, nx + 2 * reach + 1), np.int32),
    )


@inline
def cell_along(coordinate: Any, count: int) -> Any:
    """The cell, of `count` along an edge, that holds a fixed-point coordinate."""
    return ((np.int64(coordinate) & 0xFFFFFFFF) * count) >> 32


@inline
def cell_of(cells: Cells, x: Any, y: Any, z: Any) -> int:
    plane = cell_along(z, cells.nz) - cells.first_plane
    plane += cells.nz if plane < 0 else 0
    return (plane * cells.ny + cell_along(y, cells.ny)) * cells.nx + cell_along(x, cells.nx)


@kernel
def sort_into_cells(keys: Array, first: int, last: int, start: Array, order: Array) -> None:
    """A stable counting sort of the particles whose cell is in [first, last).

    Threads may sort separate ranges at once. `order[slot]` becomes the particle that goes there.
    """
    for cell in range(first, last):
        start[np.uint64(cell)] = 0
    filled = 0
    for key in keys:
        filled += key < first
        if first <= key < last:
            start[np.uint32(key)] += 1
    for cell in range(first, last):
        filled += start[np.uint64(cell)]
        start[np.uint64(cell)] = filled
    if last == len(start) - 1:
        start[last] = filled
    for particle in range(len(keys) - 1, -1, -1):
        key = keys[np.uint64(particle)]
        if first <= key < last:
            slot = start[np.uint32(key)] - 1
            start[np.uint32(key)] = slot
            order[np.uint32(slot)] = particle


@kernel
def lay_out_rows(cells: Cells, first_row: int, last_row: int) -> None:
    """Copy sorted sites into the runs that the search reads."""
    nx = cells.nx
    for row in range(first_row, last_row):
        start = cells.start[row * nx : (row + 1) * nx + 1]
        first, size = start[0], start[nx] - start[0]
        run_start = cells.run_start[row]
        for cell in range(nx):
            run_start[cell] = start[cell] - first
        for cell in range(2 * cells.reach + 1):
            run_start[nx + cell] = start[cell] - first + size
        sites = cells.sites[first:]
        x, y, z = cells.runs[0, 2 * first :], cells.runs[1, 2 * first :], cells.runs[2, 2 * first :]
        for k in range(size):
            x[k], y[k], z[k] = sites[k, 0], sites[k, 1], sites[k, 2]
        for k in range(run_start[nx + 2 * cells.reach] - size):
            copy = np.uint64(size + k)
            x[copy], y[copy], z[copy] = sites[k, 0], sites[k, 1], sites[k, 2]
