"""Solving for the frictions (Izvekov and Rice, eqs. 14, 15 and 17)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from dpdtool.core.units import Array
from dpdtool.fitting.frictions.correlations import BASIS, CONSERVATIVE, MOMENTUM, RESIDUAL, Correlations
from dpdtool.fitting.frictions.kernels import Hats
from dpdtool.fitting.frictions.survey import Survey

# The penalty on second differences, relative to the norm of each function's own equations.
SMOOTHNESS = 0.03
# How (γ∥, γ⊥) follow from the functions that are solved for.
SEPARATE = np.eye(2)
RADIAL_ONLY = np.array([[1.0], [0.0]])
ISOTROPIC = np.array([[1.0], [1.0]])  # eq. 15, whose left side is the sum of both correlations


@dataclass(frozen=True, eq=False)
class Equations:
    """`left` γ = `right`, with an axis for the sample and one for the lag."""

    left: Array
    right: Array


def instant_equations(correlations: Correlations, lags: Array) -> Equations:
    """Eq. 14 at each lag: ⟨B(0)·B(τ)⟩ γ = −⟨B(0)·ΔF(τ)⟩."""
    at_lag = correlations.at_lag[:, lags, BASIS]
    return Equations(at_lag[..., BASIS], -at_lag[..., RESIDUAL])


def integrated_equations(correlations: Correlations, begins: Array, ends: Array) -> Equations:
    """Eq. 14 integrated between lags.

    ∫ΔF dt is the change of momentum less ∫F^C dt, which misses nothing that happens between frames.
    """
    integral = correlations.integral[:, ends, BASIS] - correlations.integral[:, begins, BASIS]
    momentum = correlations.at_lag[..., BASIS, MOMENTUM]
    return Equations(
        integral[..., BASIS], integral[..., CONSERVATIVE] - (momentum[:, ends] - momentum[:, begins])
    )


def first_usable_lag(survey: Survey) -> int:
    """Another engine's DPD velocities hold part of their own step's noise, which spoils lag 0."""
    return int(survey.is_markovian and survey.has_total_forces)


def equations(correlations: Correlations, survey: Survey, estimator: str, lags: Array) -> Equations:
    first = first_usable_lag(survey)
    if estimator == "instant" and not survey.is_markovian:
        return instant_equations(correlations, lags)
    ends = np.unique(np.maximum(lags, max(first, lags[0] if estimator == "instant" else 0) + 1))
    ends = np.minimum(ends, correlations.at_lag.shape[1] - 1)
    # White noise in a frame's force is one step's worth; the momentum averages over all steps between frames.
    begins = ends - 1 if estimator == "instant" else np.full_like(ends, first)
    return integrated_equations(correlations, begins, ends)


class FrictionSolver:
    """Least squares over all lags of a window. Solutions have the axes sample, pair, (γ∥, γ⊥) and hat."""

    def __init__(self, correlations: Correlations, hats: Hats, parts: Array) -> None:
        self.weights = correlations.weights
        covariance = correlations.at_lag[0, 0, BASIS, BASIS]
        # Rows are whitened, so that each independent combination of basis functions counts alike.
        scale = 1 / np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
        variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
        kept = variances > 1e-5
        self._whiten = (axes[:, kept] / np.sqrt(variances[kept])).T * scale
        per_pair = []
        self._functions: list[slice] = []
        for first in hats.first.astype(int):
            # Hats before the first repeat its value.
            spread = np.eye(hats.size + 1)[np.maximum(np.arange(hats.size), first), first:-1]
            per_pair.append(np.kron(parts, spread))
            for _ in range(parts.shape[1] if first < hats.size else 0):
                start = self._functions[-1].stop if self._functions else 0
                self._functions.append(slice(start, start + hats.size - first))
        self._expand = np.zeros((len(covariance), self._functions[-1].stop))
        row = column = 0
        for block in per_pair:
            self._expand[row : row + len(block), column : column + block.shape[1]] = block
            row, column = row + len(block), column + block.shape[1]

    def solve(self, system: Equations, non_negative: bool) -> Array:
        left = (self._whiten @ system.left @ self._expand).reshape(
            len(system.left), -1, self._expand.shape[1]
        )
        right = (system.right @ self._whiten.T).reshape(len(left), -1)
        penalty = block_diag(
            *(
                # The last difference reaches the zero at the cutoff.
                SMOOTHNESS
                * np.linalg.norm(left[0][:, function], 2)
                * np.diff(np.eye(function.stop - function.start + 1), 2, axis=0)[:, :-1]
                for function in self._functions
            )
        )
        solutions = []
        for matrix, target in zip(left, right):
            matrix, target = np.vstack([matrix, penalty]), np.append(target, np.zeros(len(penalty)))
            if non_negative:
                solutions.append(nnls(matrix, target, maxiter=50 * matrix.shape[1])[0])
            else:
                solutions.append(np.linalg.lstsq(matrix, target, rcond=None)[0])
        return (np.array(solutions) @ self._expand.T).reshape(len(left), self.weights.shape[1], 2, -1)


def friction_integrals(frictions: Array, weights: Array) -> Array:
    """Eq. 17 for each sample, pair of types and direction: the friction summed over a site's neighbours."""
    return np.einsum("spdk,spk->spd", frictions, weights)
