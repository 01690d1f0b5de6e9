"""The particles that a run begins with."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

from dpdtool.api.run_file import StartFile, read_start
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.schemas.run import Run
from dpdtool.core.schemas.surroundings import recorded_surroundings
from dpdtool.engine.run.start import count_particles, make_start

_LEAST_BYTES_PER_PARTICLE = 350
_MOST_PARTICLES = 2**30


class Beginning(NamedTuple):
    topology: Topology
    frame: Frames
    is_equilibrated: bool  # as the end of a run at constant energy that this one carries on
    provenance: list[dict[str, Any]]

    def without_particles(self) -> "Beginning":
        frame = self.frame
        return self._replace(frame=Frames(frame.step, frame.time, frame.box, frame.positions[:, :0]))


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


def _without_stream(source: StartFile) -> Frames:
    """The engine takes velocities relative to the shear flow, and a frame holds them with it."""
    frame, around = source.frame, recorded_surroundings(source.metadata, source.frame.time[0])
    if not around.shear_rate or frame.velocities is None:
        return frame
    stream = around.stream(frame.positions, frame.box)
    return replace(frame, velocities=frame.velocities - stream[..., None] * [1, 0, 0])


def begin(run: Run) -> Beginning:
    source = read_start(run)
    _check_memory(run, len(source.topology) if source else 0)
    if source is None:
        return Beginning(*make_start(run, None, keep_velocities=False), False, [])
    earlier, state = source.metadata, dict(source.frame.state)
    same_temperature = earlier.get("temperature") == (run.dynamics.temperature or run.model.temperature)
    if not run.model.has_internal_energy or earlier.get("species") != list(run.model.species):
        state = {}
    elif run.dynamics.temperature and not same_temperature:
        state.pop("internal_temperature", None)
    continued = earlier.get("origin") == "simulated" and same_temperature and run.start.replicate == (1, 1, 1)
    topology, first = make_start(
        run, (source.topology, replace(_without_stream(source), state=state)), continued
    )
    is_equilibrated = continued and earlier["stages"][-1]["constant_energy"]
    return Beginning(topology, first, is_equilibrated, earlier.get("provenance", []))
