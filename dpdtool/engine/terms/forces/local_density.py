"""Energies of the local density, and many-body DPD.

    U = Σ_i F(ρ_i)        ρ_i = Σ_j w(r_ij), over the other sites of the counted types, bonded or not
    F_ij = −[F′(ρ_i) + F′(ρ_j)] w′(r_ij), where each of the two counts the other

An entry of `local_densities` has LAMMPS's weight, a smooth step in r². Warren's liquid (Phys. Rev. E 68,
066702) has GenDPDE's, w = 15/(2π r_d³) (1 − r/r_d)², and F = π r_d⁴ b ρ²/30.

Entries with one weight share their passes: a site has a row of four densities, and the types of a pair say
to which of them it adds. A density of all sites uses the passes of `mixing` if it has their cutoff.

A heated site takes F at its own temperature, and −∂F/∂T is part of its entropy.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.rows import gather_rows, repeat_rows
from dpdtool.core.geometry.simd import LANES, fill, fill4, load, load4, store, where
from dpdtool.core.schemas.local_density import smooth_step, smooth_step_fall
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import slope_of
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import (
    add_current,
    carry_energy,
    is_counting,
    no_current,
    plus_central,
    with_current,
)
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    add_to_both,
    apply_central_forces,
    count_by_kind,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
)
from dpdtool.engine.state import KINDS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.mixing import has_mixing_sums
from dpdtool.engine.terms.forces.slow_forces import slowed
from dpdtool.engine.terms.heat.heated_sites import OF_DENSITIES
from dpdtool.thermo.particle import TEMPERATURE

_COLUMNS, _INTERVALS = 4, 1024
_USUAL_PHASE = 0.4  # radians in a step

_step, _step_fall = inline(smooth_step), inline(smooth_step_fall)


class Weight(NamedTuple):
    inner: float
    cutoff: float
    is_quadratic: bool


@inline
def closeness(geometry: Array, k: int, cutoff: float) -> Any:
    """1 − r/cutoff, or zero."""
    left = 1 - load(geometry, DISTANCE + k) * (1 / cutoff)
    return where(left < 0, fill(np.float32(0)), left)


@inline
def quadratic_kernel(closeness: Any, cutoff: float) -> Any:
    return closeness * closeness * (15 / (2 * math.pi * cutoff**3))


@inline
def quadratic_kernel_fall(closeness: Any, cutoff: float) -> Any:
    return closeness * (15 / (math.pi * cutoff**4))


@inline
def _weight_and_fall(geometry: Array, k: int, weight: Weight) -> tuple[Any, Any]:
    """w and −dw/dr."""
    if weight.is_quadratic:
        left = closeness(geometry, k, weight.cutoff)
        return quadratic_kernel(left, weight.cutoff), quadratic_kernel_fall(left, weight.cutoff)
    r, per_square = load(geometry, DISTANCE + k), 1 / (weight.cutoff**2 - weight.inner**2)
    share = (r * r - weight.inner**2) * per_square
    share = where(share < 1, where(share < 0, fill(np.float32(0)), share), 1)
    return _step(share), _step_fall(share) * r * (2 * per_square)


@pass_kernel
def _gather_densities(a: Any, work: Work) -> None:
    geometry, kinds, weights, pairs, sums = new_geometry(), new_integers(), new_floats(), a.pairs, a.densities
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(pairs, start, work.last, geometry, kinds, None)
        for k in range(0, count, LANES):
            store(weights, k, _weight_and_fall(geometry, k, a.weight)[0])
        if not a.is_selective:
            add_to_both(sums, pairs, start, count, weights)
        else:
            count_by_kind(a, sums, start, count, kinds, weights)


@inline
def _look_up(a: Any, slot: int) -> float:
    """Returns a site's energy, and notes its slopes."""
    kind, here = np.uint64(np.int64(a.position[np.uint64(slot), 3]) & (KINDS - 1)), np.uint64(slot)
    store(a.slopes, 4 * slot, fill4(np.float32(0)))
    energy = 0.0
    for column in range(a.columns[kind]):
        table = a.tables[kind, column]
        per_density = a.grids[table, 1]
        place = (a.densities[here, column] - a.grids[table, 0]) * per_density
        interval = np.uint64(min(place, _INTERVALS - 1.0) if place > 0 else 0.0)
        t, cubic = place - interval, a.cubics[table, interval]
        energy += cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3]))
        a.slopes[here, column] = (cubic[1] + t * (2 * cubic[2] + 3 * t * cubic[3])) * per_density
    return energy


@pass_kernel
def _look_up_energies(a: Any, work: Work) -> None:
    energy = 0.0
    for slot in range(work.first, work.last):
        own = _look_up(a, slot)
        energy += own
        carry_energy(is_counting(a.counts_heat, work), a, work, slot, own)
    a.energy[work.part, 0] += energy


@pass_kernel
def _look_up_entropies(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        a.entropies[np.uint64(slot), OF_DENSITIES] -= _look_up(a, slot)


@pass_kernel
def _warm_slopes(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        excess = a.state[np.uint64(slot), TEMPERATURE] - a.temperature
        store(a.warm_slopes, 4 * slot, load4(a.slopes, 4 * slot) + load4(a.per_kelvin, 4 * slot) * excess)


@inline
def _dot(one: tuple[Any, ...], other: tuple[Any, ...]) -> Any:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2] + one[3] * other[3]


@pass_kernel
def _add_density_forces(a: Any, work: Work) -> None:
    geometry, kinds, strengths, pairs = new_geometry(), new_integers(), new_floats(), a.pairs
    for start in range(work.first, work.last, CHUNK):
        count, current = measure_chunk(pairs, start, work.last, geometry, kinds, None), no_current()
        for k in range(0, count, LANES):
            own = repeat_rows(a.slopes, pairs.first, (start + k) >> 2)
            other = gather_rows(a.slopes, pairs.second, start + k)
            first, second, fall = own[0], other[0], _weight_and_fall(geometry, k, a.weight)[1]
            if a.is_selective:
                store(kinds, k, load(kinds, k) * 4)
                first = _dot(own, gather_rows(a.first_counts, kinds, k))
                second = _dot(other, gather_rows(a.second_counts, kinds, k))
            store(strengths, k, (first + second) * fall)
            shares = first * fall, second * fall, fill(np.float32(0))
            current = plus_central(is_counting(a.counts_heat, work), a, current, geometry, start, k, shares)
        add_current(is_counting(a.counts_heat, work), a, work, current)
        apply_central_forces(a.force, a.virial[work.part], pairs, start, count, geometry, strengths)


@dataclass(frozen=True)
class _Entry:
    around: str
    of: list[str]
    weight: Weight
    energy: Callable[[Array, int], Array]  # F or a derivative
    low: float  # past either end, F is a parabola at most
    high: float
    slope: Callable[[Array, int], Array] | None = None  # ∂F/∂T

    def per_kelvin(self) -> "_Entry":
        return replace(self, energy=self.slope or (lambda density, _: 0 * density))

    def table(self) -> tuple[tuple[float, float], Array]:
        """Its start and its intervals per density, and a cubic for each. The outermost two serve for ever."""
        width = (self.high - self.low) / (_INTERVALS - 2)
        grid = self.low + width * np.arange(-1, _INTERVALS)
        u, slope = self.energy(grid, 0), self.energy(grid, 1) * width
        rise, left, right = np.diff(u), slope[:-1], slope[1:]
        cubics = np.column_stack([u[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
        cubics[[0, -1], 2:] = np.outer((right - left)[[0, -1]], [0.5, 0])
        return (grid[0], 1 / width), cubics

    def stiffness(self) -> float:
        """Roughly, of a site among its neighbours, in the middle of the range."""
        (inner, cutoff, is_quadratic), middle = self.weight, np.array((self.low + self.high) / 2)
        height = 15 / (2 * math.pi * cutoff**3) if is_quadratic else 1.0
        fall = height / (cutoff - inner)
        bending = (2 if is_quadratic else 6) * fall / (cutoff - inner)
        neighbours = 2 * abs(middle) / height + 1
        squeezing = abs(self.energy(middle, 2)) * fall**2 * neighbours * (1 + neighbours / 8)
        return float(4 * abs(self.energy(middle, 1)) * bending + squeezing)


def _entries(model: Model) -> list[_Entry]:
    entries = [
        _Entry(
            one.around,
            one.of,
            Weight(float(one.inner), float(one.cutoff), False),
            one.energy,
            one.energy.density[0],
            one.energy.density[-1],
            slope_of(one.energy),
        )
        for one in model.local_densities
    ]
    if forces := model.many_body_forces:
        names = list(dict.fromkeys(name for between in forces for name in between))
        force = min(forces.values(), key=lambda one: one.a)
        reach = float(force.density_cutoff)
        parabola = np.polynomial.Polynomial([0, 0, math.pi * reach**4 * force.b / 30])
        # A liquid's ρ is about where attraction and repulsion balance in mean field, and a site more.
        usual = max(-force.a, 0) * force.cutoff**4 / (2 * force.b * reach**4) + 1 / reach**3
        entries += [
            _Entry(name, names, Weight(0.0, reach, True), lambda x, n: parabola.deriv(n)(x), 0, 2 * usual)
            for name in names
        ]
    return entries


def _sharing_passes(entries: list[_Entry]) -> list[list[_Entry]]:
    groups: dict[tuple[Weight, int], list[_Entry]] = {}
    for number, entry in enumerate(entries):
        earlier = sum((one.around, one.weight) == (entry.around, entry.weight) for one in entries[:number])
        groups.setdefault((entry.weight, earlier // _COLUMNS), []).append(entry)
    return list(groups.values())


def _constants(group: list[_Entry], names: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """For the passes over pairs, and for that over particles."""
    counts = np.zeros((len(names), len(names), _COLUMNS), np.float32)
    columns, tables = np.zeros(len(names), np.int64), np.zeros((len(names), _COLUMNS), np.int64)
    for number, entry in enumerate(group):
        kind = names.index(entry.around)
        counts[kind, [names.index(name) for name in entry.of], columns[kind]] = 1
        tables[kind, columns[kind]] = number
        columns[kind] += 1
    grids, cubics = map(np.array, zip(*(entry.table() for entry in group)))
    of_pairs = {
        "weight": group[0].weight,
        "first_counts": counts,
        "second_counts": counts.transpose(1, 0, 2).copy(),
        "is_selective": bool(columns.max() > 1 or not counts[..., 0].all()),
    }
    return of_pairs, {"columns": columns, "tables": tables, "grids": grids, "cubics": cubics}


def _can_share(model: Model, of_pairs: dict[str, Any]) -> bool:
    inner, cutoff, is_quadratic = of_pairs["weight"]
    is_special = inner or is_quadratic or of_pairs["is_selective"] or model.is_heated
    return has_mixing_sums(model, cutoff) and not is_special


class LocalDensities(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        groups, names = _sharing_passes(_entries(model)), list(model.types)
        self._groups = [_constants(group, names) for group in groups]
        self._per_kelvin = [
            _constants([one.per_kelvin() for one in group], names)[1] for group in groups if model.is_heated
        ]
        sharing = (n for n, (of_pairs, _) in enumerate(self._groups) if _can_share(model, of_pairs))
        self._shared = next(sharing, None)

    @staticmethod
    def acts_in(model: Model) -> bool:
        return bool(model.local_densities or model.many_body_forces)

    @staticmethod
    def reach(model: Model) -> float:
        return max(entry.weight.cutoff for entry in _entries(model))

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        for entry in _entries(model):
            mass = min(model.types[name].mass for name in (entry.around, *entry.of))
            yield (2 if constant_energy else 1) * math.sqrt(entry.stiffness() / mass) / _USUAL_PHASE

    def declarations(self) -> Iterable[Field | Sum]:
        for number in (one for one in range(len(self._groups)) if one != self._shared):
            names = "densities", "slopes", *["per_kelvin", "warm_slopes"] * self.model.is_heated
            yield from (Field(f"{name}_{number}", dtype=np.float32) for name in names)

    def _passes_with_heat(self, number: int, temperature: float) -> Iterable[Pass]:
        own = {name: f"{name}_{number}" for name in ("densities", "slopes", "per_kelvin", "warm_slopes")}
        own |= {name: name for name in ("position", "entropies", "state")}
        yield Pass(
            _look_up_entropies,
            Phase.RESPOND,
            reads=("position", own["densities"]),
            writes=(own["per_kelvin"],),
            adds=("entropies",),
            constants=self._per_kelvin[number],
            aliases=own | {"slopes": own["per_kelvin"]},
        )
        yield Pass(
            _warm_slopes,
            Phase.FORCE,
            reads=("state", own["slopes"], own["per_kelvin"]),
            writes=(own["warm_slopes"],),
            constants={"temperature": float(temperature)},
            aliases=own,
        )

    def passes(self, setting: Setting) -> Iterable[Pass]:
        slow = setting.pace.slow_forces
        for one in self._passes(setting):
            yield slowed(one, slow.every) if slow and slow.local_densities else one

    def _passes(self, setting: Setting) -> Iterable[Pass]:
        for number, (of_pairs, of_particles) in enumerate(self._groups):
            aliases = {name: f"{name}_{number}" for name in ("densities", "slopes")}
            if is_shared := number == self._shared:
                aliases = {"densities": "mixing_sums", "slopes": "mixing_slopes"}
            densities, slopes = aliases.values()
            aliases |= {name: name for name in ("position", "energy", "force", "virial")}
            over_pairs: dict[str, Any] = {
                "over": Over.PAIRS,
                "reach": of_pairs["weight"].cutoff,
                "constants": of_pairs,
            }
            energies = Pass(
                _look_up_energies,
                Phase.RESPOND,
                reads=("position", densities),
                writes=(slopes,),
                adds=("energy",),
                constants=of_particles,
                aliases=aliases,
            )
            yield with_current(energies, setting)
            if is_shared:
                continue
            over_pairs["aliases"] = aliases
            yield Pass(_gather_densities, Phase.GATHER, reads=("sites",), adds=(densities,), **over_pairs)
            if self.model.is_heated:
                yield from self._passes_with_heat(number, setting.model.temperature)
                slopes = f"warm_slopes_{number}"
                over_pairs["aliases"] = aliases | {"slopes": slopes}
            added = "force", "virial"
            forces = Pass(_add_density_forces, Phase.FORCE, reads=("sites", slopes), adds=added, **over_pairs)
            yield with_current(forces, setting)
