"""Bond lengths, angles and dihedrals with their gradients, for the engine, the fits and the analyses.

A term's *links* a, b and c lead from each of its sites to the next. An angle is given as multiples of its
sine and cosine, and the gradients are with respect to the links.
"""

import math
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.geometry.simd import sqrt
from dpdtool.core.geometry.triples import Triple, cross, dot, plus_scaled, scaled
from dpdtool.core.molecular.molecules import nearest_links
from dpdtool.core.units import Array

_TINY = 1e-24  # keeps a straight angle's gradient, whose direction is undefined, at zero


@inline
def length_of(a: Triple) -> tuple[Any, Triple]:
    length = sqrt(dot(a, a) + _TINY)
    return length, scaled(a, 1 / length)


@inline
def angle_of(a: Triple, b: Triple) -> tuple[Any, Any, Triple, Triple]:
    normal = cross(a, b)
    sine = sqrt(dot(normal, normal) + _TINY)
    by_a = scaled(cross(normal, a), 1 / (sine * dot(a, a) + _TINY))
    return sine, 0 - dot(a, b), by_a, scaled(cross(b, normal), 1 / (sine * dot(b, b) + _TINY))


@inline
def dihedral_of(a: Triple, b: Triple, c: Triple) -> tuple[Any, Any, Triple, Triple, Triple]:
    """Trans is ±π."""
    near, far, square = cross(a, b), cross(b, c), dot(b, b) + _TINY
    axle, lever = sqrt(square), -1 / square
    by_a, by_c = scaled(near, axle / (dot(near, near) + _TINY)), scaled(far, axle / (dot(far, far) + _TINY))
    by_b = plus_scaled(scaled(by_a, dot(a, b) * lever), by_c, dot(c, b) * lever)
    return axle * dot(a, far), dot(near, far), by_a, by_b, by_c


@inline
def _link(points: Array, tail: int) -> Triple:
    start, end = points[tail], points[tail + 1]
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@inline
def _pull(gradient: Array, tail: int, by_link: Triple) -> None:
    for axis in range(3):
        gradient[tail, axis] -= by_link[axis]
        gradient[tail + 1, axis] += by_link[axis]


@kernel
def _measure_terms(all_points: Array, values: Array, gradients: Array) -> None:
    for term in range(len(all_points)):
        points, gradient = all_points[term], gradients[term]
        if len(points) == 2:
            values[term], by_a = length_of(_link(points, 0))
        elif len(points) == 3:
            sine, cosine, by_a, by_b = angle_of(_link(points, 0), _link(points, 1))
            values[term] = math.atan2(sine, cosine)
            _pull(gradient, 1, by_b)
        else:
            sine, cosine, by_a, by_b, by_c = dihedral_of(_link(points, 0), _link(points, 1), _link(points, 2))
            values[term] = math.atan2(sine, cosine)
            _pull(gradient, 1, by_b)
            _pull(gradient, 2, by_c)
        _pull(gradient, 0, by_a)


def measure_terms(positions: Array, terms: Array, box: Array | None = None) -> tuple[Array, Array]:
    """Each term's coordinate and its gradient. A term is a row of site numbers.

    In a box, each link goes to the nearest image, as in the engine: a network can't be made whole.
    """
    points = np.ascontiguousarray(positions[terms], float)
    if box is not None:
        points[:, 1:] = points[:, :1] + np.cumsum(nearest_links(positions, box, terms), axis=1)
    values, gradients = np.empty(len(terms)), np.zeros_like(points)
    _measure_terms(points, values, gradients)
    return values, gradients


@inline
def is_excluded(start: Array, partners: Array, i: int, j: int) -> bool:
    """Whether two sites feel no pair force, given the arrays of `excluded_partners`."""
    found = False
    for entry in range(start[i], start[i + 1]):
        found |= partners[entry] == j
    return found
