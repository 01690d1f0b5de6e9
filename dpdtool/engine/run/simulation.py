"""A run: a system taken through the stages of a plan, a block of steps at a time."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.messages import progress
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion
from dpdtool.engine.defaults import with_thermostat
from dpdtool.engine.run import controls
from dpdtool.engine.run.barostat import STEPS_BETWEEN_MOVES, Barostat
from dpdtool.engine.run.health import StageHealth, check_for_explosion, check_terms
from dpdtool.engine.run.heat_balance import HeatBalance, steps_between_balances
from dpdtool.engine.run.observables import observe
from dpdtool.engine.run.plan import Plan, PlannedStage
from dpdtool.engine.run.suitability import check_energies, check_friction_pace
from dpdtool.engine.start.preparation import prepare
from dpdtool.engine.system import System

_PARTICLE_STEPS_PER_BLOCK = 500_000  # a fraction of a second, so that a signal is soon answered
_STEPS_BETWEEN_CONTROLS = 10
_FEWEST_SITES_PER_PIECE, _MOST_PIECES = 50_000, 32


class Sink(Protocol):
    def add_frames(self, frames: Frames, first_site: int = 0) -> None: ...
    def add_observables(self, steps: Array, times: Array, values: dict[str, Array]) -> None: ...


class Simulation:
    def __init__(
        self,
        plan: Plan,
        topology: Topology,
        start: Frames,
        threads: int | None,
        world: Any = None,
        is_ready: bool = True,
    ) -> None:
        """The last three are as for a System. Unless it `is_ready`, `get_ready` must follow."""
        self.plan, self._start_box = plan, start.box[0]
        model = at_temperature(plan.model, plan.stages[0].temperature)
        around = plan.stages[0].surroundings
        self.system = System(
            model,
            topology,
            start,
            plan.timestep,
            plan.seed,
            threads,
            world,
            around,
            plan.friction_every,
            plan.slow_forces,
            is_ready=False,
        )
        check_energies(self.system, plan)
        check_friction_pace(self.system, plan)
        self._barostat = Barostat(len(topology), any(stage.tension for stage in plan.stages))
        self._health = StageHealth()
        self._balance = HeatBalance(self.system)
        self._entered: PlannedStage | None = None
        self._longest_block = max(
            1, _PARTICLE_STEPS_PER_BLOCK * (world.size if world else 1) // len(topology)
        )
        self.loop_seconds = 0.0
        if is_ready:
            self.get_ready()

    def get_ready(self) -> None:
        self.system.refresh(Occasion.HEATED)
        check_terms(self.system)
        self.system.compile()

    def _model_for(self, temperature: float, thermostatted: bool) -> Model:
        model = at_temperature(self.plan.model, temperature)
        if thermostatted and not model.has_frictions and not model.has_internal_energy:
            density = self.system.size / np.prod(np.diag(self._start_box))
            return with_thermostat(model, density, self.plan.timestep, largest_cutoff(self._start_box))
        return model

    def prepare(self, ease_overlaps: bool) -> None:
        """All that comes before step 0."""
        stage = self.plan.stages[0]
        prepare(self.system, self.plan, ease_overlaps, self._model_for(stage.temperature, thermostatted=True))
        if stage.surroundings.is_driven:
            self._use(stage, stage.begin)  # so that the first frame has the stage's flow

    def present_row(self) -> dict[str, Array]:
        """Of the observables."""
        observed = observe(self.system, self.system.measure())
        return {**observed, "stage": self.plan.stage_numbers(np.array([self.system.step]))}

    def no_frames(self) -> Frames:
        """With the shapes of this run's."""
        one = self.system.frame(self.plan.chemical_potentials, np.s_[:1])[:0]

        def widened(values: Any) -> Array:
            return np.empty((0, self.system.size, *values.shape[2:]), values.dtype)

        vectors: dict[str, Any] = {
            name: widened(getattr(one, name)) for name in ("positions", "velocities", "forces")
        }
        return replace(one, **vectors, state={name: widened(rows) for name, rows in one.state.items()})

    def _write_frame(self, sink: Sink) -> None:
        """A large one goes in pieces, so that no process holds the whole of it."""
        size = max(_FEWEST_SITES_PER_PIECE, -(-self.system.size // _MOST_PIECES))
        for first in range(0, self.system.size, size):
            sink.add_frames(
                self.system.frame(self.plan.chemical_potentials, np.s_[first : first + size]), first
            )

    def write_start(self, sink: Sink) -> None:
        steps = np.array([self.system.step])
        self._write_frame(sink)
        sink.add_observables(steps, steps * self.plan.timestep, self.present_row())

    def checkpoint(self) -> dict[str, Array]:
        controlling = {**self._barostat.state, **self._health.snapshot(), **self._balance.state}
        return {**self.system.snapshot(), **controlling}

    def restore(self, saved: dict[str, Array]) -> None:
        step = int(saved["step"][0])
        self._barostat.restore(saved)
        self._health.restore(saved)
        self._balance.restore(saved)
        starting = self._stages_starting_at(step)
        stage = starting[0] if starting else self._stage_of(step)
        self._use(stage, step - 1)
        # A stage that has yet to start makes its own lists.
        self.system.restore(saved, keep_lists=not starting)
        self._entered = None if starting else stage

    def _stage_of(self, step: int) -> PlannedStage:
        return self.plan.stages[int(self.plan.stage_numbers(np.array(step)))]

    def _stages_starting_at(self, step: int) -> list[PlannedStage]:
        return [stage for stage in self.plan.stages if stage.begin == step]

    def _use(self, stage: PlannedStage, after_step: int) -> None:
        thermostatted = stage.ensemble != "nve"
        model = self._model_for(float(stage.temperature_after(after_step)), thermostatted)
        has_bath = thermostatted and stage.window is None
        self.system.use(model, stage.reactions, thermostatted, stage.surroundings, has_bath)

    def _enter_stages(self) -> None:
        """A stage of no steps does at once what it would have done."""
        system, self._health = self.system, StageHealth()
        system.reset_sums_of_stage()
        for stage in self._stages_starting_at(system.step):
            self._use(stage, stage.begin)
            if stage.heat:
                controls.heat(system, stage.heat)
            if stage.end == stage.begin and stage.final_volume is not None:
                system.resize(system.box * np.cbrt(stage.final_volume / system.volume))
            if stage.end == stage.begin and stage.window is not None:
                controls.rescale(system, stage.temperatures[1], 0)
            check_terms(system)
        self._balance.begin()

    def run(self, sink: Sink, go_on: Callable[[], bool] = lambda: True) -> None:
        """Run to the plan's end, or until `go_on`, which is asked between blocks, says no."""
        system = self.system
        with progress("simulate", self.plan.steps, "steps", system.step) as advance:
            while system.step < self.plan.steps and go_on():
                started, before = time.perf_counter(), system.step
                self._run_block(self._stage_of(before + 1), sink)
                self.loop_seconds += time.perf_counter() - started
                advance(system.step - before)

    def _run_block(self, stage: PlannedStage, sink: Sink) -> None:
        system, plan, first = self.system, self.plan, self.system.step
        if stage is not self._entered:
            self._entered = stage
            self._enter_stages()
        controlled = stage.window is not None or stage.final_volume is not None
        period = (
            _STEPS_BETWEEN_CONTROLS if controlled else STEPS_BETWEEN_MOVES if stage.ensemble == "npt" else 0
        )
        next_frame = plan.next_frame(first)
        last = min(stage.end, next_frame, first + self._longest_block)
        if stage.final_temperature:
            if stage.temperature_after(first) != system.model.temperature:
                self._use(stage, first)
            last = min(last, first + stage.steps_per_level - (first - stage.begin) % stage.steps_per_level)
        for apart in filter(None, (period, steps_between_balances(system, stage))):
            last = min(last, (first // apart + 1) * apart)

        every = plan.observables_every
        observed = observe(system, system.advance(last - first, every))
        steps = np.arange((first // every + 1) * every, last + 1, every)
        hottest = max(max(*s.temperatures, s.heat.temperature if s.heat else 0) for s in plan.stages)
        latest = observed if last % every == 0 else observe(system, system.measure())
        check_for_explosion(system, latest, max([hottest, *stage.surroundings.held_temperatures]))
        if len(steps):
            self._health.add(stage, steps, observed)
            sink.add_observables(
                steps, steps * plan.timestep, {**observed, "stage": plan.stage_numbers(steps)}
            )
        if last == next_frame:
            if latest is not observed:  # a spike between two rows may still spoil a frame
                self._health.add(stage, np.array([last]), latest)
            self._write_frame(sink)
        self._control(stage, first, due=bool(period) and last % period == 0)
        self._balance.keep(stage)
        if last == stage.end:
            self._health.judge(system, stage)
            self._balance.judge(stage)

    def _control(self, stage: PlannedStage, first: int, due: bool) -> None:
        system = self.system
        if stage.final_volume is not None and (due or system.step == stage.end):
            previous = max(stage.begin, first // _STEPS_BETWEEN_CONTROLS * _STEPS_BETWEEN_CONTROLS)
            share = (system.step - previous) / (stage.end - previous)
            system.resize(system.box * (stage.final_volume / system.volume) ** (share / 3))
        if stage.window is not None and (due or system.step == stage.end):
            is_over = system.step == stage.end
            wanted = stage.temperatures[1] if is_over else system.model.temperature
            controls.rescale(system, wanted, 0 if is_over else stage.window)
        if stage.pressure is not None and system.step % STEPS_BETWEEN_MOVES == 0:
            self._barostat.move(system, stage.pressure, stage.tension)


def describe(plan: Plan) -> dict[str, Any]:
    """What a trajectory says of the run that made it."""
    name = getattr(plan.model.equation_of_state, "fluid", None)
    calibrated = (plan.model.fit.get("real_fluid") or {}).get("measured", {})
    return {
        **({"fluid": {"name": name, "calibrated": calibrated}} if name else {}),
        "origin": "simulated",
        "temperature": plan.stages[-1].temperatures[1],
        "timestep": plan.timestep,
        "species": list(plan.model.species),
        "stages": plan.stage_records(),
    }
