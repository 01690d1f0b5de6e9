"""`simulate`."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np

from dpdtool.api.reporting import with_messages
from dpdtool.api.resuming import check_resumable, settings, with_saved_defaults
from dpdtool.api.run_file import StartFile, read_run, read_start
from dpdtool.core import ranks
from dpdtool.core.errors import InputError, Interrupted, RunError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import collect, note
from dpdtool.core.parallel import available_cores
from dpdtool.core.results import Result
from dpdtool.core.run import Run
from dpdtool.engine.plan import make_plan
from dpdtool.engine.simulation import Simulation, describe
from dpdtool.engine.start import count_particles, make_start
from dpdtool.formats.h5md_writer import check_trajectory_output
from dpdtool.formats.model_file import model_to_text
from dpdtool.formats.provenance import provenance
from dpdtool.formats.run_output import RunOutput, part_path
from dpdtool.formats.text import FilePath

_LEAST_BYTES_PER_PARTICLE = 350
_MOST_PARTICLES = 2**30


class _NoOutput(AbstractContextManager["_NoOutput"]):
    """What the ranks other than the first write to."""

    def __init__(self, path: FilePath, *layout: object, resuming: bool) -> None:
        self.part = part_path(path)

    def _ignore(self, *data: object, **named: object) -> None:
        pass

    add_frames = add_observables = checkpoint = finish = __exit__ = _ignore


@contextmanager
def _deferring_signals() -> Iterator[list[int]]:
    """Notes SIGINT and SIGTERM in a list, so that the run can stop between two steps."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers
    }
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _check_memory(run: Run, in_file: int) -> None:
    particles, memory = (
        count_particles(run, in_file),
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
    )
    needed = particles * _LEAST_BYTES_PER_PARTICLE
    if particles > _MOST_PARTICLES or needed > memory:
        raise InputError(
            f"start: {particles:,} particles need at least {needed / 1e9:,.0f} GB, "
            f"and this machine has {memory / 1e9:.0f} GB. Use fewer."
        )


def _begin(run: Run, source: StartFile | None) -> tuple[Topology, Frames, bool]:
    """The start, and whether it is the end of a run at constant energy that this one carries on."""
    if source is None:
        return *make_start(run, None, keep_velocities=False), False
    earlier, state = source.metadata, dict(source.frame.state)
    same_temperature = earlier.get("temperature") == (run.dynamics.temperature or run.model.temperature)
    if not run.model.has_internal_energy or earlier.get("species") != list(run.model.species):
        state = {}
    elif run.dynamics.temperature and not same_temperature:
        state.pop("internal_temperature", None)
    continued = earlier.get("origin") == "simulated" and same_temperature and run.start.replicate == (1, 1, 1)
    topology, first = make_start(run, (source.topology, replace(source.frame, state=state)), continued)
    return topology, first, continued and earlier["stages"][-1]["constant_energy"]


@with_messages
def simulate(
    run_file: FilePath | None = None,
    *,
    output: FilePath,
    model: FilePath | None = None,
    start: FilePath | None = None,
    time: str | float | None = None,
    steps: int | None = None,
    timestep: str | float | None = None,
    temperature: str | float | None = None,
    pressure: str | float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    overrides: Iterable[str] = (),
    resume: bool = False,
) -> Result:
    """Run a model and write its trajectory. `overrides` are the `KEY=VALUE` texts of --set."""
    flags = {
        "time": time,
        "steps": steps,
        "timestep": timestep,
        "temperature": temperature,
        "pressure": pressure,
    }
    run, inputs = read_run(run_file, model, start, {**flags, "seed": seed}, overrides)
    check_trajectory_output(output, inputs)
    saved = RunOutput.saved(output) if resume else None
    if saved:
        run = with_saved_defaults(run, saved[0]["settings"])
    with collect() as messages:
        source = read_start(run)
        _check_memory(run, len(source.topology) if source else 0)
        earlier = source.metadata if source else {}
        topology, first, equilibrated = _begin(run, source)
        plan = make_plan(run, topology, equilibrated)
    history = [
        *run.model.provenance,
        *(e for e in earlier.get("provenance", []) if e not in run.model.provenance),
    ]
    metadata = {
        **describe(plan),
        "model": model_to_text(run.model),
        "settings": settings(plan, topology, first),
        "provenance": [*history, provenance(inputs)],
        "warnings": list(messages.warnings),
    }
    if saved:
        step = int(saved[1]["step"][0])
        check_resumable(output, saved[0]["settings"], metadata["settings"], step, plan.steps)
        earlier_commands = saved[0]["provenance"]
        extended = saved[0]["stages"] != metadata["stages"]
        metadata["provenance"] = earlier_commands + metadata["provenance"][-1:] * extended
        note(f"Resuming {output} from step {step}.")

    simulation = Simulation(plan, topology, first, threads or available_cores(), ranks.world)
    del first, source
    frame, row = simulation.sample()
    # No frames, but their shapes, so that the output holds on to no copy of the system.
    frame = frame[np.zeros(0, int)]
    layout = (plan.frames, frame, plan.rows, row, simulation.checkpoint())
    writer = RunOutput.create if ranks.is_first() else _NoOutput
    with writer(output, topology, run.model.unit_system, metadata, *layout, resuming=bool(saved)) as file:
        if saved:
            simulation.restore(saved[1])
        else:
            simulation.prepare(ease_overlaps=run.start.file is None)
            simulation.write_start(file)
        first_step = simulation.system.step
        _run_to_file(simulation, file, run.output.checkpoint_seconds)
    done = (plan.steps - first_step) * len(topology)
    return Result(
        {
            "steps": plan.steps,
            "time": run.model.unit_system.quantity("time", plan.steps * plan.timestep),
            "timestep": run.model.unit_system.quantity("time", plan.timestep),
            "particles": len(topology),
            "frames": plan.frames,
            "particle_steps_per_second": done / simulation.loop_seconds if done else 0.0,
        }
    )


def _run_to_file(simulation: Simulation, file: RunOutput | _NoOutput, checkpoint_seconds: float) -> None:
    due = time.monotonic() + checkpoint_seconds

    def go_on() -> bool:
        nonlocal due
        # Ranks have their own clocks and signals, and must all decide alike.
        is_due, signalled = simulation.system.total(np.array([time.monotonic() > due, bool(received)], int))
        if is_due:
            file.checkpoint(simulation.checkpoint())
            due = time.monotonic() + checkpoint_seconds
        return not signalled

    with _deferring_signals() as received:
        try:
            simulation.run(file, go_on)
        except RunError as error:
            raise RunError(f"{error} The frames so far are in {file.part.name}.") from None
        file.checkpoint(simulation.checkpoint())
        if simulation.system.step < simulation.plan.steps:
            raise Interrupted(
                f"stopped at step {simulation.system.step} of {simulation.plan.steps}, and saved in "
                f"{file.part.name}. Add --resume to the command to continue.",
                received[0] if received else signal.SIGTERM,
            )
        file.finish()
