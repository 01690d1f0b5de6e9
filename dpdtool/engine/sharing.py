"""One trial to share the species of two particles anew. Each keeps its mass, and the two their energy.

The trial doesn't depend on how the species were shared before. It is drawn from a Gaussian that is close to
the equilibrium of an ideal mixture, one species after another, within the limits that keep all amounts
positive. Metropolis's rule then makes the distribution exact for any equation of state. A particle's weight
is

    exp(s/k − Σ N_α ln N_α)/θ

Each molecule takes a fixed energy along, so the change of variables has no Jacobian. A plain particle counts
as an ideal mixture whose volume goes with its mass, and keeps its temperature.
"""

import math
from typing import NamedTuple

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array
from dpdtool.engine.noise import next_uniform
from dpdtool.thermo.particle import (
    AMOUNTS,
    DENSITY,
    ENERGY,
    ENTROPY,
    OK,
    TEMPERATURE,
    Material,
    count_molecules,
    is_plain,
    settle,
)

NOTHING_TO_SHARE, ACCEPTED, REJECTED = range(3)
_NARROW = 1.5  # standard deviations: within a shorter range the trial is uniform
_ABSENT = 1e-13  # of the pair's mass
# Rows of the scratch array. From _TOTAL on they are masses of each species.
_FIRST, _SECOND, _TOTAL, _MEAN, _VARIANCE, _SHARE, SCRATCH_ROWS = range(7)


class Molecules(NamedTuple):
    masses: Array
    energies: Array  # that each takes along


@inline
def _bounded_normal(mean: float, spread: float, low: float, high: float, stream: Array) -> float:
    while True:
        value = mean + spread * math.sqrt(-2 * math.log(next_uniform(stream))) * math.cos(
            2 * math.pi * next_uniform(stream)
        )
        if low <= value <= high:
            return value


@inline
def _share_out(scratch: Array, count: int, largest: int, mass: float, stream: Array, draws: bool) -> float:
    """The logarithm of the density of the first particle's shares, which are drawn first if `draws`."""
    totals, means, variances, shares = scratch[_TOTAL], scratch[_MEAN], scratch[_VARIANCE], scratch[_SHARE]
    logarithm = 0.0
    for own in range(count):
        if own == largest or totals[own] == 0:
            continue
        rest, expected, variance = totals[largest], means[largest], variances[largest]
        for later in range(own + 1, count):
            if later != largest:
                rest, expected, variance = (
                    rest + totals[later],
                    expected + means[later],
                    variance + variances[later],
                )
        low, high = max(0.0, mass - rest), min(totals[own], mass)
        weight = variances[own] / (variances[own] + variance)
        mean = min(max(means[own] + weight * (mass - means[own] - expected), low), high)
        spread = math.sqrt(weight * variance)
        if high - low < _NARROW * spread:
            shares[own] = low + (high - low) * next_uniform(stream) if draws else shares[own]
            logarithm -= math.log(max(high - low, _ABSENT * totals[own]))
        else:
            shares[own] = _bounded_normal(mean, spread, low, high, stream) if draws else shares[own]
            width = math.sqrt(2) * spread
            inside = math.erf((high - mean) / width) - math.erf((low - mean) / width)
            logarithm -= ((shares[own] - mean) / width) ** 2 + math.log(
                inside * width * math.sqrt(math.pi) / 2
            )
        mass -= shares[own]
    shares[largest] = min(max(mass, 0.0), totals[largest])
    return logarithm


@inline
def _log_weight(material: Material, row: Array, mass: float) -> float:
    plain = is_plain(material, row)
    weight = 0.0 if plain else row[ENTROPY] / material.boltzmann - math.log(row[TEMPERATURE])
    for amount in row[AMOUNTS:]:
        weight -= amount * math.log(amount / mass if plain else amount) if amount > 0 else 0.0
    return weight


@inline
def _copy(source: Array, target: Array) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@kernel
def try_exchange(
    material: Material, molecules: Molecules, first: Array, second: Array, stream: Array, scratch: Array
) -> int:
    """`scratch` has SCRATCH_ROWS rows as long as the particles'."""
    masses, totals, shares, plain = (
        molecules.masses,
        scratch[_TOTAL],
        scratch[_SHARE],
        is_plain(material, first),
    )
    count, largest, present, own_mass, whole = len(masses), 0, 0, 0.0, 0.0
    for species in range(count):
        whole += masses[species] * (first[AMOUNTS + species] + second[AMOUNTS + species])
    for species in range(count):
        shares[species] = masses[species] * first[AMOUNTS + species]
        totals[species] = shares[species] + masses[species] * second[AMOUNTS + species]
        if totals[species] < _ABSENT * whole:
            totals[species] = shares[species] = 0.0
        own_mass, present = own_mass + shares[species], present + (totals[species] > 0)
        largest = species if totals[species] > totals[largest] else largest
    if present < 2:
        return NOTHING_TO_SHARE
    share = own_mass / whole
    # Molecules lean towards the particle that has more room for its mass.
    lean = 0.0 if plain else math.log(second[DENSITY] / first[DENSITY] * (1 - share) / share)
    for species in range(count):
        scratch[_VARIANCE, species] = masses[species] * totals[species] * share * (1 - share)
        scratch[_MEAN, species] = totals[species] * share * (1 + lean * (1 - share))
    odds = _share_out(scratch, count, largest, own_mass, stream, False)
    odds -= _share_out(scratch, count, largest, own_mass, stream, True)

    one, other = scratch[_FIRST], scratch[_SECOND]
    _copy(first, one)
    _copy(second, other)
    for species in range(count):
        if totals[species] > 0:
            column = AMOUNTS + species
            both = first[column] + second[column]
            one[column] = min(shares[species] / masses[species], both)
            other[column] = both - one[column]
            carried = (one[column] - first[column]) * molecules.energies[species]
            one[ENERGY], other[ENERGY] = one[ENERGY] + carried, other[ENERGY] - carried
    if plain:
        count_molecules(material, one)
        count_molecules(material, other)
    elif settle(material, one, True) != OK or settle(material, other, True) != OK:
        return REJECTED
    odds += _log_weight(material, one, share) - _log_weight(material, first, share)
    odds += _log_weight(material, other, 1 - share) - _log_weight(material, second, 1 - share)
    if not math.log(next_uniform(stream)) < odds:
        return REJECTED
    _copy(one, first)
    _copy(other, second)
    return ACCEPTED
