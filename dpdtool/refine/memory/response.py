"""What the runs so far say about other modes: the least-squares problem for the next ones.

A mode adds about gain × coupling × its transform to each memory function. The rest, the *base*, comes from
the forces, and is what a run's memory functions have left when its modes' part is taken away.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dpdtool.core.units import Array
from dpdtool.refine.memory.channels import Motion
from dpdtool.refine.memory.reference import Reference
from dpdtool.refine.memory.runs import Measured
from dpdtool.refine.memory.solution import Modes, Problem, mode_transforms
from dpdtool.refine.targets import Estimate, Targets
from dpdtool.refine.transport import component_name, has_diffusion

# How closely a transform can be matched at all, and so what noise is worth comparing with.
_FLOORS = {Motion.WHOLE: 0.015, Motion.INNER: 0.06, Motion.CURRENTS: 0.03}
_FAST_CURRENTS_FLOOR = 0.1  # more at short times, where a model's own rigidity can't be taken away
# Users need D most. Unless it is a target, the slow end is followed more closely than its noise asks.
_TAIL_PRIORITY = 3
_SLOW_FLOORS = {"diffusion": 0.005, "viscosity": 0.015}
# How far the two may differ between a liquid and its model. A target for η can force more. With more room
# here, a whole strain mode could be dropped unnoticed, and D would jump from run to run.
_CURRENTS_TO_VISCOSITY = 0.05
_FIRST_GAIN, _GAINS = 1.5, (1, 8)
_TELLING_CHANGE = 0.05  # of a transform; a smaller one says little of the gain
_NEAR = 0.1  # runs whose modes differ by much more are not pooled


class Tried(NamedTuple):
    modes: Modes
    measured: Measured


def _gain(seen: Array, expected: Array, usual: float) -> Array:
    """The ratio of the two changes, which tends to the `usual` one where too little was expected to tell."""
    doubt = _TELLING_CHANGE**2
    return ((seen * expected.conj()).real + doubt * usual) / (abs(expected) ** 2 + doubt)


def viscosity_gain(expected: Array, seen: Array, weights: Array) -> float:
    """How much more the modes have added to η since the first run than they added to the currents.

    The box's waves are not much longer than the memory's reach, so they feel less of it than a uniform shear
    does. A fit that took the two as equal would overshoot at every step.
    """
    expected, seen = (np.average(values, weights=weights) - values[0] for values in (expected, seen))
    return float(np.clip(_gain(seen, expected, usual=1), *_GAINS))


@dataclass(frozen=True, eq=False)
class Response:
    """`slow` holds the targets at s = 0, by the names of a run's values."""

    reference: Reference
    targets: Targets
    thermal_energy: float
    slow: dict[str, Estimate]

    def memory_goal(self) -> Array:
        """Sites may be colder than their run's thermostat. More friction then keeps D what it is."""
        reference = self.reference
        goal = reference.grid.memory(reference.correlations)
        for row, channel, correlation in zip(goal, reference.channels.all, reference.correlations):
            if channel.motion is Motion.WHOLE:
                free = 1 - channel.mass / self.targets.topology.masses.sum()
                row *= np.clip(free * self.thermal_energy / (channel.mass * correlation[0]), 0.9, 1.1)
        return goal

    def _added(self, kernels: Array, rates: Array, points: Array) -> Array:
        """(channel, point, mode), for unit strengths."""
        couplings = self.reference.couplings.reshape(len(self.reference.couplings), -1)
        return couplings[:, None, kernels] * mode_transforms(points, rates)

    def _added_by(self, modes: Modes) -> Array:
        return self._added(modes.kernels, modes.rates, self.reference.grid.points) @ modes.strengths

    def _added_at_zero(self, kernels: Array, rates: Array) -> Array:
        """(channel, mode). In a uniform shear no site slips, so only strain counts towards η."""
        added = self._added(kernels, rates, np.zeros(1))[:, 0].real
        added[-1, kernels % 2 == 0] = 0
        return added

    def _added_at_zero_by(self, modes: Modes) -> Array:
        return self._added_at_zero(modes.kernels, modes.rates) @ modes.strengths

    def _gains(self, history: list[Tried], scale: Array) -> Array:
        """A friction also slows the structure, which then adds friction of its own."""
        grid, first, last = self.reference.grid, history[0], history[-1]
        expected = (self._added_by(last.modes) - self._added_by(first.modes)) / scale
        seen = (grid.memory(last.measured.correlations) - grid.memory(first.measured.correlations)) / scale
        gains = _gain(seen, expected, _FIRST_GAIN)
        # The currents are too noisy to show their own.
        gains[-1] = self.reference.channels.shares @ gains[: len(self.reference.channels.shares)]
        return np.clip(gains, *_GAINS)

    def friction_share(self, history: list[Tried], modes: Modes) -> float:
        """What the modes add to the molecules' M(0), over all that the trajectory shows of it."""
        goal, shares = self.memory_goal(), self.reference.channels.shares
        gains = self._gains(history, goal + self.reference.grid.points)
        return float(shares @ (gains[:, 0] * self._added_at_zero_by(modes) / goal[:, 0].real)[: len(shares)])

    def _whitening(self, model_duration: float) -> Array:
        reference, blocks = self.reference, []
        grid, duration = reference.grid, 1 / (1 / reference.duration + 1 / model_duration)
        for channel, series, correlation in zip(
            reference.channels.all, reference.channels.series, reference.correlations
        ):
            floor = np.full(len(grid.points), _FLOORS[channel.motion])
            covariance = grid.noise(correlation, series * duration / grid.spacing)
            if channel.motion is Motion.WHOLE and not has_diffusion(self.slow):
                floor /= 1 + (_TAIL_PRIORITY - 1) / (1 + (abs(grid.points) / (4 * grid.slowest)) ** 2)
                covariance /= _TAIL_PRIORITY**2
            if channel.motion is Motion.CURRENTS:
                floor += _FAST_CURRENTS_FLOOR * np.minimum(abs(grid.points) / reference.frequency, 1)
                if "viscosity" in self.slow:
                    shared = 1 - grid.points * grid.transforms(correlation[None])[0]
                    shift = _CURRENTS_TO_VISCOSITY * np.append(shared.real, shared.imag)
                    covariance += np.outer(shift, shift)
            blocks.append(np.linalg.inv(np.linalg.cholesky(covariance + np.diag(np.tile(floor, 2) ** 2))))
        return block_diag(*blocks)

    def _slow_weights(self, name: str, goal: Array) -> Array:
        """How η, or 1/D, changes with each channel's M(0), over its target."""
        channels, weights = self.reference.channels, np.zeros(len(goal))
        if name == "viscosity":
            density = self.targets.topology.masses.sum() / self.targets.volume
            weights[-1] = density / np.mean(channels.waves.wavenumbers**2) / self.slow[name].value
            return weights
        whole = channels.all[: len(channels.shares)]
        masses = np.array([channel.mass for channel in whole])
        shares = channels.shares * [name in ("diffusion", component_name(channel.name)) for channel in whole]
        relative = 1 / (masses * goal[: len(whole), 0].real)
        relative *= shares.sum() / (shares @ relative)
        weights[: len(whole)] = (
            shares / shares.sum() * relative**2 * masses * self.slow[name].value / self.thermal_energy
        )
        return weights

    def _slow_end(
        self, history: list[Tried], weights: Array, goal: Array, gains: Array
    ) -> tuple[Array, Array]:
        """For each target at s = 0: its response to each channel's M(0), and what the forces leave of it."""
        at_zero = np.array([self._added_at_zero_by(one.modes) for one in history])
        rows, missing = np.zeros((len(self.slow), len(goal))), np.zeros(len(self.slow))
        for index, (name, target) in enumerate(self.slow.items()):
            row = self._slow_weights(name, goal) * gains[:, 0]
            seen = np.array([one.measured.values[name].value for one in history]) / target.value
            if name == "viscosity":
                row *= viscosity_gain(at_zero @ row, seen, weights)
            else:
                seen = 1 / seen
            rows[index], missing[index] = row, 1 - np.average(seen - at_zero @ row, weights=weights)
        return rows, missing

    def problem(self, history: list[Tried], fixed: Modes, slowest: float, fastest: float) -> Problem:
        """For the modes that are to join the `fixed` ones."""
        grid, goal = self.reference.grid, self.memory_goal()
        scale = goal + grid.points
        gains = self._gains(history, scale)
        added = np.array([gains * self._added_by(one.modes) for one in history])
        distances = np.abs((added - added[-1]) / scale).mean(axis=2).max(axis=1)
        weights = np.array([one.measured.duration for one in history]) * np.exp(-((distances / _NEAR) ** 2))
        bases = np.array([grid.memory(one.measured.correlations) for one in history]) - added
        missing = (goal - np.average(bases, axis=0, weights=weights)) / scale
        whitening = self._whitening(weights.sum())

        # A short run finds its plateau early, and so too low.
        slow_rows, slow_missing = self._slow_end(history, weights**2, goal, gains)
        floors = np.array([_SLOW_FLOORS[name.split()[0]] for name in self.slow])

        def stacked(values: Array) -> Array:
            return whitening @ np.concatenate([values.real, values.imag], axis=1).reshape(len(whitening), -1)

        def design(kernels: Array, rates: Array) -> Array:
            effects = self._added(kernels, rates, grid.points) * (gains / scale)[..., None]
            return np.vstack(
                [stacked(effects), slow_rows @ self._added_at_zero(kernels, rates) / floors[:, None]]
            )

        wanted = (
            np.append(stacked(missing), slow_missing / floors)
            - design(fixed.kernels, fixed.rates) @ fixed.strengths
        )
        kernels = np.flatnonzero(self.reference.couplings.any(axis=0))
        return Problem(design, wanted, kernels, slowest, fastest)
