"""The reactions inside one particle (Lísal et al., eqs. 12 to 18), at fixed volume and mean temperature.

The unknowns are the extents of reaction, so every step conserves the elements. A step is explicit where
that is accurate, and otherwise is cut into L-stable Rosenbrock steps. None may leave an amount negative.
"""

import math
from typing import NamedTuple

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array

# These bound the first-order error estimate; the second-order step that is taken is far closer.
_RELATIVE_TOLERANCE = 1e-3
_ABSOLUTE_TOLERANCE = 1e-9  # this and the next two are per molecule in the particle
_ROUND_OFF = 1e-15
_VANISHED = 1e-40  # spent reactants would otherwise decay into slow subnormal numbers
_MOST_SUBSTEPS = 100_000
# ROS2 of Verwer et al., SIAM J. Sci. Comput. 20, 1456 (1999). With this γ a decay never overshoots zero.
_GAMMA = 1 + 1 / math.sqrt(2)

Conditions = tuple[float, float, float]  # θ̄, its relative variance or else 0, and the particle's density


class Network(NamedTuple):
    """A channel is one direction of a reaction."""

    stoichiometry: Array  # (reaction, species)
    channels: Array  # (channel, 4): its reaction, its sign, and where its factors begin and end
    laws: Array  # (channel, 4): ln k = [0] − [1]/θ̄ + [2] ln θ̄ + [3] ln n
    factor_species: Array
    factor_orders: Array


def network_scratch_size(network: Network) -> int:
    reactions, species = network.stoichiometry.shape
    return len(network.laws) + species + reactions * (reactions + 4)


@inline
def rate_constants(network: Network, conditions: Conditions, constants: Array) -> None:
    """Eqs. 14 and 16, with the powers of the volume that turn amounts into concentrations.

    If θ̄ has a gamma distribution of the relative variance v, the mean of (1 − v E/kθ̄)^(1/v − 1) is
    exp(−E/kT). The exponential of θ̄ itself would be several times that, where the heat capacity is small.
    """
    temperature, spread, density = conditions
    log_temperature, log_density, coldness = math.log(temperature), math.log(density), 1 / temperature
    for channel in range(len(network.laws)):
        law = network.laws[channel]
        barrier = law[1] * coldness
        if spread > 0:
            barrier = (1 - 1 / spread) * math.log1p(-barrier * spread) if barrier * spread < 1 else math.inf
        constants[channel] = math.exp(law[0] - barrier + law[2] * log_temperature + law[3] * log_density)


@inline
def _power(amount: float, order: float) -> float:
    if order == 1:
        return amount
    if order == 2:
        return amount * amount
    return amount**order if amount > 0 or order == 0 else 0.0


@inline
def reaction_rates(network: Network, constants: Array, amounts: Array, rates: Array) -> None:
    """Eqs. 12, 13 and 18: the net rate of each extent of reaction."""
    for reaction in range(len(rates)):
        rates[reaction] = 0.0
    for channel in range(len(network.laws)):
        rate = network.channels[channel, 1] * constants[channel]
        for factor in range(network.channels[channel, 2], network.channels[channel, 3]):
            rate *= _power(amounts[network.factor_species[factor]], network.factor_orders[factor])
        rates[network.channels[channel, 0]] += rate


@inline
def _change(network: Network, extents: Array, species: int) -> float:
    change = 0.0
    for reaction in range(len(extents)):
        change += network.stoichiometry[reaction, species] * extents[reaction]
    return change


@inline
def _advance(
    network: Network, amounts: Array, rates: Array, dt: float, molecules: float, advanced: Array
) -> bool:
    """False if an amount would be negative by more than round-off."""
    possible = True
    for species in range(len(amounts)):
        amount = amounts[species] + dt * _change(network, rates, species)
        possible &= amount >= -_ROUND_OFF * molecules
        advanced[species] = amount if amount > _VANISHED * molecules else 0.0
    return possible


@inline
def _error(network: Network, amounts: Array, rate_errors: Array, dt: float, molecules: float) -> float:
    """In units of the tolerance."""
    worst = 0.0
    for species in range(len(amounts)):
        allowed = _RELATIVE_TOLERANCE * amounts[species] + _ABSOLUTE_TOLERANCE * molecules
        worst = max(worst, abs(dt * _change(network, rate_errors, species)) / allowed)
    return worst


@kernel
def _implicit_matrix(network: Network, constants: Array, amounts: Array, step: float, matrix: Array) -> None:
    """I − step × the derivative of the rates by the extents, row after row."""
    size = len(network.stoichiometry)
    for entry in range(size * size):
        matrix[entry] = 1.0 if entry % (size + 1) == 0 else 0.0
    for channel in range(len(network.laws)):
        first, end = network.channels[channel, 2], network.channels[channel, 3]
        for varied in range(first, end):
            slope = step * network.channels[channel, 1] * constants[channel] * network.factor_orders[varied]
            for factor in range(first, end):
                order = network.factor_orders[factor] - (factor == varied)
                slope *= _power(amounts[network.factor_species[factor]], order)
            for other in range(size):
                coefficient = network.stoichiometry[other, network.factor_species[varied]]
                matrix[network.channels[channel, 0] * size + other] -= slope * coefficient


@kernel
def _factorise(matrix: Array, pivots: Array) -> None:
    size = len(pivots)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row * size + column]) > abs(matrix[pivot * size + column]):
                pivot = row
        pivots[column] = pivot
        for k in range(column, size):
            upper, lower = column * size + k, pivot * size + k
            matrix[upper], matrix[lower] = matrix[lower], matrix[upper]
        for row in range(column + 1, size):
            matrix[row * size + column] /= matrix[column * size + column]
            for k in range(column + 1, size):
                matrix[row * size + k] -= matrix[row * size + column] * matrix[column * size + k]


@kernel
def _solve(matrix: Array, pivots: Array, vector: Array) -> None:
    size = len(pivots)
    for column in range(size):
        pivot = int(pivots[column])
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for row in range(column + 1, size):
            vector[row] -= matrix[row * size + column] * vector[column]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            vector[row] -= matrix[row * size + k] * vector[k]
        vector[row] /= matrix[row * size + row]


@inline
def _work_arrays(network: Network, scratch: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Rate constants, trial amounts, three vectors over the reactions, and the rest."""
    size, species = network.stoichiometry.shape
    channels = len(network.laws)
    rest = scratch[channels + species :]
    vectors = rest[:size], rest[size : 2 * size], rest[2 * size : 3 * size]
    return scratch[:channels], scratch[channels : channels + species], *vectors, rest[3 * size :]


@kernel
def _rosenbrock(network: Network, amounts: Array, molecules: float, dt: float, scratch: Array) -> bool:
    constants, trial, first, second, difference, rest = _work_arrays(network, scratch)
    pivots, matrix = rest[: len(first)], rest[len(first) :]
    left = step = dt
    for _ in range(_MOST_SUBSTEPS):
        _implicit_matrix(network, constants, amounts, _GAMMA * step, matrix)
        _factorise(matrix, pivots)
        reaction_rates(network, constants, amounts, first)
        _solve(matrix, pivots, first)
        _advance(network, amounts, first, step, molecules, trial)
        reaction_rates(network, constants, trial, second)
        for reaction in range(len(first)):
            second[reaction] -= 2 * first[reaction]
        _solve(matrix, pivots, second)
        for reaction in range(len(first)):
            difference[reaction] = (first[reaction] + second[reaction]) / 2
            first[reaction] += difference[reaction]
        if not _advance(network, amounts, first, step, molecules, trial):
            step /= 2
            continue
        error = _error(network, trial, difference, step, molecules)
        if error <= 1:
            for species in range(len(amounts)):
                amounts[species] = trial[species]
            if step == left:
                return True
            left -= step
        step = min(left, step * min(5.0, max(0.1, 0.9 / math.sqrt(error))))
    return False


@inline
def react(
    network: Network,
    amounts: Array,
    molecules: float,
    conditions: Conditions,
    dt: float,
    scratch: Array,
) -> bool:
    """Advance the amounts by dt. False if the rates are too fast to follow."""
    constants, trial, first, second, difference, _ = _work_arrays(network, scratch)
    rate_constants(network, conditions, constants)
    # Heun's step
    reaction_rates(network, constants, amounts, first)
    if _advance(network, amounts, first, dt, molecules, trial):
        reaction_rates(network, constants, trial, second)
        for reaction in range(len(first)):
            difference[reaction] = (second[reaction] - first[reaction]) / 2
            first[reaction] += difference[reaction]
        possible = _advance(network, amounts, first, dt, molecules, trial)
        if possible and _error(network, trial, difference, dt, molecules) <= 1:
            for species in range(len(amounts)):
                amounts[species] = trial[species]
            return True
    return _rosenbrock(network, amounts, molecules, dt, scratch)
