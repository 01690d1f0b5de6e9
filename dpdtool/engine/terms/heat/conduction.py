"""Shardlow's sweep at constant energy: pairs exchange momentum and heat (Lísal et al., eqs. 6 and 8–11).

The impulse is the isothermal sweep's, at a mean of the pair's internal temperatures. The two particles share
the kinetic energy that it takes, which includes the term of eq. 6 that is quadratic in the noise.

Heated sites conduct in a sweep of their own, in the middle of the drift. A weak conduction skips some steps.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.rows import place_at
from dpdtool.core.geometry.simd import LANES, fill4, load, load4, store, total
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Beat, Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import no_current, plus_power
from dpdtool.engine.noise import step_key, two_normals
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    new_floats,
    new_geometry,
)
from dpdtool.engine.space.tables import (
    TABLE_INTERVALS,
    find_tables,
    place_in_table,
    reaches_of,
)
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.motion.shardlow import (
    DISSIPATIVE,
    HEAT_NOISE,
    RANDOM,
    SEED,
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
    shared_frictions,
)
from dpdtool.thermo.particle import ENERGY, HEAT_CAPACITY, TEMPERATURE

# Columns of the field `thermal`: θ, 1/C and 1/m. Rows this short keep the sweep in the cache.
_THETA, _PER_ENERGY, _PER_MASS = range(3)
_MOST_RELAXATION, _MOST_STEPS_APART = 0.06, 4  # of a pair of nearest neighbours in one sweep
_NEAREST = 0.6  # of the cutoff
_OWN_NOISE = 0x1F83D9ABFB41BD6B


def _conduction_table(model: Model, entries: list[Pair | None], cutoff: float, timestep: float) -> Array:
    """κ dt, and its noise."""
    table = np.zeros((len(entries), TABLE_INTERVALS + 1, 2), np.float32)
    for rows, pair in zip(table, entries):
        if pair and pair.conduction:
            per_step = pair.conduction(interval_centres(cutoff)) * timestep
            rows[:-1] = np.transpose([per_step, np.sqrt(2 * model.unit_system.boltzmann * per_step)])
    return table.reshape(-1, 2)


@inline
def heat_flow(
    conduction: Any, theta_i: float, theta_j: float, inverse_capacities: float, noise: float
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


@inline
def _count_gains(counts_heat: Any, a: Any, work: Work, count: int, geometry: Array, gains: Array) -> None:
    """Of the first particle of each pair."""
    if counts_heat is None:
        return
    moved = no_current()
    for k in range(0, count, LANES):
        moved = plus_power(moved, geometry, k, load(gains, k))
    for axis in range(3):
        a.heat_flux[work.part, axis] += total(moved[axis])


@pass_kernel
def _conduct(a: Any, work: Work) -> None:
    geometry, members, gains, key = new_geometry(), new_members(), new_floats(), step_key(a.seed, work.step)
    for start in range(work.first, work.last, CHUNK):
        count = gather_near(a.pairs, start, work.last, a.cutoff, geometry, members)
        find_tables(a.table_of, count, members[TABLE_ROW:])
        for k in range(0, count, LANES):
            distance, kinds = load(geometry, DISTANCE + k), load(members, TABLE_ROW + k)
            store(
                members,
                TABLE_ROW + k,
                place_in_table(distance, kinds, TABLE_INTERVALS / a.cutoff)[0],
            )
            store(gains, k, two_normals(load(members, SEED + k) + np.int32(key))[0])
        for turn in range(count):
            k, i, j = pair_in_turn(turn, count, members)
            first, second = a.state[np.uint64(i >> 2)], a.state[np.uint64(j >> 2)]
            per_energy_i, per_energy_j = 1 / first[HEAT_CAPACITY], 1 / second[HEAT_CAPACITY]
            theta_i, theta_j = first[TEMPERATURE], second[TEMPERATURE]
            conduction = a.conductions[place_at(members, TABLE_ROW + k) >> 2]
            heat = heat_flow(conduction, theta_i, theta_j, per_energy_i + per_energy_j, gains[np.uint64(k)])
            heat = heat if min(theta_i + heat * per_energy_i, theta_j - heat * per_energy_j) > 0 else 0.0
            first[TEMPERATURE], second[TEMPERATURE] = (
                theta_i + heat * per_energy_i,
                theta_j - heat * per_energy_j,
            )
            gains[np.uint64(k)] = heat
        _count_gains(a.counts_heat, a, work, count, geometry, gains)


@pass_kernel
def _sweep_at_constant_energy(a: Any, work: Work) -> None:
    geometry, members, impulses = new_geometry(), new_members(), new_impulses()
    velocity, thermal, gains = a.velocity, a.thermal, new_floats()
    key = step_key(a.seed, work.step)
    for start in range(work.first, work.last, CHUNK):
        count = gather_near(a.pairs, start, work.last, a.cutoff, geometry, members)
        prepare_impulses(a, key, count, geometry, members, impulses)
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
            heat = heat_flow(conduction, theta_i, theta_j, per_energy_i + per_energy_j, noise)
            gain_i, gain_j = heat - done / 2, -heat - done / 2
            theta_i, theta_j = theta_i + gain_i * per_energy_i, theta_j + gain_j * per_energy_j
            if theta_i > 0 and theta_j > 0:
                store(velocity, i, v_i + impulse * per_mass_i)
                store(velocity, j, v_j - impulse * per_mass_j)
                thermal[0, np.uint64(i + _THETA)], thermal[0, np.uint64(j + _THETA)] = theta_i, theta_j
                if a.counts_heat:
                    gains[k] = gain_i + total(impulse * (v_i + impulse * (per_mass_i / 2)))
            else:
                gains[k] = 0
                store(impulses, random, fill4(np.float32(0)))
                store(impulses, 4 * (DISSIPATIVE + k), fill4(np.float32(0)))
        add_impulse_fluxes(a.flux[work.part], count, geometry, impulses)
        _count_gains(a.counts_heat, a, work, count, geometry, gains)


class Conduction(Term):
    reach, rates = staticmethod(Shardlow.reach), staticmethod(Shardlow.rates)

    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.has_internal_energy and any(pair.friction or pair.conduction for pair in model.pairs)

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("thermal")

    @staticmethod
    def _conducting(setting: Setting) -> Iterable[Pass]:
        model = setting.model
        forms = [pair.conduction for pair in model.pairs if pair.conduction and pair.conduction.kappa]
        if not forms:
            return
        cutoff, strongest = (
            max(one.cutoff for one in forms),
            max(one(np.array(_NEAREST * one.cutoff)) for one in forms),
        )
        relaxation = (
            strongest * setting.timestep / min(kind.heat_capacity or 0 for kind in model.types.values())
        )
        every = int(np.clip(_MOST_RELAXATION / relaxation, 1, _MOST_STEPS_APART))
        entries, table_of = shared_frictions(model)
        constants = {
            "table_of": table_of,
            "conductions": _conduction_table(model, entries, cutoff, every * setting.timestep),
            "cutoff": float(cutoff),
            "seed": setting.seed ^ _OWN_NOISE,
            "counts_heat": setting.counts_heat,
        }
        names: dict[str, Any] = {"reads": ("sites",), "writes": ("state",), "adds": ("heat_flux",)}
        yield Pass(
            _conduct,
            Phase.MIDWAY,
            Over.PAIRS,
            cutoff,
            constants=constants,
            occasions=Occasion.STEP,
            beat=Beat(every),
            **names,
        )

    def passes(self, setting: Setting) -> Iterable[Pass]:
        model, cutoff = setting.model, self.reach(setting.model)
        (entries, table_of), every = shared_frictions(model), setting.pace.friction_every
        sweeping, span = (
            partial(Pass, occasions=Occasion.STEP, beat=Beat.midway(every)),
            every * setting.timestep,
        )
        if model.is_heated:
            yield from self._conducting(setting)
            if not any(pair.friction for pair in model.pairs):
                return
        yield sweeping(
            _note_temperatures, Phase.EXCHANGE, reads=("state", "inverse_mass"), writes=("thermal",)
        )
        yield sweeping(
            _sweep_at_constant_energy,
            Phase.EXCHANGE,
            Over.PAIRS,
            cutoff,
            reaches_of(model, "friction", "conduction"),
            reads=("sites",),
            writes=("velocity", "thermal"),
            adds=("flux", "heat_flux"),
            constants={
                "table": friction_table(model, entries, cutoff, span),
                "table_of": table_of,
                "amplitude": math.sqrt(model.unit_system.boltzmann),
                "conductions": _conduction_table(model, entries, cutoff, span * (not model.is_heated)),
                "counts_heat": setting.counts_heat,
                "cutoff": cutoff,
                "seed": setting.seed,
                "shear_rate": setting.shear_rate,
                "boltzmann": float(model.unit_system.boltzmann),
            },
        )
        yield sweeping(_take_up_heat, Phase.ABSORB, reads=("thermal",), writes=("state",))
