"""Density fluctuations of a box's longest waves, and the compressibility that is their limit at k = 0."""

import numpy as np

from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.measures.waves import Waves, fourier_sums
from dpdtool.core.units import Array


def density_covariances(positions: Array, boxes: Array, waves: Waves, species: Array) -> Array:
    """Re ρ_a(k) ρ_b(−k), averaged over each shell of waves, as (frame, shell, a, b).

    `species` numbers each site's kind of molecule from 0.
    """
    sums = fourier_sums(positions, boxes, waves.indices, np.eye(species.max() + 1)[species])
    products = (sums[..., :, None] * sums[..., None, :].conj()).real
    return np.stack([products[:, shell].mean(axis=1) for shell in waves.shells()], axis=1)


def at_fixed_composition(covariances: Array, species: Array) -> Array:
    """S(k) without what fluctuations of the composition add, so that it tends to ρ kT κ in a mixture too.

    This is Kirkwood and Buff's 1 / (xᵀ S⁻¹ x), for the shares x of the sites. It takes mean covariances.
    """
    shares = np.bincount(species) / len(species)
    return 1 / (np.linalg.pinv(covariances / len(species), hermitian=True) @ shares @ shares)


def long_wave_limit(factors: Array, waves: Waves) -> tuple[float, float]:
    """S(0) and its error, from S as (replica of a jackknife, shell), with ln S linear in k².

    Over the isothermal compressibility, S(0) is the sites' number density times kT.
    """
    shells = waves.shells()
    squares = np.array([np.mean(waves[shell].wavenumbers ** 2) for shell in shells])
    weights = np.sqrt([len(waves[shell]) for shell in shells])
    level, slope = np.polynomial.polynomial.polyfit(squares, np.log(factors).T, 1, w=weights)
    limits = np.exp(level)
    # The line is only the first term of a series, so a share of its reach counts as error.
    reach = limits[0] * slope[0] * np.average(squares, weights=weights**2)
    return float(limits[0]), float(np.hypot(jackknife_error(limits[1:]), reach / 3))
