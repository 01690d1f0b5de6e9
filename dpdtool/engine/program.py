"""A time step as a list of named operations, and the kernel that runs such a list.

Every thread runs the whole list on its own share of the tiles or particles, and waits for the others
after each operation.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.cells import Cells, lay_out_rows, sort_into_cells
from dpdtool.core.jit import inline, kernel
from dpdtool.core.pairs import pad_list, search_rows
from dpdtool.core.simd import LANES
from dpdtool.core.units import Array
from dpdtool.engine.arrays import KINETIC_TENSOR, VIRIAL, Bonded, Clock, PairLists, Particles, Scratch, Tables
from dpdtool.engine.barrier import wait_for_all
from dpdtool.engine.bonded_forces import add_bonded_forces
from dpdtool.engine.chunks import tile_pairs
from dpdtool.engine.exchange import sweep_at_constant_energy
from dpdtool.engine.many_body import (
    Thermal,
    add_local_density,
    add_many_body_forces,
    react_and_settle_all,
    respond_to_density,
)
from dpdtool.engine.motion import clear_forces, kick, kick_and_drift, sum_particles, take_sorted_places
from dpdtool.engine.noise import step_key
from dpdtool.engine.pair_forces import add_pair_forces
from dpdtool.engine.sweep import sweep_isothermal

# Passes over the pairs, which run once for each colour.
SWEEP, PAIR_FORCES, LOCAL_DENSITY, MANY_BODY_FORCES = range(4)
# Passes over the particles.
DRIFT, BONDED_FORCES, KICK, MEASURE, COMPRESS, SET_TEMPERATURE, REACT = range(10, 17)
# The neighbour search, and the copy of the sums into the records.
SORT, PLACE, SEARCH, RECORD = range(20, 24)

# Entries of Machine.signals, a cache line apart where threads spin on them.
ARRIVALS, STOPPED_AT, REASON, ABANDONED = 0, 8, 9, 10
LIST_FULL = -1  # other reasons are a particle's failure


class Machine(NamedTuple):
    particles: Particles
    cells: Cells
    inverse_box: Array  # rows of four
    lists: PairLists
    tables: Tables
    bonded: Bonded
    signals: Array
    held: Array  # how many particles there are to sort, and the first and the last slot that are moved


@inline
def _share(first: int, last: int, part: int, parts: int) -> tuple[int, int]:
    return first + (last - first) * part // parts, first + (last - first) * (part + 1) // parts


@inline
def _clear_virial(sums: Array) -> None:
    for column in range(VIRIAL, KINETIC_TENSOR):
        sums[column] = 0


# Numba drops the branches that `thermal is None` rules out, so isothermal runs never compile the others.
@inline
def _pass_over_pairs(
    m: Machine, thermal: Thermal | None, clock: Clock, key: Any, scratch: Scratch, operation: int, tile: int
) -> None:
    if operation == PAIR_FORCES:
        add_pair_forces(m.particles, m.cells, m.lists, m.tables, m.bonded, scratch, tile)
    elif thermal is None:
        sweep_isothermal(m.particles, m.cells, m.lists, m.tables, clock, key, scratch, tile)
    elif operation == SWEEP:
        sweep_at_constant_energy(m.particles, m.cells, m.lists, m.tables, clock, key, scratch, tile)
    elif operation == LOCAL_DENSITY:
        add_local_density(m.particles, m.cells, m.lists, m.tables, thermal, scratch, tile)
    else:
        add_many_body_forces(m.particles, m.cells, m.lists, m.tables, thermal, scratch, tile)


@inline
def _pass_over_particles(
    m: Machine, thermal: Thermal | None, clock: Clock, scratch: Scratch, operation: int, block: int
) -> int:
    """Returns the failure of a particle, or zero."""
    first, last = _share(m.held[1], m.held[2], block, len(m.lists.tiles))
    sums = m.particles.sums[block]
    if operation == DRIFT:
        kick_and_drift(m.particles, m.cells, m.inverse_box, clock.timestep, first, last, sums)
    elif operation == BONDED_FORCES:
        add_bonded_forces(m.particles, m.cells.box, m.bonded, scratch, first, last, sums)
    elif operation == KICK:
        kick(m.particles, clock.timestep, first, last, sums)
    elif operation == MEASURE:
        sum_particles(m.particles, first, last, sums)
    elif thermal is not None:
        if operation != REACT:
            return respond_to_density(m.particles, thermal, operation == COMPRESS, first, last)
        if thermal.cutoff:
            # Many-body forces depend on the outcome, and are computed again.
            clear_forces(m.particles, first, last)
            _clear_virial(sums)
        return react_and_settle_all(m.particles, thermal, clock.timestep, scratch, first, last)
    return 0


@inline
def _search(m: Machine, tile: int) -> bool:
    """Starts a tile's pair list and sums afresh. Returns whether the list fits its room."""
    first, second, _ = tile_pairs(m.lists, tile)
    m.lists.found[tile] = found = search_rows(m.cells, m.lists.tiles[tile], first, second)
    _clear_virial(m.particles.sums[tile])
    if found > len(first) - LANES:
        return False
    pad_list(first, second, found)
    return True


@kernel
def run_program(
    m: Machine,
    thermal: Thermal | None,
    clock: Clock,
    program: Array,
    skip: int,
    records: Array,
    scratch: Scratch,
    thread: int,
    threads: int,
) -> None:
    """Run the rows of operation and colour in `program` once for each step, less the first `skip` in all.

    If an operation can't finish, all threads stop after it, and `signals` says where and why.
    """
    cells, lists, tiles = m.cells, m.lists, len(m.lists.tiles)
    first_row, last_row = _share(0, len(cells.run_start), thread, threads)
    expected = 0
    for serial in range(skip, clock.steps * len(program)):
        step = clock.first_step + serial // len(program)
        operation, colour = program[serial % len(program), 0], program[serial % len(program), 1]
        if operation in (MEASURE, RECORD) and (step + 1) % clock.record_every:
            continue
        if operation < DRIFT:
            first, last = _share(lists.colour_start[colour], lists.colour_start[colour + 1], thread, threads)
            for tile in range(first, last):
                _pass_over_pairs(m, thermal, clock, step_key(clock.seed, step), scratch, operation, tile)
        elif operation < SORT:
            first, last = _share(0, tiles, thread, threads)
            for block in range(first, last):
                failure = _pass_over_particles(m, thermal, clock, scratch, operation, block)
                if failure != 0:
                    m.signals[REASON], m.signals[STOPPED_AT] = failure, serial
        elif operation == SORT:
            keys = m.particles.cell[: m.held[0]]
            sort_into_cells(keys, first_row * cells.nx, last_row * cells.nx, cells.start, m.particles.order)
        elif operation == PLACE:
            first, last = (
                np.int64(cells.start[first_row * cells.nx]),
                np.int64(cells.start[last_row * cells.nx]),
            )
            key = step_key(clock.seed, step + 1)
            take_sorted_places(m.particles, cells, m.tables, m.bonded.slot_of, key, first, last)
            lay_out_rows(cells, first_row, last_row)
        elif operation == SEARCH:
            first, last = _share(0, cells.start[-1], thread, threads)
            clear_forces(m.particles, first, last)
            for colour in range(len(lists.colour_start) - 1):
                first, last = _share(
                    lists.colour_start[colour], lists.colour_start[colour + 1], thread, threads
                )
                for tile in range(first, last):
                    if not _search(m, tile):
                        m.signals[REASON], m.signals[STOPPED_AT] = LIST_FULL, serial
        elif thread == 0:
            record = records[(step + 1) // clock.record_every - clock.first_step // clock.record_every - 1]
            for tile in range(tiles):
                for column in range(len(record)):
                    record[column] += m.particles.sums[tile, column]
        if threads > 1:
            expected += threads
            wait_for_all(m.signals, expected)
        if m.signals[STOPPED_AT] == serial or m.signals[ABANDONED]:
            return
