"""Velocity Verlet: half a kick, a drift, the forces, and half a kick.

The flux is the time integral of Σ m v ⊗ v + Σ F ⊗ r, which each drift and half kick adds to.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Frames
from dpdtool.core.geometry.simd import fill4, lane, load4, store, total, where
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.terms.base import Setting, Term

FLUX_CONSERVATIVE, FLUX_DISSIPATIVE, FLUX_RANDOM = 0, 9, 18  # columns of the flux
FROZEN_MASS = 1e30  # no force moves such a particle by a bit, and no kernel need treat it apart


def timestep_remedy(model: Model, timestep: float) -> str:
    step = model.unit_system.text("time", timestep)
    return f"The time step, {step}, is too long for these forces, or the start has overlaps. Try half of it."


@inline
def is_mobile(inverse_mass: float) -> bool:
    return inverse_mass > 2 / FROZEN_MASS


@inline
def _add_vector(sums: Array, column: int, vector: Any) -> None:
    for axis in range(3):
        sums[np.uint64(column + axis)] += lane(vector, axis)


@inline
def half_kick(velocity: Array, force: Array, inverse_mass: Array, timestep: float, work: Work) -> None:
    for slot in range(work.first, work.last):
        change = load4(force, 4 * slot) * (inverse_mass[np.uint64(slot)] * (timestep / 2))
        store(velocity, 4 * slot, load4(velocity, 4 * slot) + change)


@inline
def count_half_kick(flux: Array, column: int, virial: Array, timestep: float, work: Work) -> None:
    for element in range(9):
        flux[work.part, column + element] += virial[work.part, element] * timestep / 2


@pass_kernel
def kick(a: Any, work: Work) -> None:
    half_kick(a.velocity, a.force, a.inverse_mass, a.timestep, work)
    count_half_kick(a.flux, FLUX_CONSERVATIVE, a.virial, a.timestep, work)


@pass_kernel
def _kick_and_drift(a: Any, work: Work) -> int:
    """Fails if a particle crosses half the box, after which its neighbours mean nothing."""
    per_x, per_y, per_z = load4(a.inverse_box, 0), load4(a.inverse_box, 4), load4(a.inverse_box, 8)
    flux_x = flux_y = flux_z = leaps = fill4(0.0)
    for slot in range(work.first, work.last):
        inverse_mass = a.inverse_mass[np.uint64(slot)]
        v = load4(a.velocity, 4 * slot) + load4(a.force, 4 * slot) * (inverse_mass * (a.timestep / 2))
        store(a.velocity, 4 * slot, v)
        path = v * a.timestep
        x, y, z = lane(path, 0), lane(path, 1), lane(path, 2)
        move = per_x * x + per_y * y + per_z * z
        store(a.position, 4 * slot, load4(a.position, 4 * slot) + move)
        leaps += where(move * move < 0.25, fill4(0.0), 1.0)
        momentum = v * (1 / inverse_mass)
        flux_x, flux_y, flux_z = flux_x + momentum * x, flux_y + momentum * y, flux_z + momentum * z
    count_half_kick(a.flux, FLUX_CONSERVATIVE, a.virial, a.timestep, work)
    flux = a.flux[work.part]
    _add_vector(flux, FLUX_CONSERVATIVE, flux_x)
    _add_vector(flux, FLUX_CONSERVATIVE + 3, flux_y)
    _add_vector(flux, FLUX_CONSERVATIVE + 6, flux_z)
    return int(total(leaps))


@pass_kernel
def _sum_motion(a: Any, work: Work) -> None:
    """Σ m v ⊗ v and the momentum."""
    alone = with_x = with_y = with_z = fill4(0.0)
    for slot in range(work.first, work.last):
        v, inverse_mass = load4(a.velocity, 4 * slot), a.inverse_mass[np.uint64(slot)]
        momentum = v * (1 / inverse_mass if is_mobile(inverse_mass) else 0.0)
        alone += momentum
        with_x += momentum * lane(v, 0)
        with_y += momentum * lane(v, 1)
        with_z += momentum * lane(v, 2)
    tensor = a.kinetic_tensor[work.part]
    _add_vector(tensor, 0, with_x)
    _add_vector(tensor, 3, with_y)
    _add_vector(tensor, 6, with_z)
    _add_vector(a.momentum[work.part], 0, alone)


class Verlet(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return True

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("force", is_total=True)
        yield Field("velocity", carried=True, spare="force")
        yield Sum("flux", 27, running=True)
        yield Sum("work", 1, running=True)  # that walls and a body force have done
        yield from (Sum("virial", 9), Sum("energy", 1), Sum("kinetic_tensor", 9), Sum("momentum", 3))

    def starting_rows(self, start: Frames, seed: int) -> Mapping[str, Array]:
        return {} if start.velocities is None else {"velocity": np.pad(start.velocities[0], ((0, 0), (0, 1)))}

    def passes(self, setting: Setting) -> Iterable[Pass]:
        def explain(state: Any, step: int, leaps: int) -> str:
            remedy = timestep_remedy(setting.model, setting.timestep)
            return f"the run blew up by step {step}: a particle crossed half the box in one step. {remedy}"

        kicking = partial(
            Pass,
            reads=("force", "virial", "inverse_mass"),
            adds=("flux",),
            constants={"timestep": setting.timestep},
            occasions=Occasion.STEP,
        )
        moved = ("velocity", "position")
        yield kicking(_kick_and_drift, Phase.DRIFT, writes=moved, space=("inverse_box",), explain=explain)
        yield kicking(kick, Phase.FINISH, writes=("velocity",))
        yield Pass(
            _sum_motion,
            Phase.MEASURE,
            reads=("velocity", "inverse_mass"),
            adds=("kinetic_tensor", "momentum"),
        )
