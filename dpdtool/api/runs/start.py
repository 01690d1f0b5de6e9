"""The particles that a run begins with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dpdtool.api.common.validity import check_pairs_were_fitted
from dpdtool.api.fits.records import inherit_warnings
from dpdtool.api.runs.run_file import StartFile, read_start
from dpdtool.core.advice import recorded_warnings
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.host.limits import available_memory
from dpdtool.core.messages import note, repeat, warn
from dpdtool.core.schemas.run import Run
from dpdtool.core.schemas.surroundings import recorded_surroundings
from dpdtool.core.units import Array
from dpdtool.engine.run.crossing import warn_of_crossing
from dpdtool.engine.run.omissions import check_heating, note_plain_species, warn_of_idle_reactions
from dpdtool.engine.run.plan import Origin
from dpdtool.engine.start.configuration import count_particles, make_start
from dpdtool.engine.start.melts import is_melt
from dpdtool.engine.start.shapes import least_chain_time

_LEAST_BYTES_PER_PARTICLE = 250
_MOST_PARTICLES = 2**30


class Beginning(NamedTuple):
    topology: Topology
    frame: Frames
    origin: Origin
    provenance: list[dict[str, Any]]

    def without_particles(self) -> "Beginning":
        frame = self.frame
        return self._replace(frame=Frames(frame.step, frame.time, frame.box, frame.positions[:, :0]))


def _check_memory(run: Run, in_file: int) -> None:
    particles, memory = count_particles(run, in_file), available_memory()
    needed = particles * _LEAST_BYTES_PER_PARTICLE
    if particles > _MOST_PARTICLES or needed > memory:
        raise InputError(
            f"start: {particles:,} particles need at least {needed / 1e9:,.1f} GB, "
            f"and this job may use {memory / 1e9:.1f} GB. Use fewer."
        )


def _without_stream(source: StartFile) -> Frames:
    """The engine takes velocities relative to the shear flow, and a frame holds them with it."""
    frame, around = source.frame, recorded_surroundings(source.metadata, source.frame.time[0])
    if not around.shear_rate or frame.velocities is None:
        return frame
    stream = around.stream(frame.positions, frame.box)
    return replace(frame, velocities=frame.velocities - stream[..., None] * [1, 0, 0])


def _carried_state(run: Run, source: StartFile, same_temperature: bool) -> dict[str, Array]:
    """The internal temperatures and the amounts, where they suit the model."""
    earlier, state, asked = source.metadata, dict(source.frame.state), run.first_temperature
    if source.is_foreign:  # which was read for this model
        if state and asked not in (None, run.model.temperature):
            warn(
                f"{run.start.file}: its internal temperatures are ignored, as the run is given a temperature "
                "other than the model's. To keep them, give none for the run or its first stage."
            )
            return {}
    elif not run.model.has_internal_energy or earlier.get("species") != list(run.model.species):
        if state:
            note(f"{run.start.file}: its internal temperatures and any amounts don't suit this model.")
        return {}
    elif asked and not same_temperature:
        state.pop("internal_temperature", None)
    return state


def _from_file(run: Run, source: StartFile, is_replica: bool) -> Beginning:
    earlier = source.metadata
    same_temperature = earlier.get("temperature") == (run.first_temperature or run.model.temperature)
    state = _carried_state(run, source, same_temperature)
    continued = earlier.get("origin") == "simulated" and same_temperature and run.start.replicate == (1, 1, 1)
    continued &= not is_replica  # without noise, the same velocities would give the same run
    frame = replace(_without_stream(source), state=state)
    topology, first = make_start(run, (source.topology, frame), continued)
    is_equilibrated = continued and earlier["stages"][-1]["constant_energy"]
    is_equilibrated = is_equilibrated and np.allclose(first.box, frame.box, rtol=1e-4)
    # Under a bath the mean θ strays by some percent, which a run at constant energy would keep.
    had_bath = run.model.is_heated and any(one["ensemble"] != "nve" for one in earlier.get("stages", [])[-1:])
    origin = Origin(is_equilibrated, "internal_temperature" in state and not had_bath, source.digest)
    return Beginning(topology, first, origin, earlier.get("provenance", []))


def _built(run: Run, threads: int | None) -> Beginning:
    topology, frame = make_start(run, None, keep_velocities=False, threads=threads)
    thermal_energy = run.model.unit_system.boltzmann * (run.first_temperature or run.model.temperature)
    chain_time = 0 if is_melt(run, topology, frame) else least_chain_time(topology, frame, thermal_energy)
    return Beginning(topology, frame, Origin(chain_time=chain_time), [])


def begin(run: Run, threads: int | None = 1, is_replica: bool = False) -> Beginning:
    """Its warnings, which include those of the model and of the start's file, go into the run's file."""
    inherit_warnings("the model", run.model)
    source = read_start(run)
    _check_memory(run, len(source.topology) if source else 0)
    beginning = _from_file(run, source, is_replica) if source else _built(run, threads)
    check_pairs_were_fitted(run.model, beginning.topology)
    warn_of_crossing(run.model, beginning.topology, beginning.frame)
    note_plain_species(run.model)
    warn_of_idle_reactions(run, beginning.topology, beginning.frame)
    check_heating(run, beginning.topology, beginning.frame)
    if source:  # last, so that only what is new is said
        repeat(str(run.start.file), recorded_warnings(source.metadata))
    return beginning
