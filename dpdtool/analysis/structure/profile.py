"""Number densities of each type across the box: slabs, interfaces and lamellae."""

import numpy as np

from dpdtool.analysis.catalogue import Analysis, Option
from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import mean_spacing, sample_boxes, sites_by_type, stream
from dpdtool.analysis.sampling.ordering import amplitudes, strongest_wave
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional, volume
from dpdtool.core.measures.correlation import BLOCKS, block_means
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import INK, Line, Panel, Shown, color
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Curves, Result, column

AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_SHARP = 0.9  # the least share of a wave's amplitude that averaging may leave
_BINS_PER_SPACING = 3
_MOST_BINS = 100_000


def profile(trajectory: Trajectory, *, axis: str | None = None, spacing: float | None = None) -> Result:
    """In slabs parallel to a pair of the box's faces, or by default to the layers that the system has."""
    name, units, topology = trajectory.name, trajectory.units, trajectory.topology
    layers = strongest_wave(trajectory)
    wave = None if axis or layers is None else layers.indices
    direction = np.array(AXES[axis or "z"]) if wave is None else wave // np.gcd.reduce(wave)
    box = sample_boxes(trajectory).mean(axis=0)
    height = float(1 / np.linalg.norm(np.linalg.inv(box) @ direction))
    bins = max(2, round(height / (spacing or mean_spacing(trajectory) / _BINS_PER_SPACING)))
    if bins > _MOST_BINS:
        raise InputError(f"{name}: the profile would have {bins} bins. Use a wider --spacing.")
    if axis is None:
        indices = " ".join(map(str, direction))
        note(
            f"{name}: no layers stand out, so --axis z."
            if wave is None
            else f"{name}: the profile crosses its layers, the planes ({indices})."
        )
    if layers and not np.cross(layers.indices, direction).any():
        seen = amplitudes(trajectory, layers)[1]
        if (kept := abs(seen.mean()) / np.abs(seen).mean()) < _SHARP:
            warn(
                f"{name}: its layers move, and the average keeps only {kept:.0%} of their contrast. "
                "Take a shorter time with --begin and --end."
            )
    if spacing is None:
        note(f"{name}: the profile takes --spacing {units.text('length', height / bins)}.")
    blocks, kinds = min(BLOCKS, len(trajectory)), len(topology.type_names)
    sums, counts, done = np.zeros((blocks, kinds * bins)), np.zeros(blocks), 0
    for chunk in stream(trajectory, slice(None), "Profile"):
        slabs = np.floor(fractional(chunk.positions, chunk.box) @ direction * bins).astype(int) % bins
        for slab, size in zip(slabs, volume(chunk.box)):
            block = done * blocks // len(trajectory)
            sums[block] += np.bincount(topology.types * bins + slab, minlength=kinds * bins) * bins / size
            counts[block] += 1
            done += 1
    densities = block_means(sums, counts).reshape(-1, kinds, bins)
    by_type = {one: densities[:, topology.type_names.index(one)] for one in sites_by_type(topology)}
    columns = [
        jackknifed_column(f"density {one}", units, "number_density", rows) for one, rows in by_type.items()
    ]
    if len(by_type) > 1:
        columns.insert(0, jackknifed_column("density", units, "number_density", densities.sum(axis=1)))
    values = {
        "direction": direction.tolist(),
        "period": None if wave is None else units.quantity("length", height / np.gcd.reduce(wave)),
        "by_type": {
            one: {
                "lowest": jackknifed(units, "number_density", rows[:, rows[0].argmin()]),
                "highest": jackknifed(units, "number_density", rows[:, rows[0].argmax()]),
            }
            for one, rows in by_type.items()
        },
    }
    position = column("position", units, "length", (np.arange(bins) + 0.5) * height / bins)
    return Result(values, {"profile": Curves(position, columns)})


def _panels(shown: list[Shown]) -> list[Panel]:
    """Layers form anywhere in a box, so each trajectory has its own panel."""
    panels = []
    for one in shown:
        curves, planes = one.result.curves["profile"], " ".join(map(str, one.result["direction"]))
        lines = [
            Line(y.name.partition(" ")[2] or "all", curves.x, y, color(k - 1) if k else INK)
            for k, y in enumerate(curves.y)
        ]
        panels.append(
            Panel(
                f"profile {one.label}",
                f"Density profile, {one.label}",
                "number density",
                lines,
                f"Across the planes ({planes}).",
                level=0,
            )
        )
    return panels


ANALYSIS = Analysis(
    measure=profile,
    summary="Density of each type across the box.",
    example="melt.h5md --plot profile.png",
    results="""
    `direction` (the Miller indices of the layers), `period`, and `by_type` the `lowest` and the
    `highest` density. Frames are not aligned, so layers that drift are blurred.
    """,
    options={
        "axis": Option("[default: across the layers, if any, or z]", choices=tuple(AXES)),
        "spacing": Option("The bin width.  [default: 1/3 of the site spacing]", "nm"),
    },
    premises={
        Premise.ONE_TEMPERATURE: Warn("the profile is a mean over unlike states"),
    },
    panels=_panels,
)
