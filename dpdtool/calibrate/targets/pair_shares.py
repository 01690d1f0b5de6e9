"""Histograms of pairs that count by the composition around them, as the entries of `mixing` do."""

from collections.abc import Sequence

import numpy as np

from dpdtool.core.connectivity import excluded_partners
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.pairs import Pairs
from dpdtool.core.mixing import component_numbers, unlike_shares
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

BINS = 120  # for each pair of types


def are_unlike(model: Model, between: Sequence[str]) -> bool:
    return bool(np.ptp(component_numbers(between, model.alike)))


class PairShares:
    """Like sites count by their mean φ. For unlike ones that hardly varies, and the difference serves."""

    def __init__(
        self, model: Model, topology: Topology, pairs: Sequence[tuple[str, ...]], cutoff: float
    ) -> None:
        self.pairs, self.cutoff, self._topology, self._alike = pairs, cutoff, topology, model.alike
        shape = (len(topology.type_names),) * 2
        self._numbers, self._factors = np.full(shape, len(pairs)), np.full(shape, 0.5)
        for number, between in enumerate(pairs):
            if set(between) <= set(topology.type_names):
                a, b = map(topology.type_names.index, between)
                self._numbers[a, b] = self._numbers[b, a] = number
                self._factors[b, a] = -0.5 if are_unlike(model, between) else 0.5
        starts, partners = excluded_partners(topology, model.exclusions)
        self._excluded = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) * len(topology) + partners

    def weights(self, close: Pairs, reach: float) -> Array:
        """Of each pair, if φ has this reach."""
        shares, i, j = unlike_shares(self._topology, self._alike, close, reach), close.first, close.second
        a, b = self._topology.types[i], self._topology.types[j]
        return self._factors[a, b] * shares[i] + self._factors[b, a] * shares[j]

    def sums(self, close: Pairs, *weights: Array | None) -> list[Array]:
        """Over the pairs in each bin. None counts them."""
        i, j, types = close.first.astype(np.int64), close.second.astype(np.int64), self._topology.types
        number, count = self._numbers[types[i], types[j]], len(self.pairs)
        number[np.isin(i * len(types) + j, self._excluded) | (close.distance >= self.cutoff)] = count
        bins = number * BINS + np.minimum(close.distance * (BINS / self.cutoff), BINS - 1).astype(int)
        return [np.bincount(bins, one, (count + 1) * BINS)[:-BINS] for one in weights]
