"""The grid of cells behind the pair search, and the sort of particles into it.

A *site* is a row of four 32-bit integers: a position as fixed-point fractions of the box's edges, and
a word for the caller. Differences of sites wrap around, which gives the minimum image at no cost.

Cells along x form a *row*. Rows are a cutoff wide and cells are shorter, so that the candidates for a
particle in one row are one short contiguous run. The search reads a copy of each row in Cartesian
coordinates about the row's centre, with the periodic images of its last cells in front and of its first
cells behind. A batch of points at infinity follows, so that the search may read past the end of a run.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.box import widths
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import LANES, convert, fill, lane_numbers, load_rows, store
from dpdtool.core.units import Array

FIXED_POINT = 2.0**32
BATCH = 16  # candidates that the search tests at a time
_PARTICLES_PER_CELL = 1.5
_MOST_CELLS_PER_CUTOFF = 8


class Cells(NamedTuple):
    nx: int
    ny: int
    nz: int
    reach: int  # cells along x within the cutoff
    first_plane: int  # an MPI rank holds only some planes, and numbers them from this one
    cutoff: float
    box: Array
    start: Array  # each cell's first particle, and the particle count at the end
    sites: Array  # in the order of the cells
    runs: Array  # x, y and z, row by row
    run_sites: Array  # the site that each entry of `runs` stands for
    run_start: Array  # for each row, where its cells and their images start in `runs`


def grid_shape(box: Array, cutoff: float, particles: int) -> tuple[int, int, int, int]:
    """nx, ny, nz and reach."""
    cutoffs_across = widths(box) / (cutoff * (1 - 1e-9))
    # In a dilute system, cells one cutoff wide would be mostly empty.
    coarsening = max(1.0, np.cbrt(cutoffs_across.prod() / max(particles, 1)))
    across = cutoffs_across / coarsening
    ny, nz = (max(1, int(count)) for count in across[1:])
    per_cutoff = particles / (ny * nz * across[0])
    reach = int(np.clip(per_cutoff / _PARTICLES_PER_CELL, 1, _MOST_CELLS_PER_CUTOFF))
    return int(max(across[0], 2) * reach), ny, nz, reach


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
    entries = 2 * capacity + BATCH * rows
    return Cells(
        *shape,
        first_plane=first_plane,
        cutoff=float(cutoff),
        box=np.array(box, float),
        start=np.zeros(nx * rows + 1, np.int32),
        sites=np.zeros((capacity + LANES, 4), np.int32),
        runs=np.zeros((3, entries), np.float32),
        run_sites=np.zeros(entries, np.int32),
        run_start=np.zeros((rows, nx + 2 * reach + 1), np.int32),
    )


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


@inline
def _copy_to_run(cells: Cells, row: int, first: int, last: int, image: int, entry: int) -> int:
    """Copy some sites of a row, moved by `image` box lengths along x. Returns the entry after them."""
    edges, shift = edge_steps(cells.box), np.float32(image * cells.box[0, 0])
    centre_y = np.int64((row % cells.ny + 0.5) / cells.ny * FIXED_POINT)
    centre_z = np.int64((row // cells.ny + cells.first_plane + 0.5) / cells.nz * FIXED_POINT)
    for site in range(first, last, LANES):
        a, b, c, _ = load_rows(cells.sites, site)
        x, y, z = separation(edges, a - 2**31, b - centre_y, c - centre_z)
        for axis, coordinates in enumerate((x + shift, y, z)):
            store(cells.runs[axis], entry + site - first, coordinates)
        store(cells.run_sites, entry + site - first, lane_numbers() + site)
    return entry + last - first


@kernel
def lay_out_rows(cells: Cells, first_row: int, last_row: int) -> None:
    """Copy sorted sites into the runs that the search reads."""
    nx, reach = cells.nx, cells.reach
    for row in range(first_row, last_row):
        start, run_start = cells.start[row * nx :], cells.run_start[row]
        entry = 2 * start[0] + BATCH * row
        for image, first, last in ((-1, nx - reach, nx), (0, 0, nx), (1, 0, reach)):
            starts, offset = run_start[first + image * nx + reach :], entry - start[first]
            for cell in range(last - first + 1):
                starts[cell] = start[np.uint64(first + cell)] + offset
            entry = _copy_to_run(cells, row, np.int64(start[first]), np.int64(start[last]), image, entry)
        for k in range(0, BATCH, LANES):
            store(cells.runs, entry + k, fill(np.float32(np.inf)))
