"""How the displacements of chains answer the memory's modes, as rows of a least-squares problem.

A channel's running friction Z(t) = 2 kT t / (m MSD(t)) is about its memory function at s = 1/t, plus s. So a
mode adds about gain × coupling × strength / (rate + 1/t) to it. That needs to hold only roughly, since each
step starts from what a run has measured.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dpdtool.calibrate.history import Iteration
from dpdtool.calibrate.parameters.motion.correlation_response import NEAR, MemoryResponse, ModeRows, gain
from dpdtool.calibrate.parameters.motion.selection import Modes, mode_transforms
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.targets.channels import Motion
from dpdtool.calibrate.targets.correlations import Correlations
from dpdtool.calibrate.targets.displacements import Displacements
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.core.units import Array

# How closely each can be matched at all. Twice as much is allowed at the first lag, where inertia tells.
_FLOORS = {Motion.WHOLE: 0.01, Motion.SITES: 0.03, Motion.ROUSE: 0.03, Motion.CURRENTS: 0.08}
_GAINS = (0.5, 8)  # a site's slow motion feels less of a mode than its vibration does
_FASTEST, _SLOWEST = 7, 3  # rates, times the first lag and the last
_CURRENTS_EVERY = 3  # of their points s, since neighbouring ones share their noise


class ChainResponse(MemoryResponse):
    """The transverse currents still tell slip from strain, at the same slow rates."""

    oscillates = False

    def __init__(
        self,
        correlations: Correlations,
        diffusion: Diffusion,
        viscosity: Viscosity,
        displacements: Displacements,
        names: Sequence[str],
    ) -> None:
        super().__init__(correlations, diffusion, viscosity, names)
        self._moved = displacements
        self._of_moved = np.array([self._by_kernel(one, names) for one in displacements.couplings])
        masses, lags = [one.mass for one in displacements.channels], displacements.lags
        self._goal = 2 * self.state.thermal_energy * np.outer(np.reciprocal(masses), lags)
        self._goal /= np.exp(displacements.wanted.value)
        points = self._grid.points
        self._slow = np.flatnonzero((points.imag == 0) & (points.real * lags[0] < 3))[::_CURRENTS_EVERY]

    def least_mode(self) -> tuple[float, float]:
        strength, rate = super().least_mode()
        slower = min(rate, _FASTEST / self._moved.lags[0])
        return strength * slower / rate, slower

    def _frictions(self, runs: list[Iteration]) -> Array:
        """(run, channel, lag), over the goal."""
        return np.exp(self._moved.wanted.value - [one.own[self._moved.label].value for one in runs])

    def is_near(self, runs: list[Iteration]) -> bool:
        frictions = self._frictions(runs[-2:])[:, self._moved.counted]
        gaps = frictions[-1] - 1, frictions[-1] - frictions[0]
        return len(runs) > 1 and bool(min(np.sqrt(np.mean(gap**2)) for gap in gaps) < NEAR)

    def _added_friction(self, kernels: Array, rates: Array, bonded_weight: float) -> Array:
        """(channel, lag, mode), for unit strengths and over the goal."""
        transforms = mode_transforms(1 / self._moved.lags, rates).real
        couplings = np.polynomial.polynomial.polyval(bonded_weight, self._of_moved)
        return couplings[:, None, kernels] * transforms / self._goal[..., None]

    def _of_currents(
        self, runs: list[Iteration], tried: list[Modes], weights: Array, usual: float
    ) -> tuple[Callable[[Array, Array], Array], Array]:
        close, grid, slow = self._close, self._grid, self._slow
        samples = close.channels.series[-1] * close.duration / grid.spacing
        variances = np.diag(grid.noise(close.correlations[-1], samples))[slow]
        spreads = self._scale[-1, slow].real * np.sqrt(variances + _FLOORS[Motion.CURRENTS] ** 2)

        def design(kernels: Array, rates: Array) -> Array:
            return usual * self._added(kernels, rates, grid.points[slow])[-1].real / spreads[:, None]

        gaps = (self._target.goal - self._memories(runs))[:, -1, slow].real / spreads
        return design, np.average(gaps + [design(*one[:2]) @ one.strengths for one in tried], 0, weights)

    def rows(
        self,
        runs: list[Iteration],
        modes_of: Callable[[Iteration], Modes],
        is_fine: bool,
        bonded: Sequence[float] = (),
    ) -> ModeRows:
        """`bonded` has the weight of bonded pairs in each run, and then in the next."""
        moved, tried, seen = self._moved, list(map(modes_of, runs)), self._frictions(runs)
        added = np.array([self._added_friction(*one[:2], w) @ one.strengths for one, w in zip(tried, bonded)])
        gains = gain(seen[-1] - seen[0], added[-1] - added[0], 1.2, _GAINS)
        changes = np.abs(gains * (added - added[-1]) * moved.counted).mean(axis=2).max(axis=1)
        lengths = np.exp(-((changes / NEAR) ** 2)) * [
            one.steps[self.state.name] * one.timestep for one in runs
        ]
        floors = np.outer([_FLOORS[one.motion] for one in moved.channels], 1 + moved.lags[0] / moved.lags)
        weights = moved.counted / np.hypot(moved.wanted.error, floors)
        missing = 1 - np.average(seen - gains * added, 0, lengths)

        at_zero = np.ones((len(self._couplings), 1))
        at_zero[: len(self._shares), 0] = gains[: len(self._shares), -1]
        at_zero[-1] = self._shares @ at_zero[: len(self._shares)]
        has_viscosity = self._viscosity.role is Role.MATCHED and not runs[-1].is_rough
        slow = self._slow_end(runs, tried, lengths**2, at_zero, has_viscosity) * is_fine
        currents, of_currents = self._of_currents(runs, tried, lengths, float(at_zero[-1, 0]))

        def design(kernels: Array, rates: Array) -> Array:
            effects = self._added_friction(kernels, rates, bonded[-1]) * (gains * weights)[..., None]
            ends = slow[:, :-1] @ self._added_at_zero(kernels, rates)
            return np.vstack([np.concatenate(effects), currents(kernels, rates), ends])

        wanted = np.concatenate([(missing * weights).ravel(), of_currents, slow[:, -1]])
        # The currents say nothing of a stress that outlasts their own lags.
        slowest = _SLOWEST / moved.lags[-1]
        of_strain = slowest if has_viscosity else max(slowest, 2 * self._grid.slowest)
        limits = np.tile([slowest, of_strain], self._couplings.shape[1] // 2), _FASTEST / moved.lags[0]
        return ModeRows(design, wanted, self._couplings.sum(axis=0) > 0, *limits)
