"""Where a fitted model holds: what its fits record of that, and the warning for a run that leaves it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdtool.calibrate.conditions import Conditions, fractions_of
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology, Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.mixing import are_unlike
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import connected_groups
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, Quantity

if TYPE_CHECKING:
    from dpdtool.engine.run.plan import Plan

# Margins about the fitted states. In a liquid, each moves D by about a tenth.
_TEMPERATURE, _DENSITY = 0.02, 0.02
_DENSITY_WITH_COMPRESSIBILITY = 0.05  # as far as the fit's own boxes reach
_FRACTION, _OF_THE_RARER = 0.02, 0.1  # the larger of the two counts
_OF_THE_SPAN, _FURTHEST = 0.5, 0.12  # past several temperatures, the smaller of these two shares counts


def _chain_lengths(topology: Topology) -> list[int]:
    """The fewest and the most sites of a bonded piece. A solvent's single sites don't count beside chains."""
    sizes = (
        np.bincount(connected_groups(len(topology), topology.bonds)) if len(topology.bonds) else np.ones(1)
    )
    return [int(sizes[sizes > 1].min(initial=sizes.max())), int(sizes.max())]


def _temperatures(model: Model) -> list[Quantity]:
    return [
        model.unit_system.quantity("temperature", model.temperature * (1 + s * _TEMPERATURE)) for s in (-1, 1)
    ]


def range_of(
    model: Model, runs: Sequence[Trajectory], fitted: Sequence[str], has_surfaces: bool
) -> dict[str, Any]:
    """Of a model that was fitted to these runs. `has_surfaces` is true if its forces suit those."""
    from dpdtool.analysis.premises.signs import uneven_density
    from dpdtool.analysis.sampling.frames import mean_volume

    bulk = [run for run in runs if not uneven_density(run)]
    densities = [run.topology.masses.sum() / mean_volume(run) for run in bulk]
    margin = _DENSITY_WITH_COMPRESSIBILITY if "compressibility" in fitted else _DENSITY
    ends = [min(densities) * (1 - margin), max(densities) * (1 + margin)] if bulk else []
    composition, lengths = {}, [length for run in runs for length in _chain_lengths(run.topology)]
    fractions, longest = [fractions_of(run.topology) for run in runs], set(lengths[1::2])
    for name in model.types:
        seen = np.array([own.get(name, 0) for own in fractions])
        slack = np.maximum(_FRACTION, _OF_THE_RARER * np.minimum(seen, 1 - seen))
        composition[name] = np.clip([min(seen - slack), max(seen + slack)], 0, 1).round(3).tolist()
    return {
        "temperature": _temperatures(model),
        "density": [model.unit_system.quantity("density", end) for end in ends] or None,
        "composition": composition,
        "chain_length": [min(lengths), max(lengths)],
        "surfaces": has_surfaces or len(bulk) < len(runs),
    } | ({"longer_chains": True} if "distances" in fitted and len(longest - {1}) > 1 else {})


def temperature_span(temperatures: Sequence[float]) -> tuple[float, float]:
    low, high = min(temperatures), max(temperatures)
    beyond = min(_OF_THE_SPAN * (high - low), _FURTHEST * (low + high) / 2)
    return low - max(beyond, _TEMPERATURE * low), high + max(beyond, _TEMPERATURE * high)


def with_states(valid: dict[str, Any], states: Sequence[Mapping[str, Any]], model: Model) -> dict[str, Any]:
    """The range of a model that was fitted to these conditions, if there are any."""
    if not states:
        return valid
    ends = temperature_span([one["temperature"].value for one in states])
    return valid | {
        "temperature": [model.unit_system.quantity("temperature", end) for end in ends],
        "states": states,
    }


def _state(recorded: Mapping[str, Any]) -> dict[str, Any]:
    fractions = {str(name): float(share) for name, share in recorded["composition"].items()}
    values = {
        key: Quantity(float(recorded[key]["value"]), None, recorded[key]["unit"])
        for key in ("temperature", "density")
    }
    return values | {"composition": fractions}


def valid_for(model: Model) -> dict[str, Any] | None:
    """That of its last fit. An earlier release's fit gives only the temperature, and no fit gives None."""
    records = [record for record in model.fit.values() if isinstance(record, Mapping)]
    try:
        found = [record["valid_for"] for record in records if "valid_for" in record][-1]
        ranges = {
            key: found[key] and [Quantity(**end) for end in found[key]] for key in ("temperature", "density")
        }
        fractions = {name: [float(low), float(high)] for name, (low, high) in found["composition"].items()}
        shortest, longest = map(int, found["chain_length"])
        return ranges | {
            "composition": fractions,
            "chain_length": [shortest, longest],
            "surfaces": bool(found["surfaces"]),
            **({"longer_chains": True} if found.get("longer_chains") else {}),
            **({"states": list(map(_state, found["states"]))} if "states" in found else {}),
        }
    except (IndexError, KeyError, TypeError, ValueError, AttributeError):
        unknown = dict.fromkeys(("density", "composition", "chain_length", "surfaces"))
        return {"temperature": _temperatures(model), **unknown} if records else None


def _conditions(state: Mapping[str, Any], model: Model) -> Conditions:
    density = state["density"].value / model.unit_system.factor("density")
    return Conditions(state["temperature"].value, density, state["composition"])


def fitted_states(model: Model) -> list[Conditions]:
    """Empty unless it was fitted to several."""
    return [_conditions(one, model) for one in (valid_for(model) or {}).get("states", ())]


def _holding(states: Sequence[Conditions], topology: Topology) -> dict[tuple[str, str], list[Conditions]]:
    """For each pair of the run's types that were fitted, the states that held it."""
    names = [name for name in fractions_of(topology) if any(name in one.fractions for one in states)]
    pairs = combinations_with_replacement(names, 2)
    return {pair: [one for one in states if set(pair) <= one.fractions.keys()] for pair in pairs}


def check_pairs_were_fitted(model: Model, topology: Topology) -> None:
    for (first, second), states in _holding(fitted_states(model), topology).items():
        if not states and not model.pair(first, second):
            raise InputError(
                f"the start has the types {first} and {second}, but no state that the model was fitted to "
                "held both, so nothing would act between them. Give a mixture of them as fit --state."
            )


def is_in_fitted_state(model: Model, topology: Topology, size: float) -> bool:
    """True for any model of one state, whose range `valid_for` has, but for chains of another length."""
    lengths = (valid_for(model) or {}).get("chain_length")
    if lengths and not lengths[0] <= _chain_lengths(topology)[1] <= lengths[1]:
        return False
    own, states = Conditions.of(topology, size, model.temperature), fitted_states(model)
    return not states or any(own.has_temperature_of(one) and own.has_composition_of(one) for one in states)


def usual_density(model: Model, fractions: Mapping[str, float], temperature: float) -> tuple[float, float]:
    """As the fitted states suggest it, if volumes add and grow evenly with T, and how far they stray."""
    states, masses = fitted_states(model), {name: kind.mass for name, kind in model.types.items()}
    middle = np.mean([one.temperature for one in states])

    def row(shares: Mapping[str, float], temperature: float) -> Array:
        by_mass = np.array([shares.get(name, 0) * mass for name, mass in masses.items()])
        return np.append(by_mass / by_mass.sum(), temperature / middle - 1)

    rows = np.array([row(one.fractions, one.temperature) for one in states])
    volumes = np.array([1 / one.density for one in states])
    weights = np.linalg.lstsq(rows, volumes, rcond=_TEMPERATURE / 4)[0]
    return float(1 / (row(fractions, temperature) @ weights)), float(
        np.abs(rows @ weights / volumes - 1).max()
    )


def _temperatures_of(plan: "Plan") -> list[float]:
    return [
        one for stage in plan.stages for one in (*stage.temperatures, *stage.surroundings.held_temperatures)
    ]


def _departures_from_states(plan: "Plan", topology: Topology, size: float | None) -> Iterator[str]:
    """`size` is the start's volume, unless it has surfaces."""
    model, text = plan.model, plan.model.unit_system.text
    temperatures = _temperatures_of(plan)
    for pair, states in _holding(fitted_states(model), topology).items():
        low, high = temperature_span([one.temperature for one in states]) if states else (0, np.inf)
        if outside := [one for one in temperatures if not low <= one <= high]:
            own, *ends = (text("temperature", one, digits=4) for one in (outside[0], low, high))
            of_pair = f", as for the pair {'-'.join(pair)}" * (len(states) < len(fitted_states(model)))
            yield f"its temperature is {own}, and not {' to '.join(ends)}{of_pair}"
            return
    for stage in plan.stages:
        # A barostat's own density is judged by its pressure, and is not known beforehand.
        size = None if stage.pressure is not None else stage.final_volume or size
        for temperature in stage.temperatures if size else ():
            density, (usual, scatter) = (
                topology.masses.sum() / size,
                usual_density(model, fractions_of(topology), temperature),
            )
            if abs(density / usual - 1) > _DENSITY + scatter:
                yield (
                    f"its density is {text('density', density, digits=4)}, where the fitted states suggest "
                    f"{text('density', usual, digits=3)} at {text('temperature', temperature, digits=4)}"
                )
                return


def _departures(valid: Mapping[str, Any], plan: "Plan", topology: Topology, start: Frames) -> Iterator[str]:
    from dpdtool.analysis.premises.signs import uneven_density

    units, stages = plan.model.unit_system, plan.stages

    def outside(kind: str, values: Sequence[float]) -> Iterator[str]:
        low, high = (end.value / units.factor(kind) for end in valid[kind])
        for value in [one for one in values if not low <= one <= high][:1]:
            own, *ends = (units.text(kind, one, digits=4) for one in (value, low, high))
            yield f"its {kind} is {own}, and not {' to '.join(ends)}"

    if "states" not in valid:
        yield from outside("temperature", _temperatures_of(plan))
    if valid["composition"] is None:
        return
    has_walls = any(stage.surroundings.walls for stage in stages)
    has_surfaces = has_walls or uneven_density(MemoryTrajectory(topology, units, start))
    if has_surfaces and not valid["surfaces"]:
        yield f"it has {'walls' if has_walls else 'a surface'}, and the model has only seen the bulk"
    if "states" in valid:
        yield from _departures_from_states(
            plan, topology, None if has_surfaces else float(volume(start.box[0]))
        )
    elif valid["density"] and not has_surfaces:  # a barostat's own density is judged by its pressure
        sizes = [float(volume(start.box[0]))] * (stages[0].pressure is None and not stages[0].final_volume)
        sizes += [stage.final_volume for stage in stages if stage.final_volume]
        yield from outside("density", [topology.masses.sum() / size for size in sizes])
    (shortest, longest), (fewest, most) = _chain_lengths(topology), valid["chain_length"]
    are_longer = longest > most and shortest >= fewest and valid.get("longer_chains")
    if are_longer:
        note(f"Chains of {longest} sites are predicted: the model was fitted to {fewest} to {most} sites.")
    fractions, bonded = fractions_of(topology), topology.types[topology.bonds]
    on_chains = {topology.type_names[kind] for kind in np.unique(bonded)} if are_longer else set()
    for name, (low, high) in valid["composition"].items():
        if name not in on_chains and not low <= (own := round(fractions.get(name, 0), 3)) <= high:
            yield f"{name} makes up {own:g} of its sites, and not {low:g} to {high:g}"
            break
    if not are_longer and (longest > most or 1 < shortest < fewest):
        sites = longest if longest > most else shortest
        yield f"it has molecules of {sites} sites, and not {fewest} to {most}"


def _bridges_that_mix(model: Model) -> list[Conditions]:
    try:
        held = [one for one in model.fit["refine"]["bridges"] if "miscibility" not in one["outside"]]
        return [_conditions(_state(one["conditions"]), model) for one in held]
    except (KeyError, TypeError, ValueError, AttributeError):
        return []


def _is_bridged(model: Model, own: Conditions) -> bool:
    """Whether it lies in a gap between fitted states, in whose middle the fit has kept the model mixed."""
    return any(
        own.has_temperature_of(bridge)
        and own.fractions.keys() == bridge.fractions.keys()
        and bridge.distance_to(own) <= min(map(bridge.distance_to, fitted_states(model)))
        for bridge in _bridges_that_mix(model)
    )


def _warn_of_new_mixture(plan: "Plan", topology: Topology) -> None:
    model, states = plan.model, fitted_states(plan.model)
    runs = [Conditions.of(topology, 1, one) for stage in plan.stages for one in stage.temperatures]
    if not (model.mixing and states and are_unlike(runs[0].fractions, model.alike)):
        return
    if not (any(map(runs[0].has_composition_of, states)) or all(_is_bridged(model, own) for own in runs)):
        warn(
            "No fitted state has this composition, and the model may separate here even if the liquid "
            "doesn't. Check with analyze profile that it stays mixed, or give this mixture as fit --state."
        )


def warn_of_leaving(plan: "Plan", topology: Topology, start: Frames) -> None:
    _warn_of_new_mixture(plan, topology)
    if (valid := valid_for(plan.model)) and (found := list(_departures(valid, plan, topology, start))):
        is_too_tight = "states" in valid and found[0].startswith("its density") and len(found) == 1
        remedy = (
            "Use simulate --pressure to find its own."
            if is_too_tight
            else "Fit a model to a run in this state."
        )
        if (
            found[-1].startswith("it has molecules")
            and valid["chain_length"][0] == valid["chain_length"][1] > 1
        ):
            remedy = "One length doesn't show how much room the ends take. Add another with fit --state."
        warn(
            f"The run is outside the range that the model was fitted for, and the model may not transfer: "
            f"{'; '.join(found)}. {remedy}"
        )
