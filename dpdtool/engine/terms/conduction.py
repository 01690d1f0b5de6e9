"""Shardlow's sweep at constant energy: pairs exchange momentum and heat (Lísal et al., eqs. 6 and 8–11).

The impulse is the isothermal sweep's, at a mean of the pair's internal temperatures. The two particles share
the kinetic energy that it takes, which includes the term of eq. 6 that is quadratic in the noise.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from dpdtool.core.geometry.rows import place_at
from dpdtool.core.geometry.simd import fill4, load4, store, total
from dpdtool.core.jit import inline
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.noise import step_key
from dpdtool.engine.space.chunks import CHUNK, TABLE_INTERVALS, new_geometry
from dpdtool.engine.term import Setting, Term
from dpdtool.engine.terms.shardlow import (
    DISSIPATIVE,
    HEAT_NOISE,
    RANDOM,
    TABLE_ROW,
    Shardlow,
    add_impulse_fluxes,
    friction_table,
    gather_near,
    interval_centres,
    new_impulses,
    new_members,
    pair_impulse,
    pair_in_turn,
    prepare_impulses,
    relative_velocity,
)
from dpdtool.thermo.particle import ENERGY, HEAT_CAPACITY, TEMPERATURE

# Columns of the field `thermal`: θ, 1/C and 1/m. Rows this short keep the sweep in the cache.
_THETA, _PER_ENERGY, _PER_MASS = range(3)


def _conduction_table(model: Model, cutoff: float, timestep: float) -> Array:
    """κ dt, and its noise."""
    names = list(model.types)
    table = np.zeros((len(names), len(names), TABLE_INTERVALS + 1, 2), np.float32)
    for a, b in product(range(len(names)), repeat=2):
        if (pair := model.pair(names[a], names[b])) and pair.conduction:
            per_step = pair.conduction(interval_centres(cutoff)) * timestep
            table[a, b, :-1] = np.transpose([per_step, np.sqrt(2 * model.unit_system.boltzmann * per_step)])
    return table.reshape(-1, 2)


@inline
def _heat_flow(
    conduction: Array, theta_i: float, theta_j: float, inverse_capacities: float, noise: float
) -> float:
    """Eqs. 9 and 11, half implicit like the impulse, so that a large κ dt can't overshoot."""
    flow = conduction[0] * (theta_j - theta_i) + conduction[1] * math.sqrt(theta_i * theta_j) * noise
    return flow / (1 + conduction[0] * inverse_capacities / 2)


@inline
def _noise_temperature(theta_i: float, theta_j: float, k_over_capacities: float) -> float:
    """The harmonic mean, corrected for finite heat capacities, in place of eq. 10's arithmetic mean.

    Detailed balance asks for it when the heat of friction is shared equally. The other halves θ's skew.
    """
    product, both = theta_i * theta_j, theta_i + theta_j
    # The bound is for heat capacities under k, where the expansion in k/C fails.
    return 2 * product * both / (both * both - min(k_over_capacities, 2.0) * product)


@pass_kernel
def _note_temperatures(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        a.thermal[slot, _THETA] = a.state[slot, TEMPERATURE]
        a.thermal[slot, _PER_ENERGY] = 1 / a.state[slot, HEAT_CAPACITY]
        a.thermal[slot, _PER_MASS] = a.inverse_mass[slot]


@inline
def _thermal_row(thermal: Array, place: int) -> tuple[float, float, float]:
    return (
        thermal[0, np.uint64(place + _THETA)],
        thermal[0, np.uint64(place + _PER_ENERGY)],
        thermal[0, np.uint64(place + _PER_MASS)],
    )


@pass_kernel
def _take_up_heat(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        theta = a.thermal[slot, _THETA]
        a.state[slot, ENERGY] += (theta - a.state[slot, TEMPERATURE]) / a.thermal[slot, _PER_ENERGY]
        a.state[slot, TEMPERATURE] = theta


@pass_kernel
def _sweep_at_constant_energy(a: Any, work: Work) -> None:
    geometry, members, impulses = new_geometry(), new_members(), new_impulses()
    velocity, thermal = a.velocity, a.thermal
    key = step_key(a.seed, work.step)
    for start in range(work.first, work.last, CHUNK):
        count = gather_near(a.pairs, start, work.last, a.cutoff, geometry, members)
        prepare_impulses(
            a.frictions, a.cutoff, key, math.sqrt(a.boltzmann), count, geometry, members, impulses
        )
        following = pair_in_turn(0, count, members)
        for turn in range(count):
            (k, i, j), following = following, pair_in_turn(turn + 1, count, members)
            theta_i, per_energy_i, per_mass_i = _thermal_row(thermal, i)
            theta_j, per_energy_j, per_mass_j = _thermal_row(thermal, j)
            v_i, v_j, random = load4(velocity, i), load4(velocity, j), 4 * (RANDOM + k)
            mean = _noise_temperature(theta_i, theta_j, a.boltzmann * (per_energy_i + per_energy_j))
            store(impulses, random, load4(impulses, random) * math.sqrt(np.float32(mean)))
            relative = relative_velocity(v_i, v_j, a.shear_rate, geometry, k)
            impulse = pair_impulse(impulses, k, relative)
            done = total(impulse * (relative + impulse * ((per_mass_i + per_mass_j) / 2)))
            conduction, noise = a.conductions[place_at(members, TABLE_ROW + k) >> 2], impulses[HEAT_NOISE + k]
            heat = _heat_flow(conduction, theta_i, theta_j, per_energy_i + per_energy_j, noise)
            gain_i, gain_j = heat - done / 2, -heat - done / 2
            theta_i, theta_j = theta_i + gain_i * per_energy_i, theta_j + gain_j * per_energy_j
            if theta_i > 0 and theta_j > 0:
                store(velocity, i, v_i + impulse * per_mass_i)
                store(velocity, j, v_j - impulse * per_mass_j)
                thermal[0, np.uint64(i + _THETA)], thermal[0, np.uint64(j + _THETA)] = theta_i, theta_j
            else:
                store(impulses, random, fill4(np.float32(0)))
                store(impulses, 4 * (DISSIPATIVE + k), fill4(np.float32(0)))
        add_impulse_fluxes(a.flux[work.part], count, geometry, impulses)


class Conduction(Term):
    reach, rates = staticmethod(Shardlow.reach), staticmethod(Shardlow.rates)

    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.has_internal_energy and any(pair.friction or pair.conduction for pair in model.pairs)

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("thermal")

    def passes(self, setting: Setting) -> Iterable[Pass]:
        model, cutoff = setting.model, self.reach(setting.model)
        each_step = partial(Pass, occasions=Occasion.STEP)
        yield each_step(
            _note_temperatures, Phase.EXCHANGE, reads=("state", "inverse_mass"), writes=("thermal",)
        )
        yield each_step(
            _sweep_at_constant_energy,
            Phase.EXCHANGE,
            Over.PAIRS,
            cutoff,
            reads=("sites",),
            writes=("velocity", "thermal"),
            adds=("flux",),
            constants={
                "frictions": friction_table(model, cutoff, setting.timestep),
                "conductions": _conduction_table(model, cutoff, setting.timestep),
                "cutoff": cutoff,
                "seed": setting.seed,
                "shear_rate": setting.shear_rate,
                "boltzmann": float(model.unit_system.boltzmann),
            },
        )
        yield each_step(_take_up_heat, Phase.ABSORB, reads=("thermal",), writes=("state",))
