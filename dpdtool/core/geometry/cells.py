"""The grid of cells behind the pair search, and the sort of particles into it.

A *site* is a row of four 32-bit integers: a position as fixed-point fractions of the box's edges, and
a word for the caller. Differences of sites wrap around, which gives the minimum image at no cost.

Cells along x form a *row*. Rows are a cutoff wide and cells are shorter, so that the candidates for a
particle in one row are one short contiguous run. The search reads a copy of each row in Cartesian
coordinates about the row's centre, with the periodic images of its last cells in front and of its first
cells behind. A batch of points at infinity follows, so that the search may read past the end of a run.

An MPI rank *holds* only a block of the grid: its own cells, and a margin of *ghosts* along each axis that is
cut. Along x, these take the place of the images.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.box import widths
from dpdtool.core.geometry.rows import load_rows
from dpdtool.core.geometry.simd import LANES, convert, fill, lane_numbers, store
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
    x0: int  # the block that is held starts at this cell, and its cells are numbered from there
    y0: int
    z0: int
    held_x: int
    held_y: int
    held_z: int
    cutoff: float
    box: Array
    start: Array  # each cell's first particle, and the particle count at the end
    ghost_start: Array  # the same for the ghosts, which follow all other sites; empty if there are none
    sites: Array  # in the order of the cells
    runs: Array  # x, y and z, row by row
    run_sites: Array  # the place of the site that each entry of `runs` stands for
    run_start: Array  # for each row, where its cells and their images start in `runs`


def grid_shape(box: Array, cutoff: float, particles: int) -> tuple[int, int, int, int]:
    """nx, ny, nz and reach."""
    cutoffs_across = widths(box) / (cutoff * (1 - 1e-9))
    # In a dilute system, cells one cutoff wide would be mostly empty.
    coarsening = max(1.0, np.cbrt(cutoffs_across.prod() / max(particles, 1)))
    across = cutoffs_across / coarsening
    ny, nz = (max(1, int(count)) for count in across[1:])
    # With an even number of planes, two threads get equal work.
    nz -= nz % 2 if nz > 4 else 0
    per_cutoff = particles / (ny * nz * across[0])
    reach = int(np.clip(per_cutoff / _PARTICLES_PER_CELL + 0.01, 1, _MOST_CELLS_PER_CUTOFF))
    return int(max(across[0], 2) * reach), ny, nz, reach


def margins(reach: int) -> tuple[Array, Array]:
    """How many cells a cell's pairs reach down and up along each axis."""
    return np.array([reach, 1, 0]), np.array([reach, 1, 1])


def make_cells(
    box: Array,
    cutoff: float,
    shape: tuple[int, int, int, int],
    sites: Array,
    block: Array | None = None,
    idle: Array | None = None,
) -> Cells:
    """`sites` must have LANES rows more than there are particles. `block` is its corner and its size.

    The runs take the memory of an array that is `idle` during a search, if it is large enough.
    """
    corner, held = ((0, 0, 0), shape[:3]) if block is None else block.tolist()
    rows = held[1] * held[2]
    entries, cells = 2 * len(sites) + BATCH * rows, held[0] * rows
    words = (
        np.zeros(4 * entries, np.int32)
        if idle is None or idle.nbytes < 16 * entries
        else idle.view(np.int32).ravel()
    )
    return Cells(  # type: ignore[misc]
        *shape,
        *corner,
        *held,
        cutoff=float(cutoff),
        box=np.array(box, float),
        start=np.zeros(cells + 1, np.int32),
        ghost_start=np.zeros(0 if block is None else cells + 1, np.int32),
        sites=sites,
        runs=words[: 3 * entries].view(np.float32).reshape(3, entries),
        run_sites=words[3 * entries : 4 * entries],
        run_start=np.zeros((rows, held[0] + 2 * shape[3] + 1), np.int32),
    )


def fixed_point(fractions: Array) -> Array:
    return np.rint(fractions * FIXED_POINT).astype(np.int64).astype(np.int32)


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
def _cell_in_block(coordinate: Any, count: int, corner: int) -> int:
    cell = cell_along(coordinate, count) - corner
    return cell + count if cell < 0 else cell - count if cell >= count else cell


@inline
def cell_of(cells: Cells, x: Any, y: Any, z: Any) -> int:
    """−1 outside the block that is held."""
    if not len(cells.ghost_start):
        return (cell_along(z, cells.nz) * cells.ny + cell_along(y, cells.ny)) * cells.nx + cell_along(
            x, cells.nx
        )
    u, v = _cell_in_block(x, cells.nx, cells.x0), _cell_in_block(y, cells.ny, cells.y0)
    w = _cell_in_block(z, cells.nz, cells.z0)
    is_held = u < cells.held_x and v < cells.held_y and w < cells.held_z
    return (w * cells.held_y + v) * cells.held_x + u if is_held else -1


@inline
def images_in_front(cells: Cells) -> int:
    """The cells of a run that come before the first one of its row."""
    return cells.reach if cells.held_x == cells.nx else 0


@inline
def sort_into_cells(keys: Array, count: int, first: int, last: int, start: Array, order: Array) -> None:
    """A stable counting sort of the particles whose cell is in [first, last).

    Threads may sort separate ranges at once. `order[slot]` becomes the particle that goes there.
    """
    for cell in range(first, last):
        start[np.uint64(cell)] = 0
    filled = 0
    for particle in range(count):
        key = keys[np.uint64(particle)]
        filled += key < first
        if first <= key < last:
            start[np.uint32(key)] += 1
    for cell in range(first, last):
        filled += start[np.uint64(cell)]
        start[np.uint64(cell)] = filled
    if last == len(start) - 1:
        start[last] = filled
    for particle in range(count - 1, -1, -1):
        key = keys[np.uint64(particle)]
        if first <= key < last:
            slot = start[np.uint32(key)] - 1
            start[np.uint32(key)] = slot
            order[np.uint32(slot)] = particle


@inline
def _copy_to_run(cells: Cells, row: int, first: int, last: int, image: int, entry: int) -> int:
    """Copy some sites of a row, moved by `image` box lengths along x. Returns the entry after them."""
    edges, shift = edge_steps(cells.box), np.float32(image * cells.box[0, 0])
    centre_x = np.int64((cells.x0 + cells.held_x / 2) / cells.nx * FIXED_POINT)
    centre_y = np.int64((cells.y0 + row % cells.held_y + 0.5) / cells.ny * FIXED_POINT)
    centre_z = np.int64((cells.z0 + row // cells.held_y + 0.5) / cells.nz * FIXED_POINT)
    for site in range(first, last, LANES):
        a, b, c, _ = load_rows(cells.sites, site)
        x, y, z = separation(edges, a - centre_x, b - centre_y, c - centre_z)
        place, stride = entry + site - first, len(cells.run_sites)
        store(cells.runs, place, x + shift)
        store(cells.runs, place + stride, y)
        store(cells.runs, place + 2 * stride, z)
        store(cells.run_sites, place, (lane_numbers() + site) * 4)
    return entry + last - first


@inline
def _is_ghost_row(cells: Cells, row: int) -> bool:
    y, z = row % cells.held_y, row // cells.held_y
    at_side = cells.held_y < cells.ny and (y == 0 or y == cells.held_y - 1)
    return at_side or (cells.held_z < cells.nz and z == cells.held_z - 1)


@inline
def _entries_of(cells: Cells, row: int) -> int:
    """Its sites, and their images."""
    width, front, entries = cells.held_x, images_in_front(cells), 0
    for start in (cells.start, cells.ghost_start):
        if len(start):
            own = start[row * width :]
            entries += 2 * (own[width] - own[0]) - (own[width - front] - own[front])
    return entries


@inline
def lay_out_rows(cells: Cells, first_row: int, last_row: int) -> None:
    """Copy sorted sites into the runs that the search reads."""
    width, reach, front = cells.held_x, cells.reach, images_in_front(cells)
    entry = np.int64(0)
    for row in range(first_row):
        entry += _entries_of(cells, row) + BATCH
    for row in range(first_row, last_row):
        is_ghost = len(cells.ghost_start) > 0 and _is_ghost_row(cells, row)
        for side in range(-1, 2):
            if front:
                first, last, image = width - reach if side < 0 else 0, reach if side > 0 else width, side
            else:
                first = 0 if side < 0 else width - reach if side > 0 else reach
                last, image = first + reach if side else width - reach, 0
            start = cells.ghost_start if is_ghost or side != image else cells.start
            begin, end = np.int64(start[row * width + first]), np.int64(start[row * width + last])
            for cell in range(first, last + 1):
                place = start[np.uint64(row * width + cell)] + entry - begin
                cells.run_start[row, np.uint64(cell + image * width + front)] = place
            entry = _copy_to_run(cells, row, begin, end, image, entry)
        for k in range(0, BATCH, LANES):
            store(cells.runs, entry + k, fill(np.float32(np.inf)))
        entry += BATCH
