"""Thermal conductivity, from a steady gradient or from the current of energy at rest.

At rest, with G the time integral of that current, λ(t) = (1 / 2VkT²) d⟨ΔG²⟩/dt for each component.
"""

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis
from dpdtool.analysis.flow.gradient import from_gradient
from dpdtool.analysis.premises import checked
from dpdtool.analysis.sampling.averages import ROWS_AT_ONCE, jackknifed_column, series_mean
from dpdtool.analysis.sampling.frames import Segment, mean_volume, segments_of
from dpdtool.analysis.sampling.molecules import is_mixture
from dpdtool.analysis.transport.plateau import find_plateau
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, Trajectory
from dpdtool.core.measures.correlation import Growth, Increments
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, lines_of, running_lines, running_panel
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.stages import surroundings_of

CHANNELS, _LAGS = 3, 64
_GRADIENT = "Run it between two 'reservoirs', or between walls with 'temperatures'."
_NOT_FREE = Refuse("its fluctuations don't give the conductivity, as those of a free fluid do", _GRADIENT)
_AT_REST: Premises = {
    **dict.fromkeys((Premise.PERIODIC, Premise.NOTHING_FROZEN, Premise.NO_OUTSIDE_FORCE), _NOT_FREE),
    Premise.ONE_TEMPERATURE: Warn("the conductivity is a mean over unlike states"),
}


def heat_moment(flux: Series, segment: Segment) -> Growth:
    increments, stop = Increments(segment.length, [CHANNELS], _LAGS), segment.rows.stop
    for row in range(segment.rows.start, stop, ROWS_AT_ONCE):
        increments.add(np.asarray(flux.values[row : min(row + ROWS_AT_ONCE, stop)], float))
    return increments.growth(segment.spacing)


def _at_rest(trajectory: Trajectory, lag: float | None) -> Result:
    name, units, flux = trajectory.name, trajectory.units, trajectory.observables.get("heat_flux")
    if is_mixture(trajectory.topology) or len(trajectory.metadata.get("species", ())) > 1:
        raise InputError(f"{name}: it is a mixture, whose current of energy holds diffusion too. {_GRADIENT}")
    if trajectory.topology.charges is not None:
        raise InputError(
            f"{name}: its sites are charged, and the current of their energy is unknown. {_GRADIENT}"
        )
    if flux is not None:
        segment = segments_of(flux.time, name, "the conductivity", "rows of observables")[0]
        growth = heat_moment(flux, segment)
    if flux is None or not 0 < growth.curvature[0, 0, 0] < np.inf:
        raise InputError(
            f"{name}: it has no record of the current of energy over the time analysed. "
            "Simulate it again, without reservoirs or with two that act."
        )
    temperature = series_mean(trajectory.observables["internal_temperature"])[0]
    scale = 1 / (mean_volume(trajectory) * units.boltzmann * temperature**2)
    plateau = find_plateau(growth, 0, CHANNELS, lag)
    note(f"{name}: the conductivity is from the current of energy, at lags of {plateau.window(units)}.")
    if not plateau.converged:
        warn(f"{name}: {plateau.complaint('the conductivity', growth.duration, units, bool(lag))}")
    values = {
        "conductivity": units.quantity("conductivity", plateau.value * scale, plateau.error * scale),
        "method": "fluctuations",
        "temperature": units.quantity("temperature", temperature),
        "converged": plateau.converged,
        "window_start": units.quantity("time", plateau.start),
        "window_end": units.quantity("time", 2 * plateau.start),
    }
    running = jackknifed_column("conductivity", units, "conductivity", growth.slope[..., 0] * scale)
    return Result(values, {"running": Curves(column("time", units, "time", growth.time), [running])})


def conductivity(trajectory: Trajectory, *, lag: float | None = None) -> Result:
    if "internal_temperature" not in trajectory.observables:
        raise InputError(
            f"{trajectory.name}: its particles have no internal energy, so it has no conductivity. "
            "Simulate a model from `fit --heat`, or one whose types have a 'heat_capacity'."
        )
    if not surroundings_of(trajectory).passes_heat:
        return _at_rest(checked(trajectory, _AT_REST), lag)
    if lag:
        raise InputError(f"--lag: {trajectory.name} has a gradient, which needs no lags. Leave it out.")
    return from_gradient(trajectory)


def _panels(shown: list[Shown]) -> list[Panel]:
    resting = [one for one in shown if "running" in one.result.curves]
    driven, panels = [one for one in shown if "profile" in one.result.curves], []
    if resting:
        lines, caption = (
            running_lines(resting, "running", "conductivity"),
            "A bar marks the lags that λ is read from.",
        )
        panels.append(running_panel("conductivity", "Running conductivity", "λ(t)", lines, caption))
    if driven:
        caption = "The gradient is fitted away from the reservoirs and the walls."
        panels.append(Panel("profile", "Temperature", "θ", lines_of(driven, "profile"), caption))
    return panels


ANALYSIS = Analysis(
    measure=conductivity,
    summary="Thermal conductivity, from a gradient or at rest.",
    example="run.h5md --plot conductivity.png",
    results="""
    `conductivity` (W/(m K)), `temperature` and `converged`. The `method` is gradient between two
    sources of heat, with their `axis`, `power` and `gradient`. Otherwise it is fluctuations, with the
    plateau's `window_start` and `window_end`.
    """,
    options={"lag": LAG},
    premises={
        Premise.AT_REST: Refuse("the flow makes and carries heat"),
        Premise.FILLS_BOX: Refuse("its conductivity is not that of a liquid"),
        Premise.UNIFORM: Warn("the conductivity is a mean over unlike regions and directions"),
    },
    panels=_panels,
)
