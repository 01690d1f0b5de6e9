"""What a trajectory's records say of the time that its frames cover."""

from typing import Any

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.frames import Trajectory
from dpdtool.core.schemas.surroundings import Surroundings, recorded_surroundings
from dpdtool.core.units import Array


def stages_covered(trajectory: Trajectory) -> list[dict[str, Any]]:
    clocks = [trajectory.times, *(series.time for series in trajectory.observables.values())]
    first, last = min(times[0] for times in clocks), max(times[-1] for times in clocks)
    slack = 1e-6 * (last - first)
    stages = trajectory.metadata.get("stages", [])
    covered = [stage for stage in stages if stage["begin"] < last - slack and stage["end"] > first + slack]
    # A single frame at the border of two stages belongs to the earlier.
    return covered or [stage for stage in stages if stage["end"] >= last * (1 - 1e-12)][:1]


def stage_setting(trajectory: Trajectory, stage: dict[str, Any], name: str) -> Any:
    """Older files have a stage's temperature only among the settings that `--resume` compares."""
    settings = trajectory.metadata.get("settings", {}).get("stages", [])
    number = trajectory.metadata["stages"].index(stage)
    return stage.get(name, settings[number].get(name) if number < len(settings) else None)


def ramp_covered(trajectory: Trajectory, stage: dict[str, Any]) -> list[float]:
    """The temperatures set at the first and the last of a stage's frames, if it is a ramp."""
    if "final_temperature" not in stage:
        return []
    ends = stage["temperature"], stage["final_temperature"]
    return np.interp(trajectory.times[[0, -1]], (stage["begin"], stage["end"]), ends).tolist()


def stated_temperature(trajectory: Trajectory) -> float | None:
    """That of a mapped run, or the one set for the last stage that the frames cover: of a ramp, its mean."""
    stages = stages_covered(trajectory)
    if stages and (ends := ramp_covered(trajectory, stages[-1])):
        return sum(ends) / 2
    own = stage_setting(trajectory, stages[-1], "temperature") if stages else None
    return own or trajectory.metadata.get("temperature")


def surroundings_of(trajectory: Trajectory) -> Surroundings:
    """Those of the stage that led to its last frame."""
    return recorded_surroundings(trajectory.metadata, trajectory.times[-1])


def frozen_sites(trajectory: Trajectory) -> Array:
    """Whether each site is held in its place."""
    frozen = trajectory.topology.is_of(surroundings_of(trajectory).frozen)
    frozen[list(Facts.recorded(trajectory.metadata).frozen_sites)] = True
    return frozen


def open_axes(trajectory: Trajectory) -> str:
    """Those that aren't periodic."""
    walls = surroundings_of(trajectory).walls
    return walls.axis if walls else Facts.recorded(trajectory.metadata).open_axes


def search_stretch(trajectory: Trajectory) -> Array:
    """Multiplies a box for the pair search, so that no pair is found through a face that isn't periodic."""
    axes = open_axes(trajectory)
    return np.array([[2.0 if axis in axes else 1.0] for axis in "xyz"])
