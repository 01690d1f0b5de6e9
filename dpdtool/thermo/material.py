"""From a model to the arrays that the kernels read, and from a kernel's status back to words."""

import math
from functools import lru_cache

import numpy as np

from dpdtool.core.schemas.chemistry import Arrhenius, Direction, FreeEnergyTable, RealFluid
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.thermo import exp6, lennard_jones, particle, real_fluid
from dpdtool.thermo.ideal import REFERENCE_TEMPERATURE, reference_state, tabulate_ideal_gases
from dpdtool.thermo.particle import Material
from dpdtool.thermo.reactions import Network, network_scratch_size
from dpdtool.thermo.residual import (
    DENSITY_REACH,
    NO_AXIS,
    NO_RESIDUAL,
    TEMPERATURE_REACH,
    Axis,
    Residual,
    tabulate_residual,
)

# The least density of the paper's estimator, as a share of what one neighbour at r = 0 gives.
_DENSITY_FLOOR = 0.01


def _log_axis(lowest: float, highest: float, cells: int) -> Axis:
    return Axis(math.log(lowest), math.log(highest), cells)


@lru_cache(maxsize=1)
def _lennard_jones_table() -> Residual:
    return tabulate_residual(
        lambda temperature, density, _: lennard_jones.kolafa_nezbeda(temperature, density),
        _log_axis(*lennard_jones.TEMPERATURES, 256),
        Axis(0.0, lennard_jones.HIGHEST_DENSITY, 256),
        NO_AXIS,
    )


@lru_cache(maxsize=4)
def _exp6_table(softest: float, steepest: float) -> Residual:
    """Ree's rule keeps a mixture's α between those of its species."""
    cells = max(6, math.ceil((steepest - softest) / 0.3)) if steepest - softest > 1e-6 else 0
    return tabulate_residual(
        exp6.ross,
        _log_axis(*exp6.TEMPERATURES, 64),
        Axis(0.0, exp6.HIGHEST_DENSITY, 80),
        Axis(softest, steepest, cells),
    )


def _users_table(table: FreeEnergyTable, boltzmann: float) -> Residual:
    from scipy.interpolate import RectBivariateSpline

    temperatures, densities = np.array(table.temperature), table.number_density
    values = np.array(table.residual_free_energy) / (boltzmann * temperatures[:, None])
    # Quintic where there are points enough: the heat capacity is a second derivative.
    kx, ky = (5 if points > 5 else 3 for points in values.shape)
    spline = RectBivariateSpline(np.log(temperatures), densities, values, kx=kx, ky=ky)
    return tabulate_residual(
        lambda temperature, density, _: spline(np.log(temperature[:, 0]), density),
        _log_axis(temperatures[0], temperatures[-1], max(128, len(temperatures))),
        Axis(densities[0], densities[-1], max(256, len(densities))),
        NO_AXIS,
    )


def _fluid(model: Model) -> tuple[Residual, Array]:
    """The residual free energy, and the pair parameters by the Lorentz–Berthelot rules."""
    fluid, species, k = model.equation_of_state, model.species.values(), model.unit_system.boltzmann
    if fluid is None or fluid.form == "ideal-gas":
        return NO_RESIDUAL, np.zeros((0, 0, 3))
    if isinstance(fluid, FreeEnergyTable):
        return _users_table(fluid, k), np.ones((len(species), len(species), 3))
    if isinstance(fluid, RealFluid):
        return real_fluid.residual_table(fluid), np.ones((1, 1, 3))
    if fluid.form == "exp6":
        parameters = [(p.r_min, p.epsilon / k, p.alpha) for one in species if (p := one.exp6)]
        residual = _exp6_table(min(p[2] for p in parameters), max(p[2] for p in parameters))
    else:
        parameters = [(lj.sigma, lj.epsilon / k, 1.0) for one in species if (lj := one.lennard_jones)]
        residual = _lennard_jones_table()
    size, depth, alpha = np.transpose(parameters)
    volume = (np.add.outer(size, size) / 2) ** 3
    weighted = volume * np.sqrt(np.outer(depth, depth))
    return residual, np.stack([volume, weighted, weighted * np.sqrt(np.outer(alpha, alpha))], axis=-1)


def _rate_law(direction: Direction, model: Model) -> tuple[float, float, float, float]:
    """Eq. 14, or eq. 16 with eq. 17, as a row of Network.laws."""
    rate, k = direction.rate, model.unit_system.boltzmann
    if isinstance(rate, Arrhenius):
        order = sum(direction.orders.values())
        return math.log(rate.prefactor), rate.activation_energy / k, rate.temperature_exponent, order - 1
    affinity = capacity = 0.0
    for name, count in direction.consumed.items():
        potential = model.species[name].chemical_potential
        assert potential is not None
        affinity += count * potential.mu0 / k
        capacity += count * potential.cv / k if rate.chemical_potentials == "local" else 0
    reference = REFERENCE_TEMPERATURE[model.units]
    log_prefactor = math.log(rate.prefactor) + capacity * (1 + math.log(reference))
    return log_prefactor, rate.barrier / k - affinity + capacity * reference, -capacity, 0.0


def _network(model: Model) -> Network:
    names = list(model.species)
    stoichiometry = np.zeros((len(model.reactions), len(names)))
    channels, laws = [], []
    species: list[int] = []
    orders: list[float] = []
    for index, reaction in enumerate(model.reactions):
        reactants, products, _ = reaction.sides
        stoichiometry[index] = [products.get(name, 0) - reactants.get(name, 0) for name in names]
        for sign, direction in zip((1, -1), reaction.directions):
            channels.append((index, sign, len(species), len(species) + len(direction.orders)))
            laws.append(_rate_law(direction, model))
            species += map(names.index, direction.orders)
            orders += direction.orders.values()
    return Network(
        stoichiometry,
        np.array(channels, np.int64).reshape(-1, 4),
        np.array(laws, float).reshape(-1, 4),
        np.array(species, np.int64),
        np.array(orders, float),
    )


def build_material(model: Model) -> Material:
    floor = radius = 0.0
    if density := model.density:
        floor = _DENSITY_FLOOR * 15 / (2 * math.pi * density.cutoff**3)
        radius = density.cutoff / density.f_cut if density.estimator == "corrected" else 0.0
    species, units, formation = list(model.species.values()), model.unit_system, []
    if model.equation_of_state is None:
        species, formation = [], [reference_state(one, units)[0] for one in species]
    elif isinstance(model.equation_of_state, RealFluid):
        species = [real_fluid.as_species(model.equation_of_state.fluid, species[0])]
    gases, fluid = tabulate_ideal_gases(species, units), _fluid(model)
    return Material(
        units.boltzmann, gases, *fluid, _network(model), floor, radius, np.array(formation, float)
    )


def scratch_size(material: Material) -> int:
    """How many float64 `react_and_settle` needs to itself."""
    return network_scratch_size(material.network)


def initial_states(material: Material, model: Model, types: Array, temperature: float | Array) -> Array:
    """Rows for `set_temperature` to complete, once they have their RAW_DENSITY. `types` index model.types."""
    rows = np.zeros((len(model.types), particle.AMOUNTS + len(model.species)))
    for row, kind in zip(rows, model.types.values()):
        row[particle.HEAT_CAPACITY] = kind.heat_capacity or 0
        row[particle.AMOUNTS :] = [(kind.composition or {}).get(name, 0) for name in model.species]
    states = rows[types]
    states[:, particle.TEMPERATURE] = states[:, particle.MEAN_TEMPERATURE] = temperature
    return states


def _describe_state(model: Model, row: Array) -> str:
    units = model.unit_system
    text = f"internal temperature {units.text('temperature', row[particle.TEMPERATURE])}"
    if model.species:
        amounts = zip(model.species, row[particle.AMOUNTS :])
        holding = " + ".join(f"{amount:.3g} {name}" for name, amount in amounts if amount > 1e-6)
        text += f", local density {units.text('number_density', row[particle.DENSITY])}, holding {holding}"
    return text


def describe_range(model: Model, row: Array, residual: Residual, continued: bool) -> str:
    """The range of the equation of state, at the row's composition."""
    units, depth = model.unit_system, math.exp(row[particle.LOG_WELL_DEPTH])
    wider, denser = (TEMPERATURE_REACH, DENSITY_REACH) if continued else (1, 1)
    coldest = units.text("temperature", depth * math.exp(residual.log_temperature.first) / wider)
    hottest = units.text("temperature", depth * math.exp(residual.log_temperature.last) * wider)
    densest = units.text("number_density", denser * residual.density.last / row[particle.CORE_VOLUME])
    return f"{coldest} to {hottest} and local densities up to {densest}"


def describe_failure(status: int, model: Model, row: Array) -> str:
    """The cause and the remedy, to follow the name of a particle."""
    state = f"its state ({_describe_state(model, row)})"
    if status == particle.NOT_COVERED:
        covered = describe_range(model, row, _fluid(model)[0], continued=True)
        return (
            f"{state} is outside the equation of state and its continuation, which cover {covered}. "
            "Change the temperature or the density, start from a lattice, or shorten the time step."
        )
    if status == particle.NO_HEAT_CAPACITY:
        return (
            f"{state} has no positive heat capacity. The molecules' c_p must add up to more than "
            "(N + 3/2) k: check them, put more molecules in a particle, or lower the density."
        )
    if status == particle.TOO_STIFF:
        return (
            f"in {state} the reactions are too fast to follow. Check the rates' prefactors and their units."
        )
    return (
        f"no positive temperature has the energy of {state}. "
        "Shorten the time step, or check the heat capacities and the heats of formation."
    )
