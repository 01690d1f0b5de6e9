"""The friction of walls on particles with internal energy, and the heat that a wall passes.

A wall without a temperature rubs a particle at its own θ, and leaves it the heat. One with a temperature rubs
it at that, and takes the heat. It also stands in for the conduction to the fluid behind it, and for the sites
that would come from there, with which θ relaxes as fast as the velocity does.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import lane, load4, total
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.noise import step_key
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.heat.reservoirs import FROM_WALLS, touch
from dpdtool.engine.terms.motion.walls import INTERVALS, from_wall, rub, rubbing, wall_constants
from dpdtool.thermo.particle import HEAT_CAPACITY, TEMPERATURE, add_heat


@pass_kernel
def _rub_and_conduct(a: Any, work: Work) -> None:
    key = step_key(a.seed, work.step)
    for slot in range(work.first, work.last):
        for side in range(2):
            if abs(from_wall(a, slot, side)) * a.per_length >= INTERVALS:
                continue
            state, held = a.state[slot], a.temperatures[side]
            warmth = math.sqrt((held or state[TEMPERATURE]) / a.temperature)
            row, drag, noise, normals = rubbing(a, key, slot, side)
            change, relative = (
                drag + noise * warmth,
                load4(a.velocity, 4 * slot) - load4(a.velocities, 4 * side),
            )
            gain = total(change * (relative + change * 0.5)) / a.inverse_mass[slot]
            if held:
                rub(a, work, slot, side, drag, noise * warmth)
                heat = touch(state, held, row[2], a.boltzmann, lane(normals, 3))
                a.heat_supplied[work.part, FROM_WALLS + side] += gain + heat
            elif gain < state[TEMPERATURE] * state[HEAT_CAPACITY]:
                rub(a, work, slot, side, drag, noise * warmth)
                add_heat(state, -gain)


class WallHeat(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return surroundings.walls is not None

    def passes(self, setting: Setting) -> Iterable[Pass]:
        model, around = setting.model, setting.surroundings
        if not model.has_internal_energy:
            return
        held = [(one or 0) * around.passes_heat for one in around.wall_temperatures]
        yield Pass(
            _rub_and_conduct,
            Phase.ABSORB,
            reads=("position", "inverse_mass"),
            writes=("velocity", "state"),
            adds=("flux", "work", "heat_supplied"),
            space=("box",),
            constants={
                **wall_constants(setting, len(self.topology)),
                "temperatures": np.array(held, float),
                "temperature": float(model.temperature),
                "boltzmann": float(model.unit_system.boltzmann),
            },
            occasions=Occasion.STEP,
        )
