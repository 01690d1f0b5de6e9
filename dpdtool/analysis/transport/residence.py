"""Residence times in the first shell: Izvekov and Rice's eqs. 22 and 23."""

from typing import Any

import numpy as np

from dpdtool.analysis.flow.advection import OWN_MOTION
from dpdtool.analysis.premises import checked
from dpdtool.analysis.sampling.frames import Segment, ensemble_temperature, finest
from dpdtool.analysis.structure.rdf import Shell
from dpdtool.analysis.transport.diffusion import Movers, mean_squared_displacement
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import warn
from dpdtool.core.units import Array, Quantity


def two_exponentials(time: Array, short: float, long: float, amplitude_short: float) -> Array:
    """Eq. 22, with amplitudes that sum to 1."""
    return amplitude_short * np.exp(-time / short) + (1 - amplitude_short) * np.exp(-time / long)


def fit_two_exponentials(time: Array, replicas: Array) -> Array:
    """τ_s, τ_l and A_s of each replica. The weights are even in time, whatever the spacing of the lags."""
    from scipy.optimize import least_squares

    weights = np.sqrt(np.gradient(time))
    low, high = np.log(time[1] / 20), np.log(time[-1] * 1000)

    def fit(curve: Array, start: Any) -> Any:
        def misfit(x: Array) -> Array:
            return (two_exponentials(time, np.exp(x[0]), np.exp(x[1]), x[2]) - curve) * weights

        return least_squares(misfit, start, bounds=([low, low, 0], [high, high, 1]), ftol=1e-10, gtol=1e-12)

    starts = [[np.log(short), np.log(time[-1]), 0.3] for short in np.geomspace(time[1], time[-1] / 3, 3)]
    best = min((fit(replicas[0], start) for start in starts), key=lambda found: found.cost).x
    rows = np.array([fit(curve, best).x for curve in replicas])
    swapped = np.column_stack([rows[:, 1], rows[:, 0], 1 - rows[:, 2]])
    rows = np.where(rows[:, :1] <= rows[:, 1:2], rows, swapped)
    return np.column_stack([np.exp(rows[:, :2]), rows[:, 2]])


def _within_first_frame(trajectory: Trajectory, spacing: float, msd: float, target: float) -> Quantity | str:
    """Along the MSD of a Langevin particle that has the thermal speed and meets the first frame's MSD.

    Free flight is the fastest that a site can be, and the error is half the way to that.
    """
    from scipy.optimize import brentq

    units, temperature = trajectory.units, ensemble_temperature(trajectory)
    cause = f"sites reach the shell's edge within one frame ({units.text('time', spacing)})"
    if not temperature or msd > 10 * target:
        return cause
    speed_squared = 3 * units.boltzmann * temperature * np.mean(1 / trajectory.topology.masses)

    def langevin(time: float, memory: float) -> float:
        return 2 * speed_squared * memory**2 * (time / memory + np.expm1(-time / memory))

    memory = 100 * spacing
    if langevin(spacing, memory) > msd:
        memory = brentq(
            lambda trial: langevin(spacing, trial) - msd, msd / (4 * speed_squared * spacing), memory
        )
    time = brentq(
        lambda trial: langevin(trial, memory) / langevin(spacing, memory) - target / msd, 0, spacing
    )
    warn(f"{trajectory.name}: {cause}, so the time from the MSD is interpolated. Save frames more often.")
    return units.quantity("time", time, max(abs(time - np.sqrt(target / speed_squared)) / 2, time / 10))


def residence_time_from_msd(trajectory: Trajectory, segments: list[Segment], shell: Shell) -> Quantity | str:
    """Eq. 23: when the MSD reaches half the squared distance from peak to minimum. Or why there is none."""
    if shell.peak is None or shell.minimum is None:
        return "the RDF shows no first shell"
    targets = (shell.minimum[:, 0] - shell.peak[:, 0]) ** 2 / 2
    trajectory = checked(trajectory, OWN_MOTION)
    movers, rest = Movers(trajectory.topology), rest_frame(trajectory)
    shares = np.array([len(sites) for sites in movers.types.values()]) / len(trajectory.topology)
    for segment in [segments[0]] if finest(segments) is segments[0] else [finest(segments), segments[0]]:
        growth = mean_squared_displacement(trajectory, segment, movers, rest)
        msd = 3 * np.maximum.accumulate(growth.square[:, 1:, 1 : 1 + len(shares)] @ shares, axis=1)
        if msd[0, 0] > targets[0]:
            return _within_first_frame(trajectory, segment.spacing, msd[0, 0], targets[0])
        if msd[0, -1] >= targets[0]:
            log_time = np.log(growth.time[1:])
            by_msd = np.exp([np.interp(np.log(targets[0]), np.log(curve), log_time) for curve in msd])
            by_shell = np.exp(np.interp(np.log(targets[1:]), np.log(msd[0]), log_time))
            error = np.hypot(jackknife_error(by_msd[1:]), jackknife_error(by_shell))
            return trajectory.units.quantity("time", by_msd[0], float(error))
    return "the run is too short for sites to reach the shell's edge"
