"""What a run file asks for and its start can't give, said before the run."""

from itertools import combinations_with_replacement

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.connectivity import bonded_groups
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Heating, Run
from dpdtool.core.units import Array
from dpdtool.engine.run.regions import is_heated


def warn_of_missing_forces(model: Model, topology: Topology, frozen: list[str]) -> None:
    present = [topology.type_names[number] for number in np.unique(topology.types)]
    missing = [
        "-".join(names)
        for names in combinations_with_replacement(present, 2)
        if not (model.pair(*names) or set(names) <= set(frozen))
    ]
    if model.pairs and missing:
        warn(f"The model has no entry under 'pairs' for {', '.join(missing)}, so nothing acts there.")
    if model.bonds and not len(topology.bonds):
        warn("The model has bonds and the start has none. To build chains, list them under 'molecules'.")
    bonded_groups(model, topology)  # which says where the start's terms and the model's don't match


def _with_products(model: Model, held: set[str]) -> set[str]:
    """All the species that a particle can come to hold."""
    while True:
        before = len(held)
        for reaction in model.reactions:
            if any(held.issuperset(direction.orders) for direction in reaction.directions):
                held = held | {*reaction.sides.reactants, *reaction.sides.products}
        if len(held) == before:
            return held


def note_plain_species(model: Model) -> None:
    if model.species and not model.density:
        unused = " The species' own heat capacities are not used." * any(
            one.heat_capacity for one in model.species.values()
        )
        note(
            "The forces, the heat capacity and the transport stay those of the unreacted liquid, whatever "
            f"species a site comes to hold.{unused}"
        )


def warn_of_idle_reactions(run: Run, topology: Topology, frame: Frames) -> None:
    model = run.model
    if not model.reactions or (run.stages and not any(stage.reactions for stage in run.stages)):
        return
    if "amounts" in frame.state:
        names = np.array(list(model.species))
        contents = [set(names[row]) for row in np.unique(frame.state["amounts"][0] > 0, axis=0)]
        remedy = f"The amounts are those of {run.start.file}: start from particles that hold them together."
    else:
        kinds = [model.types[topology.type_names[number]] for number in np.unique(topology.types)]
        contents = [{name for name, amount in (kind.composition or {}).items() if amount} for kind in kinds]
        remedy = "Put them together in the 'composition' of one of the start's types."
    if model.passes_species:
        contents, remedy = [set().union(*contents)], "Put them in the start."
    else:
        remedy += " Or give the pairs an 'exchange'."
    contents = [_with_products(model, held) for held in contents]
    for reaction in model.reactions:
        if not any(held.issuperset(way.orders) for held in contents for way in reaction.directions):
            needed = list(reaction.directions[0].orders)
            warn(
                f"The reaction '{reaction.equation}' can never run: no particle holds or can make its "
                f"reactants ({' and '.join(needed)}). {remedy}"
            )


def _check_slab(place: str, heating: Heating, box: Array | None, model: Model) -> None:
    if heating.slab is None:
        return
    axis, (low, high) = "xyz".index(heating.slab.axis), sorted(heating.slab.between)
    if low == high:
        raise InputError(f"{place}: its slab has no thickness. Change 'between'.")
    if box is None:
        return
    begins, ends = (model.unit_system.text("length", length) for length in (low, box[axis, axis]))
    if low >= box[axis, axis]:
        raise InputError(f"{place}: its slab begins at {begins}, and the box ends at {ends}. Move the slab.")
    if low > 0 and high > box[axis, axis] * (1 + 1e-3):
        warn(
            f"{place}: its slab is cut off where the box ends, at {ends}, and doesn't go on from 0. End it "
            "there, and heat any more in a stage of no steps."
        )


def check_heating(run: Run, topology: Topology, frame: Frames) -> None:
    """Each stage's region to heat, as far as the start tells what it will hold."""
    box, is_known = frame.box[0], run.dynamics.pressure is None
    for number, stage in enumerate(run.stages, 1):
        if stage.heat:
            place = f"stage {number}, 'heat'"
            _check_slab(place, stage.heat, box if is_known or number == 1 else None, run.model)
            if is_known or number == 1:
                inside = is_heated(stage.heat, fractional(frame.positions[0], box), box, box)
                _say_what_is_skipped(place, run, inside, topology.is_of(run.frozen))
        is_known &= stage.pressure is None and not (stage.density or stage.number_density)


def _say_what_is_skipped(place: str, run: Run, inside: Array, is_frozen: Array) -> None:
    skipped = 0 if run.model.has_internal_energy else np.count_nonzero(inside & is_frozen)
    stop = "The run will stop there unless one has moved in. Move the region, or make it larger."
    if not inside.any():
        warn(f"{place}: its region holds no particle of the start. {stop}")
    elif skipped == np.count_nonzero(inside):
        warn(
            f"{place}: its region holds only frozen particles, which have no temperature without a "
            f"'heat_capacity', and no particle that can move. {stop}"
        )
    elif skipped:
        # Heat for the whole box is plainly meant for the fluid.
        (note if inside.all() else warn)(
            f"{place}: it skips the {skipped} frozen particles in its region, which have no temperature. "
            "To heat them, give the types a 'heat_capacity'."
        )
