"""The passes that take particles from their positions to their slots and pair lists.

A particle's *site* is its present position in fixed point. Its *anchor* is where it was at the last
search. The order of the particles and their lists follow from the anchors alone.
"""

from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.cells import cell_of, edge_steps, lay_out_rows, separation, sort_into_cells
from dpdtool.core.geometry.pairs import SLACK, search_rows
from dpdtool.core.geometry.rows import load_rows
from dpdtool.core.geometry.simd import (
    LANES,
    as_bits,
    convert,
    floor,
    lane,
    lane_numbers,
    load4,
    low_bits,
    store,
    where,
    with_lane,
)
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Work, pass_kernel
from dpdtool.engine.noise import particle_key, step_key
from dpdtool.engine.state import KIND_BITS, KINDS


@inline
def _fixed_point(position: Any) -> Any:
    # At 2²⁰ the last bit of a double is worth 2⁻³².
    return low_bits(position - floor(position) + 2.0**20)


def cells_of(positions: Array, shape: tuple[int, ...]) -> Array:
    """Rows of a cell's x, y and z, rounded to the last bit as the kernels do it."""
    fractions = positions[:, :3]
    return ((fractions - np.floor(fractions) + 2.0**20).view(np.int64) & 0xFFFFFFFF) * shape[:3] >> 32


@pass_kernel
def locate(a: Any, work: Work) -> None:
    """A site's word holds its type, and its key for the noise of the next step."""
    key = step_key(a.seed, work.step + 1)
    for slot in range(work.first, work.last):
        position = load4(a.position, 4 * slot)
        label = np.int64(lane(position, 3))
        word = (particle_key(key, label >> KIND_BITS) & -KINDS) | (label & (KINDS - 1))
        store(a.sites, 4 * slot, with_lane(_fixed_point(position), 3, word))


@pass_kernel
def watch(a: Any, work: Work) -> None:
    """No pair can be missing from a list until a particle has moved by half the skin.

    A strain since the search has shortened distances by up to half its size, which takes some of the skin.
    """
    edges, strain = edge_steps(a.box), abs(a.box[1, 0] - a.listed_tilt[0]) / a.box[1, 1]
    leeway = (a.skin - a.longest_list * strain / 2) / 2
    strayed = 0 if leeway > 0 else 1
    for slot in range(work.first, work.last, LANES):
        site, anchor = load_rows(a.sites, slot), load_rows(a.anchor, slot)
        x, y, z = separation(edges, site[0] - anchor[0], site[1] - anchor[1], site[2] - anchor[2])
        strayed |= as_bits((leeway**2 < x * x + y * y + z * z) & (lane_numbers() < work.last - slot))
    if strayed:
        a.stale[0] = work.step


@inline
def _cells_along(fractions: Any, count: int) -> Any:
    """As `cell_along` gives them from the fixed point. Doubles hold the product exactly."""
    rounded = (fractions - floor(fractions) + 2.0**20) - 2.0**20
    return convert(where(rounded < 1, rounded, 0) * count, np.int32)


@pass_kernel
def find_cells(a: Any, work: Work) -> None:
    cells = a.cells
    whole = 0 if len(cells.ghost_start) else (work.last - work.first) & -LANES
    for slot in range(work.first, work.first + whole, LANES):
        x, y, z, _ = load_rows(a.position, slot)
        row = _cells_along(z, cells.nz) * cells.ny + _cells_along(y, cells.ny)
        store(a.cell, slot, row * cells.nx + _cells_along(x, cells.nx))
    for slot in range(work.first + whole, work.last):
        site = _fixed_point(load4(a.position, 4 * slot))
        a.cell[np.uint64(slot)] = cell_of(a.cells, lane(site, 0), lane(site, 1), lane(site, 2))


@pass_kernel
def sort(a: Any, work: Work) -> None:
    first, last = work.first * a.cells.held_x, work.last * a.cells.held_x
    sort_into_cells(a.cell, a.unsorted[0], first, last, a.cells.start, a.order)


@pass_kernel
def identify(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        label = np.uint64(np.int64(a.position[slot, 3]))
        a.inverse_mass[slot] = a.inverse_masses[label & np.uint64(KINDS - 1)]
        if len(a.slot_of):
            a.slot_of[label >> np.uint64(KIND_BITS)] = slot


@pass_kernel
def lay_out(a: Any, work: Work) -> None:
    lay_out_rows(a.cells, work.first, work.last)
    if work.first == 0:
        a.listed_tilt[0] = a.cells.box[1, 0]


@inline
def note_found(pairs: Any, stretch: int, found: int) -> int:
    """Returns 1 if the entries need more room than this stretch of the list has."""
    start, end = pairs.room_start[stretch], pairs.room_start[stretch + 1]
    pairs.found[stretch], overflows = found, found > end - start - SLACK
    pairs.spans[stretch, 0], pairs.spans[stretch, 1] = start, start if overflows else start + found
    return 1 if overflows else 0


@pass_kernel
def search(a: Any, work: Work) -> int:
    """Fails if the tile's list needs more room."""
    pairs, tile = a.pairs, work.part
    start, end = pairs.room_start[tile], pairs.room_start[tile + 1]
    first, second = pairs.first[start >> 2 : end >> 2], pairs.second[start:end]
    return note_found(pairs, tile, search_rows(a.cells, pairs.cutoff, a.tile_bounds[tile], first, second))
