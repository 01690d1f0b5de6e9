"""What the fits that run a model take for granted of the trajectories that they match.

One cause has one wording for all of them, so that `fit` gives its warning once and not in every stage.
"""

from dataclasses import replace

from dpdtool.analysis.catalogue import find_analysis
from dpdtool.analysis.sampling.stationary import LatePart
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import on_behalf_of
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.results import Result
from dpdtool.fitting.forces.fit import OF_ANY_FORCES, PREMISES_OF_PRESSURE

_NOT_FREE = Refuse("it can't be matched by the model's runs, which are of a free, periodic liquid at rest")
OF_STRUCTURE: Premises = {
    **dict.fromkeys((Premise.AT_REST, Premise.PERIODIC, Premise.NOTHING_FROZEN), _NOT_FREE),
    **OF_ANY_FORCES,
    Premise.NO_OUTSIDE_FORCE: Warn("what that force does is fitted as if it were the liquid's own"),
    Premise.FINITE_MOLECULES: Warn(
        "the model is fitted to a solid in this one box, and its D and viscosity mean little"
    ),
    Premise.UNIFORM: Warn("the model is fitted to means over unlike regions"),
}
OF_PRESSURE = PREMISES_OF_PRESSURE
OF_TRANSPORT: Premises = {
    Premise.MOMENTUM_CONSERVED: Warn(
        "its drag is fitted as the liquid's friction, and the model's D is too low and its viscosity wrong"
    )
}
# A memory fit takes the structure, D and the viscosity from a long run, whose frames may be uneven.
OF_LONG_RUN: Premises = {
    **OF_STRUCTURE,
    Premise.FILLS_BOX: Refuse("its motion and its density are not those of the bulk liquid"),
}
OF_MEMORY: Premises = {**OF_LONG_RUN, **OF_TRANSPORT, Premise.EVEN_FRAMES: Refuse("no memory can be fitted")}


def analysed(name: str, trajectory: Trajectory) -> Result:
    """What `analyze` finds for a target. Where it would warn of a premise, the fits' wording is used."""
    analysis, own = find_analysis(name), {**OF_STRUCTURE, **OF_TRANSPORT}
    assert analysis is not None
    premises = {
        premise: own.get(premise, response) if isinstance(response, Warn) else response
        for premise, response in analysis.premises.items()
    }
    if name == "diffusion":
        # The target is D in this box. Without stresses, no correction for the size is made or warned of.
        trajectory = LatePart(trajectory, trajectory.times[0])
        trajectory.observables = {
            key: series
            for key, series in trajectory.observables.items()
            if key != "pressure_tensor" and not key.startswith("flux_")
        }
    with on_behalf_of(f"analyze {name}"):
        return replace(analysis, premises=premises)(trajectory)
