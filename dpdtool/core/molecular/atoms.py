"""An atomistic system, and the rules that say how its molecules become sites."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class Atoms:
    """Every array but `bonds` and `constraints` has one entry per atom, in the order of the trajectory."""

    source: str  # the file, for messages
    ids: Array  # as the file numbers them, ascending
    names: Array
    masses: Array
    elements: Array  # "" where unknown
    residues: Array  # numbered from 0
    residue_names: Array
    molecules: Array  # numbered from 0
    molecule_names: Array
    bonds: Array  # (B, 2), indices of atoms
    # Reads the terms that the file lists, as `Topology.listed`. Only sites that are single atoms need them.
    read_listed: Callable[[], Mapping[int, Mapping[str, Array]]] = dict
    types: Array | None = None  # their names, if the file knows atoms by their types alone
    # What follows is None where the file doesn't say.
    charges: Array | None = None  # in e
    constraints: Array | None = None  # (C, 2), the atoms that are kept at a fixed distance
    held: Array | None = None  # (N, 3), whether the run keeps an atom from moving along an axis
    is_whole_system: bool = False  # known to be, and not a group that was saved from a larger one
    facts_between: Callable[[float, float], Facts] = lambda begin, end: Facts()  # two times of the run

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def members(self) -> list[Array]:
        """The atoms of each molecule."""
        order = np.argsort(self.molecules, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.molecules))[:-1])


@dataclass(frozen=True)
class SiteRule:
    """One site of a kind of molecule. It has either `atoms` or `selection`."""

    place: str  # file and key, for messages
    name: str
    type: str
    atoms: tuple[str, ...] = ()
    selection: str | None = None
    weights: tuple[float, ...] | None = None  # None stands for the masses
    force_weights: tuple[float, ...] | None = None  # None adds the forces up
    per_residue: bool = False  # one such site in each residue that has any of the atoms
    repeat: int = 1  # so many such sites, each `every` atoms further on
    every: int | None = None  # None stands for the span of its own atoms


@dataclass(frozen=True)
class MoleculeRule:
    place: str
    molecule: str
    sites: tuple[SiteRule, ...]  # none: one site at the centre of mass
    bonds: tuple[tuple[str, ...], ...] | None = None  # None: as the atoms are bonded
    # As `Topology.listed`, with the names of the sites
    listed: Mapping[int, Mapping[str, tuple[tuple[str, ...], ...]]] = field(default_factory=dict)


def numbered_in_order(labels: Array) -> Array:
    """Each label replaced by 0, 1, ... in the order of first appearance."""
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def links_within(groups: Array) -> Array:
    """Pairs that chain the members of each group together, in their order."""
    order = np.argsort(groups, kind="stable")
    return np.column_stack([order[:-1], order[1:]])[np.diff(groups[order]) == 0]


def connected_groups(size: int, links: Array) -> Array:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links), bool), tuple(links.T)), (size, size))
    return numbered_in_order(csgraph.connected_components(graph, directed=False)[1])
