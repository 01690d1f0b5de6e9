"""Trajectories: what stays fixed (a topology), what moves (frames), and observables on their own clock."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import Array, Units

CHUNK_BYTES = 8 * 2**20


@dataclass(frozen=True, eq=False)
class Topology:
    type_names: tuple[str, ...]
    types: Array  # (N,), indices into type_names
    masses: Array  # (N,)
    molecules: Array  # (N,), numbered from 0
    bonds: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    # By their number of sites: the bonds, angles or dihedrals that the source lists, as rows of sites
    # for each kind ("" if it has no name). Those of a size that is missing follow from `bonds`.
    listed: Mapping[int, Mapping[str, Array]] = field(default_factory=dict)
    charges: Array | None = None  # (N,), if any site is known to have one

    def __len__(self) -> int:
        return len(self.types)

    def is_of(self, names: Collection[str]) -> Array:
        """Whether each site has one of these types."""
        return np.array([name in names for name in self.type_names])[self.types]


@dataclass(frozen=True, eq=False)
class Frames:
    """Consecutive frames. Every array has the frame as its first axis."""

    step: Array
    time: Array
    box: Array
    positions: Array  # float64, unwrapped in time, with molecules whole
    velocities: Array | None = None
    forces: Array | None = None
    state: Mapping[str, Array] = field(default_factory=dict)  # internal_temperature, amounts, ...

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: slice | Array) -> "Frames":
        return Frames(
            self.step[chosen],
            self.time[chosen],
            self.box[chosen],
            self.positions[chosen],
            None if self.velocities is None else self.velocities[chosen],
            None if self.forces is None else self.forces[chosen],
            {name: values[chosen] for name, values in self.state.items()},
        )


@dataclass(frozen=True, eq=False)
class Series:
    """An observable. `values` has time as its first axis and may lie on disk: take slices of it."""

    time: Array
    values: Any
    step: Array | None = None  # as its source counts them, if it does


def even_segments(times: Array) -> list[slice]:
    """The stretches of evenly spaced times. Nothing may be correlated across two of them.

    Where only the spacing changes, the two stretches share a point.
    """
    gaps = np.diff(times)
    changes = np.flatnonzero(np.abs(np.diff(gaps)) > 1e-3 * np.minimum(gaps[1:], gaps[:-1])) + 1
    edges = [0, *changes.tolist(), len(gaps)]
    segments = [slice(first, last + 1) for first, last in zip(edges, edges[1:])]
    # One interval unlike its neighbours is a gap in the record, not a sampling rate.
    return [segment for segment in segments if segment.stop - segment.start > 2 or len(times) == 2]


class Trajectory(ABC):
    """A mapped or a simulated trajectory, read in chunks."""

    name: str  # for messages and legends
    units: Units
    topology: Topology
    times: Array
    fields: frozenset[str]  # "positions", and any of "velocities", "forces" and the names in Frames.state
    observables: Mapping[str, Series]
    metadata: Mapping[str, Any]  # plain data; docs/reference/trajectory-files.md lists the keys
    start_is_chosen = False  # by the user, so that no equilibration is looked for

    @abstractmethod
    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        """The boxes and positions of some frames, and the other fields named."""

    def __len__(self) -> int:
        return len(self.times)

    def chunks(self, fields: Collection[str] = (), frames: slice = slice(None)) -> Iterator[Frames]:
        chosen = range(len(self))[frames]
        size = max(1, CHUNK_BYTES // (24 * len(self.topology) * (1 + len(fields))))
        for offset in range(0, len(chosen), size):
            part = chosen[offset : offset + size]
            yield self.read(slice(part.start, part.stop, part.step), fields)

    @cached_property
    def segments(self) -> list[slice]:
        return even_segments(self.times)

    def require(self, fields: Collection[str], purpose: str) -> None:
        missing = [name for name in fields if name not in self.fields]
        if missing:
            remedy = (
                "Save them in the atomistic run (GROMACS: nstvout and nstfout; "
                "LAMMPS: vx vy vz fx fy fz in the dump) and map it again."
                if {"velocities", "forces"}.issuperset(missing)
                else "Only a run of a model with internal energy has that."
            )
            raise InputError(
                f"{self.name}: it has no {' and no '.join(missing)}, which {purpose} needs. {remedy}"
            )


class MemoryTrajectory(Trajectory):
    def __init__(
        self,
        topology: Topology,
        units: Units,
        frames: Frames,
        observables: Mapping[str, Series] | None = None,
        metadata: Mapping[str, Any] | None = None,
        name: str = "trajectory",
    ) -> None:
        self.name, self.units, self.topology, self.times = name, units, topology, frames.time
        self.observables, self.metadata = observables or {}, metadata or {}
        vectors = [
            name for name in ("positions", "velocities", "forces") if getattr(frames, name) is not None
        ]
        self.fields = frozenset([*vectors, *frames.state])
        self._frames = frames

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        return self._frames[frames]


def join(chunks: Sequence[Frames]) -> Frames:
    def joined(name: str) -> Any:
        parts = [getattr(chunk, name) for chunk in chunks]
        return None if parts[0] is None else np.concatenate(parts)

    state = {name: np.concatenate([chunk.state[name] for chunk in chunks]) for name in chunks[0].state}
    names = ("step", "time", "box", "positions", "velocities", "forces")
    return Frames(**{name: joined(name) for name in names}, state=state)


def thermal_kinetic_energy(masses: Array, velocities: Array) -> Array:
    """In each frame, about the sites' centre of mass, unless there is only one.

    That has 3N − 3 degrees of freedom, whether the sites are a whole system or a few out of one.
    """
    energy = np.einsum("fsa,fsa->fs", velocities, velocities) @ masses / 2
    if len(masses) > 1:
        energy -= np.square(masses @ velocities).sum(axis=1) / (2 * masses.sum())
    return np.maximum(energy, 0)


def kinetic_temperature(kinetic_energy: Any, particles: int, units: Units) -> Any:
    """The total momentum is fixed, which takes three degrees of freedom."""
    return 2 * kinetic_energy / (3 * max(particles - 1, 1) * units.boltzmann)
