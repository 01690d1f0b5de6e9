"""Which bonded terms of a melt share one force, and which further ones its longer chains need.

A chain's stiffness hardly changes towards its ends, and 100 ps of a short chain say little about its middle
alone. So an end that weighs about as much as the sites between the ends counts as one of those.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.molecular.connectivity import SECTIONS, distinct_terms
from dpdtool.core.schemas.model import TermKey, canonical

Ties = dict[TermKey, TermKey]  # from a term to the one that names all that share its force
_SAME_MASS = 0.1


def _homopolymers(topologies: Iterable[Topology]) -> Iterator[tuple[str, dict[str, bool]]]:
    """The inner type of each, and for each type of its ends whether that is of the same size."""
    ends: dict[str, dict[str, bool]] = {}
    for topology in topologies:
        for chains in (one for one in chains_of(topology) if one.is_linear):
            first = chains.sites[0]
            names, masses = (
                np.array(topology.type_names)[topology.types[first]].tolist(),
                topology.masses[first],
            )
            if len(set(names[1:-1])) == 1:
                own = {names[end]: bool(abs(masses[end] / masses[1] - 1) < _SAME_MASS) for end in (0, -1)}
                ends.setdefault(names[1], {}).update(own)
    return iter(ends.items())


def ties_of(topologies: Sequence[Topology]) -> Ties:
    """It has every term of these topologies, and those of the same homopolymers at any greater length."""
    ties = {key: key for size in SECTIONS for one in topologies for key in distinct_terms(one, size)}
    for inner, ends in _homopolymers(topologies):
        for size in SECTIONS:
            seen = [key for key in ties if len(key.between) == size and set(key.between) <= {inner, *ends}]
            seen = [key for key in seen if inner in key.between and ties[key] == key]
            if not seen or any(key.kind for key in seen):
                continue
            middle = TermKey((inner,) * size)
            needed = [middle, *(TermKey(canonical((end, *middle.between[1:]))) for end in ends)]
            nearest = max(seen, key=lambda key: key.between.count(inner))
            for key in (*seen, *needed):
                is_even = all(ends.get(name, True) for name in key.between)
                ties[key] = middle if is_even or key == nearest or key not in seen else key
    return ties
