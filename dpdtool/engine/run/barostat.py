"""A Monte Carlo barostat. It samples V^N exp[−(U + PV)/kT] exactly, and never touches a velocity.

Particles with internal energy keep their entropy in a move, and U includes that energy.
"""

import numpy as np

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


class Barostat:
    def __init__(self, particles: int) -> None:
        # The logarithm of the largest trial change in ln V, and the moves so far.
        self.state = np.array([np.log(0.3 / np.sqrt(particles)), 0.0])

    def move(self, system: System, pressure: float) -> None:
        rng = np.random.default_rng([system.seed, BAROSTAT, system.step])
        change = np.exp(self.state[0]) * rng.uniform(-1, 1)
        box, volume, energy = system.box, system.volume, _stored_energy(system)
        system.resize(box * np.exp(change / 3))
        work = pressure / system.model.unit_system.bar * (system.volume - volume)
        cost = (_stored_energy(system) - energy + work) / system.model.thermal_energy
        accepted = np.log1p(-rng.random()) < (system.size + 1) * change - cost
        if not accepted:
            system.resize(box)
        # The adaptation fades, so that it leaves no trace in the distribution.
        self.state[1] += 1
        self.state[0] += (accepted - _WANTED_ACCEPTANCE) * min(0.2, 10 / self.state[1])
