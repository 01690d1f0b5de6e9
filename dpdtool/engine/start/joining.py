"""The molecules of a start: what its bonds join, whole across the faces of the box, and in copies of it."""

from dataclasses import replace
from itertools import product

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import connected_groups
from dpdtool.core.molecular.connectivity import links
from dpdtool.core.molecular.molecules import bond_images, bond_tree, in_networks, made_whole
from dpdtool.core.units import Array

_NEARLY_HALF, _DOUBTFUL = 0.45, 0.25  # of an edge of the box


def _whole(topology: Topology, frame: Frames) -> Frames:
    if not len(linked := links(topology)):
        return frame
    return replace(frame, positions=made_whole(frame.positions, frame.box, bond_tree(len(topology), linked)))


def as_bonded(name: str, topology: Topology, frame: Frames) -> tuple[Topology, Frames]:
    """Nothing else holds particles together in a run, so a molecule is what the bonded terms join."""
    pieces = connected_groups(len(topology), links(topology))
    given = len(np.unique(topology.molecules))
    if given <= pieces.max():
        note(
            f"{name}: particles that no bonds join move on their own, so its {given} molecules are taken "
            f"for {pieces.max() + 1}."
        )
    return replace(topology, molecules=pieces), _whole(topology, frame)


def warn_of_long_bonds(name: str, topology: Topology, frame: Frames, is_whole: bool) -> None:
    """A bond starts between the nearest images. `is_whole` says that the positions are meant as they are."""
    if not len(bonds := topology.bonds):
        return
    positions, box = frame.positions[0], frame.box[0]
    given = fractional(positions[bonds[:, 1]] - positions[bonds[:, 0]], box)
    nearest = np.abs(given - np.rint(given))
    is_long = (nearest > _NEARLY_HALF).any(axis=1)
    # An image that is much nearer shows a molecule that was only split by a face.
    is_turned = ((np.abs(given) > 0.5) & (nearest > _DOUBTFUL)).any(axis=1)
    if is_whole and is_turned.any():
        is_long |= is_turned & ~in_networks(positions, box, bonds)[bonds[:, 0]]
    if is_long.any():
        first, second = bonds[np.argmax(is_long)] + 1
        warn(
            f"{name}: {np.count_nonzero(is_long)} of its bonds reach about half the box or more, such as "
            f"that between particles {first} and {second}. A bond starts between the nearest images, so "
            "these may pull the wrong way. Correct the positions, or build the start in a larger box."
        )


def replicated(
    topology: Topology, frame: Frames, copies: tuple[int, int, int], is_built: bool
) -> tuple[Topology, Frames]:
    """Of whole molecules. A term that reaches through a face of the box joins two neighbouring copies.

    A molecule that was built has no such term, however long its bonds are.
    """
    cells, size = np.array(list(product(*map(range, copies)))), len(topology)

    def copied(rows: Array) -> Array:
        sites, cell = [rows[:, 0] + size * np.arange(len(cells))[:, None]], cells[:, None]
        for column in range(1, rows.shape[1]):
            images = bond_images(frame.positions[0], frame.box[0], rows[:, column - 1 : column + 1])
            cell = cell - images * (not is_built)
            number = np.ravel_multi_index(tuple(np.moveaxis(cell, -1, 0)), copies, mode="wrap")
            sites.append(rows[:, column] + size * number)
        return np.stack(sites, axis=-1).reshape(-1, rows.shape[1])

    larger = Topology(
        topology.type_names,
        np.tile(topology.types, len(cells)),
        np.tile(topology.masses, len(cells)),
        np.arange(size * len(cells)),
        copied(topology.bonds),
        {n: {kind: copied(rows) for kind, rows in kinds.items()} for n, kinds in topology.listed.items()},
        None if topology.charges is None else np.tile(topology.charges, len(cells)),
    )
    larger = replace(larger, molecules=connected_groups(len(larger), links(larger)))
    positions = (frame.positions + (cells @ frame.box[0])[:, None]).reshape(1, -1, 3)
    state = {name: np.concatenate([values] * len(cells), axis=1) for name, values in frame.state.items()}
    # Copies with the same velocities would stay copies.
    box = frame.box * np.array(copies)[:, None]
    return larger, _whole(larger, Frames(frame.step, frame.time, box, positions, state=state))
