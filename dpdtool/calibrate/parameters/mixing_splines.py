"""The model's `mixing`: a spline for each pair of types whose change with the composition shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from dpdtool.calibrate.conditions import Conditions, compositions
from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies, pressure_effect
from dpdtool.calibrate.parameters.splines import Spline, spline_for
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.contrasts import Contrasts
from dpdtool.calibrate.targets.distributions import Distributions
from dpdtool.calibrate.targets.histograms import Coordinate, Section
from dpdtool.calibrate.targets.miscibility import Miscibility
from dpdtool.calibrate.targets.pair_shares import BINS, PairShares
from dpdtool.core.geometry.pairs import Pairs
from dpdtool.core.measures.mixing import are_unlike
from dpdtool.core.schemas.model import MixingPair, Model
from dpdtool.core.units import Array

_STRETCH = 1e-3  # of ln V, for the virial
_RESTRAINT = 0.1  # pairs for each site: it tells only where a spline has few samples
_USUAL_SHARE = 0.5


def _compositions_with(pair: Coordinate, targets: Sequence[Distributions]) -> list[Conditions]:
    return compositions(t.state.conditions for t in targets if pair.key in (own.key for own in t.coordinates))


def lone_unlike_pairs(
    model: Model, target: Distributions, targets: Sequence[Distributions], cutoff: float
) -> list[tuple[str, ...]]:
    """Those of this state that have no other composition, in a fit that spans several."""
    if len(compositions(one.state.conditions for one in targets)) < 2:
        return []
    pairs = (one for one in target.coordinates if one.section is Section.PAIRS)
    lone = (
        one
        for one in pairs
        if are_unlike(one.between, model.alike) and len(_compositions_with(one, targets)) == 1
    )
    return [one.between for one in lone if spline_for(one, target).low < cutoff]


def splines_that_mix(
    model: Model, targets: Sequence[Distributions], contrasts: Sequence[Contrasts], cutoff: float
) -> list[Spline]:
    """Each takes its first knot from the first target that has enough samples of it."""
    contrasted, found = {between for one in contrasts for between in one.shares.pairs}, {}
    for target in targets[::-1]:
        for one in (one for one in target.coordinates if one.section is Section.PAIRS):
            holding = _compositions_with(one, targets)
            varies = len(holding) > 1 and any(are_unlike(state.fractions, model.alike) for state in holding)
            if (varies or one.between in contrasted) and (whole := spline_for(one, target)).low < cutoff:
                intervals = round(whole.intervals * (cutoff - whole.low) / (whole.high - whole.low))
                shorter = replace(one, edges=np.linspace(0, cutoff, BINS + 1))
                found[one.key] = Spline(shorter, whole.low, cutoff, max(intervals, 3))
    return list(found.values())


class MixingSplines(Energies):
    def __init__(
        self, model: Model, splines: Sequence[Spline], targets: Sequence[Distributions | Miscibility]
    ) -> None:
        self._model, self._splines = model, splines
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
        shares = PairShares(self._model, topology, [one.coordinate.between for one in self._splines], cutoff)

        def row(close: Pairs) -> Array:
            own, stretched = (shares.weights(close, cutoff * np.exp(-one / 3)) for one in (0, _STRETCH))
            plain, weighted, growing = shares.sums(close, None, own, (stretched - own) / _STRETCH)
            slopes = growing @ self._potentials - weighted @ self._virials / 3
            sums, counts = (one.reshape(count, -1).sum(axis=1) for one in (weighted, plain))
            return np.concatenate([weighted @ self._potentials, slopes, sums / np.maximum(counts, 1)])

        return [shares.probe("mixing", row)]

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
        found = {"energies": energies, "potentials": potentials, "pressure": pressure}
        found["modulus"] = 2 * pressure
        return found | ({target.name: self._in_bins_of(target)} if isinstance(target, Contrasts) else {})

    def _in_bins_of(self, target: Contrasts) -> Array:
        own = [one.coordinate.between for one in self._splines]
        picked = np.array([[one == between for one in own] for between in target.shares.pairs])
        each = self._potentials.reshape(len(own), BINS, -1)
        return np.concatenate(np.tensordot(picked, each, 1))

    def restraint(self) -> Array:
        sites = sum(len(one.state.topology) for one in self._targets.values())
        spacings = [(one.high - one.low) / one.intervals for one in self._splines]
        return np.repeat(spacings, self._sizes) * np.sqrt(_RESTRAINT * sites)

    def largest_change(self, step: Array) -> float:
        is_seen = np.concatenate([one.coordinate.centres > one.low for one in self._splines])
        return _USUAL_SHARE * float(np.abs(self._potentials @ step)[is_seen].max())

    def applied(self, model: Model, point: Point) -> Model:
        entries = {one.key: one for one in model.mixing}
        for spline, coefficients in zip(self._splines, self._split(point)):
            key, between = spline.coordinate.key, spline.coordinate.between
            old, weight = entries.get(key), "difference" if are_unlike(between, model.alike) else None
            force = spline.corrected(old and old.force, coefficients)
            entries[key] = MixingPair(between=between, force=force, weight=old.weight if old else weight)
        return model.model_copy(update={"mixing": list(entries.values())})
