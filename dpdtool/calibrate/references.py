"""A state's targets, measured on its atomistic runs or given by the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dpdtool.analysis.transport.diffusion import Movers, followed_frames, mean_squared_displacement
from dpdtool.analysis.transport.finite_size import yeh_hummer_correction
from dpdtool.analysis.transport.plateau import extrapolated
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.premises import analysed
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Target, Temperature
from dpdtool.calibrate.targets.close_frames import read_close_frames
from dpdtool.calibrate.targets.conformations import Conformations
from dpdtool.calibrate.targets.correlations import Correlations
from dpdtool.calibrate.targets.displacements import Displacements
from dpdtool.calibrate.targets.distributions import Distributions
from dpdtool.calibrate.targets.pressure import (
    Compressibility,
    Pressure,
    recorded_compressibility,
    recorded_pressure,
)
from dpdtool.calibrate.targets.tension import Tension
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.calibrate.ties import Ties
from dpdtool.calibrate.verdict import TOLERANCES, reduced_pressure_tolerance
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.schemas.model import Model

Targets = dict[str, Any]  # by their labels, which for a lone state are the names of their classes
TRANSPORT = ("diffusion", "viscosity")
PROPERTIES = ("rdf", "pressure", *TRANSPORT)
MATCHABLE = (*PROPERTIES, "compressibility", "tension")  # those two only on request
_USELESS_ERROR = 0.3  # a model that followed such a value could be off by a factor of two
_SAME_DENSITY = 0.03  # less than the spread of the local densities, which tell a surface from the liquid


@dataclass(frozen=True)
class Request:
    """The user's choices, in internal units. `match` is None for all that there is a target for."""

    match: tuple[str, ...] | None = None
    given: Mapping[str, float] = field(default_factory=dict)
    tolerances: Mapping[str, float] = field(default_factory=dict)
    yeh_hummer: bool = False
    state: str = ""  # its name among several
    memory_cutoff: float | None = None  # which they share
    ties: Ties | None = None  # if the molecules are fitted as chains

    def tolerance(self, name: str, state: State) -> float:
        if name == "pressure" and state.units.name == "reduced" and name not in self.tolerances:
            return reduced_pressure_tolerance(state.thermal_energy / state.site_distance**3)
        return self.tolerances.get(name, TOLERANCES[name])

    def blank(self, kind: type[Target], state: State) -> Target:
        """One that the runs measure, and nothing is known of."""
        return kind(state, Estimate(np.nan, np.nan), self.tolerance(kind.name, state), Role.MEASURED)


def each(targets: Targets, name: str) -> list[Any]:
    """The targets of one kind, state by state."""
    return [one for one in targets.values() if one.name == name]


def of_state(targets: Targets, state: State) -> Targets:
    """By their names alone."""
    return {one.name: one for one in targets.values() if one.state is state}


def _transport(name: str, run: Trajectory, components: tuple[str, ...] = ()) -> dict[str, Any]:
    found, factor = analysed(name, run), run.units.factor(name)
    if not (found[name].error or 0) < _USELESS_ERROR * found[name].value:
        raise InputError(f"{run.name}: its {name}, {found[name]}, is lost in noise. Use a longer trajectory.")
    members = {"": found[name], **found.get("by_type", {}), **found.get("by_molecule", {})}
    own = {
        key: Estimate(members[key].value / factor, (members[key].error or 0) / factor)
        for key in ("", *components)
    }
    stresses = name == "viscosity" and (
        run.observables.get("flux_conservative") or run.observables["pressure_tensor"]
    )
    times = stresses.time if stresses else run.times
    return {
        "wanted": own.pop(""),
        "duration": float(times[-1] - times[0]),
        **({"components": own} if own else {}),
    }


def _filled(blank: Target, request: Request, measure: Callable[[], dict[str, Any]]) -> Target:
    """With the value that was given, or else with the fields that `measure` finds, if it can."""
    name = blank.name
    role = Role.MATCHED if request.match is None or name in request.match else Role.MEASURED
    if name in request.given:
        if name == "diffusion" and not request.yeh_hummer:
            note("--diffusion is taken as D in this box, without a correction for its size.")
        return replace(blank, wanted=Estimate(request.given[name], 0.0), role=role, source="given")
    try:
        with collect(private=True) as messages:
            target = replace(blank, role=role, **measure())
    except InputError as error:
        if role is Role.MATCHED and request.match:
            raise InputError(f"{error} Or give --{name}.") from None
        if role is Role.MATCHED:
            warn(f"The {name} is not matched. {error} Or give --{name}.")
        return blank
    if role is Role.MATCHED:
        for label, wanted in target.wanted_by_label.items():
            note(f"The target {label} is the {target.source}'s, {blank.state.units.quantity(name, *wanted)}.")
        for text in messages.warnings:
            warn(text)
    return target


def _in_box(diffusion: Target, viscosity: Target) -> Target:
    """The model runs in the reference's box, where periodic images slow diffusion."""
    state, (given, _), (eta, error) = diffusion.state, diffusion.wanted, viscosity.wanted
    if np.isnan(eta):
        raise InputError("--diffusion: the Yeh-Hummer correction needs a viscosity. Give --viscosity.")
    shift, text = yeh_hummer_correction(state.start.box[0], state.thermal_energy, eta), state.units.text
    if shift >= given:
        raise InputError(
            f"--diffusion: it is below the Yeh-Hummer correction for this box, {text('diffusion', shift)}. "
            "Check its unit and the viscosity's."
        )
    note(f"In the reference's box, --diffusion corresponds to {text('diffusion', given - shift)}.")
    return replace(diffusion, wanted=Estimate(given - shift, shift * error / eta))


def find_targets(
    model: Model, reference: Trajectory, request: Request, slab: Trajectory | None = None
) -> Targets:
    """All that needs no close frames."""
    state, named = (
        State.of(reference, model, request.state, request.ties),
        {*(request.match or PROPERTIES), *request.given},
    )
    measures: dict[type[Target], Callable[[], dict[str, Any]]] = {
        Pressure: lambda: {"wanted": recorded_pressure(reference)}
    }
    if named & set(TRANSPORT):
        measures |= {kind: partial(_transport, kind.name, reference) for kind in (Diffusion, Viscosity)}
    if "compressibility" in named:
        measures[Compressibility] = lambda: {
            "wanted": recorded_compressibility(reference, request.ties is not None)
        }
    found: Targets = {
        kind.name: _filled(request.blank(kind, state), request, of) for kind, of in measures.items()
    }
    if request.yeh_hummer:
        found["diffusion"] = _in_box(found["diffusion"], found["viscosity"])
    if "compressibility" in found and found["pressure"].role is Role.MEASURED:
        found["pressure"] = replace(found["pressure"], role=Role.HELD)  # or it would be traded for κ
    if slab is not None:
        found["tension"], pressure = (
            Tension.of(slab, model, request.tolerance("tension", state)),
            found["pressure"].wanted.value,
        )
        if abs(pressure) * found["compressibility"].wanted.value > _SAME_DENSITY:
            raise InputError(
                f"{reference.name}: at a pressure of {state.units.text('pressure', pressure)} it has another "
                "density than the liquid of a slab. Give a reference near zero pressure, or leave out --slab."
            )
        note(
            f"The target tension is the slab's, {state.units.quantity('tension', *found['tension'].wanted)}."
        )
    structure = Distributions.of(reference, state, model, request.tolerance("rdf", state))
    if request.ties is not None and request.match != ("rdf",):
        found["distances"] = Conformations.of(reference, state)
    return {"rdf": structure if "rdf" in named else replace(structure, role=Role.HELD), **found}


def with_like_compressibilities(states: Sequence[Targets]) -> list[Targets]:
    """If it is a target in one state, it is measured in all: their boxes show what the local densities do."""
    if not any("compressibility" in one for one in states):
        return list(states)
    blanks = (Request().blank(Compressibility, one["rdf"].state) for one in states)
    return [
        one | {"compressibility": one.get("compressibility", blank)} for one, blank in zip(states, blanks)
    ]


def _own_diffusion(short: Trajectory, components: tuple[str, ...]) -> tuple[dict[str, Any], float]:
    """From the MSD, followed past the longest lags. Also returns by what share of D that was."""
    movers, segment = Movers(short.topology), followed_frames(short)[0]
    growth = mean_squared_displacement(short, segment, movers, rest_frame(short))
    groups = {name: number for number, name in enumerate(["", *movers.types, *movers.molecules])}
    limits = {
        key: extrapolated(growth, groups[key], movers.channels[groups[key]]) for key in ("", *components)
    }
    own = {key: Estimate(limit.value, limit.error) for key, limit in limits.items()}
    fields = {"wanted": own.pop(""), "components": own, "duration": segment.duration, "source": "trajectory"}
    return fields, limits[""].tail


def _if_sharp(blank: Target, request: Request, run: Trajectory, source: str) -> Target:
    """The run's η, unless the currents know it better."""
    with collect(private=True) as said:
        found = _filled(blank, request, lambda: _transport("viscosity", run) | {"source": source})
    value, error = found.wanted
    if not error <= TOLERANCES["viscosity"] * value:
        return blank
    for text in said.notes:
        note(text)
    for text in said.warnings:
        warn(text)
    return found


def find_motion(
    state: State, short: Trajectory, long: Trajectory | None, request: Request, exclusions: int = 0
) -> Targets:
    """D and η are those that were given, or else the long run's, or else the best that the short one has.

    The displacements of chains take the place of their correlations, and of a D that was not given.
    """
    close, request = read_close_frames(short, state, request.memory_cutoff), replace(request, match=None)
    components = close.channels.kinds if len(close.channels.kinds) > 1 else ()
    diffusion, viscosity = request.blank(Diffusion, state), request.blank(Viscosity, state)
    are_chains, tail, more = state.ties is not None, 0.0, Targets()
    if are_chains:
        more["displacements"] = moved = Displacements.of(state, close, short, long, exclusions)
        first, last = (state.units.text("time", lag, digits=2) for lag in moved.lags[[0, -1]])
        note(
            f"The chains' motion is matched at lags of {first} to {last}. Their sites' vibrations are not "
            "followed, so the VACF will differ. To follow them, at a shorter time step, add --vibrations."
        )
        diffusion = _filled(diffusion, request, dict) if "diffusion" in request.given else diffusion
        viscosity = _if_sharp(viscosity, request, long, "reference") if long else viscosity
    else:
        if long is not None:
            diffusion = _filled(diffusion, request, partial(_transport, "diffusion", long, components))
            viscosity = _filled(viscosity, request, partial(_transport, "viscosity", long))
        with collect(private=True):
            own, tail = _own_diffusion(short, components)
        if diffusion.role is Role.MEASURED:
            diffusion = _filled(diffusion, request, lambda: own)
    # A short run's stress may show a plateau long before that of the chains has decayed.
    if viscosity.role is Role.MEASURED and (not are_chains or "viscosity" in request.given):
        viscosity = _if_sharp(viscosity, request, short, "trajectory")
    details: dict[str, Any] = {
        "close": close,
        "judges_currents": viscosity.role is Role.MEASURED,
        "tail": tail,
        "role": Role.MEASURED if are_chains else Role.MATCHED,
    }
    return {
        "temperature": Temperature(state, Estimate(state.temperature, 0.0), TOLERANCES["temperature"]),
        "vacf": Correlations(state, Estimate(close.correlations, 0.0), TOLERANCES["vacf"], **details),
        "diffusion": diffusion,
        "viscosity": viscosity,
        **more,
    }
