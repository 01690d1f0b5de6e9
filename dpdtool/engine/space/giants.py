"""*Giants*: a few particles with far longer cutoffs than the rest, such as colloids in a solvent.

The cells and the tiles suit the others, whose search doesn't see the giants. Each list has one further
stretch for all pairs with a giant, which one thread works on after the tiles.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.cells import Cells, cell_along, edge_steps, separation
from dpdtool.core.geometry.pairs import SLACK, end_list, end_quads
from dpdtool.core.geometry.rows import load_rows
from dpdtool.core.geometry.simd import LANES, as_bits, gather, lane_numbers, pick, store, true_lanes, where
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Pass, Work, pass_kernel
from dpdtool.engine.space.placement import note_found
from dpdtool.engine.state import KINDS

_PER_CANDIDATE = 0.6  # the cost of those in a cube of the reach, in units of the pairs that are listed in one
_WORTH_ONE_THREAD = 0.6  # of the cost without giants


class Giants(NamedTuple):
    types: tuple[int, ...]
    reaches: Array  # the longest of any pass, for each two types
    among_others: dict[float, float]  # by a pass's reach


def _reaches(one: Pass, is_present: Array) -> Array:
    return (one.reach if one.reaches is None else one.reaches) * np.outer(is_present, is_present)


def choose_giants(passes: Sequence[Pass], counts: Array, are_allowed: bool) -> Giants:
    """Of each two types that reach further than some bound, the rarer. The bound is the cheapest."""
    reaches = np.max([np.zeros((len(counts),) * 2), *(_reaches(one, counts > 0) for one in passes)], axis=0)
    rank = np.argsort(np.argsort(counts, kind="stable"))

    def cost(is_giant: Array) -> float:
        others = reaches[~is_giant][:, ~is_giant].max(initial=0) ** 3 * counts[~is_giant].sum() ** 2
        own = reaches[is_giant] ** 3
        return others + counts[is_giant] @ (
            2 * own @ counts + _PER_CANDIDATE * own.max(axis=1) * counts.sum()
        )

    none = np.zeros(len(counts), bool)
    options = [
        ((reaches > bound) & (rank[:, None] <= rank)).any(axis=1) for bound in np.unique(reaches) if bound
    ]
    best = min(options, key=cost) if are_allowed and options else none
    is_giant = best if cost(best) < _WORTH_ONE_THREAD * cost(none) else none
    among_others: dict[float, float] = {}
    for one in passes:
        own = float(_reaches(one, (counts > 0) & ~is_giant).max()) or float(
            reaches[reaches > 0].min(initial=one.reach)
        )
        among_others[one.reach] = max(own, among_others.get(one.reach, 0))
    return Giants(tuple(np.flatnonzero(is_giant).tolist()), reaches, among_others)


def search_constants(giants: Giants, skin: float) -> dict[str, Array]:
    """Two giants are listed by the earlier, so each type has other limits for the sites before it."""
    is_giant = np.isin(np.arange(len(giants.reaches)), giants.types)
    limits = np.where(giants.reaches > 0, (giants.reaches + skin) * (1 + 1e-6), 0)
    squares = np.hstack([limits, limits * ~is_giant]) ** 2
    return {"is_giant": is_giant, "longest": limits.max(axis=1), "squares": squares.astype(np.float32)}


@pass_kernel
def hide_giants(a: Any, work: Work) -> None:
    cells = a.cells
    for row in range(work.first, work.last):
        for entry in range(np.uint64(cells.run_start[row, 0]), np.uint64(cells.run_start[row, -1])):
            if a.is_giant[np.uint64(cells.sites[0, np.uint64(cells.run_sites[entry] + 3)] & (KINDS - 1))]:
                cells.runs[0, entry] = np.nan


@inline
def _cells_around(coordinate: Any, count: int, reach: float) -> tuple[int, int]:
    """The first, which may be negative, and the end. `reach` is in cells."""
    cell, steps = cell_along(coordinate, count), math.ceil(reach)
    return (cell - steps, cell + steps + 1) if 2 * steps < count else (0, count)


@inline
def _list_slots(
    cells: Cells, giant: int, squares: Array, first: int, last: int, second: Array, found: int
) -> int:
    site, edges, room = cells.sites[giant], edge_steps(cells.box), len(second) - SLACK
    for slot in range(first, last, LANES):
        (u, v, w, words), slots = load_rows(cells.sites, slot), lane_numbers() + slot
        x, y, z = separation(edges, u - site[0], v - site[1], w - site[2])
        kinds = where(slots < last, words & (KINDS - 1), 0)
        limit = gather(squares, where(slots > giant, kinds, kinds + len(squares) // 2))
        lanes, hits = true_lanes(as_bits((x * x + y * y + z * z < limit) & (slots < last)))
        store(second, min(found, room), pick(slots * 4, lanes))
        found += hits
    return found


@pass_kernel
def search_giants(a: Any, work: Work) -> int:
    """Fails if their stretch needs more room."""
    cells, pairs, found = a.cells, a.pairs, 0
    start, end = pairs.room_start[-2], pairs.room_start[-1]
    first, second = pairs.first[start >> 2 : end >> 2], pairs.second[start:end]
    for giant in range(cells.start[-1]):
        site = cells.sites[np.uint64(giant)]
        if not a.is_giant[np.uint64(site[3] & (KINDS - 1))]:
            continue
        kind, listed = site[3] & (KINDS - 1), found
        squares, reach = a.squares[kind], a.longest[kind] / cells.cutoff
        low, high = _cells_around(site[0], cells.nx, reach * cells.reach)
        along_y, along_z = _cells_around(site[1], cells.ny, reach), _cells_around(site[2], cells.nz, reach)
        for z in range(along_z[0], along_z[1]):
            for y in range(along_y[0], along_y[1]):
                row = cells.start[(z % cells.nz * cells.ny + y % cells.ny) * cells.nx :]
                for image in range(-cells.nx, 2 * cells.nx, cells.nx):
                    begin, stop = min(max(low - image, 0), cells.nx), min(max(high - image, 0), cells.nx)
                    found = _list_slots(cells, giant, squares, row[begin], row[stop], second, found)
        found = end_quads(first, second, 4 * giant, listed, found)
    return note_found(pairs, len(pairs.found) - 1, end_list(first, second, found))
