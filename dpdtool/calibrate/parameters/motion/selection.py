"""The fewest modes that supply what is missing from some memory functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares, nnls

from dpdtool.core.units import Array

_SIZES_PER_DECADE = 4  # of the dictionary; two neighbours make up any rate between them
_ANGLES = (0.0, 0.7, 1.1, 1.35)  # sharper modes put ripples in the VACF
_WIDEST_LAW = 4  # times its spread
_WORTH_A_NUMBER = 2.0  # in χ²; noise alone seldom gains so much from each of a mode's


class Modes(NamedTuple):
    kernels: Array  # twice the type, plus one for strain
    rates: Array  # λ = rate + i frequency
    strengths: Array
    laws: Array  # (mode, law): how they change from state to state

    @property
    def shapes(self) -> tuple[Array, Array, Array]:
        return self.kernels, self.rates, self.laws

    def chosen(self, which: Array) -> "Modes":
        return Modes(*(column[which] for column in self))

    @classmethod
    def at(cls, point: list[float], laws: int) -> "Modes":
        rows = np.reshape(point, (4 + laws, -1))
        return cls(rows[0].astype(int), rows[1] + 1j * rows[2], rows[3], rows[4:].T)

    @property
    def point(self) -> list[float]:
        return np.ravel(
            [self.kernels, self.rates.real, self.rates.imag, self.strengths, *self.laws.T]
        ).tolist()

    def joined(self, other: "Modes") -> "Modes":
        return Modes(*map(np.concatenate, zip(self, other)))


def mode_transforms(points: Array, rates: Array) -> Array:
    """(point, mode): the Laplace transform of exp(−rate t) cos(frequency t)."""
    return (1 / (points[:, None] + rates) + 1 / (points[:, None] + rates.conj())) / 2


@dataclass(frozen=True, eq=False)
class Problem:
    """χ² is |design(kernels, rates, laws) @ strengths − wanted|², plus how unlikely the laws are."""

    design: Callable[[Array, Array, Array], Array]
    wanted: Array
    kernels: Array  # those that may have modes
    slowest: Array  # for each kernel
    fastest: float
    spreads: Array = field(
        default_factory=lambda: np.zeros((0, 2))
    )  # of each law: among modes, and their mean's
    of_rate: Array = field(default_factory=lambda: np.zeros(0, bool))
    oscillates: bool = True

    @property
    def angles(self) -> Array:
        return np.array(_ANGLES if self.oscillates else _ANGLES[:1])

    def prior(self, count: int) -> Array:
        """The matrix that turns the laws of so many modes, law by law, into independent unit normals."""
        mean = np.full((count, count), 1 / max(count, 1))
        blocks = [
            (np.eye(count) - mean) / own + mean / np.sqrt(own**2 + count * shared**2)
            for own, shared in self.spreads
        ]
        return block_diag(*blocks) if blocks else np.zeros((0, 0))

    def solved(self, kernels: Array, rates: Array, laws: Array) -> tuple[Modes, Array]:
        """The best strengths, and the residuals."""
        if not len(kernels):
            return Modes(kernels, rates, np.zeros(0), laws), -self.wanted
        matrix = self.design(kernels, rates, laws)
        scale = np.linalg.norm(matrix, axis=0) + 1e-300
        strengths = nnls(matrix / scale, self.wanted, maxiter=100 * len(kernels))[0] / scale
        return Modes(kernels, rates, strengths, laws), matrix @ strengths - self.wanted


def _from_dictionary(problem: Problem) -> Modes:
    """With laws, each entry is there twice: the same in all states, and with rates that follow one law."""
    slowest = problem.slowest.min()
    count = max(3, round(_SIZES_PER_DECADE * np.log10(problem.fastest / slowest)) + 1)
    each = np.outer(np.geomspace(slowest, problem.fastest, count), np.exp(1j * problem.angles)).ravel()
    kernels, rates = np.repeat(problem.kernels, len(each)), np.tile(each, len(problem.kernels))
    allowed = rates.real >= problem.slowest[kernels] * (1 - 1e-9)
    follows = np.repeat([0, 1][: 1 + problem.of_rate.any()], allowed.sum())
    kernels, rates = (np.resize(values[allowed], len(follows)) for values in (kernels, rates))

    def solved(shared: Array) -> tuple[Modes, Array]:
        law = np.zeros(len(problem.spreads))
        law[problem.of_rate] = shared * problem.spreads[problem.of_rate, 1]
        modes, misfits = problem.solved(kernels, rates, np.outer(follows, law))
        return modes, np.append(misfits, shared)

    shared = np.full(problem.of_rate.sum(), 0.1)  # at zero the two copies are one, and show no slope
    if len(shared):
        starts = [shared * signs for signs in product((1, -1), repeat=len(shared))]
        start = min(starts, key=lambda one: np.linalg.norm(solved(one)[1]))
        shared = least_squares(lambda x: solved(x)[1], start, bounds=(-3, 3), max_nfev=8, ftol=1e-2).x
    modes = solved(shared)[0]
    return modes.chosen(modes.strengths > 0)


def _polished(problem: Problem, modes: Modes) -> tuple[Modes, float]:
    """With the rates and the laws moved too. Returns χ² as well."""
    count, laws = modes.laws.shape
    if not count:
        return modes, float(problem.wanted @ problem.wanted)
    units, angles = modes.strengths, np.abs(np.angle(modes.rates))
    parts, prior = np.arange((3 + laws) * count) // count, problem.prior(count)

    def shapes_of(x: Array) -> tuple[Array, Array, Array]:
        # Kernels are even in the angle, so its square has a slope at zero.
        angles = np.sqrt(x[parts == 1])
        rates = np.exp(x[:count] + 1j * angles) / np.cos(angles) ** 0.5
        return modes.kernels, rates, x[parts > 2].reshape(laws, count).T * problem.spreads[:, 0]

    def residuals(x: Array) -> Array:
        misfits = problem.design(*shapes_of(x)) @ (x[parts == 2] * units) - problem.wanted
        return np.append(misfits, prior @ shapes_of(x)[2].T.ravel())

    def jacobian(x: Array) -> Array:
        here, step = problem.design(*shapes_of(x)) * units, 1e-6
        moved = (x + step * (parts == part) for part in range(3 + laws) if part != 2)
        slopes = [(problem.design(*shapes_of(y)) * units - here) * x[parts == 2] / step for y in moved]
        of_prior = np.pad(prior * np.repeat(problem.spreads[:, 0], count), ((0, 0), (3 * count, 0)))
        return np.vstack([np.hstack([*slopes[:2], here, *slopes[2:]]), of_prior])

    widest = _WIDEST_LAW * np.hypot(1, problem.spreads[:, 1] / problem.spreads[:, 0])
    low = np.append(np.log(problem.slowest[modes.kernels]), np.repeat([0, 0, *-widest], count))
    high = np.repeat([np.log(problem.fastest), problem.angles[-1] ** 2 + 1e-9, np.inf, *widest], count)
    sizes, scaled = np.log(np.abs(modes.rates) * np.cos(angles) ** 0.5), modes.laws / problem.spreads[:, 0]
    start = np.concatenate([sizes, angles**2, np.ones(count), *scaled.T])
    found = least_squares(residuals, np.clip(start, low, high), jacobian, (low, high), max_nfev=15, ftol=1e-3)
    kernels, rates, moved = shapes_of(found.x)
    modes, misfits = problem.solved(
        kernels, np.where(rates.imag < 0.1 * rates.real, rates.real, rates), moved
    )
    modes = modes.chosen(modes.strengths > 0)
    unlikely = problem.prior(len(modes.kernels)) @ modes.laws.T.ravel()
    return modes, float(misfits @ misfits + unlikely @ unlikely)


def rough_modes(problem: Problem) -> Modes:
    """As many as it takes. One law for all modes suits no state well, so laws are polished even here."""
    modes = _from_dictionary(problem)
    return _polished(problem, modes)[0] if len(problem.spreads) else modes


def fewest_modes(problem: Problem) -> Modes:
    """Drops the least useful mode for as long as the others can make up for it."""
    modes, misfit = _polished(problem, _from_dictionary(problem))
    worth = _WORTH_A_NUMBER * (3 + len(problem.spreads))
    while count := len(modes.kernels):
        rough = [problem.solved(*modes.chosen(np.arange(count) != one).shapes) for one in range(count)]
        rough.sort(key=lambda one: one[1] @ one[1])
        trials = (_polished(problem, fewer.chosen(fewer.strengths > 0)) for fewer, _ in rough[:3])
        accepted = next((trial for trial in trials if trial[1] - misfit < worth), None)
        if accepted is None:
            break
        modes, misfit = accepted
    return modes
