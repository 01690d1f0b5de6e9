"""What follows from bonds: angles, dihedrals and exclusions."""

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.model import canonical
from dpdtool.core.units import Array

# The model's section for terms of each number of sites.
SECTIONS = {2: "bonds", 3: "angles", 4: "dihedrals"}


def paths(topology: Topology, sites: int) -> Array:
    """Each chain of so many distinct bonded sites, once: 2 gives the bonds, 3 the angles, 4 the dihedrals."""
    links = np.unique(np.concatenate([topology.bonds, topology.bonds[:, ::-1]]), axis=0)
    first_link = np.searchsorted(links[:, 0], np.arange(len(topology) + 1))
    chains = links
    for _ in range(sites - 2):
        counts = np.diff(first_link)[chains[:, -1]]
        chains = np.repeat(chains, counts, axis=0)
        rank = np.arange(len(chains)) - np.repeat(np.cumsum(counts) - counts, counts)
        onward = links[first_link[chains[:, -1]] + rank, 1]
        chains = np.column_stack([chains, onward])[(chains != onward[:, None]).all(axis=1)]
    return chains[chains[:, 0] < chains[:, -1]]


def terms_by_type(topology: Topology, sites: int) -> dict[tuple[str, ...], Array]:
    """The chains of `paths`, grouped by the canonical names of their types."""
    chains = paths(topology, sites)
    kinds, which = np.unique(topology.types[chains], axis=0, return_inverse=True)
    groups: dict[tuple[str, ...], list[Array]] = {}
    for number, kind in enumerate(kinds):
        names = canonical([topology.type_names[index] for index in kind])
        groups.setdefault(names, []).append(chains[which.ravel() == number])
    return {names: np.concatenate(parts) for names, parts in sorted(groups.items())}


def excluded_partners(topology: Topology, bonds_apart: int) -> tuple[Array, Array]:
    """Site i feels no pair force from `partners[start[i]:start[i + 1]]`. Returns start and partners."""
    size = len(topology)
    if bonds_apart == 0 or len(topology.bonds) == 0:
        return np.zeros(size + 1, np.int32), np.zeros(0, np.int32)
    from scipy import sparse

    bonded = sparse.coo_array((np.ones(len(topology.bonds), bool), tuple(topology.bonds.T)), (size, size))
    one_step = (bonded + bonded.T + sparse.eye_array(size, dtype=bool)).tocsr()
    reached = one_step
    for _ in range(bonds_apart - 1):
        reached = reached @ one_step
    reached.setdiag(False)
    reached.eliminate_zeros()
    return reached.indptr.astype(np.int32), reached.indices.astype(np.int32)
