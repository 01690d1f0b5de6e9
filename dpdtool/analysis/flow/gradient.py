"""The conductivity between a source of heat and a sink: the power, over the area and the gradient."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import mean_spacing, mean_volume, stream
from dpdtool.analysis.sampling.stationary import LatePart, drifts, stage_start, transient
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional, widths
from dpdtool.core.measures.correlation import block_means
from dpdtool.core.messages import note, warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.stages import stages_covered, surroundings_of
from dpdtool.core.units import Array

_BLOCKS, _FEWEST_FRAMES = 10, 20
_MARGIN, _LEAST_GAP = 1.5, 5  # site spacings: the first is left out beside each source
_UNBALANCED, _NOISY = 0.1, 0.1


class _Source(NamedTuple):
    low: float
    high: float
    column: int  # of `heat_supplied`


def _sources(name: str, around: Surroundings, heights: Array) -> tuple[int, list[_Source]]:
    """Their axis, and the two in their order along it."""
    slabs = [one.slab for one in around.reservoirs]
    axes = {slab and slab.axis for slab in slabs} | ({around.walls.axis} if around.walls else set())
    count = len(slabs) + sum(map(bool, around.wall_temperatures))
    if len(axes) > 1 or None in axes or count != 2:
        raise InputError(
            f"{name}: its heat doesn't flow along one axis, from one slab or wall to another. "
            "Run it with two such sources, or with none."
        )
    axis = "xyz".index(str(axes.pop()))
    found = [
        _Source(min(slab.between), min(max(slab.between), heights[axis]), number)
        for number, slab in enumerate(slabs)
        if slab
    ]
    for side, temperature in enumerate(around.wall_temperatures):
        found += (
            [_Source(side * heights[axis], side * heights[axis], len(slabs) + side)] if temperature else []
        )
    return axis, sorted(found)


def _frames(trajectory: Trajectory, axis: int, height: float, gaps: Array, bins: int) -> tuple[Array, Array]:
    """For each frame: the sum of the gradients towards the second source, and the layers' sums."""
    gradients, layers = [], []
    for chunk in stream(trajectory, slice(None), "Gradient", "internal_temperature"):
        places = fractional(chunk.positions, chunk.box)[..., axis] % 1 * height
        for z, theta in zip(places, chunk.state["internal_temperature"]):
            slopes = []
            for low, high in gaps:
                along = (z - low) % height
                inside = along < high - low
                apart = along[inside] - along[inside].mean()
                slopes.append(apart @ theta[inside] / (apart @ apart))
            gradients.append(slopes[0] - sum(slopes[1:]))
            layer = np.minimum((z * bins / height).astype(int), bins - 1)
            layers.append([np.bincount(layer, weights, bins) for weights in (None, theta)])
    return np.array(gradients), np.array(layers)


def from_gradient(trajectory: Trajectory) -> Result:
    name, units, around = trajectory.name, trajectory.units, surroundings_of(trajectory)
    stage, spacing = stages_covered(trajectory)[-1], mean_spacing(trajectory)
    trajectory = LatePart(trajectory, max(stage_start(trajectory, stage), trajectory.times[0]))
    heights = widths(trajectory.read(slice(0, 1)).box[0])
    axis, (first, second) = _sources(name, around, heights)
    height = float(heights[axis])
    gaps = np.array([(first.high, second.low), (second.high, first.low + height)][: 1 if around.walls else 2])
    if np.diff(gaps).min() < _LEAST_GAP * spacing or len(trajectory) < _FEWEST_FRAMES:
        raise InputError(
            f"{name}: a gradient needs {units.text('length', _LEAST_GAP * spacing, digits=2)} between the "
            f"sources of heat, and {_FEWEST_FRAMES} frames. Use a longer box, or save more frames."
        )
    bins = max(2, round(height / spacing))
    gradients, layers = _frames(trajectory, axis, height, gaps + np.array([1, -1]) * _MARGIN * spacing, bins)
    cut = transient(gradients)
    times, gradients, layers = trajectory.times[cut:], gradients[cut:], layers[cut:]
    if cut:
        note(f"{name}: the time before {units.text('time', times[0], digits=3)} is left out as start-up.")
    edges, supplied = (
        np.linspace(0, len(times) - 1, _BLOCKS + 1).astype(int),
        trajectory.observables["heat_supplied"],
    )
    rows = np.minimum(np.searchsorted(supplied.time, times[edges]), len(supplied.time) - 1)
    heats = np.array([supplied.values[row : row + 1][0] for row in rows])[:, [first.column, second.column]]
    powers = block_means(np.diff(heats, axis=0), np.diff(supplied.time[rows]))
    counts = np.diff(edges[:-1], append=len(times))
    gradient, sums = (block_means(np.add.reduceat(one, edges[:-1]), counts) for one in (gradients, layers))
    power, area = (powers[:, 0] - powers[:, 1]) / 2, mean_volume(trajectory) / height
    found = jackknifed(units, "conductivity", -power / (area * gradient))
    surplus = jackknifed(units, "number", powers.sum(axis=1) / np.abs(power))
    is_steady = not drifts(gradients) and abs(surplus.value) < _UNBALANCED + 3 * (surplus.error or 0)
    if not is_steady:
        warn(
            f"{name}: its gradient is not steady, or one source gives more heat than the other takes. "
            "The conductivity may be off. Run longer."
        )
    if not (is_clear := (found.error or np.inf) < _NOISY * found.value):
        warn(f"{name}: the gradient hardly stands out of the thermal noise. Run longer, or make it steeper.")
    values = {
        "conductivity": found,
        "method": "gradient",
        "temperature": jackknifed(units, "temperature", sums[:, 1].sum(axis=1) / sums[:, 0].sum(axis=1)),
        "converged": bool(is_steady and is_clear),
        "axis": "xyz"[axis],
        "power": jackknifed(units, "power", np.abs(power)),
        "gradient": jackknifed(units, "temperature_gradient", np.abs(gradient) / len(gaps)),
    }
    with np.errstate(invalid="ignore"):
        profile = jackknifed_column("temperature", units, "temperature", sums[:, 1] / sums[:, 0])
    centres = column("position", units, "length", (np.arange(bins) + 0.5) * height / bins)
    return Result(values, {"profile": Curves(centres, [profile])})
