"""Transverse current correlations, and the viscosity that their decay gives without a pressure tensor."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis
from dpdtool.analysis.sampling.averages import jackknifed_column
from dpdtool.analysis.sampling.frames import (
    FEWEST_WAVES,
    Segment,
    finest,
    long_waves,
    sample_boxes,
    segments_of,
    stream,
    without_drift,
)
from dpdtool.analysis.transport.plateau import find_plateau, window_errors
from dpdtool.analysis.transport.viscosity import FREE_FLUID
from dpdtool.analysis.transport.wave_viscosity import (
    as_growth,
    influences,
    limit_growth,
    lorentzian,
    running_rate,
)
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.correlation import Autocorrelation
from dpdtool.core.measures.currents import SERIES_PER_WAVE, transverse_currents
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.measures.waves import Waves
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, last_above, lines_of, running_lines, running_panel
from dpdtool.core.premises import Premise, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

RESOLVED = 0.6  # the least C(Δt), at which the trapezoid rule is 2% off for an exponential
FEWEST_SHELLS = 3
_MOST_LAGS = 4096
_FEWEST_FRAMES = 32
_KEYS = ("viscosity", "converged", "window_start", "window_end")


class Shells(NamedTuple):
    squares: Array  # the mean k² of each
    series: Array  # how many independent ones each has
    correlations: Array  # (replica, lag, shell), normalised

    def first(self, count: int) -> "Shells":
        return Shells(self.squares[:count], self.series[:count], self.correlations[..., :count])


def _waves(trajectory: Trajectory, box: Array) -> Waves:
    molecules = len(np.unique(trajectory.topology.molecules))
    apart = np.cbrt(volume(box) / (molecules if molecules > 1 else len(trajectory.topology)))
    return long_waves(box, float(apart))


def _correlate(trajectory: Trajectory, segment: Segment, waves: Waves) -> Shells:
    masses, shells = trajectory.topology.masses, waves.shells()
    series = [SERIES_PER_WAVE * len(waves[shell]) for shell in shells]
    correlation = Autocorrelation(segment.length, series, min(_MOST_LAGS, max(2, segment.length // 4)))
    for chunk in stream(trajectory, segment.rows, "Currents", "velocities"):
        velocities = without_drift(np.asarray(chunk.velocities), masses)
        found = transverse_currents(chunk.positions, velocities, chunk.box, waves, masses)
        correlation.add(found.reshape(len(chunk), -1))
    raw = correlation.replicas()
    if not (raw[:, 0] > 0).all():
        raise InputError(
            f"{trajectory.name}: its sites are at rest, so they carry no current. Check the saved velocities."
        )
    squares = [np.mean(waves[shell].wavenumbers ** 2) for shell in shells]
    return Shells(np.array(squares), np.array(series), raw / raw[:, :1])


def _loses_momentum(shells: Shells, spacing: float, slowest_rate: float) -> bool:
    """Whether even an endless wave would decay in the first lag, and by enough to matter."""
    rates = -np.log(shells.correlations[:, 1]) / spacing
    weights = np.sqrt(shells.series) / rates[0]
    at_zero = np.polynomial.polynomial.polyfit(shells.squares, rates.T, 2, w=weights)[0]
    return bool(at_zero[0] > max(4 * jackknife_error(at_zero[1:]), 0.05 * slowest_rate))


def _viscosity(
    trajectory: Trajectory, shells: Shells, segment: Segment, density: float, lag: float | None
) -> Result | tuple[str, str]:
    """Or why there is none, and the remedy."""
    name, units = trajectory.name, trajectory.units
    resolved = int(np.cumprod(shells.correlations[0, 1] >= RESOLVED).sum())
    if resolved < FEWEST_SHELLS:
        apart = units.text("time", segment.spacing)
        return f"frames {apart} apart don't resolve the currents", "Save them more often"
    if segment.length < _FEWEST_FRAMES:
        return f"{segment.length} frames are too few", "Run longer"
    squares, series, correlations = shells = shells.first(resolved)
    running = running_rate(correlations, segment.spacing) * density / squares
    each = as_growth(running, segment.spacing, segment.duration)
    limit = limit_growth(each, squares, series)
    channels = 1 / np.sum(influences(squares, series) ** 2 / series)
    plateau = find_plateau(limit, 0, channels, lag)
    at_waves = each.window_slope[0, plateau.index]
    if not (at_waves > 0).all():
        return "it is lost in noise", "Leave out --lag" if lag else "Run longer"
    rates = at_waves * squares / density
    if _loses_momentum(shells, segment.spacing, rates[0]):
        return (
            "its sites don't conserve momentum",
            "Map all of the liquid, from a run without a Langevin or Andersen thermostat",
        )
    falloff = float(lorentzian(at_waves, squares, series)[1])
    # Blocks miss the noise of a wave that outlives them.
    noise = np.sqrt(2 / (rates * segment.duration * series))
    least = plateau.value * np.linalg.norm(influences(squares, series, falloff) * noise)
    # The curve's form is not known exactly, so a share of the way to k = 0 counts as error.
    error = np.hypot(
        max(plateau.error, least), (plateau.value - plateau.value / (1 + falloff * squares[0])) / 3
    )
    errors = np.fmax(
        [window_errors(each, k, n)[plateau.index] for k, n in enumerate(series)], noise * at_waves
    )
    note(
        f"{name}: the viscosity is the limit of {series.sum() // SERIES_PER_WAVE} shear waves at lags of "
        f"{plateau.window(units)}, with {segment.length} frames {units.text('time', segment.spacing)} apart."
    )
    if not plateau.converged:
        what = "the viscosity of the currents"
        warn(f"{name}: {plateau.complaint(what, segment.duration, units, bool(lag))}")
    wavenumbers = np.sqrt(squares)
    values: dict[str, Any] = {
        "viscosity": units.quantity("viscosity", plateau.value, error),
        "converged": plateau.converged,
        "window_start": units.quantity("time", plateau.start),
        "window_end": units.quantity("time", 2 * plateau.start),
        "by_wavenumber": {
            f"k = {k:.4g}": units.quantity("viscosity", *pair)
            for k, *pair in zip(wavenumbers, at_waves, errors)
        },
    }
    grid = np.linspace(0, wavenumbers[-1], 41)
    curves = {
        "running": Curves(
            column("time", units, "time", limit.time),
            [jackknifed_column("viscosity", units, "viscosity", limit.slope[..., 0])],
        ),
        "waves": Curves(
            column("k", units, "inverse_length", wavenumbers),
            [column("viscosity", units, "viscosity", at_waves, errors)],
        ),
        "fit": Curves(
            column("k", units, "inverse_length", grid),
            [column("viscosity", units, "viscosity", plateau.value / (1 + falloff * grid**2))],
        ),
    }
    return Result(values, curves)


def currents(trajectory: Trajectory, *, lag: float | None = None) -> Result:
    """From the most finely spaced frames, for the longest waves of the box."""
    trajectory.require(["velocities"], "the current correlation")
    name, units = trajectory.name, trajectory.units
    segment = finest(segments_of(trajectory.times, name, "the current correlation"))
    box = sample_boxes(trajectory).mean(axis=0)
    shells = _correlate(trajectory, segment, _waves(trajectory, box))
    columns = [
        jackknifed_column(f"k = {square**0.5:.4g}", units, "number", shells.correlations[..., number])
        for number, square in enumerate(shells.squares)
    ]
    longest = shells.series.cumsum() - shells.series < SERIES_PER_WAVE * FEWEST_WAVES
    mean = np.average(shells.correlations, axis=2, weights=shells.series * longest)
    time = column("time", units, "time", np.arange(mean.shape[1]) * segment.spacing)
    curves = {"currents": Curves(time, [jackknifed_column("longest waves", units, "number", mean), *columns])}
    found = _viscosity(trajectory, shells, segment, trajectory.topology.masses.sum() / volume(box), lag)
    if isinstance(found, Result):
        return Result({**found.values, "unavailable": {}}, curves | found.curves)
    warn(f"{name}: the currents give no viscosity, since {found[0]}. {found[1]}.")
    return Result({**dict.fromkeys(_KEYS), "unavailable": {"viscosity": found[0]}}, curves)


def _panels(shown: list[Shown]) -> list[Panel]:
    measured = [one for one in shown if one.result["viscosity"]]
    lines = [
        replace(line, points=line.y.values[1] < 0.5) for line in lines_of(shown, "currents")
    ]  # a line through frames that miss the decay would mislead
    caption = "The mean over the longest shear waves, so it compares between boxes of one size."
    title, end = "Transverse current correlation", last_above(lines, 0.1, 2.5)
    panels = [Panel("currents", title, "C(t) / C(0)", lines, caption, x_end=end, level=0)]
    if measured:
        waves = [replace(line, points=True) for line in lines_of(measured, "waves")]
        waves += [replace(line, label=None, dashed=True) for line in lines_of(measured, "fit")]
        caption = "From the currents. Dashes are the fit of η / (1 + a k²) that gives the limit at k = 0."
        panels.append(
            Panel("viscosity of waves", "Viscosity of shear waves", "η(k)", waves, caption, level=0)
        )
        running, title = (
            running_lines(measured, "running", "viscosity"),
            "Running viscosity, from the currents",
        )
        caption = "The limit at k = 0. A bar marks the lags that η is read from."
        panels.append(running_panel("viscosity of currents", title, "η(t)", running, caption))
    return panels


ANALYSIS = Analysis(
    measure=currents,
    summary="Transverse currents, and the viscosity from their decay.\n\n"
    "It needs velocities in close frames, but no pressure tensor.",
    example="cg.h5md run.h5md --plot currents.png",
    results="""
    `viscosity` at k = 0, with the plateau's `converged`, `window_start` and `window_end`, and
    `by_wavenumber`.
    """,
    options={"lag": LAG},
    premises={
        **FREE_FLUID,
        Premise.MOMENTUM_CONSERVED: Warn("the currents decay by its drag too"),
        Premise.EVEN_FRAMES: Refuse("the decay of its currents can't be followed"),
    },
    panels=_panels,
)
