"""Signs that the time step is too long."""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.engine.observables import total_energy
from dpdtool.engine.plan import PlannedStage
from dpdtool.engine.system import System
from dpdtool.thermo.material import describe_extrapolation

_EXPLOSION = 100  # times the temperature that the run should have
_SETTLING_STEPS = 500


def _remedy(system: System) -> str:
    step = system.model.unit_system.text("time", system.timestep)
    return f"The time step, {step}, is too long for these forces, or the start has overlaps. Try half of it."


def check_for_explosion(system: System, observed: dict[str, Array], expected_temperature: float) -> None:
    if not (observed["temperature"] < _EXPLOSION * expected_temperature).all():
        reached = system.model.unit_system.text("temperature", np.max(observed["temperature"]))
        raise RunError(
            f"the run blew up by step {system.step}: the temperature reached {reached}. {_remedy(system)}"
        )


class StageHealth:
    """Running sums over a stage, in one array so that a checkpoint can hold them."""

    def __init__(self) -> None:
        self.state = np.zeros(5)  # rows, Σ T, Σ T², and the first and the latest energy

    def add(self, stage: PlannedStage, steps: Array, observed: dict[str, Array]) -> None:
        settled = steps > stage.begin + (
            0 if stage.constant_energy else max(_SETTLING_STEPS, (stage.end - stage.begin) // 2)
        )
        temperature, energy = observed["temperature"][settled], total_energy(observed)[settled]
        if len(temperature):
            self.state[3:] = self.state[3] if self.state[0] else energy[0], energy[-1]
            self.state[:3] += np.array([len(temperature), temperature.sum(), temperature @ temperature])

    def judge(self, system: System, stage: PlannedStage) -> None:
        """Called at the end of a stage."""
        rows, total, squares, first_energy, last_energy = self.state
        self.state = np.zeros(5)
        if system.thermal and (
            caveat := describe_extrapolation(
                system.thermal.material, system.model, system.owned(system.particles.state, None)
            )
        ):
            warn(f"{stage.name}: {caveat}")
        if rows < 2:
            return
        units, mean = system.model.unit_system, total / rows
        if stage.constant_energy:
            drift = (last_energy - first_energy) / (system.size * units.boltzmann * mean)
            excess, tolerated = abs(drift), 0.03
            finding = f"the energy changed by {drift:.2g} kT per particle"
        elif stage.ensemble != "nve" and stage.window is None and stage.final_volume is None:
            # As if the rows were worth ten independent ones at most.
            scatter = np.sqrt(max(squares / rows - mean**2, 0) / min(rows, 10)) / mean
            excess, tolerated = abs(mean / stage.temperature - 1) - 3 * scatter, 0.03
            found, wanted = (units.text("temperature", value) for value in (mean, stage.temperature))
            finding = f"the temperature settled at {found}, not {wanted}"
        else:
            return
        if excess > 0.5:
            raise RunError(f"the run blew up: in {stage.name} {finding}. {_remedy(system)}")
        if excess > tolerated:
            slow = "" if stage.constant_energy else " If it was still equilibrating, run longer."
            warn(f"In {stage.name} {finding}. {_remedy(system)}{slow}")
