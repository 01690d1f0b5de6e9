"""GenDPDE's many-body force: the local density, each particle's response to it, and the force that follows.

Lísal et al., eq. 3 with the quadratic kernel, the Lucy-weighted θ̄ of eq. 14, and the force of eq. 7.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.geometry.rows import gather_rows, place_at, repeat_rows, store_rows
from dpdtool.core.geometry.simd import LANES, convert, fill, fill4, load4, store, with_lane
from dpdtool.core.schemas.model import Model
from dpdtool.engine.declarations import Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import add_current, is_counting, no_current, plus_central, with_current
from dpdtool.engine.space.chunks import (
    CHUNK,
    apply_central_forces,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
    new_rows,
)
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.local_density import closeness, quadratic_kernel, quadratic_kernel_fall
from dpdtool.engine.terms.heat.internal_energy import STATUS_BITS, explain_failure
from dpdtool.thermo.material import build_material
from dpdtool.thermo.particle import (
    FORCE_FACTOR,
    MEAN_TEMPERATURE,
    OK,
    RAW_DENSITY,
    TEMPERATURE,
    compress,
    set_temperature,
)


@pass_kernel
def _add_local_density(a: Any, work: Work) -> None:
    """A neighbourhood is Σ w, Σ W θ and Σ W."""
    geometry, kinds, weights, pairs, sums = (
        new_geometry(),
        new_integers(),
        new_rows(),
        a.pairs,
        a.neighbourhood,
    )
    ones = fill4(1.0)
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(pairs, start, work.last, geometry, kinds, None)
        for k in range(0, count, LANES):
            c = closeness(geometry, k, a.cutoff)
            lucy = (4 - c * 3) * c * c * c
            store_rows(weights, k, (quadratic_kernel(c, a.cutoff), lucy, lucy, fill(np.float32(0))))
        for quad in range(0, count, 4):
            i, of_i = place_at(pairs.first, (start + quad) >> 2), fill4(0.0)
            from_i = with_lane(ones, 1, a.state[i >> 2, TEMPERATURE])
            for k in range(quad, quad + 4):
                j = place_at(pairs.second, start + k)
                weight = convert(load4(weights, 4 * k), np.float64)
                store(sums, j, load4(sums, j) + weight * from_i)
                of_i += weight * with_lane(ones, 1, a.state[j >> 2, TEMPERATURE])
            store(sums, i, load4(sums, i) + of_i)


@pass_kernel
def _respond_to_density(a: Any, work: Work) -> int:
    """Take up the new local densities, at constant entropy or else at the temperatures in the rows."""
    failure = OK
    for slot in range(work.first, work.last):
        row, sums = a.state[slot], a.neighbourhood[slot]
        row[RAW_DENSITY] = sums[0]
        row[MEAN_TEMPERATURE] = (sums[1] + row[TEMPERATURE]) / (sums[2] + 1)
        status = compress(a.material, row) if a.isentropic else set_temperature(a.material, row)
        if status != OK:
            failure = slot << STATUS_BITS | status
    return failure


@pass_kernel
def _note_force_factors(a: Any, work: Work) -> None:
    """In short rows of their own, which vectors can gather."""
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        a.force_factor[slot, 0] = a.state[slot, FORCE_FACTOR]


@pass_kernel
def _add_many_body_forces(a: Any, work: Work) -> None:
    geometry, kinds, strengths, pairs = new_geometry(), new_integers(), new_floats(), a.pairs
    for start in range(work.first, work.last, CHUNK):
        count, current = measure_chunk(pairs, start, work.last, geometry, kinds, None), no_current()
        for k in range(0, count, LANES):
            own = repeat_rows(a.force_factor, pairs.first, (start + k) >> 2)[0]
            other = gather_rows(a.force_factor, pairs.second, start + k)[0]
            fall = quadratic_kernel_fall(closeness(geometry, k, a.cutoff), a.cutoff)
            store(strengths, k, (own + other) * fall)
            shares = own * fall, other * fall, fill(np.float32(0))
            current = plus_central(is_counting(a.counts_heat, work), a, current, geometry, start, k, shares)
        add_current(is_counting(a.counts_heat, work), a, work, current)
        apply_central_forces(a.force, a.virial[work.part], pairs, start, count, geometry, strengths)


class EquationOfState(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.density is not None

    @staticmethod
    def reach(model: Model) -> float:
        return model.density.cutoff if model.density else 0.0

    def has_energy(self, passes: Sequence[Pass]) -> bool:
        """It is part of the internal energy."""
        return True

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("neighbourhood")
        yield Field("force_factor", dtype=np.float32)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        cutoff, material = self.reach(self.model), build_material(self.model)
        over_pairs = partial(Pass, over=Over.PAIRS, reach=cutoff, constants={"cutoff": cutoff})
        yield over_pairs(
            _add_local_density,
            Phase.GATHER,
            reads=("sites", "state"),
            adds=("neighbourhood",),
            occasions=~Occasion.UNCHANGED,
        )
        for occasions in (Occasion.STEP | Occasion.MOVED, Occasion.HEATED):
            yield Pass(
                _respond_to_density,
                Phase.RESPOND,
                reads=("neighbourhood",),
                writes=("state",),
                constants={"material": material, "isentropic": occasions is not Occasion.HEATED},
                occasions=occasions,
                explain=partial(explain_failure, self.model),
            )
        yield Pass(_note_force_factors, Phase.FORCE, reads=("state",), writes=("force_factor",))
        forces = over_pairs(
            _add_many_body_forces, Phase.FORCE, reads=("sites", "force_factor"), adds=("force", "virial")
        )
        yield with_current(forces, setting)
