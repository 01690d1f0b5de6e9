"""How D and η respond to the frictions, learnt from all runs so far, and the setting to try next.

ln D and ln Dη are each a Gaussian process. D falls as a power of the frictions' strength. Dη, the
Stokes-Einstein product, hardly depends on that, so the cheap and precise D tells most of η's response,
and every run adds to what is known of the rest. Only the frictions' shape can change Dη.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import minimize

from dpdtool.calibrate.targets import Target, Values
from dpdtool.core.units import Array

if TYPE_CHECKING:
    from dpdtool.calibrate.parameters.motion.frictions import Frictions

MOST_MIX = 3.5  # there one part is 3% of the other, which is as good as none


class Setting(NamedTuple):
    """The coordinates in which D and η respond simply."""

    strength: float  # ln of the friction on a site, over that of the fitted model
    mix: float  # about ln of the shear part of that friction over the radial one
    stretch: float  # ln of their width, from the closest approach to the cutoff, over the fitted one

    @property
    def shear_share(self) -> float:
        """Either part is zero at the mix's limit."""
        return float(np.clip(np.tanh(self.mix / 2) / np.tanh(MOST_MIX / 2) + 1, 0, 2) / 2)


class _Prior(NamedTuple):
    """Along strength, mix, stretch and leverage. The runs soon outweigh it."""

    slopes: tuple[float, ...]
    slope_errors: tuple[float, ...]
    bending: float  # the size of what a plane misses


_DIFFUSION = _Prior((-0.7, 0, 0, 0), (0.25, 0.12, 0.5, 0.2), 0.15)
_PRODUCT = _Prior((0, 0, 0, 0.4), (0.08, 0.02, 0.3, 0.25), 0.05)
_BENDING_LENGTHS = np.array([1.5, 2.5, 0.7, np.inf])  # over which the slopes change
# Neighbours already hinder motion along the line between two sites, so radial friction adds less.
_RADIAL_EFFECT = 0.25
_SCATTER = 0.003  # from run to run, beyond the stated errors: the forces change a little too
_LONGEST_MOVE = np.array([1.5, 1.0, 0.35])  # the trust region, which is within those lengths
# A move this far from the fitted shapes costs as much as a mismatch of one tolerance.
_DEPARTURE = np.array([np.inf, 10.0, 2.0])
_STRENGTHS = -7.0, 7.0  # a thousandfold either way
_WITHIN_REACH = 0.4  # tolerances: inside the half at which the loop stops
_SIGNIFICANT = 2.0  # standard errors
_SAME_SETTING = 0.03  # it moves D by less than half its tolerance
_WORST_NORM = 8  # the worst mismatch decides whether a model passes; this is a smooth stand-in for it
_PASSABLE = 0.8  # tolerances: longer runs can confirm a mismatch up to this


class _Process:
    def __init__(self, prior: _Prior, points: Array, values: Array, errors: Array) -> None:
        self._prior, self._points, variances = prior, points, errors**2 + _SCATTER**2
        self._inverse = np.linalg.inv(self._covariance(points, points) + np.diag(variances))
        residuals = values - points @ prior.slopes
        self._level = float(np.average(residuals, weights=1 / variances))
        self._weights = self._inverse @ (residuals - self._level)

    def _covariance(self, first: Array, second: Array) -> Array:
        plane = 1 + (first * np.square(self._prior.slope_errors)) @ second.T
        distances = (((first[:, None] - second) / _BENDING_LENGTHS) ** 2).sum(axis=-1)
        return plane + self._prior.bending**2 * np.exp(-distances / 2)

    def mean(self, point: Array) -> float:
        learnt = self._covariance(point[None], self._points)[0] @ self._weights
        return float(self._level + point @ self._prior.slopes + learnt)

    def error(self, point: Array) -> float:
        shared = self._covariance(point[None], self._points)[0]
        return float(
            np.sqrt(abs(self._covariance(point[None], point[None])[0, 0] - shared @ self._inverse @ shared))
        )


class Search:
    def __init__(
        self, frictions: "Frictions", matched: list[Target], observations: Sequence[tuple[Setting, Values]]
    ) -> None:
        self._frictions, self._last, self._runs = frictions, observations[-1][0], len(observations)
        self._names = [one.name for one in matched]
        self._wanted = np.log([one.wanted.value for one in matched])
        self._tolerances = np.array([max(one.tolerance, one.wanted.error / one.scale) for one in matched])
        self._origin = self._coordinates(frictions.fitted)
        points = np.array([self._point(setting) for setting, _ in observations])
        # An estimate that is lost in noise may even be negative.
        found = np.array([[values[name] for name in frictions.answers] for _, values in observations])
        sizes = np.maximum(found[..., 0], found[..., 1]) + 1e-300
        logs, errors = np.log(sizes), found[..., 1] / sizes
        self._diffusion = _Process(_DIFFUSION, points, logs[:, 0], errors[:, 0])
        self._product = _Process(_PRODUCT, points, logs.sum(axis=1), np.hypot(*errors.T))

    def _coordinates(self, setting: Setting) -> Array:
        effective = setting.strength + np.log(
            setting.shear_share + _RADIAL_EFFECT * (1 - setting.shear_share)
        )
        return np.array([effective, setting.mix, setting.stretch, self._frictions.leverage(setting)])

    def _point(self, setting: Setting) -> Array:
        return self._coordinates(setting) - self._origin

    def _mismatches(self, setting: Setting) -> Array:
        """As predicted, in tolerances."""
        point = self._point(setting)
        diffusion = self._diffusion.mean(point)
        logs = {"diffusion": diffusion, "viscosity": self._product.mean(point) - diffusion}
        return ([logs[name] for name in self._names] - self._wanted) / self._tolerances

    def _best(self, free: int, nearby: bool = True, weights: Array | float = 1.0) -> Setting:
        """What meets the targets with the least change of shape, if the first `free` coordinates may move."""
        last = np.array(self._last)
        low, high = np.transpose([_STRENGTHS, (-MOST_MIX, MOST_MIX), self._frictions.stretches])
        if nearby:
            low, high = np.maximum(low, last - _LONGEST_MOVE), np.minimum(high, last + _LONGEST_MOVE)

        def setting(x: Array) -> Setting:
            return Setting(*x.tolist(), *self._last[free:])

        def cost(x: Array) -> float:
            departure = np.subtract(setting(x), self._frictions.fitted) / _DEPARTURE
            worst = np.linalg.norm(weights * self._mismatches(setting(x)), _WORST_NORM)
            return float(worst**2 + departure @ departure)

        first, bounds = np.clip(last, low, high)[:free], list(zip(low, high))[:free]
        return setting(minimize(cost, first, bounds=bounds, method="L-BFGS-B", options={"eps": 1e-5}).x)

    def _falls_short(self, setting: Setting) -> bool:
        return bool(np.abs(self._mismatches(setting)).max() > _WITHIN_REACH)

    def propose(self, free_range: bool) -> tuple[Setting, bool]:
        """The next setting, and whether the range is free. The shape stays until it is clearly wrong."""
        if len(self._names) == 1:
            return self._best(1), False
        scaled = self._best(1, nearby=False)
        noise = self._product.error(self._point(scaled))
        excess = abs(self._mismatches(scaled) @ self._tolerances) - _SIGNIFICANT * noise
        if self._runs == 1 or excess < _WITHIN_REACH * self._tolerances.sum():
            # D leads for as long as η is vague.
            trust = self._tolerances[1] / np.hypot(self._tolerances[1], 3 * noise)
            return self._best(1, weights=np.array([1, trust])), free_range
        if not free_range:
            # Only a run near the amplitudes' limit can show that they fall short.
            mixed = self._best(2, nearby=False)
            free_range = abs(mixed.mix - self._last.mix) < _LONGEST_MOVE[1] and self._falls_short(mixed)
        return self._best(3 if free_range else 2), free_range

    def is_worth_trying(self, setting: Setting) -> bool:
        now, then = self._mismatches(self._last), self._mismatches(setting)
        if np.abs(now).max() < _PASSABLE:
            # Any change throws away the runs pooled so far.
            return bool(np.abs(now).max() - np.abs(then).max() > _WITHIN_REACH / 2)
        moved = np.abs(np.subtract(setting, self._last)).max() > _SAME_SETTING
        return bool(moved or np.abs(then - now).max() > _WITHIN_REACH / 2)
