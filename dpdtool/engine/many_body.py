"""The local density, the force that an equation of state derives from it, and each particle's response."""

import math
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.cells import Cells
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import LANES, fill4, load, store, where
from dpdtool.core.units import Array
from dpdtool.engine.arrays import CHUNK, PairLists, Particles, Scratch, Tables
from dpdtool.engine.chunks import DISTANCE, measure_chunk, pair_in_turn, tile_pairs
from dpdtool.engine.pair_forces import apply_central_forces
from dpdtool.thermo.particle import (
    FORCE_FACTOR,
    MEAN_TEMPERATURE,
    OK,
    RAW_DENSITY,
    TEMPERATURE,
    Material,
    compress,
    react_and_settle,
    set_temperature,
)

STATUS_BITS = 4  # a failure is reported as a slot, followed by this many bits of its cause


class Thermal(NamedTuple):
    material: Material
    cutoff: float  # of the local density; 0 in classic DPDE
    reacting: bool
    neighbourhood: Array  # rows of Σ w, Σ W θ and Σ W over a particle's neighbours; zero between uses


@inline
def _closeness(scratch: Scratch, k: int, cutoff: float) -> Any:
    """1 − r/R_c, or zero."""
    closeness = 1 - load(scratch.geometry, DISTANCE + k) * (1 / cutoff)
    return where(closeness < 0, closeness * 0, closeness)


@kernel
def add_local_density(
    particles: Particles,
    cells: Cells,
    lists: PairLists,
    tables: Tables,
    thermal: Thermal,
    scratch: Scratch,
    tile: int,
) -> None:
    """Lísal et al., eq. 3 with the quadratic kernel, and the sums for the Lucy-weighted θ̄ of eq. 14."""
    first, second, found = tile_pairs(lists, tile)
    sums, state, weights = thermal.neighbourhood, particles.state, scratch.scalars
    norm = 15 / (2 * math.pi * thermal.cutoff**3)
    for start in range(0, found, CHUNK):
        firsts, seconds = first[start:], second[start:]
        count = measure_chunk(cells, tables, firsts, seconds, found - start, scratch)
        for k in range(0, count, LANES):
            c = _closeness(scratch, k, thermal.cutoff)
            store(weights, k, c * c)
            store(weights, CHUNK + k, (4 - c * 3) * c * c * c)
        for turn in range(count):
            k = pair_in_turn(turn, count)
            i, j = np.uint32(firsts[k]), np.uint32(seconds[k])
            density, lucy = norm * weights[0, k], weights[1, k]
            for here, there in ((i, j), (j, i)):
                sums[here, 0] += density
                sums[here, 1] += lucy * state[there, TEMPERATURE]
                sums[here, 2] += lucy


@kernel
def add_many_body_forces(
    particles: Particles,
    cells: Cells,
    lists: PairLists,
    tables: Tables,
    thermal: Thermal,
    scratch: Scratch,
    tile: int,
) -> None:
    """Lísal et al., eq. 7."""
    first, second, found = tile_pairs(lists, tile)
    state, slope = particles.state, 15 / (math.pi * thermal.cutoff**4)
    for start in range(0, found, CHUNK):
        firsts, seconds = first[start:], second[start:]
        count = measure_chunk(cells, tables, firsts, seconds, found - start, scratch)
        for k in range(count):
            factors = state[np.uint32(firsts[k]), FORCE_FACTOR] + state[np.uint32(seconds[k]), FORCE_FACTOR]
            scratch.scalars[0, k] = factors * slope
        for k in range(0, count, LANES):
            store(scratch.scalars, k, load(scratch.scalars, k) * _closeness(scratch, k, thermal.cutoff))
        apply_central_forces(particles.force, firsts, seconds, count, scratch, particles.sums[tile])


@kernel
def respond_to_density(
    particles: Particles, thermal: Thermal, isentropic: bool, first: int, last: int
) -> int:
    """Take up the new local densities, at constant entropy or else at the temperatures in the rows."""
    failure = OK
    for slot in range(first, last):
        row, sums = particles.state[slot], thermal.neighbourhood[slot]
        row[RAW_DENSITY] = sums[0]
        row[MEAN_TEMPERATURE] = (sums[1] + row[TEMPERATURE]) / (sums[2] + 1)
        store(sums, 0, fill4(0.0))
        status = compress(thermal.material, row) if isentropic else set_temperature(thermal.material, row)
        if status != OK:
            failure = slot << STATUS_BITS | status
    return failure


@kernel
def react_and_settle_all(
    particles: Particles, thermal: Thermal, timestep: float, scratch: Scratch, first: int, last: int
) -> int:
    """After the exchange."""
    failure = OK
    for slot in range(first, last):
        status = react_and_settle(
            thermal.material, particles.state[slot], timestep, thermal.reacting, scratch.reactor
        )
        if status != OK:
            failure = slot << STATUS_BITS | status
    return failure
