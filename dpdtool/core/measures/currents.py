"""Transverse currents: the shear waves of a periodic box, whose decay gives the viscosity."""

import numpy as np

from dpdtool.core.measures.waves import Waves, fourier_sums
from dpdtool.core.units import Array

SERIES_PER_WAVE = 4


def polarisations(waves: Waves) -> Array:
    """(wave, 2, 3): two unit vectors at right angles to k and to each other."""
    along = waves.vectors / waves.wavenumbers[:, None]
    first = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(along, first)], axis=1)


def transverse_currents(
    positions: Array, velocities: Array, boxes: Array, waves: Waves, masses: Array | None = None
) -> Array:
    """Σ m (v·p) exp(i k·x) as (frame, wave, 4): the real parts for both polarisations p, then the imaginary.

    `positions` and `velocities` are (frame, site, 3), and `boxes` is one box or one for each frame.
    With masses this is the momentum, which pair forces conserve. Without them each site counts as 1.
    """
    momenta = velocities if masses is None else velocities * masses[:, None]
    sums = fourier_sums(positions, boxes, waves.indices, momenta)
    across = np.einsum("fwa,wpa->fwp", sums, polarisations(waves))
    return np.concatenate([across.real, across.imag], axis=2)
