"""What `analyze chains` finds along chains: their internal distances, Rouse modes and displacements."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.averages import correlated_error, jackknifed_column
from dpdtool.analysis.sampling.frames import spread
from dpdtool.analysis.sampling.relaxation import (
    MOST_FRAMES,
    correlated_frames,
    correlations,
    decay_time,
    whole_chunks,
)
from dpdtool.analysis.transport.diffusion import Projections, followed_frames, mean_squared_displacement
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.core.frames import Trajectory
from dpdtool.core.molecular.chains import Chains
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array, Quantity

_PARTS = 8
_DISTANCE_FRAMES, _MOST_FOLLOWED, _MOST_MODES, _SLOWEST_MODES = 400, 300, 8, 4


def internal_distances(trajectory: Trajectory, chains: Chains) -> Curves:
    """⟨R²(n)⟩/n. Its error is the larger of those from the frames and from the molecules.

    Long chains may not relax in a run, whose frames then agree better than another run would.
    """
    parts = chains.in_parts(_PARTS)
    frames = (
        one
        for chunk in whole_chunks(trajectory, spread(trajectory, _DISTANCE_FRAMES), "Distances")
        for one in chunk
    )
    squares = (
        np.array([[part.squared_distances(one) for part in parts] for one in frames]) / chains.separations
    )
    series = np.average(squares, axis=1, weights=[len(part.sites) for part in parts])
    errors = np.array([correlated_error(one) for one in series.T])
    if len(parts) > 1:
        errors = np.fmax(errors, squares.mean(axis=0).std(axis=0, ddof=1) / np.sqrt(len(parts)))
    units = trajectory.units
    apart = column("bonds apart", units, "number", chains.separations.astype(float))
    return Curves(apart, [column("squared distance per bond", units, "area", series.mean(axis=0), errors)])


def rouse_modes(trajectory: Trajectory, chains: Chains) -> tuple[dict[str, Any], dict[str, Curves]]:
    """The slowest few, and some more up to the fastest."""
    units, count = trajectory.units, chains.length - 1
    later = np.geomspace(min(_SLOWEST_MODES, count), count, _MOST_MODES - _SLOWEST_MODES + 1).round()
    numbers = np.union1d(np.arange(1, min(_SLOWEST_MODES, count) + 1), later).astype(int)
    shapes, sites = chains.modes(numbers), chains.sites[:: -(-len(chains.sites) // _MOST_FOLLOWED)]
    if not len(shapes):
        return {}, {}

    def modes_of(chunk: Array) -> Array:
        return (shapes @ chunk[:, sites]).swapaxes(1, 2)

    chunks = whole_chunks(trajectory, spread(trajectory, MOST_FRAMES), "Modes")
    squares = np.concatenate([3 * np.mean(modes_of(chunk) ** 2, axis=(2, 3)) for chunk in chunks]).T
    times: list[Quantity | None] = [None] * len(numbers)
    curves = {}
    if segment := correlated_frames(trajectory):
        lags, found = correlations(trajectory, segment, modes_of, [3 * len(sites)] * len(numbers))
        each = list(zip(numbers, np.moveaxis(found, 2, 0)))
        times = [
            one if isinstance(one := decay_time(trajectory, lags, own), Quantity) else None for _, own in each
        ]
        columns = [jackknifed_column(f"mode {p}", units, "number", own) for p, own in each]
        curves["rouse_modes"] = Curves(column("time", units, "time", lags), columns)
    values = {
        str(p): {
            "mean_square": units.quantity("area", own.mean(), correlated_error(own)),
            "relaxation_time": time,
        }
        for p, own, time in zip(numbers, squares, times)
    }
    if known := [(chains.length / p, time.value, time.error or 0) for p, time in zip(numbers, times) if time]:
        sizes, *taus = np.transpose(known[::-1])
        curves["rouse_times"] = Curves(
            column("sites in a half wave", units, "number", sizes),
            [column("relaxation time", units, "time", *taus)],
        )
    return values, curves


def displacements(trajectory: Trajectory, chains: Chains) -> Curves:
    """Of all sites, of the middle ones of a linear chain, and of the centres of mass."""
    masses, size, length = (
        trajectory.topology.masses[chains.sites[0]],
        len(trajectory.topology),
        chains.length,
    )
    few = replace(chains, sites=chains.sites[:: -(-len(chains.sites) // _MOST_FOLLOWED)])
    each = np.arange(length)[:: -(-length // 16)] + (length - 1) % -(-length // 16) // 2
    weights = {
        "sites": (each[:, None] == np.arange(length)).astype(float),
        "centres": masses[None] / masses.sum(),
    }
    if chains.is_linear and length > 2:
        weights["middle sites"] = (
            np.unique([(length - 1) // 2, length // 2])[:, None] == np.arange(length)
        ) * 1.0
    movers = Projections([few.projection(own, size) for own in weights.values()])
    growth = mean_squared_displacement(
        trajectory, followed_frames(trajectory)[0], movers, rest_frame(trajectory)
    )
    units, squares = trajectory.units, 3 * np.moveaxis(growth.square, 2, 0)
    columns = [jackknifed_column(name, units, "area", own) for name, own in zip(weights, squares)]
    return Curves(column("time", units, "time", growth.time), columns)
