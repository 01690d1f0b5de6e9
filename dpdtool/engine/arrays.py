"""The arrays that the kernels work on.

Vectors are rows of four, so that one instruction moves a particle's. Particles lie in the order of
their cells, which changes at every step; a particle's place in that order is its *slot*.
"""

from typing import Any, NamedTuple

from dpdtool.core.units import Array

# A particle's label is its number times KINDS plus its type. A site's word ends in the type too.
KIND_BITS = 6
KINDS = 1 << KIND_BITS
CHUNK = 256  # pairs handled at a time, so that the scratch arrays stay in the first-level cache
TABLE_INTERVALS = 2048
MOST_TILES = 128

# Columns of Particles.sums. The fluxes add up over the run; the others describe the present step.
FLUX_CONSERVATIVE, FLUX_DISSIPATIVE, FLUX_RANDOM = 0, 9, 18
VIRIAL, POTENTIAL_ENERGY = 27, 36
KINETIC_TENSOR, MOMENTUM = 37, 46
STATE_TOTALS = 49  # the columns of the internal state follow


class Particles(NamedTuple):
    position: Array  # unwrapped fractions of the box's edges, and the label
    velocity: Array
    force: Array
    inverse_mass: Array
    state: Array  # internal state, as dpdtool.thermo defines it; no columns in isothermal DPD
    moved_position: Array  # the same before the sort
    moved_velocity: Array  # shares its memory with `force`, which is spent by then
    moved_state: Array
    cell: Array
    order: Array
    sums: Array  # a row for each tile, so that no sum depends on how tiles are shared among threads


class PairLists(NamedTuple):
    tiles: Array  # rows y0, y1, z0, z1
    colour_start: Array  # tiles of one colour are consecutive, and touch no common particle
    room_start: Array  # where each tile's list starts
    first: Array
    second: Array
    found: Array  # pairs in each list


class Tables(NamedTuple):
    """Pair functions, TABLE_INTERVALS + 1 rows for each ordered pair of types. Each last row is zero."""

    types: int
    intervals_per_length: float
    sweep_cutoff: float
    force: Array  # f, its rise over the interval, the potential energy, and zero
    friction: Array  # drag along and across the pair, and the noise of each at kT = 1
    conduction: Array  # κ dt, and its noise, then zeros
    inverse_mass: Array


class Bonded(NamedTuple):
    slot_of: Array
    member_start: Array  # a particle's entries in `members`, by its number
    members: Array  # rows of a term, and the particle's place in it
    terms: Array  # rows of four particle numbers, how many of them count, and a table
    tables: Array  # for each table and interval: f, its rise, the potential energy
    ranges: Array  # for each table: where it starts, and its interval
    excluded_start: Array
    excluded: Array


class Scratch(NamedTuple):
    """One thread's working space."""

    geometry: Array  # (5, CHUNK): unit vector, distance, and position within the table's interval
    rows: Array  # table rows
    seeds: Array
    scalars: Array  # (4, CHUNK)
    quads: Array  # (3, CHUNK, 4)
    points: Array  # (2, 4, 3): a bonded term's sites, and its gradient
    reactor: Array


class Clock(NamedTuple):
    timestep: float
    thermal_energy: float
    boltzmann: float
    seed: Any  # uint64
    first_step: int
    steps: int
    record_every: int
