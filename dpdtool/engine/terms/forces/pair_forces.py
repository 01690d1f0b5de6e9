"""Conservative forces between pairs, from tables that are interpolated linearly.

If all of them fall linearly, as Groot and Warren's does, they need no table.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.rows import gather_rows, place_at
from dpdtool.core.geometry.simd import LANES, convert, fill, load, store, total, where
from dpdtool.core.molecular.bonded import is_excluded
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.forms import GrootWarren, ManyBody, potential
from dpdtool.core.schemas.local_density import smooth_step
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.temperature import slope_of
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.heat_current import add_current, is_counting, no_current, plus_central, with_current
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    apply_central_forces,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
)
from dpdtool.engine.space.tables import (
    TABLE_INTERVALS,
    by_kind,
    find_tables,
    likeness,
    place_in_table,
    reaches_of,
    shared,
)
from dpdtool.engine.state import KIND_BITS
from dpdtool.engine.terms.base import Setting, Term, reduced_mass
from dpdtool.engine.terms.forces.slow_forces import slowed

HARD_COLLISION = 5  # kT
_COLLISION_PHASE = 0.4  # radians in a step
# The sites of a molecule mostly have neighbouring numbers. Each site has a bit for each of those, and one for
# any excluded site elsewhere.
_NEAR, _ELSEWHERE = 31, 63
_SPLIT_FROM = 0.8  # of the distance beyond which a force is wholly slow
_LARGEST_FORCE = 1e15  # its square is still a single-precision number


def force_rows(grid: Array, force: Array) -> Array:
    """For each interval: the force, its rise over the interval, and the potential energy."""
    return np.column_stack([force[:-1], np.diff(force), potential(grid, force)[:-1]])


def thermal_range(pair: Pair, kt: float) -> tuple[Array, Array, Array]:
    """Distances, the force at them, and which of them a hard collision reaches."""
    r = np.linspace(0, max((part.cutoff for part in (pair.force, pair.friction) if part), default=1), 500)
    force = pair.force(r) if pair.force else 0 * r
    energy = potential(r, force)
    return r, force, energy <= energy.min() + HARD_COLLISION * kt


@pass_kernel
def _mark_exclusions(a: Any, work: Work) -> None:
    pairs = a.pairs
    for quad in range(np.uint64(work.first >> 2), np.uint64((work.last + 3) >> 2)):
        i = np.int64(a.position[np.uint64(pairs.first[quad] >> 2), 3]) >> KIND_BITS
        near, entry = a.near[np.uint64(i)], 4 * np.int64(quad)
        for k in range(entry, entry + 4):
            j = np.int64(a.position[0, np.uint64(place_at(pairs.second, k) + 3)]) >> KIND_BITS
            is_marked = near >> min(np.uint64(j - i + _NEAR), np.uint64(_ELSEWHERE)) & np.uint64(1)
            if near >> np.uint64(_ELSEWHERE) and is_marked:
                is_marked = np.uint64(is_excluded(a.excluded_start, a.excluded, i, j))
            pairs.marks[np.uint64(k)] = is_marked


@inline
def find_rows(a: Any, start: int, count: int, geometry: Array, rows: Array, fractions: Array) -> None:
    """Turns a chunk's pairs of types into their places in a table."""
    find_tables(a.table_of, count, rows)
    for k in range(0, count, LANES):
        row, fraction = place_in_table(load(geometry, DISTANCE + k), load(rows, k), a.intervals_per_length)
        if a.has_exclusions:
            row = where(convert(load(a.pairs.marks, start + k), np.int32) < 1, row, 4 * TABLE_INTERVALS)
        store(rows, k, row)
        store(fractions, k, fraction)


@inline
def look_up(table: Array, rows: Array, k: int, fraction: Any, interval: float) -> tuple[Any, Any, Any]:
    """The force, the potential, and the spare column."""
    force, rise, potential, spare = gather_rows(table, rows, k)
    return force + rise * fraction, potential - (force + rise * fraction * 0.5) * fraction * interval, spare


@inline
def _linear_force(a: Any, start: int, k: int, geometry: Array, kinds: Array) -> tuple[Any, Any]:
    """With its potential. A row of `lines` holds a, 1/cutoff and the potential at contact."""
    height, per_length, top = fill(a.lines[0, 0]), fill(a.lines[0, 1]), fill(a.lines[0, 2])
    if len(a.lines) > 1:
        store(kinds, k, load(kinds, k) * 4)
        height, per_length, top, _ = gather_rows(a.lines, kinds, k)
    left = 1 - load(geometry, DISTANCE + k) * per_length
    left = where(left > 0, left, 0)
    if a.has_exclusions:
        left = where(convert(load(a.pairs.marks, start + k), np.int32) < 1, left, 0)
    return height * left, top * left * left


@inline
def _find_strengths(
    a: Any,
    work: Work,
    is_linear: bool,
    start: int,
    count: int,
    geometry: Array,
    rows: Array,
    strengths: Array,
) -> None:
    energy, current, interval = fill(np.float32(0)), no_current(), 1 / a.intervals_per_length
    for k in range(0, count, LANES):
        if is_linear:
            force, potential = _linear_force(a, start, k, geometry, rows)
        else:
            force, potential, _ = look_up(a.table, rows, k, load(strengths, k), interval)
        store(strengths, k, force)
        energy += potential
        shares = force * 0.5, force * 0.5, potential
        current = plus_central(is_counting(a.counts_heat, work), a, current, geometry, start, k, shares)
    a.energy[work.part, 0] += total(energy)
    add_current(is_counting(a.counts_heat, work), a, work, current)


@pass_kernel
def _add_pair_forces(a: Any, work: Work) -> None:
    geometry, rows, strengths = new_geometry(), new_integers(), new_floats()
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(a.pairs, start, work.last, geometry, rows, None)
        # With a constant for its kind, each is a loop without a branch.
        if len(a.lines):
            _find_strengths(a, work, True, start, count, geometry, rows, strengths)
        else:
            find_rows(a, start, count, geometry, rows, strengths)
            _find_strengths(a, work, False, start, count, geometry, rows, strengths)
        apply_central_forces(a.force, a.virial[work.part], a.pairs, start, count, geometry, strengths)


def has_entropy(model: Model) -> bool:
    """Whether the pair forces follow each site's own temperature."""
    return model.is_heated and any(slope_of(pair.force) for pair in model.pairs)


def force_table(forces: Sequence[Callable[[Array], Array] | None], cutoff: float) -> Array:
    """(force, interval, 4). Each last row is zero."""
    table = np.zeros((len(forces), TABLE_INTERVALS + 1, 4), np.float32)
    grid = np.linspace(0, cutoff, TABLE_INTERVALS + 1)
    for rows, force in zip(table, forces):
        if force:
            rows[:-1, :3] = force_rows(grid, np.clip(force(grid), -_LARGEST_FORCE, _LARGEST_FORCE))
    return table


def _lines(model: Model) -> Array:
    """One row if all are alike, and none unless all forces are linear."""
    forces: list[Any] = [pair and pair.force for pair in by_kind(model)]
    if not all(isinstance(force, GrootWarren | ManyBody | None) for force in forces):
        return np.zeros((0, 4), np.float32)
    rows = [(one.a, 1 / one.cutoff, one.a * one.cutoff / 2, 0) if one else (0, 0, 0, 0) for one in forces]
    return np.clip(rows[: 1 if len(set(rows)) == 1 else None], -_LARGEST_FORCE, _LARGEST_FORCE).astype(
        np.float32
    )


def exclusion_passes(excluded: tuple[Array, Array], reach: float) -> Iterator[Pass]:
    if len(excluded[1]):
        start, partners = excluded
        owners, near = np.repeat(np.arange(len(start) - 1), np.diff(start)), np.zeros(len(start), np.uint64)
        bits = np.where(np.abs(partners - owners) <= _NEAR, partners - owners + _NEAR, _ELSEWHERE)
        np.bitwise_or.at(near, owners, np.uint64(1) << bits.astype(np.uint64))
        constants = {"excluded_start": start, "excluded": partners, "near": near}
        yield Pass(_mark_exclusions, Phase.LISTED, Over.LIST, reach, reads=("position",), constants=constants)


class PairForces(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._cutoff, self._excluded = self.reach(model), excluded_partners(topology, model.exclusions)
        entries, self._table_of = shared(model, lambda pair: likeness(pair.force))
        self._forces, self._lines = [pair.force if pair else None for pair in entries], _lines(model)
        self._table = force_table([] if len(self._lines) else self._forces, self._cutoff)
        self._reaches = reaches_of(model, "force")

    @staticmethod
    def acts_in(model: Model) -> bool:
        return any(pair.force for pair in model.pairs) and not has_entropy(model)

    @staticmethod
    def reach(model: Model) -> float:
        return max(pair.force.cutoff for pair in model.pairs if pair.force)

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        # With no thermostat to take it away, the heat that collisions make adds up over the whole run.
        kt, caution = model.thermal_energy, 2 if constant_energy else 1
        distinct = {(likeness(p.force, p.friction), reduced_mass(model, p.between)): p for p in model.pairs}
        for (_, mass), pair in distinct.items():
            r, force, reached = thermal_range(pair, kt)
            yield caution * np.sqrt(np.abs(np.gradient(force, r))[reached].max() / mass) / _COLLISION_PHASE
            # A soft force has little curvature, but may still stop a thermal pair within one step.
            yield caution * 1.1 * np.abs(force[reached]).max() / np.sqrt(kt * mass)

    def _force_pass(self, setting: Setting, cutoff: float, table: Array, lines: Array) -> Pass:
        forces = Pass(
            _add_pair_forces,
            Phase.FORCE,
            Over.PAIRS,
            cutoff,
            np.minimum(self._reaches, cutoff),
            reads=("sites",),
            adds=("force", "virial", "energy"),
            constants={
                "table": table,
                "table_of": self._table_of,
                "lines": lines,
                "intervals_per_length": TABLE_INTERVALS / cutoff,
                "has_exclusions": len(self._excluded[1]),
            },
        )
        return with_current(forces, setting)

    def _split(self, setting: Setting, beyond: float, every: int) -> Iterator[Pass]:
        """By a smooth step, into a near part and a slow tail."""

        def part(cutoff: float, share: Callable[[Array], Array]) -> Pass:
            forces = [force and (lambda r, force=force: force(r) * share(r)) for force in self._forces]
            return self._force_pass(setting, cutoff, force_table(forces, cutoff), self._lines[:0])

        def near(r: Array) -> Array:
            return smooth_step(np.clip((r / beyond - _SPLIT_FROM) / (1 - _SPLIT_FROM), 0, 1))

        yield from exclusion_passes(self._excluded, beyond)
        yield part(beyond, near)
        yield slowed(part(self._cutoff, lambda r: 1 - near(r)), every)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        yield from exclusion_passes(self._excluded, self._cutoff)
        if (slow := setting.pace.slow_forces) and slow.pairs_beyond:
            yield from self._split(setting, slow.pairs_beyond, slow.every)
        else:
            yield self._force_pass(setting, self._cutoff, self._table, self._lines)
