"""Undoing the periodic box: molecules made whole in space, and their paths continuous in time."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, even_segments
from dpdtool.core.geometry.box import fractional, minimum_image, volume
from dpdtool.core.messages import warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within
from dpdtool.core.molecular.molecules import in_networks, made_whole
from dpdtool.core.units import Array
from dpdtool.mapping.scheme import by_molecule

# Separations as fractions of a box edge. At one half the nearest image is a toss-up.
PLAINLY_NEAR = 0.25
DOUBTFUL = 0.4
# Without bonds, an atom hangs on the one before it, unless that is far beyond the usual link: by half of it,
# and by so many median deviations, which a soft chain's Gaussian bonds exceed once in 2000.
UNUSUAL_LINK = 6
MOST_SEARCHED = 2000
# No atom of a molecule is so many mean spacings from all the others.
APART = 3
# In edges. Programs flip a tilt at one half; a barostat's stays near that, and only shear goes on.
MOST_TILT = 0.75
# A bond this many times as long as the usual one is none that a run could have.
UNLIKE_A_BOND = 6
# Bonds between atoms that are chosen at random span 0.4 of the box, in the median.
AS_IF_RANDOM = 0.3
AT_HALF = 0.47


def _opened(box: Array, open_axes: str) -> Array:
    """So long along the axes that aren't periodic that no other image is ever nearer."""
    return box * np.array([[1e4 if axis in open_axes else 1.0] for axis in "xyz"])


def _parents(atoms: Atoms, sites: Array) -> Array:
    """A tree through each molecule: along bonds, and from one atom to the next where there are none.

    Atoms with the same number in `sites` are joined first, so that no cut through a network parts them.
    """
    size = len(atoms)
    firsts = np.unique(atoms.molecules, return_index=True)[1]
    bonds = np.unique(np.sort(atoms.bonds, axis=1), axis=0)
    # An extra node holds the molecules together, so that one search covers them all.
    hub = np.column_stack([firsts, np.full(len(firsts), size)])
    inner = bonds[sites[bonds[:, 0]] == sites[bonds[:, 1]]]
    by_cost = [hub, inner, links_within(sites), bonds, links_within(atoms.molecules)]
    links, first_mention = np.unique(np.concatenate(by_cost), axis=0, return_index=True)
    costs = np.repeat(1.0 + np.arange(len(by_cost)), list(map(len, by_cost)))[first_mention]
    graph = coo_array((costs, tuple(links.T.astype(np.int32))), (size + 1, size + 1))
    parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), size, directed=False)[1]
    parents[firsts] = firsts
    return parents[:size].astype(np.intp)


def _nearer_parents(atoms: Atoms, parents: Array, unbonded: Array, places: Array, box: Array) -> Array:
    """Files often list hydrogens or side chains last, far from the atom before them."""
    links = minimum_image(places[unbonded] - places[parents[unbonded]], box)
    lengths = np.linalg.norm(links, axis=1)
    usual = np.median(lengths)
    limit = usual + max(usual / 2, UNUSUAL_LINK * np.median(np.abs(lengths - usual)))
    is_far = (lengths > limit) | (np.abs(fractional(links, box)).max(axis=1) > PLAINLY_NEAR)
    # Earlier atoms of the tree's own order can't hang on this one, so no loop forms.
    ranks = np.zeros(len(atoms), int)
    ranks[_tree_order(parents)] = np.arange(len(atoms))
    nearer = parents.copy()
    for atom in unbonded[is_far]:
        members = atoms.members[atoms.molecules[atom]]
        place = np.searchsorted(members, atom)
        members = members[max(0, place - MOST_SEARCHED) : place + MOST_SEARCHED]
        earlier = np.append(parents[atom], members[ranks[members] < ranks[atom]])
        distances = np.linalg.norm(minimum_image(places[earlier] - places[atom], box), axis=1)
        nearer[atom] = earlier[distances.argmin()]
    return nearer


def _tree_order(parents: Array) -> Array:
    """The atoms by their number of links from the molecule's first."""
    depths, ancestors = (parents != np.arange(len(parents))).astype(int), parents
    while (ancestors[ancestors] != ancestors).any():
        depths, ancestors = depths + depths[ancestors], ancestors[ancestors]
    return np.argsort(depths, kind="stable")


class WholeMolecules:
    """Moves each atom to the image that is nearest to the atom it hangs on."""

    def __init__(
        self,
        atoms: Atoms,
        sample: Frames,
        unwrapped: bool,
        members: csr_array | None = None,
        open_axes: str = "",
    ) -> None:
        """`members` is as in a `Scheme`. Without it, each molecule is one site."""
        self._open_axes, self.is_in_doubt = open_axes, False
        first = replace(sample[:1], box=_opened(sample.box[:1], open_axes))
        sites, in_network = np.arange(len(atoms)), np.zeros(len(atoms), bool)
        if len(atoms.bonds):
            self._check_bonds(atoms, sample)
            in_network = in_networks(first.positions[0], first.box[0], atoms.bonds)
        if members is None:
            members = by_molecule(atoms, np.ones(len(atoms)))
        site, atom = members.nonzero()
        site, atom = site[in_network[atom]], atom[in_network[atom]]
        sites[atom] = len(atoms) + site
        self._parents = _parents(atoms, sites)
        self._as_given = np.zeros(0, int)  # atoms whose link to their parent stays as the file has it
        pieces = connected_groups(len(atoms), atoms.bonds)
        unbonded = np.flatnonzero(pieces != pieces[self._parents])
        if len(unbonded):
            self._parents = _nearer_parents(atoms, self._parents, unbonded, first.positions[0], first.box[0])
            self._check_unbonded(atoms, unbonded, first, unwrapped, volume(sample.box[0]))
        if in_network.any():
            self._check_network(atoms, first, site, atom)

    def _check_unbonded(
        self, atoms: Atoms, unbonded: Array, first: Frames, unwrapped: bool, space: Array
    ) -> None:
        places, box = first.positions[0], first.box[0]
        given = places[unbonded] - places[self._parents[unbonded]]
        links = minimum_image(given, box)
        reach = np.abs(fractional(links, box)).max(axis=1)
        is_doubtful = reach > DOUBTFUL
        if unwrapped:
            self._as_given = unbonded[reach > PLAINLY_NEAR]
            is_doubtful = (reach > PLAINLY_NEAR) & (links != given).any(axis=1)
        is_doubtful |= np.linalg.norm(links, axis=1) > APART * np.cbrt(space / len(atoms))
        if is_doubtful.any():
            warn(
                f"{atoms.source} has no bonds for atom {atoms.ids[unbonded[is_doubtful][0]]}, which is far "
                "from the atoms before it in its molecule. Molecules may be put together wrongly, or several "
                "may share an id. Give a topology with bonds, and check that it belongs to this trajectory."
            )

    def __call__(self, positions: Array, box: Array) -> Array:
        return made_whole(positions, _opened(box, self._open_axes), self._parents, self._as_given)

    def _check_bonds(self, atoms: Atoms, sample: Frames) -> None:
        boxes = _opened(sample.box, self._open_axes)
        given = sample.positions[:, atoms.bonds[:, 0]] - sample.positions[:, atoms.bonds[:, 1]]
        links = minimum_image(given, boxes)
        spans, lengths = np.abs(fractional(links, boxes)).max(axis=2), np.linalg.norm(links[0], axis=1)
        is_odd = lengths.max() > UNLIKE_A_BOND * np.median(lengths) or np.median(spans[0]) > AS_IF_RANDOM
        if spans[0].max() > DOUBTFUL and is_odd:
            one, other = atoms.ids[atoms.bonds[spans[0].argmax()]]
            raise InputError(
                f"{atoms.source}: the bond between atoms {one} and {other} spans {spans[0].max():.0%} of the "
                "box in the first frame. Either this topology is not the trajectory's, or the box is too "
                "small to tell which image is bonded. Give the topology of this run, or use a larger box."
            )
        if spans.max() > DOUBTFUL:
            self.is_in_doubt = bool(spans.max() > AT_HALF)
            one, other = atoms.ids[atoms.bonds[spans.max(axis=0).argmax()]]
            warn(
                f"{atoms.source}: the bond between atoms {one} and {other} reaches {spans.max():.0%} of the "
                "box. One that passes half is taken for its nearer image, which makes its molecule's size "
                "and displacement wrong. Use a larger box, and a run in which no bond breaks."
            )

    def _check_network(self, atoms: Atoms, first: Frames, site: Array, atom: Array) -> None:
        """Each `site` has that `atom` of a network."""
        scaled = fractional(self(first.positions, first.box)[0, atom], first.box[0])
        _, starts, which = np.unique(site, return_index=True, return_inverse=True)
        is_far = np.abs(scaled - scaled[starts][which]).max(axis=1) > AT_HALF
        if is_far.any():
            raise InputError(
                f"{atoms.source}: the molecule {atoms.molecule_names[atom[is_far][0]]} is bonded to its own "
                "periodic image, as a network is, so a site that spans it has no centre. Give it small sites "
                "with --mapping, or use --keep-atoms."
            )


class SteadyBox:
    """Undoes flips of the tilt, which give the same lattice other edges and so all sites other fractions."""

    def __init__(self) -> None:
        self._previous: Array | None = None
        self._change = np.eye(3)  # from the file's edges to ours
        self.is_sheared = False

    def __call__(self, sites: Frames) -> Frames:
        if self.is_sheared or (self._previous is None and not np.tril(sites.box, -1).any()):
            return sites
        boxes = np.array(sites.box)
        for number, box in enumerate(sites.box):
            if self._previous is not None:
                flips = np.tril(np.rint(fractional(self._previous, box)), -1)
                self._change = self._change @ (np.eye(3) + flips)
            self._previous, steady = box, self._change @ box
            # Along each edge in turn: a flip of yz changes xz too, by up to half an edge.
            tilts = np.abs(
                [steady[1, 0] / steady[0, 0], steady[2, 1] / steady[1, 1], steady[2, 0] / steady[0, 0] / 2]
            )
            if (self._change != np.eye(3)).any() and tilts.max() > MOST_TILT:
                self.is_sheared = True
                break
            boxes[number] = steady
        return replace(sites, box=boxes)


class Unwrapper:
    """Shifts whole molecules by box edges so that their fractional coordinates never jump."""

    def __init__(self, molecules: Array, times: Array, unwrapped: bool, open_axes: str = "") -> None:
        self._is_periodic = np.array([axis not in open_axes for axis in "xyz"])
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
        moves = np.diff(scaled, axis=0, prepend=before) * self._is_periodic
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
