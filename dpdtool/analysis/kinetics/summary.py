"""What a run of particles with internal energy did: conversion, temperatures, half-life, equilibrium."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.kinetics.front import front_speed
from dpdtool.analysis.kinetics.history import (
    History,
    crossing_time,
    find_plateau,
    ignition_time,
    read_history,
)
from dpdtool.analysis.kinetics.profiles import first_frame_from, is_evenly_hot, profiles
from dpdtool.analysis.kinetics.rates import equilibrium_constant, initial_rate
from dpdtool.analysis.premises import checked
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import warn
from dpdtool.core.premises import Premise, Premises, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

# A reaction is meant to change the temperature, and to run in fronts.
PREMISES: Premises = {
    Premise.AT_REST: Warn("the flow's work heats it too, and the rates include that"),
    Premise.NOTHING_FROZEN: Warn("the conversion and the temperatures are means that include those"),
}


def _first_reactant(trajectory: Trajectory, model: Model) -> tuple[int, Array] | None:
    """Its index, and what each particle holds of it at a conversion of zero.

    That is the model's composition, with a reversible reaction taken all the way back.
    """
    if not model.reactions:
        return None
    reactants, products, reversible = model.reactions[0].sides
    name, unconverted = next(iter(reactants)), []
    for type_name in trajectory.topology.type_names:
        held = model.types[type_name].composition or {}
        extent = min(held.get(product, 0) / count for product, count in products.items()) if reversible else 0
        unconverted.append(held.get(name, 0) + reactants[name] * extent)
    amounts = np.array(unconverted)[trajectory.topology.types]
    return (list(model.species).index(name), amounts) if amounts.any() else None


def _reactor(trajectory: Trajectory, model: Model, history: History) -> History:
    """The uniform reactor, from the run's state just after the reactions begin."""
    from dpdtool.thermo.reactor import uniform_reactor

    if not model.reactions:
        raise InputError(f"{trajectory.name}: its model has no reactions. Leave out --reactor.")
    if not model.density:
        raise InputError(
            f"{trajectory.name}: the uniform reactor needs an equation of state, and its model has none. "
            "Leave out --reactor."
        )
    if model.bonds or any(pair.force for pair in model.pairs):
        warn(f"{trajectory.name}: the uniform reactor leaves out the model's pair and bond forces.")
    first = history.first_hot
    begin, temperature = history.time[first], history.internal_temperature[first]
    amounts, (present, counts) = (
        history.amounts[[first]],
        np.unique(trajectory.topology.types, return_counts=True),
    )
    if model.passes_species:  # the reactor is well mixed
        counts = counts.sum(keepdims=True)
    elif len(present) > 1:  # only frames tell the types apart
        number = first_frame_from(trajectory, begin)
        frame = trajectory.read(slice(number, number + 1), ["amounts", "internal_temperature"])
        begin, temperature = frame.time[0], frame.state["internal_temperature"].mean()
        amounts = np.array(
            [frame.state["amounts"][0, trajectory.topology.types == t].mean(0) for t in present]
        )
    later = history.time[history.time > begin]
    if not len(later):
        raise InputError(f"{trajectory.name}: it ends where the reactor would begin. Run longer.")
    stages = trajectory.metadata.get("stages", [])
    for stage in (one for one in stages if one["end"] > begin and one["begin"] < later[-1]):
        is_reheated = stage.get("heated") and stage["begin"] >= begin
        if is_reheated or not (stage["constant_energy"] and stage["reactions"]):
            warn(
                f"{trajectory.name}: the uniform reactor reacts at constant energy and volume throughout, "
                f"which the stage '{stage['name']}' does not."
            )
    times = np.append(begin, later)
    density = history.number_density[first]
    kinetic = float(np.interp(begin, history.time, history.kinetic_temperature))
    found = uniform_reactor(model, amounts, counts / counts.sum(), temperature, density, times, kinetic)
    ones = np.ones(len(times), int)
    return History(
        times, ones, found.temperature, found.temperature, found.pressure, density * ones, found.amounts, 0, 0
    )


def _conversion(history: History, reactant: tuple[int, Array]) -> Array:
    return 1 - history.amounts[:, reactant[0]] / reactant[1].mean()


def _curves(history: History, model: Model, reactant: tuple[int, Array] | None) -> dict[str, Curves]:
    units = model.unit_system
    groups = {
        "amounts": [column(name, units, "number", n) for name, n in zip(model.species, history.amounts.T)],
        "conversion": [column("conversion", units, "number", _conversion(history, reactant))]
        if reactant
        else [],
        "temperature": [
            column("internal", units, "temperature", history.internal_temperature),
            column("kinetic", units, "temperature", history.kinetic_temperature),
        ],
        "pressure": [column("pressure", units, "pressure", history.pressure)],
    }
    time = column("time", units, "time", history.time)
    return {name: Curves(time, columns) for name, columns in groups.items() if columns}


def _summary(
    history: History, model: Model, reactant: tuple[int, Array] | None, run: History, plateau: int | None
) -> dict[str, Any]:
    """Times count from when the reactions of `run` begin."""
    units, zero = model.unit_system, run.time[run.start]
    half_life = None
    if reactant:
        amount, is_reversible = history.amounts[:, reactant[0]], model.reactions[0].sides.reversible
        if plateau is not None or not is_reversible:
            end, error = history.final(amount, plateau) if is_reversible else (0.0, 0.0)
            initial = run.amounts[run.start, reactant[0]]
            if abs(initial - end) > 20 * (error or 0):
                half_life = crossing_time(
                    history.time[history.start :], amount[history.start :], (initial + end) / 2
                )
    moments = {"half_life": half_life, "ignition_time": ignition_time(history) if model.reactions else None}

    def final(kind: str, values: Array) -> Any:
        return units.quantity(kind, *history.final(values, plateau))

    return {
        "conversion": final("number", _conversion(history, reactant)) if reactant else None,
        "temperature": final("temperature", history.internal_temperature),
        "pressure": final("pressure", history.pressure),
        **{name: None if at is None else units.quantity("time", at - zero) for name, at in moments.items()},
        "amounts": {name: final("number", n) for name, n in zip(model.species, history.amounts.T)},
    }


def kinetics(
    trajectory: Trajectory,
    model: Model | None,
    *,
    reactor: bool = False,
    axis: str | None = None,
    slabs: int | None = None,
) -> Result:
    """Final values are means over the plateau, or those of the last moment if there is none."""
    history = read_history(trajectory)
    if model is None:
        raise InputError(f"{trajectory.name}: it does not record its model. Simulate it again.")
    checked(trajectory, PREMISES)
    units, reactant, plateau = trajectory.units, _first_reactant(trajectory, model), find_plateau(history)
    if plateau is None:
        warn(f"{trajectory.name}: it reaches no plateau, so the values are those at its end. Run longer.")
    summary = _summary(history, model, reactant, history, plateau)
    third_row = history.time[min(history.start + 3, len(history.time) - 1)] - history.time[history.start]
    if summary["half_life"] and summary["half_life"].value < third_row:
        warn(f"{trajectory.name}: the half-life is rough, being under three rows. Lower observables_every.")
    is_even = is_evenly_hot(trajectory, history.time[history.first_hot])
    if reactor and not is_even:
        warn(f"{trajectory.name}: it starts unevenly hot, so the uniform reactor won't follow it.")
    # A hot spot's rate says nothing about the mean temperature's.
    front = front_speed(trajectory, history.time[history.first_hot], reactant, axis) if reactant else None
    rate = initial_rate(history, model) if reactant and is_even and not front else None
    if reactor and is_even and front:
        warn(f"{trajectory.name}: it reacts in a front, so the uniform reactor won't follow it.")
    values = {
        "reactant": list(model.species)[reactant[0]] if reactant else None,
        "conversion": summary.pop("conversion"),
        "temperature": summary.pop("temperature"),
        "kinetic_temperature": units.quantity(
            "temperature", *history.final(history.kinetic_temperature, plateau)
        ),
        **summary,
        "plateau_begin": None if plateau is None else units.quantity("time", history.time[plateau]),
        "front_speed": front[0] if front else None,
        "rate_constant": rate[0] if rate else None,
        "rate_temperature": rate[1] if rate else None,
        "equilibrium_constants": {
            reaction.equation: equilibrium_constant(history, plateau, model, reaction)
            for reaction in model.reactions
            if reaction.sides.reversible and plateau is not None
        },
    }
    curves = _curves(history, model, reactant) | ({"front": front[1]} if front else {})
    if reactor:
        uniform = _reactor(trajectory, model, history)
        # It has no noise to average, so its last moment is its best.
        settled = None if find_plateau(uniform) is None else len(uniform.time) - 1
        values["reactor"] = _summary(uniform, model, reactant, history, settled)
        for name, one in _curves(uniform, model, reactant).items():
            curves[f"reactor {name}"] = replace(one, y=one.y[:1]) if name == "temperature" else one
    if axis:
        curves |= profiles(
            trajectory, axis, slabs, history.time[history.first_hot], reactant, model.passes_species
        )
    return Result(values, curves)
