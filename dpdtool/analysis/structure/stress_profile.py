"""The normal and the tangential pressure across flat layers. `engine/space/layers.py` places the forces."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from dpdtool.analysis.catalogue import AXES, Analysis, Option
from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import mean_spacing, sample_boxes, stream
from dpdtool.analysis.sampling.planes import OF_TENSION, Planes
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional, volume
from dpdtool.core.measures.correlation import BLOCKS, block_means
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Line, Panel, Shown, color
from dpdtool.core.premises import Premise, Refuse
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

_BINS_PER_SPACING, _MOST_BINS = 4, 10_000
_NOTABLE = 0.1  # a ripple of the normal pressure beyond its noise, over that of the tangential one


class LayerVirials(Protocol):
    def __call__(self, positions: Array, box: Array, direction: Array, origin: float, bins: int) -> Array:
        """For each layer, the normal virial and the mean tangential one."""


def _planes(trajectory: Trajectory, axis: str | None) -> Planes:
    found, given = Planes.of(trajectory), Planes(np.eye(3, dtype=int)[AXES.index(axis or "z")])
    if axis:
        return (
            found if isinstance(found, Planes) and np.array_equal(found.direction, given.direction) else given
        )
    if isinstance(found, str):
        raise InputError(f"{trajectory.name}: {found}. To take the profile all the same, give --axis.")
    note(f"{trajectory.name}: the profile crosses its layers, the planes ({found.name}).")
    return found


def _measure(trajectory: Trajectory, planes: Planes, bins: int, virials: LayerVirials) -> Array:
    """(replica, layer, normal or tangential): the pressure, and it times the layer's width."""
    masses, blocks, done = trajectory.topology.masses, min(BLOCKS, len(trajectory)), 0
    sums, counts, angle = np.zeros((blocks, 2, bins, 2)), np.zeros(blocks), np.pi
    for chunk in stream(trajectory, slice(None), "Stress", "velocities"):
        for positions, velocities, box in zip(chunk.positions, np.asarray(chunk.velocities), chunk.box):
            along, origin = fractional(positions, box) @ planes.direction, 0.0
            if planes.wave:  # the layers drift, so the profile follows them
                order = np.gcd.reduce(planes.wave.indices)
                angle += np.angle(np.exp(2j * np.pi * order * along[planes.wave.sites] - 1j * angle).sum())
                origin = (0.5 - angle / (2 * np.pi * order)) * bins
            layer = np.floor(along * bins + origin).astype(int) % bins
            across = masses * (velocities @ planes.normal(box)) ** 2
            kinetic = across, (masses * np.square(velocities).sum(axis=1) - across) / 2
            moments = np.transpose([np.bincount(layer, part, bins) for part in kinetic])
            pressures = (
                (moments + virials(positions, box, planes.direction, origin, bins)) * bins / volume(box)
            )
            block, done = done * blocks // len(trajectory), done + 1
            sums[block] += [pressures, pressures * planes.height(box) / bins]
            counts[block] += 1
    return block_means(sums, counts).swapaxes(0, 1) * trajectory.units.bar


def _ripple(replicas: Array) -> tuple[float, float]:
    """The rms of a profile about its mean, and what its noise alone would give."""
    centred = replicas - replicas.mean(axis=1, keepdims=True)
    return float(centred[0].std()), float(np.sqrt(np.mean(jackknife_error(centred[1:]) ** 2)))


def stress_profile(
    trajectory: Trajectory,
    *,
    forces: Callable[[Trajectory], LayerVirials],
    axis: str | None = None,
    spacing: float | None = None,
) -> Result:
    name, units, planes = trajectory.name, trajectory.units, _planes(trajectory, axis)
    virials, height = forces(trajectory), float(planes.height(sample_boxes(trajectory)).mean())
    trajectory.require(["velocities"], "the pressure")
    bins = max(2, round(height / (spacing or mean_spacing(trajectory) / _BINS_PER_SPACING)))
    if bins > _MOST_BINS:
        raise InputError(f"{name}: the profile would have {bins} bins. Use a wider --spacing.")
    if spacing is None:
        note(f"{name}: the profile takes --spacing {units.text('length', height / bins)}.")
    pressures, loads = _measure(trajectory, planes, bins, virials)
    normal, tangential = np.moveaxis(pressures, -1, 0)
    ripple, noise = _ripple(normal)
    if ripple > 2 * noise + _NOTABLE * _ripple(tangential)[0]:
        warn(
            f"{name}: its normal pressure varies by {units.text('pressure', ripple, digits=2)} rms, and in "
            "equilibrium it would be flat. Use a later --begin, or a shorter time step."
        )
    values = {
        "tension": jackknifed(units, "tension", loads.sum(axis=1) @ [1, -1]),
        "normal_pressure": jackknifed(units, "pressure", normal.mean(axis=1)),
        "tangential_pressure": jackknifed(units, "pressure", tangential.mean(axis=1)),
        "normal_ripple": units.quantity("pressure", ripple),
        "normal_noise": units.quantity("pressure", noise),
        "direction": planes.direction.tolist(),
    }
    profiles = {"normal": normal, "tangential": tangential, "difference": normal - tangential}
    position = column("position", units, "length", (np.arange(bins) + 0.5) * height / bins)
    columns = [jackknifed_column(title, units, "pressure", rows) for title, rows in profiles.items()]
    return Result(values, {"stress": Curves(position, columns)})


def _panels(shown: list[Shown]) -> list[Panel]:
    caption, panels = "The area between the two curves is the tension.", []
    for one in shown:
        curves = one.result.curves["stress"]
        lines = [Line(y.name, curves.x, y, color(k)) for k, y in enumerate(curves.y[:2])]
        panels.append(
            Panel(f"stress {one.label}", f"Pressure profile, {one.label}", "pressure", lines, caption)
        )
    return panels


ANALYSIS = Analysis(
    measure=stress_profile,
    summary="Normal and tangential pressure across flat layers.",
    example="bilayer.h5md --plot stress.png",
    results="""
    `normal_pressure`, `tangential_pressure` and `direction`. `tension` is the integral of their
    difference, from the frames alone. `normal_ripple` is the rms variation of the normal pressure, and
    `normal_noise` what chance alone would give.
    """,
    options={
        "axis": Option("[default: across the layers]", choices=AXES),
        "spacing": Option("The bin width.  [default: 1/4 of the site spacing]", "nm"),
    },
    premises={
        **OF_TENSION,
        Premise.WHOLE_MOLECULES: Refuse("the path of its force is in doubt"),
    },
    panels=_panels,
    needs_forces=True,
)
