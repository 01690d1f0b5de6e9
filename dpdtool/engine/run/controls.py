"""What is done to a system between steps: heating and rescaling."""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.frames import kinetic_temperature
from dpdtool.core.schemas.run import Heating
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion
from dpdtool.engine.run.observables import observe, total_energy
from dpdtool.engine.run.regions import is_heated
from dpdtool.engine.state import numbers_of
from dpdtool.engine.system import System
from dpdtool.thermo.particle import ENERGY, HEAT_CAPACITY, TEMPERATURE


def mobile(system: System) -> Array:
    """Whether each of this process's particles is free to move."""
    if system.mobile == system.size:
        return np.ones(system.space.owned, bool)
    return ~system.is_frozen[numbers_of(system.owned("position"))]


def add_heat(system: System, chosen: Array, heat: float) -> bool:
    """By one factor on these particles' θ. Returns False, and does nothing, if they can't give or take it."""
    state = system.owned("state")
    stored = state[:, HEAT_CAPACITY] * state[:, TEMPERATURE] * chosen
    whole = float(system.total(np.array([stored.sum()]))[0])
    if not (whole > 0 and heat > -whole / 2):
        return False
    state[:, ENERGY] += stored * (heat / whole)
    state[:, TEMPERATURE] *= 1 + chosen * (heat / whole)
    if system.model.is_heated:
        system.renew_forces()
    return True


def set_mean_energy(system: System, energy: float) -> None:
    """Scale the velocities or θ, so that a run at constant energy has the temperature of this mean."""
    now = observe(system, system.measure())
    if system.model.has_internal_energy:
        add_heat(system, np.ones(system.space.owned, bool), energy - total_energy(now)[0])
        return
    kinetic = now["kinetic_energy"][0] + energy - total_energy(now)[0]
    system.owned("velocity")[:, :3] *= np.sqrt(max(kinetic, 0) / now["kinetic_energy"][0])


def _heat_motion(system: System, chosen: Array, temperature: float) -> None:
    """The particles' total momentum stays as it is."""
    count = int(system.total(chosen.sum()))
    if count < 2:
        return
    velocities = system.owned("velocity")[:, :3]
    masses = 1 / system.owned("inverse_mass")[chosen]
    drift = system.total(masses @ velocities[chosen]) / system.total(masses.sum())
    relative = velocities[chosen] - drift
    energy = system.total(np.einsum("n,na,na", masses, relative, relative)) / 2
    if energy > 0:
        present = kinetic_temperature(energy, count, system.model.unit_system)
        velocities[chosen] = drift + relative * np.sqrt(temperature / present)


def heat(system: System, heating: Heating) -> None:
    """Flash heating. A frozen particle has a temperature only if it has an internal energy."""
    inside = is_heated(heating, system.owned("position")[:, :3], system.space.box, system.box)
    moving = inside & mobile(system)
    if not system.total((inside if system.model.has_internal_energy else moving).sum()):
        which = " that can move" if system.total(inside.sum()) else ""
        raise RunError(f"at step {system.step} the region to heat holds no particle{which}. Make it larger.")
    _heat_motion(system, moving, heating.temperature)
    if system.model.has_internal_energy:
        system.owned("state")[inside, TEMPERATURE] = heating.temperature
        system.refresh(Occasion.HEATED)


def rescale_motion(system: System, temperature: float, window: float = 0) -> dict[str, Array]:
    """The kinetic temperature, if it is outside the window. Returns the observables from before."""
    now = observe(system, system.measure())
    if abs(now["temperature"][0] - temperature) > window and now["temperature"][0] > 0:
        system.owned("velocity")[:, :3] *= np.sqrt(temperature / now["temperature"][0])
    return now


def rescale(system: System, temperature: float, window: float) -> None:
    """The kinetic and the mean internal temperature, each if it is outside the window."""
    now = rescale_motion(system, temperature, window)
    if system.model.has_internal_energy and abs(now["internal_temperature"][0] - temperature) > window:
        system.owned("state")[:, TEMPERATURE] *= temperature / now["internal_temperature"][0]
        system.refresh(Occasion.HEATED)


def rescale_each_type(system: System, temperature: float) -> None:
    """Any internal temperatures, type by type, or one of a large heat capacity would make up for the rest."""
    if not system.model.has_internal_energy:
        return
    internal, kinds = system.owned("state")[:, TEMPERATURE], len(system.model.types)
    types = system.topology.types[numbers_of(system.owned("position"))]
    counts, sums = system.total(np.array([np.bincount(types, one, kinds) for one in (None, internal)], float))
    internal *= temperature * counts[types] / sums[types]
    system.refresh(Occasion.HEATED)


def internal_temperatures(system: System) -> Array:
    """Those of all particles in their original order, in every process."""
    temperatures = np.zeros(system.size)
    temperatures[numbers_of(system.owned("position"))] = system.owned("state")[:, TEMPERATURE]
    return system.total(temperatures)


def set_internal_temperatures(system: System, temperatures: Array) -> None:
    system.owned("state")[:, TEMPERATURE] = temperatures[numbers_of(system.owned("position"))]
    system.refresh(Occasion.HEATED)
