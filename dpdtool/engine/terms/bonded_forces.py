"""Bond, angle and dihedral forces. Each part of the work adds to its own particles alone."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.bonded import internal_coordinate
from dpdtool.core.connectivity import Entry, acting_entries
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.simd import on_stack
from dpdtool.core.jit import inline
from dpdtool.core.schemas.forms import Fene, potential
from dpdtool.core.schemas.model import Bond, Dihedral, Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import is_counting, with_current
from dpdtool.engine.space.layers import add_chain_to_layers
from dpdtool.engine.space.ties import Ties
from dpdtool.engine.state import KIND_BITS, KINDS
from dpdtool.engine.term import Setting, Term, View, reduced_mass
from dpdtool.engine.terms.pair_forces import HARD_COLLISION, force_rows
from dpdtool.engine.terms.straight_angles import (
    cone_energy,
    fade,
    fade_by_sines,
    free_energy,
    may_fade,
    mean_stiffness,
)
from dpdtool.engine.terms.verlet import timestep_remedy

_INTERVALS = 4096
_VIBRATION_PHASE = 0.25  # radians in a step
_SOME_FADED, _MUCH_FADED = 1e-5, 0.02  # shares of the dihedrals' strength
_FIRST_TIE = 6
_BY_SINES = -1.0  # in the place of R², for a dihedral that `fades`
_new_points = on_stack(np.float64, 4, 3)
_new_widths = on_stack(np.float64, 4)


class _Bonded(NamedTuple):
    member_start: Array  # a particle's entries in `members`, by the terms' size less two and its number
    members: Array  # rows of a term, and the particle's place in it
    terms: Array  # rows of four particle numbers, how many of them count, a table, and a tie for each link
    tables: Array  # for each table and interval: f, its rise, the potential energy
    ranges: Array  # for each table: where it starts, its interval, where a bond breaks, a dihedral's R² and Ū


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


def _tie(terms: Array, size: int) -> Ties:
    """Fills in the terms' ties, which run from the lower number to the higher, and are sorted."""
    row, link = np.nonzero(np.arange(1, 4) < terms[:, 4:5])
    ends = terms[row, link].astype(np.int64), terms[row, link + 1]
    keys, terms[row, _FIRST_TIE + link] = np.unique(
        np.minimum(*ends) * size + np.maximum(*ends), return_inverse=True
    )
    return Ties(np.column_stack(np.divmod(keys, size)).astype(np.int32))


def _tabulate(model: Model, topology: Topology) -> _Bonded:
    terms, ranges, tables = [np.zeros((0, _FIRST_TIE + 3), np.int32)], [], list[Array]()
    alike: dict[str, list[tuple[Entry, Array]]] = {}  # these share a table, which keeps them in the cache
    for entry, chains in acting_entries(model, topology):
        key = f"{chains.shape[1]}{entry.model_dump_json(exclude={'between', 'kind'})}"
        alike.setdefault(key, []).append((entry, chains))
    for group in alike.values():
        entry, chains = group[0][0], np.concatenate([rows for _, rows in group])
        sites = chains.shape[1]
        longest = entry.force.longest(1.0) if isinstance(entry, Bond) else 0
        ends = {2: (0, longest), 3: (0, np.pi), 4: (-np.pi, np.pi)}[sites]
        grid, interval = np.linspace(*ends, _INTERVALS + 1, retstep=True)
        rows = force_rows(grid, entry.force(grid))
        rows[:, 2] -= _lowest_energy(rows, interval, open_ended=sites == 2)
        block = np.zeros((len(chains), _FIRST_TIE + 3), np.int32)
        block[:, :sites], block[:, 4], block[:, 5] = chains, sites, len(tables)
        terms.append(block)
        tables.append(rows)
        breaking = entry.force.length if isinstance(entry.force, Fene) else np.inf
        kt, (forces, _, energies) = model.thermal_energy, rows.T
        cone = 0.0, 0.0
        if isinstance(entry, Dihedral) and entry.fades:
            cone = _BY_SINES, float(energies.mean())
        elif sites == 4:
            cone = cone_energy(mean_stiffness(forces, energies, kt), kt), free_energy(energies, kt)
        ranges.append((ends[0], interval, breaking, *cone))
    all_terms = np.concatenate(terms)
    members = np.argwhere(np.arange(4) < all_terms[:, 4:5])
    # One more than the particles, so that each size's last one has an end.
    slots = len(topology) + 1 if len(members) else 0
    owners = all_terms[tuple(members.T)] + (all_terms[members[:, 0], 4] - 2) * slots
    counts = np.bincount(owners, minlength=3 * slots)
    return _Bonded(
        member_start=(np.cumsum(counts) - counts).reshape(3, slots),
        members=members[np.argsort(owners, kind="stable")].astype(np.int32, order="C"),
        terms=all_terms,
        tables=np.array(tables).reshape(len(tables), _INTERVALS, 3),
        ranges=np.array(ranges, float).reshape(-1, 5),
    )


@inline
def _lay_out_term(a: Any, term: Array, sites: int, points: Array) -> None:
    """The term's sites as one unbroken chain from the origin."""
    position, box, before = a.position, a.box, np.uint64(a.slot_of[np.uint64(term[0])])
    for axis in range(3):
        points[0, axis] = 0
    for site in range(1, sites):
        here = np.uint64(a.slot_of[np.uint64(term[site])])
        u = position[here, 0] - position[before, 0]
        v = position[here, 1] - position[before, 1]
        w = position[here, 2] - position[before, 2]
        if a.any_images[0]:
            image, sense = a.images[term[_FIRST_TIE + site - 1]], 1 if term[site] > term[site - 1] else -1
            u, v, w = u - sense * image[0], v - sense * image[1], w - sense * image[2]
        points[site, 0] = points[site - 1, 0] + u * box[0, 0] + v * box[1, 0] + w * box[2, 0]
        points[site, 1] = points[site - 1, 1] + v * box[1, 1] + w * box[2, 1]
        points[site, 2] = points[site - 1, 2] + w * box[2, 2]
        before = here


@inline
def _force_and_energy(bonded: _Bonded, table: int, value: float) -> tuple[float, float]:
    interval, last = bonded.ranges[table, 1], bonded.tables.shape[1] - 1
    place = (value - bonded.ranges[table, 0]) / interval
    # The last interval goes on for ever. This order of tests also sends a NaN there.
    row: Any = max(np.int64(place), 0) if place < last else last
    force, rise, fraction = bonded.tables[table, row, 0], bonded.tables[table, row, 1], place - row
    energy = bonded.tables[table, row, 2] - (force + rise * fraction / 2) * fraction * interval
    return force + rise * fraction, energy


@inline
def _is_own(a: Any, work: Work, particle: int) -> bool:
    slot = a.slot_of[np.uint64(particle)]
    return (slot >= work.first) & (slot < work.last)


@inline
def _carry_heat(
    counting: Any,
    a: Any,
    work: Work,
    term: Array,
    points: Array,
    gradient: Array,
    force: float,
    energy: float,
) -> None:
    """The term's energy is shared equally, and so sits at the centre of its sites."""
    if counting is None or not counting:
        return
    sites = term[4]
    for site in range(sites):
        if _is_own(a, work, term[site]):
            v = a.motion[np.uint64(a.slot_of[np.uint64(term[site])])]
            power = force * (gradient[site, 0] * v[0] + gradient[site, 1] * v[1] + gradient[site, 2] * v[2])
            for x in range(3):
                arm = 0.0
                for other in range(sites):
                    arm += points[site, x] - points[other, x]
                a.heat_current[work.part, x] += (arm * power + energy * v[x]) / sites


@inline
def _add_term(
    a: Any, work: Work, term: Array, sites: int, points: Array, gradient: Array, widths: Array
) -> bool:
    """Returns whether it is a bond that has broken."""
    bonded, table = a.bonded, np.uint64(term[5])
    _lay_out_term(a, term, sites, points)
    value, faded = internal_coordinate(points, sites, gradient), 0.0
    force, energy = _force_and_energy(bonded, table, value)
    excess = energy - bonded.ranges[table, 4]
    if sites == 4 and bonded.ranges[table, 3] == _BY_SINES:
        force, energy = 1.0, excess * fade_by_sines(points, force, excess, gradient)
    elif sites == 4 and may_fade(points, bonded.ranges[table, 3] * a.most_mobility):
        for site in range(4):
            kind = np.int64(a.position[a.slot_of[term[site]], 3]) & (KINDS - 1)
            widths[site] = bonded.ranges[table, 3] * a.mobilities[kind]
        faded = 1 - fade(points, widths, force, excess, gradient)
        force, energy = 1.0, energy - faded * excess
    for site in range(sites):
        if _is_own(a, work, term[site]):
            for x in range(3):
                a.force[np.uint64(a.slot_of[np.uint64(term[site])]), x] += force * gradient[site, x]
    _carry_heat(is_counting(a.counts_heat, work), a, work, term, points, gradient, force, energy)
    if _is_own(a, work, term[0]):
        a.energy[work.part, 0] += energy
        a.dihedrals_seen[work.part, 1] += faded * a.stepping
        for x in range(3):
            for y in range(3):
                moment = 0.0
                for site in range(1, sites):  # the first is at the origin
                    moment += gradient[site, x] * points[site, y]
                a.virial[work.part, 3 * x + y] += force * moment
        if len(a.layers.virials):
            first = a.position[np.uint64(a.slot_of[np.uint64(term[0])])]
            add_chain_to_layers(a.layers.planes, a.layers.virials, first, sites, points, gradient, force)
    return value >= bonded.ranges[table, 2]


@inline
def _add_terms(a: Any, work: Work, sites: int, points: Array, gradient: Array, widths: Array) -> int:
    """Those of one size. Each is worked out once, by the first of its sites that is in this part."""
    bonded, broken = a.bonded, 0
    for slot in range(work.first, work.last):
        number = np.uint64(np.int64(a.position[np.uint64(slot), 3]) >> KIND_BITS)
        starts = bonded.member_start[sites - 2]
        for member in range(starts[number], starts[number + np.uint64(1)]):
            row, place = bonded.members[np.uint64(member), 0], bonded.members[np.uint64(member), 1]
            term, is_first = bonded.terms[np.uint64(row)], True
            for site in range(sites - 1):
                is_first &= (site >= place) | (not _is_own(a, work, term[site]))
            if is_first and _add_term(a, work, term, sites, points, gradient, widths) and a.stepping:
                broken = int(number) + 1
    return broken


@pass_kernel
def _add_bonded_forces(a: Any, work: Work) -> int:
    """Fails with the number of a particle, counted from 1, whose bond is broken during a step."""
    points, gradient, widths = _new_points(), _new_points(), _new_widths()
    if a.stepping:
        a.dihedrals_seen[work.part, 0] += work.last - work.first
    # With its size as a constant, each of these becomes straight code.
    broken = _add_terms(a, work, 2, points, gradient, widths)
    if a.largest > 2:
        _add_terms(a, work, 3, points, gradient, widths)
    if a.largest > 3:
        _add_terms(a, work, 4, points, gradient, widths)
    return broken


class BondedForces(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._bonded = _tabulate(model, topology)
        self.ties: Ties = _tie(self._bonded.terms, len(topology))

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
        for twist in model.dihedrals if arms else []:
            forces = twist.force(grid := np.linspace(-np.pi, np.pi, 1000))
            stiffness = mean_stiffness(forces, potential(grid, forces), kt)
            yield np.sqrt(stiffness / reduced_mass(model, twist.between)) / min(arms) / _VIBRATION_PHASE

    def declarations(self) -> Iterable[Field | Sum]:
        yield Sum("dihedrals_seen", 2, running=True, of_stage=True)  # particle steps, and Σ of what faded

    def links(self) -> Array:
        terms = self._bonded.terms
        return np.concatenate([terms[terms[:, 4] > b][:, [a, b]] for a, b in combinations(range(4), 2)])

    def passes(self, setting: Setting) -> Iterable[Pass]:
        def explain(state: Any, step: int, particle: int) -> str:
            remedy = timestep_remedy(setting.model, setting.timestep)
            return f"the run blew up at step {step}: a FENE bond of particle {particle} broke. {remedy}"

        step = setting.timestep if math.isfinite(setting.timestep) else 0  # no fading where no step follows
        mobilities = np.array([step**2 / kind.mass for kind in setting.model.types.values()])
        constants = {
            "bonded": self._bonded,
            "largest": int(self._bonded.terms[:, 4].max(initial=0)),
            "images": self.ties.images,
            "any_images": self.ties.any_images,
            "mobilities": mobilities,
            "most_mobility": float(mobilities.max()),
        }
        for occasions in (Occasion.STEP, ~Occasion.STEP) if len(self._bonded.terms) else ():
            forces = Pass(
                _add_bonded_forces,
                Phase.FORCE,
                partners=("position",),
                adds=("force", "virial", "energy", "dihedrals_seen"),
                space=("box", "slot_of", "layers"),
                constants=constants | {"stepping": occasions is Occasion.STEP},
                occasions=occasions,
                explain=explain,
            )
            yield with_current(forces, setting)

    def _faded_share(self, system: View) -> float:
        """Of all the dihedrals' strength, over the stage so far."""
        particle_steps, faded = system.summed("dihedrals_seen")
        per_particle = np.count_nonzero(self._bonded.terms[:, 4] == 4) / len(self.topology)
        return faded and faded / (particle_steps * per_particle)

    def caveat(self, system: View) -> str | None:
        if (share := self._faded_share(system)) <= _MUCH_FADED:
            return None
        return (
            "the dihedrals often lie across a nearly straight angle, where their force diverges. There they "
            f"fade out, which took {share:.1%} of their strength and widens their distribution. "
            "Half the time step takes a quarter as much. Or keep the angles away from 180 degrees."
        )

    def suspected_cause(self, system: View) -> str | None:
        if self._faded_share(system) <= _SOME_FADED:
            return None
        return (
            "Some dihedrals lie across a nearly straight angle, where their force is steep: keep the angles "
            "away from 180 degrees, or remove those dihedrals."
        )
