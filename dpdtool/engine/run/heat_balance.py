"""The energy's account, between steps: reservoirs give their power, and the time step's own heat is removed.

Heated sites have a small heat capacity and fast noise, so a finite step heats them steadily. Without a
thermostat, whatever the energy has gained beyond the heat and the work from outside is taken out of all θ.
"""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.messages import warn
from dpdtool.core.temperature import curved_parts
from dpdtool.core.units import Array
from dpdtool.engine.run.controls import add_heat
from dpdtool.engine.run.observables import observe
from dpdtool.engine.run.plan import PlannedStage
from dpdtool.engine.run.regions import is_heated
from dpdtool.engine.system import System
from dpdtool.engine.terms.heat.heated_sites import MOST_HEATING, heating_time

_POWER_STEPS, _REMOVAL_STEPS = 10, 250
_NOTICEABLE = 0.05  # kT a site, well above the energy's fluctuation with the step
_FAR = 0.1  # of the stage's temperature
_HELD, _REMOVED_BEFORE = range(2)


def _removes_heat(system: System, stage: PlannedStage) -> bool:
    return system.model.is_heated and not stage.has_thermostat and stage.final_volume is None


def _has_power(stage: PlannedStage) -> bool:
    return stage.surroundings.passes_heat and any(one.power for one in stage.surroundings.reservoirs)


def steps_between_balances(system: System, stage: PlannedStage) -> int:
    """Zero if there is nothing to do."""
    return _POWER_STEPS if _has_power(stage) else _REMOVAL_STEPS * _removes_heat(system, stage)


class HeatBalance:
    def __init__(self, system: System) -> None:
        self._system, self._account = system, np.zeros(2)
        self.state = {"heat_balance": self._account} if system.model.is_heated else {}

    def restore(self, saved: dict[str, Array]) -> None:
        self._account[:] = saved.get("heat_balance", 0)

    def _own_energy(self) -> float:
        """The whole energy, less all that has come from outside."""
        system = self._system
        records = system.measure()
        observed, sums = observe(system, records), {name: rows[0] for name, rows in records.items()}
        energy = np.trace(sums["kinetic_tensor"].reshape(3, 3)) / 2
        energy += observed["potential_energy"][0] + observed["internal_energy"][0]
        shear_work = -system.surroundings.shear_rate * sums["flux"].reshape(3, 3, 3)[:, 0, 1].sum()
        return float(energy - sums["heat_supplied"].sum() - sums["work"][0] - shear_work)

    def _book(self, name: str, column: int, amount: float) -> None:
        self._system.particles.arrays[name][0, column] += amount * self._system.space.is_first

    def begin(self) -> None:
        """As a stage begins."""
        if self.state:
            self._account[:] = self._own_energy(), self._system.summed("energy_removed")[0]

    def _give_power(self, stage: PlannedStage) -> None:
        system = self._system
        steps = system.step - max(stage.begin, system.step - _POWER_STEPS)
        for number, one in enumerate(stage.surroundings.reservoirs):
            if not one.power:
                continue
            inside = is_heated(one, system.owned("position")[:, :3], system.space.box, system.box)
            if not add_heat(system, inside, heat := one.power * steps * system.timestep):
                raise RunError(
                    f"at step {system.step} reservoir {number + 1} holds no particle, or has no heat left to "
                    "take. Make its region larger, or its 'power' weaker."
                )
            self._book("heat_supplied", number, heat)

    def keep(self, stage: PlannedStage) -> None:
        """After each block of steps."""
        system = self._system
        if _has_power(stage) and system.step % _POWER_STEPS == 0:
            self._give_power(stage)
        if _removes_heat(system, stage) and system.step % _REMOVAL_STEPS == 0:
            excess = self._own_energy() - self._account[_HELD]
            if add_heat(system, np.ones(system.space.owned, bool), -excess):
                self._book("energy_removed", 0, excess)

    def judge(self, stage: PlannedStage) -> None:
        """At the end of a stage."""
        system, model = self._system, self._system.model
        if not _removes_heat(system, stage):
            return
        text, period = model.unit_system.text, heating_time(model.unit_system, system.timestep)
        removed = system.summed("energy_removed")[0] - self._account[_REMOVED_BEFORE]
        removed /= system.size * model.thermal_energy
        periods = (stage.end - stage.begin) * system.timestep / period
        if abs(removed) > _NOTICEABLE + 2 * MOST_HEATING * periods:
            warn(
                f"In {stage.name} the time step made {removed / periods:.2g} kT a site in "
                f"{text('time', period)}, where {MOST_HEATING} is sound. That heat was removed, but may bias "
                "the results. Shorten the step."
            )
        reached = observe(system, system.measure())["internal_temperature"][0]
        if abs(reached / model.temperature - 1) > _FAR and "forces" in curved_parts(model):
            warn(
                f"{stage.name} ends at {text('temperature', reached, digits=3)}, but its forces are the "
                f"model's tangent at {text('temperature', model.temperature)}, without its curvature. "
                "Give the stage a 'temperature' near the one that it reaches."
            )
