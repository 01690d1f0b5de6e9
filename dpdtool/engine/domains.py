"""A system cut into slabs along z, one for each MPI rank. The kernels are those of the serial run.

A rank owns some planes of cells, and holds the next plane above them as ghosts. Its own first plane is
the ghost plane of the rank below, in the same order. The sweep stays sequential for every particle: a
first plane is touched only by even slabs of tiles and a ghost plane only by odd ones, and the velocities
change hands in between.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from dpdtool.core.cells import FIXED_POINT, make_cells
from dpdtool.core.errors import InputError, RunError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.model import Model
from dpdtool.core.simd import LANES
from dpdtool.core.units import Array
from dpdtool.engine import program as op
from dpdtool.engine.arrays import KIND_BITS, Clock
from dpdtool.engine.bonded_forces import mark_far_partners
from dpdtool.engine.system import System
from dpdtool.engine.tiles import make_pair_lists

_GONE = np.iinfo(np.int32).max  # a cell that the sort leaves out
_SPARE_ROOM = 1.2


class Domain(System):
    def __init__(
        self,
        model: Model,
        topology: Topology,
        start: Frames,
        timestep: float,
        seed: int,
        threads: int,
        world: Any,
    ) -> None:
        self._world = world
        self._below, self._above = (world.rank - 1) % world.size, (world.rank + 1) % world.size
        self.messages = self.bytes_sent = 0
        super().__init__(model, topology, start, timestep, seed, threads)

    def _share(self) -> slice:
        rank, ranks = self._world.rank, self._world.size
        return slice(self.size * rank // ranks, self.size * (rank + 1) // ranks)

    def total(self, part: Array) -> Array:
        return np.sum(self._world.allgather(part), axis=0)

    def gathered(self, part: Array) -> Array:
        parts = self._world.gather(part)
        return part[:0] if parts is None else np.concatenate(parts)

    def _lay_out(self, shape: tuple[int, int, int, int]) -> None:
        """Deal out the planes, and send every particle to the rank that owns it."""
        nz, rank, ranks = shape[2], self._world.rank, self._world.size
        if nz < 2 * ranks:
            raise InputError(
                f"the box is {nz} cells high along z, and each of the {ranks} ranks needs two. "
                "Use fewer ranks, with --threads for the other cores."
            )
        cuts = np.arange(ranks + 1) * nz // ranks
        rows = np.hstack([self.owned(vectors, None) for vectors in self._vectors("")])
        plane = ((rows[:, 2] * FIXED_POINT).astype(np.int64) & 0xFFFFFFFF) * nz >> 32
        owner = np.searchsorted(cuts, plane, side="right") - 1
        rows = np.concatenate(self._world.alltoall([rows[owner == other] for other in range(ranks)]))
        self._planes = int(cuts[rank + 1] - cuts[rank])
        self._hold(rows[:, :4], rows[:, 4:8], rows[:, 8:])
        self.cells = make_cells(self.box, self.cutoff, shape, len(rows), int(cuts[rank]), self._planes + 1)
        self.lists = make_pair_lists(self.cells, self.size // ranks, self._planes)

    def _vectors(self, prefix: str) -> list[Array]:
        return [getattr(self.particles, prefix + name) for name in ("position", "velocity", "state")]

    def _reserve(self, count: int) -> None:
        if count <= min(len(self.particles.position), len(self.cells.sites) - LANES):
            return
        old, capacity = self.particles, int(_SPARE_ROOM * max(count, len(self.particles.position)))
        self._allocate(capacity)
        for before, after in zip(old, self.particles):
            after[: len(before)] = before
        cells = self.cells
        larger = make_cells(self.box, self.cutoff, cells[:4], capacity, cells.first_plane, self._planes + 1)
        larger.sites[: len(cells.sites)], larger.runs[:, : cells.runs.shape[1]] = cells.sites, cells.runs
        larger.run_sites[: len(cells.run_sites)] = cells.run_sites
        self.cells = cells._replace(sites=larger.sites, runs=larger.runs, run_sites=larger.run_sites)

    def _execute(self, clock: Clock, program: Array, records: Array) -> None:
        segments: list[tuple[Array, Callable[[], None] | None]] = []
        begin = 0
        for end in range(1, len(program) + 1):
            exchange = self._exchange_between(
                program[end - 1], program[end] if end < len(program) else (-1, 0)
            )
            if exchange or end == len(program):
                segments.append((program[begin:end], exchange))
                begin = end
        for step in range(clock.first_step, clock.first_step + clock.steps):
            one_step = clock._replace(first_step=step, steps=1)
            unwritten = records[step // clock.record_every - clock.first_step // clock.record_every :]
            for segment, exchange in segments:
                super()._execute(one_step, segment, unwritten)
                if exchange:
                    exchange()
        records[:] = self.total(records)

    def _exchange_between(self, done: Any, following: Any) -> Callable[[], None] | None:
        operation, is_over = done[0], following[0] != done[0]
        p = self.particles
        if operation == op.SWEEP and (is_over or done[1] < 2 <= following[1]):
            names = ["velocity", "state"] if p.state.size else ["velocity"]
            return lambda: (self._take_back if is_over else self._lend)(names)
        if operation in (op.COMPRESS, op.SET_TEMPERATURE, op.REACT) and self.model.density:
            return lambda: self._lend(["state"])
        if operation == op.LOCAL_DENSITY and is_over:
            return lambda: self._add_ghosts(self.thermal and self.thermal.neighbourhood)
        pair_forces = (op.PAIR_FORCES, op.MANY_BODY_FORCES)
        if operation in pair_forces and following[0] not in pair_forces:
            return lambda: self._add_ghosts(self.particles.force)
        return {op.DRIFT: self._migrate, op.PLACE: self._after_sorting}.get(operation)

    def _shift(self, rows: Array, upwards: bool, count: int | None = None) -> Array:
        """Send rows to one neighbour, and receive `count` from the other; None asks how many."""
        if count is None:
            count = int(self._shift(np.full((1, 1), float(len(rows))), upwards, 1)[0, 0])
        to, source = (self._above, self._below) if upwards else (self._below, self._above)
        sent, received = np.ascontiguousarray(rows), np.empty((count, rows.shape[1]))
        for request in (self._world.Irecv(received, source), self._world.Isend(sent, to)):
            # MPI's own wait spins, which stalls a job that has more ranks than cores.
            while not request.Test():
                os.sched_yield()
        self.messages, self.bytes_sent = self.messages + 1, self.bytes_sent + rows.nbytes
        return received

    def _lend(self, names: list[str]) -> None:
        for rows in (getattr(self.particles, name) for name in names):
            rows[self._ghosts] = self._shift(rows[self._first_plane], False, len(rows[self._ghosts]))

    def _take_back(self, names: list[str]) -> None:
        for rows in (getattr(self.particles, name) for name in names):
            rows[self._first_plane] = self._shift(rows[self._ghosts], True, self._first_plane.stop)

    def _add_ghosts(self, rows: Any) -> None:
        rows[self._first_plane] += self._shift(rows[self._ghosts], True, self._first_plane.stop)
        rows[self._ghosts] = 0

    def _migrate(self) -> None:
        """After the drift: hand over the particles that left, and renew the ghosts."""
        owned, cells = self._held[2], self.cells
        cell, per_plane = self.particles.cell[:owned], cells.nx * cells.ny
        outside = np.flatnonzero((cell < per_plane) | (cell >= self._planes * per_plane))
        plane = cell[outside] // per_plane
        if ((plane > self._planes) & (plane < cells.nz - 1)).any():
            raise RunError(
                f"the run blew up after step {self.step}: a particle crossed a whole cell in one step. "
                "Try half the time step."
            )
        offset, all_cells = cells.first_plane * per_plane, cells.nz * per_plane
        in_box = (cell[outside].astype(np.int64) + offset) % all_cells
        rows = np.column_stack([*(vectors[outside] for vectors in self._vectors("moved_")), in_box])
        cell[outside[plane > 0]] = _GONE
        up, down = rows[plane == self._planes], rows[plane != self._planes]
        # In this order, the stable sort gives a first plane and its ghosts the same slots.
        arrived = np.concatenate([self._shift(down, False), up, self._shift(up, True)])
        self._held[0] = owned + len(arrived)
        self._reserve(self._held[0])
        for vectors, columns in zip(self._vectors("moved_"), np.split(arrived[:, :-1], [4, 8], axis=1)):
            vectors[owned : self._held[0]] = columns
        self.particles.cell[owned : self._held[0]] = (arrived[:, -1] - offset) % all_cells

    def _after_sorting(self) -> None:
        planes = self.cells.start[:: self.cells.nx * self.cells.ny]
        self._first_plane, self._ghosts = slice(0, planes[1]), slice(planes[-2], planes[-1])
        self._held[2] = planes[-2]
        if len(self.bonded.terms):
            self._fetch_bonded_partners()

    def _fetch_bonded_partners(self) -> None:
        """Bonds may reach past the ghost plane, and downwards. Those partners go after the ghosts."""
        owned, first = self._held[2], self._ghosts.stop
        marks = np.zeros(owned, bool)
        mark_far_partners(self.particles.position, self.bonded, owned, marks)
        border = self.particles.position[:owned][marks]
        partners = np.concatenate([self._shift(border, False), self._shift(border, True)])
        self._reserve(first + len(partners))
        self.particles.position[first : first + len(partners)] = partners
        self.bonded.slot_of[partners[:, 3].astype(np.int64) >> KIND_BITS] = first + np.arange(len(partners))
        if mark_far_partners(self.particles.position, self.bonded, first + len(partners), marks):
            raise RunError(f"after step {self.step} a bonded term spans three ranks' slabs. Use fewer ranks.")
