"""The fewest modes that supply what is missing from some memory functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from dpdtool.core.units import Array

_SIZES_PER_DECADE = 4  # of the dictionary; two neighbours make up any rate between them
_ANGLES = (0.0, 0.7, 1.1, 1.35)  # sharper modes put ripples in the VACF
_WORTH_A_MODE = 6.0  # in χ²; noise alone seldom gains so much from a strength, a rate and a frequency


class Modes(NamedTuple):
    kernels: Array  # twice the type, plus one for strain
    rates: Array  # λ = rate + i frequency
    strengths: Array

    def chosen(self, which: Array) -> "Modes":
        return Modes(*(column[which] for column in self))

    @classmethod
    def at(cls, point: list[float]) -> "Modes":
        kernels, rates, frequencies, strengths = np.reshape(point, (4, -1))
        return cls(kernels.astype(int), rates + 1j * frequencies, strengths)

    @property
    def point(self) -> list[float]:
        return np.concatenate([self.kernels, self.rates.real, self.rates.imag, self.strengths]).tolist()

    def joined(self, other: "Modes") -> "Modes":
        return Modes(*map(np.append, self, other))


def mode_transforms(points: Array, rates: Array) -> Array:
    """(point, mode): the Laplace transform of exp(−rate t) cos(frequency t)."""
    return (1 / (points[:, None] + rates) + 1 / (points[:, None] + rates.conj())) / 2


@dataclass(frozen=True, eq=False)
class Problem:
    """χ² is |design(kernels, rates) @ strengths − wanted|²."""

    design: Callable[[Array, Array], Array]
    wanted: Array
    kernels: Array  # those that may have modes
    slowest: Array  # for each kernel
    fastest: float

    def solved(self, kernels: Array, rates: Array) -> tuple[Modes, Array]:
        """The best strengths, and the residuals."""
        if not len(kernels):
            return Modes(kernels, rates, np.zeros(0)), -self.wanted
        matrix = self.design(kernels, rates)
        scale = np.linalg.norm(matrix, axis=0) + 1e-300
        strengths = nnls(matrix / scale, self.wanted, maxiter=100 * len(kernels))[0] / scale
        return Modes(kernels, rates, strengths), matrix @ strengths - self.wanted


def from_dictionary(problem: Problem) -> Modes:
    slowest = problem.slowest.min()
    count = max(3, round(_SIZES_PER_DECADE * np.log10(problem.fastest / slowest)) + 1)
    each = np.outer(np.geomspace(slowest, problem.fastest, count), np.exp(1j * np.array(_ANGLES))).ravel()
    kernels, rates = np.repeat(problem.kernels, len(each)), np.tile(each, len(problem.kernels))
    allowed = rates.real >= problem.slowest[kernels] * (1 - 1e-9)
    modes = problem.solved(kernels[allowed], rates[allowed])[0]
    return modes.chosen(modes.strengths > 0)


def _polished(problem: Problem, modes: Modes) -> tuple[Modes, float]:
    """With the rates moved too. Returns χ² as well."""
    count = len(modes.kernels)
    if not count:
        return modes, float(problem.wanted @ problem.wanted)

    def rates_of(x: Array) -> Array:
        # Kernels are even in the angle, so its square has a slope at zero.
        angles = np.sqrt(x[count : 2 * count])
        return np.exp(x[:count] + 1j * angles) / np.cos(angles) ** 0.5

    def residuals(x: Array) -> Array:
        return problem.design(modes.kernels, rates_of(x)) @ (x[2 * count :] * units) - problem.wanted

    def jacobian(x: Array) -> Array:
        here, step = problem.design(modes.kernels, rates_of(x)) * units, 1e-6
        moved = (x + step * (np.arange(3 * count) // count == part) for part in range(2))
        slopes = [
            (problem.design(modes.kernels, rates_of(y)) * units - here) * x[2 * count :] / step for y in moved
        ]
        return np.hstack([*slopes, here])

    units, angles = modes.strengths, np.abs(np.angle(modes.rates))
    low = np.append(np.log(problem.slowest[modes.kernels]), np.zeros(2 * count))
    high = np.repeat([np.log(problem.fastest), _ANGLES[-1] ** 2, np.inf], count)
    start = np.concatenate([np.log(np.abs(modes.rates) * np.cos(angles) ** 0.5), angles**2, np.ones(count)])
    found = least_squares(residuals, np.clip(start, low, high), jacobian, (low, high), max_nfev=15, ftol=1e-3)
    rates = rates_of(found.x)
    modes, misfits = problem.solved(modes.kernels, np.where(rates.imag < 0.1 * rates.real, rates.real, rates))
    return modes.chosen(modes.strengths > 0), float(misfits @ misfits)


def fewest_modes(problem: Problem) -> Modes:
    """Drops the least useful mode for as long as the others can make up for it."""
    modes, misfit = _polished(problem, from_dictionary(problem))
    while count := len(modes.kernels):
        others = [np.arange(count) != dropped for dropped in range(count)]
        rough = [problem.solved(modes.kernels[kept], modes.rates[kept]) for kept in others]
        rough.sort(key=lambda one: one[1] @ one[1])
        trials = (_polished(problem, fewer.chosen(fewer.strengths > 0)) for fewer, _ in rough[:3])
        accepted = next((trial for trial in trials if trial[1] - misfit < _WORTH_A_MODE), None)
        if accepted is None:
            break
        modes, misfit = accepted
    return modes
