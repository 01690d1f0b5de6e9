"""Which sites the bonded terms join, which entry of a model acts on each, and the exclusions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Bend, Bond, Dihedral, Model, TermKey, canonical
from dpdtool.core.units import Array

# The model's section for terms of each number of sites.
SECTIONS = {2: "bonds", 3: "angles", 4: "dihedrals"}

Entry = Bond | Bend | Dihedral
Listed = Mapping[int, Mapping[str, Array]]  # as `Topology.listed`


def paths(topology: Topology, sites: int) -> Array:
    """Each chain of so many distinct bonded sites, once: 2 gives the bonds, 3 the angles, 4 the dihedrals."""
    both_ways = np.unique(np.concatenate([topology.bonds, topology.bonds[:, ::-1]]), axis=0)
    first_link = np.searchsorted(both_ways[:, 0], np.arange(len(topology) + 1))
    chains = both_ways
    for _ in range(sites - 2):
        counts = np.diff(first_link)[chains[:, -1]]
        chains = np.repeat(chains, counts, axis=0)
        rank = np.arange(len(chains)) - np.repeat(np.cumsum(counts) - counts, counts)
        onward = both_ways[first_link[chains[:, -1]] + rank, 1]
        chains = np.column_stack([chains, onward])[(chains != onward[:, None]).all(axis=1)]
    return chains[chains[:, 0] < chains[:, -1]]


def links(topology: Topology) -> Array:
    """The bonds, and the neighbours in any listed angles and dihedrals, which need not be bonded."""
    terms = [rows for sites, kinds in topology.listed.items() if sites > 2 for rows in kinds.values()]
    neighbours = [rows[:, n : n + 2] for rows in terms for n in range(rows.shape[1] - 1)]
    return np.concatenate([topology.bonds, *neighbours])


def repeated_terms(listed: Listed, copies: Array) -> Listed:
    """The terms of each copy of some sites. A row of `copies` has the new numbers of those sites."""
    return {
        size: {kind: copies[:, rows].reshape(-1, size) for kind, rows in kinds.items()}
        for size, kinds in listed.items()
    }


def terms_among(listed: Listed, site_of: Array) -> Listed:
    """Terms in another numbering, less those with a site whose new number is negative."""
    return {
        size: {kind: kept for kind, rows in kinds.items() if len(kept := rows[(rows >= 0).all(axis=1)])}
        for size, kinds in repeated_terms(listed, site_of[None]).items()
    }


def joined_terms(topology: Topology, parts: Iterable[tuple[Listed, Array]]) -> Listed:
    """The terms of a system of several parts, from the terms and the sites of each.

    Where only some parts list their angles, the others get those that follow from their bonds.
    """
    parts = list(parts)
    joined = {}
    for size in sorted({size for listed, _ in parts for size in listed}):
        chains = paths(topology, size)
        pieces: dict[str, list[Array]] = {}
        for listed, sites in parts:
            kinds = listed[size] if size in listed else {"": chains[np.isin(chains[:, 0], sites)]}
            for kind, rows in kinds.items():
                pieces.setdefault(kind, []).extend([rows] if len(rows) else [])
        joined[size] = {kind: np.concatenate(rows) for kind, rows in pieces.items() if rows}
    return joined


def _kinds_by_type(topology: Topology, sites: int) -> dict[tuple[str, ...], dict[str, Array]]:
    """For the canonical names of the sites' types, the rows of each kind."""
    listed = topology.listed.get(sites)
    if listed is None:
        listed = {"": paths(topology, sites)} if len(topology.bonds) else {}
    groups: dict[tuple[str, ...], dict[str, list[Array]]] = {}
    for kind, rows in sorted(listed.items()):
        combinations, which = np.unique(topology.types[rows], axis=0, return_inverse=True)
        for number, types in enumerate(combinations):
            names = canonical([topology.type_names[index] for index in types])
            groups.setdefault(names, {}).setdefault(kind, []).append(rows[which.ravel() == number])
    return {
        names: {kind: np.concatenate(parts) for kind, parts in kinds.items()}
        for names, kinds in sorted(groups.items())
    }


def terms_by_type(topology: Topology, sites: int) -> dict[tuple[str, ...], Array]:
    """The terms of so many sites, grouped by their types alone."""
    return {
        names: np.concatenate(list(kinds.values()))
        for names, kinds in _kinds_by_type(topology, sites).items()
    }


def distinct_terms(topology: Topology, sites: int) -> dict[TermKey, Array]:
    """The terms of so many sites in groups that are alike. A kind is named only where the types don't do."""
    return {
        TermKey(names, kind if kind and len(kinds) > 1 else None): rows
        for names, kinds in _kinds_by_type(topology, sites).items()
        for kind, rows in kinds.items()
    }


def _matches(model: Model, topology: Topology) -> Iterator[tuple[int, TermKey, Entry | None, Array]]:
    """Each kind of term, with its number of sites, the entry that acts on it, and its rows."""
    for sites, section in SECTIONS.items():
        entries = {entry.key: entry for entry in getattr(model, section)}
        if entries or sites == 2 or sites in topology.listed:
            for names, kinds in _kinds_by_type(topology, sites).items():
                for kind, rows in kinds.items():
                    key = TermKey(names, kind or None)
                    yield sites, key, entries.get(key) or entries.get(TermKey(names)), rows


def acting_entries(model: Model, topology: Topology) -> list[tuple[Entry, Array]]:
    """Each bonded entry of the model that acts on something, with its rows of 2, 3 or 4 site numbers."""
    groups: dict[TermKey, tuple[Entry, dict[TermKey, Array]]] = {}
    for _, key, entry, rows in _matches(model, topology):
        if entry is not None:
            groups.setdefault(entry.key, (entry, {}))[1][key] = rows
    for entry, kinds in groups.values():
        if len(kinds) > 1:
            warn(
                f"The {SECTIONS[len(entry.between)]} {' and '.join(key.label for key in kinds)} are of "
                "different kinds, but get one force. To keep them apart, give the model an entry for each, "
                f"with its 'kind', as in 'kind: {next(key.kind for key in kinds if key.kind)}'."
            )
    return [(entry, np.concatenate(list(kinds.values()))) for entry, kinds in groups.values()]


def _warn_of_free_terms(model: Model, section: str, free: list[TermKey]) -> None:
    refit = ", or fit to molecules that have them" if model.fit else ""
    warn(
        f"The start has {' and '.join(key.label for key in free)} {section}, for which the model has no "
        f"force, though it has one for other {section}. They are free, which changes the molecules' shape. "
        f"Add an entry under '{section}'{refit}. If they should be free, give that entry "
        "'force: {form: harmonic, k: 0, angle: 0}'."
    )


def bonded_groups(model: Model, topology: Topology) -> list[tuple[Entry, Array]]:
    """The `acting_entries` of a run. Angles and dihedrals without an entry are free; a bond must have one."""
    free: dict[str, list[TermKey]] = {}
    for sites, key, entry, _ in _matches(model, topology):
        if entry is not None:
            continue
        section = SECTIONS[sites]
        kinds = [other.kind for other in getattr(model, section) if other.key.between == key.between]
        problem = f"start has {key.label} {section}, for which the model has no force. "
        remedy = f"Add one under '{section}'"
        if kinds:
            own = f"with 'kind: {key.kind}'" if key.kind else "without a 'kind'"
            remedy += f" {own}, or give them one of its kinds ({', '.join(kinds)}) in the start"
        if sites == 2:
            raise InputError(f"the {problem}{remedy}.")
        if key.kind or kinds:
            warn(f"The {problem}{remedy}, unless they should be free.")
        elif getattr(model, section):
            free.setdefault(section, []).append(key)
    for section, keys in free.items():
        _warn_of_free_terms(model, section, keys)
    groups = acting_entries(model, topology)
    acting = {entry.key for entry, _ in groups}
    for sites in sorted({3, 4}.intersection(topology.listed)):
        idle = {entry.key for entry in getattr(model, SECTIONS[sites])} - acting
        joints = terms_by_type(replace(topology, listed={}), sites) if idle else {}
        if labels := sorted(key.label for key in idle if key.between in joints):
            warn(
                f"The start lists its {SECTIONS[sites]}, and none is {' or '.join(labels)}, so the model's "
                "force for those acts nowhere. List them in the start if it should."
            )
    return groups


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
