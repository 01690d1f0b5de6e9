"""What a particle would feel of its own fluid, if that went on behind a plane at the distance h.

With m = h/r, the pair force f, the frictions γ∥ and γ⊥, and the fluid's g(r), all integrated over r > h:

    force     F(h) = ρ ∫ 2π r² g f (1 − m²)/2 dr
    friction  γ(h) = (ρ/h) ∫ 2π r³ g [γ⊥ (1 − m²)/2 + (γ∥ − γ⊥) (1 − m²)²/8] dr

The friction is that of a flow whose linear profile passes through the plane, which then has no slip.
The conduction κ(h) is found in the same way as the friction γ⊥ = γ∥.
Besides the model's pair frictions it has two that stand for its collisions and its memory.
Only a pair force's repulsive core counts, and g is that core's, from the hypernetted-chain equation.
"""

from functools import lru_cache

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note
from dpdtool.core.schemas.chemistry import Conduction
from dpdtool.core.schemas.forms import potential, quadratic_weight
from dpdtool.core.schemas.memory import memory_weight
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array

_POINTS, _GRID = 128, 1024  # within the cutoff, and in all
_MIXING, _RAMP, _MOST_ROUNDS, _SETTLED = 0.1, 200, 5000, 1e-6
_HIGHEST_PEAK = 6  # of g and of S. No liquid reaches it, and it keeps the iteration finite for a solid
_IMPENETRABLE = 500  # kT


@lru_cache(maxsize=64)
def hypernetted_chain(energies: tuple[float, ...], density: float) -> Array:
    """g at the points of a potential over kT, which lie at ½, 1½, 2½ and so on in the density's unit."""
    from scipy.fft import dst, idst

    r, k = np.arange(_GRID) + 0.5, np.pi * np.arange(1, _GRID + 1) / _GRID
    energy, to_waves = np.pad(energies, (0, _GRID - len(energies))), 2 * np.pi / k
    indirect, g = np.zeros(_GRID), np.zeros(_GRID)
    for done in range(1, _MOST_ROUNDS):
        before, g = g, np.exp(np.minimum(indirect - energy, np.log(_HIGHEST_PEAK)))
        if done > _RAMP and np.abs(g - before).max() < _SETTLED:
            break
        present, direct = density * min(done / _RAMP, 1), dst((g - 1 - indirect) * r) * to_waves
        chains = present * direct**2 / np.maximum(1 - present * direct, 1 / _HIGHEST_PEAK)
        indirect += _MIXING * (idst(chains / to_waves) / r - indirect)
    return g[: len(energies)]


def _friction_like_memory(model: Model, name: str, r: Array, neighbours: Array) -> Array:
    """A pair friction, alike in all directions, with the viscosity that the strain modes give steady flow."""
    if model.memory is None:
        return 0 * r
    weight = memory_weight(np.minimum(r / model.memory.cutoff, 1) ** 2)
    modes = model.memory.of(name, "strain")
    steady = sum(mode.strength * mode.rate / (mode.rate**2 + mode.frequency**2) for mode in modes)
    return weight * steady * (neighbours @ (weight * r)) ** 2 / (3 * neighbours @ (weight * r**2))


def _friction_like_collisions(mass: float, r: Array, force: Array, neighbours: Array) -> Array:
    """A radial friction for the shear stress that the pair force carries, which its mean F lacks.

    It goes as f², and adds up to Kirkwood's estimate of a particle's friction, √(m ⟨∇²U⟩/3).
    """
    stiffness = neighbours @ -(np.gradient(force, r) + 2 * force / r) / 3
    if stiffness <= 0:
        return 0 * r
    return force**2 * np.sqrt(mass * stiffness) / (neighbours @ force**2 / 3)


def _shells(pair: Pair | None, kt: float, density: float, cutoff: float) -> tuple[Array, Array, Array]:
    """Their radii, the force of the pair's core there, and the neighbours in each."""
    step = cutoff / _POINTS
    r = (np.arange(_POINTS) + 0.5) * step
    force = pair.force(r) if pair and pair.force else 0 * r
    force = np.where(np.arange(_POINTS) <= potential(r, force).argmin(), force, 0)
    energy = potential(r, force) / kt
    g = hypernetted_chain(tuple(np.minimum(energy, _IMPENETRABLE)), density * step**3)
    return r, force, np.where(energy < _IMPENETRABLE, density * 4 * np.pi * r**2 * g * step, 0)


def conductivity_per_kappa(model: Model, pair: Pair, density: float, cutoff: float) -> float:
    """(ρ/6) Σ_j w r², for a conduction of this cutoff."""
    reach = max(cutoff, pair.force.cutoff if pair.force else 0)
    r, _, neighbours = _shells(pair, model.thermal_energy, density, reach)
    return density / 6 * float(neighbours @ (quadratic_weight(r, cutoff) * r**2))


def with_kappas(model: Model, density: float) -> Model:
    """The model with a κ for each conduction that was stated as a conductivity."""
    pairs, units = [], model.unit_system
    for pair in model.pairs:
        if pair.conduction and (wanted := pair.conduction.conductivity) is not None:
            cutoff, name = pair.conduction.cutoff, "-".join(pair.between)
            if not (per_kappa := conductivity_per_kappa(model, pair, density, cutoff)) > 0:
                raise InputError(f"the conduction of {name} ends inside the pair's core. Widen its 'cutoff'.")
            kappa = float(f"{wanted / units.factor('conductivity') / per_kappa:.4g}")
            note(
                f"The conduction of {name} has kappa = {kappa:g}. The particles' motion carries heat too, "
                "so the liquid's conductivity is larger than the one stated."
            )
            pair = pair.model_copy(update={"conduction": Conduction(kappa=kappa, cutoff=cutoff)})
        pairs.append(pair)
    return model.model_copy(update={"pairs": pairs})


def stand_ins(model: Model, name: str, density: float, cutoff: float, heights: Array) -> tuple[Array, ...]:
    """F, h γ and h κ for one type."""
    pair = model.pair(name, name)
    r, force, neighbours = _shells(pair, model.thermal_energy, density, cutoff)
    radial, shear = pair.friction(r) if pair and pair.friction else (0 * r, 0 * r)
    across = shear + _friction_like_memory(model, name, r, neighbours)
    along = radial - shear + _friction_like_collisions(model.types[name].mass, r, force, neighbours)
    behind = np.maximum(1 - (heights[:, None] / r) ** 2, 0)
    drag = (behind * across / 4 + behind**2 * along / 16) * (neighbours * r)
    conduction = pair.conduction(r) if pair and pair.conduction else 0 * r
    return behind @ (neighbours * force) / 4, drag.sum(axis=1), behind @ (neighbours * conduction * r) / 4
