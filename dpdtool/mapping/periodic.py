"""Undoing the periodic box: molecules made whole in space, and their paths continuous in time."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph

from dpdtool.core.atoms import Atoms, links_within
from dpdtool.core.box import fractional
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, even_segments
from dpdtool.core.messages import warn
from dpdtool.core.units import Array

# Separations as fractions of a box edge. At one half the nearest image is a toss-up.
PLAINLY_NEAR = 0.25
DOUBTFUL = 0.4


def _parents(atoms: Atoms) -> Array:
    """A tree through each molecule: along bonds, and from one atom to the next where there are none."""
    size = len(atoms)
    firsts = np.unique(atoms.molecules, return_index=True)[1]
    bonds = np.unique(np.sort(atoms.bonds, axis=1), axis=0)
    # An extra node holds the molecules together, so that one search covers them all.
    hub = np.column_stack([firsts, np.full(len(firsts), size)])
    links = np.concatenate([bonds, hub, links_within(atoms.molecules)])
    links, first_mention = np.unique(links, axis=0, return_index=True)
    costs = np.where(first_mention < len(bonds) + len(hub), 1.0, 2.0)
    graph = coo_array((costs, tuple(links.T.astype(np.int32))), (size + 1, size + 1))
    parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), size, directed=False)[1]
    parents[firsts] = firsts
    return parents[:size].astype(np.intp)


class WholeMolecules:
    """Moves each atom to the image that is nearest to the atom it hangs on."""

    def __init__(self, atoms: Atoms, first: Frames, unwrapped: bool) -> None:
        self._parents = _parents(atoms)
        self._leave_alone = False
        scaled = fractional(first.positions[0], first.box[0])
        links = scaled - scaled[self._parents]
        reach = np.abs(links - np.rint(links)).max(axis=1)
        if len(atoms.bonds):
            self._check_bonds(atoms, first)
        elif unwrapped and reach.max() > PLAINLY_NEAR:
            self._leave_alone = True
        elif reach.max() > DOUBTFUL:
            warn(
                f"{atoms.source} has no bonds, and atom {atoms.ids[reach.argmax()]} is nearly half a box "
                "from the one before it in its molecule, which may so be put together wrongly. "
                "Give a topology with bonds, and check that it belongs to this trajectory."
            )

    def __call__(self, positions: Array, box: Array) -> Array:
        if self._leave_alone:
            return positions
        images = np.rint(fractional(positions - positions.take(self._parents, axis=1), box))
        # Each pass doubles the number of links summed on the way to the molecule's first atom.
        ancestors = self._parents
        while (ancestors[ancestors] != ancestors).any():
            images += images.take(ancestors, axis=1)
            ancestors = ancestors[ancestors]
        return positions - images @ box

    def _check_bonds(self, atoms: Atoms, first: Frames) -> None:
        scaled = fractional(self(first.positions[:1], first.box[:1])[0], first.box[0])
        spans = np.abs(scaled[atoms.bonds[:, 0]] - scaled[atoms.bonds[:, 1]]).max(axis=1)
        if spans.max() > DOUBTFUL:
            one, other = atoms.ids[atoms.bonds[spans.argmax()]]
            raise InputError(
                f"{atoms.source}: the bond between atoms {one} and {other} spans {spans.max():.0%} of the "
                "box in the first frame. Either this topology is not the trajectory's, or the molecule is "
                "bonded to its own periodic image and can't be made whole. Give the topology of this run."
            )


class Unwrapper:
    """Shifts whole molecules by box edges so that their fractional coordinates never jump."""

    def __init__(self, molecules: Array, times: Array, unwrapped: bool) -> None:
        self._molecules, self._unwrapped = molecules, unwrapped
        self._anchors = np.unique(molecules, return_index=True)[1]
        # Nothing is correlated across a gap in time, so a wrong image there does no harm.
        self._follows_on = np.zeros(len(times), bool)
        for segment in even_segments(times):
            self._follows_on[segment.start + 1 : segment.stop] = True
        self._frames_done = 0
        self._previous: Array | None = None
        self._images = np.zeros((len(self._anchors), 3))
        self.longest_move = 0.0

    @property
    def is_safe(self) -> bool:
        return self._unwrapped or self.longest_move < DOUBTFUL

    def __call__(self, sites: Frames) -> Frames:
        scaled = fractional(sites.positions.take(self._anchors, axis=1), sites.box)
        before = scaled[:1] if self._previous is None else self._previous
        moves = np.diff(scaled, axis=0, prepend=before)
        jumps = np.rint(moves)
        longest = np.abs(moves - jumps).max(axis=(1, 2))
        if self._unwrapped:
            # The file's images stand, unless they were plainly reset, as between two runs:
            # many molecules can't all land near their old places by chance.
            jumps[(longest > PLAINLY_NEAR) | (len(self._anchors) < 10)] = 0
        follows_on = self._follows_on[self._frames_done : self._frames_done + len(sites)]
        self.longest_move = float(longest[follows_on].max(initial=self.longest_move))
        images = self._images + np.cumsum(jumps, axis=0)
        self._previous, self._images = scaled[-1:], images[-1]
        self._frames_done += len(sites)
        return replace(sites, positions=sites.positions - (images @ sites.box).take(self._molecules, axis=1))
