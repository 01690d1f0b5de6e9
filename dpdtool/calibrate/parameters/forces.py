"""One Newton step for all the parameters that the energy is linear in, and all static targets at once."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dpdtool.calibrate.history import LONGEST_STEP, Iteration, Point
from dpdtool.calibrate.parameters import Family, Parameters, Step
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Rows, Samples, Target
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

# Shares of the covariance of uncorrelated pairs: enough to hide a run's noise, and to outweigh the run.
_DAMPING, _CAUTIOUS_DAMPING = 0.02, 1.5
_LEAST_TRUST = 0.3  # as in a damped Boltzmann inversion, which seldom fails


class Energies(Parameters):
    """Parameters that each add a multiple of some energy."""

    @abstractmethod
    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """What a unit of each does in the target's states, along the last axis. What is left out is nil."""

    @abstractmethod
    def largest_change(self, step: Array) -> float:
        """Of the energy of a site or a pair, as the trust region counts it."""


def _whitened(rows: Rows) -> Array:
    variances, axes = np.linalg.eigh(rows.covariance)
    kept = variances > 1e-13 * variances[-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ np.column_stack([rows.response, rows.residual])


class Forces(Family):
    name = "forces"

    def __init__(self, parts: Sequence[Energies], targets: Sequence[Target]) -> None:
        """The `targets` are those that the energies' parts say their effects on."""
        self._parts, self.start = parts, [value for part in parts for value in part.start]
        self._labels, self.answers = (
            {one.label for one in targets},
            {"bonded", *(one.name for one in targets)},
        )

    def _split(self, point: Any) -> Iterator[tuple[Energies, Any]]:
        return zip(self._parts, np.split(np.array(point), np.cumsum([len(one.start) for one in self._parts])))

    def applied(self, model: Model, point: Point) -> Model:
        for part, own in self._split(point):
            model = part.applied(model, own)
        return model

    def probes(self, state: State) -> list[Probe]:
        return [probe for part in self._parts for probe in part.probes(state)]

    def record(self, point: Point) -> dict[str, Any]:
        return {key: value for part, own in self._split(point) for key, value in part.record(own).items()}

    def _joined(self, effects: list[dict[str, Array]], name: str) -> Array:
        shape = next((one[name].shape[:-1] for one in effects if name in one), ())
        each = (one.get(name, np.zeros((*shape, len(part.start)))) for part, one in zip(self._parts, effects))
        return np.concatenate(list(each), axis=-1)

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step:
        done = history[-1]
        targets = [one for one in targets if one.label in self._labels & done.values.keys()]
        targets = [one for one in targets if one.role is not Role.MEASURED]
        effects = [
            partial(self._joined, [part.effects(one, samples) for part in self._parts]) for one in targets
        ]

        def solved(damping: float, share: float) -> Point:
            each = (one.rows(done.values, samples, own, damping) for one, own in zip(targets, effects))
            rows = np.vstack(list(map(_whitened, each)))
            scales = np.linalg.norm(rows[:, :-1], axis=0) + 1e-300
            step = -share * np.linalg.lstsq(rows[:, :-1] / scales, rows[:, -1], rcond=1e-12)[0] / scales
            largest = max(part.largest_change(own) for part, own in self._split(step)) / model.thermal_energy
            return (done.points[self.name] + step * min(1, reach / max(largest, 1e-300))).tolist()

        # A step that failed shows that short runs understate some slow response, as in a mixture.
        return Step(solved(_DAMPING, max(reach / LONGEST_STEP, _LEAST_TRUST)), solved(_CAUTIOUS_DAMPING, 0.5))
