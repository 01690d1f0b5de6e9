"""The mean temperature θ̄ and the density around a plain particle, for its reactions and its memory's rates.

The weight is 1 − r²/R², where R is the longest cutoff of the pairs, and the particle counts itself. So wide a
mean changes slowly, and is taken only every few steps.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.geometry.rows import store_rows
from dpdtool.core.geometry.simd import LANES, fill, fill4, load, load4, store, where, with_lane
from dpdtool.core.schemas.model import Model
from dpdtool.engine.declarations import Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    measure_chunk,
    new_geometry,
    new_integers,
    new_rows,
    places_of_quad,
)
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.thermo.particle import DENSITY, HEAT_CAPACITY, MEAN_TEMPERATURE, SPREAD, TEMPERATURE

_STEPS_APART = 16


@pass_kernel
def _gather_temperatures(a: Any, work: Work) -> None:
    """A row of `around` is Σ w, Σ w θ and Σ w²."""
    if work.step % a.every:
        return
    geometry, kinds, weights, ones = new_geometry(), new_integers(), new_rows(), fill4(np.float32(1))
    for start in range(work.first, work.last, CHUNK):
        count, zero = measure_chunk(a.pairs, start, work.last, geometry, kinds, None), fill(np.float32(0))
        for k in range(0, count, LANES):
            share = load(geometry, DISTANCE + k) * (1 / a.cutoff)
            weight = where(share < 1, 1 - share * share, 0)
            store_rows(weights, k, (weight, weight, weight * weight, zero))
        for k in range(0, count, 4):
            places, of_first = places_of_quad(a.pairs, start + k), fill4(np.float32(0))
            from_first = with_lane(ones, 1, a.state[places[0] >> 2, TEMPERATURE])
            for member in range(4):
                weight, j = load4(weights, 4 * (k + member)), places[member + 1]
                store(a.around, j, load4(a.around, j) + weight * from_first)
                of_first += weight * with_lane(ones, 1, a.state[j >> 2, TEMPERATURE])
            store(a.around, places[0], load4(a.around, places[0]) + of_first)


@pass_kernel
def _take_means(a: Any, work: Work) -> None:
    if work.step % a.every:
        return
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row, sums = a.state[slot], a.around[slot]
        weight = 1.0 + sums[0]
        row[MEAN_TEMPERATURE] = (sums[1] + row[TEMPERATURE]) / weight
        row[DENSITY] = weight / (8 * math.pi / 15 * a.cutoff**3)
        row[SPREAD] = min((1.0 + sums[2]) / weight**2 * a.boltzmann / row[HEAT_CAPACITY], 0.5)


class MeanTemperature(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return (model.is_heated and model.memory is not None) or bool(model.species and not model.density)

    @staticmethod
    def reach(model: Model) -> float:
        parts = [part for p in model.pairs for part in (p.force, p.friction, p.conduction, p.exchange)]
        return max((part.cutoff for part in (*parts, model.memory) if part), default=1.0)

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("around", dtype=np.float32)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        cutoff, boltzmann = float(self.reach(self.model)), float(self.model.unit_system.boltzmann)
        for occasions, every in ((Occasion.STEP, _STEPS_APART), (Occasion.HEATED, 1)):
            constants = {"cutoff": cutoff, "every": every, "boltzmann": boltzmann}
            yield Pass(
                _gather_temperatures,
                Phase.GATHER,
                Over.PAIRS,
                cutoff,
                reads=("sites", "state"),
                adds=("around",),
                constants=constants,
                occasions=occasions,
            )
            yield Pass(
                _take_means,
                Phase.RESPOND,
                reads=("around",),
                writes=("state",),
                constants=constants,
                occasions=occasions,
            )
