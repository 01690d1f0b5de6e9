"""Before a run of a fluid of CoolProp's: the state that it is in, and the calibration for that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError, RunError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import log, note, warn
from dpdtool.core.schemas.chemistry import Correction, RealFluid
from dpdtool.core.schemas.model import Model
from dpdtool.engine.run.plan import Plan
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.plain import plain
from dpdtool.thermo import real_fluid

_SAME_MASS = 0.01


def _state_of(plan: Plan, fluid: str, molecules: float, volume: float) -> tuple[float, float]:
    """The temperature, and the density of molecules, that the last stage asks for."""
    temperature, density = plan.stages[-1].temperatures[1], molecules / volume
    for stage in plan.stages:
        if stage.pressure is not None:
            density = real_fluid.density_at(fluid, stage.temperatures[1], stage.pressure)
        elif stage.final_volume:
            density = molecules / stage.final_volume
    return temperature, density


def _check_state(model: Model, fluid: str, temperature: float, density: float) -> None:
    text, mass = model.unit_system.text, real_fluid.molar_mass(fluid)
    coldest, hottest, densest = real_fluid.table_range(fluid)
    state = f"{fluid} at {text('temperature', temperature)} and {text('density', density * mass, digits=4)}"
    if not (coldest <= temperature <= hottest and density <= densest):
        raise InputError(
            f"equation_of_state: {state} is outside its table, which covers {coldest:.0f} to "
            f"{hottest:.0f} K and up to {text('density', densest * mass, digits=4)}. Change the state."
        )
    vapour, liquid = real_fluid.coexistence(fluid, temperature)
    if vapour < density < 0.999 * liquid:
        raise InputError(
            f"equation_of_state: {state} would separate into vapour and a liquid of "
            f"{text('density', liquid * mass, digits=4)}. Use a state of one phase, or give the 'correction' "
            "of a run in one."
        )


def with_correction(model: Model, correction: Correction, record: Any) -> Model:
    assert model.equation_of_state is not None
    fluid = model.equation_of_state.model_copy(update={"correction": correction})
    return model.model_copy(update={"equation_of_state": fluid, "fit": {**model.fit, "real_fluid": record}})


def as_before(model: Model, saved: Mapping[str, Any]) -> Model:
    """With the correction of the run that is resumed, whose metadata these are."""
    earlier = model_from_text(saved["model"], "the run to resume")
    if not (correction := getattr(earlier.equation_of_state, "correction", None)):
        return model
    return with_correction(model, correction, earlier.fit.get("real_fluid"))


def needs_calibration(model: Model) -> bool:
    return isinstance(model.equation_of_state, RealFluid) and model.equation_of_state.correction is None


def calibrate_fluid(plan: Plan, topology: Topology, volume: float, threads: int | None) -> Model:
    """The plan's model with a correction for the run's commonest type of particle."""
    from dpdtool.calibrate.real_fluid import calibrated

    model, units = plan.model, plan.model.unit_system
    assert isinstance(model.equation_of_state, RealFluid)
    fluid, (name, species) = model.equation_of_state.fluid, *model.species.items()
    if abs(species.molar_mass / (mass := real_fluid.molar_mass(fluid)) - 1) > _SAME_MASS:
        raise InputError(
            f"species.{name}: its molar mass is {species.molar_mass:g}, and that of {fluid} is {mass:g}. "
            "Correct it, or name another fluid."
        )
    sizes = np.array([(kind.composition or {}).get(name, 0) for kind in model.types.values()])
    commonest = int(np.bincount(topology.types).argmax())
    temperature, density = _state_of(plan, fluid, sizes[topology.types].sum(), volume)
    _check_state(model, fluid, temperature, density)
    log.info(f"Short runs calibrate {fluid} at {units.text('temperature', temperature)}.")
    kind, particles = list(model.types)[commonest], float(density / sizes[commonest])
    try:
        found = calibrated(model, kind, temperature, particles, plan.timestep, threads)
    except RunError as error:
        raise RunError(f"in the calibration of {fluid}: {error}") from None
    own, exact = real_fluid.as_shown(found.measured, found.errors), real_fluid.as_shown(found.wanted)
    allowed, said = real_fluid.tolerances(found.wanted, temperature), []
    for key, index in zip(own, (0, 1, 3)):
        said.append(f"a {key.replace('_', ' ')} of {own[key]} (CoolProp: {exact[key]})")
        if abs(found.measured[index] - found.wanted[index]) > allowed[index]:
            warn(
                f"The calibration leaves {fluid} with {said[-1]}. Put more molecules in a particle, or give "
                "'local_density' a longer cutoff."
            )
    note(f"The particles have {', '.join(said[:-1])} and {said[-1]}.")
    given = str(found.correction.model_dump(mode="json")).replace("'", "")
    note(f"To skip the calibration next time, add to the equation of state: correction: {given}")
    return with_correction(model, found.correction, plain({"measured": own, "equation": exact}))
