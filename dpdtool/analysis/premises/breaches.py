"""For each premise: what in a trajectory's records or frames goes against it, and what the user can do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpdtool.analysis.premises.signs import longest_bond, stream_speed, uneven_density
from dpdtool.analysis.sampling.molecules import network_sites
from dpdtool.analysis.sampling.ordering import strongest_wave
from dpdtool.core.facts import Facts
from dpdtool.core.frames import Trajectory
from dpdtool.core.molecular.charges import charges_by_type
from dpdtool.core.premises import Premise
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.stages import frozen_sites, open_axes, ramp_covered, stage_setting, stages_covered

_EVEN_STRETCH = 17  # frames in a row: with fewer, a time correlation doesn't have its blocks
_DOUBTFUL_BOND = 0.47  # of the box's width; a sample of frames misses the longest
_SHORT_RAMP = 0.01  # of the temperature, over the frames: it moves D by some 5%
_FREE_LIQUID = "Use a run of the free liquid."


class Breach(NamedTuple):
    finding: str  # a clause about "it", the trajectory
    remedy: str


Finder = Callable[[Trajectory], Breach | None]


def _surroundings(trajectory: Trajectory) -> list[Surroundings]:
    return [Surroundings.model_validate(one.get("surroundings", {})) for one in stages_covered(trajectory)]


def _in_some_stages(trajectory: Trajectory, has_it: Callable[[Surroundings], object], remedy: str) -> str:
    """The remedy, unless other stages of the same run would do."""
    stages, text = trajectory.metadata.get("stages", []), trajectory.units.text
    for stage in reversed(stages):
        if stage["end"] > stage["begin"] and not has_it(Surroundings(**stage.get("surroundings", {}))):
            begin, end = (text("time", stage[key]) for key in ("begin", "end"))
            return f"Use only the stage '{stage['name']}', from {begin} to {end}."
    return remedy


def _stated(fact: str, finding: str, remedy: str) -> Finder:
    def find(trajectory: Trajectory) -> Breach | None:
        evidence = getattr(Facts.recorded(trajectory.metadata), fact)
        return Breach(f"{finding} ({evidence})", remedy) if evidence else None

    return find


def _unknown_flow(trajectory: Trajectory) -> Breach | None:
    remedy = "Use a run at rest."
    if any(around.has_flow for around in _surroundings(trajectory)):
        return None
    if stated := _stated("flow", "it is not at rest", remedy)(trajectory):
        return stated
    if speed := stream_speed(trajectory):
        return Breach(f"it is not at rest (parts of it stream at {speed:.2g} of the thermal speed)", remedy)
    return None


def _flow(trajectory: Trajectory) -> Breach | None:
    for around in _surroundings(trajectory):
        if around.has_flow:
            driver = "shear" if around.shear_rate else around.push or "a wall"
            remedy = _in_some_stages(trajectory, lambda one: one.has_flow, "Use a run at rest.")
            return Breach(f"it is not at rest, since {driver} drives a flow", remedy)
    return _unknown_flow(trajectory)


def _shear(trajectory: Trajectory) -> Breach | None:
    if not any(around.shear_rate for around in _surroundings(trajectory)):
        return None
    return Breach("it is sheared", _in_some_stages(trajectory, lambda one: one.shear_rate, "Run it at rest."))


def _open_box(trajectory: Trajectory) -> Breach | None:
    if not (axes := open_axes(trajectory)):
        return None
    cause = "has walls across" if trajectory.metadata.get("stages") else "is not periodic along"
    return Breach(f"it {cause} {' and '.join(axes)}", "Use a run that is periodic along every axis.")


def _frozen(trajectory: Trajectory) -> Breach | None:
    count = np.count_nonzero(frozen_sites(trajectory))
    return Breach(f"{count} of its sites are frozen", _FREE_LIQUID) if count else None


def _outside_force(trajectory: Trajectory) -> Breach | None:
    for around in _surroundings(trajectory):
        if around.walls or around.push:
            return Breach(f"{'walls act' if around.walls else f'{around.push} acts'} on it", _FREE_LIQUID)
    return _stated("outside_force", "a force from outside acts on it", _FREE_LIQUID)(trajectory)


def _changing_temperature(trajectory: Trajectory) -> Breach | None:
    stages, text = stages_covered(trajectory), trajectory.units.text
    for first, last in filter(None, (ramp_covered(trajectory, stage) for stage in stages)):
        if abs(last / first - 1) > _SHORT_RAMP:
            return Breach(
                f"it is a ramp from {text('temperature', first, digits=4)} to "
                f"{text('temperature', last, digits=4)}",
                "Use a short part of it, or a stage at one temperature.",
            )
    for around in _surroundings(trajectory):
        if around.passes_heat and (
            len(set(around.held_temperatures)) > 1 or any(r.power for r in around.reservoirs)
        ):
            return Breach("heat flows through it", "Use a run at one temperature, or analyze conductivity.")
    levels = list(dict.fromkeys(stage_setting(trajectory, stage, "temperature") for stage in stages))
    if len(levels) > 1 and all(levels):
        return Breach(
            f"its stages are at {' and '.join(text('temperature', level) for level in levels)}",
            f"Use one of them; the last begins at {text('time', stages[-1]['begin'])}.",
        )
    remedy = "Use a run at one temperature."
    return _stated("changing_temperature", "it is not at one temperature", remedy)(trajectory)


def _partial_forces(trajectory: Trajectory) -> Breach | None:
    remedy = "Map constrained atoms to one site, or run again with those bonds flexible."
    constrained = _stated("constraints", "constraints join its sites", remedy)
    lagging = _stated("wrong_forces", "its forces don't go with its positions", "Save both at one step.")
    return constrained(trajectory) or lagging(trajectory)


def _charges(trajectory: Trajectory) -> Breach | None:
    charges, topology = dict(Facts.recorded(trajectory.metadata).charges), trajectory.topology
    if trajectory.metadata.get("origin") == "simulated":
        charges |= charges_by_type(topology, trajectory.name, "")
    listed = ", ".join(f"{name} {charge:+.2g}" for name, charge in charges.items())
    remedy = "Make the model with `fit --dielectric`, or use it only at this composition."
    return Breach(f"its sites are charged ({listed})", remedy) if charges else None


def _uneven_frames(trajectory: Trajectory) -> Breach | None:
    longest = max((rows.stop - rows.start for rows in trajectory.segments), default=2)
    if longest >= min(_EVEN_STRETCH, len(trajectory) / 2):
        return None
    return Breach(
        f"its frames are at uneven intervals, with at most {longest} of the {len(trajectory)} evenly "
        "spaced in a row",
        "Save a long stretch of frames at one interval.",
    )


def _network(trajectory: Trajectory) -> Breach | None:
    count = np.count_nonzero(network_sites(trajectory))
    finding = f"{count} of its sites form a network that is bonded through the box"
    return Breach(finding, "Use a run without bonds through the box.") if count else None


def _long_bond(trajectory: Trajectory) -> Breach | None:
    if (reach := longest_bond(trajectory)) < _DOUBTFUL_BOND:
        return None
    return Breach(f"its bonds reach {reach:.0%} of the box's width", "Use a larger box, or stiffer bonds.")


def _voids(trajectory: Trajectory) -> Breach | None:
    if not uneven_density(trajectory):
        return None
    return Breach(
        "it is not uniform, but has a dense and a thin region, as a slab, a drop or a bubble has",
        "For bulk properties, use a run in which the liquid fills the box.",
    )


def _layers(trajectory: Trajectory) -> Breach | None:
    if voids := _voids(trajectory):
        return voids
    # Frozen sites stand in a pattern of their own, and have their own premise.
    if frozen_sites(trajectory).any() or not (wave := strongest_wave(trajectory)):
        return None
    name = trajectory.topology.type_names[trajectory.topology.types[wave.sites[0]]]
    return Breach(
        f"it is not uniform, since the density of {name} has the standing wave "
        f"({' '.join(map(str, wave.indices))}), as in layers or a crystal",
        "For bulk properties, use a run of one liquid phase.",
    )


FINDERS: dict[Premise, Finder] = {
    Premise.AT_REST: _flow,
    Premise.FLOW_KNOWN: _unknown_flow,
    Premise.PERIODIC: _open_box,
    Premise.NOTHING_FROZEN: _frozen,
    Premise.NO_OUTSIDE_FORCE: _outside_force,
    Premise.MOMENTUM_CONSERVED: _stated(
        "drag",
        "its thermostat doesn't conserve momentum",
        "For dynamics, run at constant energy, or with velocity rescaling or Nosé-Hoover's thermostat.",
    ),
    Premise.STEADY_BOX: _shear,
    Premise.ONE_TEMPERATURE: _changing_temperature,
    Premise.WHOLE_FORCES: _partial_forces,
    Premise.WHOLE_PRESSURE: _stated(
        "modified_pressure",
        "its pressure is not the whole system's",
        "Save the unmodified pressure tensor, and give that to `map --thermo`.",
    ),
    Premise.NEUTRAL: _charges,
    Premise.EVEN_FRAMES: _uneven_frames,
    Premise.FINITE_MOLECULES: _network,
    Premise.WHOLE_MOLECULES: _long_bond,
    Premise.FILLS_BOX: _voids,
    Premise.UNIFORM: _layers,
}
