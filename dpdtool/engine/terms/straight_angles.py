"""Fades a dihedral's potential out where one of its angles is too nearly straight for the time step.

A straight angle leaves the dihedral undefined, so its force diverges there, although its energy doesn't, and
a step that lands close by would give a kick of any size. The potential that is run is therefore

    Ū + S(q₁) S(q₂) [U(φ) − Ū],    S(q) = q (2 − q) below 1, and 1 above,    exp(−Ū/kT) = ⟨exp(−U/kT)⟩ over φ

For an angle with the links a and b, q = |a × b|²/[R² dt² (|b|²/m₀ + |a + b|²/m₁ + |a|²/m₂)] is the square of
its distance from the straight one, in units of a few steps' thermal motion. The cone in which q < 1 holds a
share of the angles that falls as dt², like the integrator's own errors, and outside it nothing changes.
"""

import math

import numpy as np

from dpdtool.core.bonded import cross, dot, link
from dpdtool.core.jit import inline
from dpdtool.core.units import Array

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
def _products(points: Array, first: int) -> tuple[float, float, float]:
    aa = ab = bb = 0.0
    for axis in range(3):
        a = points[first + 1, axis] - points[first, axis]
        b = points[first + 2, axis] - points[first + 1, axis]
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
    return aa, ab, bb


@inline
def may_fade(points: Array, widest: float) -> bool:
    """A quick test, as if every point had the largest R² dt²/m."""
    (aa, ab, bb), (_, bc, cc) = _products(points, 0), _products(points, 1)
    near = aa * bb - ab * ab < 2 * widest * (aa + ab + bb)
    return near | (bb * cc - bc * bc < 2 * widest * (bb + bc + cc))


@inline
def _measure(points: Array, first: int, widths: Array) -> tuple[float, float, float, float, float]:
    """The products of the links, and the numerator and the denominator of q."""
    aa, ab, bb = _products(points, first)
    spread = widths[first] * bb + widths[first + 1] * (aa + 2 * ab + bb) + widths[first + 2] * aa
    return aa, ab, bb, max(aa * bb - ab * ab, 0.0), spread


@inline
def _fading(points: Array, first: int, widths: Array) -> float:
    """S for the angle of three points from `first`. `widths` holds each point's R² dt²/m."""
    _, _, _, area, spread = _measure(points, first, widths)
    return 1.0 if area >= spread else area / spread * (2 - area / spread)


@inline
def _add_fading_gradient(points: Array, first: int, widths: Array, factor: float, gradient: Array) -> None:
    """Adds `factor` times the gradient of S."""
    aa, ab, bb, area, spread = _measure(points, first, widths)
    if area < spread:
        q = area / spread
        scale = factor * 4 * (1 - q) / spread
        for axis in range(3):
            a = points[first + 1, axis] - points[first, axis]
            b = points[first + 2, axis] - points[first + 1, axis]
            by_a = bb * a - ab * b - q * (widths[first + 1] * (a + b) + widths[first + 2] * a)
            by_b = aa * b - ab * a - q * (widths[first + 1] * (a + b) + widths[first] * b)
            gradient[first, axis] -= scale * by_a
            gradient[first + 1, axis] += scale * (by_a - by_b)
            gradient[first + 2, axis] += scale * by_b


@inline
def fade(points: Array, widths: Array, force: float, excess: float, gradient: Array) -> float:
    """Turns the gradient of φ into the faded forces, given −dU/dφ and U − Ū. Returns S(q₁) S(q₂)."""
    near, far = _fading(points, 0, widths), _fading(points, 1, widths)
    for site in range(4):
        for axis in range(3):
            gradient[site, axis] *= force * near * far
    _add_fading_gradient(points, 0, widths, -excess * far, gradient)
    _add_fading_gradient(points, 1, widths, -excess * near, gradient)
    return near * far


@inline
def _sine(points: Array, first: int) -> float:
    """By the cross product, which keeps its digits where the angle is nearly straight."""
    a, b = link(points, first + 1, first), link(points, first + 2, first + 1)
    normal = cross(a, b)
    return math.sqrt(dot(normal, normal) / (dot(a, a) * dot(b, b) + 1e-30) + 1e-30)


@inline
def _add_sine_gradient(points: Array, first: int, factor: float, gradient: Array) -> None:
    """Adds `factor` times the gradient of sin²θ/2."""
    aa, ab, bb = _products(points, first)
    scale = -factor * ab / (aa * bb + 1e-30)
    for axis in range(3):
        a = points[first + 1, axis] - points[first, axis]
        b = points[first + 2, axis] - points[first + 1, axis]
        by_a, by_b = b - ab / (aa + 1e-30) * a, a - ab / (bb + 1e-30) * b
        gradient[first, axis] -= scale * by_a
        gradient[first + 1, axis] += scale * (by_a - by_b)
        gradient[first + 2, axis] += scale * by_b


@inline
def fade_by_sines(points: Array, force: float, excess: float, gradient: Array) -> float:
    """The same for a dihedral that `fades`, whose factor is sin θ₁ sin θ₂ at any time step."""
    near, far = _sine(points, 0), _sine(points, 1)
    for site in range(4):
        for axis in range(3):
            gradient[site, axis] *= force * near * far
    _add_sine_gradient(points, 0, -excess * far / near, gradient)
    _add_sine_gradient(points, 1, -excess * near / far, gradient)
    return near * far
