"""Histograms of pairs that count by the composition around them, as the entries of `mixing` do."""

from collections.abc import Callable, Sequence

import numpy as np

from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.targets.distributions import FRAMES
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.pairs import PairFinder, Pairs
from dpdtool.core.measures.mixing import are_unlike, unlike_shares
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

BINS = 120  # for each pair of types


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
                self._factors[b, a] = -0.5 if are_unlike(between, model.alike) else 0.5
        starts, partners = excluded_partners(topology, model.exclusions)
        self._excluded = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) * len(topology) + partners

    def probe(self, name: str, row: Callable[[Pairs], Array]) -> Probe:
        """`row` reduces a frame's pairs within the cutoff."""

        def make() -> Callable[[Block], list[Array]]:
            finder = PairFinder(len(self._topology), self.cutoff)
            return lambda block: [row(finder(one, block.box)) for one in block.positions]

        return Probe(name, make, **FRAMES)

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
