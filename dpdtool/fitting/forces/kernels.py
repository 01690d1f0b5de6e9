"""The left side of Izvekov and Rice, eq. 11a and 11b, for one frame."""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.geometry.pairs import Pairs
from dpdtool.core.geometry.simd import load4, store
from dpdtool.core.measures.local_density import weight_and_fall
from dpdtool.core.molecular.bonded import is_excluded
from dpdtool.core.units import Array
from dpdtool.fitting.forces.layout import Rows
from dpdtool.fitting.splines import POINTS_PER_INTERVAL


class Grids(NamedTuple):
    """The knots of every term, and the number of its first coefficient."""

    start: Array
    density: Array  # intervals per unit
    intervals: Array
    first_column: Array


# The four B-splines that are alive in an interval: their coefficients of t³, t², t and 1.
_CUBICS = np.array([-1, 3, -3, 1, 3, -6, 3, 0, -3, 0, 3, 0, 1, 4, 1, 0]) / 6


@inline
def _weights(t: float) -> Any:
    return ((load4(_CUBICS, 0) * t + load4(_CUBICS, 4)) * t + load4(_CUBICS, 8)) * t + load4(_CUBICS, 12)


@inline
def _add(target: Array, at: int, weights: Any, factor: float) -> None:
    store(target, np.int64(at), load4(target, np.int64(at)) + weights * np.float64(factor))


@inline
def _position(grids: Grids, term: int, value: float) -> float:
    return min(max((value - grids.start[term]) * grids.density[term], 0), grids.intervals[term] - 1e-9)


@inline
def _locate(grids: Grids, term: int, value: float, histogram: Array) -> tuple[int, float]:
    position = _position(grids, term, value)
    histogram[term, np.uint64(position * POINTS_PER_INTERVAL)] += 1
    interval = int(position)
    return interval, position - interval


@kernel
def add_pair_terms(
    pairs: Pairs,
    excluded: tuple[Array, Array],
    rows: Rows,
    grids: Grids,
    design: Array,
    virial: Array,
    histogram: Array,
) -> None:
    has_exclusions = len(excluded[1]) > 0
    for pair in range(len(pairs.first)):
        if has_exclusions and is_excluded(excluded[0], excluded[1], pairs.first[pair], pairs.second[pair]):
            continue
        i, j = np.uint64(pairs.first[pair]), np.uint64(pairs.second[pair])
        type_i, type_j = np.uint64(rows.types[i]), np.uint64(rows.types[j])
        term = np.uint64(rows.pair_term[type_i, type_j])
        distance = np.float64(pairs.distance[pair])
        interval, t = _locate(grids, term, distance, histogram)
        weights = _weights(t)
        _add(virial, grids.first_column[term] + interval, weights, distance)
        at_i = rows.start[i] + rows.offset[type_i, term] + np.uint64(interval)
        at_j = rows.start[j] + rows.offset[type_j, term] + np.uint64(interval)
        width_i, width_j = rows.width[i], rows.width[j]
        for axis in range(3):
            component = pairs.direction[axis, pair]
            _add(design, at_i + np.uint64(axis) * width_i, weights, component)
            _add(design, at_j + np.uint64(axis) * width_j, weights, -component)


@kernel
def add_bonded_term(
    term: int,
    sites: Array,
    values: Array,
    gradients: Array,
    rows: Rows,
    grids: Grids,
    design: Array,
    virial: Array,
    histogram: Array,
) -> None:
    for chain in range(len(sites)):
        interval, t = _locate(grids, term, values[chain], histogram)
        weights = _weights(t)
        # Angles don't change when the box is scaled, so only bonds have a virial.
        if sites.shape[1] == 2:
            _add(virial, grids.first_column[term] + interval, weights, values[chain])
        for member in range(sites.shape[1]):
            site = sites[chain, member]
            at = rows.start[site] + rows.offset[rows.types[site], term] + np.uint64(interval)
            for axis in range(3):
                _add(design, at + np.uint64(axis) * rows.width[site], weights, gradients[chain, member, axis])


@kernel
def add_density_term(
    term: int,
    pairs: Pairs,
    cutoff: float,
    central: Array,
    densities: Array,
    rows: Rows,
    grids: Grids,
    design: Array,
    virial: Array,
    histogram: Array,
) -> None:
    """Every site counts. The spline g = −dF/dρ of a central site repels each neighbour with g w′."""
    for site in range(len(central)):
        if central[site]:
            _locate(grids, term, densities[site], histogram)
    for pair in range(len(pairs.first)):
        distance, ends = np.float64(pairs.distance[pair]), (pairs.first[pair], pairs.second[pair])
        if distance >= cutoff:
            continue
        slope = -weight_and_fall(distance, 0.0, cutoff)[1]
        for centre in ends:
            if not central[centre]:
                continue
            position = _position(grids, term, densities[centre])
            interval = int(position)
            weights = _weights(position - interval)
            _add(virial, grids.first_column[term] + interval, weights, slope * distance)
            for site, strength in ((ends[0], slope), (ends[1], -slope)):
                at = rows.start[site] + rows.offset[rows.types[site], term] + np.uint64(interval)
                for axis in range(3):
                    _add(
                        design,
                        at + np.uint64(axis) * rows.width[site],
                        weights,
                        strength * pairs.direction[axis, pair],
                    )
