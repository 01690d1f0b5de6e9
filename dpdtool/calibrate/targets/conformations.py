"""The distances along chains, and their size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.averages import correlated_error
from dpdtool.analysis.sampling.frames import spread
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Effects, Role, Rows, Samples, Target, Values
from dpdtool.calibrate.targets.distributions import FRAMES
from dpdtool.calibrate.verdict import TOLERANCES, Check
from dpdtool.core.frames import Topology, Trajectory, join
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.molecular.chains import Chains, chains_of
from dpdtool.core.molecular.molecules import bond_tree, made_whole
from dpdtool.core.units import Array

_REFERENCE_FRAMES, _FRAMES_OF_PARTS, _PARTS, _MOST_KINDS = 400, 100, 20, 8
_PRIORITY = 10  # over the bonds' and angles' own distributions, which a smooth force can't give anyway
_FINEST = 0.003  # of a squared distance: subtler combinations of them are not worth a force


def _meter(topology: Topology, kinds: list[Chains]) -> Callable[[Array, Array], list[Array]]:
    """For frames and their boxes: each kind's R²(n) at n = 1, 2, 3, 4, 6, 8, 11, …, and the mean R_g²."""
    parents, molecules = bond_tree(len(topology), topology.bonds), sum(len(one.sites) for one in kinds)
    weights = [masses / masses.sum() for masses in (topology.masses[one.sites[0]] for one in kinds)]
    chosen = list(map(_chosen, kinds))

    def row(positions: Array) -> Array:
        size = 0.0
        for one, own in zip(kinds, weights):
            points = positions[one.sites]
            size += np.einsum("s,msa->", own, (points - (own @ points)[:, None]) ** 2) / molecules
        return np.concatenate([*(k.squared_distances(positions)[n] for k, n in zip(kinds, chosen)), [size]])

    return lambda positions, boxes: list(map(row, made_whole(positions, boxes, parents)))


def _chosen(chains: Chains) -> Array:
    count = len(chains.separations)
    return (
        np.unique(np.minimum(np.sqrt(2) ** np.arange(2 * np.log2(count) + 1), count).round().astype(int)) - 1
    )


def _estimate(rows: Array) -> Estimate:
    return Estimate(rows.mean(axis=0), np.array([correlated_error(column) for column in rows.T]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Conformations(Target):
    name = "distances"

    kinds: list[Chains]

    @classmethod
    def of(cls, reference: Trajectory, state: State) -> "Conformations":
        kinds = chains_of(state.topology)[:_MOST_KINDS]
        frames = join(list(reference.chunks(frames=spread(reference, _REFERENCE_FRAMES))))
        wanted = _estimate(np.array(_meter(state.topology, kinds)(frames.positions, frames.box)))
        # Chains hardly relax in a short run, whose frames then agree better than its molecules do.
        if (count := min(_PARTS, *(len(one.sites) for one in kinds))) > 1:
            some = slice(None, None, max(1, len(frames) // _FRAMES_OF_PARTS))
            meters = (_meter(state.topology, list(part)) for part in zip(*(k.in_parts(count) for k in kinds)))
            means = np.array(
                [np.mean(one(frames.positions[some], frames.box[some]), axis=0) for one in meters]
            )
            wanted = wanted._replace(error=np.maximum(wanted.error, standard_error(means)))
        return cls(state, wanted, TOLERANCES[cls.name], kinds=kinds)

    def probes(self, timestep: float) -> list[Probe]:
        meter = _meter(self.state.topology, self.kinds)
        return [Probe(self.name, lambda: lambda block: meter(block.positions, block.box[None]), **FRAMES)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        return {self.label: _estimate(samples[self.state.name][self.name])}

    def checks(self, values: Values) -> dict[str, Check]:
        """As shares of the distances, and not of their squares."""
        (found, errors), (wanted, noises) = values[self.label], self.wanted
        shares = np.array([found - wanted, errors, noises]) / (2 * wanted)
        *parts, size = np.split(shares, np.cumsum([len(_chosen(one)) for one in self.kinds]), axis=1)
        checks = {}
        for one, part in zip(self.kinds, parts):
            mismatch, error, noise = np.sqrt(np.mean(part**2, axis=1)).tolist()
            label = self.name + f" of {one.name}" * (len(self.kinds) > 1)
            checks[self.state.label(label)] = Check(self.name, mismatch, error, self.tolerance, noise)
        mismatch, error, noise = size.ravel().tolist()
        return checks | {self.state.label("size"): Check("size", mismatch, error, TOLERANCES["size"], noise)}

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        """Only the bonded forces answer. A melt screens the others, whose measured effect is mostly noise."""
        frames, wanted = samples[self.state.name][self.name][:, :-1], self.wanted.value[:-1]
        own, (found, errors) = frames - frames.mean(axis=0), values[self.label]
        covariance = own.T @ own / len(own) / _PRIORITY + np.diag((_FINEST * wanted) ** 2)
        covariance += damping * np.diag(own.var(axis=0))
        response = -own.T @ effects("bonded") / (len(own) * self.state.thermal_energy)
        noise = np.sum(np.square([errors, self.wanted.error])[:, :-1]) / np.trace(covariance)
        return Rows((found[:-1] - wanted) * (self.role is Role.MATCHED), response, covariance, float(noise))

    def record(self, values: Values) -> dict[str, Any]:
        quantity = self.state.units.quantity
        worst = max((c for c in self.checks(values).values() if c.kind == self.name), key=lambda c: c.size)
        own, wanted = (
            quantity("length", np.sqrt(square[-1]), error[-1] / (2 * np.sqrt(square[-1])))
            for square, error in (values[self.label], self.wanted)
        )
        return {
            "distances_rms": quantity("number", worst.mismatch, worst.error),
            "radius_of_gyration": own,
            "target_radius_of_gyration": wanted,
        }
