"""What a model's terms can't do, or will do slowly, in a planned run."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.schemas.model import Model
from dpdtool.engine.run.plan import Plan
from dpdtool.engine.system import System

_WASTEFUL = 8  # pairs listed for each that can interact


def check_energies(system: System, plan: Plan) -> None:
    """The barostat sees the energy alone, so its density would ignore such a force."""
    for term in system.forces_without_energy:
        lack = f"the force of the term {type(term).__name__} has no energy"
        for stage in plan.stages:
            if stage.ensemble == "npt":
                raise InputError(
                    f"{stage.name}: npt can't be used, as {lack}, and the barostat sees only energies. "
                    "Use nvt, or have the term add to the sum 'energy'."
                )
        warn(f"The potential energy is incomplete, as {lack}.")


def note_unequal_cutoffs(model: Model, topology: Topology) -> None:
    """All types share their pair lists, which reach as far as the longest cutoff."""
    counts = np.bincount(topology.types, minlength=len(topology.type_names))
    shares = dict(zip(topology.type_names, counts / len(topology)))
    everywhere = [one.cutoff for one in (model.density, model.memory, *model.local_densities) if one]
    everywhere += [one.force.cutoff for one in model.mixing]
    cutoffs, weights = [], []
    for pair in model.pairs:
        parts = [part.cutoff for part in (pair.force, pair.friction, pair.conduction, pair.exchange) if part]
        cutoffs.append(max([*parts, *everywhere], default=0.0))
        first, second = pair.between
        weights.append(shares.get(first, 0) * shares.get(second, 0) * (1 if first == second else 2))
    needed = np.dot(weights, np.power(cutoffs, 3))
    if needed and (waste := max(cutoffs) ** 3 * sum(weights) / needed) > _WASTEFUL:
        longest = "-".join(model.pairs[int(np.argmax(cutoffs))].between)
        note(
            f"The run will be slow: every particle's neighbours are listed out to the cutoff of {longest}, "
            f"{model.unit_system.text('length', max(cutoffs))}, which takes in about {waste:.0f} times as "
            "many pairs as can interact. The results are not affected."
        )
