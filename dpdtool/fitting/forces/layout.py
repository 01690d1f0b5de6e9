"""Where each site's rows lie in the design matrix of a frame.

A site feels only the terms that involve its type. So each type has a matrix of its own, with three
rows per site and a column for each coefficient of those terms, and all of them share one buffer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.units import Array


class Rows(NamedTuple):
    """Column c of term t, on axis a of site i, is at `start[i] + a width[i] + offset[type, t] + c`."""

    types: Array
    start: Array
    width: Array
    offset: Array
    pair_term: Array  # for two types, the number of their pair term


def type_pairs(topology: Topology) -> list[tuple[str, str]]:
    """The pairs of types that the system has. Their terms come first in every layout."""
    counts = np.bincount(topology.types, minlength=len(topology.type_names))
    present = np.flatnonzero(counts)
    names = topology.type_names
    return [(names[a], names[b]) for a in present for b in present if a < b or (a == b and counts[a] > 1)]


def pair_numbers(topology: Topology) -> Array:
    """For two types, their place in `type_pairs`."""
    numbers = np.zeros((len(topology.type_names),) * 2, np.int64)
    for number, between in enumerate(type_pairs(topology)):
        a, b = map(topology.type_names.index, between)
        numbers[a, b] = numbers[b, a] = number
    return numbers


class Layout:
    """`extra` columns, which every type has, follow those of the terms."""

    def __init__(self, topology: Topology, terms: Sequence[tuple[Sequence[str], int]], extra: int) -> None:
        edges = np.cumsum([0, *(size for _, size in terms)])
        self.spans = [slice(int(low), int(high)) for low, high in zip(edges, edges[1:])]
        self.size = int(edges[-1])
        self.sites: list[Array] = []
        self.columns: list[Array] = []  # of each type's matrix, in the whole system's numbering
        start, width = np.zeros((2, len(topology)), np.uint64)
        offset = np.zeros((len(topology.type_names), len(terms)), np.uint64)
        self._length = 0
        for kind, name in enumerate(topology.type_names):
            sites = np.flatnonzero(topology.types == kind)
            if len(sites) == 0:
                continue
            columns: list[int] = []
            for number, (between, _) in enumerate(terms):
                if name in between:
                    offset[kind, number] = len(columns)
                    columns.extend(range(edges[number], edges[number + 1]))
            columns.extend(range(self.size, self.size + extra))
            start[sites], width[sites] = self._length + 3 * len(columns) * np.arange(len(sites)), len(columns)
            self._length += 3 * len(columns) * len(sites)
            self.sites.append(sites)
            self.columns.append(np.array(columns))
        self.rows = Rows(topology.types.astype(np.int64), start, width, offset, pair_numbers(topology))

    def allocate(self, dtype: type) -> tuple[Array, list[Array]]:
        """A buffer of zeros, and each type's matrix in it."""
        buffer: Array = np.zeros(self._length, dtype)
        ends = np.cumsum([3 * len(sites) * len(columns) for sites, columns in zip(self.sites, self.columns)])
        parts = np.split(buffer, ends[:-1])
        return buffer, [part.reshape(-1, len(columns)) for part, columns in zip(parts, self.columns)]
