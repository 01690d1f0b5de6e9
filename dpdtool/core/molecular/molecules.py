"""Molecules in a periodic box: put together along their links, unless they are bonded right through it."""

import numpy as np

from dpdtool.core.geometry.box import fractional, minimum_image
from dpdtool.core.molecular.atoms import connected_groups
from dpdtool.core.units import Array


def bond_tree(size: int, bonds: Array) -> Array:
    """The site that each one hangs on, along the bonds. The first of each bonded piece hangs on itself."""
    from scipy.sparse import coo_array, csgraph

    firsts = np.unique(connected_groups(size, bonds), return_index=True)[1]
    # An extra node holds the pieces together, so that one search covers them all.
    links = np.concatenate([bonds, np.column_stack([firsts, np.full(len(firsts), size)])]).astype(np.int32)
    graph = coo_array((np.ones(len(links), bool), tuple(links.T)), (size + 1, size + 1))
    parents = csgraph.breadth_first_order(graph.tocsr(), size, directed=False)[1]
    parents[firsts] = firsts
    return parents[:size].astype(np.intp)


def made_whole(positions: Array, box: Array, parents: Array, as_given: Array | None = None) -> Array:
    """Frames with each site at the image nearest to its parent. Links of the sites `as_given` are kept."""
    images = np.rint(fractional(positions - positions.take(parents, axis=1), box))
    if as_given is not None:
        images[:, as_given] = 0
    # Each pass doubles the number of links summed on the way to the molecule's first site.
    ancestors = parents
    while (ancestors[ancestors] != ancestors).any():
        images += images.take(ancestors, axis=1)
        ancestors = ancestors[ancestors]
    return positions - images @ box


def nearest_links(positions: Array, box: Array, terms: Array) -> Array:
    """For one frame: the vectors from each site of a term to the next one's nearest image."""
    return minimum_image(np.diff(positions[terms], axis=1), box)


def bond_images(positions: Array, box: Array, bonds: Array) -> Array:
    """For one frame: by how many edges each bond's second site lies beyond its image nearest to the first.

    Once the molecules are whole, only the bonds that close a loop through the box have any.
    """
    return np.rint(fractional(positions[bonds[:, 1]] - positions[bonds[:, 0]], box)).astype(int)


def in_networks(positions: Array, box: Array, bonds: Array) -> Array:
    """For one frame: whether each site is in a piece that is bonded to its own periodic image."""
    size = len(positions)
    whole = made_whole(positions[None], box[None], bond_tree(size, bonds))[0]
    pieces = connected_groups(size, bonds)
    return np.isin(pieces, pieces[bonds[bond_images(whole, box, bonds).any(axis=1), 0]])
