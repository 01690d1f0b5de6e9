"""How a stage chooses its time step, from the model and from the stage's runs so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.calibrate.history import Estimate, Iteration
from dpdtool.calibrate.states import State
from dpdtool.calibrate.verdict import TOLERANCES
from dpdtool.core.errors import InputError, RunError
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import round_down
from dpdtool.engine.defaults import default_timestep
from dpdtool.engine.terms.motion.memory import USUAL_PHASE, holding_frequency

_FIRST_PHASE = 0.4  # radians a step at the liquid's Einstein frequency; a table's curvature is less steady
_HEATING = TOLERANCES["temperature"] / 2
_PRESSURE_SHIFT = 0.6  # of its tolerance; `refine` has left up to half
_ROUGH_HEATING, _FINE_HEATING = 1.5, 0.85  # of its tolerance
_MOST_SHORTENINGS = 12  # by then the step is a tenth, and the fault is in the forces
_ROUND_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_FINE_STEPS = (
    1,
    1.1,
    1.25,
    1.4,
    1.5,
    1.6,
    1.8,
    2,
    2.2,
    2.5,
    2.8,
    3,
    3.3,
    3.6,
    4,
    4.5,
    5,
    5.5,
    6,
    6.5,
    7,
    8,
    9,
)


def round_step(limit: float) -> float:
    return round_down(limit, _ROUND_STEPS)


def first_timestep(frequency: float) -> float:
    return round_step(_FIRST_PHASE / frequency)


def as_simulate(model: Model, history: Sequence[Iteration]) -> float:
    """The step that `simulate` would pick, so that its bias is refined away too."""
    if (chosen := (model.memory and model.refined_timestep) or default_timestep(model)) is None:
        raise InputError("the model's forces suggest no time step. Give --timestep.")
    # Once it has grown and shrunk again, the targets may lie in the jump between the two.
    changes = np.sign(np.diff([one.timestep for one in history]))
    return (
        min(chosen, history[-1].timestep) if 1 in changes and -1 in changes[np.argmax(changes) :] else chosen
    )


def _excess_heating(done: Iteration) -> float:
    """Over what is sound, for a model with heat. It goes as the fourth power of the step.

    A rough memory may be much too strong, and a step that it had shortened would never grow back.
    """
    checks = [one for one in done.checks.values() if one.kind == "heating"]
    worst = max(((one.mismatch - one.error) / one.tolerance for one in checks), default=0)
    return worst / (_ROUGH_HEATING if done.is_rough else _FINE_HEATING)


@dataclass(frozen=True)
class LargestSound:
    """From `first` down, until a run keeps its temperature, and any pressure that a shorter step gave."""

    first: float
    states: Sequence[State]
    refined: tuple[float, Estimate, float] | None = None  # that step, its pressure, and the tolerance

    def _is_sound(self, done: Iteration, is_first: bool) -> bool:
        allowed = _HEATING * (3 if is_first else 1)  # the first model has poor forces, or hardly a thermostat
        for state in self.states:
            temperature, error = np.divide(done.values[state.label("temperature")], state.temperature)
            if abs(temperature - 1) > allowed + min(2 * error, allowed):
                return False
        if self.refined is None or done.timestep <= self.refined[0]:
            return True
        (now, error), (before, other), tolerance = done.values["pressure"], *self.refined[1:]
        return abs(now - before) <= _PRESSURE_SHIFT * tolerance + 2 * math.hypot(error, other)

    def __call__(self, model: Model, history: Sequence[Iteration]) -> float:
        step = history[-1].timestep if history else self.first
        if history and not (history[-1].values and self._is_sound(history[-1], len(history) == 1)):
            if len({one.timestep for one in history}) > _MOST_SHORTENINGS:
                raise RunError(
                    "the model heats up at every time step. Check its forces with `dpdtool simulate`."
                )
            step = round_step(step * (0.99 if history[-1].values else 0.7))
        elif history and (excess := _excess_heating(history[-1])) > 1:
            step = round_down(step * min(0.99, excess**-0.25), _FINE_STEPS)
        for state in self.states if model.memory else ():
            own = at_temperature(model, state.temperature)
            frequency = holding_frequency(own, state.site_distance**-3, state.topology)
            step = min(step, round_step(2 * USUAL_PHASE / frequency))
        return step
