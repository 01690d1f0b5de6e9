"""Signs that the time step is too long."""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.engine.run.observables import total_energy
from dpdtool.engine.run.plan import PlannedStage
from dpdtool.engine.system import System
from dpdtool.engine.terms.verlet import timestep_remedy

_EXPLOSION = 100  # times the temperature that the run should have
_SETTLING_STEPS = 500
_BLOCKS = 10


def _remedy(system: System) -> str:
    remedy = timestep_remedy(system.model, system.timestep)
    if system.surroundings.has_flow:
        return f"The flow may make more heat than the frictions take away: drive it less. Otherwise: {remedy}"
    return remedy


def check_for_explosion(system: System, observed: dict[str, Array], expected_temperature: float) -> None:
    if not (observed["temperature"] < _EXPLOSION * expected_temperature).all():
        reached = system.model.unit_system.text("temperature", np.max(observed["temperature"]))
        raise RunError(
            f"the run blew up by step {system.step}: the temperature reached {reached}. {_remedy(system)}"
        )


class StageHealth:
    """Running sums over a stage, in arrays that a checkpoint can hold."""

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self._sums = np.zeros(5)  # rows, Σ T, Σ T², and the first and the latest energy
        self._blocks = np.zeros((2, _BLOCKS))  # rows and Σ T, for equal stretches of time

    def snapshot(self) -> dict[str, Array]:
        return {"health": self._sums, "health_blocks": self._blocks}

    def restore(self, saved: dict[str, Array]) -> None:
        self._sums, self._blocks = (
            np.array(saved["health"]),
            np.array(saved.get("health_blocks", self._blocks)),
        )

    def add(self, stage: PlannedStage, steps: Array, observed: dict[str, Array]) -> None:
        unsettled = 0 if stage.constant_energy else max(_SETTLING_STEPS, (stage.end - stage.begin) // 2)
        begin = stage.begin + unsettled
        temperature, energy = observed["temperature"][steps > begin], total_energy(observed)[steps > begin]
        if len(temperature):
            self._sums[3:] = self._sums[3] if self._sums[0] else energy[0], energy[-1]
            self._sums[:3] += np.array([len(temperature), temperature.sum(), temperature @ temperature])
            block = (steps[steps > begin] - begin - 1) * _BLOCKS // (stage.end - begin)
            self._blocks += [np.bincount(block, weights, _BLOCKS) for weights in (None, temperature)]

    def _error_of_temperature(self) -> float:
        """From the blocks, or else as if the rows were worth ten independent ones at most."""
        rows, total, squares = self._sums[:3]
        if self._blocks[0].all():
            return float(np.std(self._blocks[1] / self._blocks[0], ddof=1) / np.sqrt(_BLOCKS))
        return (
            float(np.sqrt(max(squares / rows - (total / rows) ** 2, 0) / min(rows, _BLOCKS))) if rows else 0.0
        )

    def judge(self, system: System, stage: PlannedStage) -> None:
        """Called at the end of a stage."""
        (rows, total, _, first_energy, last_energy), error = self._sums, self._error_of_temperature()
        self._reset()
        for caveat in filter(None, (term.caveat(system.owned) for term in system.terms)):
            warn(f"{stage.name}: {caveat}")
        if rows < 2:
            return
        units, mean = system.model.unit_system, total / rows
        if stage.constant_energy:
            drift = (last_energy - first_energy) / (system.size * units.boltzmann * mean)
            excess, tolerated = abs(drift), 0.03
            finding = f"the energy changed by {drift:.2g} kT per particle"
        elif stage.ensemble != "nve" and stage.window is None and stage.final_volume is None:
            excess, tolerated = abs(mean / stage.temperature - 1) - 3 * error / mean, 0.03
            found, wanted = (units.text("temperature", value) for value in (mean, stage.temperature))
            finding = f"the temperature settled at {found}, not {wanted}"
        else:
            return
        if excess > 0.5 and not system.surroundings.has_flow:
            raise RunError(f"the run blew up: in {stage.name} {finding}. {_remedy(system)}")
        if excess > tolerated:
            slow = "" if stage.constant_energy else " If it was still equilibrating, run longer."
            warn(f"In {stage.name} {finding}. {_remedy(system)}{slow}")
