"""The force between two smeared charges, as a multiple of z_i z_j l_B kT.

    gaussian   v(r) = erf(r/2σ)/r                       v(k) = 4π exp(−k²σ²)/k²
    slater     v(r) = [1 − (1 + r/λ) exp(−2r/λ)]/r      v(k) = 4π/(k² (1 + k²λ²/4)²)

Slater's is a mixture of Gaussians, with σ² = t λ²/4 and the weight t exp(−t) dt. To split either form, each
Gaussian that is narrower than some width is widened to that. This *smooth* part has a closed form in k, and
the *rest* dies out within a few widths, however long λ is.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dpdtool.core.schemas.forms import ForceTable
from dpdtool.core.units import Array

if TYPE_CHECKING:
    from dpdtool.core.schemas.model import Model

LENGTHS_TO_COULOMB = 12  # beyond so many of its length, either form is 1/r to eight digits
_NODES, _LAST_T = 32, 30.0
_TABLE_POINTS = 500


class Spectrum(NamedTuple):
    """The smooth part is v(k) = 4π exp(−k² width²) (level + first/b + second/b²)/k², with b = 1 + k² core."""

    width: float
    core: float
    level: float
    first: float
    second: float


def smooth_kernel(spectrum: Spectrum, square: Any) -> tuple[Any, Any]:
    """v(k) and its slope in k², for kernels and for arrays."""
    over = 1 / (1 + square * spectrum.core)
    common = 4 * np.pi * np.exp(-square * spectrum.width**2) / square
    value = common * (spectrum.level + over * (spectrum.first + over * spectrum.second))
    inner = common * spectrum.core * over**2 * (spectrum.first + 2 * over * spectrum.second)
    return value, -value * (spectrum.width**2 + 1 / square) - inner


def _gaussian_force(r: Array, widths: Array | float) -> Array:
    """As (width, r)."""
    from scipy.special import gammainc

    r = np.maximum(r, 1e-9 * np.min(widths))
    return gammainc(1.5, (r / (2 * np.reshape(widths, (-1, 1)))) ** 2) / r**2


class Smearing(NamedTuple):
    form: str
    length: float

    @classmethod
    def of(cls, model: "Model") -> "Smearing":
        assert model.electrostatics is not None
        return cls(model.electrostatics.smearing, model.electrostatics.length)

    def _gaussians(self, low: float, high: float) -> tuple[Array, Array]:
        """The widths and the weights of those from one width up to another."""
        if self.form == "gaussian":
            return np.array([self.length]), np.array([float(low <= self.length < high)])
        first, last = (min(2 * end / self.length, math.sqrt(_LAST_T)) for end in (low, high))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        roots = first + (nodes + 1) / 2 * (last - first)
        return roots * self.length / 2, weights * (last - first) * roots**3 * np.exp(-(roots**2))

    def force(self, r: Array) -> Array:
        widths, weights = self._gaussians(0, math.inf)
        return weights @ _gaussian_force(r, widths)

    def rest_force(self, r: Array, width: float) -> Array:
        widths, weights = self._gaussians(0, width)
        return weights @ (_gaussian_force(r, widths) - _gaussian_force(r, width))

    def spectrum(self, width: float) -> Spectrum:
        if self.form == "gaussian":
            return Spectrum(max(width, self.length), 0.0, 1.0, 0.0, 0.0)
        t = (2 * width / self.length) ** 2
        wider = math.exp(-t)
        return Spectrum(width, self.length**2 / 4, 1 - wider * (1 + t), wider * t, wider)

    def smooth_at_contact(self, width: float) -> float:
        """The smooth part's v(0), which a mesh also gives each charge with itself."""
        widths, weights = self._gaussians(width, math.inf)
        return float(weights @ (1 / widths) + (1 - weights.sum()) / width) / math.sqrt(math.pi)


def with_coulomb_in_tables(model: "Model", times: float) -> "Model":
    """The model with a multiple of the charges' force added to its pair forces, as far as each reaches."""
    pairs = []
    for pair in model.pairs:
        strength = times * model.coupling * math.prod(model.charges.get(name, 0) for name in pair.between)
        if pair.force and strength:
            r = np.array(getattr(pair.force, "r", np.linspace(0, pair.force.cutoff, _TABLE_POINTS)))
            force = pair.force(r) + strength * Smearing.of(model).force(r) * (r < r[-1])
            pair = pair.model_copy(update={"force": ForceTable(r=r.tolist(), f=force.tolist())})
        pairs.append(pair)
    return model.model_copy(update={"pairs": pairs})
