"""Radial distribution functions for every pair of types, and the first shell that they show."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import check_cutoff, volume
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.host.parallel import map_in_order
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import progress
from dpdtool.core.molecular.bonded import is_excluded
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.stages import search_stretch
from dpdtool.core.units import Array

TypePair = tuple[str, str]
BLOCKS = 10
MOST_BINS = 100_000
_SITES_PER_TASK = 50_000


@dataclass(frozen=True, eq=False)
class PairDistribution:
    """Normalised so that g times the second type's number density is its density around the first.

    Where a method takes a pair, in either order, None stands for all sites alike.
    """

    edges: Array
    pairs: list[TypePair]
    counts: Array  # (block of frames, pair, bin)
    pair_density: Array  # (block, pair): the sum over frames of pairs per volume

    @property
    def r(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def _found_and_ideal(self, pair: TypePair | None) -> tuple[Array, Array]:
        chosen = [pair is None or sorted(pair) == list(known) for known in self.pairs]
        shells = 4 * np.pi / 3 * np.diff(self.edges**3)
        return self.counts[:, chosen].sum(axis=1), np.outer(self.pair_density[:, chosen].sum(axis=1), shells)

    def g(self, pair: TypePair | None = None) -> Array:
        found, ideal = self._found_and_ideal(pair)
        return found.sum(axis=0) / ideal.sum(axis=0)

    def replicas(self, pair: TypePair | None = None) -> Array:
        """g with each block left out in turn, for the jackknife error of anything derived from it."""
        found, ideal = self._found_and_ideal(pair)
        if len(found) == 1:
            return found / ideal
        return (found.sum(axis=0) - found) / (ideal.sum(axis=0) - ideal)

    def error(self, pair: TypePair | None = None) -> Array:
        return jackknife_error(self.replicas(pair))


@kernel
def _count(
    first: Array,
    second: Array,
    distance: Array,
    per_length: float,
    types: Array,
    pair_of_types: Array,
    groups: Array,
    start: Array,
    partners: Array,
    counts: Array,
) -> None:
    last = counts.shape[1] - 1
    for k in range(len(first)):
        i, j = np.uint32(first[k]), np.uint32(second[k])
        if groups[i] != groups[j] and not (len(partners) and is_excluded(start, partners, i, j)):
            counts[
                pair_of_types[types[i], types[j]], np.uint32(min(int(distance[k] * per_length), last))
            ] += 1


def pair_distribution(
    trajectory: Trajectory,
    cutoff: float,
    bin_width: float,
    *,
    exclusions: int | Literal["molecule"] = 0,
    frames: slice = slice(None),
    threads: int | None = None,
) -> PairDistribution:
    """Leaves out pairs up to `exclusions` bonds apart. The bins stretch to end at the cutoff."""
    topology = trajectory.topology
    sites, chosen = len(topology), range(len(trajectory))[frames]
    bins = max(1, round(cutoff / bin_width))
    if bins > MOST_BINS:
        raise InputError(f"the RDF would have {bins} bins, and at most {MOST_BINS} fit. Use a wider spacing.")
    names, population = topology.type_names, np.bincount(topology.types, minlength=len(topology.type_names))
    present = sorted(np.flatnonzero(population), key=lambda index: names[index])
    kinds = [(a, b) for rank, a in enumerate(present) for b in present[rank:]]
    pair_of_types = np.zeros((len(names), len(names)), np.uint32)
    for number, (a, b) in enumerate(kinds):
        pair_of_types[a, b] = pair_of_types[b, a] = number
    types = topology.types.astype(np.uint32)
    groups = (topology.molecules if exclusions == "molecule" else np.arange(sites)).astype(np.int64)
    start, partners = excluded_partners(topology, 0 if exclusions == "molecule" else exclusions)

    stretch = search_stretch(trajectory)

    def count(task: tuple[int, range]) -> tuple[int, Array, Array]:
        block, part = task
        chunk = trajectory.read(slice(part.start, part.stop, part.step))
        check_cutoff(cutoff, chunk.box, trajectory.units, "Use a shorter one.")
        finder, found = PairFinder(sites, cutoff), np.zeros((len(kinds), bins), np.int64)
        for positions, box in zip(chunk.positions, chunk.box):
            near = finder(positions, box * stretch)
            _count(*near[:3], bins / cutoff, types, pair_of_types, groups, start, partners, found)
        return block, volume(chunk.box), found

    blocks, size = min(BLOCKS, len(chosen)), max(1, _SITES_PER_TASK // sites)
    parts = [chosen[len(chosen) * k // blocks : len(chosen) * (k + 1) // blocks] for k in range(blocks)]
    tasks = [
        (block, part[k : k + size]) for block, part in enumerate(parts) for k in range(0, len(part), size)
    ]
    counts, inverse_volumes = np.zeros((blocks, len(kinds), bins), np.int64), np.zeros(blocks)
    with progress("RDF", len(chosen)) as advance:
        for block, volumes, found in map_in_order(count, tasks, threads):
            counts[block] += found
            inverse_volumes[block] += (1 / volumes).sum()
            advance(len(volumes))
    pairs = [population[a] * population[b] / (2 if a == b else 1) for a, b in kinds]
    return PairDistribution(
        np.linspace(0, cutoff, bins + 1),
        [(names[a], names[b]) for a, b in kinds],
        counts,
        np.outer(inverse_volumes, pairs),
    )


class Extremum(NamedTuple):
    r: float
    g: float


def vertex(r: Array, g: Array, index: int, reach: int) -> Extremum:
    """The extremum of a cubic through the bins around one, which is steadier than that bin."""
    near = slice(max(index - reach, 0), index + reach + 1)
    cubic = np.polynomial.Polynomial.fit(r[near], g[near], min(3, len(r[near]) - 1))
    roots = cubic.deriv().roots()
    inside = [root.real for root in roots if not root.imag and r[near][0] < root.real < r[near][-1]]
    best = min(inside, key=lambda root: abs(root - r[index]), default=r[index])
    return Extremum(float(best), float(cubic(best)))


def _extrema(r: Array, g: Array, error: Array | None) -> list[int]:
    """The bins of the first peak, the first minimum, the second peak and so on.

    A turn counts once g has gone back by more than its noise, and a peak only if it is above 1 or,
    as in the correlation hole of a polymer, stands far out of the noise.
    """
    if len(g) < 5:
        return []
    smooth = np.convolve(np.pad(g, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    if error is None or not np.isfinite(error).all():
        # Counting noise falls as 1/r, and the outer half, where g is smooth, shows its size.
        outer = slice(len(g) // 2, None)
        error = np.median(np.abs(g - smooth)[outer] * r[outer]) * 2.5 * np.sqrt(np.abs(smooth)) / r
    turns: list[int] = []
    best = 0
    for k in range(len(g)):
        sign = -1 if len(turns) % 2 else 1
        retreat = sign * (smooth[best] - smooth[k])
        needed = max(2 * np.hypot(error[best], error[k]), 1e-3)
        if not turns and smooth[best] - 2 * error[best] <= 1:
            needed = 2 * needed if smooth[best] > 0.5 else np.inf
        if retreat < 0:
            best = k
        elif retreat > needed:
            turns.append(best)
            best = k
    return turns


def shell_bins(r: Array, g: Array, error: Array | None = None) -> list[tuple[int, int]]:
    """For the first peak and the first minimum, as far as g has them: their bin and reach for `vertex`."""
    turns = _extrema(r, g, error)[:2]
    if not turns:
        return []
    foot = np.flatnonzero(g[: turns[0]] < g[turns[0]] - max(g[turns[0]] - 1, 0.1) / 4)
    reaches = turns[0] - (foot[-1] if len(foot) else 0), (turns[-1] - turns[0]) // 3
    return [(turn, max(2, int(reach))) for turn, reach in zip(turns, reaches)]


def first_minimum(r: Array, g: Array, error: Array | None = None) -> Extremum | None:
    """The edge of the first shell. None where g doesn't rise again."""
    bins = shell_bins(r, g, error)
    return vertex(r, g, *bins[1]) if len(bins) > 1 else None
