"""Which atoms are one molecule, where labels and bonds both have a say, and what it is called."""

from collections import Counter

import numpy as np

from dpdtool.core.atoms import connected_groups, links_within, numbered_in_order
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.elements import formula

# Of the heaviest atom's mass. LAMMPS needs a mass above zero even for a virtual site.
NEARLY_MASSLESS = 1e-3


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
