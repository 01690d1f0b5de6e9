"""The one driver of a model's runs: replicas in each state, side by side, and the probes that watch them."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from threading import Event
from typing import NamedTuple

import numpy as np

from dpdtool.calibrate.states import State
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.messages import collect, on_behalf_of, progress
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Dynamics, Run, Start
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import Array
from dpdtool.engine.defaults import with_thermostat
from dpdtool.engine.run.health import check_for_explosion, check_terms
from dpdtool.engine.run.observables import observe
from dpdtool.engine.start.configuration import make_start
from dpdtool.engine.start.relaxation import descend
from dpdtool.engine.system import System
from dpdtool.engine.tracer import Tracer

REPLICAS = 4  # at most, and fixed, so that the result doesn't depend on the number of threads
_STEPS_PER_FRAME = 5  # the pressure and the stress forget themselves in about ten
_SETTLING_STEPS = 800  # for the first shells to follow new forces; a slab's surfaces get four times as many
_COOLING_STEPS = 300  # six relaxation times of the engine's thermostat


class Block(NamedTuple):
    """Consecutive frames of one replica."""

    positions: Array
    velocities: Array
    box: Array
    observed: dict[str, Array]


class Probe(NamedTuple):
    """`make` gives each replica a function that reduces a block to rows. Probes of one name are one."""

    name: str
    make: Callable[[], Callable[[Block], Iterable]]
    steps: int = 1  # between its frames, at least
    most: int = 40_000  # frames, of all replicas together
    stretch: int = 0  # if it needs so many frames in a row, exactly `steps` apart


def observable(name: str) -> Probe:
    return Probe(name, lambda: lambda block: block.observed[name].copy())


@dataclass(frozen=True, eq=False)
class Sample:
    rows: dict[str, list[Array]]  # of each probe, in each replica
    spacings: dict[str, float]
    positions: Array  # (replica, site, 3), where the next runs start

    def __getitem__(self, name: str) -> Array:
        return np.concatenate(self.rows[name])


class Job(NamedTuple):
    state: State
    probes: list[Probe]
    steps: int  # of all replicas
    positions: Array | None  # where the last runs ended


def system_in(
    model: Model, state: State, positions: Array, timestep: float, seed: int, threads: int
) -> System:
    """With thermal velocities. A model without frictions gets the engine's weak thermostat."""
    model = at_temperature(model, state.temperature)
    if not model.has_frictions:
        model = with_thermostat(model, state.site_distance**-3, timestep, largest_cutoff(state.start.box[0]))
    run = Run(units=model.units, model=model, start=Start(file="reference"), dynamics=Dynamics(seed=seed))
    source = state.topology, replace(state.start, positions=positions[None])
    system = System(model, *make_start(run, source, keep_velocities=False), timestep, seed, threads)
    check_terms(system)
    return system


def _start(model: Model, job: Job, number: int, timestep: float, seed: int, threads: int) -> System:
    state = job.state
    if job.positions is None or state.restarts:
        # The model finds strain in the reference's frame. The time step would get the blame for that heat.
        gentle = system_in(model.without_frictions(), state, state.start.positions[0], timestep / 4, seed, 1)
        if state.has_overlaps:
            descend(gentle)
        gentle.advance(_COOLING_STEPS, _COOLING_STEPS)
        positions = gentle.frame().positions[0]
    else:
        positions = job.positions[number % len(job.positions)]
    system = system_in(
        model.without_frictions() if state.is_static else model, state, positions, timestep, seed, threads
    )
    settling = _SETTLING_STEPS * (4 if state.restarts else 1)
    system.step = -settling
    system.advance(settling, settling)
    return system


class _Plan:
    def __init__(self, job: Job) -> None:
        self.job, self.probes = job, {probe.name: probe for probe in job.probes}.values()
        lead = max(self.probes, key=lambda probe: probe.stretch)
        self.every = lead.steps if lead.stretch else _STEPS_PER_FRAME
        is_ample = job.steps >= REPLICAS * lead.stretch * self.every
        self.replicas = 1 if job.state.is_static else REPLICAS if is_ample else REPLICAS // 2
        self.frames = max(lead.stretch, math.ceil(job.steps / self.every / self.replicas))
        total = self.frames * self.replicas
        self.strides = {p.name: math.ceil(max(p.steps / self.every, total / p.most)) for p in self.probes}

    def follow(self, system: System, go_on: Callable[[int], bool]) -> dict[str, Array]:
        tracer, reducers = Tracer(system, self.every), {probe.name: probe.make() for probe in self.probes}
        rows: dict[str, list] = {name: [] for name in reducers}
        for seen in range(0, self.frames, tracer.capacity):
            positions, velocities, records = tracer.take(min(tracer.capacity, self.frames - seen))
            observed = observe(system, records)
            check_for_explosion(system, observed, self.job.state.temperature)
            for name, stride in self.strides.items():
                own = slice(-seen % stride, None, stride)
                sums = {key: values[own] for key, values in observed.items()}
                rows[name].extend(reducers[name](Block(positions[own], velocities[own], system.box, sums)))
            if not go_on(len(positions) * self.every):
                break
        return {name: np.array(values) for name, values in rows.items()}


def sample(
    model: Model, jobs: Mapping[str, Job], timestep: float, seed: tuple[int, ...], threads: int
) -> dict[str, Sample]:
    """By the states' names. If one run fails or the user interrupts, the others are told to stop."""
    plans = {name: _Plan(job) for name, job in jobs.items()}
    runs = [(plan, number) for plan in plans.values() for number in range(plan.replicas)]
    seeds, stop, done = np.random.SeedSequence(seed).generate_state(len(runs)).tolist(), Event(), list[int]()

    def go_on(steps: int) -> bool:
        done.append(steps)
        return not stop.is_set()

    def replica(plan: _Plan, number: int, own_seed: int) -> tuple[dict[str, Array], Array]:
        with collect(private=True), on_behalf_of("simulate"):
            system = _start(model, plan.job, number, timestep, own_seed, max(1, threads // len(runs)))
            return plan.follow(system, go_on), system.frame().positions[0]

    work, shown = sum(plan.frames * plan.every for plan, _ in runs), 0
    with ThreadPoolExecutor(min(threads, len(runs))) as pool, progress("runs", work, "steps") as advance:
        try:
            futures = [pool.submit(replica, *run, own_seed) for run, own_seed in zip(runs, seeds)]
            for future in futures:
                while wait([future], timeout=0.25).not_done:
                    advance(-shown + (shown := sum(done)))
                future.result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
    samples = {}
    for name, plan in plans.items():
        rows, last = zip(*(future.result() for future, run in zip(futures, runs) if run[0] is plan))
        spacings = {key: stride * plan.every * timestep for key, stride in plan.strides.items()}
        samples[name] = Sample(
            {key: [one[key] for one in rows] for key in spacings}, spacings, np.array(last)
        )
    return samples
