"""Bond lengths, angles and dihedrals with their gradients, for the engine, the fits and the analyses."""

import math

import numpy as np

from dpdtool.core.jit import inline, kernel
from dpdtool.core.molecules import nearest_links
from dpdtool.core.units import Array

Triple = tuple[float, float, float]
_TINY = 1e-24  # keeps a straight angle's gradient, whose direction is undefined, at zero


@inline
def link(points: Array, head: int, tail: int) -> Triple:
    return (
        points[head, 0] - points[tail, 0],
        points[head, 1] - points[tail, 1],
        points[head, 2] - points[tail, 2],
    )


@inline
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def internal_coordinate(points: Array, sites: int, gradient: Array) -> float:
    """The length, angle or dihedral (trans is ±π) of the first 2, 3 or 4 points. Fills its gradient."""
    a = link(points, 1, 0)
    if sites == 2:
        length = math.sqrt(dot(a, a) + _TINY)
        for axis in range(3):
            gradient[0, axis], gradient[1, axis] = -a[axis] / length, a[axis] / length
        return length
    b = link(points, 2, 1)
    normal = cross(a, b)
    if sites == 3:
        sine = math.sqrt(dot(normal, normal) + _TINY)
        across_a, across_b = cross(normal, a), cross(normal, b)
        for axis in range(3):
            gradient[0, axis] = -across_a[axis] / (sine * dot(a, a) + _TINY)
            gradient[2, axis] = -across_b[axis] / (sine * dot(b, b) + _TINY)
            gradient[1, axis] = -gradient[0, axis] - gradient[2, axis]
        return math.atan2(sine, -dot(a, b))
    c = link(points, 3, 2)
    far_normal = cross(b, c)
    axle = math.sqrt(dot(b, b) + _TINY)
    for axis in range(3):
        first = -axle * normal[axis] / (dot(normal, normal) + _TINY)
        last = axle * far_normal[axis] / (dot(far_normal, far_normal) + _TINY)
        lever = (last * dot(c, b) - first * dot(a, b)) / axle**2
        gradient[0, axis], gradient[3, axis] = first, last
        gradient[1, axis], gradient[2, axis] = lever - first, -lever - last
    return math.atan2(axle * dot(a, far_normal), dot(normal, far_normal))


@kernel
def _measure_terms(points: Array, values: Array, gradients: Array) -> None:
    for term in range(len(points)):
        values[term] = internal_coordinate(points[term], points.shape[1], gradients[term])


def measure_terms(positions: Array, terms: Array, box: Array | None = None) -> tuple[Array, Array]:
    """Each term's coordinate and its gradient. A term is a row of site numbers.

    In a box, each link goes to the nearest image, as in the engine: a network can't be made whole.
    """
    points = np.ascontiguousarray(positions[terms], float)
    if box is not None:
        points[:, 1:] = points[:, :1] + np.cumsum(nearest_links(positions, box, terms), axis=1)
    values, gradients = np.empty(len(terms)), np.empty_like(points)
    _measure_terms(points, values, gradients)
    return values, gradients


@inline
def is_excluded(start: Array, partners: Array, i: int, j: int) -> bool:
    """Whether two sites feel no pair force, given the arrays of `excluded_partners`."""
    found = False
    for entry in range(start[i], start[i + 1]):
        found |= partners[entry] == j
    return found
