"""Forces from outside on the particles that aren't frozen: an electric field, and a body force.

A body force gives all the same acceleration, or its opposite in the box's upper half. Both get half kicks of
their own, so that they are in neither the frames' forces nor the pressure.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import load4, store, total
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.state import KINDS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.motion.verlet import is_mobile


@pass_kernel
def _accelerate(a: Any, work: Work) -> None:
    middle = a.reversed_from / a.box[a.axis, a.axis]
    for slot in range(work.first, work.last):
        along = a.position[slot, a.axis]
        sign = 1.0 if along - math.floor(along) < middle else -1.0
        share = sign if is_mobile(a.inverse_mass[slot]) else 0.0
        change = load4(a.changes, 4 * (np.int64(a.position[slot, 3]) & (KINDS - 1)))
        before, gain = load4(a.velocity, 4 * slot), change * share
        store(a.velocity, 4 * slot, before + gain)
        a.work[work.part, 0] += total((before + gain * 0.5) * gain) / a.inverse_mass[slot]


def _kicks(setting: Setting, accelerations: Array, reversed_across: str | None) -> Iterable[Pass]:
    axis = "xyz".index(reversed_across or "x")
    constants = {
        "changes": np.pad(accelerations, ((0, 0), (0, 1))) * setting.timestep / 2,
        "axis": axis,
        "reversed_from": float(setting.box[axis, axis] / 2) if reversed_across else math.inf,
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


class BodyForce(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return bool(surroundings.push)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        around, types = setting.surroundings, setting.model.types
        if force := around.body_force:
            yield from _kicks(setting, np.tile(force.acceleration, (len(types), 1)), force.reversed_across)
        if around.electric_field:
            per_mass = [(kind.charge or 0) / kind.mass for kind in types.values()]
            yield from _kicks(setting, np.outer(per_mass, around.electric_field), None)
