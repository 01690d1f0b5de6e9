"""`refine`, `fit-memory` and `fit`, as lists of targets and of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dpdtool.calibrate.history import Estimate, Iteration
from dpdtool.calibrate.loop import STATIC_STEPS, Stage
from dpdtool.calibrate.parameters import Family
from dpdtool.calibrate.parameters.densities import DensityEnergies
from dpdtool.calibrate.parameters.forces import Energies, Forces
from dpdtool.calibrate.parameters.frictions import Frictions
from dpdtool.calibrate.parameters.memory import MemoryModes
from dpdtool.calibrate.parameters.splines import Splines
from dpdtool.calibrate.parameters.timestep import LargestSound, first_timestep
from dpdtool.calibrate.references import TRANSPORT, Targets
from dpdtool.calibrate.sampling import REPLICAS
from dpdtool.calibrate.targets import Role
from dpdtool.core.errors import InputError
from dpdtool.core.schemas.model import Model

Timestep = Callable[[Model, Sequence[Iteration]], float]
_STATICS = ("rdf", "pressure", "compressibility", "tension")
_STEPS_PER_COEFFICIENT = 160  # a covariance needs many more frames than it has rows
_TRANSPORT_STEPS = 40_000  # the fewest in which the stress of a strong friction shows a plateau
_MOST_STEPS = 8_000_000  # of one iteration, so that `--resume` loses little
_ESCAPES_PER_RUN = 30  # to average over the liquid's slow swings
_USUAL_WORK, _MOST_WORK = 1.5e7, 6e7  # particle-steps for those, and for a sharp η: seconds to a minute


def with_role(targets: Targets, role: Role, *names: str) -> Targets:
    return targets | {name: replace(targets[name], role=role) for name in names}


def only(targets: Targets, *names: str) -> Targets:
    return {name: targets[name] for name in names if name in targets}


def _forces(model: Model, targets: Targets) -> list[Family]:
    statics = only(targets, *_STATICS)
    if not any(one.role is Role.MATCHED for one in statics.values()):
        return []
    if not statics["rdf"].coordinates:
        raise InputError("the reference has too few samples to refine any force. Give a longer one.")
    if model.many_body_forces:
        raise InputError(
            "the model's mdpd forces can't be refined, since they would become tables. "
            "Use refine --match diffusion,viscosity, or fit the forces with fit-forces --local-density."
        )
    parts: list[Energies] = [Splines([statics["rdf"]])]
    if "compressibility" in statics:
        parts.append(DensityEnergies(model, statics["compressibility"], "tension" in statics))
    return [Forces(parts, list(statics.values()))]


def refinement(model: Model, targets: Targets, timestep: Timestep) -> tuple[Model, list[Stage]]:
    """The model to start from, which may have gained frictions, and the stages."""
    forces, frictions = _forces(model, targets), list[Family]()
    transport = list(only(targets, *TRANSPORT).values())
    if any(one.role is Role.MATCHED for one in transport):
        frictions = [own := Frictions(model, transport)]
        model = own.model
    statics = [one for one in targets.values() if one not in transport]
    fewest = max([REPLICAS * STATIC_STEPS, *(_STEPS_PER_COEFFICIENT * len(one.start) for one in forces)])
    first = last = Stage(statics, forces, timestep, lambda *_: fewest, _MOST_STEPS)
    if frictions:
        longer = max(fewest, _TRANSPORT_STEPS)
        last = Stage([*statics, *transport], forces + frictions, timestep, lambda *_: longer, _MOST_STEPS)
        last = replace(last, margin=2)  # the search picks among noisy runs, and no fresh one follows
    # Memory slows a model little, and hardly limits its time step.
    if forces and model.has_frictions and not model.memory:
        return model, [replace(first, is_bare=True), replace(last, title="own frictions")]
    return model, [last]


def sound_timestep(
    targets: Targets, given: float | None, refined: tuple[float, Estimate] | None = None
) -> Timestep:
    """`refined` is a step that the forces were refined at, and their pressure."""
    if given:
        return lambda *_: given
    vacf, shift = targets["vacf"], refined and (*refined, targets["pressure"].tolerance)
    return LargestSound(first_timestep(vacf.close.frequency), vacf.state, shift)


def _with_memory(targets: Targets, families: list[Family], timestep: Timestep) -> Stage:
    close, size = targets["vacf"].close, len(targets["vacf"].state.topology)

    def fewest(step: float, is_rough: bool) -> float:
        """A rough run has one stretch of the correlations in each of its replicas, which are half as many."""
        whole = REPLICAS * (probe := targets["vacf"].probes(step)[0]).stretch * probe.steps
        return (
            whole / 2
            if is_rough
            else max(whole, min(_ESCAPES_PER_RUN * close.escape_time / step, _USUAL_WORK / size))
        )

    return Stage(list(targets.values()), families, timestep, fewest, _MOST_WORK / size)


def memory_fit(model: Model, targets: Targets, timestep: Timestep) -> Stage:
    """A pressure that is matched stays a target, since the memory's thermostat and time step can move it.

    The structure is only held: these runs mix too slowly to steer it.
    """
    targets = with_role(only(targets, "rdf", "pressure", "temperature", "vacf", *TRANSPORT), Role.HELD, "rdf")
    memory = MemoryModes(*only(targets, "vacf", *TRANSPORT).values())
    return _with_memory(targets, [*_forces(model, targets), memory], timestep)


def last_check(targets: Targets, timestep: float) -> Stage:
    return _with_memory(with_role(targets, Role.MEASURED, "rdf"), [], lambda *_: timestep)


def structure_check(targets: Targets, timestep: float) -> Stage:
    """Memory leaves the structure as it is, but slows a mixture's waves of composition like diffusion."""
    size = len(targets["rdf"].state.topology)
    fewest, structure = 2 * _USUAL_WORK / size, replace(targets["rdf"], role=Role.MATCHED)
    return Stage([structure], [], lambda *_: timestep, lambda *_: fewest, _MOST_WORK / size, is_bare=True)
