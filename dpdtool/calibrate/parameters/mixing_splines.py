"""The model's `mixing`: a spline for each pair of types that the states hold at several compositions."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from dpdtool.calibrate.conditions import compositions
from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies, pressure_effect
from dpdtool.calibrate.parameters.splines import Spline, spline_for
from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.distributions import FRAMES, Distributions
from dpdtool.calibrate.targets.histograms import Section
from dpdtool.calibrate.targets.miscibility import Miscibility
from dpdtool.core.connectivity import excluded_partners
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.mixing import component_numbers, unlike_shares
from dpdtool.core.schemas.model import MixingPair, Model
from dpdtool.core.units import Array

_BINS = 120
_STRETCH = 1e-3  # of ln V, for the virial
_RESTRAINT = 0.1  # pairs for each site: it tells only where a spline has few samples
_USUAL_SHARE = 0.5


def splines_that_mix(model: Model, targets: Sequence[Distributions], cutoff: float) -> list[Spline]:
    """Each takes its first knot from the first target that has enough samples of it."""
    names, found = list(model.types), {}
    component = dict(zip(names, component_numbers(names, model.alike)))
    for target in targets[::-1]:
        for one in (one for one in target.coordinates if one.section is Section.PAIRS):
            holding = [t.state.conditions for t in targets if one.key in (own.key for own in t.coordinates)]
            is_mixed = any(len({component[name] for name in state.fractions}) > 1 for state in holding)
            if (
                len(compositions(holding)) > 1
                and is_mixed
                and (whole := spline_for(one, target)).low < cutoff
            ):
                intervals = round(whole.intervals * (cutoff - whole.low) / (whole.high - whole.low))
                shorter = replace(one, edges=np.linspace(0, cutoff, _BINS + 1))
                found[one.key] = Spline(shorter, whole.low, cutoff, max(intervals, 3))
    return list(found.values())


class MixingSplines(Energies):
    def __init__(
        self, model: Model, splines: Sequence[Spline], targets: Sequence[Distributions | Miscibility]
    ) -> None:
        self._alike, self._exclusions, self._splines = model.alike, model.exclusions, splines
        self._cutoff, self._targets = splines[0].high, {one.state.name: one for one in targets}
        potentials, virials = zip(*(one.at(one.coordinate.centres) for one in splines))
        self._potentials, self._virials = block_diag(*potentials), block_diag(*virials)
        self._sizes = [one.shape[1] for one in potentials]
        self.start = [0.0] * sum(self._sizes)

    def _split(self, point: Point | Array) -> list[Array]:
        return np.split(np.array(point), np.cumsum(self._sizes)[:-1])

    def probes(self, state: State) -> list[Probe]:
        """A frame's energy for each parameter, then its slope in ln V, and then each spline's mean φ."""
        if state.name not in self._targets:
            return []
        topology, cutoff, count = state.topology, self._cutoff, len(self._splines)
        spline_of = np.full((len(topology.type_names),) * 2, count)
        for number, spline in enumerate(self._splines):
            if set(spline.coordinate.between) <= set(topology.type_names):
                a, b = map(topology.type_names.index, spline.coordinate.between)
                spline_of[a, b] = spline_of[b, a] = number
        starts, partners = excluded_partners(topology, self._exclusions)
        excluded = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) * len(topology) + partners

        def row(positions: Array, box: Array, finder: PairFinder) -> Array:
            pairs = finder(positions, box)
            i, j = pairs.first.astype(np.int64), pairs.second.astype(np.int64)
            reaches = cutoff, cutoff * np.exp(-_STRETCH / 3)
            shares = [unlike_shares(topology, self._alike, pairs, reach) for reach in reaches]
            own, stretched = ((one[i] + one[j]) / 2 for one in shares)
            number = spline_of[topology.types[i], topology.types[j]]
            number[np.isin(i * len(topology) + j, excluded) | (pairs.distance >= cutoff)] = count
            bins = number * _BINS + np.minimum(pairs.distance * (_BINS / cutoff), _BINS - 1).astype(int)
            plain, weighted, growing = (
                np.bincount(bins, weights, (count + 1) * _BINS)[:-_BINS]
                for weights in (None, own, (stretched - own) / _STRETCH)
            )
            slopes = growing @ self._potentials - weighted @ self._virials / 3
            means = weighted.reshape(count, -1).sum(axis=1) / np.maximum(
                plain.reshape(count, -1).sum(axis=1), 1
            )
            return np.concatenate([weighted @ self._potentials, slopes, means])

        def make() -> Callable[[Block], list[Array]]:
            finder = PairFinder(len(topology), cutoff)
            return lambda block: [row(one, block.box, finder) for one in block.positions]

        return [Probe("mixing", make, **FRAMES)]

    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """Its `potentials` are those of mean field, which serve to damp a step as the pair splines' do."""
        state, size = target.state, len(self.start)
        sample, structure = samples[state.name], self._targets[state.name]
        rows = sample["mixing"]
        _, stretching, shares = np.split(rows.mean(axis=0), [size, 2 * size])
        potentials, coordinates = (
            np.zeros((structure.histograms.bins, size)),
            {c.key: c for c in structure.coordinates if c.section is Section.PAIRS},
        )
        for spline, share, columns in zip(self._splines, shares, self._split(np.arange(size))):
            if one := coordinates.get(spline.coordinate.key):
                potentials[one.bins, columns] = share * spline.at(one.centres)[0]
        energies = (rows - rows.mean(axis=0))[:, :size]
        pressure = pressure_effect(state, sample, energies, stretching)
        return {"energies": energies, "potentials": potentials, "pressure": pressure, "modulus": 2 * pressure}

    def restraint(self) -> Array:
        sites = sum(len(one.state.topology) for one in self._targets.values())
        spacings = [(one.high - one.low) / one.intervals for one in self._splines]
        return np.repeat(spacings, self._sizes) * np.sqrt(_RESTRAINT * sites)

    def largest_change(self, step: Array) -> float:
        is_seen = np.concatenate([one.coordinate.centres > one.low for one in self._splines])
        return _USUAL_SHARE * float(np.abs(self._potentials @ step)[is_seen].max())

    def applied(self, model: Model, point: Point) -> Model:
        before, entries = {one.key: one.force for one in model.mixing}, []
        for spline, coefficients in zip(self._splines, self._split(point)):
            force = spline.corrected(before.get(spline.coordinate.key), coefficients)
            entries.append(MixingPair(between=spline.coordinate.between, force=force))
        return model.model_copy(update={"mixing": entries})
