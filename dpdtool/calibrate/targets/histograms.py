"""The distributions that forces are refined to: one for each pair of types and each bonded term."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations_with_replacement

import numpy as np

from dpdtool.calibrate.states import State
from dpdtool.core.compiling.jit import kernel
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.molecular.bonded import is_excluded, measure_terms
from dpdtool.core.molecular.connectivity import SECTIONS, acting_entries, excluded_partners
from dpdtool.core.schemas.model import Model, TermKey, canonical
from dpdtool.core.units import Array, round_down

FEWEST_SAMPLES = 1000  # in all the reference's frames, of a distribution that is refined and judged
_BINS_PER_SPACING, _BONDED_BINS = 50, 90  # as in `analyze`
_FEWEST_PAIRS = 50  # that a bin would have in all those frames at g = 1, for its g to count


class Section(StrEnum):
    """The lists of a model that hold forces."""

    PAIRS = "pairs"
    BONDS = "bonds"
    ANGLES = "angles"
    DIHEDRALS = "dihedrals"


@dataclass(frozen=True, eq=False)
class Coordinate:
    """A distance or an angle, and its share of the bins of all of them."""

    section: Section
    between: tuple[str, ...]
    edges: Array
    bins: slice
    uniform: Array  # the counts in one frame of a flat distribution: for pairs, of g = 1
    terms: Array | None = None  # the sites of each bonded term
    kind: str | None = None

    @property
    def key(self) -> TermKey:
        return TermKey(self.between, self.kind)

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def label(self) -> str:
        return f"{self.section[:-1]} {self.key.label}"

    def mismatch(self, difference: Array, reference: Array, frames: int) -> float:
        """The rms of a difference of counts: in g for pairs, and as a share of the peak for bonded terms."""
        difference, reference = difference[self.bins] / self.uniform, reference[self.bins] / self.uniform
        if self.section is Section.PAIRS:
            # The innermost shells are too small for the reference's frames to tell g there.
            return float(np.sqrt(np.mean(difference**2 * (self.uniform * frames >= _FEWEST_PAIRS))))
        return float(np.sqrt(np.mean(difference[reference > 0.01 * reference.max()] ** 2)) / reference.max())


def _pair_bins(model: Model, topology: Topology, size: float, width: float) -> Iterator[tuple]:
    population = np.bincount(topology.types, minlength=len(topology.type_names))
    longest = max((pair.force.cutoff for pair in model.pairs if pair.force), default=0)
    for a, b in combinations_with_replacement(np.flatnonzero(population), 2):
        between = canonical((topology.type_names[a], topology.type_names[b]))
        pair = model.pair(*between)
        cutoff = pair.force.cutoff if pair and pair.force else longest
        if cutoff:
            edges = np.linspace(0, cutoff, max(10, round(cutoff / width)) + 1)
            pairs = population[a] * population[b] / (2 if a == b else 1)
            uniform = pairs / size * 4 * np.pi / 3 * np.diff(edges**3)
            yield Section.PAIRS, TermKey(between), edges, uniform, None


def _bonded_bins(model: Model, state: State) -> Iterator[tuple]:
    sample, boxes, shared = state.seen.positions, state.seen.box, dict[TermKey, list[Array]]()
    for entry, terms in acting_entries(model, state.topology):
        shared.setdefault((state.ties or {}).get(entry.key, entry.key), []).append(terms)
    for key, terms in zip(shared, map(np.concatenate, shared.values())):
        sites, low, high = len(key.between), -np.pi, np.pi
        if sites < 4:
            values = np.concatenate([measure_terms(one, terms, box)[0] for one, box in zip(sample, boxes)])
            margin = max(2 * values.std(), 1e-3 * values.mean())
            low, high = max(values.min() - margin, 0), values.max() + margin
            high = min(high, np.pi) if sites == 3 else high
        edges = np.linspace(low, high, _BONDED_BINS + 1)
        uniform = np.full(_BONDED_BINS, len(terms) / _BONDED_BINS)
        yield Section(SECTIONS[sites]), key, edges, uniform, terms


@kernel
def _count_pairs(
    first: Array,
    second: Array,
    distance: Array,
    types: Array,
    layout: Array,
    start: Array,
    partners: Array,
    counts: Array,
) -> None:
    for k in range(len(first)):
        i, j = np.uint32(first[k]), np.uint32(second[k])
        a, b = types[i], types[j]
        place = distance[k] * layout[a, b, 0]
        if place < layout[a, b, 1] and not (len(partners) and is_excluded(start, partners, i, j)):
            counts[np.uint32(layout[a, b, 2] + place)] += 1


class Histograms:
    """The bins, which a state's reference and its runs share."""

    def __init__(self, model: Model, state: State) -> None:
        self.coordinates: list[Coordinate] = []
        self.bins, self._volume, topology = 0, state.volume, state.topology
        for section, key, edges, uniform, terms in (
            *_pair_bins(model, topology, state.volume, round_down(state.site_distance / _BINS_PER_SPACING)),
            *_bonded_bins(model, state),
        ):
            bins = slice(self.bins, self.bins + len(uniform))
            self.coordinates.append(Coordinate(section, key.between, edges, bins, uniform, terms, key.kind))
            self.bins = bins.stop
        self._pairs = [one for one in self.coordinates if one.section is Section.PAIRS]
        self.cutoff = max((float(one.edges[-1]) for one in self._pairs), default=0.0)
        self._types = topology.types.astype(np.uint32)
        self._excluded = excluded_partners(topology, model.exclusions)
        # For two types: bins per length, their number, and the first of them.
        self._layout = np.zeros((len(topology.type_names), len(topology.type_names), 3))
        for one in self._pairs:
            a, b = map(topology.type_names.index, one.between)
            self._layout[a, b] = self._layout[b, a] = 1 / one.edges[1], len(one.uniform), one.bins.start

    def finder(self) -> PairFinder | None:
        """Each thread needs its own."""
        return PairFinder(len(self._types), self.cutoff) if self._pairs else None

    def count(self, positions: Array, box: Array, finder: PairFinder | None) -> Array:
        """One frame's histograms, with those of pairs scaled to the mean volume."""
        counts = np.zeros(self.bins)
        if finder:
            _count_pairs(*finder(positions, box)[:3], self._types, self._layout, *self._excluded, counts)
            counts *= volume(box) / self._volume
        for one in self.coordinates:
            if one.terms is not None:
                bins = np.searchsorted(one.edges[1:-1], measure_terms(positions, one.terms, box)[0])
                counts[one.bins] = np.bincount(bins, minlength=len(one.uniform))
        return counts
