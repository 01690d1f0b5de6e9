"""The same acceleration for every particle that isn't frozen, or its opposite in the box's upper half.

It gets half kicks of its own, so that it is in neither the frames' forces nor the pressure.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import load4, store, total
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.term import Setting, Term
from dpdtool.engine.terms.verlet import is_mobile


@pass_kernel
def _accelerate(a: Any, work: Work) -> None:
    change, middle = load4(a.change, 0), a.reversed_from / a.box[a.axis, a.axis]
    for slot in range(work.first, work.last):
        along = a.position[slot, a.axis]
        sign = 1.0 if along - math.floor(along) < middle else -1.0
        share = sign if is_mobile(a.inverse_mass[slot]) else 0.0
        before, gain = load4(a.velocity, 4 * slot), change * share
        store(a.velocity, 4 * slot, before + gain)
        a.work[work.part, 0] += total((before + gain * 0.5) * gain) / a.inverse_mass[slot]


class BodyForce(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return surroundings.body_force is not None

    def passes(self, setting: Setting) -> Iterable[Pass]:
        force = setting.surroundings.body_force
        assert force is not None
        axis = "xyz".index(force.reversed_across or "x")
        constants = {
            "change": np.array([*force.acceleration, 0]) * setting.timestep / 2,
            "axis": axis,
            "reversed_from": float(setting.box[axis, axis] / 2) if force.reversed_across else math.inf,
        }
        for phase in (Phase.KICK, Phase.FINISH):
            yield Pass(
                _accelerate,
                phase,
                reads=("position", "inverse_mass"),
                writes=("velocity",),
                adds=("work",),
                space=("box",),
                constants=constants,
                occasions=Occasion.STEP,
            )
