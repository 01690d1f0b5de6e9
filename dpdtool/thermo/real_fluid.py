"""A pure fluid of CoolProp's, as a residual free energy that is smooth everywhere.

Inside the two-phase region a reference equation swings wildly, and single particles do stray there. So
φ = a_res/kT is a series of Chebyshev polynomials in ρ and ln T, fitted to the stable states alone, and as
smooth as it can be elsewhere. With y = ρ/ρ₀ − 1 and t = T₀/T − 1, a correction adds

    c₁ y + c₂ y²/2 + c₃ y t − c₄ [t − ln(1 + t)]

At ρ₀ and T₀ these move the pressure, the bulk modulus, the pressure's slope in T, and the heat capacity.
"""

import math
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.schemas.chemistry import Correction, HeatCapacityTable, RealFluid, Species
from dpdtool.core.units import AVOGADRO, BOLTZMANN, PHYSICAL, Array, Quantity
from dpdtool.thermo.residual import NO_AXIS, Axis, Residual, tabulate_residual

_PER_NM3 = AVOGADRO * 1e-27  # in a mole per cubic metre
_DEGREES, _POINTS = (9, 14), (40, 60)  # in ln T, and in ρ
_COLDEST, _HOTTEST = 0.4, 5  # of the critical temperature
_DENSEST = 1.15  # of the coldest liquid's density
# For each derivative. A pressure is a small difference, and the second ones have cusps at the critical point.
_WEIGHTS = {(0, 0): 3, (1, 0): 1, (2, 0): 0.2, (0, 1): 10, (0, 2): 0.3}
_INSIDE, _ROUGHNESS = 0.1, 5e-4  # the weights of a guess in the two-phase region, and of higher derivatives


class Properties(NamedTuple):
    """In bar and K. The heat capacity is that of a molecule at constant volume, in units of k."""

    pressure: float
    modulus: float
    pressure_slope: float
    heat_capacity: float


def _library() -> Any:
    try:
        import CoolProp
    except ImportError:
        raise InputError(
            "the equation of state 'coolprop' needs the CoolProp package. "
            "Install it with `pip install 'dpdtool[coolprop]'`."
        ) from None
    return CoolProp


@cache
def _state(name: str) -> Any:
    library = _library()
    try:
        state = library.AbstractState("HEOS", name)
        if len(state.fluid_names()) == 1:
            return state
    except ValueError:
        pass
    raise InputError(
        f"equation_of_state: CoolProp has no pure fluid '{name}'. {suggest(name, library.__fluids__)}"
    )


def _at(name: str, temperature: float, density: float) -> Any:
    """The single phase, whether it is stable or not."""
    state, library = _state(name), _library()
    state.specify_phase(library.iphase_gas)
    state.update(library.DmolarT_INPUTS, density / _PER_NM3, temperature)
    state.unspecify_phase()
    return state


def coexistence(name: str, temperature: float) -> tuple[float, float]:
    """The densities of the vapour and of the liquid, or two zeros above the critical point."""
    state, library = _state(name), _library()
    if temperature >= 0.9999 * state.T_critical():
        return 0.0, 0.0
    found = []
    for quality in (1, 0):
        state.update(library.QT_INPUTS, quality, temperature)
        found.append(state.rhomolar() * _PER_NM3)
    return found[0], found[1]


def molar_mass(name: str) -> float:
    return 1e3 * _state(name).molar_mass()


def properties(name: str, temperature: float, density: float) -> Properties:
    """CoolProp's own, at a density of molecules."""
    state, library = _at(name, temperature, density), _library()
    modulus = state.first_partial_deriv(library.iP, library.iDmolar, library.iT) * state.rhomolar()
    slope = state.first_partial_deriv(library.iP, library.iT, library.iDmolar)
    return Properties(state.p() / 1e5, modulus / 1e5, slope / 1e5, state.cvmolar() / state.gas_constant())


def density_at(name: str, temperature: float, pressure: float) -> float:
    state = _state(name)
    try:
        state.update(_library().PT_INPUTS, 1e5 * pressure, temperature)
    except ValueError:
        raise InputError(
            f"equation_of_state: CoolProp has no fluid {name} at {temperature:g} K and {pressure:g} bar. "
            "Change the temperature or the pressure."
        ) from None
    return state.rhomolar() * _PER_NM3


def tolerances(exact: Properties, temperature: float) -> Properties:
    """How near a model should come."""
    pressure = max(0.02 * abs(exact.pressure), 10)
    slope = max(0.1 * abs(exact.pressure_slope), 10 * pressure / temperature)
    return Properties(pressure, 0.1 * exact.modulus, slope, 0.1 * exact.heat_capacity)


def as_shown(found: Properties, errors: Properties | None = None) -> dict[str, Quantity]:
    known, quantity = errors or Properties(*[math.nan] * 4), PHYSICAL.quantity
    return {
        "pressure": quantity("pressure", found.pressure, known.pressure),
        "compressibility": quantity("compressibility", 1 / found.modulus, known.modulus / found.modulus**2),
        "heat_capacity": quantity(
            "heat_capacity", found.heat_capacity * BOLTZMANN, known.heat_capacity * BOLTZMANN
        ),
    }


@cache
def table_range(name: str) -> tuple[float, float, float]:
    """Its lowest and highest temperatures, and its highest density."""
    state = _state(name)
    coldest = max(state.Ttriple(), state.Tmin(), _COLDEST * state.T_critical())
    return coldest, min(state.Tmax(), _HOTTEST * state.T_critical()), _DENSEST * coexistence(name, coldest)[1]


def as_species(name: str, given: Species) -> Species:
    """With the ideal gas's heat capacity, unless it has one."""
    temperatures = np.geomspace(*table_range(name)[:2], 60).tolist()
    capacities = [(state := _at(name, one, 1e-9)).cp0molar() / state.gas_constant() for one in temperatures]
    table = HeatCapacityTable(temperature=temperatures, cp_over_k=capacities)
    return given.model_copy(update={"heat_capacity": given.heat_capacity or table})


def _basis(name: str, temperatures: Array, densities: Array, orders: tuple[int, int]) -> Array:
    """(state, coefficient), differentiated so often by ln T and by ρ over the highest density."""
    coldest, hottest, densest = table_range(name)
    span = math.log(hottest / coldest)
    in_temperature = chebyshev.chebder(np.eye(_DEGREES[0] + 1), orders[0], 2 / span)
    # Each of these vanishes at ρ = 0.
    in_density = np.vstack([(-1.0) ** np.arange(_DEGREES[1]), np.eye(_DEGREES[1])])
    first = chebyshev.chebval(2 * np.log(temperatures / coldest) / span - 1, in_temperature)
    second = chebyshev.chebval(2 * densities / densest - 1, chebyshev.chebder(in_density, orders[1], 2))
    return (first.T[:, :, None] * second.T[:, None]).reshape(len(densities), -1)


def _derivatives(name: str, temperature: float, density: float) -> list[float]:
    """Of CoolProp's φ, in the orders of `_WEIGHTS`."""
    state = _at(name, temperature, density)
    tau, scale = state.tau(), table_range(name)[2] / _PER_NM3 / state.rhomolar_reducing()
    first, second = -tau * state.dalphar_dTau(), tau**2 * state.d2alphar_dTau2()
    by_density = state.dalphar_dDelta() * scale, state.d2alphar_dDelta2() * scale**2
    return [state.alphar(), first, second - first, *by_density]


@cache
def _coefficients(name: str) -> Array:
    coldest, hottest, densest = table_range(name)
    temperatures, densities = (
        np.geomspace(coldest, hottest, _POINTS[0]),
        np.linspace(0, densest, _POINTS[1] + 1)[1:],
    )
    rows = []
    for temperature in temperatures:
        vapour, liquid = coexistence(name, temperature)
        is_inside = (vapour < densities) & (densities < liquid)
        stable, inside = densities[~is_inside], densities[is_inside]
        basis = partial(_basis, name, np.array([temperature]))
        wanted = np.array([_derivatives(name, temperature, one) for one in stable])
        for (orders, weight), values in zip(_WEIGHTS.items(), wanted.T):
            rows.append(weight * stable[:, None] / densest * np.column_stack([basis(stable, orders), values]))
        if len(inside):  # there the residual heat capacity is drawn towards the liquid's, in proportion
            own = sum(_derivatives(name, temperature, liquid)[1:3]) * inside / liquid
            rows.append(_INSIDE * np.column_stack([basis(inside, (1, 0)) + basis(inside, (2, 0)), own]))
        for orders in ((3, 0), (2, 1), (2, 2), (1, 3), (0, 4)):
            rows.append(_ROUGHNESS * np.pad(basis(densities, orders), ((0, 0), (0, 1))))
    system = np.vstack(rows)
    return np.linalg.lstsq(system[:, :-1], system[:, -1])[0]


def _corrections(correction: Correction, temperatures: Array, densities: Array) -> Array:
    y, t = densities / correction.number_density - 1, correction.temperature / temperatures - 1
    return np.dot(correction.coefficients, [y, y * y / 2, y * t, np.log1p(t) - t])


@lru_cache(maxsize=4)
def residual_table(fluid: RealFluid) -> Residual:
    coldest, hottest, densest = table_range(fluid.fluid)

    def free_energy(temperatures: Array, densities: Array, _: Array) -> Array:
        grid = np.broadcast_arrays(temperatures, densities)
        states = grid[0].ravel(), grid[1].ravel()
        values = _basis(fluid.fluid, *states, (0, 0)) @ _coefficients(fluid.fluid)
        return (values + (_corrections(fluid.correction, *states) if fluid.correction else 0)).reshape(
            grid[0].shape
        )

    return tabulate_residual(
        free_energy, Axis(math.log(coldest), math.log(hottest), 64), Axis(0.0, densest, 96), NO_AXIS
    )
