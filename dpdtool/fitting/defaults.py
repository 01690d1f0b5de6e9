"""Lengths that scale with the distance between sites, so that no default belongs to one liquid."""

import math

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import largest_cutoff, volume
from dpdtool.core.messages import note
from dpdtool.core.units import Array

SURVEYED_BOXES = 20
MOST_INTERVALS = 2000


def sample_boxes(trajectory: Trajectory) -> Array:
    frames = np.unique(np.linspace(0, len(trajectory) - 1, SURVEYED_BOXES).astype(int)).tolist()
    return np.concatenate([trajectory.read(slice(frame, frame + 1)).box for frame in frames])


def site_distance(boxes: Array, sites: int) -> float:
    """n^(−1/3)."""
    return float(volume(boxes).mean() / sites) ** (1 / 3)


def default_cutoff(trajectory: Trajectory, boxes: Array, site_distances: float) -> float:
    wanted = float(f"{site_distances * site_distance(boxes, len(trajectory.topology)):.2g}")
    # A box that breathes may be smaller in a frame that was not looked at.
    room = largest_cutoff(boxes) - 5 * float(np.std([largest_cutoff(box) for box in boxes]))
    room = max(room, largest_cutoff(boxes) / 2)
    step = 10.0 ** (math.floor(math.log10(room)) - 2)
    cutoff = min(wanted, float(f"{math.floor(room / step) * step:.3g}"))
    reason = f"{site_distances:g} times the distance between sites" if cutoff == wanted else "half the box"
    note(f"Cutoff {trajectory.units.text('length', cutoff)}: {reason}. Change it with --cutoff.")
    return cutoff


def knot_spacing(trajectory: Trajectory, given: float | None, default: float, cutoff: float) -> float:
    """The spacing given, checked, or else a round number near the default."""
    text = trajectory.units.text
    if given is None:
        spacing = float(f"{min(max(default, 2 * cutoff / MOST_INTERVALS), cutoff / 8):.2g}")
        note(f"Knots every {text('length', spacing)}. Change that with --spacing.")
        return spacing
    if not cutoff / MOST_INTERVALS <= given <= cutoff / 2:
        raise InputError(
            f"--spacing: {text('length', given)} doesn't suit a cutoff of {text('length', cutoff)}. "
            f"Give between {text('length', cutoff / MOST_INTERVALS)} and {text('length', cutoff / 2)}."
        )
    return given
