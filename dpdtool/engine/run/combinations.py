"""The surroundings of each stage, and the refusal of those that can't work."""

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.messages import warn
from dpdtool.core.schemas.run import Ensemble, Run, Stage
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.space.sliding import most_tilted
from dpdtool.engine.terms import longest_reach

_MOST_STRAIN = 0.05  # in a step


def surroundings_in(run: Run, stage: Stage) -> Surroundings:
    rate = run.dynamics.shear_rate if stage.shear_rate is None else stage.shear_rate
    force = stage.body_force or run.dynamics.body_force
    force = force if force and any(force.acceleration) else None
    return Surroundings(shear_rate=rate or 0.0, body_force=force, walls=run.walls, frozen=tuple(run.frozen))


def check_start(run: Run, topology: Topology, box: Array) -> None:
    model, walls = run.model, run.walls
    for place, names in (("frozen", run.frozen), ("walls.attraction", walls.attraction if walls else ())):
        for name in names:
            if name not in model.types:
                raise InputError(f"{place}: the model has no type '{name}'. {suggest(name, model.types)}")
    if run.frozen and np.count_nonzero(~topology.is_of(run.frozen)) < 2:
        raise InputError("frozen: it leaves fewer than two particles to move. Freeze fewer types.")
    if walls and model.has_internal_energy:
        raise InputError(
            "walls: they exchange no heat with particles that have an internal energy. "
            "Build the walls of 'frozen' particles."
        )
    if walls and (model.many_body_forces or model.local_densities or model.mixing):
        warn(
            "walls: they make up for the fluid's pair forces alone, so this model's will form layers and may "
            "slip at them. Check both with analyze flow."
        )
    if walls and np.tril(box, -1).any():
        raise InputError("walls: they need a rectangular box, and the start's is tilted. Use another start.")
    if any(surroundings_in(run, stage).shear_rate for stage in run.stages or [Stage()]):
        if box[2, :2].any():
            raise InputError(
                "shear_rate: the third edge of the start's box must lie along z. Use another start."
            )
        remedy = "Shear tilts the box, which narrows it. Use a larger one."
        check_cutoff(longest_reach(model), most_tilted(box, 1e-3), model.unit_system, remedy)


def check_stage(
    run: Run, stage: Stage, place: str, ensemble: Ensemble, rescaled: bool, timestep: float
) -> None:
    around, model = surroundings_in(run, stage), run.model
    present = [name for name, value in vars(around).items() if value]
    if present and ensemble == "npt":
        raise InputError(
            f"{place}: npt can't be combined with '{present[0]}'. "
            "Find the density in a run without it, and then use nvt."
        )
    if around.shear_rate and len(present) > 1:
        remedy = "Remove one." if present[1] == "body_force" else "Shear it with 'walls.velocities'."
        raise InputError(f"{place}: 'shear_rate' can't be combined with '{present[1]}'. {remedy}")
    if abs(around.shear_rate) * timestep > _MOST_STRAIN:
        raise InputError(
            f"{place}: the shear strains the box by {abs(around.shear_rate) * timestep:.3g} in a step, and "
            f"the limit is {_MOST_STRAIN}. Lower 'shear_rate' or the time step."
        )
    if (stage.density or stage.number_density) and (fixed := [one for one in present if one != "shear_rate"]):
        raise InputError(
            f"{place}: a target density can't be combined with '{fixed[0]}'. Give the density under 'start'."
        )
    if (rescaled or stage.heat) and around.along_flow.any():
        raise InputError(
            f"{place}: rescaling or heating would scale the flow too. Leave them out of a driven stage"
            + ", and use nve, as nvt rescales a model with internal energy." * model.has_internal_energy
            + "." * (not model.has_internal_energy)
        )
    if around.has_flow and ensemble == "nve" and not rescaled:
        warn(
            f"{place}: in nve nothing takes away the heat that the flow makes, so the temperature will rise."
        )
    if around.body_force and not around.body_force.reversed_across and not around.holds_momentum:
        warn(
            f"{place}: nothing holds the fluid back, so the body force speeds it up for ever. "
            "Add 'reversed_across', 'walls' or 'frozen'."
        )
