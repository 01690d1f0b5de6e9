"""A mapping file's rules applied to every molecule of the kinds that they name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms, MoleculeRule, SiteRule, numbered_in_order
from dpdtool.core.molecular.connectivity import SECTIONS, Listed, joined_terms, repeated_terms, terms_among
from dpdtool.core.units import Array
from dpdtool.mapping.scheme import Scheme, normalized, type_table
from dpdtool.mapping.selection import Molecule

# Masses rounded to whole numbers, as in VOTCA's mappings, stay within this.
WEIGHT_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The sites of one molecule. The matrices are (sites, atoms)."""

    types: list[str]
    masses: Array
    shares: csr_array  # 1 for an atom that the site has to itself
    position_weights: csr_array
    force_weights: csr_array
    bonds: Array | None
    listed: Listed


def scheme_from_rules(atoms: Atoms, rules: Sequence[MoleculeRule]) -> Scheme:
    kinds = _kinds(atoms)
    rule_of = _rules_by_kind(rules, [molecule for molecule, _ in kinds])
    mapped = [(_pattern(one, rule_of[one.kind]), members) for one, members in kinds if one.kind in rule_of]
    for molecule, members in kinds:
        if molecule.kind not in rule_of:
            warn(
                f"The mapping leaves out {len(members)} molecules of {molecule.kind}, which it doesn't name."
            )
    sizes = np.zeros(len(atoms.members), np.int64)
    for pattern, members in mapped:
        sizes[atoms.molecules[members[:, 0]]] = len(pattern.types)
    starts, total = np.cumsum(sizes) - sizes, int(sizes.sum())
    types, masses = np.empty(total, object), np.empty(total)
    positions, forces = csr_array((total, len(atoms))), csr_array((total, len(atoms)))
    bonds, parts = [], []
    for pattern, members in mapped:
        sites = starts[atoms.molecules[members[:, 0]], None] + np.arange(len(pattern.types))
        types[sites], masses[sites] = pattern.types, pattern.masses
        positions += _repeated(pattern.position_weights, sites, members, positions.shape)
        forces += _repeated(pattern.force_weights, sites, members, positions.shape)
        parts.append((_listed_terms(atoms, pattern, sites, members), sites))
        if pattern.bonds is None:
            bonds.append(_inferred_bonds(atoms, _repeated(pattern.shares, sites, members, positions.shape)))
        else:
            bonds.append(sites[:, pattern.bonds].reshape(-1, 2))
    molecules = numbered_in_order(np.repeat(np.arange(len(sizes)), sizes))
    distinct_bonds = np.unique(np.sort(np.concatenate(bonds), axis=1), axis=0)
    topology = Topology(*type_table(types.astype(str)), masses, molecules, distinct_bonds)
    return Scheme(replace(topology, listed=joined_terms(topology, parts)), positions, forces)


def _kinds(atoms: Atoms) -> list[tuple[Molecule, Array]]:
    """Molecules alike in name and in their list of atoms: one of them, and the atoms of each as a row."""
    groups: dict[tuple[str, bytes, bytes], list[Array]] = {}
    for members in atoms.members:
        key = (
            atoms.molecule_names[members[0]],
            atoms.names[members].tobytes(),
            atoms.masses[members].tobytes(),
        )
        groups.setdefault(key, []).append(members)
    return [(Molecule(atoms, rows[0]), np.array(rows)) for rows in groups.values()]


def _rules_by_kind(rules: Sequence[MoleculeRule], molecules: list[Molecule]) -> dict[str, MoleculeRule]:
    names = list(dict.fromkeys(molecule.kind for molecule in molecules))
    by_kind: dict[str, MoleculeRule] = {}
    for rule in rules:
        kind = rule.molecule
        if kind not in names:
            # A .gro file has no names of molecules, but VOTCA's full names of atoms tell which is meant.
            wanted = {name for site in rule.sites for name in site.atoms}
            fitting = {one.kind for one in molecules if wanted and wanted <= set(one.full_names)}
            if len(fitting) != 1:
                raise InputError(
                    f"{rule.place}: the topology has no molecule '{kind}'. {suggest(kind, names)}"
                )
            kind = fitting.pop()
            note(f"The mapping of '{rule.molecule}' is applied to {kind}, which has its atoms.")
        if kind in by_kind:
            raise InputError(f"{rule.place}: {kind} is mapped already, in {by_kind[kind].place}. Keep one.")
        by_kind[kind] = rule
    return by_kind


def _pattern(molecule: Molecule, rule: MoleculeRule) -> _Pattern:
    whole = SiteRule(rule.place, molecule.kind, molecule.kind, (f"1-{len(molecule.masses)}",))
    sites = [(site, *part) for site in rule.sites or (whole,) for part in molecule.select(site)]
    if any(site.per_residue for site in rule.sites):
        sites.sort(key=lambda found: molecule.residues[found[1]].min())
    elif sum(site.repeat > 1 for site in rule.sites) > 1:
        sites = _unit_by_unit(sites)
    uses = np.bincount(np.concatenate([chosen for _, chosen, _ in sites]), minlength=len(molecule.masses))
    _report_uses(molecule, rule, uses)
    rows = []
    for site, chosen, entries in sites:
        share = 1 / uses[chosen]
        masses = molecule.masses[chosen] * share
        weights = masses if site.weights is None else np.array(site.weights)[entries]
        if not masses.sum() > 0 or not weights.sum() > 0:
            raise InputError(
                f"{site.place}: its masses or its weights add up to nothing. Add an atom with both."
            )
        if np.abs(weights / weights.sum() - masses / masses.sum()).sum() > WEIGHT_TOLERANCE:
            warn(
                f"{site.place}: the weights are not the masses, so the site's force is not its rate of "
                "change of momentum. Forces can be fitted, but frictions and velocities will be approximate."
            )
        rows.append(
            (share, weights, share if site.force_weights is None else np.array(site.force_weights)[entries])
        )
    columns = np.concatenate([chosen for _, chosen, _ in sites])
    limits = np.cumsum([0, *(len(chosen) for _, chosen, _ in sites)])
    shares, position_weights, force_weights = (
        csr_array((np.concatenate(values), columns.copy(), limits), (len(sites), len(uses)))
        for values in zip(*rows)
    )
    names = [site.name for site, _, _ in sites]
    bonds = None if rule.bonds is None else _numbered(rule, names, rule.bonds, 2)
    listed = {
        size: {kind: _numbered(rule, names, terms, size) for kind, terms in kinds.items()}
        for size, kinds in rule.listed.items()
    }
    if bonds is None and len(sites) > 1:
        note(f"The sites of {molecule.kind} are bonded where their atoms are.")
        if not molecule.has_bonds:
            warn(f"{rule.place}: the topology has no bonds in it, nor have its sites. List them in 'bonds'.")
    types = [site.type for site, _, _ in sites]
    return _Pattern(
        types, shares @ molecule.masses, shares, normalized(position_weights), force_weights, bonds, listed
    )


def _unit_by_unit(sites: list[tuple[SiteRule, Array, Array]]) -> list[tuple[SiteRule, Array, Array]]:
    """Neighbouring rules that repeat alike are one unit, whose sites take turns."""
    ordered = []
    for (repeat, _), unit in groupby(sites, lambda found: (found[0].repeat, found[0].every)):
        ordered += [found for _, found in sorted(enumerate(unit), key=lambda both: both[0] % repeat)]
    return ordered


def _report_uses(molecule: Molecule, rule: MoleculeRule, uses: Array) -> None:
    if (left_out := (uses == 0) & (molecule.masses > 0)).any():
        warn(
            f"{rule.place}: in no site, so their mass and forces are lost: {molecule.describe(left_out)}. "
            "Add them to a site unless that is meant."
        )
    if (massless := (uses == 0) & ~left_out).any():
        note(f"{rule.place}: massless and in no site: {molecule.describe(massless)}.")
    if (uses > 1).any():
        by_votca = any(site.force_weights for site in rule.sites)
        effect = (
            "counts their forces in full, as in VOTCA"
            if by_votca
            else "gets an equal part of their mass and force"
        )
        warn(f"{rule.place}: in more than one site, each of which {effect}: {molecule.describe(uses > 1)}.")


def _numbered(rule: MoleculeRule, names: list[str], terms: Sequence[Sequence[str]], size: int) -> Array:
    """Terms as rows of site numbers."""
    counts, what = Counter(names), ("an " if size == 3 else "a ") + SECTIONS[size][:-1]
    for term in terms:
        for name in term:
            if name not in counts:
                raise InputError(
                    f"{rule.place}: {what} names the unknown site '{name}'. {suggest(name, counts)}"
                )
            if counts[name] > 1:
                remedy = "Rename one" if rule.listed else "Remove 'bonds', to have them inferred"
                raise InputError(f"{rule.place}: '{name}' names several sites. {remedy}.")
            if term.count(name) > 1:
                raise InputError(f"{rule.place}: '{name}' is bonded to itself. Name {size} sites in {what}.")
    index = {name: place for place, name in enumerate(names)}
    return np.array([[index[name] for name in term] for term in terms], np.int64).reshape(-1, size)


def _listed_terms(atoms: Atoms, pattern: _Pattern, sites: Array, members: Array) -> Listed:
    """The mapping's, unless it leaves the bonds to a topology whose atoms are the sites."""
    shares = pattern.shares
    if pattern.bonds is not None or shares.nnz > len(pattern.types) or (shares.data < 1).any():
        return repeated_terms(pattern.listed, sites)
    site_of = np.full(len(atoms), -1)
    site_of[members[:, shares.indices]] = sites
    return terms_among(atoms.read_listed(), site_of)


def _repeated(weights: csr_array, sites: Array, members: Array, shape: tuple[int, int]) -> csr_array:
    """One molecule's weights, for all the molecules of its kind."""
    entries = weights.tocoo()
    places = sites[:, entries.row].ravel(), members[:, entries.col].ravel()
    return csr_array((np.tile(entries.data, len(sites)), places), shape)


def _inferred_bonds(atoms: Atoms, shares: csr_array) -> Array:
    """Two sites are bonded if they share an atom, or if unshared atoms of theirs are bonded."""
    bonded = csr_array((np.ones(len(atoms.bonds)), tuple(atoms.bonds.T)), (len(atoms), len(atoms)))
    own = shares * (shares == 1)
    pairs = np.column_stack((own @ (bonded + bonded.T) @ own.T + shares @ shares.T).nonzero())
    return pairs[pairs[:, 0] != pairs[:, 1]].astype(np.int64)
