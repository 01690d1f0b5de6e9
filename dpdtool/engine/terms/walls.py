"""Flat walls at both faces of the box across one axis, which may slide in their planes.

A particle that reaches a wall bounces back: its velocity relative to the wall is reversed. That alone would
pile the fluid up there and let it slip, so a wall also stands in for the fluid behind it, with the force F(h)
and the friction γ(h) of `engine/continuum.py`. Along the wall, the relative velocity w becomes

    w' = e^(−γ dt/m) w + √((1 − e^(−2γ dt/m)) kT/m) ξ

A type's attraction ε, of range R, adds the energy −ε (1 − h/R)². In the virial and the flux, a wall's forces
act over the distance from its plane. The System leaves an empty gap behind the walls, which no pair spans.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import convert, lane, load4, store
from dpdtool.core.jit import inline
from dpdtool.core.schemas.surroundings import Surroundings, Walls
from dpdtool.core.units import Array
from dpdtool.engine.continuum import force_and_friction
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.noise import particle_key, step_key, two_normals
from dpdtool.engine.state import KIND_BITS, KINDS
from dpdtool.engine.term import Setting, Term
from dpdtool.engine.terms import longest_reach
from dpdtool.engine.terms.pair_forces import force_rows
from dpdtool.engine.terms.verlet import FLUX_CONSERVATIVE, FLUX_DISSIPATIVE, FLUX_RANDOM

_INTERVALS = 1024
_LANE_NUMBERS = np.arange(4, dtype=np.int32)
_OWN_NOISE = 0x5DEECE66D  # sets the walls' stream apart from the pairs'


@inline
def _from_wall(a: Any, slot: int, side: int) -> float:
    """A particle's coordinate, counted from the lower wall (side 0) or the upper one."""
    return a.position[slot, a.axis] * a.box[a.axis, a.axis] - side * a.height


@pass_kernel
def _bounce(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        for side in range(2):
            offset, speed, inwards = _from_wall(a, slot, side), a.velocity[slot, a.axis], 1 - 2 * side
            if offset * inwards >= 0 or speed * inwards >= 0:
                continue
            since, before = min(offset / speed, a.timestep), load4(a.velocity, 4 * slot)
            after = load4(a.velocities, 4 * side) * 2 - before
            store(a.velocity, 4 * slot, after)
            for x in range(3):
                a.position[slot, x] += lane(after - before, x) * since / a.box[x, x]
                for y in range(3):
                    carried = lane(after, x) * lane(after, y) - lane(before, x) * lane(before, y)
                    a.flux[work.part, FLUX_CONSERVATIVE + 3 * x + y] += carried * since / a.inverse_mass[slot]


@pass_kernel
def _add_wall_forces(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        for side in range(2):
            distance = abs(_from_wall(a, slot, side))
            place = distance * a.per_length
            if place < _INTERVALS:
                row = a.table[np.int64(a.position[slot, 3]) & (KINDS - 1), np.int64(place)]
                fraction = place - np.int64(place)
                force = row[0] + row[1] * fraction
                a.force[slot, a.axis] += force * (1 - 2 * side)
                a.virial[work.part, 4 * a.axis] += force * distance
                a.energy[work.part, 0] += row[2] - (row[0] + force) / 2 * fraction / a.per_length


@pass_kernel
def _rub(a: Any, work: Work) -> None:
    key, along = step_key(a.seed, work.step), load4(a.along, 0)
    for slot in range(work.first, work.last):
        for side in range(2):
            offset = _from_wall(a, slot, side)
            place = abs(offset) * a.per_length
            if place < _INTERVALS:
                label, velocity = np.int64(a.position[slot, 3]), load4(a.velocity, 4 * slot)
                row = a.table[label & (KINDS - 1), np.int64(place)]
                normals = two_normals(load4(_LANE_NUMBERS, 0) + particle_key(key, label >> KIND_BITS))
                drag = (load4(a.velocities, 4 * side) - velocity) * along * row[0]
                noise = convert(normals[side], np.float64) * along * row[1]
                store(a.velocity, 4 * slot, velocity + drag + noise)
                moment = offset / a.inverse_mass[slot]
                for x in range(3):
                    a.flux[work.part, FLUX_DISSIPATIVE + 3 * x + a.axis] += lane(drag, x) * moment
                    a.flux[work.part, FLUX_RANDOM + 3 * x + a.axis] += lane(noise, x) * moment


class FlatWalls(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return surroundings.walls is not None

    def _tables(self, setting: Setting, walls: Walls) -> tuple[float, Array, Array]:
        """Their range; each type's rows of the force; and the share of w lost in a step, with its noise."""
        model, density = setting.model, len(self.topology) / setting.volume
        cutoff = longest_reach(model) or float(density ** (-1 / 3))
        well = walls.attraction_range or cutoff
        heights = np.linspace(0, max(cutoff, well), _INTERVALS + 1)
        forces, frictions = [], []
        for name, kind in model.types.items():
            force, drag = force_and_friction(model, name, density, cutoff, heights)
            force -= 2 * walls.attraction.get(name, 0) / well * np.maximum(1 - heights / well, 0)
            forces.append(force_rows(heights, force))
            damping = (drag[1:] + drag[:-1]) / (heights[1:] + heights[:-1]) * setting.timestep / kind.mass
            variance = -np.expm1(-2 * damping) * model.thermal_energy / kind.mass
            frictions.append(np.column_stack([-np.expm1(-damping), np.sqrt(variance)]))
        return float(heights[-1]), np.array(forces), np.array(frictions)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        walls = setting.surroundings.walls
        assert walls is not None
        reach, forces, frictions = self._tables(setting, walls)
        shared = {
            "axis": walls.normal,
            "height": float(setting.box[walls.normal, walls.normal]),
            "velocities": np.pad(np.array(walls.velocities, float), ((0, 0), (0, 1))),
            "per_length": _INTERVALS / reach,
            "timestep": setting.timestep,
        }
        stepping: dict[str, Any] = {"adds": ("flux",), "space": ("box",), "occasions": Occasion.STEP}
        moved = "position", "velocity"
        yield Pass(_bounce, Phase.STEER, reads=("inverse_mass",), writes=moved, constants=shared, **stepping)
        yield Pass(
            _add_wall_forces,
            Phase.FORCE,
            reads=("position",),
            adds=("force", "virial", "energy"),
            space=("box",),
            constants={**shared, "table": forces},
        )
        if setting.frictions and frictions.any():
            along = np.array([axis != walls.normal for axis in range(3)] + [0], float)
            yield Pass(
                _rub,
                Phase.EXCHANGE,
                reads=("position", "inverse_mass"),
                writes=("velocity",),
                constants={**shared, "table": frictions, "along": along, "seed": setting.seed ^ _OWN_NOISE},
                **stepping,
            )
