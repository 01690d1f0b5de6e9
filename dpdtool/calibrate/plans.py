"""`refine`, `fit-memory` and `fit`, as lists of targets and of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dpdtool.calibrate.history import Estimate, Iteration
from dpdtool.calibrate.loop import STATIC_STEPS, Stage
from dpdtool.calibrate.parameters import Family
from dpdtool.calibrate.parameters.densities import DensityEnergies
from dpdtool.calibrate.parameters.density_polynomials import DensityPolynomials
from dpdtool.calibrate.parameters.forces import Energies, Forces
from dpdtool.calibrate.parameters.mixing_splines import MixingSplines, splines_that_mix
from dpdtool.calibrate.parameters.motion.conduction import Kappa
from dpdtool.calibrate.parameters.motion.frictions import Frictions
from dpdtool.calibrate.parameters.motion.memory import MemoryModes
from dpdtool.calibrate.parameters.motion.timestep import LargestSound, first_timestep, round_step
from dpdtool.calibrate.parameters.splines import Splines
from dpdtool.calibrate.parameters.torsions import Torsions
from dpdtool.calibrate.references import TRANSPORT, Targets, each
from dpdtool.calibrate.sampling import REPLICAS
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role
from dpdtool.core.errors import InputError
from dpdtool.core.schemas.model import Model
from dpdtool.engine.defaults import default_timestep

Timestep = Callable[[Model, Sequence[Iteration]], float]
_STATICS = ("rdf", "pressure", "compressibility", "tension", "miscibility", "contrasts", "distances")
_STEPS_PER_COEFFICIENT = 160  # a covariance needs many more frames than it has rows
_TRANSPORT_STEPS = 40_000  # the fewest in which the stress of a strong friction shows a plateau
_MOST_STEPS = 8_000_000  # of one iteration, so that `--resume` loses little
_BOLDNESS = 2  # times the cautious step of `simulate`; runs then shorten it as they must
_LAGS_PER_REPLICA = 5  # of the chains' longest, so that a rough run has them too
_DURATIONS = 10  # of the chains' own run, whose noise then outweighs the model's
_ESCAPES_PER_RUN = 30  # to average over the liquid's slow swings
_USUAL_WORK, _MOST_WORK = 1.5e7, 6e7  # particle-steps for those, and for a sharp η: seconds to a minute


def with_role(targets: Targets, role: Role, *names: str) -> Targets:
    return targets | {label: replace(one, role=role) for label, one in only(targets, *names).items()}


def only(targets: Targets, *names: str) -> Targets:
    return {one.label: one for name in names for one in each(targets, name)}


def _forces(model: Model, targets: Targets) -> list[Forces]:
    statics = only(targets, *_STATICS)
    if not any(one.role is Role.MATCHED for one in statics.values()):
        return []
    # The hottest state reaches furthest into the cores, where the knots begin.
    structures = sorted(each(targets, "rdf"), key=lambda one: -one.state.temperature)
    if not all(one.coordinates for one in structures):
        raise InputError("the reference has too few samples to refine any force. Give a longer one.")
    if model.many_body_forces:
        raise InputError(
            "the model's mdpd forces can't be refined, since they would become tables. "
            "Use refine --match diffusion,viscosity, or fit the forces with fit-forces --local-density."
        )
    parts: list[Energies] = [Splines(structures, bridges := each(targets, "miscibility"))]
    if model.dihedrals and each(targets, "distances"):
        parts.append(Torsions(structures))
    cutoff = each(targets, "vacf")[0].close.cutoff if len(structures) > 1 else 0
    if cutoff and (splines := splines_that_mix(model, structures, each(targets, "contrasts"), cutoff)):
        parts.append(MixingSplines(model, splines, [*structures, *bridges]))
    if len(compressibilities := each(targets, "compressibility")) > 1:
        # Chains of two lengths differ little in density, and a cubic would only buy their pressures.
        degree = 4 if bridges else 3 if structures[0].state.ties is None else 2
        parts.append(DensityPolynomials(compressibilities, cutoff, degree))
    elif compressibilities:
        parts.append(DensityEnergies(model, compressibilities[0], "tension" in statics))
    return [Forces(parts, list(statics.values()))]


def refinement(model: Model, targets: Targets, timestep: Timestep) -> tuple[Model, list[Stage]]:
    """The model to start from, which may have gained frictions, and the stages."""
    forces, frictions = _forces(model, targets), list[Family]()
    transport = list(only(targets, *TRANSPORT).values())
    if any(one.role is Role.MATCHED for one in transport):
        frictions = [own := Frictions(model, transport)]
        model = own.model
    statics = [one for one in targets.values() if one not in transport and one.name != "vacf"]
    fewest = max([REPLICAS * STATIC_STEPS, *(_STEPS_PER_COEFFICIENT * one.size for one in forces)])
    first = last = Stage(statics, forces, timestep, lambda *_: fewest, _MOST_STEPS)
    if frictions:
        longer = max(fewest, _TRANSPORT_STEPS)
        last = Stage([*statics, *transport], [*forces, *frictions], timestep, lambda *_: longer, _MOST_STEPS)
        last = replace(last, margin=2)  # the search picks among noisy runs, and no fresh one follows
    # Memory slows a model little, and hardly limits its time step.
    if forces and model.has_frictions and not model.memory:
        return model, [replace(first, is_bare=True), replace(last, title="own frictions")]
    return model, [last]


def sound_timestep(
    model: Model, targets: Targets, given: float | None, refined: tuple[float, Estimate] | None = None
) -> Timestep:
    """`refined` is a step that the forces were refined at, and their pressure."""
    if given:
        return lambda *_: given
    motions, shift = each(targets, "vacf"), refined and (*refined, targets["pressure"].tolerance)
    first = first_timestep(max(one.close.frequency for one in motions))
    if each(targets, "displacements") and (usual := default_timestep(model.without_frictions())):
        first = round_step(_BOLDNESS * usual)  # the liquid's own vibrations are no guide to a smooth model
    return LargestSound(first, [one.state for one in motions], shift)


def _most_steps(targets: Targets) -> float:
    return _MOST_WORK / min(len(one.state.topology) for one in targets.values())


def _with_memory(targets: Targets, families: list[Family], timestep: Timestep) -> Stage:
    def fewest(step: float, is_rough: bool, state: State) -> float:
        """A rough run has one stretch of the correlations in each of its replicas, which are half as many."""
        vacf = targets[state.label("vacf")]
        whole = REPLICAS * (probe := vacf.probes(step)[0]).stretch * probe.steps
        ample = min(_ESCAPES_PER_RUN * vacf.close.escape_time / step, _USUAL_WORK / len(state.topology))
        if moved := targets.get(state.label("displacements")):
            whole = max(whole, REPLICAS * _LAGS_PER_REPLICA * moved.lags[-1] / step)
            # Only the last check needs D itself.
            ample = min(ample, _DURATIONS * moved.duration / step) if families else ample
        return whole / 2 if is_rough else max(whole, ample)

    return Stage(list(targets.values()), families, timestep, fewest, _most_steps(targets))


def memory_fit(model: Model, targets: Targets, timestep: Timestep, is_curved: bool = False) -> Stage:
    """A pressure that is matched stays a target, since the memory's thermostat and time step can move it.
    So does the size of chains.

    The structure is only held: these runs mix too slowly to steer it.
    """
    motion = ["vacf", *TRANSPORT, *["displacements"] * bool(each(targets, "displacements"))]
    targets = with_role(
        only(targets, "rdf", "pressure", "distances", "temperature", *motion, "conductivity", "heating"),
        Role.HELD,
        "rdf",
    )
    memory = MemoryModes(list(zip(*(each(targets, name) for name in motion))), is_curved)
    cutoff = each(targets, "vacf")[0].close.cutoff
    conduction = [Kappa(one, cutoff) for one in each(targets, "conductivity") if one.role is Role.MATCHED]
    return _with_memory(targets, [*_forces(model, targets), memory, *conduction], timestep)


def last_check(targets: Targets, timestep: float) -> Stage:
    return _with_memory(with_role(targets, Role.MEASURED, "rdf"), [], lambda *_: timestep)


def structure_check(structures: Targets, timestep: float) -> Stage:
    """Memory leaves the structure as it is, but slows a mixture's waves of composition like diffusion."""

    def fewest(step: float, is_rough: bool, state: State) -> float:
        return 2 * _USUAL_WORK / len(state.topology)

    targets = list(with_role(structures, Role.MATCHED, "rdf").values())
    return Stage(targets, [], lambda *_: timestep, fewest, _most_steps(structures), is_bare=True)
