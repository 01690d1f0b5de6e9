"""Evens out the density of a start, by a smooth displacement of all its sites."""

import numpy as np
from scipy import fft, ndimage

from dpdtool.core.units import Array

_SHARE = 0.6  # of the displacement that would do if the density's changes were small


def evened(positions: Array, lengths: Array) -> Array:
    """One step along the u whose divergence is the density's excess, at scales beyond the sites' spacing."""
    spacing = np.cbrt(lengths.prod() / len(positions))
    cells = np.maximum(np.rint(lengths / spacing).astype(int), 1)
    places = positions / lengths % 1 * cells
    counts = np.bincount(np.ravel_multi_index(places.astype(int).T, cells, "wrap"), minlength=cells.prod())
    waves = np.ix_(*(2 * np.pi * fft.fftfreq(count, edge / count) for count, edge in zip(cells, lengths)))
    squares = sum(k**2 for k in waves) + 1e-30
    excess = fft.fftn(counts.reshape(cells) / counts.mean() - 1) * np.exp(-squares * spacing**2 / 2)
    fields = (fft.ifftn(-1j * k / squares * excess).real for k in waves)
    moves = [ndimage.map_coordinates(field, places.T - 0.5, order=1, mode="grid-wrap") for field in fields]
    return positions + _SHARE * np.transpose(moves)
