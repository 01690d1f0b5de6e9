"""The steps of velocity Verlet that touch each particle alone, for a range of slots."""

from typing import Any

import numpy as np

from dpdtool.core.cells import FIXED_POINT, Cells, cell_of
from dpdtool.core.jit import inline, kernel
from dpdtool.core.simd import convert, fill4, lane, load4, store
from dpdtool.core.units import Array
from dpdtool.engine.arrays import (
    FLUX_CONSERVATIVE,
    KIND_BITS,
    KINDS,
    KINETIC_TENSOR,
    MOMENTUM,
    STATE_TOTALS,
    VIRIAL,
    Particles,
    Tables,
)
from dpdtool.engine.noise import particle_key


@inline
def _fixed_point(position: Any) -> Any:
    return convert(convert(position * FIXED_POINT, np.int64), np.int32)


@inline
def _add_rows(sums: Array, column: int, rows: tuple[Any, ...], scale: float) -> None:
    for a in range(len(rows)):
        for b in range(3):
            sums[column + 3 * a + b] += lane(rows[a], b) * scale


@inline
def _count_half_kick(sums: Array, timestep: float) -> None:
    for element in range(9):
        sums[FLUX_CONSERVATIVE + element] += sums[VIRIAL + element] * timestep / 2


@kernel
def kick_and_drift(
    particles: Particles,
    cells: Cells,
    inverse_box: Array,
    timestep: float,
    first: int,
    last: int,
    sums: Array,
) -> None:
    """Half a kick and a whole drift, into the `moved` arrays, with each particle's new cell."""
    per_x, per_y, per_z = load4(inverse_box, 0), load4(inverse_box, 4), load4(inverse_box, 8)
    flux_x = flux_y = flux_z = fill4(0.0)
    for slot in range(first, last):
        inverse_mass = particles.inverse_mass[np.uint64(slot)]
        v = load4(particles.velocity, 4 * slot) + load4(particles.force, 4 * slot) * (
            inverse_mass * timestep / 2
        )
        x, y, z = lane(v, 0), lane(v, 1), lane(v, 2)
        position = load4(particles.position, 4 * slot) + (per_x * x + per_y * y + per_z * z) * timestep
        store(particles.moved_velocity, 4 * slot, v)
        store(particles.moved_position, 4 * slot, position)
        site = _fixed_point(position)
        particles.cell[np.uint64(slot)] = cell_of(cells, lane(site, 0), lane(site, 1), lane(site, 2))
        momentum = v * (1 / inverse_mass)
        flux_x, flux_y, flux_z = flux_x + momentum * x, flux_y + momentum * y, flux_z + momentum * z
    _add_rows(sums, FLUX_CONSERVATIVE, (flux_x, flux_y, flux_z), timestep)
    _count_half_kick(sums, timestep)
    if particles.state.shape[1]:
        for slot in range(first, last):
            for column in range(particles.state.shape[1]):
                particles.moved_state[slot, column] = particles.state[slot, column]


@kernel
def take_sorted_places(
    particles: Particles, cells: Cells, tables: Tables, slot_of: Array, key: Any, first: int, last: int
) -> None:
    """Bring the moved particles to their slots, with keys for the next sweep."""
    for slot in range(np.uint64(first), np.uint64(last)):
        source = np.uint32(particles.order[slot])
        position = load4(particles.moved_position, 4 * source)
        label = np.int64(lane(position, 3))
        store(particles.position, 4 * np.int64(slot), position)
        store(particles.velocity, 4 * np.int64(slot), load4(particles.moved_velocity, 4 * source))
        store(cells.sites, 4 * np.int64(slot), _fixed_point(position))
        cells.sites[slot, 3] = (particle_key(key, label >> KIND_BITS) & -KINDS) | (label & (KINDS - 1))
        particles.inverse_mass[slot] = tables.inverse_mass[label & (KINDS - 1)]
    if len(slot_of):
        for place in range(first, last):
            slot_of[np.int64(particles.position[place, 3]) >> KIND_BITS] = place
    if particles.state.shape[1]:
        for place in range(first, last):
            for column in range(particles.state.shape[1]):
                particles.state[place, column] = particles.moved_state[particles.order[place], column]


@inline
def clear_forces(particles: Particles, first: int, last: int) -> None:
    for slot in range(first, last):
        store(particles.force, 4 * slot, fill4(0.0))


@kernel
def kick(particles: Particles, timestep: float, first: int, last: int, sums: Array) -> None:
    """Half a kick."""
    for slot in range(first, last):
        change = load4(particles.force, 4 * slot) * (particles.inverse_mass[np.uint64(slot)] * timestep / 2)
        store(particles.velocity, 4 * slot, load4(particles.velocity, 4 * slot) + change)
    _count_half_kick(sums, timestep)


@kernel
def sum_particles(particles: Particles, first: int, last: int, sums: Array) -> None:
    """Σ m v ⊗ v, the momentum, and the totals of the internal state."""
    for column in range(KINETIC_TENSOR, len(sums)):
        sums[column] = 0
    total = with_x = with_y = with_z = fill4(0.0)
    for slot in range(first, last):
        v = load4(particles.velocity, 4 * slot)
        momentum = v * (1 / particles.inverse_mass[np.uint64(slot)])
        total += momentum
        with_x += momentum * lane(v, 0)
        with_y += momentum * lane(v, 1)
        with_z += momentum * lane(v, 2)
        for column in range(particles.state.shape[1]):
            sums[STATE_TOTALS + column] += particles.state[slot, column]
    _add_rows(sums, KINETIC_TENSOR, (with_x, with_y, with_z), 1.0)
    _add_rows(sums, MOMENTUM, (total,), 1.0)
