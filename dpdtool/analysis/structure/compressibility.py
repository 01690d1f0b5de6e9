"""Whether a trajectory fixes its liquid's compressibility well enough to be a target."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.ordering import strongest_wave
from dpdtool.analysis.sampling.thermo import volume_compressibility
from dpdtool.analysis.structure.structure_factor import long_wave_compressibility
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect

# Of the value. A liquid compressed by 5% is then off by 1% in its density, at one standard error.
LARGEST_ERROR = 0.2
_ROUGH_ERROR = 0.5  # still far better than the pair forces of a melt would do by themselves
_DISAGREEMENT = 3  # standard errors


class Compressibility(NamedTuple):
    """In 1/bar, or reduced."""

    value: float
    error: float
    source: str


def fixed_compressibility(trajectory: Trajectory, roughly: bool = False) -> Compressibility | str:
    """The isothermal compressibility, or why the trajectory doesn't fix it.

    Some barostats give the volume the wrong fluctuations, so these count only where S(k) agrees.
    """
    if strongest_wave(trajectory):
        return "it is not uniform"
    with collect(private=True):
        waves, volumes = long_wave_compressibility(trajectory), volume_compressibility(trajectory)
    if isinstance(waves, str):
        return waves
    found = [Compressibility(*waves, "S(k) at k = 0")]
    if (
        not isinstance(volumes, str)
        and volumes.error
        and abs(volumes.value - waves[0]) < _DISAGREEMENT * np.hypot(volumes.error, waves[1])
    ):
        found.append(Compressibility(volumes.value, volumes.error, "the volume's fluctuations"))
    best = min(found, key=lambda one: one.error / one.value)
    largest = _ROUGH_ERROR if roughly else LARGEST_ERROR
    if not best.error <= largest * best.value:
        shown = trajectory.units.quantity("compressibility", best.value, best.error)
        return (
            f"it gives {shown}, which is uncertain by over {largest:.0%}. A longer run at constant "
            "pressure, or one in a larger box, would fix it"
        )
    return best
