"""Number densities of each type across the box: slabs, interfaces and lamellae."""

import numpy as np

from dpdtool.analysis.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling import mean_spacing, sample_boxes, sites_by_type, spread, stream
from dpdtool.core.box import fractional, volume
from dpdtool.core.correlation import BLOCKS, block_means
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import note
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_HIGHEST_ORDER = 6
_FRAMES_SEARCHED = 8
_BINS_PER_SPACING = 3
_MOST_BINS = 100_000


def strongest_wave(trajectory: Trajectory) -> Array | None:
    """The Miller indices of the strongest standing density wave of any type, if one stands out.

    Random molecules give an amplitude of 1/√molecules at most, and the waves of a liquid don't stand.
    """
    orders = np.arange(-_HIGHEST_ORDER, _HIGHEST_ORDER + 1)
    members = list(sites_by_type(trajectory.topology).values())
    waves, frames = np.zeros((len(members), *[len(orders)] * 3), complex), 0
    for chunk in trajectory.chunks(frames=spread(trajectory, _FRAMES_SEARCHED)):
        for place in fractional(chunk.positions, chunk.box):
            frames += 1
            for wave, sites in zip(waves, members):
                a, b, c = np.exp(2j * np.pi * place[sites].T[:, None] * orders[:, None])
                wave += np.array([(row * b) @ c.T for row in a]) / len(sites)
    waves[:, _HIGHEST_ORDER, _HIGHEST_ORDER, _HIGHEST_ORDER] = 0
    molecules = np.array([len(np.unique(trajectory.topology.molecules[sites])) for sites in members])
    strength = np.abs(waves) / frames
    strength[strength < np.maximum(0.1, 4 / np.sqrt(molecules))[:, None, None, None]] = 0
    if not strength.any():
        return None
    indices = orders[list(np.unravel_index(strength.argmax(), strength.shape)[1:])]
    return indices * np.sign(indices[np.flatnonzero(indices)[0]])


def profile(trajectory: Trajectory, *, axis: str | None = None, spacing: float | None = None) -> Result:
    """In slabs parallel to a pair of the box's faces, or by default to the layers that the system has."""
    name, units, topology = trajectory.name, trajectory.units, trajectory.topology
    wave = None if axis else strongest_wave(trajectory)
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
