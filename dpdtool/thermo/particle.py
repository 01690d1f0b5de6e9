"""The thermodynamics of one particle, whose whole state is one row of numbers.

Its free energy is that of its N molecules in the volume 1/n, less that of one point particle, whose
motion the engine follows. That gives Lísal et al., eq. 1, with the residual energy added:

    u    = Σ N_α h_α(θ) − (N + 3/2) kθ + N u_res
    s    = Σ N_α s°_α(θ) − (N + 3/2) k ln θ − (N − 1) k ln n + N s_res + a function of the amounts
    π^ex = n kθ (N Z − 1)

A *plain* particle has no equation of state, as in classic DPDE or a fitted liquid: u = Cθ + Σ N_α ΔH_f,α.
"""

import math
from typing import NamedTuple

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array
from dpdtool.thermo.density import corrected_density, floored_density
from dpdtool.thermo.ideal import IdealGases, ideal_mixture
from dpdtool.thermo.reactions import Network, react
from dpdtool.thermo.residual import DENSITY_REACH, Residual, residual_free_energy

# The columns of a row.
ENERGY = 0
TEMPERATURE = 1
HEAT_CAPACITY = 2  # ∂u/∂θ at fixed density
RAW_DENSITY = 3  # eq. 3
MEAN_TEMPERATURE = 4  # θ̄ of eq. 14
FORCE_FACTOR = 5  # ζ π^ex/n², of eq. 7
DENSITY = 6
DENSITY_SLOPE = 7  # ζ
ENTROPY = 8
GRUNEISEN = 9  # ∂ln θ/∂ln n at fixed entropy
MOLECULES = 10
LOG_WELL_DEPTH = 11  # ln(ε/k), Nσ³ and α of the one fluid that stands for the mixture
CORE_VOLUME = 12
STEEPNESS = 13
AMOUNTS = 14  # the first of one column for each species
# A plain particle has other uses for two of them.
FORMATION = GRUNEISEN  # Σ N ΔH_f
SPREAD = STEEPNESS  # the relative variance of θ̄

# What the kernels return.
OK = 0
NO_TEMPERATURE = 1
NO_HEAT_CAPACITY = 2
NOT_COVERED = 3
TOO_STIFF = 4

# Newton's last correction is applied to second order, so it leaves the cube of this in the energy.
_CLOSE = 5e-5
_MOST_ITERATIONS = 60


class Material(NamedTuple):
    boltzmann: float
    gases: IdealGases
    residual: Residual
    mixing: Array  # (species, species, 3): σ³, σ³ε/k and ασ³ε/k of each pair
    network: Network
    density_floor: float
    partition_radius: float  # 0 selects the paper's density
    formation: Array  # ΔH_f of each species of a plain particle, and otherwise empty


class Point(NamedTuple):
    """The particle at one temperature. `pressure` is π^ex/n, and `pressure_slope` its derivative by ln θ."""

    energy: float
    entropy: float
    heat_capacity: float
    pressure: float
    pressure_slope: float
    covered: bool


@inline
def is_plain(material: Material, row: Array) -> bool:
    return len(row) == AMOUNTS + len(material.formation)


@inline
def count_molecules(material: Material, row: Array) -> None:
    """Those of a plain particle, and their heats of formation."""
    row[MOLECULES] = row[FORMATION] = 0.0
    for species in range(len(material.formation)):
        row[MOLECULES] += row[AMOUNTS + species]
        row[FORMATION] += row[AMOUNTS + species] * material.formation[species]


@inline
def add_heat(row: Array, heat: float) -> None:
    """A particle with an equation of state has yet to settle."""
    row[ENERGY] += heat
    row[TEMPERATURE] += heat / row[HEAT_CAPACITY]


@inline
def mix_one_fluid(material: Material, row: Array) -> None:
    """Eq. 15, and Ree's rule for α: J. Chem. Phys. 78, 409 (1983)."""
    amounts = row[AMOUNTS:]
    molecules = volume = depth = steepness = 0.0
    for a in range(len(amounts)):
        molecules += amounts[a]
    row[MOLECULES] = molecules
    if len(material.mixing) == 0:
        return
    for a in range(len(amounts)):
        pairs = material.mixing[a]
        own = amounts[a] / 2
        with_volume, with_depth, with_steepness = own * pairs[a, 0], own * pairs[a, 1], own * pairs[a, 2]
        for b in range(a):
            with_volume += amounts[b] * pairs[b, 0]
            with_depth += amounts[b] * pairs[b, 1]
            with_steepness += amounts[b] * pairs[b, 2]
        volume += amounts[a] * with_volume
        depth += amounts[a] * with_depth
        steepness += amounts[a] * with_steepness
    row[CORE_VOLUME] = 2 * volume / molecules
    row[LOG_WELL_DEPTH] = math.log(depth / volume)
    row[STEEPNESS] = steepness / depth


@inline
def _estimate_density(material: Material, row: Array) -> None:
    if material.partition_radius > 0:
        row[DENSITY], row[DENSITY_SLOPE] = corrected_density(row[RAW_DENSITY], material.partition_radius)
    else:
        row[DENSITY], row[DENSITY_SLOPE] = floored_density(row[RAW_DENSITY], material.density_floor)


@inline
def equation_of_state(material: Material, row: Array, temperature: float) -> Point:
    """Eq. 1 and the entropy and pressure that go with it."""
    k, molecules, log_temperature = material.boltzmann, row[MOLECULES], math.log(temperature)
    enthalpy, entropy, heat_capacity = ideal_mixture(
        material.gases, row[AMOUNTS:], temperature, log_temperature
    )
    phi = phi_x = phi_xx = phi_rho = phi_x_rho = 0.0
    reduced_density, covered = row[CORE_VOLUME] * row[DENSITY], True
    if len(material.mixing):
        x = log_temperature - row[LOG_WELL_DEPTH]
        phi, phi_x, phi_xx, phi_rho, phi_x_rho = residual_free_energy(
            material.residual, x, reduced_density, row[STEEPNESS]
        )
        covered = reduced_density <= DENSITY_REACH * material.residual.density.last
    removed = molecules + 1.5
    expansion = (molecules - 1) * math.log(row[DENSITY])
    pressure = k * temperature * (molecules * (1 + reduced_density * phi_rho) - 1)
    return Point(
        enthalpy - k * temperature * (removed + molecules * phi_x),
        entropy - k * (removed * log_temperature + expansion + molecules * (phi + phi_x)),
        heat_capacity - k * (removed + molecules * (phi_x + phi_xx)),
        pressure,
        pressure + k * temperature * molecules * reduced_density * phi_x_rho,
        covered,
    )


@inline
def _settle(material: Material, row: Array, known: int) -> int:
    """Fill the row from its `known` column: ENERGY, ENTROPY or TEMPERATURE, which is also the first guess."""
    temperature = row[TEMPERATURE]
    if not 0 < temperature < math.inf:
        return NO_TEMPERATURE
    for _ in range(_MOST_ITERATIONS):
        point = equation_of_state(material, row, temperature)
        if not point.heat_capacity > 0:
            row[TEMPERATURE] = temperature
            return NO_HEAT_CAPACITY if point.covered else NOT_COVERED
        rise = 0.0  # relative, of the temperature
        if known == ENERGY:
            rise = (row[ENERGY] - point.energy) / (point.heat_capacity * temperature)
        elif known == ENTROPY:
            rise = math.expm1((row[ENTROPY] - point.entropy) / point.heat_capacity)
        if abs(rise) < _CLOSE:
            if known != ENERGY:
                row[ENERGY] = point.energy + point.heat_capacity * temperature * rise
            if known != ENTROPY:
                row[ENTROPY] = point.entropy + point.heat_capacity * rise * (1 - rise / 2)
            row[TEMPERATURE] = temperature * (1 + rise)
            row[HEAT_CAPACITY] = point.heat_capacity
            row[GRUNEISEN] = point.pressure_slope / (point.heat_capacity * temperature)
            pressure = point.pressure + point.pressure_slope * rise
            row[FORCE_FACTOR] = row[DENSITY_SLOPE] * pressure / row[DENSITY]
            return OK if point.covered else NOT_COVERED
        temperature *= 1 + min(max(rise, -0.4), 0.5)
    return NO_TEMPERATURE


@kernel
def set_temperature(material: Material, row: Array) -> int:
    """Fill the row from TEMPERATURE, RAW_DENSITY and the amounts (if plain: HEAT_CAPACITY)."""
    if is_plain(material, row):
        count_molecules(material, row)
        row[ENERGY] = row[HEAT_CAPACITY] * row[TEMPERATURE] + row[FORMATION]
        return OK if row[TEMPERATURE] > 0 else NO_TEMPERATURE
    _estimate_density(material, row)
    mix_one_fluid(material, row)
    return _settle(material, row, TEMPERATURE)


@kernel
def react_and_settle(material: Material, row: Array, dt: float, reacting: bool, scratch: Array) -> int:
    """React at fixed energy, volume and θ̄, then find the temperature that ENERGY now means.

    No heat of reaction is added: the heats of formation are part of the energy.
    """
    reacting &= len(material.network.laws) > 0
    if reacting:
        if not row[MEAN_TEMPERATURE] > 0:
            return NO_TEMPERATURE
        spread = row[SPREAD] if is_plain(material, row) else 0.0
        conditions = row[MEAN_TEMPERATURE], spread, row[DENSITY]
        if not react(material.network, row[AMOUNTS:], row[MOLECULES], conditions, dt, scratch):
            return TOO_STIFF
    return settle(material, row, reacting)


@kernel
def settle(material: Material, row: Array, has_new_amounts: bool) -> int:
    """Find the temperature that ENERGY means."""
    if is_plain(material, row):
        count_molecules(material, row)
        row[TEMPERATURE] = (row[ENERGY] - row[FORMATION]) / row[HEAT_CAPACITY]
        return OK if row[TEMPERATURE] > 0 else NO_TEMPERATURE
    if has_new_amounts:
        mix_one_fluid(material, row)
    return _settle(material, row, ENERGY)


@kernel
def compress(material: Material, row: Array) -> int:
    """Follow a change of RAW_DENSITY at constant entropy, which makes the motion Hamiltonian."""
    if is_plain(material, row):
        return OK
    before = row[DENSITY]
    _estimate_density(material, row)
    guess = 2 * row[GRUNEISEN] * (row[DENSITY] - before) / (row[DENSITY] + before)
    row[TEMPERATURE] *= 1 + min(max(guess * (1 + guess / 2), -0.4), 0.5)
    return _settle(material, row, ENTROPY)
