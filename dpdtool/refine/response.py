"""How D and η respond to the frictions, learnt from all runs so far, and the setting to try next.

ln D and ln Dη are each a Gaussian process. D falls as a power of the frictions' strength. Dη, the
Stokes-Einstein product, hardly depends on that, so the cheap and precise D tells most of η's response,
and every run adds to what is known of the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dpdtool.core.units import Array
from dpdtool.refine.frictions import Frictions, Setting
from dpdtool.refine.targets import TRANSPORT, Estimate, Targets


class _Prior(NamedTuple):
    """Along strength, shear share, stretch and leverage. The runs soon outweigh it."""

    slopes: tuple[float, ...]
    slope_errors: tuple[float, ...]
    bending: float  # the size of what a plane misses


_DIFFUSION = _Prior((-0.7, 0, 0, 0), (0.25, 0.5, 0.5, 0.2), 0.15)
_PRODUCT = _Prior((0, 0, 0, 0.5), (0.1, 0.2, 0.3, 0.25), 0.06)
_BENDING_LENGTHS = np.array([1.5, 0.7, 0.4, np.inf])
_SCATTER = 0.003  # from run to run, beyond the stated errors: the forces change a little too
_LONGEST_MOVE = np.array([1.5, 0.5, 0.25])
# A move this far from the fitted shapes costs as much as a mismatch of one tolerance.
_DEPARTURE = np.array([np.inf, 3.0, 1.0])
_STRENGTHS = -7.0, 7.0
WITHIN_REACH = 0.4  # tolerances

Observation = tuple[Setting, dict[str, Estimate]]


class _Process:
    def __init__(self, prior: _Prior, points: Array, values: Array, errors: Array) -> None:
        self._prior, self._points = prior, points
        covariance = self._covariance(points) + np.diag(errors**2 + _SCATTER**2)
        residuals = values - points @ prior.slopes
        self._level = float(np.average(residuals, weights=1 / (errors**2 + _SCATTER**2)))
        self._weights = np.linalg.solve(covariance, residuals - self._level)

    def _covariance(self, points: Array) -> Array:
        plane = 1 + (points * np.square(self._prior.slope_errors)) @ self._points.T
        distances = (((points[:, None] - self._points) / _BENDING_LENGTHS) ** 2).sum(axis=-1)
        return plane + self._prior.bending**2 * np.exp(-distances / 2)

    def __call__(self, point: Array) -> float:
        return float(
            self._level + point @ self._prior.slopes + self._covariance(point[None])[0] @ self._weights
        )


class Response:
    def __init__(self, frictions: Frictions, targets: Targets, observations: Sequence[Observation]) -> None:
        self._frictions, self._targets, self._last = frictions, targets, observations[-1][0]
        self._names = [name for name in TRANSPORT if name in targets.matched]
        points = np.array([self._point(setting) for setting, _ in observations])
        # An estimate that is lost in noise may even be negative.
        found = np.array([[values[name] for name in TRANSPORT] for _, values in observations])
        sizes = np.maximum(found[..., 0], found[..., 1]) + 1e-300
        logs, errors = np.log(sizes), found[..., 1] / sizes
        self._diffusion = _Process(_DIFFUSION, points, logs[:, 0], errors[:, 0])
        self._product = _Process(_PRODUCT, points, logs.sum(axis=1), np.hypot(*errors.T))

    def _point(self, setting: Setting) -> Array:
        fitted, leverage = self._frictions.fitted, self._frictions.leverage
        return np.array([*np.subtract(setting, fitted), leverage(setting) - leverage(fitted)])

    def mismatches(self, setting: Setting) -> Array:
        """As predicted, in tolerances."""
        point, targets = self._point(setting), self._targets
        diffusion = self._diffusion(point)
        logs = {"diffusion": diffusion, "viscosity": self._product(point) - diffusion}
        return np.array(
            [
                (logs[name] - np.log(targets.values[name].value)) / targets.tolerances[name]
                for name in self._names
            ]
        )

    def best(self, free_range: bool, nearby: bool) -> Setting:
        """What meets the targets with the least change of shape. One target takes the strength alone."""
        free = 1 if len(self._names) == 1 else 3 if free_range else 2
        last = np.array(self._last)
        low, high = np.transpose([_STRENGTHS, (0, 1), self._frictions.stretches])
        if nearby:
            low, high = np.maximum(low, last - _LONGEST_MOVE), np.minimum(high, last + _LONGEST_MOVE)

        def setting(x: Array) -> Setting:
            return Setting(*x.tolist(), *self._last[free:])

        def cost(x: Array) -> float:
            departure = np.subtract(setting(x), self._frictions.fitted) / _DEPARTURE
            return float(np.sum(self.mismatches(setting(x)) ** 2) + departure @ departure)

        bounds = list(zip(low, high))[:free]
        first = np.clip(last, low, high)[:free]
        return setting(minimize(cost, first, bounds=bounds, method="L-BFGS-B", options={"eps": 1e-5}).x)
