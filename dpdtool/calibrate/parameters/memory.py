"""The modes of the memory, by least squares on the memory functions.

A mode adds about gain × coupling × its transform to each memory function. The rest, the *base*, comes from
the forces, and is what a run's memory functions have left when its modes' part is taken away.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag, toeplitz

from dpdtool.calibrate.history import Estimate, Iteration, Point
from dpdtool.calibrate.parameters import Family, Step
from dpdtool.calibrate.parameters.modes import Modes, Problem, fewest_modes, from_dictionary, mode_transforms
from dpdtool.calibrate.targets import Role, Samples, Target
from dpdtool.calibrate.targets.channels import Motion
from dpdtool.calibrate.targets.correlations import Correlations
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.core.schemas.memory import FLOWS, Memory, Mode
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

# How closely a transform can be matched at all, and so what noise is worth comparing with.
_FLOORS = {Motion.WHOLE: 0.015, Motion.INNER: 0.06, Motion.CURRENTS: 0.03}
_FAST_CURRENTS_FLOOR = 0.1  # more at short times, where a model's own rigidity can't be taken away
_RIPPLES = 0.1  # of the VACF's tolerance: so a miss weighs as much as a D that is off by its own
_SLOW_FLOOR = 0.12  # of the tolerance of D or η: they are what users need, so they outweigh the correlations
# How far the two may differ between a liquid and its model. A target for η can force more. With more room
# here, a whole strain mode could be dropped unnoticed, and D would jump from run to run.
_CURRENTS_TO_VISCOSITY = 0.05
_FIRST_GAIN, _GAINS = 1.5, (1, 8)  # a friction slows the structure, which only ever adds friction of its own
_TELLING_CHANGE = 0.05  # of a transform; a smaller one says little of the gain
_NEAR = 0.1  # of a transform: runs that differ by more are not pooled, and are still rough
_MOST_ROUGH_RUNS = 8  # each about halves what is left
# Of the liquid's own: the thermostat of a liquid that needs no memory. No fit can give back the D that it
# costs, which is this times the gain, so that must be a small part of D's tolerance.
_LEAST_FRICTION = 0.01
# By the relations of Maxwell and of Stokes and Einstein, stress relaxes some dozens of times while a molecule
# leaves its neighbours.
_RELAXATIONS_PER_ESCAPE = 15


def _gain(seen: Array, expected: Array, usual: float) -> Array:
    """The ratio of the two changes, which tends to the `usual` one where too little was expected to tell."""
    doubt = _TELLING_CHANGE**2
    return np.clip(((seen * expected.conj()).real + doubt * usual) / (abs(expected) ** 2 + doubt), *_GAINS)


def viscosity_gain(expected: Array, seen: Array, weights: Array) -> float:
    """How much more the modes have added to η since the first run than they added to the currents.

    The box's waves are not much longer than the memory's reach, so they feel less of it than a uniform shear
    does. A fit that took the two as equal would overshoot at every step.
    """
    expected, seen = (np.average(values, weights=weights) - values[0] for values in (expected, seen))
    return float(_gain(seen, expected, usual=1))


class MemoryModes(Family):
    name, answers, starts_rough = "memory", ("vacf", "currents", "diffusion", "viscosity"), True
    patience = 2  # its steps are nearly exact, and its runs are long

    def __init__(self, correlations: Correlations, diffusion: Diffusion, viscosity: Viscosity) -> None:
        self._target, self._diffusion, self._viscosity = correlations, diffusion, viscosity
        self._close, self._state, self._grid = correlations.close, correlations.state, correlations.close.grid
        self._shares, self._scale = self._close.channels.shares, correlations.goal + self._grid.points
        kinds, rate = len(self._shares), min(self._close.frequency, 1 / self._grid.spacing)
        # In a viscous liquid that share of the whole friction would show in the VACF's first swing.
        frictions = np.minimum(correlations.goal[:kinds, 0].real, 2 * rate)
        strength = (
            _LEAST_FRICTION * rate * (frictions / self._close.couplings[:kinds, :, 0].sum(axis=1)).min()
        )
        types = np.unique(self._state.topology.types)
        self._thermostat = Modes(2 * types, np.full(len(types), rate, complex), np.full(len(types), strength))
        self.start = self._thermostat.point

    def applied(self, model: Model, point: Point) -> Model:
        modes, names, listed = Modes.at(point), self._state.topology.type_names, []
        for kernel, rate, strength in zip(*modes.chosen(np.lexsort((abs(modes.rates), modes.kernels)))):
            values = zip(
                ("strength", "rate", "frequency"), rounded(np.abs([strength, rate.real, rate.imag]), 4)
            )
            listed.append(Mode(type=names[kernel // 2], acts_on=FLOWS[kernel % 2], **dict(values)))
        return model.model_copy(update={"memory": Memory(cutoff=self._close.cutoff, modes=listed)})

    def record(self, point: Point) -> dict[str, Any]:
        rates, quantity = Modes.at(point).rates, self._state.units.quantity
        slowest = quantity("rate", *rounded(rates.real.min(), 4))
        return {
            "modes": len(rates),
            "cutoff": quantity("length", self._close.cutoff),
            "slowest_rate": slowest,
        }

    def _added(self, kernels: Array, rates: Array, points: Array) -> Array:
        """(channel, point, mode), for unit strengths."""
        couplings = self._close.couplings.reshape(len(self._close.couplings), -1)
        return couplings[:, None, kernels] * mode_transforms(points, rates)

    def _added_at_zero(self, kernels: Array, rates: Array) -> Array:
        """(channel, mode). In a uniform shear no site slips, so only strain counts towards η."""
        added = self._added(kernels, rates, np.zeros(1))[:, 0].real
        added[-1, kernels % 2 == 0] = 0
        return added

    def _whitening(self, model_duration: float, has_viscosity: bool) -> Array:
        close, grid, blocks = self._close, self._grid, []
        duration = 1 / (1 / close.duration + 1 / model_duration)
        for channel, series, correlation in zip(
            close.channels.all, close.channels.series, close.correlations
        ):
            floor = np.full(len(grid.points), _FLOORS[channel.motion])
            covariance = grid.noise(correlation, series * duration / grid.spacing)
            if channel.motion is Motion.CURRENTS:
                floor += _FAST_CURRENTS_FLOOR * np.minimum(abs(grid.points) / close.frequency, 1)
                shared = 1 - grid.points * grid.transforms(correlation[None])[0]
                shift = has_viscosity * _CURRENTS_TO_VISCOSITY * np.append(shared.real, shared.imag)
                covariance += np.outer(shift, shift)
            blocks.append(np.linalg.inv(np.linalg.cholesky(covariance + np.diag(np.tile(floor, 2) ** 2))))
        return block_diag(*blocks)

    def _slow_weights(self, label: str, wanted: Estimate) -> Array:
        """How η, or 1/D, changes with each channel's M(0), over its target."""
        channels, state, goal = self._close.channels, self._state, self._target.goal
        weights, whole = np.zeros(len(goal)), channels.all[: len(self._shares)]
        if label == self._viscosity.label:
            density = state.topology.masses.sum() / state.volume
            weights[-1] = density / np.mean(channels.waves.wavenumbers**2) / wanted.value
            return weights
        masses, own = np.array([channel.mass for channel in whole]), self._diffusion
        shares = self._shares * [label in (own.label, own.label_of(channel.name)) for channel in whole]
        shares, relative = shares / shares.sum(), 1 / (masses * goal[: len(whole), 0].real)
        relative /= shares @ relative
        weights[: len(whole)] = shares * relative**2 * masses * wanted.value / state.thermal_energy
        return weights

    def _slow_end(self, runs: list[Iteration], weights: Array, gains: Array, has_viscosity: bool) -> Array:
        """For each target at s = 0: its response to each channel's M(0), and then what the forces leave."""
        tried, rows = [Modes.at(one.points[self.name]) for one in runs], []
        at_zero = np.array([self._added_at_zero(*modes[:2]) @ modes.strengths for modes in tried])
        slow = self._diffusion.wanted_by_label if self._diffusion.role is Role.MATCHED else {}
        for label, wanted in (
            slow | {self._viscosity.label: self._viscosity.wanted} if has_viscosity else slow
        ).items():
            row, target = self._slow_weights(label, wanted) * gains[:, 0], self._diffusion
            seen = np.array([one.own[label].value for one in runs]) / wanted.value
            if label in slow:
                seen, floor = 1 / seen, _SLOW_FLOOR * target.tolerance
            else:
                row *= viscosity_gain(at_zero @ row, seen, weights)
                floor = _SLOW_FLOOR * self._viscosity.tolerance
            rows.append(np.append(row, 1 - np.average(seen - at_zero @ row, weights=weights)) / floor)
        return np.reshape(rows, (-1, len(gains) + 1))

    def _early_vacf(
        self, last: Iteration, gains: Array, is_fine: bool
    ) -> tuple[Callable[[Array, Array], Array], Array]:
        """The lags that are judged, whose ripples the transforms blur: a design, and what it is to give.

        A small change δK of a memory kernel changes a normalised correlation C by −C ∗ C ∗ δK.
        """
        lags, kinds, spacing = self._target.judged_lags, len(self._shares), self._grid.spacing
        own, wanted = (
            c[:kinds, :lags] / c[:kinds, :1]
            for c in (np.array(last.own[self._target.label].value), self._close.correlations)
        )
        once = np.array([np.tril(toeplitz(c)) for c in own]) * spacing
        once[:, :, 0] /= 2  # the trapezoid rule
        once[:, range(lags), range(lags)] /= 2
        once[:, 0] = 0
        gain = gains[:kinds, np.abs(self._grid.points - self._close.frequency).argmin()]
        responses, couplings = (
            -gain[:, None, None] * once @ once,
            self._close.couplings.reshape(len(gains), -1),
        )
        # A rough run is too far off for this linear response.
        noise = _RIPPLES * self._target.tolerance * np.sqrt(lags) if is_fine else np.inf

        def design(kernels: Array, rates: Array) -> Array:
            shapes = np.exp(-np.outer(self._grid.times[:lags], rates)).real
            return np.concatenate(responses @ shapes * couplings[:kinds, None, kernels]) / noise

        modes = Modes.at(last.points[self.name])
        return design, (wanted - own).ravel() / noise + design(*modes[:2]) @ modes.strengths

    def _problem(self, runs: list[Iteration], memories: Array, is_fine: bool) -> Problem:
        """For the modes that are to join the thermostat."""
        close, grid, scale, fixed = self._close, self._grid, self._scale, self._thermostat
        # A rough run misses the slow part of η, and modes that made up for that would far overshoot.
        has_viscosity = self._viscosity.role is Role.MATCHED and not runs[-1].is_rough
        tried = [Modes.at(one.points[self.name]) for one in runs]
        added = np.array([self._added(*modes[:2], grid.points) @ modes.strengths for modes in tried]) / scale
        gains = _gain((memories[-1] - memories[0]) / scale, added[-1] - added[0], _FIRST_GAIN)
        gains[-1] = self._shares @ gains[: len(self._shares)]  # the currents are too noisy to show their own
        nearness = np.exp(-((np.abs(gains * (added - added[-1])).mean(axis=2).max(axis=1) / _NEAR) ** 2))
        weights = nearness * [one.own[self._target.label].error ** -2 for one in runs]
        missing = self._target.goal / scale - np.average(memories / scale - gains * added, 0, weights)
        whitening = self._whitening(weights.sum(), has_viscosity)
        # A short run finds its plateau early, and so too low: its weight is less than its length.
        lengths = nearness * [one.steps[self._state.name] * one.timestep for one in runs]
        slow = self._slow_end(runs, lengths**2, gains, has_viscosity)

        early, of_early = self._early_vacf(runs[-1], gains, is_fine)

        def stacked(values: Array) -> Array:
            return whitening @ np.concatenate([values.real, values.imag], axis=1).reshape(len(whitening), -1)

        def design(kernels: Array, rates: Array) -> Array:
            effects = self._added(kernels, rates, grid.points) * (gains / scale)[..., None]
            return np.vstack(
                [stacked(effects), slow[:, :-1] @ self._added_at_zero(kernels, rates), early(kernels, rates)]
            )

        wanted = (
            np.concatenate([stacked(missing)[:, 0], slow[:, -1], of_early])
            - design(*fixed[:2]) @ fixed.strengths
        )
        # A slow mode of strain fits the currents' noise, and adds greatly to η. Only a target for η, or a D
        # that still falls, tells of stress that outlasts the trajectory's longest lags.
        usual = np.clip(_RELAXATIONS_PER_ESCAPE / close.escape_time, grid.slowest, 4 * grid.slowest)
        least = min(usual, max(2 / close.escape_time, grid.slowest / 20))
        outlasts = has_viscosity or self._target.tail > self._diffusion.tolerance
        slowest = np.tile([least, least if outlasts else usual], len(self._state.topology.type_names))
        fastest = min(2 * close.frequency, 1.2 / runs[-1].timestep)
        return Problem(design, wanted, np.flatnonzero(close.couplings.any(axis=0)), slowest, fastest)

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step:
        runs = [one for one in history if one.own]
        memories = np.array([self._grid.memory(np.array(one.own[self._target.label].value)) for one in runs])
        left = np.abs((memories[-1] - self._target.goal) / self._scale)[: len(self._shares)].max(axis=1)
        moved = np.abs((memories[-1] - memories[-2:][0]) / self._scale)[: len(self._shares)].max(axis=1)
        is_near = len(runs) > 1 and min(self._shares @ left, self._shares @ moved) < _NEAR
        is_rough = runs[-1].is_rough and not is_near and len(runs) <= _MOST_ROUGH_RUNS
        problem = self._problem(runs, memories, not is_rough)
        modes = from_dictionary(problem) if is_rough else fewest_modes(problem)
        return Step(self._thermostat.joined(modes).point, is_rough=is_rough)
