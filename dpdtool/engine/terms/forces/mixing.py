"""Pair potentials that change with the composition around the pair.

    U = Σ_pairs u(r_ij) (φ_i + φ_j)/2 = Σ_i φ_i e_i        e_i = Σ_j u(r_ij)/2

`core/measures/mixing.py` defines φ. A pair feels its own force times the mean φ, and any pair within reach
also feels e ∂φ/∂r of both its sites. Where an entry takes the difference of φ, u has the other sign for its
second type.

A site's row of sums holds its local density, the mass around it, the unlike mass and e. The density is there
because passes over pairs cost the most, and these can do the work of its own if it has the same cutoff.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.rows import gather_rows, repeat_rows, store_rows
from dpdtool.core.geometry.simd import LANES, convert, fill4, load, load4, store, where
from dpdtool.core.measures.mixing import component_numbers, share_and_whole
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.local_density import smooth_step, smooth_step_fall
from dpdtool.core.schemas.memory import memory_weight
from dpdtool.core.schemas.model import Model, canonical
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    apply_central_forces,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
    new_rows,
    places_of_quad,
)
from dpdtool.engine.space.tables import (
    TABLE_INTERVALS,
    place_in_table,
)
from dpdtool.engine.state import KINDS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.pair_forces import exclusion_passes, force_table
from dpdtool.engine.terms.motion.verlet import FROZEN_MASS

_weight, _share_and_whole = inline(memory_weight), inline(share_and_whole)
_step, _step_fall = inline(smooth_step), inline(smooth_step_fall)


def has_mixing_sums(model: Model, cutoff: float) -> bool:
    """Whether `mixing_sums` are there for other terms to use, with this cutoff."""
    return bool(model.mixing) and math.isclose(MixingForces.reach(model), cutoff, rel_tol=1e-7)


def neighbour_masses(model: Model) -> dict[str, Array]:
    """What a pair adds to the mass around each of its sites, and to the unlike mass, in rows of sums."""
    masses = np.array([kind.mass for kind in model.types.values()])
    masses = np.minimum(masses, masses[masses < FROZEN_MASS].max())  # a frozen type has lost its own
    component, counts = component_numbers(list(model.types), model.alike), np.zeros((len(masses),) * 2 + (4,))
    counts[..., 1], counts[..., 2] = masses, masses * (component[:, None] != component)
    first = counts.astype(np.float32)
    return {"masses": masses, "first_counts": first, "second_counts": first.transpose(1, 0, 2).copy()}


@inline
def _look_up(a: Any, start: int, k: int, geometry: Array, kinds: Array, rows: Array) -> tuple[Any, ...]:
    """The first site's force and potential, their sign for the second, and r²/cutoff² up to 1."""
    r = load(geometry, DISTANCE + k)
    row, fraction = place_in_table(r, load(kinds, k), TABLE_INTERVALS / a.cutoff)
    if a.has_exclusions:
        row = where(convert(load(a.pairs.marks, start + k), np.int32) < 1, row, 4 * TABLE_INTERVALS)
    store(rows, k, row)
    force, rise, potential, sign = gather_rows(a.table, rows, k)
    potential -= (force + rise * fraction * 0.5) * fraction * (a.cutoff / TABLE_INTERVALS)
    share = r * r * (1 / a.cutoff**2)
    return force + rise * fraction, potential, sign, where(share < 1, share, 1)


@pass_kernel
def _gather_company(a: Any, work: Work) -> None:
    geometry, kinds, rows, sums = new_geometry(), new_integers(), new_integers(), a.mixing_sums
    parts = new_rows()
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(a.pairs, start, work.last, geometry, kinds, None)
        for k in range(0, count, LANES):
            _, potential, _, share = _look_up(a, start, k, geometry, kinds, rows)
            weight = _weight(share)
            store_rows(parts, k, (_step(share), weight, weight, potential))
        for k in range(0, count, 4):
            places, of_first = places_of_quad(a.pairs, start + k), fill4(np.float32(0))
            for member in range(4):
                here, j = np.uint64(k + member), places[member + 1]
                row, part = 4 * np.int64(kinds[here]), load4(parts, 4 * (k + member))
                store(sums, j, load4(sums, j) + load4(a.second_counts, row) * part)
                of_first += load4(a.first_counts, row) * part
            store(sums, places[0], load4(sums, places[0]) + of_first)


@pass_kernel
def _weigh_energies(a: Any, work: Work) -> None:
    """Leaves the slopes of a site's energy in its two masses and in e."""
    total = 0.0
    for slot in range(work.first, work.last):
        here = np.uint64(slot)
        mass = a.masses[np.uint64(np.int64(a.position[here, 3]) & (KINDS - 1))]
        share, whole = _share_and_whole(a.mixing_sums[here, 1], a.mixing_sums[here, 2], mass)
        energy = a.mixing_sums[here, 3]
        a.mixing_slopes[here, 1] = -energy * share / whole
        a.mixing_slopes[here, 2] = energy / whole
        a.mixing_slopes[here, 3] = share
        total += share * energy
    a.energy[work.part, 0] += total


@pass_kernel
def _add_mixing_forces(a: Any, work: Work) -> None:
    geometry, kinds, rows, strengths, pairs = (
        new_geometry(),
        new_integers(),
        new_integers(),
        new_floats(),
        a.pairs,
    )
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(pairs, start, work.last, geometry, kinds, None)
        for k in range(0, count, LANES):
            force, _, sign, share = _look_up(a, start, k, geometry, kinds, rows)
            own = repeat_rows(a.mixing_slopes, pairs.first, (start + k) >> 2)
            other = gather_rows(a.mixing_slopes, pairs.second, start + k)
            store(kinds, k, load(kinds, k) * 4)
            counts = gather_rows(a.both_counts, kinds, k)
            both = own[1] * counts[0] + own[2] * counts[1] + other[1] * counts[2] + other[2] * counts[3]
            falls = both * (1 - share) * 2 + (own[0] + other[0]) * _step_fall(share)
            steepness = load(geometry, DISTANCE + k) * (2 / a.cutoff**2)
            store(strengths, k, falls * steepness + (own[3] + other[3] * sign) * force * 0.5)
        apply_central_forces(a.force, a.virial[work.part], pairs, start, count, geometry, strengths)


def _signed_table(model: Model, cutoff: float) -> Array:
    names, forces = list(model.types), {one.key.between: one.force for one in model.mixing}
    table = force_table([forces.get(canonical((a, b))) for a in names for b in names], cutoff)
    table = table.reshape(len(names), len(names), -1, 4)
    table[..., 3] = 1
    for a, b in (map(names.index, one.between) for one in model.mixing if one.weight == "difference"):
        table[b, a] *= -1
        table[a, b, :, 3] = -1
    return table


class MixingForces(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._excluded = excluded_partners(topology, model.exclusions)
        masses = neighbour_masses(model)
        counts = masses["first_counts"], masses["second_counts"]
        both = np.concatenate([one[..., 1:3] for one in counts], axis=2)
        table = _signed_table(model, self.reach(model))
        for one, share in zip(counts, (0.5, 0.5 * table[:, :, 0, 3])):
            one[..., 0], one[..., 3] = 1, share
        self._constants = masses | {
            "both_counts": np.ascontiguousarray(both),
            "table": table,
            "cutoff": float(self.reach(model)),
            "has_exclusions": len(self._excluded[1]),
        }

    @staticmethod
    def acts_in(model: Model) -> bool:
        return bool(model.mixing)

    @staticmethod
    def reach(model: Model) -> float:
        return max(entry.force.cutoff for entry in model.mixing)

    def declarations(self) -> Iterable[Field | Sum]:
        yield from (Field(f"mixing_{name}", dtype=np.float32) for name in ("sums", "slopes"))

    def passes(self, setting: Setting) -> Iterable[Pass]:
        reach, constants = self.reach(self.model), self._constants
        over_pairs: dict[str, Any] = {"over": Over.PAIRS, "reach": reach, "constants": constants}
        yield from exclusion_passes(self._excluded, reach)
        yield Pass(_gather_company, Phase.GATHER, reads=("sites",), adds=("mixing_sums",), **over_pairs)
        yield Pass(
            _weigh_energies,
            Phase.RESPOND,
            reads=("position", "mixing_sums"),
            writes=("mixing_slopes",),
            adds=("energy",),
            constants={"masses": constants["masses"]},
        )
        forces = "force", "virial"
        yield Pass(
            _add_mixing_forces, Phase.FORCE, reads=("sites", "mixing_slopes"), adds=forces, **over_pairs
        )
