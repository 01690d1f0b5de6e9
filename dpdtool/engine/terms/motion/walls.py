"""Flat walls at both faces of the box across one axis, which may slide in their planes.

A particle that reaches a wall bounces back: its velocity relative to the wall is reversed. That alone would
pile the fluid up there and let it slip, so a wall also stands in for the fluid behind it, with the force F(h)
and the friction γ(h) of `engine/continuum.py`. Along the wall, the relative velocity w becomes

    w' = e^(−γ dt/m) w + √((1 − e^(−2γ dt/m)) kT/m) ξ

A type's attraction ε, of range R, adds the energy −ε (1 − h/R)². In the virial and the flux, a wall's forces
act over the distance from its plane. The System leaves an empty gap behind the walls, which no pair spans.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import convert, lane, load4, store, total
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.continuum import stand_ins
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.noise import particle_key, step_key, two_normals
from dpdtool.engine.state import KIND_BITS, KINDS
from dpdtool.engine.terms import longest_reach
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.pair_forces import force_rows
from dpdtool.engine.terms.motion.verlet import FLUX_CONSERVATIVE, FLUX_DISSIPATIVE, FLUX_RANDOM

INTERVALS = 1024
_LANE_NUMBERS = np.arange(4, dtype=np.int32)
_OWN_NOISE = 0x5DEECE66D  # sets the walls' stream apart from the pairs'


@inline
def from_wall(a: Any, slot: int, side: int) -> float:
    """A particle's coordinate, counted from the lower wall (side 0) or the upper one."""
    return a.position[slot, a.axis] * a.box[a.axis, a.axis] - side * a.height


@inline
def _count_work(a: Any, work: Work, slot: int, side: int, change: Any) -> None:
    a.work[work.part, 0] += total(load4(a.velocities, 4 * side) * change) / a.inverse_mass[slot]


@pass_kernel
def _bounce(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        for side in range(2):
            offset, speed, inwards = from_wall(a, slot, side), a.velocity[slot, a.axis], 1 - 2 * side
            if offset * inwards >= 0 or speed * inwards >= 0:
                continue
            since, before = min(offset / speed, a.timestep), load4(a.velocity, 4 * slot)
            after = load4(a.velocities, 4 * side) * 2 - before
            store(a.velocity, 4 * slot, after)
            _count_work(a, work, slot, side, after - before)
            for x in range(3):
                a.position[slot, x] += lane(after - before, x) * since / a.box[x, x]
                for y in range(3):
                    carried = lane(after, x) * lane(after, y) - lane(before, x) * lane(before, y)
                    a.flux[work.part, FLUX_CONSERVATIVE + 3 * x + y] += carried * since / a.inverse_mass[slot]


@pass_kernel
def _add_wall_forces(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        for side in range(2):
            distance = abs(from_wall(a, slot, side))
            place = distance * a.per_length
            if place < INTERVALS:
                row = a.forces[np.int64(a.position[slot, 3]) & (KINDS - 1), np.int64(place)]
                fraction = place - np.int64(place)
                force = row[0] + row[1] * fraction
                a.force[slot, a.axis] += force * (1 - 2 * side)
                a.virial[work.part, 4 * a.axis] += force * distance
                a.energy[work.part, 0] += row[2] - (row[0] + force) / 2 * fraction / a.per_length


@inline
def rubbing(a: Any, key: Any, slot: int, side: int) -> tuple[Array, Any, Any, Any]:
    """For a particle in reach: its row of `frictions`, its drag and its noise, and the normals of that."""
    label, along = np.int64(a.position[slot, 3]), load4(a.along, 0)
    row = a.frictions[label & (KINDS - 1), np.int64(abs(from_wall(a, slot, side)) * a.per_length)]
    normals = two_normals(load4(_LANE_NUMBERS, 0) + particle_key(key, label >> KIND_BITS))[side]
    drag = (load4(a.velocities, 4 * side) - load4(a.velocity, 4 * slot)) * along * row[0]
    return row, drag, convert(normals, np.float64) * along * row[1], normals


@inline
def rub(a: Any, work: Work, slot: int, side: int, drag: Any, noise: Any) -> None:
    store(a.velocity, 4 * slot, load4(a.velocity, 4 * slot) + drag + noise)
    _count_work(a, work, slot, side, drag + noise)
    moment = from_wall(a, slot, side) / a.inverse_mass[slot]
    for x in range(3):
        a.flux[work.part, FLUX_DISSIPATIVE + 3 * x + a.axis] += lane(drag, x) * moment
        a.flux[work.part, FLUX_RANDOM + 3 * x + a.axis] += lane(noise, x) * moment


@pass_kernel
def _rub(a: Any, work: Work) -> None:
    key = step_key(a.seed, work.step)
    for slot in range(work.first, work.last):
        for side in range(2):
            if abs(from_wall(a, slot, side)) * a.per_length < INTERVALS:
                _, drag, noise, _ = rubbing(a, key, slot, side)
                rub(a, work, slot, side, drag, noise)


def wall_constants(setting: Setting, particles: int) -> dict[str, Any]:
    """A row of `frictions` has the share of w that is lost in a step, its noise, and θ's share."""
    model, walls, density = setting.model, setting.surroundings.walls, particles / setting.volume
    assert walls is not None
    cutoff = longest_reach(model) or float(density ** (-1 / 3))
    well = walls.attraction_range or cutoff
    heights = np.linspace(0, max(cutoff, well), INTERVALS + 1)
    forces, frictions = [], []
    for name, kind in model.types.items():
        force, *contacts = stand_ins(model, name, density, cutoff, heights)
        force -= 2 * walls.attraction.get(name, 0) / well * np.maximum(1 - heights / well, 0)
        forces.append(force_rows(heights, force))
        drag, conduction = ((one[1:] + one[:-1]) / (heights[1:] + heights[:-1]) for one in contacts)
        damping = drag * setting.timestep / kind.mass
        variance = -np.expm1(-2 * damping) * model.thermal_energy / kind.mass
        relaxation = np.minimum(damping + conduction * setting.timestep / (kind.heat_capacity or np.inf), 0.5)
        frictions.append(np.column_stack([-np.expm1(-damping), np.sqrt(variance), relaxation]))
    return {
        "axis": walls.normal,
        "along": np.array([axis != walls.normal for axis in range(3)] + [0], float),
        "height": float(setting.box[walls.normal, walls.normal]),
        "velocities": np.pad(np.array(walls.velocities, float), ((0, 0), (0, 1))),
        "per_length": INTERVALS / float(heights[-1]),
        "timestep": setting.timestep,
        "forces": np.array(forces),
        "frictions": np.array(frictions),
        "seed": setting.seed ^ _OWN_NOISE,
    }


class FlatWalls(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return surroundings.walls is not None

    def passes(self, setting: Setting) -> Iterable[Pass]:
        constants = wall_constants(setting, len(self.topology))
        each = partial(Pass, space=("box",), constants=constants)
        stepping = partial(each, adds=("flux", "work"), occasions=Occasion.STEP)
        yield stepping(_bounce, Phase.STEER, reads=("inverse_mass",), writes=("position", "velocity"))
        yield each(_add_wall_forces, Phase.FORCE, reads=("position",), adds=("force", "virial", "energy"))
        if setting.frictions and constants["frictions"].any() and not setting.model.has_internal_energy:
            yield stepping(_rub, Phase.EXCHANGE, reads=("position", "inverse_mass"), writes=("velocity",))
