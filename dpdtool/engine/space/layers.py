"""Where the virial lies across a stack of layers, by Irving and Kirkwood's rule.

A force between two sites is spread evenly along the line that joins them. An angle or a dihedral passes its
forces on along its bonds. Only a system on one thread may be given layers.
"""

import math
from typing import NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.geometry.cells import FIXED_POINT
from dpdtool.core.geometry.triples import Triple, dot, scaled
from dpdtool.core.units import Array

# Rows of `planes`. A place is counted in layers.
PER_FRACTION, PER_LENGTH, NORMAL, ORIGIN = range(4)


class Layers(NamedTuple):
    planes: Array  # a place's gradient in fractions and in lengths, the normal, and the place of the origin
    virials: Array  # for each layer: the normal element and the trace. It has no rows if none are wanted


NO_LAYERS = Layers(np.zeros((4, 3)), np.zeros((0, 2)))


@inline
def _along(planes: Array, row: int, vector: Triple) -> float:
    return dot(planes[row], vector)


@kernel
def add_line(planes: Array, virials: Array, fractions: Triple, line: Triple, force: Triple) -> None:
    """The line starts at these fractions of the box, and the force acts on its end."""
    normal = _along(planes, NORMAL, line) * _along(planes, NORMAL, force)
    trace, place, span = (
        dot(line, force),
        _along(planes, PER_FRACTION, fractions),
        _along(planes, PER_LENGTH, line),
    )
    low, span = place + planes[ORIGIN, 0] + min(span, 0.0), max(abs(span), 1e-6)
    for layer in range(math.floor(low), math.floor(low + span) + 1):
        share = (min(low + span, layer + 1) - max(low, layer)) / span
        virials[layer % len(virials), 0] += share * normal
        virials[layer % len(virials), 1] += share * trace


@kernel
def add_pairs_to_layers(
    planes: Array,
    virials: Array,
    sites: Array,
    first: Array,
    start: int,
    count: int,
    geometry: Array,
    pushes: Array,
) -> None:
    """A chunk's `geometry` leads to each pair's first site, which gets the push."""
    row = len(geometry) // 4
    for k in range(count):
        site = sites[first[(start + k) >> 2] >> 2]
        line = -np.float64(geometry[k]), -np.float64(geometry[row + k]), -np.float64(geometry[2 * row + k])
        force = -np.float64(pushes[k, 0]), -np.float64(pushes[k, 1]), -np.float64(pushes[k, 2])
        add_line(planes, virials, scaled(site, 1 / FIXED_POINT), line, force)
