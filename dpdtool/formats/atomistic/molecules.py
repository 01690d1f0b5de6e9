"""Which atoms are one molecule, where labels and bonds both have a say, and what it is called."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dpdtool.core.frames import Frames
from dpdtool.core.geometry.box import fractional
from dpdtool.core.messages import warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within, numbered_in_order
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.elements import formula

# Of the heaviest atom's mass. LAMMPS needs a mass above zero even for a virtual site.
NEARLY_MASSLESS = 1e-3
_FEWEST_IN_A_SOLVENT = 10
# As parts of the box: the widest gap in something that fills it, and the usual step along a scattered list
_NO_GAP, _SCATTERED = 0.15, 0.2


def molecules_by_label(source: str, label: str, labels: Array, bonds: Array, masses: Array | None) -> Array:
    """Atoms are joined by bonds, and by a label other than 0, unless it covers several bonded pieces.

    A label is all that holds a rigid molecule or a virtual site, but files also count each species from 1.
    """
    size = len(labels)
    pieces = connected_groups(size, bonds)
    is_bonded = np.bincount(pieces)[pieces] > 1
    is_light = np.zeros(size, bool) if masses is None else masses < NEARLY_MASSLESS * masses.max()
    groups = np.unique(labels, return_inverse=True)[1]
    covered = np.unique((groups * size + pieces)[is_bonded & (labels != 0)]) // size
    bonded_pieces = np.bincount(covered, minlength=groups.max() + 1)[groups]
    if (is_shared := bonded_pieces > 1).any():
        warn(
            f"{source}: the {label} {labels[is_shared][0]} covers {bonded_pieces[is_shared][0]} groups of "
            f"atoms with no bond between them. Wherever a {label} does, each group is taken for a molecule. "
            "If they are one, bond them."
        )
    if (is_loose := (bonded_pieces == 1) & ~is_bonded & ~is_light).any():
        warn(
            f"{source}: the {label} {labels[is_loose][0]} covers a bonded molecule and atoms without bonds, "
            f"which are taken for part of it. If they are not, give them a {label} of their own."
        )
    links = links_within(labels)
    later = links[:, 1]
    holds = (labels[later] != 0) & (~is_shared[later] | (is_light & ~is_bonded)[later])
    return connected_groups(size, np.concatenate([bonds, links[holds]]))


def with_solvents_split(atoms: Atoms, frame: Frames, kept: Collection[str]) -> Atoms:
    """Atoms without bonds that share a label but fill the box are no molecule, unless `kept` names it."""
    sizes, is_loose = np.bincount(atoms.molecules), np.zeros(len(atoms), bool)
    sizes[atoms.molecules[atoms.bonds]] = 0
    places = fractional(frame.positions[0], frame.box[0]) % 1
    for molecule in np.flatnonzero(sizes >= _FEWEST_IN_A_SOLVENT):
        members = atoms.members[molecule]
        scaled = places[members]
        ordered = np.sort(scaled, axis=0)
        gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1).max(axis=0)
        by_chance = 2 * np.log(len(members)) / len(members)
        steps = np.diff(scaled, axis=0)
        is_scattered = np.median(np.abs(steps - np.rint(steps)).max(axis=1)) > _SCATTERED
        # A long chain fills the box too, and a file without any bonds may just not know of its bonds.
        is_loose[members] = (
            (gaps < max(_NO_GAP, by_chance)).sum() >= 2
            and (is_scattered or len(atoms.bonds) > 0)
            and atoms.molecule_names[members[0]] not in kept
        )
    if not is_loose.any():
        return atoms
    warn(
        f"{atoms.source}: {np.count_nonzero(is_loose)} atoms without bonds, from atom "
        f"{atoms.ids[is_loose][0]} on, are labelled as parts of a molecule but fill the box. Each is taken "
        "for a molecule of its own. If they form molecules, give a topology with their bonds."
    )
    own, names = len(atoms) + np.arange(len(atoms)), atoms.names if atoms.types is None else atoms.types
    return replace(
        atoms,
        molecules=numbered_in_order(np.where(is_loose, own, atoms.molecules)),
        molecule_names=np.where(is_loose, names, atoms.molecule_names),
        residues=numbered_in_order(np.where(is_loose, own, atoms.residues)),
        residue_names=np.where(is_loose, names, atoms.residue_names),
    )


def atom_names(types: Array) -> Array:
    """For atoms that have only types. In a mapping a bare number counts atoms, so it can't name one."""
    return np.where(np.char.isdecimal(types), np.char.add("type", types), types)


def kind_names(molecules: Array, types: Array, elements: Array, parts: Array, part_names: Array) -> Array:
    """A name for each atom's kind of molecule: that of its only part, or else its formula, or M1, M2, ..."""
    codes = numbered_in_order(types)
    order = np.lexsort((codes, molecules))
    kinds: dict[bytes, str] = {}
    uses: Counter[str] = Counter()
    names = []
    for members in np.split(order, np.cumsum(np.bincount(molecules))[:-1]):
        composition = codes[members].tobytes()
        if composition not in kinds:
            name = part_names[members[0]] if np.ptp(parts[members]) == 0 else formula(elements[members])
            name = name or f"M{len(kinds) + 1}"
            uses[name] += 1
            kinds[composition] = name if uses[name] == 1 else f"{name}_{uses[name]}"
        names.append(kinds[composition])
    return np.array(names)[molecules]
