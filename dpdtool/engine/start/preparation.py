"""All that is done to a start before step 0, and is not written. No reaction runs here."""

import numpy as np

from dpdtool.core.messages import note, progress
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.run import controls
from dpdtool.engine.run.health import check_for_explosion
from dpdtool.engine.run.observables import observe, total_energy
from dpdtool.engine.run.plan import Plan
from dpdtool.engine.start.relaxation import descend, leeway, relax, round_steps, turn_back
from dpdtool.engine.system import System

_PARTICLE_STEPS_PER_BLOCK = 500_000  # a fraction of a second, so that a signal is soon answered
_STEPS_BETWEEN_ROWS = 10


def prepare(system: System, plan: Plan, ease_overlaps: bool, thermostatted: Model) -> None:
    """`thermostatted` is the model at the first stage's temperature, with a thermostat if it lacks one."""
    system.step = -plan.equilibration_steps  # steps before 0 have noise of their own
    if ease_overlaps and plan.keeps_lattice:
        descend(system)
    elif ease_overlaps:
        relax(system, plan.confinement)
    if plan.equilibration_steps:
        system.use(thermostatted)
        _equilibrate(system, plan)
    system.reset_flux()


def _thermostat_internal_energy(system: System, temperature: float, stated: Array | None) -> None:
    """The frictions of such particles conserve the energy, so heat must be taken away by rescaling."""
    if stated is None:
        controls.rescale_each_type(system, temperature)
    else:
        controls.set_internal_temperatures(system, stated)
    controls.rescale_motion(system, temperature)


def _equilibrate(system: System, plan: Plan) -> None:
    stage, steps = plan.stages[0], plan.equilibration_steps
    note(f"{steps} thermostatted steps come first, and are not written.")
    temperature, stated = stage.temperature, None
    is_free_to_settle = system.model.is_heated and not plan.origin.states_internal_temperatures
    if plan.origin.states_internal_temperatures:
        note("Each particle keeps the start's internal temperature in them. A stage's 'heat' would reset it.")
    if plan.start.file and system.model.has_internal_energy and not is_free_to_settle:
        stated = controls.internal_temperatures(system)
        temperature = float(stated[~system.is_frozen].mean())
    # Steps that the user asks for are meant to let the regions settle wherever they will.
    confinement = plan.confinement if plan.stated_equilibration is None else None
    longest = min(max(1, _PARTICLE_STEPS_PER_BLOCK // system.size), 1000)
    if confinement or system.model.has_internal_energy:
        longest = round_steps(system)
    margin, energies = leeway(system, confinement) if confinement else 0, []
    with progress("equilibrate", steps, "steps") as advance:
        while system.step < 0:
            if confinement:
                turn_back(system, confinement, margin)
            block = min(longest, -system.step)
            observed = observe(system, system.advance(block, min(steps, _STEPS_BETWEEN_ROWS)))
            check_for_explosion(system, observed, temperature)
            energies += total_energy(observed).tolist()
            if system.model.has_internal_energy:
                _thermostat_internal_energy(system, temperature, stated)
            advance(block)
    if stage.ensemble == "nve" and (not system.model.has_internal_energy or is_free_to_settle):
        controls.set_mean_energy(system, float(np.mean(energies[len(energies) // 3 :])))
