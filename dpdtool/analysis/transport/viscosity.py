"""Shear viscosity: Izvekov and Rice's eq. 19, in its Einstein-Helfand form.

With G the time integral of the momentum flux, η(t) = (1 / 2VkT) d⟨ΔG²⟩/dt. That equals the running
Green-Kubo integral, and it holds for the impulses of a pair thermostat, which sampled stresses miss.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis, Option
from dpdtool.analysis.sampling.averages import ROWS_AT_ONCE, jackknifed_column
from dpdtool.analysis.sampling.frames import Segment, ensemble_temperature, mean_volume, segments_of
from dpdtool.analysis.sampling.relaxation import slowest_relaxation
from dpdtool.analysis.sampling.uneven import lacks_long_stretch
from dpdtool.analysis.transport.plateau import (
    Plateau,
    find_plateau,
    later_plateau,
    settling_time,
    window_errors,
)
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, Trajectory
from dpdtool.core.measures.correlation import Growth, Increments
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import INK, Line, Panel, Shown, color, lines_of, running_lines, running_panel, until
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

PARTS = ("conservative", "dissipative", "random")
_LAGS = 64
_OF_THE_CHAINS = 0.8  # of their relaxation time: a window from there misses a twentieth of Rouse's viscosity
_UPPER, _LOWER = (..., [0, 0, 1], [1, 2, 2]), (..., [1, 2, 2], [0, 0, 1])
_NOT_FREE = Refuse(
    "its fluctuations don't give the viscosity, as those of a free fluid at rest do",
    "Use a periodic run at rest without frozen sites, or drive a flow in a simulation and use analyze flow.",
)
FREE_FLUID: Premises = {
    **dict.fromkeys((Premise.AT_REST, Premise.PERIODIC, Premise.NOTHING_FROZEN), _NOT_FREE),
    Premise.NO_OUTSIDE_FORCE: Warn("this need not be the viscosity of the free liquid"),
    Premise.ONE_TEMPERATURE: Warn("the viscosity is a mean over unlike states"),
    Premise.FINITE_MOLECULES: Warn("it is a solid, whose stress doesn't decay as a liquid's does"),
    Premise.FILLS_BOX: Refuse("its stress, volume and density are not those of a liquid"),
    Premise.UNIFORM: Warn("the viscosity is a mean over unlike regions and directions"),
}


def _pieces(segment: Segment) -> list[slice]:
    stop = segment.rows.stop
    return [
        slice(row, min(row + ROWS_AT_ONCE, stop)) for row in range(segment.rows.start, stop, ROWS_AT_ONCE)
    ]


def helfand_moment(fluxes: list[Series], segment: Segment) -> tuple[Growth, float]:
    """Of the six off-diagonal elements as they are: shear friction makes the flux unsymmetric.

    The groups are the total, each part, and the total without the random part. Also returns how many
    independent elements the six are worth.
    """
    increments = Increments(segment.length, [3, 3, 6, 6, 6, 6], _LAGS)
    for rows in _pieces(segment):
        parts = [np.asarray(flux.values[rows], float) for flux in fluxes]
        parts += [np.zeros_like(parts[0])] * (len(PARTS) - len(parts))
        total = parts[0] + parts[1] + parts[2]
        halves = [(total[_UPPER] + total[_LOWER]) / 2, (total[_UPPER] - total[_LOWER]) / 2]
        elements = [part[side] for part in (*parts, parts[0] + parts[1]) for side in (_UPPER, _LOWER)]
        increments.add(np.hstack(halves + elements))
    growth = increments.growth(segment.spacing)
    halves_size = growth.square[0, len(growth.time) // 2, :2] + 1e-100
    weights = np.eye(6)[1:]
    weights[0, 0] = 1
    return growth.combined(weights), float(3 * halves_size.sum() ** 2 / (halves_size**2).sum())


def _shear_stresses(tensor: Array) -> Array:
    """The five that an isotropic fluid makes equivalent: three off the diagonal, then two within it."""
    xx, yy, zz = np.diagonal(tensor, axis1=1, axis2=2).T
    return np.column_stack(
        [(tensor[_UPPER] + tensor[_LOWER]) / 2, (xx - yy) / 2, (xx + yy - 2 * zz) / 12**0.5]
    )


def integrated_stress(pressure: Series, segment: Segment, to_flux: float) -> tuple[Growth, float]:
    """The same from a sampled pressure tensor. Its slope is the trapezoid rule for eq. 19."""
    increments, integral = Increments(segment.length, [3, 2], _LAGS), np.zeros(5)
    for rows in _pieces(segment):
        stresses = _shear_stresses(np.asarray(pressure.values[rows], float))
        path = integral + np.cumsum(stresses, axis=0) * segment.spacing * to_flux
        increments.add(path)
        integral = path[-1]
    growth = increments.growth(segment.spacing)
    off_diagonal, diagonal = growth.curvature[0, 0]
    if abs(diagonal - off_diagonal) < 0.2 * off_diagonal:
        return growth.combined(np.array([[0.6, 0.4]])), 5
    # The diagonal is missing, or the system is not isotropic.
    kept = {name: value[..., :1] if np.ndim(value) == 3 else value for name, value in vars(growth).items()}
    return Growth(**kept), 3


def _has_frictions(growth: Growth) -> bool:
    return bool(growth.square[0, -1, 2:4].any())


def viscosity_plateau(
    growth: Growth, channels: float, lag: float | None = None, affordable: float = np.inf
) -> Plateau:
    # Frictions add their viscosity at once, which makes the total look settled before the structure is.
    structural = settling_time(growth, 1, 3) if _has_frictions(growth) else 0
    return find_plateau(growth, 0, channels, lag, structural, affordable)


def _is_every_step(trajectory: Trajectory, spacing: float) -> bool:
    """Then the sum of the stresses is their exact integral, however fast they decay."""
    first = trajectory.read(slice(0, 2))
    steps = int(first.step[-1] - first.step[0])
    # Files without steps count their frames instead.
    return steps > 1 and spacing < 1.5 * (first.time[-1] - first.time[0]) / steps


class StressRecord(NamedTuple):
    growth: Growth
    channels: float
    scale: float  # from its slope to the viscosity
    temperature: float
    source: Series
    segment: Segment
    is_sampled: bool  # or else it is the exact integral of the flux


def stress_record(trajectory: Trajectory, temperature: float | None) -> StressRecord:
    """From a simulated run's flux integrals, or from the pressure tensor attached to a mapped one."""
    name, units, observables = trajectory.name, trajectory.units, trajectory.observables
    fluxes = [observables[f"flux_{part}"] for part in PARTS if f"flux_{part}" in observables]
    if not fluxes and "pressure_tensor" not in observables:
        raise InputError(
            f"{name}: it has no pressure tensor, which the viscosity needs. "
            "Map it again, and give `map --thermo` the atomistic run's energy file."
        )
    temperature = temperature or ensemble_temperature(trajectory)
    if not temperature:
        raise InputError(
            f"{name}: it records no temperature, which the viscosity needs. "
            "Give it as `map --temperature` or `analyze viscosity --temperature`."
        )
    source = fluxes[0] if fluxes else observables["pressure_tensor"]
    segment, volume = segments_of(source.time, name, "the viscosity", "stresses")[0], mean_volume(trajectory)
    if fluxes:
        growth, channels = helfand_moment(fluxes, segment)
    else:
        growth, channels = integrated_stress(source, segment, volume / units.bar)
    if not 0 < growth.curvature[0, 0, 0] < np.inf:
        raise InputError(
            f"{name}: its shear stresses are zero or missing, so it gives no viscosity. "
            "Record the off-diagonal elements of the pressure tensor."
        )
    scale = 1 / (volume * units.boltzmann * temperature)
    return StressRecord(growth, channels, scale, temperature, source, segment, not fluxes)


def viscosity(
    trajectory: Trajectory, *, temperature: float | None = None, lag: float | None = None
) -> Result:
    growth, channels, scale, temperature, source, segment, is_sampled = stress_record(trajectory, temperature)
    name, units, plateau = trajectory.name, trajectory.units, viscosity_plateau(growth, channels, lag)
    # The stress of chains decays twice as fast as their slowest mode, and is weak enough to pass for noise.
    slowest = 0 if lag else _OF_THE_CHAINS * slowest_relaxation(trajectory)
    if plateau.start < slowest:
        plateau = later_plateau(growth, 0, channels, plateau, slowest)
    note(
        f"{name}: the viscosity is from lags of {plateau.window(units)}, "
        f"with {units.text('time', segment.duration)} of stress at {units.text('temperature', temperature)}."
    )
    if not plateau.converged:
        warn(f"{name}: {plateau.complaint('the viscosity', growth.duration, units, bool(lag))}")
    at_zero, next_lag = growth.curvature[0, :2, 0]
    first_interval = at_zero * segment.spacing / 2
    is_sparse = is_sampled and next_lag < at_zero / 2 and first_interval > 0.1 * plateau.value
    if is_sparse and not _is_every_step(trajectory, segment.spacing):
        excess = units.text("viscosity", first_interval * scale, digits=2)
        warn(
            f"{name}: stresses {units.text('time', segment.spacing)} apart don't resolve their decay, "
            f"so the viscosity may be too high by up to {excess}. "
            "Unless they are means over their intervals, save the pressure tensor more often."
        )
    if lacks_long_stretch(source.time):
        warn(
            f"{name}: its stresses are at uneven intervals, and only their longest even stretch, of "
            f"{units.text('time', segment.duration)}, is used. Save them at one interval."
        )
    values: dict[str, Any] = {
        "viscosity": units.quantity("viscosity", plateau.value * scale, plateau.error * scale),
        "converged": plateau.converged,
        "window_start": units.quantity("time", plateau.start),
        "window_end": units.quantity("time", 2 * plateau.start),
    }
    labels = [""]
    if _has_frictions(growth):
        # The cross terms are large: friction answers the random force, and takes back most of its stress.
        growth = growth.combined(np.vstack([np.eye(5), [1, -1, -1, -1, 0]]))
        labels += [f" {part}" for part in (*PARTS, "without random", "cross terms")]
        values["parts"] = {
            labels[group].strip().replace(" ", "_"): units.quantity(
                "viscosity",
                growth.window_slope[0, plateau.index, group] * scale,
                window_errors(growth, group, 3)[plateau.index] * scale,
            )
            for group in (1, 2, 3, 5, 4)
        }

    def curves(title: str, kind: str, replicas: Array) -> Curves:
        columns = [
            jackknifed_column(title + end, units, kind, replicas[..., k]) for k, end in enumerate(labels)
        ]
        return Curves(column("time", units, "time", growth.time), columns)

    stress = growth.curvature * (units.bar / mean_volume(trajectory)) ** 2
    return Result(
        values,
        {
            "running": curves("viscosity", "viscosity", growth.slope * scale),
            "stress": curves("autocorrelation", "pressure_squared", stress),
        },
    )


def _panels(shown: list[Shown]) -> list[Panel]:
    running = running_lines(shown, "running", "viscosity")
    caption = "Eq. 19. A bar marks the lags that η is read from."
    panels = [running_panel("viscosity", "Running viscosity", "η(t)", running, caption)]
    stress = [
        until(line, one.result["window_end"].value)
        for one in shown
        for line in lines_of(
            [one], "stress", "autocorrelation without random" if "parts" in one.result.values else None
        )
    ]
    caption = "Without the random stress, which is uncorrelated in time."
    panels.append(Panel("stress", "Stress autocorrelation", "c(t)", stress, caption, log_x=True, level=0))
    for one in shown:
        if "parts" not in one.result.values:
            continue
        for key, title, y_name in (
            ("running", "viscosity", "η(t)"),
            ("stress", "stress autocorrelation", "c(t)"),
        ):
            curves, end = one.result.curves[key], 2 * one.result["window_end"].value
            lines = [
                until(Line(y.name.partition(" ")[2] or "total", curves.x, y, color(k - 1) if k else INK), end)
                for k, y in enumerate(curves.y)
            ]
            caption = "Each part is correlated with itself; the cross terms make up the total."
            panels.append(
                Panel(
                    f"{title} parts {one.label}",
                    f"Parts of the {title}, {one.label}",
                    y_name,
                    lines,
                    caption,
                    log_x=True,
                    level=0,
                )
            )
    return panels


ANALYSIS = Analysis(
    measure=viscosity,
    summary="Shear viscosity and its parts.\n\n"
    "A mapped trajectory needs the pressure tensor of map --thermo.",
    example="cg.h5md run.h5md --plot viscosity.png",
    results="""
    `viscosity`, with the plateau's `converged`, `window_start` and `window_end`. With frictions,
    `parts` has those of the conservative, dissipative and random flux, each correlated with itself, the
    rest as `cross_terms`, and the first two together as `without_random`.
    """,
    options={"lag": LAG, "temperature": Option("[default: the trajectory's]", "K")},
    premises={
        **FREE_FLUID,
        Premise.MOMENTUM_CONSERVED: Warn("the stress decays under its drag, and the viscosity may be off"),
        Premise.WHOLE_PRESSURE: Warn("the viscosity lacks what was left out of it"),
    },
    panels=_panels,
)
