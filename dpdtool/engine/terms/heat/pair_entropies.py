"""Pair forces between heated sites. Each site has half of a pair's table, at its own temperature.

The force's slope in T is constant over an interval of the table, and so fits in the spare column of its rows.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.geometry.rows import gather_rows
from dpdtool.core.geometry.simd import LANES, fill, load, store, total
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import slope_of
from dpdtool.engine.declarations import Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.heat_current import (
    add_current,
    is_counting,
    motions,
    no_current,
    plus_central,
    with_current,
)
from dpdtool.engine.space.chunks import (
    CHUNK,
    add_to_both,
    apply_central_forces,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
)
from dpdtool.engine.space.tables import (
    TABLE_INTERVALS,
    likeness,
    shared,
)
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.pair_forces import (
    PairForces,
    exclusion_passes,
    find_rows,
    force_table,
    has_entropy,
    look_up,
)
from dpdtool.thermo.particle import TEMPERATURE


@pass_kernel
def _gather_entropies(a: Any, work: Work) -> None:
    geometry, rows, shares = new_geometry(), new_integers(), new_floats()
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(a.pairs, start, work.last, geometry, rows, None)
        find_rows(a, start, count, geometry, rows, shares)
        for k in range(0, count, LANES):
            entropy, rise, _, _ = gather_rows(a.entropy_table, rows, k)
            store(shares, k, entropy + rise * load(shares, k))
        add_to_both(a.entropies, a.pairs, start, count, shares)


@pass_kernel
def _note_excess(a: Any, work: Work) -> None:
    """θ − T goes with the velocity, so that one gather brings both."""
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        a.motion[slot, 3] = a.state[slot, TEMPERATURE] - a.temperature


@pass_kernel
def _add_heated_forces(a: Any, work: Work) -> None:
    geometry, rows, strengths = new_geometry(), new_integers(), new_floats()
    interval = 1 / a.intervals_per_length
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(a.pairs, start, work.last, geometry, rows, None)
        find_rows(a, start, count, geometry, rows, strengths)
        energy, current = fill(np.float32(0)), no_current()
        for k in range(0, count, LANES):
            fraction, (first, second) = load(strengths, k), motions(a, start + k)
            force, potential, slope = look_up(a.table, rows, k, fraction, interval)
            shares = (force + slope * first[3]) * 0.5, (force + slope * second[3]) * 0.5, potential
            energy += potential
            current = plus_central(is_counting(a.counts_heat, work), a, current, geometry, start, k, shares)
            store(strengths, k, shares[0] + shares[1])
        a.energy[work.part, 0] += total(energy)
        add_current(is_counting(a.counts_heat, work), a, work, current)
        apply_central_forces(a.force, a.virial[work.part], a.pairs, start, count, geometry, strengths)


class PairEntropies(Term):
    acts_in = staticmethod(has_entropy)
    reach, rates = staticmethod(PairForces.reach), staticmethod(PairForces.rates)

    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        entries, table_of = shared(model, lambda pair: likeness(pair.force))
        forces, cutoff = [pair.force if pair else None for pair in entries], self.reach(model)
        self._excluded = excluded_partners(topology, model.exclusions)
        table, per_kelvin = (force_table(forms, cutoff) for forms in (forces, list(map(slope_of, forces))))
        table[..., 3] = per_kelvin[..., 0] + per_kelvin[..., 1] / 2
        entropies = np.zeros_like(table)  # a site's half, and its rise over the interval
        entropies[..., 0], entropies[..., 1] = (
            -per_kelvin[..., 2] / 2,
            table[..., 3] * (cutoff / TABLE_INTERVALS / 2),
        )
        self._constants = {
            "table": table,
            "table_of": table_of,
            "entropy_table": entropies,
            "intervals_per_length": TABLE_INTERVALS / cutoff,
            "has_exclusions": len(self._excluded[1]),
        }

    def passes(self, setting: Setting) -> Iterable[Pass]:
        cutoff, temperature = self.reach(self.model), {"temperature": float(setting.model.temperature)}
        over_pairs: dict[str, Any] = {"over": Over.PAIRS, "reach": cutoff, "constants": self._constants}
        yield from exclusion_passes(self._excluded, cutoff)
        yield Pass(_gather_entropies, Phase.GATHER, reads=("sites",), adds=("entropies",), **over_pairs)
        yield Pass(_note_excess, Phase.FORCE, reads=("state",), writes=("motion",), constants=temperature)
        added = "force", "virial", "energy"
        forces = Pass(_add_heated_forces, Phase.FORCE, reads=("sites", "motion"), adds=added, **over_pairs)
        yield with_current(forces, setting)
