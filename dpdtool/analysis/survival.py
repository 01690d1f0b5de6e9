"""How long neighbours stay together: Izvekov and Rice's eqs. 21 to 23."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dpdtool.analysis.averages import jackknifed, jackknifed_column
from dpdtool.analysis.diffusion import Movers, mean_squared_displacement
from dpdtool.analysis.rdf import Shell, first_shell, intermolecular_distribution
from dpdtool.analysis.sampling import (
    Segment,
    ensemble_temperature,
    finest,
    mean_volume,
    segments_of,
    spread,
    stream,
)
from dpdtool.analysis.visits import lasting_visits, margin
from dpdtool.core.box import check_cutoff
from dpdtool.core.correlation import BLOCKS, block_means
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.pairs import PairFinder
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.statistics import jackknife_error
from dpdtool.core.units import Array, Quantity, round_down

PAPERS_DELAY = 1.0  # ps
FRAMES_PER_DELAY = 10  # finer frames are skipped
FIT_DOWN_TO = 0.1  # below this, returns by diffusion give a power law that eq. 22 doesn't describe
_LAGS = 8
_SITES_FOLLOWED = 2000  # in larger systems, a random share of the pairs stands for all
_RDF_FRAMES = 2000


def _neighbours(trajectory: Trajectory, rows: slice, radius: float) -> Iterator[Array]:
    topology, sites = trajectory.topology, len(trajectory.topology)
    molecules = topology.molecules if np.ptp(topology.molecules) else np.arange(sites)
    finder, thinning = PairFinder(sites, radius), max(1, sites // _SITES_FOLLOWED)
    tags = np.random.default_rng(0).integers(thinning, size=sites)
    for chunk in stream(trajectory, rows, "Survival"):
        check_cutoff(radius, chunk.box, trajectory.units, "Use a smaller --radius.")
        for positions, box in zip(chunk.positions, chunk.box):
            i, j = finder(positions, box)[:2]
            kept = (molecules[i] != molecules[j]) & (tags[i] == tags[j])
            yield np.sort(np.minimum(i, j)[kept].astype(np.int64) * sites + np.maximum(i, j)[kept])


def survival_function(
    visits: Iterable[tuple[Array, Array]], length: int, continuous: bool
) -> tuple[Array, Array]:
    """Eq. 21 from `length` frames of `lasting_visits`: lags in frames, and replicas of the function.

    The continuous form counts a pair only while the visit that it was on at the origin lasts.
    """
    longest = max(2, (length - 1) // 2)
    levels = [
        [lag for lag in range(_LAGS // 2 + 1 if level else 0, _LAGS + 1) if lag << level <= longest]
        for level in range(longest.bit_length())
    ]
    lags = np.array([lag << level for level, own in enumerate(levels) for lag in own])
    stayed, began = np.zeros((2, min(BLOCKS, length), len(lags)))
    origins: list[deque[Array]] = [deque(maxlen=_LAGS + 1) for _ in levels]
    for now, (pairs, ages) in enumerate(visits):
        padded, slot = np.append(pairs, -1), 0
        for level, own in enumerate(levels):
            if now % (1 << level):
                break
            origins[level].appendleft(pairs)
            for index, lag in enumerate(own, start=slot):
                if lag < len(origins[level]):
                    before, block = origins[level][lag], (now - lags[index] // 2) * len(began) // length
                    still = (
                        ages >= lags[index]
                        if continuous
                        else padded[np.searchsorted(pairs, before)] == before
                    )
                    stayed[block, index] += np.count_nonzero(still)
                    began[block, index] += len(before)
            slot += len(own)
    seen = began.any(axis=0)
    return lags[seen], block_means(stayed[:, seen], began[:, seen])


def double_exponential(time: Array, replicas: Array) -> Array:
    """Eq. 22 with amplitudes that sum to 1, weighted evenly in time: τ_s, τ_l and A_s of each replica."""
    from scipy.optimize import least_squares

    weights = np.sqrt(np.gradient(time))
    low, high = np.log(time[1] / 20), np.log(time[-1] * 1000)

    def fit(curve: Array, start: Any) -> Any:
        def misfit(x: Array) -> Array:
            return (
                x[2] * np.exp(-time / np.exp(x[0])) + (1 - x[2]) * np.exp(-time / np.exp(x[1])) - curve
            ) * weights

        return least_squares(
            misfit, start, bounds=([low, low, 0], [high, high, 1]), xtol=1e-10, ftol=1e-12, gtol=1e-12
        )

    starts = [[np.log(short), np.log(time[-1]), 0.3] for short in np.geomspace(time[1], time[-1] / 3, 3)]
    best = min((fit(replicas[0], start) for start in starts), key=lambda found: found.cost).x
    rows = np.array([fit(curve, best).x for curve in replicas])
    swapped = np.column_stack([rows[:, 1], rows[:, 0], 1 - rows[:, 2]])
    rows = np.where(rows[:, :1] <= rows[:, 1:2], rows, swapped)
    return np.column_stack([np.exp(rows[:, :2]), rows[:, 2]])


def residence_time_from_msd(trajectory: Trajectory, segments: list[Segment], shell: Shell) -> Quantity | str:
    """Eq. 23: when the MSD reaches half the squared distance from peak to minimum. Or why there is none."""
    if shell.peak is None or shell.minimum is None:
        return "g(r) shows no first shell"
    count = min(len(shell.peak), len(shell.minimum))
    targets = (shell.minimum[:count, 0] - shell.peak[:count, 0]) ** 2 / 2
    movers, units = Movers(trajectory.topology), trajectory.units
    shares = np.array([len(sites) for sites in movers.types.values()]) / len(trajectory.topology)
    for segment in [finest(segments), segments[0]][: 1 + (finest(segments) is not segments[0])]:
        growth = mean_squared_displacement(trajectory, segment, movers)
        msd = 3 * np.maximum.accumulate(growth.square[:, 1:, 1 : 1 + len(shares)] @ shares, axis=1)
        if msd[0, 0] > targets[0]:
            return f"sites leave the shell within one frame ({units.text('time', segment.spacing)})"
        if msd[0, -1] >= targets[0]:
            log_time = np.log(growth.time[1:])
            by_msd = np.exp([np.interp(np.log(targets[0]), np.log(curve), log_time) for curve in msd])
            by_shell = np.exp(np.interp(np.log(targets[1:]), np.log(msd[0]), log_time))
            return units.quantity(
                "time", by_msd[0], float(np.hypot(jackknife_error(by_msd[1:]), jackknife_error(by_shell)))
            )
    return "the run is too short for sites to reach the shell's edge"


def _default_delay(trajectory: Trajectory, radius: float) -> float:
    """The paper's. In reduced units, the time to fly a quarter of the radius, which for RDX is about that."""
    if trajectory.units.name != "reduced":
        return PAPERS_DELAY
    speed = np.sqrt((ensemble_temperature(trajectory) or 1) / trajectory.topology.masses.mean())
    return round_down(radius / 4 / speed)


def _fit(trajectory: Trajectory, time: Array, curve: Array) -> dict[str, Quantity] | str:
    name, units = trajectory.name, trajectory.units
    fitted = max(int(np.argmax(np.append(curve[0], 0) < FIT_DOWN_TO)) + 1, 6)
    if len(time) < 6:
        return "there are too few frames to fit two exponentials"
    if curve[0, 1] < FIT_DOWN_TO:
        return f"neighbours part within one frame ({units.text('time', time[1])})"
    if curve[0, -1] > 0.99:
        return "neighbours don't part within the run"
    rows = double_exponential(time[:fitted], curve[:, :fitted])
    short, long, amplitude = (
        jackknifed(units, kind, rows[:, k]) for k, kind in enumerate(["time", "time", "number"])
    )
    if long.value > time[-1]:
        warn(f"{name}: tau_long is extrapolated past lags of {units.text('time', time[-1])}. Run longer.")
    if min(amplitude.value, 1 - amplitude.value) < 0.01 or long.value < 1.2 * short.value:
        warn(f"{name}: one exponential describes the survival function, so there is no separate tau_short.")
        return {
            "tau_long": jackknifed(units, "time", rows[:, 0] * rows[:, 2] + rows[:, 1] * (1 - rows[:, 2]))
        }
    if short.value < time[1]:
        warn(f"{name}: tau_short is below the frame spacing, so it is uncertain. Save frames more often.")
    return {"tau_short": short, "tau_long": long, "amplitude_short": amplitude}


def survival(
    trajectory: Trajectory,
    *,
    form: str = "intermittent",
    radius: float | None = None,
    delay: float | None = None,
    threads: int | None = None,
) -> Result:
    """The survival function of neighbours in different molecules, and the residence times."""
    name, units = trajectory.name, trajectory.units
    segments = segments_of(trajectory.times, name, "the survival function")
    shell = first_shell(
        intermolecular_distribution(trajectory, frames=spread(trajectory, _RDF_FRAMES), threads=threads)
    )
    if radius is None:
        if shell.minimum is None:
            raise InputError(f"{name}: its RDF has no first minimum to end the shell at. Give --radius.")
        radius = float(shell.minimum[0, 0])
        note(f"{name}: --radius {units.text('length', radius)}, the RDF's first minimum.")
    if delay is None:
        delay = _default_delay(trajectory, radius)
        note(f"{name}: --delay {units.text('time', delay)}.")
    segment = next((one for one in segments if one.spacing <= 1.001 * delay), finest(segments))
    if delay and segment.spacing > 1.001 * delay:
        warn(
            f"{name}: frames {units.text('time', segment.spacing)} apart are too sparse to apply the delay, "
            "so brief visits count. Save frames more often."
        )
    stride = max(1, int(delay / segment.spacing / FRAMES_PER_DELAY + 1e-3))
    rows, spacing = slice(segment.rows.start, segment.rows.stop, stride), segment.spacing * stride
    frames = max(1, int(np.ceil(delay / spacing - 1e-3)))
    shortest = frames, frames if form == "intermittent" else 1
    length = len(trajectory.times[rows]) - 2 * margin(*shortest)
    if length < 3:
        raise InputError(
            f"{name}: {units.text('time', segment.duration)} of frames is too short for a delay of "
            f"{units.text('time', delay)}. Run longer, or use a smaller --delay."
        )
    visits = lasting_visits(_neighbours(trajectory, rows, radius), *shortest)
    lags, curve = survival_function(visits, length, form == "continuous")
    if len(lags) < 2:
        raise InputError(
            f"{name}: no pair stays within the radius for the delay. "
            "Use a larger --radius or a smaller --delay."
        )
    # In a finite box, old neighbours meet again by chance.
    chance = 4 * np.pi / 3 * radius**3 / mean_volume(trajectory) if form == "intermittent" else 0
    fit = _fit(trajectory, lags * spacing, (curve - chance) / (1 - chance))
    from_msd = residence_time_from_msd(trajectory, segments, shell)
    values: dict[str, Any] = dict.fromkeys(["tau_short", "tau_long", "tau_msd", "amplitude_short"])
    values |= {} if isinstance(fit, str) else fit
    reason = fit if isinstance(fit, str) else "one exponential describes the decay"
    unavailable = {key: reason for key in ("tau_short", "tau_long") if values[key] is None}
    if isinstance(from_msd, str):
        unavailable["tau_msd"] = from_msd
    else:
        values["tau_msd"] = from_msd
    values |= {
        "form": form,
        "radius": units.quantity("length", radius),
        "delay": units.quantity("time", delay),
    }
    time, columns = lags * spacing, [jackknifed_column("survival", units, "number", curve)]
    if values["tau_long"]:
        share, short = (
            values[key].value if values[key] else absent
            for key, absent in (("amplitude_short", 0), ("tau_short", 1))
        )
        model = share * np.exp(-time / short) + (1 - share) * np.exp(-time / values["tau_long"].value)
        columns.append(column("fit", units, "number", chance + (1 - chance) * model))
    return Result(
        {**values, "unavailable": unavailable},
        {"survival": Curves(column("time", units, "time", time), columns)},
    )
