"""How one state's memory functions answer the modes, as rows of a least-squares problem.

A mode adds about gain × coupling × its transform to each memory function. The rest, the *base*, comes from
the forces, and is what a run's memory functions have left when its modes' part is taken away.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, toeplitz

from dpdtool.calibrate.history import Estimate, Iteration
from dpdtool.calibrate.parameters.motion.selection import Modes, mode_transforms
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.targets.channels import Motion
from dpdtool.calibrate.targets.correlations import Correlations
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.core.units import Array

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
NEAR = 0.1  # of a transform: runs that differ by more are not pooled, and are still rough
# Of the liquid's own: the thermostat of a liquid that needs no memory. No fit can give back the D that it
# costs, which is this times the gain, so that must be a small part of D's tolerance.
_LEAST_FRICTION = 0.01
# By the relations of Maxwell and of Stokes and Einstein, stress relaxes some dozens of times while a molecule
# leaves its neighbours.
_RELAXATIONS_PER_ESCAPE = 15
_FEWEST_NEIGHBOURS = 2.7  # of its own type within the cutoff: with fewer, random sites form no network


def gain(seen: Array, expected: Array, usual: float, limits: tuple[float, float] = _GAINS) -> Array:
    """The ratio of the two changes, which tends to the `usual` one where too little was expected to tell."""
    doubt = _TELLING_CHANGE**2
    return np.clip(((seen * expected.conj()).real + doubt * usual) / (abs(expected) ** 2 + doubt), *limits)


def viscosity_gain(expected: Array, seen: Array, weights: Array) -> float:
    """How much more the modes have added to η since the first run than they added to the currents.

    The box's waves are not much longer than the memory's reach, so they feel less of it than a uniform shear
    does. A fit that took the two as equal would overshoot at every step.
    """
    expected, seen = (np.average(values, weights=weights) - values[0] for values in (expected, seen))
    return float(gain(seen, expected, usual=1))


class ModeRows(NamedTuple):
    """A state's χ² is |design(kernels, rates) @ strengths − wanted|²."""

    design: Callable[[Array, Array], Array]
    wanted: Array
    felt: Array  # whether each kernel acts in it
    slowest: Array  # for each kernel
    fastest: float


class MemoryResponse:
    """`names` are the types, in the order that numbers the kernels."""

    oscillates = True  # whether its rows can tell a mode's frequency

    def __init__(
        self, correlations: Correlations, diffusion: Diffusion, viscosity: Viscosity, names: Sequence[str]
    ) -> None:
        self._target, self._diffusion, self._viscosity = correlations, diffusion, viscosity
        self._close, self.state, self._grid = correlations.close, correlations.state, correlations.close.grid
        self._shares, self._scale = self._close.channels.shares, correlations.goal + self._grid.points
        self._couplings, self._names = self._by_kernel(self._close.couplings, names), names

    def _by_kernel(self, by_type: Array, names: Sequence[str]) -> Array:
        couplings = np.zeros((len(by_type), len(names), 2))
        couplings[:, list(map(names.index, self.state.topology.type_names))] = by_type
        return couplings.reshape(len(couplings), -1)

    def _adjustable(self) -> Array:
        """Whether each kernel acts, and about as its couplings say.

        The strain of a dilute type doesn't: the flow goes round its sites, as round a suspension's grains, so
        their share of η saturates. They still feel the strain modes of their neighbours.
        """
        counts = np.zeros((1, len(self.state.topology.type_names), 2))
        counts[0] = np.bincount(self.state.topology.types, minlength=counts.shape[1])[:, None]
        near = (
            self._by_kernel(counts, self._names)[0]
            / self.state.volume
            * 4
            * np.pi
            / 3
            * self._close.cutoff**3
        )
        is_strain = np.arange(len(near)) % 2 == 1
        is_dilute = is_strain & (near < min(_FEWEST_NEIGHBOURS, near.max()))
        return (self._couplings.sum(axis=0) > 0) & ~is_dilute

    def least_mode(self) -> tuple[float, float]:
        """The strength and the rate of a thermostat."""
        kinds, rate = len(self._shares), min(self._close.frequency, 1 / self._grid.spacing)
        # In a viscous liquid that share of the whole friction would show in the VACF's first swing.
        frictions = np.minimum(self._target.goal[:kinds, 0].real, 2 * rate)
        return _LEAST_FRICTION * rate * (frictions / self._couplings[:kinds, ::2].sum(axis=1)).min(), rate

    def _memories(self, runs: list[Iteration]) -> Array:
        return np.array([self._grid.memory(np.array(one.own[self._target.label].value)) for one in runs])

    def is_near(self, runs: list[Iteration]) -> bool:
        """Whether the last run is near the goal, or has hardly moved."""
        memories, kinds = self._memories(runs[-2:]), len(self._shares)
        gaps = (memories[-1] - np.array([self._target.goal, memories[0]])) / self._scale
        return len(runs) > 1 and bool(min(np.abs(gaps)[:, :kinds].max(axis=2) @ self._shares) < NEAR)

    def _added(self, kernels: Array, rates: Array, points: Array) -> Array:
        """(channel, point, mode), for unit strengths."""
        return self._couplings[:, None, kernels] * mode_transforms(points, rates)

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
        channels, state, goal = self._close.channels, self.state, self._target.goal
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

    def _slow_end(
        self, runs: list[Iteration], tried: list[Modes], weights: Array, gains: Array, has_viscosity: bool
    ) -> Array:
        """For each target at s = 0: its response to each channel's M(0), and then what the forces leave."""
        rows = []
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
        self, last: Iteration, modes: Modes, gains: Array, is_fine: bool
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
        own_gain = gains[:kinds, np.abs(self._grid.points - self._close.frequency).argmin()]
        responses = -own_gain[:, None, None] * once @ once
        # A rough run is too far off for this linear response.
        noise = _RIPPLES * self._target.tolerance * np.sqrt(lags) if is_fine else np.inf

        def design(kernels: Array, rates: Array) -> Array:
            shapes = np.exp(-np.outer(self._grid.times[:lags], rates)).real
            return np.concatenate(responses @ shapes * self._couplings[:kinds, None, kernels]) / noise

        return design, (wanted - own).ravel() / noise + design(*modes[:2]) @ modes.strengths

    def rows(
        self,
        runs: list[Iteration],
        modes_of: Callable[[Iteration], Modes],
        is_fine: bool,
        bonded: Sequence[float] = (),
    ) -> ModeRows:
        """`modes_of` gives those that a run had in this state. Only chains need `bonded`."""
        close, grid, scale, memories = self._close, self._grid, self._scale, self._memories(runs)
        # A rough run misses the slow part of η, and modes that made up for that would far overshoot.
        has_viscosity = self._viscosity.role is Role.MATCHED and not runs[-1].is_rough
        tried = list(map(modes_of, runs))
        added = np.array([self._added(*modes[:2], grid.points) @ modes.strengths for modes in tried]) / scale
        gains = gain((memories[-1] - memories[0]) / scale, added[-1] - added[0], _FIRST_GAIN)
        gains[-1] = self._shares @ gains[: len(self._shares)]  # the currents are too noisy to show their own
        nearness = np.exp(-((np.abs(gains * (added - added[-1])).mean(axis=2).max(axis=1) / NEAR) ** 2))
        weights = nearness * [one.own[self._target.label].error ** -2 for one in runs]
        missing = self._target.goal / scale - np.average(memories / scale - gains * added, 0, weights)
        whitening = self._whitening(weights.sum(), has_viscosity)
        # A short run finds its plateau early, and so too low: its weight is less than its length.
        lengths = nearness * [one.steps[self.state.name] * one.timestep for one in runs]
        slow = self._slow_end(runs, tried, lengths**2, gains, has_viscosity)

        early, of_early = self._early_vacf(runs[-1], tried[-1], gains, is_fine)

        def stacked(values: Array) -> Array:
            return whitening @ np.concatenate([values.real, values.imag], axis=1).reshape(len(whitening), -1)

        def design(kernels: Array, rates: Array) -> Array:
            effects = self._added(kernels, rates, grid.points) * (gains / scale)[..., None]
            return np.vstack(
                [stacked(effects), slow[:, :-1] @ self._added_at_zero(kernels, rates), early(kernels, rates)]
            )

        wanted = np.concatenate([stacked(missing)[:, 0], slow[:, -1], of_early])
        # A slow mode of strain fits the currents' noise, and adds greatly to η. Only a target for η, or a D
        # that still falls, tells of stress that outlasts the trajectory's longest lags.
        usual = np.clip(_RELAXATIONS_PER_ESCAPE / close.escape_time, grid.slowest, 4 * grid.slowest)
        least = min(usual, max(2 / close.escape_time, grid.slowest / 20))
        outlasts = has_viscosity or self._target.tail > self._diffusion.tolerance
        slowest = np.tile([least, least if outlasts else usual], self._couplings.shape[1] // 2)
        fastest = min(2 * close.frequency, 1.2 / runs[-1].timestep)
        return ModeRows(design, wanted, self._adjustable(), slowest, fastest)
