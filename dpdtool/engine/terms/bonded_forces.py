"""Bond, angle and dihedral forces. Each particle sums its own, so no two threads write to one."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.bonded import internal_coordinate
from dpdtool.core.connectivity import acting_entries
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.simd import on_stack
from dpdtool.core.jit import inline
from dpdtool.core.schemas.forms import Fene, potential
from dpdtool.core.schemas.model import Bond, Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.state import KIND_BITS
from dpdtool.engine.term import Setting, Term, reduced_mass
from dpdtool.engine.terms.pair_forces import HARD_COLLISION, force_rows
from dpdtool.engine.terms.verlet import timestep_remedy

_INTERVALS = 4096
_VIBRATION_PHASE = 0.25  # radians in a step
_new_points = on_stack(np.float64, 4, 3)


class _Bonded(NamedTuple):
    member_start: Array  # a particle's entries in `members`, by its number
    members: Array  # rows of a term, and the particle's place in it
    terms: Array  # rows of four particle numbers, how many of them count, and a table
    tables: Array  # for each table and interval: f, its rise, the potential energy
    ranges: Array  # for each table: where it starts, its interval, and where a bond breaks


def stiffness_and_mean(force: Callable[[Array], Array], grid: Array, kt: float) -> tuple[float, float]:
    """The largest curvature of a bonded potential that thermal motion reaches, and the mean coordinate."""
    energy = potential(grid, force(grid)) / kt
    reached = energy <= energy.min() + HARD_COLLISION
    mean = np.average(grid, weights=grid**2 * np.exp(energy.min() - energy) + 1e-300)
    return np.abs(np.gradient(force(grid), grid))[reached].max(), float(mean)


def _lowest_energy(rows: Array, interval: float, open_ended: bool) -> float:
    """The minimum of a bonded potential, which for a bond may lie on the line that continues its table."""
    force, rise, energy = rows[-1]
    if open_ended and force > 0 > rise:
        return min(rows[:, 2].min(), energy + force**2 * interval / (2 * rise))
    return rows[:, 2].min()


def _tabulate(model: Model, topology: Topology) -> _Bonded:
    terms, ranges, tables = [np.zeros((0, 6), np.int32)], [], list[Array]()
    for entry, chains in acting_entries(model, topology):
        sites = chains.shape[1]
        longest = entry.force.longest(1.0) if isinstance(entry, Bond) else 0
        ends = {2: (0, longest), 3: (0, np.pi), 4: (-np.pi, np.pi)}[sites]
        grid, interval = np.linspace(*ends, _INTERVALS + 1, retstep=True)
        rows = force_rows(grid, entry.force(grid))
        rows[:, 2] -= _lowest_energy(rows, interval, open_ended=sites == 2)
        block = np.zeros((len(chains), 6), np.int32)
        block[:, :sites], block[:, 4], block[:, 5] = chains, sites, len(tables)
        terms.append(block)
        tables.append(rows)
        ranges.append((ends[0], interval, entry.force.length if isinstance(entry.force, Fene) else np.inf))
    all_terms = np.concatenate(terms)
    members = np.argwhere(np.arange(4) < all_terms[:, 4:5])
    owners = all_terms[tuple(members.T)]
    return _Bonded(
        member_start=np.cumsum([0, *np.bincount(owners, minlength=len(topology) if len(owners) else 0)]),
        members=members[np.argsort(owners, kind="stable")].astype(np.int32, order="C"),
        terms=all_terms,
        tables=np.array(tables).reshape(len(tables), _INTERVALS, 3),
        ranges=np.array(ranges, float).reshape(-1, 3),
    )


@inline
def _lay_out_term(position: Array, box: Array, slot_of: Array, term: Array, points: Array) -> None:
    """The term's sites as one unbroken chain from the origin."""
    for axis in range(3):
        points[0, axis] = 0
    for site in range(1, term[4]):
        here, before = slot_of[term[site]], slot_of[term[site - 1]]
        for axis in range(3):
            points[site, axis] = points[site - 1, axis]
        for edge in range(3):
            step = position[here, edge] - position[before, edge]
            for axis in range(edge + 1):
                points[site, axis] += (step - np.rint(step)) * box[edge, axis]


@inline
def _force_and_energy(bonded: _Bonded, table: int, value: float) -> tuple[float, float]:
    interval, last = bonded.ranges[table, 1], bonded.tables.shape[1] - 1
    place = (value - bonded.ranges[table, 0]) / interval
    # The last interval goes on for ever. This order of tests also sends a NaN there.
    row: Any = max(np.int64(place), 0) if place < last else last
    force, rise, fraction = bonded.tables[table, row, 0], bonded.tables[table, row, 1], place - row
    energy = bonded.tables[table, row, 2] - (force + rise * fraction / 2) * fraction * interval
    return force + rise * fraction, energy


@pass_kernel
def _add_bonded_forces(a: Any, work: Work) -> int:
    """Fails with the number of a particle, counted from 1, whose bond is broken during a step."""
    points, gradient, bonded, broken = _new_points(), _new_points(), a.bonded, 0
    for slot in range(work.first, work.last):
        number = np.int64(a.position[slot, 3]) >> KIND_BITS
        for member in range(bonded.member_start[number], bonded.member_start[number + 1]):
            term, place = bonded.terms[bonded.members[member, 0]], bonded.members[member, 1]
            _lay_out_term(a.position, a.box, a.slot_of, term, points)
            value = internal_coordinate(points, term[4], gradient)
            force, energy = _force_and_energy(bonded, term[5], value)
            if value >= bonded.ranges[term[5], 2] and a.stepping:
                broken = int(number) + 1
            if place == 0:
                a.energy[work.part, 0] += energy
            for x in range(3):
                a.force[slot, x] += force * gradient[place, x]
                for y in range(3):
                    a.virial[work.part, 3 * x + y] += force * gradient[place, x] * points[place, y]
    return broken


class BondedForces(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._bonded = _tabulate(model, topology)

    @staticmethod
    def acts_in(model: Model) -> bool:
        return bool(model.bonds or model.angles or model.dihedrals)

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        kt, arms = model.thermal_energy, []
        for bond in model.bonds:
            stiffness, arm = stiffness_and_mean(bond.force, np.linspace(0, bond.force.longest(1.0), 1000), kt)
            arms.append(arm)
            yield np.sqrt(stiffness / reduced_mass(model, bond.between)) / _VIBRATION_PHASE
        for bend in model.angles if arms else []:
            stiffness, _ = stiffness_and_mean(bend.force, np.linspace(0, np.pi, 500), kt)
            # The middle site of a straight angle moves twice as far as the ends.
            mass = reduced_mass(model, (*bend.between, *bend.between[1:2] * 3))
            yield np.sqrt(stiffness / mass) / min(arms) / _VIBRATION_PHASE

    def links(self) -> Array:
        terms = self._bonded.terms
        return np.concatenate([terms[terms[:, 4] > b][:, [a, b]] for a, b in combinations(range(4), 2)])

    def passes(self, setting: Setting) -> Iterable[Pass]:
        def explain(state: Any, step: int, particle: int) -> str:
            remedy = timestep_remedy(setting.model, setting.timestep)
            return f"the run blew up at step {step}: a FENE bond of particle {particle} broke. {remedy}"

        for occasions in (Occasion.STEP, ~Occasion.STEP) if len(self._bonded.terms) else ():
            yield Pass(
                _add_bonded_forces,
                Phase.FORCE,
                partners=("position",),
                adds=("force", "virial", "energy"),
                space=("box", "slot_of"),
                constants={"bonded": self._bonded, "stepping": occasions is Occasion.STEP},
                occasions=occasions,
                explain=explain,
            )
