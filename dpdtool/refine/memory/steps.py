"""Time steps that follow from the liquid's own motion, which is a steadier guide than a table's curvature."""

import math

from dpdtool.core.frames import Trajectory
from dpdtool.core.schemas.model import Model
from dpdtool.engine.defaults import default_timestep
from dpdtool.refine.memory.reference import close_frames

# Radians in a step at the Einstein frequency: where the memory's search starts, and for refining the forces.
FIRST_PHASE, _SAMPLING_PHASE = 0.4, 0.2
_ROUND_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def round_step(limit: float) -> float:
    power = math.floor(math.log10(limit * (1 + 1e-9)))
    return float(f"{max(m for m in _ROUND_STEPS if m * 10.0**power <= limit * (1 + 2e-9))}e{power}")


def sampling_timestep(forces: Model, trajectory: Trajectory) -> float | None:
    """A step for `refine`, or None if its default is at least as long."""
    step = round_step(_SAMPLING_PHASE / close_frames(trajectory)[1])
    return step if step > (default_timestep(forces) or 0) else None
