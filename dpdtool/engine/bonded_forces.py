"""Bond, angle and dihedral forces. Each particle sums its own, so no two threads write to one."""

from typing import Any

import numpy as np

from dpdtool.core.bonded import internal_coordinate
from dpdtool.core.jit import inline, kernel
from dpdtool.core.units import Array
from dpdtool.engine.arrays import KIND_BITS, POTENTIAL_ENERGY, VIRIAL, Bonded, Particles, Scratch


@inline
def _lay_out_term(position: Array, box: Array, bonded: Bonded, term: Array, points: Array) -> None:
    """The term's sites as one unbroken chain from the origin."""
    for axis in range(3):
        points[0, axis] = 0
    for site in range(1, term[4]):
        here, before = bonded.slot_of[term[site]], bonded.slot_of[term[site - 1]]
        for axis in range(3):
            points[site, axis] = points[site - 1, axis]
        for edge in range(3):
            step = position[here, edge] - position[before, edge]
            for axis in range(edge + 1):
                points[site, axis] += (step - np.rint(step)) * box[edge, axis]


@inline
def _force_and_energy(bonded: Bonded, table: int, value: float) -> tuple[float, float]:
    interval, last = bonded.ranges[table, 1], bonded.tables.shape[1] - 1
    place = (value - bonded.ranges[table, 0]) / interval
    # The last interval goes on for ever. This order of tests also sends a NaN there.
    row: Any = max(np.int64(place), 0) if place < last else last
    force, rise, fraction = bonded.tables[table, row, 0], bonded.tables[table, row, 1], place - row
    return force + rise * fraction, bonded.tables[table, row, 2] - (
        force + rise * fraction / 2
    ) * fraction * interval


@kernel
def add_bonded_forces(
    particles: Particles, box: Array, bonded: Bonded, scratch: Scratch, first: int, last: int, sums: Array
) -> None:
    points, gradient = scratch.points[0], scratch.points[1]
    for slot in range(first, last):
        number = np.int64(particles.position[slot, 3]) >> KIND_BITS
        for member in range(bonded.member_start[number], bonded.member_start[number + 1]):
            term, place = bonded.terms[bonded.members[member, 0]], bonded.members[member, 1]
            _lay_out_term(particles.position, box, bonded, term, points)
            force, energy = _force_and_energy(bonded, term[5], internal_coordinate(points, term[4], gradient))
            if place == 0:
                sums[POTENTIAL_ENERGY] += energy
            for a in range(3):
                particles.force[slot, a] += force * gradient[place, a]
                for b in range(3):
                    sums[VIRIAL + 3 * a + b] += force * gradient[place, a] * points[place, b]


@kernel
def mark_far_partners(position: Array, bonded: Bonded, known: int, marks: Array) -> int:
    """Mark and count the particles that share a term with one that is not in the first `known` slots."""
    count = 0
    for slot in range(len(marks)):
        number, far = np.int64(position[slot, 3]) >> KIND_BITS, False
        for member in range(bonded.member_start[number], bonded.member_start[number + 1]):
            term = bonded.terms[bonded.members[member, 0]]
            for site in range(term[4]):
                place = bonded.slot_of[term[site]]
                far |= place >= known or np.int64(position[place, 3]) >> KIND_BITS != term[site]
        marks[slot] = far
        count += far
    return count
