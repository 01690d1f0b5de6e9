"""Particles in a box, and the terms that move them."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional, largest_cutoff, volume
from dpdtool.core.geometry.cells import FIXED_POINT
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import SlowForces
from dpdtool.core.schemas.surroundings import NOTHING, Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion, Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.defaults import with_frozen
from dpdtool.engine.machine.runner import Runner
from dpdtool.engine.pace import steps_between_sweeps
from dpdtool.engine.schedule import Schedule, make_schedule
from dpdtool.engine.space.bond_images import BondImages
from dpdtool.engine.space.domains import Domains
from dpdtool.engine.space.neighbours import FIELDS, NEVER, Space
from dpdtool.engine.space.sliding import flip, steps_before_flip
from dpdtool.engine.state import KINDS, MOST_PARTS, State, numbers_of
from dpdtool.engine.terms import longest_reach, terms_of
from dpdtool.engine.terms.base import Pace, Setting, Term
from dpdtool.engine.terms.forces.slow_forces import SLOW, SlowKicks

Records = dict[str, Array]  # rows of each sum
_MOST_RECORDS = 1024
_STEPS_BETWEEN_BALANCES = 1000


@pass_kernel
def _record(a: Any, work: Work) -> None:
    row = a.written[0]
    for column in range(a.records.shape[1]):
        a.records[row, column] = 0
        for part in range(len(a.source)):
            a.records[row, column] += a.source[part, column]
    a.written[0] += 1


def _with_slow_part(arrays: dict[str, Array], name: str) -> Array:
    return arrays[name] + arrays[SLOW + name] if SLOW + name in arrays else arrays[name]


def _with_gap(box: Array, axis: int, model: Model, size: int) -> Array:
    """A periodic box in which no pair meets through walls, not even by a thermostat that is added later."""
    longer = box.copy()
    longer[axis, axis] += 1.001 * (longest_reach(model) or 2 * np.cbrt(volume(box) / size))
    return longer


class System:
    """Between calls, the forces and the pair lists belong to the present positions.

    With an MPI communicator as `world`, each of its ranks takes a block of the box, and only the first needs
    the particles of a start or a snapshot. The walls and the frozen types are those of the first
    surroundings, and with walls the Space's box is longer than the System's.
    """

    def __init__(
        self,
        model: Model,
        topology: Topology,
        start: Frames,
        timestep: float,
        seed: int,
        threads: int | None,
        world: Any = None,
        surroundings: Surroundings = NOTHING,
        friction_every: int | None = None,
        slow_forces: SlowForces | None = None,
        is_ready: bool = True,
    ) -> None:
        """Unless it `is_ready`, the caller can let go of the start before `refresh` makes the lists."""
        self.topology, self.timestep, self.seed, self.step = topology, float(timestep), seed, 0
        self.size, self.particles = len(topology), State()
        self._made: dict[type[Term], Term] = {}
        self._records: dict[str, tuple[Array, Array]] = {}
        self.particles.declare(FIELDS)
        box, walls = start.box[0], surroundings.walls
        at_rest = surroundings.at_rest()
        self._counts = np.bincount(topology.types, minlength=len(model.types)).astype(float)
        # Those of the start, which a resumed run knows too.
        self._densities = dict(zip(model.types, (self._counts / volume(box)).tolist()))
        self._friction_every, self._slow_forces = friction_every, slow_forces
        self._choose_terms(
            Setting(model, self.timestep, seed, box, surroundings=at_rest, bath=model.is_heated)
        )
        self.is_frozen = topology.is_of(surroundings.frozen)  # in the particles' original order
        self.mobile = self.size - int(self.is_frozen.sum())
        self._between_walls = box if walls else None
        box = _with_gap(box, walls.normal, model, self.size) if walls else box
        links = np.concatenate([term.links() for term in self.terms])
        layout = (self.particles, box, self.size, links)
        self.space = Space(*layout) if world is None else Domains(*layout, world)
        self.total, self.gathered = self.space.total, self.space.gathered
        self._runner = Runner(self.particles, self.space, threads)
        rows = self._starting_rows(start) if self.space.is_first else {}
        self._fasten_ties(rows.get("position"))
        self.space.hold(rows)
        rows.clear()
        if is_ready:
            self.refresh(Occasion.HEATED)

    def _starting_rows(self, start: Frames) -> dict[str, Array]:
        rows = {"position": self._labelled(start.positions[0])}
        for term in self.terms:
            rows |= term.starting_rows(start, self.seed)
        return rows

    def _labelled(self, positions: Array) -> Array:
        labels = np.arange(self.size) * KINDS + self.topology.types
        return np.column_stack([fractional(positions, self.space.box), labels])

    @property
    def _bond_images(self) -> dict[str, BondImages]:
        return {
            f"images_of_{kind.__name__}": term.bond_images
            for kind, term in self._made.items()
            if term.bond_images
        }

    def _fasten_ties(self, fractions: Any) -> None:
        """To the nearest images among the first rank's particles, which are in their original order."""
        for bonds in self._bond_images.values():
            images = bonds.nearest_images(fractions) if self.space.is_first else bonds.images
            self.space.share(images)
            bonds.fasten(images)

    def _choose_terms(self, setting: Setting) -> None:
        model = with_frozen(setting.model, setting.surroundings.frozen)
        self.pace = Pace(self._friction_every or self.usual_friction_every(model), self._slow_forces)
        setting = replace(setting, model=model, pace=self.pace)
        self.model, self.surroundings = setting.model, setting.surroundings
        kinds = terms_of(self.model, self.surroundings) + [SlowKicks] * bool(self._slow_forces)
        self.terms = [self._term(kind) for kind in kinds]
        self._setting, self._own = setting, {term: list(term.passes(setting)) for term in self.terms}
        self.forces_without_energy = [term for term in self.terms if not term.has_energy(self._own[term])]
        self._observers, self._outlines = list(self._recording()), dict[Term, Hashable]()
        self._schedules: dict[tuple[Occasion, Phase, Phase], Schedule] = {}

    def usual_friction_every(self, model: Model) -> int:
        return steps_between_sweeps(model, self._densities, self.timestep)

    @property
    def _passes(self) -> list[Pass]:
        return [*(one for passes in self._own.values() for one in passes), *self._observers]

    def _suit_stores(self) -> None:
        box = self.space.narrowest_box
        for term in self.terms:
            if (outline := term.outline(box)) != self._outlines.get(term):
                self._own[term] = list(term.passes(replace(self._setting, periodic_box=box)))
                self._outlines[term], self._schedules = outline, {}
                self.particles.version += 1  # so that nothing holds on to the store before

    def _term(self, kind: type[Term]) -> Term:
        """It is made anew if the tables are those of another temperature, with the same bond images."""
        before = self._made.get(kind)
        if before and before.model.reference_temperature == self.model.reference_temperature:
            return before
        term = self._made[kind] = kind(self.model, self.topology)
        if before:
            term.bond_images = before.bond_images
        else:
            self.particles.declare(term.declarations())
        return term

    def _recording(self) -> Iterator[Pass]:
        for name, declared in self.particles.sums.items():
            fresh = np.zeros((_MOST_RECORDS, declared.width)), np.zeros(1, np.int64)
            records, written = self._records.setdefault(name, fresh)
            constants = {"records": records, "written": written}
            yield Pass(_record, Phase.RECORD, Over.ONCE, aliases={"source": name}, constants=constants)

    def use(
        self,
        model: Model,
        reacting: bool = False,
        frictions: bool = True,
        surroundings: Surroundings | None = None,
        bath: bool = False,
    ) -> None:
        """Switch to a model with the same types and conservative forces, at any temperature."""
        around = surroundings or self.surroundings
        self._choose_terms(
            Setting(model, self.timestep, self.seed, self.box, reacting, frictions, around, bath)
        )
        self.space.strain_per_step = around.shear_rate * self.timestep
        self._flip()
        self.refresh(Occasion.UNCHANGED)

    def _flip(self) -> bool:
        box = self.space.box.copy()
        edges = flip(box, self.owned("position")) if self.space.strain_per_step else 0
        if edges:
            self.space.set_box(box)
            for bonds in self._bond_images.values():
                bonds.follow_flip(edges)
        if edges and self.space.divided:
            self.space.forget_arrangement()  # particles have leapt along x
        return bool(edges)

    def attach(self, observer: Pass) -> None:
        """Add a pass that changes no particle, until the next `use`."""
        self._observers.append(observer)
        self._schedules = {}

    @property
    def box(self) -> Array:
        return (self.space.box if self._between_walls is None else self._between_walls).copy()

    @property
    def volume(self) -> float:
        return float(volume(self.box))

    def owned(self, name: str) -> Array:
        """A field's rows for the particles that this process moves. A view, unless it has a slow part."""
        return _with_slow_part(self.particles.arrays, name)[: self.space.owned]

    def summed(self, name: str) -> Array:
        """A sum over all threads and ranks."""
        return self.total(
            _with_slow_part(self.particles.arrays, name)[:, : self.particles.sums[name].width].sum(axis=0)
        )

    def _arrange(self) -> None:
        passes = [one for one in self._passes if one.over is Over.PAIRS and Occasion.STEP in one.occasions]
        reaches = [one.reach for one in passes]
        if max(reaches, default=0) > largest_cutoff(self.space.narrowest_box) * (1 + 1e-7):
            raise RunError(
                f"at step {self.step} the box has shrunk below twice the cutoff "
                f"({self.model.unit_system.text('length', max(reaches))}). Use more particles, or "
                "check that the pressure and any tension are ones that the system can bear."
            )
        self._suit_stores()
        speed = math.sqrt(self.model.thermal_energy / min(kind.mass for kind in self.model.types.values()))
        if self.space.arrange(passes, speed * self.timestep, self._counts):
            self._schedules = {}

    def _schedule(self, occasion: Occasion, first: Phase, last: Phase) -> Schedule:
        if (occasion, first, last) not in self._schedules:
            inverse_masses = np.array([1 / kind.mass for kind in self.model.types.values()])
            passes = [*self.space.passes(inverse_masses, self.seed), *self._passes]
            made = make_schedule(passes, self.particles, self.space, occasion, first, last)
            self._schedules[occasion, first, last] = made
        return self._schedules[occasion, first, last]

    def compile(self) -> None:
        """Have a step's kernels ready, so that the first step takes no longer than the others."""
        self._runner.bind(self._schedule(Occasion.STEP, min(Phase), max(Phase)))

    def _between_steps(self, occasion: Occasion, first: Phase, last: Phase) -> None:
        """Run some phases as the end of the step before."""
        self.space.stale[0] = self.step - 1 if first >= Phase.BIN else NEVER
        self._runner.run(self._schedule(occasion, first, last), self.step - 1)
        self.space.stale[0] = NEVER

    def refresh(self, occasion: Occasion = Occasion.MOVED) -> None:
        """Recompute what follows from the box and the positions."""
        self._arrange()
        self._between_steps(occasion, Phase.BIN, Phase.FORCE)

    def renew_forces(self) -> None:
        """After the internal temperatures were changed, with the lists that there are."""
        self._between_steps(Occasion.UNCHANGED, Phase.GATHER, Phase.FORCE)

    def resize(self, box: Array) -> None:
        """Stretch the box, and the positions with it."""
        self.space.set_box(box)
        self.refresh()

    def place(self, positions: Array, box: Array) -> None:
        """Start afresh from other positions, in one process. The particles' other fields get mixed up."""
        self.space.set_box(box)
        self.owned("position")[:] = self._labelled(positions)
        self._fasten_ties(self.owned("position"))
        self.refresh()

    def _take_records(self) -> Records:
        taken = {name: rows[: written[0]].copy() for name, (rows, written) in self._records.items()}
        for _, written in self._records.values():
            written[0] = 0
        taken = {name: _with_slow_part(taken, name) for name in taken}
        if self.space.divided:
            cuts = np.cumsum([rows.shape[1] for rows in taken.values()])
            return dict(zip(taken, np.hsplit(self.total(np.hstack(list(taken.values()))), cuts)))
        return taken

    def advance(self, steps: int, record_every: int) -> Records:
        """Take steps. Returns the sums at each step whose number is a multiple of `record_every`."""
        end, parts = self.step + steps, list[Records]()
        while not parts or self.step < end:
            block = min(end - self.step, _MOST_RECORDS * record_every)
            if self.space.strain_per_step:
                block = min(block, steps_before_flip(self.space.box, self.space.strain_per_step))
            if self.space.divided:
                block = min(block, _STEPS_BETWEEN_BALANCES - self.step % _STEPS_BETWEEN_BALANCES)
            schedule = self._schedule(Occasion.STEP, min(Phase), max(Phase))
            self._runner.run(schedule, self.step, block, record_every)
            self.step += block
            parts.append(self._take_records())
            if self._flip() | (self.step % _STEPS_BETWEEN_BALANCES == 0 and self.space.rebalance()):
                self.refresh(Occasion.UNCHANGED)
        return (
            parts[0] if len(parts) == 1 else {name: np.vstack([p[name] for p in parts]) for name in parts[0]}
        )

    def measure(self) -> Records:
        """The sums of the present step, as `advance` records them."""
        self._between_steps(Occasion.UNCHANGED, Phase.MEASURE, Phase.RECORD)
        return self._take_records()

    def potential_energy(self) -> float:
        return float(self.summed("energy")[0])

    def reset_flux(self) -> None:
        """And all else that is summed from step 0."""
        for name, declared in self.particles.sums.items():
            if declared.running and not declared.of_stage:
                self.particles.arrays[name][:] = 0

    def reset_sums_of_stage(self) -> None:
        for name, declared in self.particles.sums.items():
            if declared.of_stage:
                self.particles.arrays[name][:] = 0

    def snapshot(self) -> dict[str, Array]:
        """All that the rest of the run depends on, down to the order of the particles and of the sums."""
        saved = {
            "step": np.array([self.step]),
            "box": self.space.box.copy(),
            "listed_tilt": self.space.listed_tilt.copy(),
            "profiles": self.space.profiles.copy(),
            "anchored": np.array([int(self.space.skin > 0)]),
        }
        for name in self.particles.running:
            rows = self.particles.arrays[name][:, : self.particles.sums[name].width]
            saved[name] = self.total(np.pad(rows, ((0, MOST_PARTS - len(rows)), (0, 0))))
        for name, bonds in self._bond_images.items():
            # The 1 tells them from zeros that were never saved.
            saved[name] = np.append(bonds.images, np.int32(1))
        return saved | {name: self.gathered(self.owned(name)) for name in self._saved_fields}

    @property
    def _saved_fields(self) -> list[str]:
        return [*self.particles.carried, "anchor"]

    def without_particles(self, saved: dict[str, Array]) -> dict[str, Array]:
        return {name: values[:0] if name in self._saved_fields else values for name, values in saved.items()}

    def restore(self, saved: dict[str, Array], keep_lists: bool) -> None:
        """To keep the lists, the model in use must be the one that they were made for."""
        self.step, scattered = int(saved["step"][0]), self.space.scattered
        self.space.set_box(saved["box"])
        self.space.profiles = np.array(saved.get("profiles", 0 * self.space.profiles))
        self.space.hold({name: saved[name] for name in self.particles.carried})
        self._restore_ties(saved)
        if keep_lists and "anchored" in saved and saved["anchored"][0]:
            # The particles go back to their anchors for the search.
            self.owned("position")[:, :3] = scattered(saved["anchor"], self.space.owned)[:, :3] / FIXED_POINT
            self._arrange()
            if self.space.strain_per_step:
                self.space.box[1, 0] = saved["listed_tilt"][0]
            self._between_steps(Occasion.UNCHANGED, Phase.BIN, Phase.LISTED)
            self.space.set_box(saved["box"])
            row_of = np.argsort(numbers_of(saved["position"]))
            rows = row_of[self.gathered(numbers_of(self.owned("position")))]
            self.owned("position")[:] = scattered(saved["position"][rows], self.space.owned)
            self._between_steps(Occasion.UNCHANGED, Phase.LOCATE, Phase.FORCE)
        else:
            self.refresh(Occasion.UNCHANGED)
        for name in self.particles.running:
            nothing = np.zeros((1, self.particles.sums[name].width))
            self.particles.set_sum(name, saved.get(name, nothing) * self.space.is_first)

    def _restore_ties(self, saved: dict[str, Array]) -> None:
        if all(name in saved and saved[name][-1] for name in self._bond_images):
            for name, bonds in self._bond_images.items():
                bonds.fasten(saved[name][:-1].reshape(-1, 3))
        else:  # an earlier release took the nearest images at every step
            self._fasten_ties(saved["position"][np.argsort(numbers_of(saved["position"]))])

    def _ordering(self, sites: slice) -> Callable[[str], Array]:
        """Gives a field's rows for a range of the particles, in their original order."""
        (first, last, _), labels = sites.indices(self.size), self.owned("position")[:, 3]
        is_whole = last - first == self.size
        slots = np.s_[:] if is_whole else np.flatnonzero((labels >= first * KINDS) & (labels < last * KINDS))
        places = self.gathered(numbers_of(self.owned("position")[slots]) - first)

        def in_order(name: str) -> Array:
            by_slot = self.gathered(self.owned(name)[slots])
            ordered = np.empty_like(by_slot)
            ordered[places] = by_slot
            return ordered

        return in_order

    def in_order(self, name: str) -> Array:
        """A field's rows in the particles' original order."""
        return self._ordering(np.s_[:])(name)

    def frame(self, chemical_potentials: bool = False, sites: slice = np.s_[:]) -> Frames:
        in_order = self._ordering(sites)
        states = [term.frame_state(in_order, chemical_potentials) for term in self.terms]
        positions = in_order("position")[None, :, :3] @ self.space.box
        velocities = in_order("velocity")[None, :, :3].copy()
        if self.surroundings.shear_rate:
            velocities[..., 0] += self.surroundings.stream(positions, self.space.box)
        velocities[:, self.is_frozen[sites][: velocities.shape[1]]] = 0  # only the first rank has any rows
        return Frames(
            step=np.array([self.step]),
            time=np.array([self.step * self.timestep]),
            box=self.box[None],
            positions=positions,
            velocities=velocities,
            forces=in_order("force")[None, :, :3].astype(np.float32),
            state={name: values[None] for state in states for name, values in state.items()},
        )
