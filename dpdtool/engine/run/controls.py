"""What is done to a system between steps: easing overlaps, equilibrating, heating and rescaling."""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.frames import kinetic_temperature
from dpdtool.core.geometry.box import minimum_image
from dpdtool.core.messages import note
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Heating
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion
from dpdtool.engine.run.observables import observe, total_energy
from dpdtool.engine.run.start import mirrored_into
from dpdtool.engine.state import numbers_of
from dpdtool.engine.system import System
from dpdtool.thermo.particle import TEMPERATURE

_HARD_CORE = 500  # kT at contact
_DESCENT_STEPS, _WARMING_STEPS = 400, 1000


def needs_easing(model: Model) -> bool:
    """Whether a random start would begin with energies that no time step survives."""
    grids = [(pair.force, np.linspace(0, pair.force.cutoff, 500)) for pair in model.pairs if pair.force]
    hard = any(potential(r, force(r)).max() > _HARD_CORE * model.thermal_energy for force, r in grids)
    return not model.density and (hard or bool(model.angles or model.dihedrals))


def _mobile(system: System) -> Array:
    return ~system.is_frozen[numbers_of(system.owned("position"))]


def ease_overlaps(system: System) -> None:
    """Steepest descent with a shrinking limit on each move, then a warm-up, as that leaves a glass."""
    note("Overlaps in the start are eased by steepest descent and a short warm-up, which are not written.")
    spacing, kt = np.cbrt(system.volume / system.size), system.model.thermal_energy
    for limit in spacing * np.geomspace(0.1, 0.002, _DESCENT_STEPS):
        force = system.owned("force")[:, :3]
        moves = force * limit / (np.linalg.norm(force, axis=1, keepdims=True) + 10 * kt / spacing)
        moves[~_mobile(system)] = 0
        fractions, box = system.owned("position")[:, :3], system.space.box
        fractions += moves @ np.linalg.inv(box)
        if walls := system.surroundings.walls:
            axis = walls.normal
            fractions[:, axis] = mirrored_into(fractions[:, axis], system.box[axis, axis] / box[axis, axis])
        system.refresh()
    system.step = -_WARMING_STEPS
    while system.step < 0:
        system.advance(10, _WARMING_STEPS)
        rescale(system, system.model.temperature, 0)
    system.reset_flux()


def set_mean_energy(system: System, energy: float) -> None:
    """Scale the velocities so that a run at constant energy has the temperature that gave this mean."""
    now = observe(system, system.measure())
    kinetic = now["kinetic_energy"][0] + energy - total_energy(now)[0]
    system.owned("velocity")[:, :3] *= np.sqrt(max(kinetic, 0) / now["kinetic_energy"][0])


def _in_region(system: System, heating: Heating) -> Array:
    positions = system.owned("position")[:, :3] @ system.space.box
    if heating.sphere:
        centre = heating.sphere.centre or system.box.sum(axis=0) / 2
        return (
            np.linalg.norm(minimum_image(positions - centre, system.space.box), axis=1)
            <= heating.sphere.radius
        )
    if heating.slab:
        axis, (low, high) = "xyz".index(heating.slab.axis), sorted(heating.slab.between)
        along = system.owned("position")[:, axis] % 1 * system.space.box[axis, axis]
        return (low <= along) & (along < high)
    return np.ones(len(positions), bool)


def heat(system: System, heating: Heating) -> None:
    """Flash heating. The particles' total momentum stays as it is."""
    chosen = _in_region(system, heating) & _mobile(system)
    count = int(system.total(chosen.sum()))
    if count == 0:
        raise RunError(f"at step {system.step} the region to heat holds no particle. Make it larger.")
    velocities = system.owned("velocity")[:, :3]
    masses = 1 / system.owned("inverse_mass")[chosen]
    drift = system.total(masses @ velocities[chosen]) / system.total(masses.sum())
    relative = velocities[chosen] - drift
    energy = system.total(np.einsum("n,na,na", masses, relative, relative)) / 2
    if energy > 0:
        present = kinetic_temperature(energy, count, system.model.unit_system)
        velocities[chosen] = drift + relative * np.sqrt(heating.temperature / present)
    if system.model.has_internal_energy:
        system.owned("state")[chosen, TEMPERATURE] = heating.temperature
        system.refresh(Occasion.HEATED)


def rescale(system: System, temperature: float, window: float) -> None:
    """The kinetic and the mean internal temperature, each if it is outside the window."""
    now = observe(system, system.measure())
    if abs(now["temperature"][0] - temperature) > window and now["temperature"][0] > 0:
        system.owned("velocity")[:, :3] *= np.sqrt(temperature / now["temperature"][0])
    if system.model.has_internal_energy and abs(now["internal_temperature"][0] - temperature) > window:
        system.owned("state")[:, TEMPERATURE] *= temperature / now["internal_temperature"][0]
        system.refresh(Occasion.HEATED)
