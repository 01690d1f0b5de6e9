"""Bond, angle and dihedral forces, from tables. They are worked out in vectors, in double precision."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.rows import gather_rows
from dpdtool.core.geometry.simd import (
    LANES,
    as_bits,
    convert,
    fill,
    lane,
    load,
    on_stack,
    store,
    total,
    true_lanes,
    where,
)
from dpdtool.core.geometry.triples import direction_angle, plus_scaled, scaled
from dpdtool.core.molecular.bonded import angle_of, dihedral_of, length_of
from dpdtool.core.molecular.connectivity import Entry, acting_entries
from dpdtool.core.schemas.forms import Fene, potential
from dpdtool.core.schemas.model import Bond, Dihedral, Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import is_counting, with_current
from dpdtool.engine.space.bond_images import BondImages
from dpdtool.engine.space.bonded_lists import (
    COLUMNS,
    ENERGY,
    FIRST_BOND,
    LABELS,
    LINKS,
    PULLS,
    TABLE,
    TERMS,
    apply_pulls,
    bonded_list,
    count_members,
    is_own,
    list_terms,
    measure_links,
    new_chunk,
    put_triple,
    triple_at,
)
from dpdtool.engine.state import KIND_BITS, KINDS
from dpdtool.engine.terms.base import Setting, Term, View, reduced_mass
from dpdtool.engine.terms.forces.pair_forces import HARD_COLLISION, force_rows
from dpdtool.engine.terms.forces.straight_angles import cone_energy, fading, free_energy, mean_stiffness
from dpdtool.engine.terms.motion.verlet import timestep_remedy

_INTERVALS = 4096
_VIBRATION_PHASE = 0.25  # radians in a step
_SOME_FADED, _MUCH_FADED = 1e-5, 0.02  # shares of the dihedrals' strength
_BY_SINES = -1.0  # in the place of R², for a dihedral that `fades`
_new_rows = on_stack(np.int32, LANES)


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


def _number_bonds(terms: dict[int, Array], size: int) -> BondImages:
    """Fills in the terms' bonds, which run from the lower number to the higher, and are sorted."""
    keys = {}
    for sites, rows in terms.items():
        ends = rows[:, : sites - 1].astype(np.int64), rows[:, 1:sites]
        keys[sites] = np.minimum(*ends) * size + np.maximum(*ends)
    distinct = np.unique(np.concatenate([np.zeros(0, np.int64), *map(np.ravel, keys.values())]))
    for sites, rows in terms.items():
        rows[:, FIRST_BOND : FIRST_BOND + sites - 1] = np.searchsorted(distinct, keys[sites])
    return BondImages(np.column_stack(np.divmod(distinct, size)).astype(np.int32))


def _table(entry: Entry, sites: int, kt: float) -> tuple[Array, tuple[float, ...]]:
    """Rows of f, its rise and U. Then the interval, where a bond breaks, and a dihedral's R² and Ū."""
    longest = entry.force.longest(1.0) if isinstance(entry, Bond) else 0
    ends = {2: (0, longest), 3: (0, np.pi), 4: (-np.pi, np.pi)}[sites]
    grid, interval = np.linspace(*ends, _INTERVALS + 1, retstep=True)
    rows = force_rows(grid, entry.force(grid))
    rows[:, 2] -= _lowest_energy(rows, interval, open_ended=sites == 2)
    breaking, (forces, _, energies) = entry.force.length if isinstance(entry.force, Fene) else np.inf, rows.T
    cone = 0.0, 0.0
    if isinstance(entry, Dihedral) and entry.fades:
        cone = _BY_SINES, float(energies.mean())
    elif sites == 4:
        cone = cone_energy(mean_stiffness(forces, energies, kt), kt), free_energy(energies, kt)
    return np.pad(rows, ((0, 0), (0, 1))), (interval, breaking, *cone)


def _tabulate(model: Model, topology: Topology) -> tuple[dict[int, Array], dict[str, Array]]:
    """The terms of each size, and the tables."""
    alike: dict[str, list[tuple[Entry, Array]]] = {}  # these share a table, which keeps them in the cache
    for entry, chains in acting_entries(model, topology):
        key = f"{chains.shape[1]}{entry.model_dump_json(exclude={'between', 'kind'})}"
        alike.setdefault(key, []).append((entry, chains))
    blocks, tables = dict[int, list[Array]](), list[tuple[Array, tuple[float, ...]]]()
    for group in alike.values():
        chains = np.concatenate([rows for _, rows in group])
        block, sites = np.zeros((len(chains), COLUMNS), np.int32), chains.shape[1]
        block[:, :sites], block[:, TABLE] = chains, len(tables)
        blocks.setdefault(sites, []).append(block)
        tables.append(_table(group[0][0], sites, model.thermal_energy))
    terms = {sites: np.concatenate(blocks[sites]) for sites in sorted(blocks) if sum(map(len, blocks[sites]))}
    return terms, dict(zip(("tables", "ranges"), map(np.array, zip(*tables))))


@inline
def _look_up(a: Any, entry: int, past_start: Any) -> tuple[Any, Any, tuple[Any, ...]]:
    """f, the energy, and the table's row of `ranges`."""
    tables, rows = a.listed.entries[TABLE], _new_rows()
    ranges = gather_rows(a.ranges, tables, entry)
    place = past_start / ranges[0]
    # The last interval goes on for ever. This order of tests also sends a NaN there.
    row = convert(where(place < _INTERVALS - 1, place, _INTERVALS - 1), np.int32)
    store(rows, 0, load(tables, entry) * _INTERVALS + row * 4)
    (force, rise, energy, _), fraction = gather_rows(a.tables, rows, 0), place - convert(row, np.float64)
    return force + rise * fraction, energy - (force + rise * fraction * 0.5) * fraction * ranges[0], ranges


@inline
def _stretch(a: Any, start: int, count: int, chunk: Array) -> int:
    """Returns the number of a particle, counted from 1, whose bond is broken."""
    broken: Any = 0
    for k in range(0, count, LANES):
        length, along = length_of(triple_at(chunk, LINKS, k))
        force, energy, ranges = _look_up(a, start + k, length)
        put_triple(chunk, PULLS, k, scaled(along, force))
        store(chunk, ENERGY * TERMS + k, energy)
        lanes, hits = true_lanes(as_bits(ranges[1] < length))
        if hits:
            broken = (np.int64(chunk[LABELS * TERMS + k + lane(lanes, 0)]) >> KIND_BITS) + 1
    return broken


@inline
def _bend(a: Any, start: int, count: int, chunk: Array) -> None:
    for k in range(0, count, LANES):
        sine, cosine, by_a, by_b = angle_of(triple_at(chunk, LINKS, k), triple_at(chunk, LINKS + 3, k))
        force, energy, _ = _look_up(a, start + k, direction_angle(sine, cosine))
        put_triple(chunk, PULLS, k, scaled(by_a, force))
        put_triple(chunk, PULLS + 3, k, scaled(by_b, force))
        store(chunk, ENERGY * TERMS + k, energy)


@inline
def _twist(a: Any, work: Work, start: int, count: int, chunk: Array) -> None:
    for row in range(LABELS, LABELS + 4):  # the labels give way to dt²/m
        for k in range(np.uint64(row * TERMS), np.uint64(row * TERMS + ((count + LANES - 1) & -LANES))):
            chunk[k] = a.mobilities[np.uint64(np.int64(chunk[k]) & (KINDS - 1))]
    faded = fill(0.0)
    for k in range(0, count, LANES):
        u, v, w = triple_at(chunk, LINKS, k), triple_at(chunk, LINKS + 3, k), triple_at(chunk, LINKS + 6, k)
        sine, cosine, by_u, by_v, by_w = dihedral_of(u, v, w)
        force, energy, (_, _, cone, mean) = _look_up(a, start + k, direction_angle(sine, cosine) + math.pi)
        near = fading(u, v, scaled(triple_at(chunk, LABELS, k), cone), cone < 0)
        far = fading(v, w, scaled(triple_at(chunk, LABELS + 1, k), cone), cone < 0)
        left, by_near, by_far = near[0] * far[0], (mean - energy) * far[0], (mean - energy) * near[0]
        middle = plus_scaled(plus_scaled(scaled(by_v, force * left), near[2], by_near), far[1], by_far)
        put_triple(chunk, PULLS, k, plus_scaled(scaled(by_u, force * left), near[1], by_near))
        put_triple(chunk, PULLS + 3, k, middle)
        put_triple(chunk, PULLS + 6, k, plus_scaled(scaled(by_w, force * left), far[2], by_far))
        store(chunk, ENERGY * TERMS + k, (energy - mean) * left + where(cone < 0, fill(0.0), mean))
        faded += where(is_own(a, work, 0, start, k, count) & (cone > 0), 1 - left, 0)
    a.dihedrals_seen[work.part, 1] += total(faded) * a.stepping


@pass_kernel
def _add_bonded_forces(a: Any, work: Work) -> int:
    """Of the terms of one size. Fails with the number of a particle whose bond is broken during a step."""
    chunk, sites, (first, last), broken = new_chunk(), a.listed.sites, a.listed.spans[work.part], 0
    for start in range(first, last, TERMS):
        count = min(TERMS, last - start)
        measure_links(a, start, count, chunk)
        if sites == 2:
            broken = _stretch(a, start, count, chunk) or broken
        elif sites == 3:
            _bend(a, start, count, chunk)
        else:
            _twist(a, work, start, count, chunk)
        apply_pulls(is_counting(a.counts_heat, work), a, work, start, count, chunk)
    if sites == 4:
        a.dihedrals_seen[work.part, 0] += (work.last - work.first) * a.stepping
    return broken * a.stepping


class BondedForces(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._terms, self._tables = _tabulate(model, topology)
        self.bond_images: BondImages = _number_bonds(self._terms, len(topology))
        self._lists = [bonded_list(rows, sites, len(topology)) for sites, rows in self._terms.items()]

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
        pairs = [rows[:, two] for sites, rows in self._terms.items() for two in combinations(range(sites), 2)]
        return np.concatenate([super().links(), *pairs])

    def passes(self, setting: Setting) -> Iterable[Pass]:
        def explain(state: Any, step: int, particle: int) -> str:
            remedy = timestep_remedy(setting.model, setting.timestep)
            return f"the run blew up at step {step}: a FENE bond of particle {particle} broke. {remedy}"

        step = setting.timestep if math.isfinite(setting.timestep) else 0  # no fading where no step follows
        mobilities = np.array([step**2 / kind.mass for kind in setting.model.types.values()])
        images = {"images": self.bond_images.images, "any_images": self.bond_images.any_images}
        for listed in self._lists:
            listing = partial(
                Pass, reads=("position",), space=("slot_of",), constants={"listed": listed, **images}
            )
            yield from (listing(count_members, Phase.PLACE), listing(list_terms, Phase.LISTED))
            constants = {"listed": listed, "mobilities": mobilities, **images, **self._tables}
            for occasions in (Occasion.STEP, ~Occasion.STEP):
                forces = Pass(
                    _add_bonded_forces,
                    Phase.FORCE,
                    partners=("position",),
                    adds=("force", "virial", "energy", "dihedrals_seen"),
                    space=("box", "layers"),
                    constants=constants | {"stepping": occasions is Occasion.STEP},
                    occasions=occasions,
                    explain=explain,
                )
                yield with_current(forces, setting)

    def _faded_share(self, system: View) -> float:
        """Of all the dihedrals' strength, over the stage so far."""
        particle_steps, faded = system.summed("dihedrals_seen")
        per_particle = len(self._terms.get(4, ())) / len(self.topology)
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
