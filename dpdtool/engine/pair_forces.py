"""Conservative forces between pairs."""

import numpy as np

from dpdtool.core.bonded import is_excluded
from dpdtool.core.cells import Cells
from dpdtool.core.jit import inline, kernel
from dpdtool.core.pairs import pad_list
from dpdtool.core.simd import (
    LANES,
    convert,
    fill,
    gather_rows,
    load,
    load4,
    pick,
    store,
    store_rows,
    total,
    true_lanes,
)
from dpdtool.core.units import Array
from dpdtool.engine.arrays import (
    CHUNK,
    KIND_BITS,
    POTENTIAL_ENERGY,
    TABLE_INTERVALS,
    VIRIAL,
    Bonded,
    PairLists,
    Particles,
    Scratch,
    Tables,
)
from dpdtool.engine.chunks import (
    DISTANCE,
    FRACTION,
    add_tensor,
    directions,
    measure_chunk,
    pair_in_turn,
    plus_outer,
    tile_pairs,
    zero_tensor,
)


@inline
def apply_central_forces(
    force: Array, first: Array, second: Array, count: int, scratch: Scratch, sums: Array
) -> None:
    """Add the forces whose strengths are in `scratch.scalars[0]` to the particles and to the virial."""
    pair_forces, virial = scratch.quads, zero_tensor()
    for k in range(0, count, LANES):
        strength, e = load(scratch.scalars, k), directions(scratch, k)
        store_rows(pair_forces, k, (e[0] * strength, e[1] * strength, e[2] * strength, fill(np.float32(0))))
        virial = plus_outer(virial, e, e, strength * load(scratch.geometry, DISTANCE + k))
    add_tensor(sums, VIRIAL, virial)
    for turn in range(count):
        k = pair_in_turn(turn, count)
        i, j = 4 * np.uint32(first[k]), 4 * np.uint32(second[k])
        pair_force = convert(load4(pair_forces, 4 * k), np.float64)
        store(force, i, load4(force, i) + pair_force)
        store(force, j, load4(force, j) - pair_force)


@inline
def _exclude(bonded: Bonded, position: Array, first: Array, second: Array, rows: Array, count: int) -> None:
    for k in range(count):
        i, j = np.int64(position[first[k], 3]) >> KIND_BITS, np.int64(position[second[k], 3]) >> KIND_BITS
        if is_excluded(bonded.excluded_start, bonded.excluded, i, j):
            rows[k] = TABLE_INTERVALS


@inline
def _keep_near(
    first: Array, second: Array, start: int, count: int, scratch: Scratch, limit: float, kept: int
) -> int:
    for k in range(0, count, LANES):
        lanes, hits = true_lanes(load(scratch.geometry, DISTANCE + k) < limit)
        store(first, kept, pick(load(first, start + k), lanes))
        store(second, kept, pick(load(second, start + k), lanes))
        kept += hits
    return kept


@kernel
def add_pair_forces(
    particles: Particles,
    cells: Cells,
    lists: PairLists,
    tables: Tables,
    bonded: Bonded,
    scratch: Scratch,
    tile: int,
) -> None:
    """The tabulated forces of a tile's pairs. Then only those within `sweep_cutoff` stay on its list."""
    first, second, found = tile_pairs(lists, tile)
    sums, interval = particles.sums[tile], 1 / tables.intervals_per_length
    shorten, kept = tables.sweep_cutoff < cells.cutoff, 0
    for start in range(0, found, CHUNK):
        i, j = first[start:], second[start:]
        count = measure_chunk(cells, tables, i, j, found - start, scratch)
        if len(bonded.excluded):
            _exclude(bonded, particles.position, i, j, scratch.rows, count)
        energy = fill(np.float32(0))
        for k in range(0, count, LANES):
            force, rise, potential, _ = gather_rows(tables.force, scratch.rows, k)
            fraction = load(scratch.geometry, FRACTION + k)
            store(scratch.scalars, k, force + rise * fraction)
            energy += potential - (force + rise * fraction * 0.5) * fraction * interval
        sums[POTENTIAL_ENERGY] += total(energy)
        apply_central_forces(particles.force, i, j, count, scratch, sums)
        if shorten:
            kept = _keep_near(first, second, start, count, scratch, tables.sweep_cutoff, kept)
    if shorten:
        lists.found[tile] = kept
        pad_list(first, second, kept)
