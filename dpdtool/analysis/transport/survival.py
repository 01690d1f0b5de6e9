"""How long neighbours stay together: the survival function of Izvekov and Rice's eq. 21."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis, Option
from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import (
    Segment,
    ensemble_temperature,
    even_stretches,
    finest,
    mean_volume,
    segments_of,
    spread,
    stream,
)
from dpdtool.analysis.sampling.uneven import lacks_long_stretch, repeating_frames
from dpdtool.analysis.structure.rdf import Shell, first_shell, intermolecular_distribution
from dpdtool.analysis.transport.residence import (
    fit_two_exponentials,
    residence_time_from_msd,
    two_exponentials,
)
from dpdtool.analysis.transport.visits import lasting_visits, margin, places_among
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.measures.correlation import BLOCKS, block_means
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, lines_of, pretty_unit
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.stages import frozen_sites, search_stretch
from dpdtool.core.units import Array, round_down

PAPERS_DELAY = 1.0  # ps
FRAMES_PER_DELAY = 10  # finer frames are skipped
FIT_DOWN_TO = 0.1  # below this, returns by diffusion give a power law that eq. 22 doesn't describe
_FURTHEST_EXTRAPOLATION = 50  # times the longest lag
_FEWEST_LAGS = 6
_LAGS = 8
_SITES_FOLLOWED = 2000  # in larger systems, a random share of the pairs stands for all
_RDF_FRAMES = 2000


def _neighbours(trajectory: Trajectory, rows: slice, radius: float) -> Iterator[Array]:
    topology, sites = trajectory.topology, len(trajectory.topology)
    molecules = topology.molecules if np.ptp(topology.molecules) else np.arange(sites)
    finder, thinning = PairFinder(sites, radius), max(1, sites // _SITES_FOLLOWED)
    mobile, stretch = ~frozen_sites(trajectory), search_stretch(trajectory)
    tags = np.random.default_rng(0).integers(thinning, size=sites)
    for chunk in stream(trajectory, rows, "Survival"):
        check_cutoff(radius, chunk.box, trajectory.units, "Use a smaller --radius.")
        for positions, box in zip(chunk.positions, chunk.box):
            i, j = finder(positions, box * stretch)[:2]
            kept = (molecules[i] != molecules[j]) & (tags[i] == tags[j]) & mobile[i] & mobile[j]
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
        slot = 0
        for level, own in enumerate(levels):
            if now % (1 << level):
                break
            origins[level].appendleft(pairs)
            for index, lag in enumerate(own, start=slot):
                if lag < len(origins[level]):
                    before, block = origins[level][lag], (now - lags[index] // 2) * len(began) // length
                    still = ages >= lags[index] if continuous else places_among(pairs, before) >= 0
                    stayed[block, index] += np.count_nonzero(still)
                    began[block, index] += len(before)
            slot += len(own)
    seen = began.any(axis=0)
    return lags[seen], block_means(stayed[:, seen], began[:, seen])


def shell_of(trajectory: Trajectory, threads: int | None = None) -> Shell:
    frames = spread(trajectory, _RDF_FRAMES)
    return first_shell(intermolecular_distribution(trajectory, frames=frames, threads=threads))


def _default_delay(trajectory: Trajectory, radius: float) -> float:
    """The paper's. In reduced units, the time to fly a quarter of the radius, which for RDX is about that."""
    if trajectory.units.name != "reduced":
        return PAPERS_DELAY
    speed = np.sqrt((ensemble_temperature(trajectory) or 1) / trajectory.topology.masses.mean())
    return round_down(radius / 4 / speed)


def _measure(
    trajectory: Trajectory, segment: Segment, form: str, radius: float, delay: float
) -> tuple[Array, Array] | None:
    """Times and replicas of eq. 21, unless the segment is too short for the delay."""
    segment = segment.every(max(1, int(delay / segment.spacing / FRAMES_PER_DELAY + 1e-3)))
    rows, spacing = segment.rows, segment.spacing
    frames = max(1, int(np.ceil(delay / spacing - 1e-3)))
    shortest = frames, frames if form == "intermittent" else 1
    length = len(trajectory.times[rows]) - 2 * margin(*shortest)
    if length < 3:
        return None
    visits = lasting_visits(_neighbours(trajectory, rows, radius), *shortest)
    lags, curve = survival_function(visits, length, form == "continuous")
    if len(lags) < 2:
        raise InputError(
            f"{trajectory.name}: no two molecules stay within the radius for the delay. "
            "Use a larger --radius or a smaller --delay."
        )
    return lags * spacing, curve


def _best_measurement(
    trajectory: Trajectory, segments: list[Segment], form: str, radius: float, delay: float, longest: float
) -> tuple[Array, Array]:
    """From frames that resolve the delay, unless they show too little of the decay and others show more."""
    name, text = trajectory.name, trajectory.units.text
    segment = next((one for one in segments if one.spacing <= 1.001 * delay), finest(segments))
    found = _measure(trajectory, segment, form, radius, delay)
    if segment is not segments[0] and (
        found is None or (found[1][0, -1] > 0.5 and found[0][-1] < longest / 2)
    ):
        segment = segments[0]
        found = _measure(trajectory, segment, form, radius, delay)
    if found is None:
        raise InputError(
            f"{name}: {text('time', segment.duration)} of frames is too short for a delay of "
            f"{text('time', delay)}. Run longer, or use a smaller --delay."
        )
    if 0 < 1.001 * delay < segment.spacing:
        warn(
            f"{name}: frames {text('time', segment.spacing)} apart are too sparse to apply the delay, "
            "so brief visits count. Save frames more often."
        )
    lags = max(_FEWEST_LAGS, np.count_nonzero(found[0] <= 1.001 * longest))
    return found[0][:lags], found[1][:, :lags]


def shown_span(result: Result) -> float:
    """The longest lag of a survival function that ends before its decay does, and otherwise infinity."""
    curves = result.curves["survival"]
    return float(curves.x.values[-1]) if curves.y[0].values[-1] > FIT_DOWN_TO else np.inf


def _fit(trajectory: Trajectory, time: Array, curve: Array) -> Array | str:
    """Replicas of τ_s, τ_l and A_s, or why there are none."""
    name, text = trajectory.name, trajectory.units.text
    if len(time) < _FEWEST_LAGS:
        return "there are too few frames to fit two exponentials"
    if curve[0, 1] < FIT_DOWN_TO:
        return f"neighbours part within one frame ({text('time', time[1])})"
    if curve[0, -1] > 0.99:
        return "neighbours don't part within the run"
    fitted = max(int(np.argmax(np.append(curve[0], 0) < FIT_DOWN_TO)) + 1, _FEWEST_LAGS)
    rows = fit_two_exponentials(time[:fitted], curve[:, :fitted])
    short, long, amplitude = rows[0]
    if min(amplitude, 1 - amplitude) < 0.01 or long < 1.2 * short:
        warn(f"{name}: one exponential describes the survival, so the short and long times are the same.")
        single = np.exp(np.log(rows[:, 0]) * rows[:, 2] + np.log(rows[:, 1]) * (1 - rows[:, 2]))
        rows = np.column_stack([single, single, np.zeros_like(single)])
    elif short < time[1]:
        warn(f"{name}: the short residence time is below the frame spacing. Save frames more often.")
    return rows


def survival(
    trajectory: Trajectory,
    *,
    form: str = "intermittent",
    radius: float | None = None,
    delay: float | None = None,
    shell: Shell | None = None,
    longest_lag: float = np.inf,
    is_marked: bool = False,
    threads: int | None = None,
) -> Result:
    """For neighbours in different molecules. Another run's `shell` and `longest_lag` make two comparable.

    `is_marked` says that the caller flags an extrapolated time beside its value, so that it needs no warning.
    """
    name, units = trajectory.name, trajectory.units
    segments = repeating_frames(trajectory.times) if lacks_long_stretch(trajectory.times) else []
    if segments:
        segments += [one for one in even_stretches(trajectory.times) if one.length > BLOCKS][:1]
    segments = segments or segments_of(trajectory.times, name, "the survival function")
    source = "its RDF" if shell is None else "the reference's RDF"
    shell = shell or shell_of(trajectory, threads)
    if radius is None:
        if shell.minimum is None:
            raise InputError(f"{name}: {source} has no first minimum to end the shell at. Give --radius.")
        radius, height = shell.minimum[0].tolist()
        note(f"{name}: --radius {units.text('length', radius)}, the first minimum of {source}.")
        if height > 1:
            warn(f"{name}: the first minimum of {source} is shallow (g = {height:.2f}). Check the radius.")
    if delay is None:
        delay = _default_delay(trajectory, radius)
        note(f"{name}: --delay {units.text('time', delay)}.")
    time, curve = _best_measurement(trajectory, segments, form, radius, delay, longest_lag)
    columns = [jackknifed_column("survival", units, "number", curve)]
    values: dict[str, Any] = dict.fromkeys(["tau_short", "tau_long", "tau_msd", "amplitude_short"])
    unavailable = {}
    # In a finite box, old neighbours meet again by chance.
    chance = 4 * np.pi / 3 * radius**3 / mean_volume(trajectory) if form == "intermittent" else 0
    if isinstance(fit := _fit(trajectory, time, (curve - chance) / (1 - chance)), str):
        unavailable = dict.fromkeys(["tau_short", "tau_long"], fit)
    else:
        values["tau_short"], values["tau_long"] = (jackknifed(units, "time", fit[:, k]) for k in (0, 1))
        values["tau_long_extrapolated"] = bool(fit[0, 1] > time[-1])
        if values["tau_long_extrapolated"]:
            end = units.text("time", time[-1])
            (note if is_marked else warn)(
                f"{name}: the long residence time is extrapolated past {end}. Run longer."
            )
        if fit[0, 1] > _FURTHEST_EXTRAPOLATION * time[-1]:
            # The fit has run into its bound, or might as well have.
            values["tau_long"], unavailable["tau_long"] = None, "the slow decay doesn't show within the run"
        values["amplitude_short"] = jackknifed(units, "number", fit[:, 2])
        columns.append(
            column("fit", units, "number", chance + (1 - chance) * two_exponentials(time, *fit[0]))
        )
    if isinstance(from_msd := residence_time_from_msd(trajectory, segments, shell), str):
        unavailable["tau_msd"] = from_msd
    else:
        values["tau_msd"] = from_msd
    values |= {
        "form": form,
        "radius": units.quantity("length", radius),
        "delay": units.quantity("time", delay),
    }
    curves = Curves(column("time", units, "time", time), columns)
    return Result({**values, "unavailable": unavailable}, {"survival": curves})


def _panels(shown: list[Shown]) -> list[Panel]:
    fits = [replace(line, label=None, dashed=True) for line in lines_of(shown, "survival", "fit")]
    caption = f"Eq. 21, in its {shown[0].result['form']} form. Dashes are the fits of eq. 22."
    radii = dict.fromkeys(f"{one.result['radius'].value:.3g}" for one in shown)
    caption += (
        f" Shell radius: {', '.join(radii)} {pretty_unit(shown[0].result['radius'].unit)}".rstrip() + "."
    )
    return [
        Panel(
            "survival",
            "Survival in the first shell",
            "C(t)",
            lines_of(shown, "survival") + fits,
            caption,
            log_x=True,
            y_range=(0, 1.03),
        )
    ]


ANALYSIS = Analysis(
    measure=survival,
    summary="How long neighbours stay in the first shell.",
    example="cg.h5md --delay 1ps --plot survival.png",
    results="""
    `tau_short`, `tau_long`, `amplitude_short` and `tau_msd`, for the `form`, `radius` and `delay` that
    were used. `tau_long_extrapolated` says that it is longer than the lags that were seen.
    """,
    options={
        "form": Option(
            "Whether a neighbour that left and came back counts.  [default: intermittent, so it does]",
            choices=("intermittent", "continuous"),
        ),
        "radius": Option("Of the shell.  [default: the RDF's first minimum]", "nm"),
        "delay": Option("Shorter visits and absences are ignored.  [default: 1 ps]", "ps", may_be_zero=True),
    },
    premises={
        Premise.AT_REST: Warn("the flow parts neighbours too, and they stay together for less time"),
        Premise.NOTHING_FROZEN: Warn("pairs with a frozen site are left out"),
        Premise.NO_OUTSIDE_FORCE: Warn("the times are not those of the free liquid"),
        Premise.MOMENTUM_CONSERVED: Warn("its drag keeps neighbours together for longer"),
        Premise.EVEN_FRAMES: Warn("only frames at one interval are used"),
        Premise.UNIFORM: Warn("the times are means over unlike regions"),
        Premise.ONE_TEMPERATURE: Warn("the times are means over unlike states"),
    },
    panels=_panels,
    is_threaded=True,
)
