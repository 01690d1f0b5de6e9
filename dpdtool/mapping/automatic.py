"""The mapping of `--atoms-per-site`: groups of heavy atoms with their hydrogens, and a type for each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import networkx as nx
import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note
from dpdtool.core.molecular.atoms import Atoms, MoleculeRule, SiteRule
from dpdtool.core.units import Array, Units
from dpdtool.mapping.grouping import Group, groups_of

_FLAG = "--atoms-per-site"
_HEAVIEST_HYDROGEN = 4.5  # amu, since runs with long steps move mass onto their hydrogens
_LETTERS = "EMB"  # for a site with one bond, with two, and with more


class _Likeness(NamedTuple):
    """What the sites of one type share."""

    letter: str
    heavy_atoms: int
    mass: float
    structure: str


def _kinds(atoms: Atoms) -> Iterator[tuple[str, Array, nx.Graph]]:
    """Each name of a molecule, with the masses of its atoms, and the bonds of those that have any mass."""
    place = np.empty(len(atoms), int)
    for members in atoms.members:
        place[members] = np.arange(len(members))
    owners = atoms.molecules[atoms.bonds[:, 0]]
    ends = np.cumsum(np.bincount(owners, minlength=len(atoms.members)))[:-1]
    each = np.split(np.sort(place[atoms.bonds[np.argsort(owners, kind="stable")]], axis=1), ends)
    seen: dict[str, tuple[bytes, bytes]] = {}
    for members, bonds in zip(atoms.members, each):
        name, masses = str(atoms.molecule_names[members[0]]), atoms.masses[members]
        identity = masses.tobytes(), np.unique(bonds @ [len(members), 1]).tobytes()
        if name not in seen:
            seen[name], graph = identity, nx.empty_graph(len(members))
            graph.add_edges_from(sorted(bonds.tolist()))
            yield name, masses, graph.subgraph(np.flatnonzero(masses > 0).tolist()).copy()
        elif identity != seen[name]:
            raise InputError(
                f"{atoms.source}: its molecules called {name} differ in their bonds or in the order of their "
                f"atoms, so {_FLAG} can't map them alike. Give each kind a name or an atom type of its own."
            )


def _hydrogens(graph: nx.Graph, masses: Array, units: Units) -> dict[int, int]:
    """Each one's heavy atom. Reduced units have beads, which all count."""
    is_light = (masses < _HEAVIEST_HYDROGEN) & (units.name == "physical")
    hosts = {atom: [one for one in graph[atom] if not is_light[one]] for atom in graph if is_light[atom]}
    return {atom: own[0] for atom, own in hosts.items() if own}


def _likeness(graph: nx.Graph, masses: Array, group: Group, heavy_atoms: int, bonds: int) -> _Likeness:
    own = graph.subgraph(group).copy()
    nx.set_node_attributes(own, {a: f"{masses[a]:.2f} {graph.degree[a]}" for a in group}, "label")
    structure = nx.weisfeiler_lehman_graph_hash(own, node_attr="label", iterations=4)
    return _Likeness(_LETTERS[min(bonds, 3) - 1], heavy_atoms, round(masses[group].sum(), 2), structure)


def _sites(
    source: str, name: str, masses: Array, graph: nx.Graph, size: int, units: Units
) -> list[tuple[Group, _Likeness]]:
    """None for a molecule that is one site."""
    hosts = _hydrogens(graph, masses, units)
    heavy = graph.subgraph(set(graph) - set(hosts)).copy()
    if len(heavy) < 1.5 * size or not len(graph):
        return []
    if not nx.is_connected(heavy):
        raise InputError(
            f"{source}: the atoms of {name} are not all joined by bonds, which {_FLAG} goes by. "
            "Give a topology with bonds, such as a .tpr or a LAMMPS data file, or give a --mapping."
        )
    groups = groups_of(heavy, size)
    site_of = {atom: number for number, group in enumerate(groups) for atom in group}
    links = {frozenset((site_of[a], site_of[b])) for a, b in heavy.edges}
    bonds = Counter(site for link in links if len(link) > 1 for site in link)
    whole = [list(group) for group in groups]
    for hydrogen, host in hosts.items():
        whole[site_of[host]].append(hydrogen)
    return [
        (sorted(own), _likeness(graph, masses, own, len(groups[number]), bonds[number]))
        for number, own in enumerate(whole if len(whole) > 1 else [])
    ]


def _type_names(found: Sequence[_Likeness], size: int, taken: set[str]) -> dict[_Likeness, str]:
    """By their content, so that the types of runs with other chain lengths agree."""
    names, kinds = {}, Counter(one.letter for one in set(found))
    for one in sorted(set(found)):
        stem = one.letter + (
            str(one.heavy_atoms) if kinds[one.letter] > 1 and one.heavy_atoms != size else ""
        )
        spellings = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        names[one] = next(name for name in spellings if name not in taken)
        taken.add(names[one])
    return names


def _ranges(group: Group) -> tuple[str, ...]:
    """Such as "1-6", counted from 1."""
    runs = np.split(np.add(group, 1), np.flatnonzero(np.diff(group) > 1) + 1)
    return tuple(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _site_rules(sites: list[tuple[Group, str]]) -> Iterator[SiteRule]:
    """Sites of one type that follow at equal distances become one rule."""
    first = 0
    while first < len(sites):
        group, kind = sites[first]
        every, repeat = sites[min(first + 1, len(sites) - 1)][0][0] - group[0], 1
        for later in sites[first + 1 :] if every > 0 else ():
            if later != ([atom + repeat * every for atom in group], kind):
                break
            repeat += 1
        own = f"site{first + 1}"
        yield SiteRule(_FLAG, own, kind, _ranges(group), repeat=repeat, every=every if repeat > 1 else None)
        first += repeat


def rules_by_size(atoms: Atoms, size: int, units: Units) -> list[MoleculeRule]:
    kinds = {
        name: _sites(atoms.source, name, masses, graph, size, units) for name, masses, graph in _kinds(atoms)
    }
    single = {name for name, sites in kinds.items() if not sites}
    types = _type_names([one for sites in kinds.values() for _, one in sites], size, single)
    rules = []
    for name, sites in kinds.items():
        named = [(group, types[one]) for group, one in sites]
        rules.append(MoleculeRule(_FLAG, name, tuple(_site_rules(named))))
        counts = Counter(f"{types[one]} of {one.heavy_atoms}" for _, one in sites)
        listed = ", ".join(f"{number} {what}" for what, number in counts.items())
        note(f"The sites of {name} are {listed} heavy atoms." if sites else f"Each {name} is one site.")
    return rules
