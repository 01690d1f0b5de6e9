"""A run file with every default settled: its stages in steps, and the steps at which to write."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Burst, Ensemble, Heating, Run, SlowForces, Stage, Start
from dpdtool.core.schemas.surroundings import Surroundings, Tension
from dpdtool.core.temperature import at_temperature, follows_temperature
from dpdtool.core.units import Array, Units, round_down
from dpdtool.engine.defaults import default_timestep
from dpdtool.engine.run.combinations import check_slow_forces, check_stage, nvt_rescales, surroundings_in
from dpdtool.engine.run.regions import Confinement
from dpdtool.engine.run.transfer import warn_of_pressure

_FRAMES, _FRAME_BYTES, _ROWS = 1000, 500e6, 100_000
_LEAST_EQUILIBRATION, _MOST_EQUILIBRATION = 2000, 20_000
_RISE_PER_LEVEL, _FEWEST_STEPS_PER_LEVEL = 0.001, 20  # of ln T, which moves a liquid's density by 0.03%


@dataclass(frozen=True)
class PlannedStage:
    name: str
    ensemble: Ensemble
    begin: int
    end: int
    temperature: float
    pressure: float | None
    reactions: bool
    heat: Heating | None
    window: float | None  # of rescaling
    final_volume: float | None
    surroundings: Surroundings
    final_temperature: float | None = None
    tension: Tension | None = None

    @property
    def temperatures(self) -> tuple[float, float]:
        """Its first and its last."""
        return self.temperature, self.final_temperature or self.temperature

    @property
    def steps_per_level(self) -> int:
        """A ramp is a flight of levels, each of which has the tables of its own temperature."""
        levels = abs(math.log(self.temperatures[1] / self.temperature)) / _RISE_PER_LEVEL
        return max(_FEWEST_STEPS_PER_LEVEL, int((self.end - self.begin) / max(levels, 1)))

    def temperature_after(self, step: Any) -> Any:
        """That of the level which follows a step: the ramp's own in the middle of that level."""
        length, each = self.end - self.begin, self.steps_per_level
        first = np.clip(step - self.begin, 0, max(length - 1, 0)) // each * each
        middle = (first + np.minimum(first + each, length)) / 2 / max(length, 1)
        return self.temperature + (self.temperatures[1] - self.temperature) * middle

    @property
    def has_thermostat(self) -> bool:
        return self.ensemble != "nve" or self.window is not None

    @property
    def constant_energy(self) -> bool:
        left_alone = self.window is None and self.final_volume is None and not self.surroundings.is_driven
        return self.ensemble == "nve" and left_alone

    @property
    def stated_surroundings(self) -> dict[str, Any]:
        """For a record, which says nothing of them if there are none."""
        stated = self.surroundings.model_dump(exclude_defaults=True, mode="json")
        return {"surroundings": stated} if stated else {}


@dataclass(frozen=True)
class Origin:
    """What a run needs to know of where its particles came from."""

    is_equilibrated: bool = False  # as the end of a run at constant energy that this one carries on
    states_internal_temperatures: bool = False
    digest: str | None = None  # of what was read from a file
    chain_time: float = 0  # that long chains which were built need, at least, to find their size


@dataclass(frozen=True)
class Plan:
    model: Model
    start: Start
    origin: Origin
    confinement: Confinement | None
    keeps_lattice: bool  # until step 0, as the run file sees to its melting, or asks for none
    timestep: float
    seed: int
    equilibration_steps: int
    stated_equilibration: int | None  # if it is not the default
    stages: list[PlannedStage]
    frames_every: int
    observables_every: int
    burst: Burst | None
    chemical_potentials: bool
    friction_every: int | None = None  # if it is not the default
    slow_forces: SlowForces | None = None

    @property
    def steps(self) -> int:
        return self.stages[-1].end

    def _burst_steps(self) -> range:
        if self.burst is None:
            return range(0)
        last = min(self.burst.first_step + self.burst.steps, self.steps)
        return range(self.burst.first_step, last + 1, self.burst.frames_every)

    def next_frame(self, step: int) -> int:
        """The first step after `step` at which a frame is written. A burst replaces the regular frames."""
        regular, burst = (step // self.frames_every + 1) * self.frames_every, self._burst_steps()
        if not burst or step >= burst[-1] or regular < burst.start:
            return regular
        return burst[max(0, (step - burst.start) // burst.step + 1)]

    @property
    def frames(self) -> int:
        regular, burst = self.steps // self.frames_every + 1, self._burst_steps()
        if not burst:
            return regular
        return (
            regular + len(burst) - (burst[-1] // self.frames_every - (burst.start - 1) // self.frames_every)
        )

    @property
    def rows(self) -> int:
        return self.steps // self.observables_every + 1

    def stage_numbers(self, steps: Array) -> Array:
        """The stages that led to these steps."""
        return np.searchsorted([stage.end for stage in self.stages], steps)

    def stage_records(self) -> list[dict[str, Any]]:
        return [
            {
                "name": stage.name,
                "ensemble": stage.ensemble,
                "begin": stage.begin * self.timestep,
                "end": stage.end * self.timestep,
                "temperature": stage.temperature,
                **({"final_temperature": stage.final_temperature} if stage.final_temperature else {}),
                **({} if stage.pressure is None else {"pressure": stage.pressure}),
                **({"tension": stage.tension.model_dump()} if stage.tension else {}),
                "constant_energy": stage.constant_energy,
                "reactions": stage.reactions,
                "heated": stage.heat is not None,
                **stage.stated_surroundings,
            }
            for stage in self.stages
        ]


def _ensemble(run: Run, stage: Stage) -> Ensemble:
    if stated := stage.ensemble or run.dynamics.ensemble:
        return stated
    if stage.pressure is not None or run.dynamics.pressure is not None:
        return "npt"
    return "nvt" if run.model.has_frictions and not run.model.has_internal_energy else "nve"


def _has_barostat(run: Run) -> bool:
    return any(_ensemble(run, stage) == "npt" for stage in run.stages or [Stage()])


def _plan_stage(
    run: Run, number: int, stage: Stage, begin: int, timestep: float, topology: Topology
) -> PlannedStage:
    model, dynamics, units = run.model, run.dynamics, run.model.unit_system
    place = f"stage {number}" if run.stages else "dynamics"
    if stage.steps is None and stage.time is None:
        remedy = "Give it 'time' or 'steps'." if run.stages else "Give --time or --steps."
        raise InputError(f"{place}: it has no length. {remedy}")
    steps = stage.steps if stage.steps is not None else round((stage.time or 0) / timestep)
    if stage.time is not None and abs(steps * timestep - stage.time) > 1e-6 * stage.time:
        note(f"{place}: rounded to {steps} steps, which is {units.text('time', steps * timestep)}.")
    pressure = stage.pressure if stage.pressure is not None else dynamics.pressure
    ensemble = _ensemble(run, stage)
    if not (stage.ensemble or dynamics.ensemble):
        note(f"{place}: the ensemble is {ensemble}.")
    if ensemble == "npt" and pressure is None:
        raise InputError(f"{place}: npt needs a pressure. Give 'pressure' or --pressure.")
    if ensemble != "npt" and pressure is not None and (stage.pressure is not None or not run.stages):
        raise InputError(
            f"{place}: a pressure has no effect in {ensemble}. Remove it, or use 'ensemble: npt'."
        )
    tension = stage.tension or dynamics.tension
    if ensemble != "npt" and tension and (stage.tension or not _has_barostat(run)):
        raise InputError(
            f"{place}: a 'tension' needs npt. Give the normal pressure as 'pressure' or --pressure."
        )
    final_volume = wanted_volume(stage.number_density, stage.density, topology, units)
    if ensemble == "npt" and final_volume is not None:
        raise InputError(f"{place}: npt can't be combined with a target density. Use nvt or nve.")
    window = stage.rescale.window if stage.rescale else None
    if ensemble == "nvt" and nvt_rescales(model) and window is None:
        window = 0.0
    if stage.final_temperature and ensemble == "nve" and window is None:
        raise InputError(
            f"{place}: nve can't follow a 'final_temperature'. Use nvt or npt, or add 'rescale'."
        )
    check_stage(run, stage, place, ensemble, window is not None, timestep)
    if ensemble != "nve" and not model.has_frictions and not model.has_internal_energy:
        note(f"{place}: the model has no frictions, so a weak thermostat is added. It alters the dynamics.")
    if ensemble == "nve" and model.has_frictions and not model.has_internal_energy:
        note(f"{place}: the frictions are off, as the ensemble is nve.")
    return PlannedStage(
        name=stage.name or f"stage {number}",
        ensemble=ensemble,
        begin=begin,
        end=begin + steps,
        temperature=stage.temperature or dynamics.temperature or model.temperature,
        pressure=pressure if ensemble == "npt" else None,
        reactions=stage.reactions and bool(model.reactions),
        heat=stage.heat,
        window=window,
        final_volume=final_volume,
        surroundings=surroundings_in(run, stage, ensemble != "nve" or window is not None),
        final_temperature=stage.final_temperature,
        tension=tension if ensemble == "npt" else None,
    )


def _refined_timestep(model: Model) -> float | None:
    if timestep := model.refined_timestep:
        how = "fitted" if model.memory else "refined"
        note(f"The time step is {model.unit_system.text('time', timestep)}, at which the model was {how}.")
    return timestep


def _default_timestep(run: Run, constant_energy: bool) -> float | None:
    """Tables that follow the temperature may be stiffest at any of the run's."""
    given = [t for one in (run.dynamics, *run.stages) for t in (one.temperature, one.final_temperature) if t]
    models = [at_temperature(run.model, t) for t in given if follows_temperature(run.model)]
    steps = [default_timestep(model, constant_energy) for model in (run.model, *models)]
    return min(filter(None, steps), default=None)


def wanted_volume(
    number_density: float | None, density: float | None, topology: Topology, units: Units
) -> float | None:
    if number_density is not None:
        return len(topology) / number_density
    return None if density is None else float(topology.masses.sum()) * units.factor("density") / density


def _default_equilibration(model: Model, first: PlannedStage, size: int, origin: Origin) -> int:
    if first.ensemble != "nve" or origin.is_equilibrated:
        return 0
    if model.has_internal_energy:
        # Its heat capacity is large, so an error in the energy hardly shows in the temperature.
        return 0 if first.window is not None or origin.states_internal_temperatures else _LEAST_EQUILIBRATION
    # A small system needs longer to find its mean energy.
    return int(np.clip(round_down(5e6 / size), _LEAST_EQUILIBRATION, _MOST_EQUILIBRATION))


def make_plan(run: Run, topology: Topology, origin: Origin | None = None) -> Plan:
    model, dynamics, output, units = run.model, run.dynamics, run.output, run.model.unit_system
    timestep = dynamics.timestep or _refined_timestep(model)
    if timestep is None:
        ensembles = {_ensemble(run, stage) for stage in run.stages or [Stage()]}
        timestep = None if model.density else _default_timestep(run, constant_energy="nve" in ensembles)
        if timestep is None:
            raise InputError(
                "dynamics: the model's forces suggest no time step. Give 'timestep' or --timestep."
            )
        note(f"The time step is {units.text('time', timestep)}, to suit the forces and frictions.")
    check_slow_forces(run, timestep)
    if run.stages and (dynamics.steps is not None or dynamics.time is not None):
        raise InputError(
            "dynamics: the run has stages, which set its length. Give each one 'time' or 'steps'."
        )
    if run.stages and dynamics.final_temperature:
        raise InputError("dynamics: the run has stages. Give 'final_temperature' to the one that is a ramp.")
    stages: list[PlannedStage] = []
    whole = Stage(steps=dynamics.steps, time=dynamics.time, final_temperature=dynamics.final_temperature)
    for number, stage in enumerate(run.stages or [whole], 1):
        if stages and stage.final_temperature and not stage.temperature:
            stage = stage.model_copy(update={"temperature": stages[-1].temperatures[1]})
        stages.append(_plan_stage(run, number, stage, stages[-1].end if stages else 0, timestep, topology))
    if stages[0].surroundings.has_heat_sources and not all(one.surroundings.passes_heat for one in stages):
        if all(one.has_thermostat for one in stages):
            raise InputError(
                "dynamics: reservoirs and the walls' temperatures act only without a thermostat, and every "
                "stage has one. Use 'ensemble: nve' without 'rescale'."
            )
        note("Reservoirs and the walls' temperatures act only in the stages without a thermostat.")
    for pressure in (stage.pressure for stage in stages if stage.pressure is not None):
        warn_of_pressure(model, pressure)

    steps, size = stages[-1].end, len(topology)
    for planned in stages:
        if planned.begin == steps and (planned.heat or planned.final_volume):
            warn(f"{planned.name} has no steps and none follow it, so its heat or density is in no output.")
    if output.burst and output.burst.first_step >= steps:
        warn(f"The run ends at step {steps}, before its burst of frames. Lower 'output.burst.first_step'.")
    most_frames = np.clip(_FRAME_BYTES / (48 * size), 5, _FRAMES)
    frames_every = output.frames_every or int(round_down(max(steps / most_frames, 1)))
    observables_every = output.observables_every or int(round_down(max(steps / _ROWS, min(5, frames_every))))
    if output.frames_every is None or output.observables_every is None:
        note(f"Steps between frames: {frames_every}; between observables: {observables_every}.")
    origin = origin or Origin()
    stated, usual = dynamics.equilibration_steps, _default_equilibration(model, stages[0], size, origin)
    is_bare_lattice = run.start.lattice is not None and not len(topology.bonds)
    is_rescaled = stages[0].window is not None and stages[0].end > 0 and model.has_internal_energy
    keeps_lattice = is_bare_lattice and (is_rescaled or stated == 0 or steps == 0)
    if steps == 0 and (run.start.file or keeps_lattice):
        equilibration = stated or 0  # such a run measures its start as it is
    else:
        equilibration = usual if stated is None else stated
    if steps and (steps + equilibration) * timestep < origin.chain_time:
        warn(
            "The start's long chains are built from their bonded forces alone, and the run is too short for "
            f"them to find their size, which takes {units.text('time', round_down(origin.chain_time))} at "
            "least. Run much longer, and check with analyze chains."
        )
    return Plan(
        model=model,
        start=run.start,
        origin=origin,
        confinement=Confinement.of(run.start, topology),
        keeps_lattice=keeps_lattice,
        timestep=timestep,
        seed=dynamics.seed,
        equilibration_steps=equilibration,
        stated_equilibration=None if stated == usual and not is_bare_lattice else stated,
        stages=stages,
        frames_every=frames_every,
        observables_every=observables_every,
        burst=output.burst,
        chemical_potentials=output.chemical_potentials,
        friction_every=dynamics.friction_every,
        slow_forces=dynamics.slow_forces,
    )
