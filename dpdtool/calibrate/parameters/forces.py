"""One Newton step for all the parameters that the energy is linear in, and all static targets at once."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dpdtool.calibrate.conditions import distinct_temperatures
from dpdtool.calibrate.history import LONGEST_STEP, Iteration, Point
from dpdtool.calibrate.parameters import Family, Parameters, Step
from dpdtool.calibrate.parameters.temperatures import CURVED, LINEAR, TemperatureLaw
from dpdtool.calibrate.sampling import Probe, Sample
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Rows, Samples, Target
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import curved_parts
from dpdtool.core.units import Array

# Shares of the covariance of uncorrelated pairs: enough to hide a run's noise, and to outweigh the run.
_DAMPING, _CAUTIOUS_DAMPING = 0.02, 1.5
_LEAST_TRUST = 0.3  # as in a damped Boltzmann inversion, which seldom fails
_WORTH_CURVATURE = 3  # times the gain in χ² that noise alone gives
_NEARLY_LINEAR = 3  # tolerances: nearer than this, a step's outcome can be foreseen


class Energies(Parameters):
    """Parameters that each add a multiple of some energy."""

    @abstractmethod
    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """What a unit of each does in the target's states, along the last axis. What is left out is nil."""

    @abstractmethod
    def largest_change(self, step: Array) -> float:
        """Of the energy of a site or a pair, as the trust region counts it."""

    def restraint(self) -> Array:
        """The energy by which a unit of each counts against a step, if no target's rows damp it."""
        return np.zeros(len(self.start))


def pressure_effect(state: State, sample: Sample, energies: Array, stretching: Array) -> Array:
    """From the frames' energies less their means, and the mean slopes in ln V when a frame is stretched."""
    weighted = sample["virial"] @ energies / (len(energies) * state.thermal_energy)
    return -stretching * state.units.bar / state.volume - weighted


def _whitened(rows: Rows) -> Array:
    variances, axes = np.linalg.eigh(rows.covariance)
    kept = variances > 1e-13 * variances[-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ np.column_stack([rows.response, rows.residual])


def _least_squares(rows: Array) -> tuple[Array, float]:
    """The last column is the residual. Returns the step that cancels it best, and the χ² that is left."""
    scales = np.linalg.norm(rows[:, :-1], axis=0) + 1e-300
    step = -np.linalg.lstsq(rows[:, :-1] / scales, rows[:, -1], rcond=1e-12)[0] / scales
    return step, float(np.sum((rows[:, :-1] @ step + rows[:, -1]) ** 2))


def asks_for_curvature(rows: Array, is_curvature: Array) -> bool:
    """The rows are in units of their noise, and the mask picks columns of their response."""
    straight = _least_squares(rows[:, np.append(~is_curvature, True)])[1]
    return bool(straight - _least_squares(rows)[1] > _WORTH_CURVATURE * is_curvature.sum())


class Forces(Family):
    """At several temperatures, a point has each parameter's value, then its slope, and then its curvature."""

    name = "forces"

    def __init__(self, parts: Sequence[Energies], targets: Sequence[Target]) -> None:
        """The `targets` are those that the energies' parts say their effects on."""
        self._parts, self._law = parts, TemperatureLaw(one.state.temperature for one in targets)
        self.size = sum(len(part.start) for part in parts)
        self.start = [0.0] * self.size * self._law.orders
        self._labels, self.answers = (
            {one.label for one in targets},
            {"bonded", *(one.name for one in targets)},
        )

    def _split(self, point: Any) -> Iterator[tuple[Energies, Any]]:
        return zip(self._parts, np.split(np.array(point), np.cumsum([len(one.start) for one in self._parts])))

    def _applied_at_one(self, model: Model, coefficients: Array) -> Model:
        for part, own in self._split(coefficients):
            model = part.applied(model, own)
        return model

    def applied(self, model: Model, point: Point) -> Model:
        return self._law.applied(model, np.reshape(point, (-1, self.size)), self._applied_at_one)

    def probes(self, state: State) -> list[Probe]:
        return [probe for part in self._parts for probe in part.probes(state)]

    def record(self, point: Point) -> dict[str, Any]:
        parts = self._split(point[: self.size])
        return {key: value for part, own in parts for key, value in part.record(own).items()}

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
        done, is_alone = history[-1], self._law.orders == 1
        targets = [one for one in targets if one.label in self._labels & done.values.keys()]
        targets = [one for one in targets if one.role is not Role.MEASURED]
        effects = [
            partial(self._joined, [part.effects(one, samples) for part in self._parts]) for one in targets
        ]

        # A state may lack the types that a parameter belongs to.
        felt = [np.ones(self.size, bool) if is_alone else own("energies").any(axis=0) for own in effects]
        seen_at = [
            len(distinct_temperatures(one.state.temperature for one, is_felt in zip(targets, own) if is_felt))
            for own in zip(*felt)
        ]
        orders = np.repeat(range(self._law.orders), self.size)
        is_free = orders < np.maximum(np.tile(seen_at, self._law.orders), 1)

        def stacked(damping: float, by_noise: bool = False) -> Array:
            blocks = []
            for target, own, is_felt in zip(targets, effects, felt):
                rows = target.rows(done.values, samples, own, damping)
                response = np.kron(self._law.features(target.state.temperature), rows.response * is_felt)
                blocks.append(
                    _whitened(rows._replace(response=response * is_free)) / rows.noise ** (by_noise / 2)
                )
            restraint = np.concatenate([part.restraint() for part in self._parts]) / model.thermal_energy
            for temperature in self._law.anchors if restraint.any() and not by_noise else ():
                held = np.kron(self._law.features(temperature), np.diag(restraint)[restraint > 0]) * is_free
                blocks.append(np.pad(held, ((0, 0), (0, 1))) * np.sqrt(damping / len(self._law.anchors)))
            return np.vstack(blocks)

        # Once the data have asked for curvature, it stays.
        if self._law.orders == CURVED and "forces" not in curved_parts(model):
            is_near = all(one.size < _NEARLY_LINEAR for one in done.checks.values() if one.kind == "rdf")
            is_curvature = is_free & (orders == LINEAR)
            if not (is_near and asks_for_curvature(stacked(_DAMPING, by_noise=True), is_curvature)):
                is_free &= ~is_curvature

        def solved(damping: float, share: float) -> Point:
            step = share * _least_squares(stacked(damping))[0] * is_free
            changes = (self._law.features(one) @ step.reshape(-1, self.size) for one in self._law.anchors)
            largest = max(part.largest_change(own) for one in changes for part, own in self._split(one))
            share = min(1, reach / max(largest / model.thermal_energy, 1e-300))
            return (done.points[self.name] + step * share).tolist()

        # A step that failed shows that short runs understate some slow response, as in a mixture.
        return Step(solved(_DAMPING, max(reach / LONGEST_STEP, _LEAST_TRUST)), solved(_CAUTIOUS_DAMPING, 0.5))
