"""Divides a molecule's heavy atoms into bonded groups of about one size."""

import networkx as nx
import numpy as np

from dpdtool.core.units import Array

Group = list[int]


def even_sizes(atoms: int, groups: int) -> list[int]:
    """Those that differ from the rest go to the ends first, and then evenly between them."""
    size, larger = divmod(atoms, groups)
    size, step, odd = (size, 1, larger) if 2 * larger <= groups else (size + 1, -1, groups - larger)
    places = [groups // 2] if odd == 1 else np.linspace(0, groups - 1, odd).round().astype(int).tolist()
    return [size + step * (place in places) for place in range(groups)]


def _along_chain(graph: nx.Graph, groups: int) -> list[Group]:
    first = min(atom for atom, bonds in graph.degree if bonds < 2)
    order = list(nx.dfs_preorder_nodes(graph, first))
    return [part.tolist() for part in np.split(order, np.cumsum(even_sizes(len(order), groups))[:-1])]


def _unbreakable(graph: nx.Graph, size: int) -> list[Group]:
    """Each system of rings that fits into a site, and every other atom by itself."""
    rings = graph.copy()
    rings.remove_edges_from(list(nx.bridges(graph)))
    systems = (sorted(system) for system in nx.connected_components(rings))
    return sorted(part for one in systems for part in ([one] if len(one) <= size else [[a] for a in one]))


def _cuts_of_tree(tree: nx.DiGraph, weights: list[int], size: float) -> set[int]:
    """The nodes that begin a group, such that Σ (group's size − `size`)² is least.

    Each node has the least cost below it for every size that its own, still open, group may have.
    """
    sizes = np.arange(int(2 * max(size, *weights)) + 1)
    closing, order = (sizes - size) ** 2, list(nx.topological_sort(tree))
    costs, taken = dict[int, Array](), dict[int, Array]()  # what each child adds, for its parent's size
    for node in order[::-1]:
        own = np.where(sizes == weights[node], 0, np.inf)
        for child in tree[node]:
            added = np.append((costs[child] + closing).min(), costs[child][1:])
            usable = np.flatnonzero(np.isfinite(added))
            rest = sizes[:, None] - usable
            totals = np.where(rest >= 0, own[rest] + added[usable], np.inf).round(9)
            own, taken[child] = totals.min(axis=1), usable[totals.argmin(axis=1)]
        costs[node] = own
    cuts, open_sizes = set[int](), {order[0]: 0}
    for node in order:
        if not (left := open_sizes[node]):
            cuts.add(node)
            left = int((costs[node] + closing).round(9).argmin())
        for child in list(tree[node])[::-1]:
            open_sizes[child] = int(taken[child][left])
            left -= open_sizes[child]
    return cuts


def _across_tree(graph: nx.Graph, groups: int, size: int) -> list[Group]:
    parts = _unbreakable(graph, size)
    part_of = {atom: number for number, part in enumerate(parts) for atom in part}
    joined = nx.Graph((part_of[a], part_of[b]) for a, b in sorted(graph.edges) if part_of[a] != part_of[b])
    # Going deep opens a large ring at one bond, and so leaves the most ways to divide it.
    tree = nx.dfs_tree(joined, 0)
    cuts = _cuts_of_tree(tree, list(map(len, parts)), len(graph) / groups)
    tree.remove_edges_from([edge for edge in tree.edges if edge[1] in cuts])
    pieces = nx.weakly_connected_components(tree)
    return sorted(sorted(atom for number in piece for atom in parts[number]) for piece in pieces)


def groups_of(graph: nx.Graph, size: int) -> list[Group]:
    """For a connected graph. A linear chain's groups are in its order."""
    groups = max(1, int(len(graph) / size + 0.5))
    if groups == 1:
        return [sorted(graph)]
    if nx.is_tree(graph) and max(bonds for _, bonds in graph.degree) <= 2:
        return _along_chain(graph, groups)
    return _across_tree(graph, groups, size)
