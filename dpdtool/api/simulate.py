"""`simulate`."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpdtool.api.common.arguments import check_count
from dpdtool.api.common.validity import warn_of_leaving
from dpdtool.api.common.wrappers import gives_trajectory, with_messages
from dpdtool.api.models import ModelSource, as_file
from dpdtool.api.runs.real_fluid import as_before, calibrate_fluid, needs_calibration
from dpdtool.api.runs.resuming import check_resumable, check_same_terms, settings, with_saved_defaults
from dpdtool.api.runs.run_file import read_run
from dpdtool.api.runs.start import Beginning, begin
from dpdtool.core.errors import Interrupted, RunError
from dpdtool.core.geometry.box import volume
from dpdtool.core.host import ranks
from dpdtool.core.host.limits import return_freed_memory
from dpdtool.core.messages import Messages, collect, note, warn
from dpdtool.core.results import Result
from dpdtool.core.schemas.run import Run
from dpdtool.core.units import Array
from dpdtool.engine.continuum import with_kappas
from dpdtool.engine.run.plan import make_plan
from dpdtool.engine.run.simulation import Simulation, describe
from dpdtool.engine.run.suitability import note_unequal_cutoffs
from dpdtool.formats.h5md.run_output import RunOutput, part_path
from dpdtool.formats.h5md.writer import check_trajectory_output
from dpdtool.formats.model_file import model_to_text
from dpdtool.formats.output import check_output
from dpdtool.formats.provenance import provenance
from dpdtool.formats.text import FilePath

_Saved = tuple[dict[str, Any], dict[str, Array]]  # a run's metadata and its checkpoint


class _NoOutput(AbstractContextManager["_NoOutput"]):
    """What the ranks other than the first write to."""

    def __init__(self, path: FilePath, *layout: object, resuming: bool) -> None:
        self.part, self.warnings = part_path(path), list[str]()

    def _ignore(self, *data: object, **named: object) -> None:
        pass

    add_frames = add_observables = add_warnings = withdraw_verdict = checkpoint = finish = __exit__ = _ignore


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


def _step_alone(saved: _Saved | None) -> _Saved | None:
    return None if saved is None else (saved[0], {"step": saved[1]["step"]})


@gives_trajectory
@with_messages
def simulate(
    run_file: FilePath | None = None,
    *,
    output: FilePath,
    model: ModelSource | None = None,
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
    replicas: int | None = None,
) -> Result:
    """Run a model. The arguments override the run file, and the result's `trajectory` opens the output.

    Args:
        run_file: A run file. Default: none, and then `model`, `start` and a length are needed.
        output: The trajectory to write: .h5md, or .trr, .xtc, .dcd, .gro, .gsd or .lammpstrj.
        model: A model, a model file, or a LAMMPS data file with coefficients. Default: the run file's.
        start: A trajectory, whose last frame is taken, or a LAMMPS data file. Default: the run file's.
        time: How long to run, in ps; with stages, the last one's length. Default: the run file's.
        steps: The same, in steps. Default: the run file's.
        timestep: In ps. Default: the run file's, or else one that suits the model.
        temperature: In K. Default: the run file's, or else the model's.
        pressure: Run at this constant pressure, in bar. Default: the run file's, or else constant volume.
        seed: The seed of all random numbers. Default: the run file's, or else 1.
        threads: How many threads to use. Default: all cores.
        overrides: Keys of the run file to set, as in ["output.frames_every=10"]. Default: none.
        resume: Continue an interrupted run, or extend a finished one. Default: False.
        replicas: Make so many runs with successive seeds, numbered as in run-1.h5md. The result lists them as
            "replicas", and its `trajectory` opens the first. Default: one run, under the name `output`.
    """
    check_count("--replicas", replicas, 1, 10_000)
    flags = {
        "time": time,
        "steps": steps,
        "timestep": timestep,
        "temperature": temperature,
        "pressure": pressure,
    }
    with collect() as of_input:
        run, inputs = read_run(
            run_file, None if model is None else as_file(model), start, {**flags, "seed": seed}, overrides
        )
    ranks.check_same("the run, with the files that it names,", run.model_dump_json())
    ranks.check_same_files([run.start.file] if run.start.file else [])
    outputs = _numbered(output, replicas) if replicas else [output]
    for path in outputs:
        check_trajectory_output(path, inputs)
        check_output(part_path(path), inputs)
    each = partial(_one_run, inputs=inputs, warnings=of_input.warnings, threads=threads, resume=resume)
    if not replicas:
        return Result(each(run, output))
    made = []
    for number, path in enumerate(outputs):
        dynamics = run.dynamics.model_copy(update={"seed": (run.dynamics.seed + number) % 2**63})
        note(f"Replica {number + 1} of {replicas} is {path}, with the seed {dynamics.seed}.")
        values = each(run.model_copy(update={"dynamics": dynamics}), path, is_replica=True)
        made.append({"output": os.fspath(path), "seed": dynamics.seed})
    return Result({**values, "replicas": made})


def _numbered(output: FilePath, count: int) -> list[FilePath]:
    stem, suffix = os.path.splitext(output)
    return [f"{stem}-{number}{suffix}" for number in range(1, count + 1)]


def _one_run(
    run: Run,
    output: FilePath,
    inputs: list[FilePath],
    warnings: list[str],
    threads: int | None,
    resume: bool,
    is_replica: bool = False,
) -> dict[str, Any]:
    saved = ranks.from_first(lambda: RunOutput.saved(output), _step_alone) if resume else None
    if saved:
        run = with_saved_defaults(run, saved[0]["settings"])
    with collect() as of_start:
        topology, first, origin, earlier = ranks.from_first(
            lambda: begin(run, threads, is_replica), for_others=Beginning.without_particles
        )
        size = float(volume(first.box[0]))
        run = run.model_copy(update={"model": with_kappas(run.model, len(topology) / size)})
        plan = make_plan(run, topology, origin)
        if needs_calibration(run.model):
            fitted = (
                as_before(run.model, saved[0])
                if saved
                else ranks.from_first(lambda: calibrate_fluid(plan, topology, size, threads))
            )
            run, plan = run.model_copy(update={"model": fitted}), replace(plan, model=fitted)
        if ranks.is_first():  # the others have no particles yet
            warn_of_leaving(plan, topology, first)
    history = [*run.model.provenance, *(entry for entry in earlier if entry not in run.model.provenance)]
    metadata = {
        **describe(plan),
        "model": model_to_text(run.model),
        "settings": settings(plan, topology, first),
        "provenance": [*history, ranks.from_first(lambda: provenance(inputs))],
    }
    if saved:
        step = int(saved[1]["step"][0])
        check_resumable(output, saved[0]["settings"], metadata["settings"], step, plan.steps)
        ranks.from_first(lambda: check_same_terms(output, run.model, topology))
        earlier_commands = saved[0]["provenance"]
        extended = saved[0]["stages"] != metadata["stages"]
        metadata["provenance"] = earlier_commands + metadata["provenance"][-1:] * extended
        note(f"Resuming {output} from step {step}.")

    with collect() as of_terms:
        simulation = Simulation(plan, topology, first, threads, ranks.world, is_ready=False)
        del first
        return_freed_memory()
        simulation.get_ready()
    note_unequal_cutoffs(simulation.system)
    metadata["warnings"] = list(dict.fromkeys(warnings + of_start.warnings + of_terms.warnings))
    layout = (
        plan.frames,
        simulation.no_frames(),
        plan.rows,
        simulation.present_row(),
        simulation.checkpoint(),
    )
    writer = RunOutput.create if ranks.is_first() else _NoOutput
    with (
        writer(output, topology, run.model.unit_system, metadata, *layout, resuming=bool(saved)) as file,
        collect() as of_run,
    ):
        if saved:
            simulation.restore(ranks.from_first(lambda: saved[1], simulation.system.without_particles))
            if simulation.system.step < plan.steps:
                file.withdraw_verdict()
            for text in file.warnings:
                warn(text)
        else:
            simulation.prepare(ease_overlaps=run.start.file is None)
            simulation.write_start(file)
        first_step = simulation.system.step
        _run_to_file(simulation, file, of_run, run.output.checkpoint_seconds)
    done = (plan.steps - first_step) * len(topology)
    return {
        "steps": plan.steps,
        "time": run.model.unit_system.quantity("time", plan.steps * plan.timestep),
        "timestep": run.model.unit_system.quantity("time", plan.timestep),
        "particles": len(topology),
        "frames": plan.frames,
        "particle_steps_per_second": done / simulation.loop_seconds if done else 0.0,
    }


def _run_to_file(
    simulation: Simulation, file: RunOutput | _NoOutput, messages: Messages, checkpoint_seconds: float
) -> None:
    due = time.monotonic() + checkpoint_seconds

    def go_on() -> bool:
        nonlocal due
        file.add_warnings(messages.warnings)
        # Ranks have their own clocks and signals, and must all decide alike.
        is_due, signalled = simulation.system.total(np.array([time.monotonic() > due, bool(received)], int))
        if is_due:
            file.checkpoint(simulation.checkpoint())
            due = time.monotonic() + checkpoint_seconds
        return not signalled

    file.add_warnings(messages.warnings)
    with _deferring_signals() as received:
        try:
            simulation.run(file, go_on)
        except RunError as error:
            file.add_warnings([*messages.warnings, f"The run failed: {error}"], is_verdict=True)
            raise RunError(f"{error} The frames so far are in {file.part.name}.") from None
        last_stage = simulation.plan.stages[-1]
        file.add_warnings(messages.warnings, is_verdict=last_stage.end > last_stage.begin)
        file.checkpoint(simulation.checkpoint())
        if simulation.system.step < simulation.plan.steps:
            raise Interrupted(
                f"stopped at step {simulation.system.step} of {simulation.plan.steps}, and saved in "
                f"{file.part.name}. Add --resume to the command to continue.",
                received[0] if received else signal.SIGTERM,
            )
        file.finish()
