"""Particles in a box, and the means to move them: the Python side of the kernels."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dpdtool.core.box import fractional, largest_cutoff, volume
from dpdtool.core.cells import grid_shape, make_cells
from dpdtool.core.errors import RunError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.model import Model
from dpdtool.core.units import Array
from dpdtool.engine import program as op
from dpdtool.engine.allocation import aligned, make_particles, make_scratch
from dpdtool.engine.arrays import (
    KIND_BITS,
    KINDS,
    MOST_TILES,
    POTENTIAL_ENERGY,
    VIRIAL,
    Clock,
)
from dpdtool.engine.internal_state import frame_fields, make_thermal, starting_rows
from dpdtool.engine.many_body import STATUS_BITS
from dpdtool.engine.tables import make_bonded, make_tables, pair_cutoffs
from dpdtool.engine.tiles import COLOURS, make_pair_lists, with_room
from dpdtool.thermo.material import describe_failure, scratch_size

_SEARCH = [op.DRIFT, op.SORT, op.PLACE, op.SEARCH]


class System:
    """Between calls, the forces and the pair lists belong to the present positions."""

    def __init__(
        self, model: Model, topology: Topology, start: Frames, timestep: float, seed: int, threads: int
    ) -> None:
        self.topology, self.timestep, self.seed, self.step = topology, timestep, seed, 0
        self.size, self.threads = len(topology), threads
        self.box = np.array(start.box[0], float)
        self.thermal = make_thermal(model) if model.has_internal_energy else None
        labels = np.arange(self.size) * KINDS + topology.types
        position = np.column_stack([fractional(start.positions[0], self.box), labels])
        velocity = np.zeros((self.size, 4))
        velocity[:, :3] = 0 if start.velocities is None else start.velocities[0]
        state = (
            starting_rows(self.thermal, model, topology, start) if self.thermal else np.zeros((self.size, 0))
        )
        self.particles = make_particles(0, state.shape[1])
        self._hold(position[self._share()], velocity[self._share()], state[self._share()])
        del labels, position, velocity, state
        self.bonded = make_bonded(model, topology)
        self._scratch = [
            make_scratch(scratch_size(self.thermal.material) if self.thermal else 0) for _ in range(threads)
        ]
        self._pool = ThreadPoolExecutor(max(1, threads - 1))
        self._signals = aligned((16,), np.int64)
        self._grid: tuple[float, ...] = ()
        self.use(model)
        if self.thermal:
            self.refresh(op.SET_TEMPERATURE)

    def _share(self) -> slice:
        """The particles that this process starts with."""
        return slice(0, self.size)

    def total(self, part: Array) -> Array:
        """The sum over all processes."""
        return part

    def gathered(self, part: Array) -> Array:
        """The rows of all processes in the first one, and no rows in the others."""
        return part

    def owned(self, rows: Array, columns: int | None = 3) -> Array:
        """A view of the particles that this process moves: x, y and z, or with None all columns."""
        return rows[: self._held[2], :columns]

    def _allocate(self, capacity: int) -> None:
        self.particles = make_particles(capacity, self.particles.state.shape[1])._replace(
            sums=self.particles.sums
        )
        self.thermal = self.thermal and self.thermal._replace(neighbourhood=aligned((capacity, 4)))

    def _hold(self, position: Array, velocity: Array, state: Array) -> None:
        self._allocate(len(position))
        self.particles.position[:], self.particles.velocity[:], self.particles.state[:] = (
            position,
            velocity,
            state,
        )
        self._held = np.array([len(position), 0, len(position)])

    def _lay_out(self, shape: tuple[int, int, int, int]) -> None:
        self.cells = make_cells(self.box, self.cutoff, shape, self.size)
        self.lists = make_pair_lists(self.cells, self.size)

    def use(self, model: Model, reacting: bool = False) -> None:
        """Switch to a model with the same types and bonded terms."""
        self.model, self.thermal = model, self.thermal and self.thermal._replace(reacting=reacting)
        self.cutoff = pair_cutoffs(model)[0] or 1e-3 * largest_cutoff(self.box)
        self.tables = make_tables(model, self.cutoff, self.timestep)
        self.refresh(None)

    def refresh(self, response: int | None = op.COMPRESS) -> None:
        """Recompute what follows from the box and the positions.

        `response` is how internal states take up new local densities; None leaves them exactly as they are.
        """
        if self.cutoff > largest_cutoff(self.box) * (1 + 1e-7):
            units = self.model.unit_system
            raise RunError(
                f"at step {self.step} the box has shrunk below twice the cutoff "
                f"({units.text('length', self.cutoff)}). Use more particles."
            )
        shape = grid_shape(self.box, self.cutoff, self.size)
        if self._grid != (*shape, self.cutoff):
            self._grid = (*shape, self.cutoff)
            self._lay_out(shape)
            self._set_flux(self.particles.sums[:, :VIRIAL])
        self.cells.box[:] = self.box
        self._inverse_box = np.column_stack([np.linalg.inv(self.box), np.zeros(3)])
        self._run([*_SEARCH, *self._density_operations(response), *self._force_operations()])

    def _set_flux(self, rows: Array) -> None:
        sums = aligned((len(self.lists.tiles), self.particles.sums.shape[1]))
        for number, row in enumerate(rows):
            sums[number % len(sums), :VIRIAL] += row
        self.particles = self.particles._replace(sums=sums)

    def _density_operations(self, response: int | None) -> list[int]:
        if self.model.density and response:
            return [op.LOCAL_DENSITY, response]
        return [response] if self.thermal and response == op.SET_TEMPERATURE else []

    def _force_operations(self) -> list[int]:
        needed = {
            op.PAIR_FORCES: not self.model.density or any(pair.force for pair in self.model.pairs),
            op.MANY_BODY_FORCES: self.model.density,
            op.BONDED_FORCES: len(self.bonded.terms),
        }
        return [operation for operation, is_needed in needed.items() if is_needed]

    def _step_operations(self, sweep: bool) -> list[int]:
        """One time step: the sweep and the reactions at fixed positions, then velocity Verlet."""
        operations = [op.SWEEP] if sweep and self.tables.sweep_cutoff else []
        if self.thermal:
            operations += [op.REACT, *(self._force_operations() if self.model.density else [])]
        return [
            *operations,
            *_SEARCH,
            *self._density_operations(op.COMPRESS),
            *self._force_operations(),
            op.KICK,
        ]

    def advance(self, steps: int, record_every: int, sweep: bool = True) -> Array:
        """Take steps. Returns the sums at each step whose number is a multiple of `record_every`."""
        records = self._run([*self._step_operations(sweep), op.MEASURE, op.RECORD], steps, record_every)
        self.step += steps
        return records

    def measure(self) -> Array:
        """The sums of the present step, as `advance` records them."""
        return self._run([op.MEASURE, op.RECORD])

    def _run(self, operations: list[int], steps: int = 0, record_every: int = 1) -> Array:
        """With no steps, the operations run once and no time passes: as the end of the step before."""
        colours = [c for c in range(COLOURS) if self.lists.colour_start[c + 1] > self.lists.colour_start[c]]
        program = np.array([(o, c) for o in operations for c in (colours if o < op.DRIFT else [0])], np.int64)
        clock = Clock(
            timestep=self.timestep if steps else 0.0,
            thermal_energy=self.model.thermal_energy,
            boltzmann=self.model.unit_system.boltzmann,
            seed=np.uint64(self.seed),
            first_step=self.step if steps else self.step - 1,
            steps=steps or 1,
            record_every=record_every,
        )
        rows = (clock.first_step + clock.steps) // record_every - clock.first_step // record_every
        records = np.zeros((rows, self.particles.sums.shape[1]))
        self._execute(clock, program, records)
        return records

    def _execute(self, clock: Clock, program: Array, records: Array) -> None:
        skip = 0
        while (skip := self._launch(clock, program, skip, records)) >= 0:
            if (reason := int(self._signals[op.REASON])) != op.LIST_FULL:
                raise self._particle_failure(reason, clock.first_step + skip // len(program) + 1)
            self.lists = with_room(self.lists)

    def _launch(self, clock: Clock, program: Array, skip: int, records: Array) -> int:
        """Returns the serial number of the operation that stopped the run, or −1."""
        self._signals[op.ARRIVALS], self._signals[op.STOPPED_AT] = 0, -1
        machine = op.Machine(
            self.particles,
            self.cells,
            self._inverse_box,
            self.lists,
            self.tables,
            self.bonded,
            self._signals,
            self._held,
        )
        threads = min(self.threads, self.lists.colour_start[1])
        shares = [(self._scratch[thread], thread, int(threads)) for thread in range(threads)]
        arguments = (machine, self.thermal, clock, program, skip, records)
        try:
            others = [self._pool.submit(op.run_program, *arguments, *share) for share in shares[1:]]
            op.run_program(*arguments, *shares[0])
        except BaseException:
            # Interrupted on the way in: the other threads would wait for this one for ever.
            self._signals[op.ABANDONED] = self._signals[op.ARRIVALS] = 2**62
            raise
        for other in others:
            other.result()
        return int(self._signals[op.STOPPED_AT])

    def _particle_failure(self, reason: int, step: int) -> RunError:
        slot, status = divmod(reason, 1 << STATUS_BITS)
        number = int(self.particles.position[slot, 3]) >> KIND_BITS
        cause = describe_failure(status, self.model, self.particles.state[slot])
        return RunError(f"step {max(step, 0)}: particle {number + 1}: {cause}")

    def resize(self, box: Array) -> None:
        """Stretch the box, and the positions with it."""
        self.box = box
        self.refresh()

    def potential_energy(self) -> float:
        return float(self.total(self.particles.sums[:, POTENTIAL_ENERGY].sum()))

    def reset_flux(self) -> None:
        self.particles.sums[:, :VIRIAL] = 0

    def snapshot(self) -> dict[str, Array]:
        """All that the rest of the run depends on, down to the order of the particles and of the sums."""
        flux = np.zeros((MOST_TILES, VIRIAL))
        flux[: len(self.particles.sums)] = self.particles.sums[:, :VIRIAL]
        rows = {name: getattr(self.particles, name) for name in ("position", "velocity", "state")}
        saved = {
            name: self.gathered(self.owned(values, None)) for name, values in rows.items() if values.shape[1]
        }
        return {"step": np.array([self.step]), "box": self.box, "flux": self.total(flux), **saved}

    def restore(self, saved: dict[str, Array]) -> None:
        self.step, self.box, self._grid = int(saved["step"][0]), np.array(saved["box"]), ()
        state, share = saved.get("state", np.zeros((self.size, 0))), self._share()
        self._hold(saved["position"][share], saved["velocity"][share], state[share])
        self.refresh(None)
        self._set_flux(saved["flux"] * (share.start == 0))

    @property
    def volume(self) -> float:
        return float(volume(self.box))

    def frame(self, chemical_potentials: bool = False) -> Frames:
        """The present state, with the particles in their original order."""
        particles = self.particles
        numbers = self.gathered(self.owned(particles.position, None)[:, 3]).astype(np.int64) >> KIND_BITS

        def in_order(rows: Array, columns: int | None = 3, dtype: type = float) -> Array:
            by_slot = self.gathered(self.owned(rows, columns))
            ordered: Array = np.empty(by_slot.shape, dtype)
            ordered[numbers] = by_slot
            return ordered

        fields = self.thermal and frame_fields(
            self.thermal, self.model, in_order(particles.state, None), chemical_potentials
        )
        return Frames(
            step=np.array([self.step]),
            time=np.array([self.step * self.timestep]),
            box=self.box[None].copy(),
            positions=in_order(particles.position)[None] @ self.box,
            velocities=in_order(particles.velocity)[None],
            forces=in_order(particles.force, dtype=np.float32)[None],
            state=fields or {},
        )
