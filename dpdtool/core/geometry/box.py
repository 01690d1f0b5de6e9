"""Periodic boxes. A box is a 3×3 array whose rows are its edges, with a along x and b in the xy plane."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array, Units


def volume(box: Array) -> Array:
    return box[..., 0, 0] * box[..., 1, 1] * box[..., 2, 2]


def widths(box: Array) -> Array:
    """The distances between opposite faces."""
    return 1 / np.linalg.norm(np.linalg.inv(box), axis=-2)


def largest_cutoff(box: Array) -> float:
    """The range within which a particle sees each other one once at most, in all the boxes given."""
    return float(widths(box).min() / 2)


def fractional(positions: Array, box: Array) -> Array:
    return positions @ np.linalg.inv(box)


def wrapped(positions: Array, box: Array) -> tuple[Array, Array]:
    """The positions in the box, and their images."""
    images = np.floor(fractional(positions, box))
    return positions - images @ box, images


def minimum_image(separations: Array, box: Array) -> Array:
    """Exact for separations shorter than `largest_cutoff`."""
    return separations - np.rint(fractional(separations, box)) @ box


def from_lengths_and_angles(lengths: Array, degrees: Array) -> Array:
    cos_alpha, cos_beta, cos_gamma = np.where(degrees == 90, 0, np.cos(np.radians(degrees, dtype=float)))
    sin_gamma = np.sqrt(1 - cos_gamma**2)
    c_y = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
    shape = [[1, 0, 0], [cos_gamma, sin_gamma, 0], [cos_beta, c_y, np.sqrt(1 - cos_beta**2 - c_y**2)]]
    return np.array(shape) * np.asarray(lengths, float)[:, None]


def check_cutoff(cutoff: float, box: Array, units: Units, remedy: str) -> None:
    limit = largest_cutoff(box)
    if cutoff > limit * (1 + 1e-7):
        raise InputError(
            f"the cutoff, {units.text('length', cutoff)}, is more than half the box's width "
            f"({units.text('length', limit)}), so a particle would meet two images of another. {remedy}"
        )
