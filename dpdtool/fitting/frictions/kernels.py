"""The friction basis, summed over the pairs of one frame."""

from typing import NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.geometry.pairs import Pairs
from dpdtool.core.units import Array
from dpdtool.fitting.forces.layout import Rows


class Hats(NamedTuple):
    """Hat functions on knots that end at the cutoff, where there is no hat."""

    start: float
    spacing: float
    size: int
    first: Array  # for each pair of types, its first hat, level at shorter distances; `size` for none

    @property
    def knots(self) -> Array:
        return self.start + self.spacing * np.arange(self.size + 1)


@kernel
def add_friction_basis(
    pairs: Pairs, velocities: Array, rows: Rows, hats: Hats, design: Array, weights: Array
) -> None:
    """B(I) = Σ_J φ(R_IJ) V_IJ for each hat φ, with the radial and then the transverse V_IJ of eq. 8.

    The friction force of eq. 7 is −B γ. `weights` gathers Σ φ over pairs, for eq. 17.
    """
    size, one = np.uint64(hats.size), np.uint64(1)
    for pair in range(len(pairs.first)):
        position = (pairs.distance[pair] - hats.start) / hats.spacing
        if position >= hats.size:
            continue
        i, j = np.uint64(pairs.first[pair]), np.uint64(pairs.second[pair])
        term = rows.pair_term[rows.types[i], rows.types[j]]
        position = max(position, hats.first[term])
        if position >= hats.size:
            continue
        hat = np.uint64(position)
        outer = position - hat
        inner = 1 - outer
        # At the last hat the outer share is zero, and lands harmlessly on the next column.
        outer = outer if hat + one < size else 0.0
        weights[term, hat] += inner
        weights[term, hat + one] += outer
        approach = 0.0
        for axis in range(3):
            approach += (velocities[i, axis] - velocities[j, axis]) * pairs.direction[axis, pair]
        for axis in range(3):
            radial = approach * pairs.direction[axis, pair]
            transverse = velocities[i, axis] - velocities[j, axis] - radial
            for site, sign in ((i, 1.0), (j, -1.0)):
                at = rows.start[site] + np.uint64(axis) * rows.width[site]
                at += rows.offset[rows.types[site], term] + hat
                design[at] += sign * inner * radial
                design[at + one] += sign * outer * radial
                design[at + size] += sign * inner * transverse
                design[at + size + one] += sign * outer * transverse
