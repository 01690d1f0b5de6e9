"""Particles in contact with a temperature: those in a reservoir, or all of them in a thermostat's weak bath.

The contact is a conduction to a partner of infinite heat capacity. It acts on θ alone, so it leaves flows as
they are. A reservoir with a `power` is served between steps, by `engine/run/heat_balance.py`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import fill4, lane
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.surroundings import MOST_RESERVOIRS, Reservoir
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Sum, Work, pass_kernel
from dpdtool.engine.noise import particle_key, step_key, two_normals
from dpdtool.engine.state import KIND_BITS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.heat.conduction import heat_flow
from dpdtool.thermo.particle import HEAT_CAPACITY, TEMPERATURE, add_heat

# Columns of the sum `heat_supplied`, after one for each reservoir.
FROM_WALLS, FROM_BATH = MOST_RESERVOIRS, MOST_RESERVOIRS + 2
_RESERVOIR_STEPS, _BATH_STEPS = 10, 100  # in which θ relaxes
_BATH_EVERY = 5  # steps
_SPHERE = 3  # in the place of an axis
_OWN_NOISE = 0x2545F4914F6CDD1D


@inline
def touch(row: Array, temperature: float, relaxation: float, boltzmann: float, normal: float) -> float:
    """Returns the heat that a particle takes in this share of its relaxation time."""
    conductance = relaxation * row[HEAT_CAPACITY]
    conduction = conductance, math.sqrt(2 * boltzmann * conductance)
    heat = heat_flow(conduction, row[TEMPERATURE], temperature, 1 / row[HEAT_CAPACITY], normal)
    heat = heat if heat > -row[TEMPERATURE] * row[HEAT_CAPACITY] else 0.0
    add_heat(row, heat)
    return heat


@inline
def _is_inside(a: Any, slot: int, region: Array) -> bool:
    """A region is an axis and two limits, or else a sphere's radius and its centre in fractions."""
    if region[0] != _SPHERE:
        axis = int(region[0])
        along = a.position[slot, axis]
        return region[1] <= (along - math.floor(along)) * a.box[axis, axis] < region[2]
    square = 0.0
    for x in range(3):
        apart = 0.0
        for edge in range(3):
            fraction = a.position[slot, edge] - region[2] * a.inverse_box[0, edge]
            fraction -= region[3] * a.inverse_box[1, edge] + region[4] * a.inverse_box[2, edge]
            apart += (fraction - np.rint(fraction)) * a.box[edge, x]
        square += apart * apart
    return square <= region[1] ** 2


@pass_kernel
def _exchange_heat(a: Any, work: Work) -> None:
    if work.step % a.every:
        return
    key = step_key(a.seed, work.step)
    for slot in range(work.first, work.last):
        if _is_inside(a, slot, a.region):
            seed = particle_key(key, np.int64(a.position[slot, 3]) >> KIND_BITS)
            normal = lane(two_normals(fill4(seed))[0], 0)
            heat = touch(a.state[slot], a.temperature, a.relaxation, a.boltzmann, normal)
            a.heat_supplied[work.part, a.column] += heat


def _region(reservoir: Reservoir, box: Array) -> list[float]:
    if reservoir.slab:
        return ["xyz".index(reservoir.slab.axis), *sorted(reservoir.slab.between)]
    assert reservoir.sphere
    return [_SPHERE, reservoir.sphere.radius, *(reservoir.sphere.centre or box.sum(axis=0) / 2)]


class Reservoirs(Term):
    _columns: list[int] = []

    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.has_internal_energy

    def declarations(self) -> Iterable[Field | Sum]:
        yield Sum("heat_supplied", FROM_BATH + 1, running=True)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        around, contacts = setting.surroundings, []
        self._columns = list(range(len(around.reservoirs)))
        self._columns += [FROM_WALLS, FROM_WALLS + 1] * any(around.wall_temperatures)
        for column, one in enumerate(around.reservoirs if around.passes_heat else ()):
            if one.temperature:
                contacts.append((column, _region(one, setting.box), one.temperature, 1, _RESERVOIR_STEPS))
        if setting.bath:
            contacts.append(
                (FROM_BATH, [0, -np.inf, np.inf], setting.model.temperature, _BATH_EVERY, _BATH_STEPS)
            )
        for column, region, temperature, every, steps in contacts:
            yield Pass(
                _exchange_heat,
                setting.heat_phase,
                reads=("position",),
                writes=("state",),
                adds=("heat_supplied",),
                space=("box", "inverse_box"),
                constants={
                    "region": np.array(region, float),
                    "temperature": float(temperature),
                    "every": every,
                    "relaxation": every / steps,
                    "column": column,
                    "boltzmann": float(self.model.unit_system.boltzmann),
                    "seed": setting.seed ^ (_OWN_NOISE + column),
                },
                occasions=Occasion.STEP,
            )

    def observables(self, records: Mapping[str, Array]) -> Mapping[str, Array]:
        """The heat that each reservoir has given since step 0, and then that of each wall."""
        heats = records["heat_supplied"]
        observed = {"heat_supplied": heats[:, self._columns]} if self._columns else {}
        return observed | ({"heat_from_bath": heats[:, FROM_BATH]} if self.model.is_heated else {})
