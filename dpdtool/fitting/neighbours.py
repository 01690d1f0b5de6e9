"""Where a site's neighbours lie within the range of its frictions, and how fast they damp it."""

import numpy as np

from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Model, Pair, canonical
from dpdtool.core.units import Array

_BINS = 400
_FRAMES_FOR_PAIRS = 100

# Distances, the pairs at each, and what turns those into neighbours of one site of each type.
Neighbours = tuple[Array, Array, dict[str, float]]


def neighbours_in(model: Model, trajectory: Trajectory, size: float) -> dict[tuple[str, str], Neighbours]:
    """From its second half, for the pairs of types that meet there. `size` is the volume."""
    cutoff = max((pair.friction.cutoff for pair in model.pairs if pair.friction), default=0)
    if not cutoff:
        return {}
    frames = slice(len(trajectory) // 2, None, max(1, len(trajectory) // (2 * _FRAMES_FOR_PAIRS)))
    found = pair_distribution(trajectory, cutoff, cutoff / _BINS, frames=frames)
    topology, shells = trajectory.topology, 4 * np.pi / 3 * np.diff(found.edges**3)
    counts = np.bincount(topology.types, minlength=len(topology.type_names))
    densities = dict(zip(topology.type_names, counts / size))
    neighbours = {}
    for a, b in (pair.between for pair in model.pairs):
        if (
            canonical((a, b)) in found.pairs
            and found.counts[:, found.pairs.index((min(a, b), max(a, b)))].any()
        ):
            neighbours[a, b] = found.r, found.g((a, b)) * shells, {a: densities[b], b: densities[a]}
    return neighbours


def dilute_neighbours(model: Model, pair: Pair, cutoff: float) -> Neighbours:
    """By the Boltzmann weights of one pair alone."""
    r = (np.arange(_BINS) + 0.5) * cutoff / _BINS
    energy = potential(r, pair.force(r)) if pair.force else np.zeros(_BINS)
    return r, r**2 * np.exp((energy.min() - energy) / model.thermal_energy), {}


def damping_rate(model: Model, neighbours: dict[tuple[str, str], Neighbours]) -> float:
    """The friction on one site from all its neighbours, per direction and mass, for the fastest type."""
    drag = dict.fromkeys(model.types, 0.0)
    for pair in model.pairs:
        if pair.friction and pair.between in neighbours:
            r, pairs, per_site = neighbours[pair.between]
            radial, shear = pair.friction(r)
            for name, share in per_site.items():
                drag[name] += share * pairs @ (radial + 2 * shear) / 3
    return max(drag[name] / kind.mass for name, kind in model.types.items())
