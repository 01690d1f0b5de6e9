"""Bonded molecules by their kind, with their Rouse modes and the distances along them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.molecular.atoms import connected_groups
from dpdtool.core.units import Array

_MOST_SITES = 1000  # of a molecule, in a matrix of its sites by its sites


def formula(names: tuple[str, ...], counts: Array) -> str:
    """Such as "A×2 B"."""
    return " ".join(f"{name}×{n}" if n > 1 else name for name, n in zip(names, counts) if n)


@dataclass(frozen=True, eq=False)
class Chains:
    """Molecules with the same types and bonds. They may be branched."""

    name: str
    sites: Array  # (molecule, site), in the order of a linear chain
    bonds: Array  # between those columns
    is_linear: bool

    @property
    def length(self) -> int:
        return self.sites.shape[1]

    def _graph(self) -> Any:
        from scipy.sparse import coo_array

        links = coo_array(
            (np.ones(len(self.bonds)), tuple(self.bonds.T.astype(np.int32))), (self.length,) * 2
        )
        return (links + links.T).tocsr()

    def in_parts(self, most: int) -> list["Chains"]:
        """Groups of molecules, whose scatter gives an error however slowly they relax."""
        return [replace(self, sites=part) for part in np.array_split(self.sites, min(most, len(self.sites)))]

    def projection(self, weights: Array, size: int) -> Any:
        """The sparse matrix that takes so many sites to each molecule's sums with each row of `weights`."""
        from scipy.sparse import csr_array

        rows, columns = np.nonzero(weights)
        places = (
            (np.arange(len(self.sites))[:, None] * len(weights) + rows).ravel(),
            self.sites[:, columns].ravel(),
        )
        values = np.tile(weights[rows, columns], len(self.sites))
        return csr_array((values, places), (len(self.sites) * len(weights), size))

    def modes(self, numbers: Array) -> Array:
        """(mode, site): eigenvectors of the bonds' Laplacian with a norm of 1. The slowest is number 1."""
        from scipy.sparse.csgraph import laplacian

        if self.is_linear:
            places = (np.arange(self.length) + 0.5) / self.length
            return np.sqrt(2 / self.length) * np.cos(np.pi * np.outer(numbers, places))
        if self.length > _MOST_SITES:
            return np.zeros((0, self.length))
        return np.linalg.eigh(laplacian(self._graph().toarray()))[1].T[numbers]

    @cached_property
    def _apart(self) -> tuple[slice, Array]:
        """Which sites are compared, and how many bonds lie between any two of them."""
        from scipy.sparse.csgraph import shortest_path

        chosen = slice(None, None, -(-self.length // _MOST_SITES))
        numbers = np.arange(self.length)[chosen]
        if self.is_linear:
            return chosen, np.abs(numbers - numbers[:, None]).ravel()
        return chosen, shortest_path(self._graph(), indices=numbers)[:, chosen].astype(int).ravel()

    @cached_property
    def separations(self) -> Array:
        """The numbers of bonds n, for which `squared_distances` has a value."""
        return np.unique(self._apart[1])[1:]

    def squared_distances(self, positions: Array) -> Array:
        """⟨R²(n)⟩, in one frame whose molecules are whole."""
        chosen, apart = self._apart
        points = positions[self.sites[:, chosen]].astype(float)
        points = (points - points[:, :1]).transpose(1, 0, 2).reshape(points.shape[1], -1)
        products = points @ points.T / len(self.sites)
        squares = np.diag(products) + np.diag(products)[:, None] - 2 * products
        return np.bincount(apart, squares.ravel())[self.separations] / np.bincount(apart)[self.separations]


def _linear_order(types: Array, bonds: Array) -> Array | None:
    """From the end that makes the types' numbers come first."""
    degrees = np.bincount(bonds.ravel())
    if len(bonds) != len(types) - 1 or degrees.max() > 2:
        return None
    sums = np.bincount(bonds.ravel(), bonds[:, ::-1].ravel()).astype(int).tolist()  # of a site's neighbours
    order = [first := int(degrees.argmin()), sums[first]]
    while len(order) < len(types):
        order.append(sums[order[-1]] - order[-2])
    return np.array(min(order, order[::-1], key=lambda one: types[one].tolist()))


def chains_of(topology: Topology, left_out: Array | None = None) -> list[Chains]:
    """Those with the most sites in all come first. Molecules with a site that is `left_out` are skipped."""
    if not len(topology.bonds):
        return []
    bonds, pieces = (
        np.unique(np.sort(topology.bonds), axis=0),
        connected_groups(len(topology), topology.bonds),
    )
    sizes, members = np.bincount(pieces), np.argsort(pieces, kind="stable")
    place = np.argsort(members) - (np.cumsum(sizes) - sizes)[pieces]
    owners = pieces[bonds[:, 0]]
    links = np.split(place[bonds[np.argsort(owners, kind="stable")]], np.cumsum(np.bincount(owners))[:-1])
    listed: dict[tuple[bytes, bytes], tuple[Array, list[Array]]] = {}
    for sites, own in zip(np.split(members, np.cumsum(sizes)[:-1]), links):
        if len(own) and not (left_out is not None and left_out[sites].any()):
            listed.setdefault((topology.types[sites].tobytes(), own.tobytes()), (own, []))[1].append(sites)
    alike: dict[tuple[bytes, bytes], tuple[Array, list[Array], bool]] = {}
    for own, molecules in listed.values():
        rows = np.array(molecules)
        if (order := _linear_order(topology.types[rows[0]], own)) is not None:
            rows, own = rows[:, order], np.arange(len(own))[:, None] + [0, 1]
        key = topology.types[rows[0]].tobytes(), own.tobytes()
        alike.setdefault(key, (own, [], order is not None))[1].append(rows)
    found, uses = [], Counter[str]()
    for own, parts, is_linear in alike.values():
        name = formula(topology.type_names, np.bincount(topology.types[parts[0][0]]))
        uses[name] += 1
        found.append(
            Chains(name + f" ({uses[name]})" * (uses[name] > 1), np.concatenate(parts), own, is_linear)
        )
    return sorted(found, key=lambda one: -one.sites.size)
