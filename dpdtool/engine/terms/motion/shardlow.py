"""Shardlow's sweep: friction and noise, one pair after another, at fixed positions.

With reduced mass μ and a = γ dt/2μ, each radial and transverse component of a pair's relative velocity
becomes w' = [(1 − a) w + 2 √(a kT/μ) ξ]/(1 + a), which keeps Maxwell's distribution for any γ dt.
That is an impulse −drag w + noise ξ.

The sweep must see velocities that have had the whole half kick. Sweeping in the same pass as the forces
would cool the configurations by a factor of 1 + γ dt/2m. A weak friction is swept once in several steps,
and dt is then the length of them all.
"""

import itertools
import math
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.rows import gather_rows, load_rows, place_at, repeat_each, store_rows
from dpdtool.core.geometry.simd import (
    LANES,
    as_bits,
    convert,
    fill,
    lane,
    load,
    load4,
    on_stack,
    pick,
    store,
    total_in_all,
    true_lanes,
)
from dpdtool.core.geometry.triples import scaled
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Beat, Occasion, Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.noise import four_normals, step_key, two_normals
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    X,
    Y,
    Z,
    add_symmetric,
    add_tensor,
    measure_chunk,
    new_floats,
    new_geometry,
    new_rows,
    plus_outer,
    plus_symmetric,
    separations,
    with_stream,
    zero_tensor,
)
from dpdtool.engine.space.neighbours import PairList
from dpdtool.engine.space.tables import (
    TABLE_INTERVALS,
    find_tables,
    likeness,
    place_in_table,
    reaches_of,
    shared,
)
from dpdtool.engine.terms.base import Setting, Term, reduced_mass
from dpdtool.engine.terms.forces.pair_forces import thermal_range
from dpdtool.engine.terms.motion.verlet import FLUX_DISSIPATIVE, FLUX_RANDOM

_MOST_DAMPING = 0.6  # γ dt/2μ; the sweep is stable beyond that, but diffusion speeds up


def _scattered(count: int) -> Array:
    """An order in which numbers that follow each other soon are far apart: strides of the golden section."""
    stride = next(n for n in itertools.count(round(0.382 * count)) if math.gcd(n, count) == 1)
    return np.arange(CHUNK + 1) * stride % max(count, 1)


_ORDERS = np.array([_scattered(count) for count in range(0, CHUNK + 1, LANES)], np.uint32)
_ALONG_X = np.array([1.0, 0, 0, 0])

# Where the parts of the scratch arrays start. Those of the impulses count in rows of four.
FIRST, SECOND, TABLE_ROW, SEED = (row * CHUNK for row in range(4))
_DIRECTION, RANDOM, DISSIPATIVE = (block * CHUNK for block in range(3))
_EXTRA_RADIAL_DRAG, _DRAG, HEAT_NOISE = (row * CHUNK for row in range(12, 15))
new_members = on_stack(np.int32, 4 * CHUNK)
new_impulses = on_stack(np.float32, 15 * CHUNK)


def _likeness(model: Model, pair: Pair) -> Hashable:
    return likeness(pair.friction, pair.conduction), reduced_mass(model, pair.between)


def shared_frictions(model: Model) -> tuple[list[Pair | None], Array]:
    return shared(model, partial(_likeness, model))


def friction_table(model: Model, entries: list[Pair | None], cutoff: float, timestep: float) -> Array:
    """Drag along and across each pair, and the noise of each at kT = 1 (Izvekov and Rice, eq. 9)."""
    table = np.zeros((len(entries), TABLE_INTERVALS + 1, 4), np.float32)
    for rows, pair in zip(table, entries):
        if pair and pair.friction:
            friction = np.array(pair.friction(interval_centres(cutoff))) * timestep
            damping = 1 + friction / (2 * reduced_mass(model, pair.between))
            rows[:-1] = np.concatenate([friction / damping, np.sqrt(2 * friction) / damping]).T
    return table


def interval_centres(cutoff: float) -> Array:
    """A friction is constant over an interval, so that drag and noise always belong to the same γ."""
    return (np.arange(TABLE_INTERVALS) + 0.5) * cutoff / TABLE_INTERVALS


@inline
def gather_near(
    pairs: PairList, start: int, last: int, cutoff: float, geometry: Array, members: Array
) -> int:
    """Fill a chunk with those of the next pairs that are within the cutoff. Returns their padded count."""
    count, kinds, seeds = 0, members[TABLE_ROW:], members[SEED:]
    for k in range(0, measure_chunk(pairs, start, last, geometry, kinds, seeds), LANES):
        (x, y, z), distance = separations(geometry, k), load(geometry, DISTANCE + k)
        lanes, hits = true_lanes(as_bits(distance < cutoff))
        store(geometry, X + count, pick(x, lanes))
        store(geometry, Y + count, pick(y, lanes))
        store(geometry, Z + count, pick(z, lanes))
        store(geometry, DISTANCE + count, pick(distance, lanes))
        store(members, FIRST + count, pick(repeat_each(pairs.first, (start + k) >> 2), lanes))
        store(members, SECOND + count, pick(load(pairs.second, start + k), lanes))
        store(kinds, count, pick(load(kinds, k), lanes))
        store(seeds, count, pick(load(seeds, k), lanes))
        count += hits
    while count % LANES:
        # The padding pairs a site with itself, at a distance where the tables are zero.
        members[FIRST + count] = members[SECOND + count] = members[FIRST]
        geometry[DISTANCE + count] = 2 * cutoff
        count += 1
    return count


@inline
def _find_rows(a: Any, count: int, geometry: Array, members: Array) -> None:
    """Turns the pairs of types into places in the table, and the distances into their inverses."""
    find_tables(a.table_of, count, members[TABLE_ROW:])
    for k in range(0, count, LANES):
        distance, kinds = load(geometry, DISTANCE + k), load(members, TABLE_ROW + k)
        store(members, TABLE_ROW + k, place_in_table(distance, kinds, TABLE_INTERVALS / a.cutoff)[0])
        store(geometry, DISTANCE + k, 1 / distance)


@inline
def prepare_impulses(
    a: Any,
    key: Any,
    count: int,
    geometry: Array,
    members: Array,
    out: Array,
) -> None:
    """Each pair's drag coefficients, and its random impulse for kT = a.amplitude²."""
    zero = fill(np.float32(0))
    _find_rows(a, count, geometry, members)
    for k in range(0, count, LANES):
        radial_drag, shear_drag, radial_noise, shear_noise = gather_rows(a.table, members, TABLE_ROW + k)
        (x, y, z), inverse = separations(geometry, k), load(geometry, DISTANCE + k)
        x, y, z = x * inverse, y * inverse, z * inverse
        u, v, w, heat = four_normals(load(members, SEED + k) + np.int32(key))
        along = (radial_noise - shear_noise) * (u * x + v * y + w * z) * a.amplitude
        across = shear_noise * a.amplitude
        store_rows(out, _DIRECTION + k, (x, y, z, zero))
        store_rows(
            out, RANDOM + k, (u * across + x * along, v * across + y * along, w * across + z * along, zero)
        )
        store(out, _EXTRA_RADIAL_DRAG + k, shear_drag - radial_drag)
        store(out, _DRAG + k, zero - shear_drag)
        store(out, HEAT_NOISE + k, heat)


@inline
def pair_in_turn(turn: int, count: int, members: Array) -> tuple[Any, Any, Any]:
    """Visits a chunk in strides. Adjacent pairs share a particle, and each would wait for the one before."""
    k = np.int64(_ORDERS[np.uint64(count) // np.uint64(LANES), np.uint64(turn)])
    return k, place_at(members, FIRST + k), place_at(members, SECOND + k)


@inline
def relative_velocity(v_i: Any, v_j: Any, shear_rate: float | None, geometry: Array, k: int) -> Any:
    return with_stream(v_i - v_j, shear_rate, load4(_ALONG_X, 0) * geometry[Y + k])


@inline
def pair_impulse(impulses: Array, k: int, relative: Any) -> Any:
    """The impulse on a pair's first particle (Izvekov and Rice, eqs. 7–9). Notes its dissipative part."""
    w, e = convert(relative, np.float32), load4(impulses, 4 * (_DIRECTION + k))
    dissipative = w * impulses[_DRAG + k] + (e * impulses[_EXTRA_RADIAL_DRAG + k]) * total_in_all(e * w)
    store(impulses, 4 * (DISSIPATIVE + k), dissipative)
    return convert(dissipative + load4(impulses, 4 * (RANDOM + k)), np.float64)


@inline
def add_impulse_fluxes(flux: Array, count: int, geometry: Array, impulses: Array) -> None:
    for block, column in ((DISSIPATIVE, FLUX_DISSIPATIVE), (RANDOM, FLUX_RANDOM)):
        tensor = zero_tensor()
        for k in range(0, count, LANES):
            tensor = plus_outer(tensor, load_rows(impulses, block + k), separations(geometry, k))
        add_tensor(flux, column, tensor)


@pass_kernel
def _sweep(a: Any, work: Work) -> None:
    geometry, members, impulses = new_geometry(), new_members(), new_impulses()
    velocity, inverse_mass, key = a.velocity, a.inverse_mass, step_key(a.seed, work.step)
    for start in range(work.first, work.last, CHUNK):
        count = gather_near(a.pairs, start, work.last, a.cutoff, geometry, members)
        prepare_impulses(a, key, count, geometry, members, impulses)
        following = pair_in_turn(0, count, members)
        for turn in range(count):
            (k, i, j), following = following, pair_in_turn(turn + 1, count, members)
            v_i, v_j = load4(velocity, i), load4(velocity, j)
            impulse = pair_impulse(impulses, k, relative_velocity(v_i, v_j, a.shear_rate, geometry, k))
            store(velocity, i, v_i + impulse * inverse_mass[i >> 2])
            store(velocity, j, v_j - impulse * inverse_mass[j >> 2])
        add_impulse_fluxes(a.flux[work.part], count, geometry, impulses)


@pass_kernel
def _sweep_radially(a: Any, work: Work) -> None:
    """The same without shear friction, where an impulse is one number."""
    geometry, members, directions, drags, kicks = (
        new_geometry(),
        new_members(),
        new_rows(),
        new_floats(),
        new_floats(),
    )
    velocity, inverse_mass, key = a.velocity, a.inverse_mass, np.int32(step_key(a.seed, work.step))
    for start in range(work.first, work.last, CHUNK):
        count, zero = gather_near(a.pairs, start, work.last, a.cutoff, geometry, members), fill(np.float32(0))
        _find_rows(a, count, geometry, members)
        for k in range(0, count, LANES):
            drag, _, noise, _ = gather_rows(a.table, members, TABLE_ROW + k)
            store_rows(directions, k, (*scaled(separations(geometry, k), load(geometry, DISTANCE + k)), zero))
            store(drags, k, zero - drag)
            store(kicks, k, two_normals(load(members, SEED + k) + key)[0] * noise * a.amplitude)
        following = pair_in_turn(0, count, members)
        for turn in range(count):
            (k, i, j), following = following, pair_in_turn(turn + 1, count, members)
            v_i, v_j, e = load4(velocity, i), load4(velocity, j), load4(directions, 4 * k)
            w = convert(relative_velocity(v_i, v_j, a.shear_rate, geometry, k), np.float32)
            dissipative = total_in_all(e * w) * drags[k]
            impulse, drags[k] = convert(e * (dissipative + kicks[k]), np.float64), lane(dissipative, 0)
            store(velocity, i, v_i + impulse * inverse_mass[i >> 2])
            store(velocity, j, v_j - impulse * inverse_mass[j >> 2])
        for impulses, column in ((drags, FLUX_DISSIPATIVE), (kicks, FLUX_RANDOM)):
            sums = zero, zero, zero, zero, zero, zero
            for k in range(0, count, LANES):
                line = separations(geometry, k)
                sums = plus_symmetric(
                    sums, scaled(line, load(impulses, k) * load(geometry, DISTANCE + k)), line
                )
            add_symmetric(a.flux[work.part], column, sums)


class Shardlow(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return any(pair.friction for pair in model.pairs) and not model.has_internal_energy

    @staticmethod
    def reach(model: Model) -> float:
        return max(part.cutoff for pair in model.pairs for part in (pair.friction, pair.conduction) if part)

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        for pair in {(_likeness(model, one), likeness(one.force)): one for one in model.pairs}.values():
            if pair.friction:
                r, _, reached = thermal_range(pair, model.thermal_energy)
                damping = np.max(np.array(pair.friction(r))[:, reached]) / (
                    2 * reduced_mass(model, pair.between)
                )
                yield damping / _MOST_DAMPING * (2 if constant_energy else 1)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        model, cutoff = setting.model, self.reach(setting.model)
        if setting.frictions:
            (entries, table_of), every = shared_frictions(model), setting.pace.friction_every
            table = friction_table(model, entries, cutoff, every * setting.timestep)
            yield Pass(
                _sweep if table[..., 1].any() else _sweep_radially,
                Phase.EXCHANGE,
                Over.PAIRS,
                cutoff,
                reaches_of(model, "friction"),
                reads=("sites", "inverse_mass"),
                writes=("velocity",),
                adds=("flux",),
                constants={
                    "table": table,
                    "table_of": table_of,
                    "cutoff": cutoff,
                    "seed": setting.seed,
                    "shear_rate": setting.shear_rate,
                    "amplitude": math.sqrt(model.thermal_energy),
                },
                occasions=Occasion.STEP,
                beat=Beat.midway(every),
            )
