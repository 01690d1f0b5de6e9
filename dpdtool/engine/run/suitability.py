"""What a model's terms can't do, or will do slowly, in a planned run."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note, warn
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


def check_friction_pace(system: System, plan: Plan) -> None:
    if not any(pair.friction or pair.conduction for pair in system.model.pairs):
        return
    every = system.pace.friction_every
    if plan.friction_every and every > (usual := system.usual_friction_every(system.model)):
        warn(
            f"'friction_every' is {every}, and more than {usual} may change the diffusion and the viscosity "
            "of this model. Lower it, or compare with a run that has 1."
        )
    elif every > 1 and not plan.friction_every:
        note(
            f"The frictions are weak enough to act once in {every} steps. "
            "'dynamics.friction_every' sets that."
        )


def note_unequal_cutoffs(system: System) -> None:
    """All types but the giants share their pair lists, which reach as far as their longest cutoff."""
    giants, names = system.space.giants, list(system.model.types)
    counts = np.bincount(system.topology.types, minlength=len(names)).astype(float)
    counts[list(giants.types)] = 0
    reaches = giants.reaches * np.outer(counts > 0, counts > 0)
    needed = counts @ reaches**3 @ counts
    if needed and (waste := reaches.max() ** 3 * counts.sum() ** 2 / needed) > _WASTEFUL:
        longest = "-".join(names[kind] for kind in np.unravel_index(reaches.argmax(), reaches.shape))
        note(
            f"The run will be slow: every particle's neighbours are listed out to the cutoff of {longest}, "
            f"{system.model.unit_system.text('length', reaches.max())}, which takes in about {waste:.0f} "
            "times as many pairs as can interact. The results are not affected."
            + " In a single process, with --threads, the long cutoffs may get lists of their own."
            * system.space.divided
        )
