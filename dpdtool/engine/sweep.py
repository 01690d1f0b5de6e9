"""Shardlow's sweep: friction and noise, one pair after another, at fixed positions.

With reduced mass μ and a = γ dt/2μ, each radial and transverse component of a pair's relative velocity
becomes w' = [(1 − a) w + 2 √(a kT/μ) ξ]/(1 + a), which keeps Maxwell's distribution for any γ dt.
That is an impulse −drag w + noise ξ, with the coefficients of `tables.shardlow_coefficients`.
"""

import math
from typing import Any

import numpy as np

from dpdtool.core.cells import Cells
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import (
    LANES,
    convert,
    fill,
    gather_rows,
    load,
    load4,
    load_rows,
    store,
    store_rows,
    total_in_all,
)
from dpdtool.core.units import Array
from dpdtool.engine.arrays import (
    CHUNK,
    FLUX_DISSIPATIVE,
    FLUX_RANDOM,
    Clock,
    PairLists,
    Particles,
    Scratch,
    Tables,
)
from dpdtool.engine.chunks import (
    DISTANCE,
    add_tensor,
    directions,
    measure_chunk,
    pair_in_turn,
    plus_outer,
    tile_pairs,
    zero_tensor,
)
from dpdtool.engine.noise import four_normals

# Where blocks of rows start in Scratch.quads, and rows of Scratch.scalars.
DIRECTION, RANDOM, DISSIPATIVE = 0, CHUNK, 2 * CHUNK
_EXTRA_RADIAL_DRAG, _DRAG, HEAT_NOISE = range(3)


@inline
def prepare_impulses(tables: Tables, count: int, key: Any, amplitude: float, scratch: Scratch) -> None:
    """Each pair's drag coefficients, and its random impulse for kT = amplitude²."""
    zero = fill(np.float32(0))
    for k in range(0, count, LANES):
        radial_drag, shear_drag, radial_noise, shear_noise = gather_rows(tables.friction, scratch.rows, k)
        x, y, z = directions(scratch, k)
        a, b, c, heat = four_normals(load(scratch.seeds, k) + np.int32(key))
        along = (radial_noise - shear_noise) * (a * x + b * y + c * z) * amplitude
        across = shear_noise * amplitude
        random = (a * across + x * along, b * across + y * along, c * across + z * along, zero)
        store_rows(scratch.quads, DIRECTION + k, (x, y, z, zero))
        store_rows(scratch.quads, RANDOM + k, random)
        store(scratch.scalars, _EXTRA_RADIAL_DRAG * CHUNK + k, shear_drag - radial_drag)
        store(scratch.scalars, _DRAG * CHUNK + k, zero - shear_drag)
        store(scratch.scalars, HEAT_NOISE * CHUNK + k, heat)


@inline
def pair_impulse(scratch: Scratch, k: int, relative_velocity: Any) -> Any:
    """The impulse on a pair's first particle (Izvekov and Rice, eqs. 7–9). Notes its dissipative part."""
    w, e = convert(relative_velocity, np.float32), load4(scratch.quads, 4 * (DIRECTION + k))
    radial, isotropic = scratch.scalars[_EXTRA_RADIAL_DRAG, k], scratch.scalars[_DRAG, k]
    dissipative = w * isotropic + (e * radial) * total_in_all(e * w)
    store(scratch.quads, 4 * (DISSIPATIVE + k), dissipative)
    return convert(dissipative + load4(scratch.quads, 4 * (RANDOM + k)), np.float64)


@inline
def _add_flux(scratch: Scratch, count: int, impulses: int, sums: Array, column: int) -> None:
    flux = zero_tensor()
    for k in range(0, count, LANES):
        distance = load(scratch.geometry, DISTANCE + k)
        flux = plus_outer(flux, load_rows(scratch.quads, impulses + k), directions(scratch, k), distance)
    add_tensor(sums, column, flux)


@inline
def add_impulse_fluxes(scratch: Scratch, count: int, sums: Array) -> None:
    _add_flux(scratch, count, DISSIPATIVE, sums, FLUX_DISSIPATIVE)
    _add_flux(scratch, count, RANDOM, sums, FLUX_RANDOM)


@kernel
def sweep_isothermal(
    particles: Particles,
    cells: Cells,
    lists: PairLists,
    tables: Tables,
    clock: Clock,
    key: Any,
    scratch: Scratch,
    tile: int,
) -> None:
    first, second, found = tile_pairs(lists, tile)
    velocity, inverse_mass = particles.velocity, particles.inverse_mass
    for start in range(0, found, CHUNK):
        firsts, seconds = first[start:], second[start:]
        count = measure_chunk(cells, tables, firsts, seconds, found - start, scratch)
        prepare_impulses(tables, count, key, math.sqrt(clock.thermal_energy), scratch)
        for turn in range(count):
            k = pair_in_turn(turn, count)
            i, j = np.uint32(firsts[k]), np.uint32(seconds[k])
            v_i, v_j = load4(velocity, 4 * i), load4(velocity, 4 * j)
            impulse = pair_impulse(scratch, k, v_i - v_j)
            store(velocity, 4 * i, v_i + impulse * inverse_mass[i])
            store(velocity, 4 * j, v_j - impulse * inverse_mass[j])
        add_impulse_fluxes(scratch, count, particles.sums[tile])
