"""The velocity autocorrelation function and its spectrum (Izvekov and Rice, eq. 20)."""

from collections.abc import Iterator
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis, Option
from dpdtool.analysis.flow.advection import OWN_MOTION
from dpdtool.analysis.premises import breach_of
from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import Segment, finest, segments_of, sites_by_type, stream
from dpdtool.analysis.sampling.uneven import uneven_autocorrelation
from dpdtool.analysis.transport.rest_frame import RestFrame, rest_frame
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.correlation import BLOCKS, Autocorrelation, block_means
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, further_columns, last_above, lines_of
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Column, Curves, Result, column
from dpdtool.core.units import Array

DECAY_TIMES = 40
RESOLVED = 1 / np.e  # the least c(Δt)/c(0): a frame per decay time
MOST_LAGS = 4096
_FEWEST_BURSTS = 4  # for an error from their scatter
_HELD_IF_UNEVEN = 200  # frames: a few for each doubling of the lag
_MOST_VALUES = 2**24  # held at once; larger systems are followed through a share of their sites


def velocity_spectrum(vacf: Array, spacing: float) -> tuple[Array, Array]:
    """Eq. 20 along the second axis: frequencies, and ∫ c(t) cos(2πλt) dt / c(0).

    The second half of the lags is faded out, since a sharp end would ring.
    """
    from scipy.fft import dct

    lags = vacf.shape[1] - 1
    taper = np.sin(np.pi * np.minimum(1 - np.arange(lags + 1) / lags, 0.5)) ** 2
    transform = dct(vacf * taper[:, None] / vacf[:, :1], type=1, n=2 * lags + 1, axis=1)
    return np.arange(2 * lags + 1) / (4 * lags * spacing), transform * spacing / 2


def decay_lags(normalised: Array) -> float:
    """Where a correlation first falls to 1/e, or its end."""
    below = np.flatnonzero(normalised < 1 / np.e)
    if not len(below):
        return len(normalised) - 1.0
    return float(np.interp(1 / np.e, normalised[[below[0], below[0] - 1]], [below[0], below[0] - 1]))


def decay_times(lags: Array, normalised: Array) -> Array:
    """The same for each replica, as a time."""
    return np.interp([decay_lags(replica) for replica in normalised], np.arange(len(lags)), lags)


def _default_lags(trajectory: Trajectory, segment: Segment, rest: RestFrame) -> int:
    """From the correlation with the first frame alone, which is enough for a time scale."""
    first, overlaps = None, []
    for chunk in trajectory.chunks(["velocities"], segment.rows):
        velocities = rest.velocities(np.asarray(chunk.velocities))
        first = velocities[0] if first is None else first
        overlaps += np.tensordot(velocities, first, 2).tolist()
        if min(overlaps) <= overlaps[0] / np.e or len(overlaps) > MOST_LAGS:
            break
    return round(DECAY_TIMES * decay_lags(np.array(overlaps) / overlaps[0])) if overlaps[0] else DECAY_TIMES


def _followed(trajectory: Trajectory, members: list[Array], held: int) -> list[Array]:
    """As many of each group's sites as fit in memory, if so many frames are `held`."""
    share = _MOST_VALUES / (3 * held * len(trajectory.topology))
    if share >= 1:
        return members
    random = np.random.default_rng(0)
    members = [random.permutation(sites)[: max(100, int(share * len(sites)))] for sites in members]
    count = sum(map(len, members))
    note(f"{trajectory.name}: the VACF follows {count} of the {len(trajectory.topology)} sites.")
    return members


def _velocities(
    trajectory: Trajectory, rows: slice, members: list[Array], rest: RestFrame
) -> Iterator[Array]:
    for chunk in stream(trajectory, rows, "VACF", "velocities"):
        velocities = rest.velocities(np.asarray(chunk.velocities))
        yield velocities[:, np.concatenate(members)].reshape(len(chunk), -1)


def _from_even_frames(
    trajectory: Trajectory, members: list[Array], rest: RestFrame, max_lag: float | None
) -> tuple[Array, Array]:
    """Lags, and ⟨V(0)·V(t)⟩ as (replica, lag, group of sites). Repeated bursts of frames all count."""
    name, text = trajectory.name, trajectory.units.text
    segments = segments_of(trajectory.times, name, "the velocity autocorrelation")
    best = finest([one for one in segments if one.length > BLOCKS] or segments)
    alike = [
        one
        for one in segments
        if one.length == best.length and isclose(one.spacing, best.spacing, rel_tol=1e-3)
    ]
    wanted = _default_lags(trajectory, best, rest) if max_lag is None else round(max_lag / best.spacing)
    lags = max(2, min(wanted, MOST_LAGS, best.length // 2))
    if max_lag is None or lags != wanted:
        note(
            f"{name}: the VACF takes --max-lag {text('time', lags * best.spacing)}, from "
            f"{len(alike) * best.length} frames {text('time', best.spacing)} apart."
        )
    members, replicas = _followed(trajectory, members, 2 * lags), []
    for segment in alike:
        correlation = Autocorrelation(segment.length, [3 * len(sites) for sites in members], lags)
        for chunk in _velocities(trajectory, segment.rows, members, rest):
            correlation.add(chunk)
        replicas.append(correlation.replicas())
    each = 3 * np.array(replicas)
    # The blocks within a short burst are not independent, but whole bursts are.
    found = block_means(each[:, 0], np.ones(len(each))) if len(each) >= _FEWEST_BURSTS else each.mean(axis=0)
    return np.arange(lags + 1) * best.spacing, found


def _from_uneven_frames(
    trajectory: Trajectory, members: list[Array], rest: RestFrame, max_lag: float | None
) -> tuple[Array, Array]:
    members = _followed(trajectory, members, min(len(trajectory), _HELD_IF_UNEVEN))
    chunks, groups = _velocities(trajectory, slice(None), members, rest), [3 * len(one) for one in members]
    lags, raw = uneven_autocorrelation(chunks, trajectory.times, groups)
    overall = raw[:1] @ groups
    max_lag = max_lag or DECAY_TIMES * decay_times(lags, overall / (overall[:, :1] or 1))[0]
    count = max(2, np.count_nonzero(lags <= 1.001 * max_lag))
    note(f"{trajectory.name}: the VACF is from {len(trajectory)} frames at uneven intervals.")
    return lags[:count], 3 * raw[:, :count]


def _flaw(trajectory: Trajectory, normalised: Array, lags: Array) -> str | None:
    """Why a VACF gives no decay time and no spectrum, if it doesn't."""
    text = trajectory.units.text
    if normalised[1] < RESOLVED:
        cause, remedy = f"frames {text('time', lags[1])} apart don't resolve the VACF", "Save them more often"
    elif normalised.min() > 1 / np.e:
        cause = f"the VACF doesn't decay within {text('time', lags[-1])}"
        remedy = "Use a longer stretch of close frames, or a longer `analyze vacf --max-lag`"
    else:
        return None
    warn(f"{trajectory.name}: {cause}, so there is no spectrum. {remedy}.")
    return cause


def vacf(trajectory: Trajectory, *, max_lag: float | None = None) -> Result:
    """From the most finely spaced frames, for all sites and for each type."""
    trajectory.require(["velocities"], "the velocity autocorrelation")
    name, units, topology = trajectory.name, trajectory.units, trajectory.topology
    by_type, is_uneven = sites_by_type(topology), breach_of(Premise.EVEN_FRAMES, trajectory)
    measure = _from_uneven_frames if is_uneven else _from_even_frames
    lags, each = measure(trajectory, list(by_type.values()), rest_frame(trajectory), max_lag)
    overall = each @ np.array([[len(sites) / len(topology)] for sites in by_type.values()])
    raw = np.concatenate([overall, each], axis=2) if len(by_type) > 1 else overall
    if not (raw[:, 0] > 0).all():
        raise InputError(f"{name}: its sites are at rest, so they have no VACF. Check the saved velocities.")
    normalised = raw / raw[:, :1]
    suffixes = ["", *(f" {type_name}" for type_name in by_type)][: raw.shape[2]]

    def columns(title: str, kind: str, replicas: Array) -> list[Column]:
        return [
            jackknifed_column(title + end, units, kind, replicas[..., k]) for k, end in enumerate(suffixes)
        ]

    time = column("time", units, "time", lags)
    curves = {
        "vacf": Curves(time, columns("vacf", "velocity_squared", raw)),
        "normalised": Curves(time, columns("normalised vacf", "number", normalised)),
    }
    values: dict[str, Any] = {"mean_square_velocity": jackknifed(units, "velocity_squared", raw[:, 0, 0])}
    if flaw := _flaw(trajectory, normalised[0, :, 0], lags):
        missing = ["decay_time", "spectrum_peak"]
        return Result(
            {**values, **dict.fromkeys(missing), "unavailable": dict.fromkeys(missing, flaw)}, curves
        )
    values["decay_time"] = jackknifed(units, "time", decay_times(lags, normalised[:, :, 0]))
    if is_uneven:
        return Result(
            {**values, "spectrum_peak": None, "unavailable": {"spectrum_peak": is_uneven.finding}}, curves
        )
    frequencies, spectrum = velocity_spectrum(raw, lags[1])
    peaks = frequencies[spectrum[:, :, 0].argmax(axis=1)]
    peak_error = np.hypot(jackknife_error(peaks[1:]), frequencies[1] / 2)  # a maximum sits on the grid
    values["spectrum_peak"] = units.quantity("wavenumber", peaks[0], float(peak_error))
    axis = column("frequency" if units.name == "reduced" else "wavenumber", units, "wavenumber", frequencies)
    curves["spectrum"] = Curves(axis, columns("spectrum", "time", spectrum))
    return Result({**values, "unavailable": {}}, curves)


def _panels(shown: list[Shown]) -> list[Panel]:
    """A line through frames that don't resolve the VACF would mislead, so they stay points."""
    sparse = [one.label for one in shown if "spectrum" not in one.result.curves]
    panels = []
    for suffix in ["", *(name.removeprefix("vacf") for name in further_columns(shown, "vacf"))]:
        of = suffix and f",{suffix}"
        lines = lines_of(shown, "normalised", f"normalised vacf{suffix}")
        lines = [replace(line, points=line.label in sparse) for line in lines]
        title, end = f"Velocity autocorrelation{of}", last_above(lines, 0.03, 2)
        panels.append(Panel(f"vacf{suffix}", title, "c(t) / c(0)", lines, x_end=end, level=0))
        if lines := lines_of(shown, "spectrum", f"spectrum{suffix}"):
            caption = "The cosine transform of c(t)/c(0), eq. 20."
            caption += f" The frames of {', '.join(sparse)} give none." if sparse else ""
            title, end = f"Vibrational spectrum{of}", last_above(lines, 0.05, 1.5)
            panels.append(
                Panel(f"spectrum{suffix}", title, "density of states", lines, caption, x_end=end, level=0)
            )
    return panels


ANALYSIS = Analysis(
    measure=vacf,
    summary="Velocity autocorrelation and its spectrum.",
    example="cg.h5md --plot vacf.png",
    results="""
    `mean_square_velocity`, `decay_time` (to 1/e) and `spectrum_peak`.
    """,
    options={"max_lag": Option("The longest lag.  [default: 40 decay times]", "ps")},
    premises={
        **OWN_MOTION,
        Premise.FLOW_KNOWN: Warn("the VACF includes the flow, and decays too slowly"),
        Premise.MOMENTUM_CONSERVED: Warn("the VACF includes its drag"),
        Premise.UNIFORM: Warn("the VACF is a mean over unlike regions"),
        Premise.ONE_TEMPERATURE: Warn("the VACF is a mean over unlike states"),
    },
    panels=_panels,
)
