"""The modes of the memory, by least squares on the memory functions of all states at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from dpdtool.calibrate.history import Iteration, Point
from dpdtool.calibrate.parameters import Family, Step
from dpdtool.calibrate.parameters.motion.chain_response import ChainResponse
from dpdtool.calibrate.parameters.motion.correlation_response import MemoryResponse
from dpdtool.calibrate.parameters.motion.mode_laws import ModeLaws
from dpdtool.calibrate.parameters.motion.selection import Modes, Problem, fewest_modes, rough_modes
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.displacements import KINDS
from dpdtool.core.schemas.memory import FLOWS, Memory, Mode
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_MOST_ROUGH_RUNS = 8  # each about halves what is left
_WEIGHT_STEP, _HEAVIEST_BOND = 3, 10  # a heavier one would shorten the time step for little gain


def _response(motion: tuple[Any, ...], names: Sequence[str]) -> MemoryResponse:
    correlations, diffusion, viscosity, *displacements = motion
    if displacements:
        return ChainResponse(correlations, diffusion, viscosity, displacements[0], names)
    return MemoryResponse(correlations, diffusion, viscosity, names)


class MemoryModes(Family):
    name, answers, starts_rough = (
        "memory",
        ("vacf", "currents", "diffusion", "viscosity", *KINDS.values()),
        True,
    )
    patience = 2  # its steps are nearly exact, and its runs are long

    def __init__(self, motions: Sequence[tuple[Any, ...]], is_curved: bool) -> None:
        """Each state's correlations, D, η and any displacements, and whether Arrhenius's law may bend."""
        states, self._cutoff = [one[0].state for one in motions], motions[0][0].close.cutoff
        self._names = list(dict.fromkeys(name for state in states for name in state.topology.type_names))
        self._responses = [_response(one, self._names) for one in motions]
        self._laws, self._units = ModeLaws(states, self._names, self._cutoff, is_curved), states[0].units
        types = np.flatnonzero([any(name in s.conditions.fractions for s in states) for name in self._names])
        strength, rate = min(one.least_mode() for one in self._responses)
        count, laws = len(types), np.zeros((len(types), len(self._laws.spreads)))
        self._thermostat = Modes(2 * types, np.full(count, rate, complex), np.full(count, strength), laws)
        # For chains, a point ends with the weight of bonded pairs.
        self._are_chains = isinstance(self._responses[0], ChainResponse)
        self.start = self._thermostat.point + [1.0] * self._are_chains

    def _at(self, point: Point) -> Modes:
        return Modes.at(point[: len(point) - self._are_chains], len(self._laws.spreads))

    def applied(self, model: Model, point: Point) -> Model:
        modes, listed = self._at(point), []
        modes = modes.chosen(np.lexsort((abs(modes.rates), modes.kernels)))
        modes, laws = self._laws.stated(modes, model.temperature)
        for kernel, rate, strength, keys in zip(*modes[:3], laws):
            keys |= zip(
                ("strength", "rate", "frequency"), rounded(np.abs([strength, rate.real, rate.imag]), 4)
            )
            listed.append(Mode(type=self._names[kernel // 2], acts_on=FLOWS[kernel % 2], **keys))
        weight = point[-1] if self._are_chains and point[-1] != 1 else None
        memory = Memory(cutoff=self._cutoff, bonded_weight=weight, modes=listed)
        stated_at = model.temperature if listed[0].activation_energy is not None else None
        return model.model_copy(update={"memory": memory, "reference_temperature": stated_at})

    def record(self, point: Point) -> dict[str, Any]:
        modes, quantity = self._at(point), self._units.quantity
        slowest = min(self._laws.in_state(modes, one.state).rates.real.min() for one in self._responses)
        return {
            "modes": len(modes.rates),
            "cutoff": quantity("length", self._cutoff),
            "slowest_rate": quantity("rate", *rounded(slowest, 4)),
        }

    def _tried(self, state: State, run: Iteration) -> Modes:
        return self._laws.in_state(self._at(run.points[self.name]), state)

    def _problem(self, runs: list[Iteration], is_fine: bool, bonded_weight: float) -> Problem:
        """For the modes that are to join the thermostat."""
        bonded = [*(one.points[self.name][-1] for one in runs), bonded_weight] * self._are_chains
        each = [one.rows(runs, partial(self._tried, one.state), is_fine, bonded) for one in self._responses]

        def design(kernels: Array, rates: Array, laws: Array) -> Array:
            units = Modes(kernels, rates, np.ones(len(kernels)), laws)
            moved = (self._laws.in_state(units, one.state) for one in self._responses)
            return np.vstack([rows.design(*modes[:2]) * modes.strengths for rows, modes in zip(each, moved)])

        fixed, felt = self._thermostat, np.array([rows.felt for rows in each])
        wanted = np.concatenate([rows.wanted for rows in each]) - design(*fixed.shapes) @ fixed.strengths
        counted = felt | ~felt.any(axis=0)
        slowest = np.prod([rows.slowest for rows in each] ** (counted / counted.sum(axis=0)), axis=0)
        limits = np.flatnonzero(felt.any(axis=0)), slowest, min(rows.fastest for rows in each)
        return Problem(
            design, wanted, *limits, self._laws.spreads, self._laws.of_rate, self._responses[0].oscillates
        )

    def _bonded_weight(self, runs: list[Iteration], is_fine: bool) -> float:
        def misfit(logarithm: float) -> float:
            problem = self._problem(runs, is_fine, np.exp(logarithm))
            return float(np.sum(problem.solved(*rough_modes(problem).shapes)[1] ** 2))

        last = np.log(runs[-1].points[self.name][-1])
        bounds = np.clip(last + np.log([1 / _WEIGHT_STEP, _WEIGHT_STEP]), 0, np.log(_HEAVIEST_BOND))
        found = minimize_scalar(misfit, bounds=tuple(bounds), options={"xatol": 0.03})
        return float(f"{np.exp(found.x):.3g}")

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step:
        runs = [one for one in history if one.own]
        is_near = all(one.is_near(runs) for one in self._responses)
        is_rough = runs[-1].is_rough and not is_near and len(runs) <= _MOST_ROUGH_RUNS
        weight = self._bonded_weight(runs, not is_rough) if self._are_chains and model.exclusions else 1.0
        problem = self._problem(runs, not is_rough, weight)
        modes = rough_modes(problem) if is_rough else fewest_modes(problem)
        return Step(self._thermostat.joined(modes).point + [weight] * self._are_chains, is_rough=is_rough)
