"""How the distance of two unlike sites goes with the composition around them.

One mixture has no second composition to compare its unlike pairs with. But its own composition varies from
place to place, and so shows the same trend. The measure is the pair's *contrast*, (φ_a − φ_b)/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.frames import spread
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Effects, Role, Rows, Samples, Target, Values
from dpdtool.calibrate.targets.pair_shares import PairShares
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.pairs import PairFinder, Pairs
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

_REFERENCE_FRAMES = 2000
_SMALLEST_DAMPING = 0.1  # since the frames of a short run share their slow waves of composition


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrasts(Target):
    """Its values are each bin's sum of the contrast less the reference's mean. They only steer the forces."""

    name = "contrasts"

    shares: PairShares
    means: Array  # of the contrast in each bin
    squares: Array  # each bin's sum of the squared deviations in one frame

    @classmethod
    def of(
        cls,
        reference: Trajectory,
        state: State,
        model: Model,
        pairs: Sequence[tuple[str, ...]],
        cutoff: float,
    ) -> "Contrasts":
        shares, finder = (
            PairShares(model, state.topology, pairs, cutoff),
            PairFinder(len(state.topology), cutoff),
        )
        rows = []
        for chunk in reference.chunks(frames=spread(reference, _REFERENCE_FRAMES)):
            for close in map(finder, chunk.positions, chunk.box):
                contrasts = shares.weights(close, cutoff)
                rows.append(shares.sums(close, None, contrasts, contrasts**2))
        counts, sums, squares = np.mean(rows, axis=0)
        means = sums / np.maximum(counts, 1e-30)
        own: dict[str, Any] = {"shares": shares, "means": means, "squares": squares - means * sums}
        return cls(state, Estimate(0.0, 0.0), np.inf, Role.HELD, **own)

    def probes(self, timestep: float) -> list[Probe]:
        def row(close: Pairs) -> Array:
            counts, sums = self.shares.sums(close, None, self.shares.weights(close, self.shares.cutoff))
            return sums - counts * self.means

        return [self.shares.probe(self.name, row)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        """Only the rms is kept, since no check pools it."""
        mismatch = samples[self.state.name][self.name].mean(axis=0)
        return {self.label: Estimate(float(np.sqrt(np.mean(mismatch**2))), 0.0)}

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        """As for the distributions, with each pair weighted by its contrast."""
        frames, potentials = samples[self.state.name][self.name], effects(self.name)
        own = (frames - frames.mean(axis=0)) @ potentials
        added = max(damping, _SMALLEST_DAMPING) * potentials.T @ (self.squares[:, None] * potentials)
        response = -(own.T @ effects("energies") / len(own) + added) / self.state.thermal_energy
        return Rows(frames.mean(axis=0) @ potentials, response, own.T @ own / len(own) + added)

    def record(self, values: Values) -> dict[str, Any]:
        return {}
