"""Fades a dihedral's potential out where one of its angles is too nearly straight for the time step.

A straight angle leaves the dihedral undefined, so its force diverges there, although its energy doesn't, and
a step that lands close by would give a kick of any size. The potential that is run is therefore

    Ū + S(q₁) S(q₂) [U(φ) − Ū],    S(q) = q (2 − q) below 1, and 1 above,    exp(−Ū/kT) = ⟨exp(−U/kT)⟩ over φ

For an angle with the links a and b, q = |a × b|²/[R² dt² (|b|²/m₀ + |a + b|²/m₁ + |a|²/m₂)] is the square of
its distance from the straight one, in units of a few steps' thermal motion. The cone in which q < 1 holds a
share of the angles that falls as dt², like the integrator's own errors, and outside it nothing changes.
"""

import math
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import LANES, as_bits, sqrt, where
from dpdtool.core.geometry.triples import Triple, cross, dot, plus_scaled, scaled
from dpdtool.core.units import Array

Fading = tuple[Any, Triple, Triple]  # a factor, and its gradient with respect to the angle's two links
_WIDTH = 8  # the fading's own vibration then takes about a radian in a step


def free_energy(energies: Array, kt: float) -> float:
    """Ū, from a potential at evenly spaced angles."""
    return -kt * math.log(np.mean(np.exp(-energies / kt)))


def mean_stiffness(forces: Array, energies: Array, kt: float) -> float:
    """The mean curvature of a dihedral's potential, as ⟨f²⟩/kT, which a kink doesn't upset."""
    return float(np.average(forces**2, weights=np.exp((energies.min() - energies) / kt))) / kt


def cone_energy(stiffness: float, kt: float) -> float:
    """R², so that a step resolves both the vibration about the axis and the fading towards it."""
    return stiffness / 2 + _WIDTH * math.sqrt(stiffness * kt)


@inline
def _by_cone(a: Triple, b: Triple, widths: Triple) -> Fading:
    """S for the angle between two links. `widths` holds R² dt²/m of its three sites."""
    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    area, spread = (
        aa * bb - ab * ab,
        widths[0] * bb + widths[1] * (aa + 2 * ab + bb) + widths[2] * aa + 1e-300,
    )
    q = where(area < spread, where(area < 0, 0 * area, area) / spread, 1)
    scale, both = 4 * (1 - q) / spread, ab + q * widths[1]
    by_a = plus_scaled(scaled(a, bb - q * (widths[1] + widths[2])), b, 0 - both)
    by_b = plus_scaled(scaled(b, aa - q * (widths[1] + widths[0])), a, 0 - both)
    return q * (2 - q), scaled(by_a, scale), scaled(by_b, scale)


@inline
def _by_sine(a: Triple, b: Triple) -> Fading:
    """For a dihedral that `fades`. The cross product keeps its digits where the angle is nearly straight."""
    aa, ab, bb, normal = dot(a, a), dot(a, b), dot(b, b), cross(a, b)
    inverse = 1 / (aa * bb + 1e-30)
    sine = sqrt(dot(normal, normal) * inverse + 1e-30)
    scale, shadow = (0 - ab) * inverse / sine, (0 - ab) * inverse
    return sine, scaled(plus_scaled(b, a, shadow * bb), scale), scaled(plus_scaled(a, b, shadow * aa), scale)


@inline
def _chosen(mask: Any, one: Triple, other: Triple) -> Triple:
    return where(mask, one[0], other[0]), where(mask, one[1], other[1]), where(mask, one[2], other[2])


@inline
def fading(a: Triple, b: Triple, widths: Triple, is_by_sine: Any) -> Fading:
    """Each lane's own kind."""
    if not as_bits(is_by_sine):
        return _by_cone(a, b, widths)
    one = _by_sine(a, b)
    if as_bits(is_by_sine) == 2**LANES - 1:
        return one
    other = _by_cone(a, b, widths)
    by_a, by_b = _chosen(is_by_sine, one[1], other[1]), _chosen(is_by_sine, one[2], other[2])
    return where(is_by_sine, one[0], other[0]), by_a, by_b
