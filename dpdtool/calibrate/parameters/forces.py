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
_MOST_STIFFENINGS = 5  # each doubles a restraint
_NEARLY_LINEAR = 3  # tolerances: nearer than this, a step's outcome can be foreseen


class Energies(Parameters):
    """Parameters that each add a multiple of some energy."""

    steadiness = 1  # times the restraint, against a change with the temperature

    @abstractmethod
    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """What a unit of each does in the target's states, along the last axis. What is left out is nil."""

    @abstractmethod
    def largest_change(self, step: Array) -> float:
        """Of the energy of a site or a pair, as the trust region counts it."""

    def restraint(self) -> Array:
        """The energy by which a unit of each counts against a step, if no target's rows damp it."""
        return np.zeros(len(self.start))

    def unsound(self, point: Array, thermal_energy: float) -> Array:
        """Which of them have gone too far at this point. A step is then found again, with more restraint."""
        return np.zeros(len(self.start), bool)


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
            {"bonded", "size", *(one.name for one in targets)},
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

    def _restraints(self, thermal_energy: float, firmness: Array) -> Array:
        """Rows that hold a step back, at the law's own temperatures."""
        restraint = np.concatenate([part.restraint() for part in self._parts]) * firmness / thermal_energy
        rows = np.kron(list(map(self._law.features, self._law.anchors)), np.diag(restraint)[restraint > 0])
        steadiness = [part.steadiness for part in self._parts for _ in part.start]
        rows[:, self.size :] *= np.tile(steadiness, self._law.orders - 1)
        return np.pad(rows, ((0, 0), (0, 1))) / np.sqrt(self._law.orders)

    def _unsound(self, point: Array, thermal_energy: float) -> Array:
        each = (self._law.features(one) @ point.reshape(-1, self.size) for one in self._law.anchors)
        found = [[part.unsound(own, thermal_energy) for part, own in self._split(one)] for one in each]
        return np.any(list(map(np.concatenate, found)), axis=0)

    def _orders(self, targets: Sequence[Target], felt: Array) -> Array:
        """How many of its numbers each parameter may have: one for each temperature that it acts at."""
        temperatures = np.array([one.state.temperature for one in targets])
        return np.array([max(1, len(distinct_temperatures(temperatures[own]))) for own in felt.T])

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step:
        done, law = history[-1], self._law
        targets = [one for one in targets if one.label in self._labels & done.values.keys()]
        targets = [one for one in targets if one.role is not Role.MEASURED]
        effects = [
            partial(self._joined, [part.effects(one, samples) for part in self._parts]) for one in targets
        ]
        felt = np.ones((len(targets), self.size), bool)
        if law.orders > 1:  # a state may lack the types that a parameter belongs to
            felt = np.array([own("energies").any(axis=0) for own in effects])
        orders = np.repeat(range(law.orders), self.size)
        is_free = orders < np.tile(self._orders(targets, felt), law.orders)

        def blocks(damping: float) -> Iterator[tuple[Array, float]]:
            """Each target's rows, and their noise."""
            for target, own, is_felt in zip(targets, effects, felt):
                rows = target.rows(done.values, samples, own, damping)
                response = np.kron(law.features(target.state.temperature), rows.response * is_felt)
                yield _whitened(rows._replace(response=response)), rows.noise

        # Once the data have asked for curvature, it stays.
        if law.orders == CURVED and "forces" not in curved_parts(model):
            is_near = all(one.size < _NEARLY_LINEAR for one in done.checks.values() if one.kind == "rdf")
            by_noise = np.vstack([rows / np.sqrt(noise) for rows, noise in blocks(_DAMPING)])
            if not (is_near and asks_for_curvature(by_noise[:, [*is_free, True]], orders[is_free] == LINEAR)):
                is_free &= orders < LINEAR

        def reached(rows: Array, share: float) -> Array:
            step = np.zeros(len(is_free))
            step[is_free] = share * _least_squares(rows[:, [*is_free, True]])[0]
            changes = (law.features(one) @ step.reshape(-1, self.size) for one in law.anchors)
            largest = max(part.largest_change(own) for one in changes for part, own in self._split(one))
            return done.points[self.name] + step * min(1, reach / max(largest / model.thermal_energy, 1e-300))

        def solved(damping: float, share: float) -> Point:
            wanted, firmness = [rows for rows, _ in blocks(damping)], np.ones(self.size)
            for _ in range(_MOST_STIFFENINGS + 1):
                held = np.sqrt(damping) * self._restraints(model.thermal_energy, firmness)
                point = reached(np.vstack([*wanted, held]), share)
                if not (unsound := self._unsound(point, model.thermal_energy)).any():
                    break
                firmness[unsound] *= 2
            return point.tolist()

        # A step that failed shows that short runs understate some slow response, as in a mixture.
        return Step(solved(_DAMPING, max(reach / LONGEST_STEP, _LEAST_TRUST)), solved(_CAUTIOUS_DAMPING, 0.5))
