"""How many steps may pass between two sweeps of the frictions, without adding to the error of the step."""

import math
from collections.abc import Iterator

import numpy as np

from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.engine.space.tables import likeness
from dpdtool.engine.terms import terms_of
from dpdtool.engine.terms.base import reduced_mass
from dpdtool.engine.terms.forces.pair_forces import thermal_range

_MOST_STEPS = 4
# What may happen between two sweeps.
_LOSS = 0.18  # of a particle's velocity or excess heat. D then errs by a twelfth of its square, or 0.3%
_PAIR_LOSS = 1.1  # the same within the nearest pair that occurs
_FLIGHT = 0.2  # a pair's thermal motion, as a share of the cutoff
_LONGEST_STEPS = 4.5  # of those that the terms allow. A bond's vibration then turns by a radian
_LIQUID = 3  # particles in a cubic cutoff. A drop in a large box is denser than the box


def longest_stretch(model: Model) -> float:
    """The time that may pass between two impulses, with no fear of a resonance."""
    rates = [rate for term in terms_of(model) for rate in term.rates(model, False)]
    return _LONGEST_STEPS / max(rates) if any(rates) else math.inf


def _strengths(pair: Pair, kt: float) -> tuple[Array, float]:
    """The mean friction and the conduction over the space that a pair reaches, and the largest friction."""
    r, _, reached = thermal_range(pair, kt)
    radial, shear = np.array(pair.friction(r)) * reached if pair.friction else np.zeros((2, len(r)))
    kappa = pair.conduction(r) * reached if pair.conduction else 0 * r
    return np.array([(radial + 2 * shear) / 3, kappa]) @ (4 * np.pi * r * r * r[1]), max(
        radial.max(), shear.max()
    )


def _rates(model: Model, densities: dict[str, float]) -> Iterator[float]:
    """The inverse of each time that may pass."""
    kt, losses, known = model.thermal_energy, {name: np.zeros(2) for name in model.types}, {}
    for pair in (pair for pair in model.pairs if pair.friction or pair.conduction):
        if (key := likeness(pair.force, pair.friction, pair.conduction)) not in known:
            known[key] = _strengths(pair, kt)
        (integrals, strongest), mass = known[key], reduced_mass(model, pair.between)
        cutoff = min(part.cutoff for part in (pair.friction, pair.conduction) if part)
        yield strongest / mass / _PAIR_LOSS
        yield math.sqrt(kt / mass) / cutoff / _FLIGHT
        crowding = max(1, _LIQUID / cutoff**3 / sum(densities.values()))
        for own, other in {pair.between, pair.between[::-1]}:
            losses[own] += integrals * densities[other] * crowding
    for name, kind in model.types.items():
        molecules = sum(kind.composition.values()) if kind.composition else 1
        capacity = kind.heat_capacity or 1.5 * model.unit_system.boltzmann * molecules  # at least
        yield (losses[name] / (kind.mass, capacity)).max() / _LOSS
    yield 1 / longest_stretch(model)


def steps_between_sweeps(model: Model, densities: dict[str, float], timestep: float) -> int:
    """`densities` are the number densities of the types."""
    if not any(pair.friction or pair.conduction for pair in model.pairs):
        return 1
    return int(np.clip(1 / (max(_rates(model, densities)) * timestep), 1, _MOST_STEPS))
