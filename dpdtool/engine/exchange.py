"""Shardlow's sweep at constant energy: pairs exchange momentum and heat (Lísal et al., eqs. 6 and 8–11).

The impulse is the isothermal sweep's, at a mean of the pair's internal temperatures. The two particles share
the kinetic energy that it takes, which includes the term of eq. 6 that is quadratic in the noise.
"""

import math
from typing import Any

import numpy as np

from dpdtool.core.cells import Cells
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import fill4, load4, store, total
from dpdtool.core.units import Array
from dpdtool.engine.arrays import CHUNK, Clock, PairLists, Particles, Scratch, Tables
from dpdtool.engine.chunks import measure_chunk, pair_in_turn, tile_pairs
from dpdtool.engine.sweep import (
    DISSIPATIVE,
    HEAT_NOISE,
    RANDOM,
    add_impulse_fluxes,
    pair_impulse,
    prepare_impulses,
)
from dpdtool.thermo.particle import ENERGY, HEAT_CAPACITY, TEMPERATURE


@inline
def _heat_flow(
    conduction: Array, theta_i: float, theta_j: float, inverse_capacities: float, noise: float
) -> float:
    """Eqs. 9 and 11, half implicit like the impulse, so that a large κ dt can't overshoot."""
    flow = conduction[0] * (theta_j - theta_i) + conduction[1] * math.sqrt(theta_i * theta_j) * noise
    return flow / (1 + conduction[0] * inverse_capacities / 2)


@inline
def _noise_temperature(theta_i: float, theta_j: float, k_over_capacities: float) -> float:
    """The harmonic mean, corrected for finite heat capacities, in place of eq. 10's arithmetic mean.

    Detailed balance asks for it when the heat of friction is shared equally. The other halves θ's skew.
    """
    product, both = theta_i * theta_j, theta_i + theta_j
    # The bound is for heat capacities under k, where the expansion in k/C fails.
    return 2 * product * both / (both * both - min(k_over_capacities, 2.0) * product)


@kernel
def sweep_at_constant_energy(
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
    velocity, inverse_mass, state, quads = (
        particles.velocity,
        particles.inverse_mass,
        particles.state,
        scratch.quads,
    )
    for start in range(0, found, CHUNK):
        firsts, seconds = first[start:], second[start:]
        count = measure_chunk(cells, tables, firsts, seconds, found - start, scratch)
        prepare_impulses(tables, count, key, math.sqrt(clock.boltzmann), scratch)
        for turn in range(count):
            k = pair_in_turn(turn, count)
            i, j = np.uint32(firsts[k]), np.uint32(seconds[k])
            theta_i, theta_j = state[i, TEMPERATURE], state[j, TEMPERATURE]
            per_energy_i, per_energy_j = 1 / state[i, HEAT_CAPACITY], 1 / state[j, HEAT_CAPACITY]
            v_i, v_j = load4(velocity, 4 * i), load4(velocity, 4 * j)
            mean = _noise_temperature(theta_i, theta_j, clock.boltzmann * (per_energy_i + per_energy_j))
            store(quads, 4 * (RANDOM + k), load4(quads, 4 * (RANDOM + k)) * math.sqrt(np.float32(mean)))
            impulse = pair_impulse(scratch, k, v_i - v_j)
            work = total(impulse * (v_i - v_j + impulse * ((inverse_mass[i] + inverse_mass[j]) / 2)))
            conduction, noise = (
                tables.conduction[np.uint32(scratch.rows[k])],
                scratch.scalars[HEAT_NOISE, k],
            )
            heat = _heat_flow(conduction, theta_i, theta_j, per_energy_i + per_energy_j, noise)
            gain_i, gain_j = heat - work / 2, -heat - work / 2
            theta_i, theta_j = theta_i + gain_i * per_energy_i, theta_j + gain_j * per_energy_j
            if theta_i > 0 and theta_j > 0:
                store(velocity, 4 * i, v_i + impulse * inverse_mass[i])
                store(velocity, 4 * j, v_j - impulse * inverse_mass[j])
                state[i, ENERGY] += gain_i
                state[j, ENERGY] += gain_j
                state[i, TEMPERATURE], state[j, TEMPERATURE] = theta_i, theta_j
            else:
                store(quads, 4 * (RANDOM + k), fill4(np.float32(0)))
                store(quads, 4 * (DISSIPATIVE + k), fill4(np.float32(0)))
        add_impulse_fluxes(scratch, count, particles.sums[tile])
