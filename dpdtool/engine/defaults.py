"""What a model itself says about the time step and the thermostat that suit it."""

from collections.abc import Callable, Iterator

import numpy as np

from dpdtool.core.forms import BondTable, QuadraticFriction, potential
from dpdtool.core.model import Model, Pair
from dpdtool.core.units import Array, round_down
from dpdtool.engine.tables import pair_cutoffs

_HARD_COLLISION = 5  # kT
_COLLISION_PHASE, _VIBRATION_PHASE = 0.4, 0.25  # radians in a step
_MOST_DAMPING = 0.6  # γ dt/2μ; the sweep is stable beyond that, but diffusion speeds up
_THERMOSTAT_STEPS = 50  # the relaxation time of a thermostat that the model lacks


def stiffness_and_mean(force: Callable[[Array], Array], grid: Array, kt: float) -> tuple[float, float]:
    """The largest curvature of a bonded potential that thermal motion reaches, and the mean coordinate."""
    energy = potential(grid, force(grid)) / kt
    reached = energy <= energy.min() + _HARD_COLLISION
    mean = np.average(grid, weights=grid**2 * np.exp(energy.min() - energy) + 1e-300)
    return np.abs(np.gradient(force(grid), grid))[reached].max(), float(mean)


def _pair_rates(pair: Pair, reduced_mass: float, kt: float) -> Iterator[float]:
    """The inverse of each time step that the pair allows."""
    r = np.linspace(0, max((part.cutoff for part in (pair.force, pair.friction) if part), default=1), 500)
    force = pair.force(r) if pair.force else 0 * r
    energy = potential(r, force)
    reached = energy <= energy.min() + _HARD_COLLISION * kt
    yield np.sqrt(np.abs(np.gradient(force, r))[reached].max() / reduced_mass) / _COLLISION_PHASE
    # A soft force has little curvature, but may still stop a thermal pair within one step.
    yield 1.1 * np.abs(force[reached]).max() / np.sqrt(kt * reduced_mass)
    if pair.friction:
        yield np.max(np.array(pair.friction(r))[:, reached]) / (2 * reduced_mass * _MOST_DAMPING)


def default_timestep(model: Model, constant_energy: bool = False) -> float | None:
    """A step that resolves hard collisions, frictions, bonds and angles. None if the model has none."""
    kt = model.thermal_energy

    def reduced_mass(names: tuple[str, ...]) -> float:
        return 1 / sum(1 / model.types[name].mass for name in names)

    rates = [rate for pair in model.pairs for rate in _pair_rates(pair, reduced_mass(pair.between), kt)]
    # With no thermostat to take it away, the heat that collisions make adds up over the whole run.
    rates, arms = [rate * (2 if constant_energy else 1) for rate in rates], []
    for bond in model.bonds:
        longest = bond.force.r[-1] if isinstance(bond.force, BondTable) else bond.force.length + 1
        stiffness, arm = stiffness_and_mean(bond.force, np.linspace(0, longest, 1000), kt)
        rates.append(np.sqrt(stiffness / reduced_mass(bond.between)) / _VIBRATION_PHASE)
        arms.append(arm)
    for bend in model.angles if arms else []:
        stiffness, _ = stiffness_and_mean(bend.force, np.linspace(0, np.pi, 500), kt)
        # The middle site of a straight angle moves twice as far as the ends.
        mass = reduced_mass((*bend.between, *bend.between[1:2] * 3))
        rates.append(np.sqrt(stiffness / mass) / min(arms) / _VIBRATION_PHASE)
    return round_down(1 / max(rates)) if any(rates) else None


def with_thermostat(model: Model, number_density: float, timestep: float, largest_cutoff: float) -> Model:
    """The model with a weak friction between all pairs in place of its own."""
    cutoff = min(pair_cutoffs(model)[0] or np.inf, 2 / np.cbrt(number_density), 0.9 * largest_cutoff)
    weighted_neighbours = number_density * 4 * np.pi * cutoff**3 / 30
    lightest = min(kind.mass for kind in model.types.values())
    amplitude = lightest / (_THERMOSTAT_STEPS * timestep * weighted_neighbours)
    friction = QuadraticFriction(radial=amplitude, shear=amplitude, cutoff=cutoff)
    names = list(model.types)
    pairs = [
        (model.pair(a, b) or Pair(between=(a, b))).model_copy(update={"friction": friction})
        for number, a in enumerate(names)
        for b in names[number:]
    ]
    return model.model_copy(update={"pairs": pairs})
