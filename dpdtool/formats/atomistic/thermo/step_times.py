"""The trajectory's time at any step, though the time step may change from run to run.

Steps are what LAMMPS's dumps and logs share. Its elapsed time restarts with every job, so only its
differences are used.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note
from dpdtool.core.units import Array, Units
from dpdtool.formats.atomistic.timeline import Timeline, rising_stretches

_SAME_TIMESTEP = 1e-3


@dataclass(frozen=True)
class Pace:
    """The time step between each two of some rising steps."""

    steps: Array
    timesteps: Array


def _shortest_decimal(value: float, tolerance: float) -> float:
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return next((short for short in rounded if abs(short - value) <= tolerance), value)


def paces_of(path: Path, columns: Mapping[str, Array], timestep: float | None, varies: bool) -> list[Pace]:
    """What a table tells of its time step. `timestep` is the one that its log last set."""
    paces = []
    for rows in rising_stretches(columns["step"]):
        steps = columns["step"][rows]
        if len(steps) < 2:
            continue
        if "timestep" in columns:
            sizes = columns["timestep"][rows]
            timestep, varies = float(sizes[0]), bool(np.ptp(sizes))
        if "time" in columns:
            times, length = columns["time"][rows], steps[-1] - steps[0]
            mean = (times[-1] - times[0]) / length
            # Six digits are the fewest that LAMMPS prints of itself.
            rounding = 1e-5 * np.abs(times).max()
            is_even = np.ptp(times - mean * steps) <= 2 * rounding + 0.01 * mean * np.diff(steps).min()
            if varies or not is_even:
                paces.append(Pace(steps, np.diff(times) / np.diff(steps)))
                continue
            if not timestep or abs(timestep - mean) > rounding / length + 0.01 * timestep:
                timestep = _shortest_decimal(mean, min(rounding / length, 0.01 * mean))
        elif varies:
            raise InputError(
                f"{path}: its time step changes within a run, and it has no times. Add the keyword 'time' to "
                "thermo_style."
            )
        if timestep:
            paces.append(Pace(steps[[0, -1]], np.array([timestep])))
    return paces


class StepClock:
    """Where `paces` overlap, the later one holds. Where there is none, the frames tell the time step."""

    def __init__(
        self, timeline: Timeline, timestep: float | None, paces: Sequence[Pace], units: Units
    ) -> None:
        self._paces, self._units = paces, units
        # Pieces that restart the clock are put in their places later.
        runs = timeline.runs[:1] if len(timeline.shifts) > 1 else timeline.runs
        files = {id(run.file): run.file for run in runs}.values()
        self._steps = np.concatenate([run.file.steps[run.frames] for run in runs]).astype(float)
        self._times = np.concatenate([np.asarray(run.file.times)[run.frames] for run in runs])
        if not all(file.counts_steps for file in files):
            # Frames' numbers say nothing of steps, so a log's own clock must do, from 0 at step 0.
            self._steps, self._times, self._timestep = np.zeros(1), np.zeros(1), timestep
            return
        steps = np.concatenate([file.steps for file in files])
        times = np.concatenate([np.asarray(file.times) for file in files])
        if not timestep and np.ptp(steps):
            timestep = float(f"{np.ptp(times) / np.ptp(steps):.10g}")
            timestep = timestep if np.ptp(times - timestep * steps) < 0.01 * timestep else None
        self._timestep = timestep

    def times(self, steps: Array) -> Array | None:
        """None if the time step is unknown anywhere between these steps and the first frame."""
        origin, usual = self._steps[0], self._timestep or np.nan
        low, high = min(steps.min(), origin), max(steps.max(), origin)
        edges = np.unique(np.concatenate([[low, origin, high], *(pace.steps for pace in self._paces)]))
        edges = edges[(low <= edges) & (edges <= high)]
        timesteps = np.full(len(edges), np.nan)  # from each edge to the next
        for pace in self._paces:
            inside = slice(*np.searchsorted(edges, pace.steps[[0, -1]]))
            timesteps[inside] = pace.timesteps[np.searchsorted(pace.steps, edges[inside], "right") - 1]
        # After the frames, a run that states no time step keeps that of the run before it.
        for edge in np.flatnonzero(np.isnan(timesteps[:-1])):
            goes_on = edge > 0 and edges[edge] >= self._steps.max()
            timesteps[edge] = timesteps[edge - 1] if goes_on else usual
            if edges[edge + 1] > self._steps.max() and np.isfinite(timesteps[edge]):
                note(
                    "--thermo: the time step after the last frame is not stated throughout, and is taken to "
                    f"stay {self._units.text('time', timesteps[edge])}."
                )
        timesteps[np.abs(timesteps - usual) < 1e-6 * usual] = usual
        if np.isnan(timesteps[:-1]).any():
            return None
        # Summed over the changes only, so that rounding doesn't build up over many runs.
        changes = np.flatnonzero((np.diff(timesteps[:-1], prepend=np.nan) != 0) | (edges[:-1] == origin))
        edges, timesteps = np.append(edges[changes], high), timesteps[changes]
        elapsed = np.append(0, np.cumsum(timesteps * np.diff(edges)))
        return self._times[0] + np.interp(steps, edges, elapsed - np.interp(origin, edges, elapsed))

    def check_frames(self, path: Path) -> None:
        """Refuse frames whose times don't follow from the time steps that the log states."""
        stated = self.times(self._steps) if self._paces and (np.diff(self._steps) > 0).all() else None
        if stated is None:
            return
        gaps, theirs = np.diff(self._times), np.diff(stated)
        if len(wrong := np.flatnonzero(np.abs(gaps - theirs) > _SAME_TIMESTEP * gaps)):
            first, last = self._steps[wrong[0] : wrong[0] + 2]
            ours, logs = (self._units.text("time", gap[wrong[0]] / (last - first)) for gap in (gaps, theirs))
            remedy = (
                f"Give the log of this run, or --timestep '{logs}'."
                if np.ptp(theirs / gaps) < _SAME_TIMESTEP
                else "The time step changes among the frames: keep one part with --begin or --end, or save "
                "their times with 'dump_modify time yes'."
            )
            raise InputError(
                f"{path}: from step {first:.0f} to {last:.0f} its time step is {logs}, but the frames' is "
                f"{ours}. {remedy}"
            )
