"""What a model predicts over a range of temperatures, each at the density that its barostat finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.references import Request
from dpdtool.calibrate.sampling import Job, sample, system_in
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import mean_of
from dpdtool.calibrate.targets.transport import Diffusion, Viscosity
from dpdtool.core.errors import InputError, RunError
from dpdtool.core.messages import collect, warn
from dpdtool.core.schemas.model import Model
from dpdtool.engine.run.barostat import STEPS_BETWEEN_MOVES, Barostat

_MOVES, _WORK = 400, 1.5e7  # of the barostat, and in particle-steps for D and η
_FEWEST_STEPS = 20_000
_BOILED = 2  # times the volume that it began with


class Prediction(NamedTuple):
    temperature: float
    density: Estimate
    diffusion: Estimate
    viscosity: Estimate


def _at_pressure(
    model: Model, state: State, pressure: float, timestep: float, seed: int, threads: int
) -> tuple[State, Estimate]:
    """The state at its mean volume, and its density."""
    # Half the step, since the frame is that of another model at another temperature.
    system = system_in(
        model.without_frictions(), state, state.start.positions[0], timestep / 2, seed, threads
    )
    barostat, volumes = Barostat(len(state.topology)), []
    for _ in range(_MOVES):
        system.advance(STEPS_BETWEEN_MOVES, STEPS_BETWEEN_MOVES)
        barostat.move(system, pressure)
        volumes.append(system.volume)
        if system.volume > _BOILED * state.volume:
            raise RunError("it boils.")
    volume, error = mean_of(np.array(volumes[_MOVES // 4 :]))
    frame = system.frame()
    last = replace(state, start=replace(state.start, positions=frame.positions, box=frame.box))
    density = state.topology.masses.sum() / volume
    return last.strained(np.log(volume / last.volume)), Estimate(density, density * error / volume)


def _predicted(
    model: Model, state: State, pressure: float, timestep: float, seed: int, threads: int
) -> Prediction:
    state, density = _at_pressure(model, state, pressure, timestep, seed, threads)
    targets = [Request().blank(kind, state) for kind in (Diffusion, Viscosity)]
    probes = [probe for one in targets for probe in one.probes(timestep)]
    job = Job(state, probes, max(_FEWEST_STEPS, int(_WORK / len(state.topology))), None)
    samples = sample(model, {state.name: job}, timestep, (seed, round(1000 * state.temperature)), threads)
    return Prediction(state.temperature, density, *(one.measure(samples)[one.label] for one in targets))


def scan(
    model: Model,
    fitted: Sequence[tuple[State, float]],
    temperatures: Sequence[float],
    timestep: float,
    seed: int,
    threads: int,
) -> list[Prediction]:
    """`fitted` has states of one liquid with their pressures, through which a line gives the runs'."""
    known, found = [state.temperature for state, _ in fitted], []
    for temperature in temperatures:
        nearest = fitted[int(np.abs(np.subtract(known, temperature)).argmin())][0]
        pressure = float(np.polyval(np.polyfit(known, [own for _, own in fitted], 1), temperature))
        try:
            with collect(private=True):
                state = replace(nearest, temperature=temperature)
                found.append(_predicted(model, state, pressure, timestep, seed, threads))
        except (RunError, InputError) as error:
            at = nearest.units.text("temperature", temperature, digits=4)
            warn(f"The model has no figures at {at}: {error}")
    return found
