"""The surroundings of each stage, and the refusal of those that can't work."""

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import check_cutoff, volume
from dpdtool.core.messages import warn
from dpdtool.core.molecular.charges import net_charge
from dpdtool.core.schemas.forms import GrootWarren
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Ensemble, Run, Stage
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.pace import longest_stretch
from dpdtool.engine.space.sliding import most_tilted
from dpdtool.engine.terms import longest_reach
from dpdtool.engine.terms.forces.local_density import LocalDensities
from dpdtool.engine.terms.forces.pair_forces import PairForces

_SAME_DENSITY = 0.05
_FITTED_STEPS = (
    3.001  # between slow kicks. A fit has tried its step, so its tables' worst curvature is no guide
)
_MOST_STRAIN = 0.05  # in a step


def nvt_rescales(model: Model) -> bool:
    """A heated model has a bath instead, as has any model with internal energy under `npt`."""
    return model.has_internal_energy and not model.is_heated


def surroundings_in(run: Run, stage: Stage, has_thermostat: bool = True) -> Surroundings:
    rate = run.dynamics.shear_rate if stage.shear_rate is None else stage.shear_rate
    force = stage.body_force or run.dynamics.body_force
    force = force if force and any(force.acceleration) else None
    fixed = {"walls": run.walls, "frozen": tuple(run.frozen), "reservoirs": tuple(run.reservoirs)}
    field = stage.electric_field or run.dynamics.electric_field
    field = field if field and any(field) else None
    around = Surroundings(shear_rate=rate or 0.0, body_force=force, electric_field=field, **fixed)
    # A thermostat would work against them.
    return around.model_copy(update={"passes_heat": around.has_heat_sources and not has_thermostat})


def _check_heat_sources(run: Run, box: Array) -> None:
    model, place = run.model, "reservoirs" if run.reservoirs else "walls.temperatures"
    if surroundings_in(run, Stage()).has_heat_sources and not model.has_internal_energy:
        raise InputError(
            f"{place}: the model's particles have no internal energy to take up heat. "
            "Give each type a 'heat_capacity', or fit the model with `fit --heat`."
        )
    is_sheared = any(surroundings_in(run, stage).shear_rate for stage in run.stages or [Stage()])
    for number, one in enumerate(run.reservoirs, 1):
        place = f"reservoirs, number {number}"
        if is_sheared and not (one.slab and one.slab.axis != "x"):
            raise InputError(f"{place}: the shear would tilt its region. Use a slab across y or z.")
        if one.slab:
            low, high = sorted(one.slab.between)
            edge = box[(axis := "xyz".index(one.slab.axis)), axis]
            if not low < high or low >= edge or (low > 0 and high > edge * (1 + 1e-3)):
                ends = model.unit_system.text("length", edge)
                raise InputError(
                    f"{place}: its slab must lie in the box, which ends at {ends}. Change 'between'."
                )


def _check_charges(run: Run, topology: Topology) -> None:
    model, charges = run.model, topology.charges
    is_charged = charges is not None and charges.any()
    if (
        any(surroundings_in(run, stage).electric_field for stage in run.stages or [Stage()])
        and not is_charged
    ):
        raise InputError(
            "electric_field: no site has a charge that it could act on. Give the model 'electrostatics', and "
            "some of the start's types a 'charge'."
        )
    if charges is not None and (net := net_charge(charges)):
        raise InputError(
            f"start: its charges add up to {net:+.6g}, and 'electrostatics' needs a neutral system. "
            "Add counterions, or correct the types' charges."
        )
    if model.electrostatics and not is_charged:
        warn(
            "The model has 'electrostatics', but no site of the start is charged. Give its types a 'charge'."
        )
    warn_of_idle_charges(model)


def warn_of_idle_charges(model: Model) -> None:
    if not model.electrostatics and (named := [name for name, kind in model.types.items() if kind.charge]):
        warn(f"The charges of {', '.join(named)} are ignored, as the model has no 'electrostatics'. Add it.")


def _check_densities_of_chi(run: Run, topology: Topology, box: Array) -> None:
    for pair in run.model.pairs:
        if isinstance(force := pair.force, GrootWarren) and force.density:
            found = len(topology) / volume(box) * force.cutoff**3
            if abs(found / force.density - 1) > _SAME_DENSITY:
                warn(
                    f"The force of {'-'.join(pair.between)} follows from 'chi' at {force.density:g} "
                    f"particles in a cubic cutoff, but the start has {found:.3g}, so its χ is another. "
                    "Give 'a' itself."
                )


def check_start(run: Run, topology: Topology, box: Array) -> None:
    model, walls = run.model, run.walls
    for place, names in (("frozen", run.frozen), ("walls.attraction", walls.attraction if walls else ())):
        for name in names:
            if name not in model.types:
                raise InputError(f"{place}: the model has no type '{name}'. {suggest(name, model.types)}")
    if run.frozen and np.count_nonzero(~topology.is_of(run.frozen)) < 2:
        raise InputError("frozen: it leaves fewer than two particles to move. Freeze fewer types.")
    if walls and model.density:
        raise InputError(
            "walls: they don't stand in for the fluid of an 'equation_of_state'. Build the walls of 'frozen' "
            "particles, and give those a temperature with 'reservoirs'."
        )
    _check_heat_sources(run, box)
    _check_charges(run, topology)
    _check_densities_of_chi(run, topology, box)
    for tension in filter(None, (one.tension for one in (run.dynamics, *run.stages))):
        if tension.axis != "z" and np.tril(box, -1).any():
            raise InputError(
                "tension: the start's box is tilted, so the 'axis' must be z. Use another start."
            )
    if run.output.chemical_potentials and model.species and not model.density:
        raise InputError("output.chemical_potentials: they need an 'equation_of_state'. Remove that key.")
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


def check_slow_forces(run: Run, timestep: float) -> None:
    model, slow, text = run.model, run.dynamics.slow_forces, run.model.unit_system.text
    if not slow:
        return
    cutoff = PairForces.reach(model) if PairForces.acts_in(model) else 0
    if model.has_internal_energy:
        problem = "it can't serve particles with internal energy. Remove it"
    elif slow.pairs_beyond and slow.pairs_beyond >= cutoff:
        problem = f"no pair force reaches past {text('length', cutoff)}. Shorten or remove 'pairs_beyond'"
    elif slow.local_densities and not LocalDensities.acts_in(model):
        problem = "the model has no local densities. Remove 'local_densities'"
    elif slow.local_densities and model.mixing:
        problem = "the local densities are found together with 'mixing'. Remove 'local_densities'"
    elif slow.local_densities and slow.every * timestep > (
        own := 1 / max(LocalDensities.rates(model, False))
    ):
        problem = f"the local densities need a kick in every {text('time', own, digits=2)}. Lower 'every'"
    elif slow.every * timestep > (
        longest := max(longest_stretch(model), _FITTED_STEPS * (model.refined_timestep or 0))
    ):
        problem = (
            f"a kick in every {text('time', slow.every * timestep)} could resonate with the fastest "
            f"vibrations, and the limit is {text('time', longest, digits=2)}. Lower 'every' or the time step"
        )
    else:
        return
    raise InputError(f"dynamics.slow_forces: {problem}.")


def check_stage(
    run: Run, stage: Stage, place: str, ensemble: Ensemble, rescaled: bool, timestep: float
) -> None:
    around, model = surroundings_in(run, stage), run.model
    present = [name for name, value in vars(around).items() if value and name != "reservoirs"]
    if present and ensemble == "npt":
        raise InputError(
            f"{place}: npt can't be combined with '{present[0]}'. "
            "Find the density in a run without it, and then use nvt."
        )
    if around.shear_rate and len(present) > 1:
        remedy = "Remove one." if around.push else "Shear it with 'walls.velocities'."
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
            + ", and use nve, as nvt rescales a model with internal energy." * nvt_rescales(model)
            + "." * (not nvt_rescales(model))
        )
    is_cooled = around.held_temperatures or any((one.power or 0) < 0 for one in around.reservoirs)
    if around.has_flow and ensemble == "nve" and not (rescaled or is_cooled):
        warn(
            f"{place}: in nve nothing takes away the heat that the flow makes, so the temperature will rise."
        )
    if around.body_force and not around.body_force.reversed_across and not around.holds_momentum:
        warn(
            f"{place}: nothing holds the fluid back, so the body force speeds it up for ever. "
            "Add 'reversed_across', 'walls' or 'frozen'."
        )
