"""The slabs and spheres of a run file: random points in them, and which particles they hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import minimum_image
from dpdtool.core.schemas.run import Heating, Region, Start
from dpdtool.core.schemas.surroundings import Reservoir, Slab, Sphere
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


def is_heated(heating: Heating | Reservoir, fractions: Array, periodic_box: Array, box: Array) -> Array:
    """For positions as fractions of the periodic box, which behind walls is longer than the box."""
    if heating.sphere:
        centre = heating.sphere.centre or box.sum(axis=0) / 2
        separations = minimum_image(fractions @ periodic_box - centre, periodic_box)
        return np.linalg.norm(separations, axis=1) <= heating.sphere.radius
    if heating.slab:
        axis, (low, high) = "xyz".index(heating.slab.axis), sorted(heating.slab.between)
        along = fractions[:, axis] % 1 * periodic_box[axis, axis]
        return (low <= along) & (along < high)
    return np.ones(len(fractions), bool)


def _from_middle(region: Region, positions: Array, edges: Array) -> tuple[Array, float]:
    """The separations from a sphere's centre or a slab's middle plane, and how far the shape reaches."""
    if region.sphere:
        centre = region.sphere.centre or edges / 2
        return minimum_image(positions - centre, np.diag(edges)), region.sphere.radius
    assert region.slab
    across, (low, high) = np.eye(3)["xyz".index(region.slab.axis)], sorted(region.slab.between)
    return minimum_image(positions - (low + high) / 2, np.diag(edges)) * across, (high - low) / 2


@dataclass(frozen=True, eq=False)
class Confinement:
    """Which region each molecule of a start belongs in. Its middle site stands for it."""

    start: Start
    region_of: Array  # for each site; -1 for those that are free

    @classmethod
    def of(cls, start: Start, topology: Topology) -> "Confinement | None":
        regions = start.regions or []
        if not any(region.slab or region.sphere for region in regions):
            return None
        counts, sizes = [sum(region.random.values()) for region in regions], np.bincount(topology.molecules)
        region_of = np.full(len(topology), -1, np.min_scalar_type(-len(regions)))
        in_one_copy = np.repeat(np.arange(len(regions)), counts)
        region_of[np.cumsum(sizes) - (sizes + 1) // 2] = np.tile(in_one_copy, np.prod(start.replicate))
        return cls(start, region_of)

    def _shapes(self) -> list[tuple[int, Region]]:
        return [
            (number, one) for number, one in enumerate(self.start.regions or ()) if one.slab or one.sphere
        ]

    def thickness(self, edges: Array) -> float:
        """Of the thickest region, in a box with these edges."""
        edges, thicknesses = edges / self.start.replicate, []
        for _, region in self._shapes():
            width = 2 * _from_middle(region, np.zeros((0, 3)), edges)[1]
            room = edges["xyz".index(region.slab.axis)] if region.slab else edges.max()
            thicknesses.append(room - width if region.outside else width)
        return max(thicknesses)

    def strays(
        self, numbers: Array, positions: Array, edges: Array, margin: float
    ) -> tuple[Array, Array, Array]:
        """The rows of the sites that lie more than the margin beyond their region, which way, and how far."""
        found, region_of = [], self.region_of[numbers]
        for number, region in self._shapes():
            members, sign = np.flatnonzero(region_of == number), -1 if region.outside else 1
            separations, reach = _from_middle(region, positions[members], edges / self.start.replicate)
            distances = np.linalg.norm(separations, axis=1)
            beyond = sign * (distances - reach)
            out = (beyond > margin) & (distances > 0)
            found.append((members[out], sign * separations[out] / distances[out, None], beyond[out]))
        rows, directions, excesses = map(np.concatenate, zip(*found))
        return rows, directions, excesses


def mirrored_into(coordinates: Array, height: float) -> Array:
    """Those that lie less than the height beyond a wall, at 0 or at the height, as their mirror images."""
    return height - np.abs(height - np.abs(coordinates) % (2 * height))
