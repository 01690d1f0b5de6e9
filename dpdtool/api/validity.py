"""Where a fitted model holds: what its fits record of that, and the warning for a run that leaves it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdtool.core.atoms import connected_groups
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology, Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Quantity

if TYPE_CHECKING:
    from dpdtool.engine.run.plan import Plan

# Margins about the fitted states. In a liquid, each moves D by about a tenth.
_TEMPERATURE, _DENSITY = 0.02, 0.02
_DENSITY_WITH_COMPRESSIBILITY = 0.05  # as far as the fit's own boxes reach
_FRACTION, _OF_THE_RARER = 0.02, 0.1  # the larger of the two counts


def _fractions(topology: Topology) -> dict[str, float]:
    counts = np.bincount(topology.types, minlength=len(topology.type_names))
    return dict(zip(topology.type_names, (counts / len(topology)).tolist()))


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
    fractions = [_fractions(run.topology) for run in runs]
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
    }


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
        }
    except (IndexError, KeyError, TypeError, ValueError, AttributeError):
        unknown = dict.fromkeys(("density", "composition", "chain_length", "surfaces"))
        return {"temperature": _temperatures(model), **unknown} if records else None


def _departures(valid: Mapping[str, Any], plan: "Plan", topology: Topology, start: Frames) -> Iterator[str]:
    from dpdtool.analysis.premises.signs import uneven_density

    units, stages = plan.model.unit_system, plan.stages

    def outside(kind: str, values: Sequence[float]) -> Iterator[str]:
        low, high = (end.value / units.factor(kind) for end in valid[kind])
        for value in [one for one in values if not low <= one <= high][:1]:
            own, *ends = (units.text(kind, one, digits=4) for one in (value, low, high))
            yield f"its {kind} is {own}, and not {' to '.join(ends)}"

    yield from outside("temperature", [stage.temperature for stage in stages])
    if valid["composition"] is None:
        return
    has_walls = any(stage.surroundings.walls for stage in stages)
    has_surfaces = has_walls or uneven_density(MemoryTrajectory(topology, units, start))
    if has_surfaces and not valid["surfaces"]:
        yield f"it has {'walls' if has_walls else 'a surface'}, and the model has only seen the bulk"
    if valid["density"] and not has_surfaces:  # a barostat's own density is judged by its pressure
        sizes = [float(volume(start.box[0]))] * (stages[0].pressure is None and not stages[0].final_volume)
        sizes += [stage.final_volume for stage in stages if stage.final_volume]
        yield from outside("density", [topology.masses.sum() / size for size in sizes])
    fractions = _fractions(topology)
    for name, (low, high) in valid["composition"].items():
        if not low <= (own := round(fractions.get(name, 0), 3)) <= high:
            yield f"{name} makes up {own:g} of its sites, and not {low:g} to {high:g}"
            break
    (shortest, longest), (low, high) = _chain_lengths(topology), valid["chain_length"]
    if longest > high or 1 < shortest < low:
        yield f"it has molecules of {longest if longest > high else shortest} sites, and not {low} to {high}"


def warn_of_leaving(plan: "Plan", topology: Topology, start: Frames) -> None:
    if (valid := valid_for(plan.model)) and (found := list(_departures(valid, plan, topology, start))):
        warn(
            f"The run is outside the range that the model was fitted for, and the model may not transfer: "
            f"{'; '.join(found)}. Fit a model to a run in this state."
        )
