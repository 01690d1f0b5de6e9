"""One iteration's runs: independent replicas of the model in the reference's box, and what they measure."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from dpdtool.analysis.averages import correlated_error
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import collect, progress
from dpdtool.core.model import Model
from dpdtool.core.run import Dynamics, Output, Run, Start
from dpdtool.core.statistics import standard_error
from dpdtool.core.units import Array
from dpdtool.engine.plan import make_plan
from dpdtool.engine.simulation import Simulation
from dpdtool.engine.start import make_start
from dpdtool.refine.targets import Estimate, Targets
from dpdtool.refine.transport import FLUXES, measure_transport

REPLICAS = 4  # fixed, so that the result doesn't depend on the number of threads
STEP_QUANTUM = 1000  # every length is a multiple of it, and so of each sampling interval
_FRAMES, _LEAST_INTERVAL, _ROWS_PER_FRAME = 1000, 20, 10  # of one replica
_POSITION_BYTES = 100e6
_SETTLING_STEPS = 1500


@dataclass(frozen=True, eq=False)
class Samples:
    counts: Array  # (frame, bin)
    count_errors: Array  # of their mean
    virial_pressures: Array  # in each frame
    values: dict[str, Estimate]  # the pressure, and D and η if they were asked for
    positions: Array  # (replica, site, 3): where the next runs start


class _Recorder:
    """A sink that reduces each frame to its histograms, and keeps only some of the positions."""

    def __init__(self, targets: Targets, keep_every: int) -> None:
        self._distributions, self._finder = targets.distributions, targets.distributions.finder()
        self._keep_every = keep_every
        self.counts: list[Array] = []
        self.positions: list[Array] = []
        self.rows: dict[str, list[Array]] = {name: [] for name in ("pressure", "kinetic_energy", *FLUXES)}

    def add_frames(self, frames: Frames) -> None:
        counts = self._distributions.count(frames.positions[0], frames.box[0], self._finder)
        self.counts.append(counts.astype(np.float32))
        if self._keep_every and frames.step[0] % self._keep_every == 0:
            self.positions.append(frames.positions[0].astype(np.float32))

    def add_observables(self, steps: Array, times: Array, values: dict[str, Array]) -> None:
        for name, rows in self.rows.items():
            rows.append(np.array(values[name]))

    def series(self, name: str) -> Array:
        return np.concatenate(self.rows[name])


def _simulation(topology: Topology, frame: Frames, run: Run, threads: int) -> Simulation:
    topology, first = make_start(run, (topology, frame), keep_velocities=False)
    return Simulation(make_plan(run, topology), topology, first, threads)


def run_replicas(
    model: Model,
    targets: Targets,
    positions: Array,
    *,
    timestep: float,
    steps: int,
    seed: tuple[int, ...],
    with_transport: bool,
    threads: int,
) -> Samples:
    """`steps` is each replica's. A model without frictions gets the engine's weak thermostat."""
    frames_every = max(_LEAST_INTERVAL, _ROWS_PER_FRAME * -(-steps // (_FRAMES * _ROWS_PER_FRAME)))
    steps -= steps % frames_every
    stride = int(np.ceil(steps / frames_every * positions[0].nbytes / 2 / _POSITION_BYTES))
    keep_every = frames_every * stride if with_transport else 0
    output = Output(frames_every=frames_every, observables_every=frames_every // _ROWS_PER_FRAME)
    seeds = np.random.SeedSequence(seed).generate_state(REPLICAS).tolist()
    stop, done = Event(), [0] * REPLICAS

    def replica(number: int) -> tuple[_Recorder, Array]:
        dynamics = Dynamics(
            ensemble="nvt",
            steps=steps,
            timestep=timestep,
            seed=seeds[number],
            equilibration_steps=_SETTLING_STEPS,
        )
        run = Run(
            units=model.units, model=model, start=Start(file="reference"), dynamics=dynamics, output=output
        )
        frame = replace(targets.start, positions=positions[number][None])
        recorder = _Recorder(targets, keep_every)

        def go_on() -> bool:
            done[number] = simulation.system.step
            return not stop.is_set()

        with collect(private=True):
            simulation = _simulation(targets.topology, frame, run, max(1, threads // REPLICAS))
            if not stop.is_set():
                simulation.prepare(ease_overlaps=False)
            simulation.run(recorder, go_on)
        return recorder, simulation.sample()[0].positions[0]

    with (
        ThreadPoolExecutor(min(threads, REPLICAS)) as pool,
        progress("refine", REPLICAS * steps, "steps") as advance,
    ):
        try:
            futures, shown = [pool.submit(replica, number) for number in range(REPLICAS)], 0
            for future in futures:
                while wait([future], timeout=0.25).not_done:
                    advance(-shown + (shown := sum(done)))
                future.result()
        finally:
            stop.set()
    recorders, last = zip(*(future.result() for future in futures))
    return _summarise(
        model, targets, recorders, np.array(last), timestep * frames_every, timestep * keep_every
    )


def _summarise(
    model: Model,
    targets: Targets,
    recorders: tuple[_Recorder, ...],
    last: Array,
    interval: float,
    kept: float,
) -> Samples:
    counts = np.concatenate([recorder.counts for recorder in recorders])
    pressures, kinetic = (
        np.array([recorder.series(name) for recorder in recorders]) for name in ("pressure", "kinetic_energy")
    )
    virial = pressures - 2 * kinetic * model.unit_system.bar / (3 * targets.volume)
    values = {"pressure": Estimate(float(pressures.mean()), correlated_error(pressures.ravel()))}
    if kept:
        fluxes = [[recorder.series(name) for recorder in recorders] for name in FLUXES]
        paths = [np.array(recorder.positions) for recorder in recorders]
        values |= measure_transport(model, targets, paths, kept, fluxes, interval / _ROWS_PER_FRAME)
    blocks = np.array([block.mean(axis=0) for block in np.array_split(counts, 2 * REPLICAS)])
    at_frames = virial[:, _ROWS_PER_FRAME - 1 :: _ROWS_PER_FRAME].ravel()
    return Samples(counts, standard_error(blocks), at_frames, values, last)
