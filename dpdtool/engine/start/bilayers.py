"""A bilayer to start from: two leaflets of upright molecules, with their first sites at a slab's faces."""

from collections.abc import Sequence

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.molecular.molecules import bond_tree
from dpdtool.core.schemas.run import Region
from dpdtool.core.units import Array

_SLIMMING = 0.4  # of a grown molecule's width
_GOLDEN = (5**0.5 - 1) / 2


def _bonds_from_head(molecule: Topology) -> Array:
    parents, depths = bond_tree(len(molecule), molecule.bonds), np.zeros(len(molecule))
    reached = np.arange(len(molecule))
    while (moving := parents[reached] != reached).any():
        depths, reached = depths + moving, parents[reached]
    return depths


def _even_points(count: int, edges: Array, rng: np.random.Generator) -> Array:
    """A Fibonacci lattice in random order, which covers a rectangle evenly with any count."""
    fractions = np.column_stack([np.arange(count) / max(count, 1), np.arange(count) * _GOLDEN])
    return (rng.permutation(fractions) + rng.random(2)) % 1 * edges


def with_bilayers(
    regions: Sequence[Region],
    molecules: Sequence[Topology],
    centres: Array,
    shapes: Sequence[Array],
    edges: Array,
    rng: np.random.Generator,
) -> tuple[Array, list[Array]]:
    """There is a molecule and an array of shapes for each count of the regions that is not zero."""
    centres, shapes, kind, first = centres.copy(), list(shapes), 0, 0
    for number, region in enumerate(regions, 1):
        counts = [count for count in region.random.values() if count]
        own, rows = range(kind, kind := kind + len(counts)), slice(first, first := first + sum(counts))
        if not (region.bilayer and region.slab and counts):
            continue
        axis, (low, high) = "xyz".index(region.slab.axis), sorted(region.slab.between)
        depths = [_bonds_from_head(molecules[one]) for one in own]
        if not (deepest := max(one.max() for one in depths)):
            raise InputError(
                f"start.regions, number {number}: a 'bilayer' needs molecules with bonds. List one."
            )
        # Alternating leaflets share every kind of molecule evenly.
        sides, across = 1 - 2 * (np.arange(sum(counts)) % 2), np.delete(range(3), axis)
        for side in (1, -1):
            members = rows.start + np.flatnonzero(sides == side)
            centres[members[:, None], across] = _even_points(len(members), edges[across], rng)
        centres[rows, axis] = (low + high) / 2
        for one, depth, signs in zip(own, depths, np.split(sides, np.cumsum(counts))):
            shapes[one] = shapes[one] * _SLIMMING
            shapes[one][..., axis] = np.outer(signs, 1 - (depth + 0.5) / (deepest + 1)) * (high - low) / 2
    return centres, shapes
