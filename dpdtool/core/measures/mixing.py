"""φ: the share of unlike sites in the mass around a site. The engine has passes of its own.

φ_i = Σ_j w m_j [j is unlike i] / (Σ_j w m_j + m_i/10),    with the memory's weight w
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.geometry.pairs import Pairs
from dpdtool.core.schemas.memory import memory_weight
from dpdtool.core.units import Array


def share_and_whole(around: Any, unlike: Any, own_mass: Any) -> tuple[Any, Any]:
    """φ and its denominator. The site's own part keeps φ smooth where it has next to no neighbours."""
    whole = around + 0.1 * own_mass
    return unlike / whole, whole


def component_numbers(names: Sequence[str], alike: Sequence[Sequence[str]]) -> Array:
    """A number for each type, which the types of one group share."""
    first = {name: group[0] for group in alike for name in group}
    return np.unique([first.get(name, name) for name in names], return_inverse=True)[1]


def are_unlike(names: Iterable[str], alike: Sequence[Sequence[str]]) -> bool:
    """Whether any two of these types are."""
    return bool(component_numbers(list(names), alike).any())


def unlike_shares(topology: Topology, alike: Sequence[Sequence[str]], pairs: Pairs, cutoff: float) -> Array:
    """At every site, from pairs that reach to the cutoff at least."""
    component, size = component_numbers(topology.type_names, alike)[topology.types], len(topology)
    sites, others = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
    weights = memory_weight(np.minimum(pairs.distance.astype(float) / cutoff, 1) ** 2)
    masses = np.tile(weights, 2) * topology.masses[others]
    around, unlike = (
        np.bincount(sites, one, size) for one in (masses, masses * (component[sites] != component[others]))
    )
    return share_and_whole(around, unlike, topology.masses)[0]
