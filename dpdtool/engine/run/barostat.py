"""A Monte Carlo barostat. It samples V^N exp[−(U + PV)/kT] exactly, and never touches a velocity.

With a tension γ, the weight gains the factor exp(γA/kT). A change of the height is then tried, and after it a
change of the area A at constant volume. Particles with internal energy keep their entropy in a move, and U
includes that energy.
"""

import numpy as np

from dpdtool.core.schemas.surroundings import Tension
from dpdtool.core.units import Array
from dpdtool.engine.noise import BAROSTAT
from dpdtool.engine.run.observables import observe
from dpdtool.engine.system import System

STEPS_BETWEEN_MOVES = 20
_WANTED_ACCEPTANCE = 0.4


def _stored_energy(system: System) -> float:
    if not system.model.has_internal_energy:
        return system.potential_energy()
    observed = observe(system, system.measure())
    return float(observed["potential_energy"][0] + observed["internal_energy"][0])


def _try(
    system: System,
    state: Array,
    rng: np.random.Generator,
    shares: Array,
    pressure: float,
    tension: Tension | None,
) -> None:
    """Stretch each axis by its share of a random change of the logarithm."""
    change, units = np.exp(state[0]) * rng.uniform(-1, 1), system.model.unit_system
    box, volume, energy = system.box, system.volume, _stored_energy(system)
    system.resize(box * np.exp(change * shares / 3))
    work = pressure / units.bar * (system.volume - volume)
    if tension:
        axis = "xyz".index(tension.axis)
        gained = system.volume / system.box[axis, axis] - volume / box[axis, axis]
        work -= tension.value / units.factor("tension") / units.bar * gained
    cost = (_stored_energy(system) - energy + work) / system.model.thermal_energy
    accepted = np.log1p(-rng.random()) < (system.size + 1) * change * (shares.sum() / 3) - cost
    if not accepted:
        system.resize(box)
    # The adaptation fades, so that it leaves no trace in the distribution.
    state[1] += 1
    state[0] += (accepted - _WANTED_ACCEPTANCE) * min(0.2, 10 / state[1])


class Barostat:
    def __init__(self, particles: int, has_tension: bool = False) -> None:
        # For each kind of move: the logarithm of the largest trial change, and the moves so far.
        kinds = ("barostat", "barostat_of_area")[: 1 + has_tension]
        self.state = {kind: np.array([np.log(0.3 / np.sqrt(particles)), 0.0]) for kind in kinds}

    def restore(self, saved: dict[str, Array]) -> None:
        self.state = {kind: np.array(saved[kind]) for kind in self.state}

    def move(self, system: System, pressure: float, tension: Tension | None = None) -> None:
        rng = np.random.default_rng([system.seed, BAROSTAT, system.step])
        height = 3 * np.eye(3)["xyz".index(tension.axis)] if tension else np.ones(3)
        _try(system, self.state["barostat"], rng, height, pressure, tension)
        if tension:
            _try(system, self.state["barostat_of_area"], rng, 1.5 * (1 - height), pressure, tension)
