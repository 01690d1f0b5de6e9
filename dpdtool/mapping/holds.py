"""What a run holds fixed, as its frames show: atoms in their places, and bonds at their lengths."""

from dataclasses import replace

import numpy as np

from dpdtool.core.frames import Frames
from dpdtool.core.geometry.box import fractional, minimum_image
from dpdtool.core.molecular.atoms import Atoms, links_within, numbered_in_order
from dpdtool.core.units import Array

_ROUNDING = 1e-5  # of a box's edge, in a dump's six digits
_BELIES = 0.02  # of an edge: no frozen atom moves so far
_CLEAR_MOVE = 10  # times the least that the file can show
# The stiffest real bonds vary by half a percent of their length, and constraints only by a file's rounding.
_RIGID_LENGTH = 1.5e-3
# Of the speed across a bond. Velocities that are half a step off leave a few percent along a constraint.
_RIGID_SPEED = 0.1
_FEWEST_SAMPLES = 8
_MOST_OF_A_KIND = 0.75


def with_held_atoms(atoms: Atoms, sample: Frames) -> Atoms:
    """A topology's word counts unless the frames belie it, as they do when it is another run's."""
    held = np.zeros((len(atoms), 3), bool) if atoms.held is None else atoms.held.copy()
    if len(sample) > 1:
        scaled = fractional(sample.positions, sample.box)
        # A barostat either carries frozen atoms along, or leaves them where they are.
        moves = np.minimum(np.ptp(scaled, axis=0), np.ptp(sample.positions, axis=0) / np.diag(sample.box[0]))
        held[_never_move(moves)] = True
        held &= moves < _BELIES
        if sample.velocities is not None:
            held |= ~sample.velocities.any(axis=0) & sample.velocities.any(axis=(0, 1))
    return replace(atoms, held=held & (atoms.masses > 0)[:, None])


def _never_move(moves: Array) -> Array:
    """In close frames or few digits, some seem not to by chance. Then far more nearly don't."""
    longest = moves.max(axis=1)
    is_still = longest <= _ROUNDING
    if is_still.all():
        return ~is_still
    is_slow = ~is_still & (longest <= _CLEAR_MOVE * moves[moves > _ROUNDING].min())
    still, moving, slow = map(np.count_nonzero, (is_still, ~is_still, is_slow))
    return is_still & (slow <= still and moving >= _FEWEST_SAMPLES)


def _possible_bonds(atoms: Atoms) -> Array:
    """In a molecule without bonds: from each atom to the one before it, and to the first."""
    chains = links_within(atoms.molecules)
    chains = chains[~np.isin(atoms.molecules[chains[:, 0]], atoms.molecules[atoms.bonds])]
    firsts = np.unique(atoms.molecules, return_index=True)[1][atoms.molecules[chains[:, 1]]]
    stars = np.column_stack([firsts, chains[:, 1]])[firsts != chains[:, 0]]
    bonds = np.concatenate([atoms.bonds, chains, stars])
    return bonds[(atoms.masses[bonds] > 0).all(axis=1)]


def rigid_bonds(atoms: Atoms, sample: Frames) -> Array:
    """Those of the kinds that keep their lengths, though their atoms move. One bond may do so by chance."""
    bonds = _possible_bonds(atoms)
    if not len(bonds):
        return bonds
    links = minimum_image(sample.positions[:, bonds[:, 1]] - sample.positions[:, bonds[:, 0]], sample.box)
    lengths = np.linalg.norm(links, axis=2)
    if len(sample) > 1:
        along, across = lengths.var(axis=0), links.var(axis=0).sum(axis=1)
        allowed = np.minimum(np.square(_RIGID_LENGTH * lengths[0]), _RIGID_SPEED**2 * across)
    elif sample.velocities is not None and lengths.all():
        relative = sample.velocities[0, bonds[:, 1]] - sample.velocities[0, bonds[:, 0]]
        along = np.square((relative * links[0]).sum(axis=1) / lengths[0])
        allowed = _RIGID_SPEED**2 * (np.square(relative).sum(axis=1) - along) / 2
    else:
        return bonds[:0]
    names = numbered_in_order(np.char.add(atoms.molecule_names, atoms.names))
    kinds = numbered_in_order(np.sort(names[bonds], axis=1) @ [len(atoms), 1])
    moving, rigid = np.bincount(kinds, allowed > 0), np.bincount(kinds, along < allowed)
    return bonds[((moving * len(sample) >= _FEWEST_SAMPLES) & (rigid >= _MOST_OF_A_KIND * moving))[kinds]]
