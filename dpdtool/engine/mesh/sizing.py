"""The cheapest split of the charges' force between a mesh and pairs that has a stated accuracy.

The errors are those of charges at random places (Kolafa and Perram; Hockney and Eastwood). They are compared
with the rms force on such a charge, less what its nearest neighbours give, which may be kept away by cores.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.box import widths
from dpdtool.core.smearing import LENGTHS_TO_COULOMB, Smearing, smooth_kernel
from dpdtool.core.units import Array
from dpdtool.engine.mesh.fourier import MOST_POINTS, SIZES

ORDER = 8  # of the B-splines: the points along each edge that a charge touches
_RUNG = 1.04  # a box keeps its mesh while no edge changes by more than this factor
_POINTS_PER_PAIR = 2.5  # that cost as much as a pair does
_MOST_MESH = 2**27
_WIDTHS_TRIED = np.geomspace(1 / 40, 2, 40)  # in distances between charges
_SPACINGS_TRIED = np.geomspace(4, 0.2, 120)  # in widths


class Outline(NamedTuple):
    """Bounds on a box. A split follows from these alone, so a resumed run has the same."""

    edges: tuple[float, ...]
    widths: tuple[float, ...]

    @classmethod
    def of(cls, box: Array) -> "Outline":
        rungs = np.log([np.linalg.norm(box, axis=1), widths(box)]) / math.log(_RUNG)
        return cls(
            tuple((_RUNG ** np.ceil(rungs[0])).tolist()), tuple((_RUNG ** np.floor(rungs[1])).tolist())
        )


class Split(NamedTuple):
    width: float  # of the narrowest Gaussian on the mesh
    cutoff: float  # of the rest
    points: tuple[int, ...]


def _tails(r: Array, force: Array) -> Array:
    """∫ 4π r² f² dr, from each r on."""
    return np.cumsum((4 * np.pi * (r * force) ** 2 * np.gradient(r))[::-1])[::-1]


def _mesh_variance(smearing: Smearing, width: float, spacing: float, density: float) -> float:
    """From the waves that the mesh lacks, from their aliases, and from a charge's force on itself."""
    spectrum, turns = smearing.spectrum(width), (np.arange(12) + 0.5) * np.pi / 12
    k, alias = turns / spacing, (turns / (2 * np.pi - turns))[:, None, None] ** ORDER
    squares = k[:, None, None] ** 2 + k[:, None] ** 2 + k**2
    kernel, mirrored = smooth_kernel(spectrum, squares)[0], (2 * np.pi / spacing - k)[:, None, None]
    aliased = 3 * np.mean((kernel * alias) ** 2 * (2 * squares + mirrored**2)) / spacing**3
    beyond = np.linspace(1, 4, 60) * np.pi / spacing
    lacking = _tails(beyond, beyond * smooth_kernel(spectrum, beyond**2)[0])[0] / (2 * np.pi) ** 3
    own = 2 * np.pi / spacing * np.mean(kernel * alias) / spacing**3
    return float(density * (aliased + lacking) + 1.5 * own**2)


@lru_cache(maxsize=64)
def choose_split(smearing: Smearing, accuracy: float, outline: Outline, charges: int, volume: float) -> Split:
    """For so many charges in this volume, which behind walls is less than the outline's."""
    density = charges / volume
    apart = density ** (-1 / 3)
    r = np.geomspace(apart / 2, 100 * max(apart, LENGTHS_TO_COULOMB * smearing.length), 400)
    allowed = accuracy**2 * density * _tails(r, smearing.force(r))[0] / 2  # for each of the two parts
    room, best = min(outline.widths) / 2, (math.inf, Split(0, 0, ()))
    tried = _WIDTHS_TRIED * min(apart, room)
    if smearing.form == "gaussian":
        tried = np.append(smearing.length, tried[tried > smearing.length])
    for width in tried.tolist():
        r = np.linspace(0.1, 10, 100) * width
        cutoff = float(r[np.argmax(density * _tails(r, smearing.rest_force(r, width)) <= allowed)])
        if cutoff > room and best[1].points:
            break
        coarsest = bisect_left(
            _SPACINGS_TRIED,
            True,
            key=lambda one: _mesh_variance(smearing, width, one * width, density) <= allowed,
        )
        needed = np.array(outline.edges) / (width * _SPACINGS_TRIED[min(coarsest, len(_SPACINGS_TRIED) - 1)])
        if needed.max() <= MOST_POINTS and needed.prod() <= _MOST_MESH:
            points = tuple(SIZES[bisect_left(SIZES, count)] for count in needed)
            cost = math.prod(points) + _POINTS_PER_PAIR * charges * density * 2 * np.pi / 3 * cutoff**3
            best = min(best, (cost, Split(width, min(cutoff, room), points)))
    if not best[1].points:
        raise InputError(
            "electrostatics: this box would need too large a mesh. Make its edges more alike, or give a "
            "larger 'length' or 'accuracy'."
        )
    return best[1]
