"""Temperature, density and conversion along an axis, at a few moments: a hot spot and its front."""

import numpy as np

from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.geometry.box import fractional, volume
from dpdtool.core.messages import note
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array

_MOMENTS, _PARTICLES_PER_SLAB, _MOST_SLABS = 6, 25, 100


def slabs_of(frame: Frames, axis: int, slabs: int) -> Array:
    return np.floor(fractional(frame.positions[0], frame.box[0])[:, axis] * slabs).astype(int) % slabs


def default_slabs(trajectory: Trajectory) -> int:
    return int(np.clip(len(trajectory.topology) // _PARTICLES_PER_SLAB, 2, _MOST_SLABS))


def first_frame_from(trajectory: Trajectory, time: float) -> int:
    """Or the last one, if none is that late."""
    return min(int(np.searchsorted(trajectory.times, time - 1e-9 * abs(time))), len(trajectory) - 1)


def is_evenly_hot(trajectory: Trajectory, time: float) -> bool:
    """False if a fifth of the box is clearly, and by more than 5%, hotter or colder than the whole."""
    number = first_frame_from(trajectory, time)
    frame = trajectory.read(slice(number, number + 1), ["internal_temperature"])
    theta = frame.state["internal_temperature"][0]
    for axis in range(3):
        slab = slabs_of(frame, axis, 5)
        counts = np.maximum(np.bincount(slab), 1)
        excess = np.abs(np.bincount(slab, theta - theta.mean()) / counts)
        if (excess > np.maximum(0.05 * theta.mean(), 5 * theta.std() / np.sqrt(counts))).any():
            return False
    return True


def profiles(
    trajectory: Trajectory,
    axis: str,
    slabs: int | None,
    after: float,
    reactant: tuple[int, Array] | None,
    passes_species: bool = False,
) -> dict[str, Curves]:
    """`reactant` is a species' index, and the amount of it in each particle when nothing is converted.

    If species pass between unlike particles, a place has an amount of it, but no conversion of its own.
    """
    fields = ["internal_temperature", *(["amounts"] if reactant else [])]
    trajectory.require(fields, "a profile")
    units, index = trajectory.units, "xyz".index(axis)
    if slabs is None:
        slabs = default_slabs(trajectory)
        note(f"Profiles have {slabs} slabs; --slabs changes that.")
    first = first_frame_from(trajectory, after)
    curves: dict[str, Curves] = {}
    length = None
    for number in np.unique(np.linspace(first, len(trajectory) - 1, _MOMENTS).round().astype(int)):
        frame = trajectory.read(slice(number, number + 1), fields)
        box = frame.box[0]
        length = length or box[index, index]  # a box that changes is drawn at its first size
        slab = slabs_of(frame, index, slabs)
        counts = np.bincount(slab, minlength=slabs)
        with np.errstate(invalid="ignore", divide="ignore"):
            temperature = np.bincount(slab, frame.state["internal_temperature"][0], slabs) / counts
            found = {
                "internal temperature": ("temperature", temperature),
                "number density": ("number_density", counts * slabs / volume(box)),
            }
            if reactant:
                left = np.bincount(slab, frame.state["amounts"][0, :, reactant[0]], slabs)
                if passes_species:
                    found["reactant"] = "number", left / counts
                if np.ptp(reactant[1]) == 0 or not passes_species:
                    found["conversion"] = "number", 1 - left / np.bincount(slab, reactant[1], slabs)
        centres = column(axis, units, "length", (np.arange(slabs) + 0.5) * length / slabs)
        for name, (kind, values) in found.items():
            moment = column(f"t = {units.text('time', frame.time[0])}", units, kind, values)
            curves.setdefault(f"{name} profile", Curves(centres, [])).y.append(moment)
    return curves
