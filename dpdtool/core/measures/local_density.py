"""The local densities of a frame's sites, for the fits. The engine has passes of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.pairs import PairFinder, Pairs
from dpdtool.core.schemas.local_density import smooth_step, smooth_step_fall
from dpdtool.core.schemas.memory import SPACINGS_PER_CUTOFF
from dpdtool.core.units import Array

_step, _step_fall = inline(smooth_step), inline(smooth_step_fall)


def usual_density_cutoff(site_distance: float) -> float:
    """The first shell of neighbours, as for the memory, whose pair list it can then share."""
    return float(f"{SPACINGS_PER_CUTOFF * site_distance:.2g}")


@inline
def weight_and_fall(r: float, inner: float, cutoff: float) -> tuple[float, float]:
    """w and −dw/dr, within the cutoff."""
    span = cutoff * cutoff - inner * inner
    share = max(r * r - inner * inner, 0.0) / span
    return _step(share), _step_fall(share) * 2 * r / span


@kernel
def _add_weights(pairs: Pairs, counted: Array, inner: float, cutoff: float, densities: Array) -> None:
    for pair in range(len(pairs.first)):
        if pairs.distance[pair] < cutoff:
            i, j = np.uint64(pairs.first[pair]), np.uint64(pairs.second[pair])
            weight = weight_and_fall(np.float64(pairs.distance[pair]), inner, cutoff)[0]
            densities[i] += weight * counted[j]
            densities[j] += weight * counted[i]


class Neighbourhood(NamedTuple):
    """Which density is meant, as in an entry of `local_densities`."""

    around: str
    of: tuple[str, ...]
    inner: float
    cutoff: float

    @property
    def label(self) -> str:
        return f"density around {self.around}"

    def masks(self, topology: Topology) -> tuple[Array, Array]:
        """Which sites have this density, and which count towards it."""
        central, counted = (np.isin(topology.type_names, names) for names in ([self.around], self.of))
        return central[topology.types], counted[topology.types]

    def densities(self, pairs: Pairs, counted: Array) -> Array:
        """At every site, from pairs that reach to the cutoff at least."""
        densities = np.zeros(len(counted))
        _add_weights(pairs, counted, float(self.inner), float(self.cutoff), densities)
        return densities


def density_meter(
    topology: Topology, neighbourhoods: Sequence[Neighbourhood]
) -> Callable[[Array, Array], list[Array]]:
    """Gives each one's densities at its own sites, for a frame's positions and box. It serves one thread."""
    finder = PairFinder(len(topology), max(one.cutoff for one in neighbourhoods))
    masks = [(one, *one.masks(topology)) for one in neighbourhoods]

    def densities(positions: Array, box: Array) -> list[Array]:
        pairs = finder(positions, box)
        return [one.densities(pairs, counted)[central] for one, central, counted in masks]

    return densities


def whole_neighbourhoods(topology: Topology, cutoff: float) -> Sequence[Neighbourhood]:
    """Around each type, the density of all sites."""
    names = tuple(topology.type_names[kind] for kind in np.unique(topology.types))
    return [Neighbourhood(name, names, 0.0, cutoff) for name in names]
