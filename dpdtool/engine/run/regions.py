"""Random points in the slabs and spheres of a start."""

from collections.abc import Sequence

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.schemas.run import Region, Slab, Sphere
from dpdtool.core.units import Array, Units


def _in_slab(
    slab: Slab, outside: bool, count: int, edges: Array, units: Units, rng: np.random.Generator
) -> Array:
    axis, (low, high) = "xyz".index(slab.axis), sorted(slab.between)
    if high > edges[axis] * (1 + 1e-9):
        raise InputError(
            f"its slab ends at {units.text('length', high)}, and the box at "
            f"{units.text('length', edges[axis])}. Move the slab, or give a larger 'box'."
        )
    if outside:
        low, high = high, low + edges[axis]
    if high <= low:
        raise InputError("its slab leaves it no room. Change 'between'.")
    points = rng.random((count, 3)) * edges
    points[:, axis] = rng.uniform(low, high, count)
    return points


def _in_sphere(
    sphere: Sphere, outside: bool, count: int, edges: Array, units: Units, rng: np.random.Generator
) -> Array:
    if 2 * sphere.radius > edges.min() * (1 + 1e-9):
        raise InputError(
            f"its sphere is wider than the box, {units.text('length', edges.min())}. "
            "Give a smaller 'radius' or a larger 'box'."
        )
    # Either way, about half of the trials are kept at least.
    points, span = np.zeros((0, 3)), edges if outside else 2 * sphere.radius
    while len(points) < count:
        trials = (rng.random((count, 3)) - 0.5) * span
        points = np.vstack([points, trials[(np.linalg.norm(trials, axis=1) > sphere.radius) == outside]])
    return points[:count] + (sphere.centre or edges / 2)


def points_in_regions(
    regions: Sequence[Region], edges: Array, units: Units, rng: np.random.Generator
) -> Array:
    """A point for each molecule, in a rectangular box with these edges."""
    points = []
    for number, region in enumerate(regions, 1):
        count = sum(region.random.values())
        try:
            if region.slab:
                points.append(_in_slab(region.slab, region.outside, count, edges, units, rng))
            elif region.sphere:
                points.append(_in_sphere(region.sphere, region.outside, count, edges, units, rng))
            else:
                points.append(rng.random((count, 3)) * edges)
        except InputError as error:
            raise InputError(f"start.regions, number {number}: {error}") from None
    return np.concatenate(points) % edges
