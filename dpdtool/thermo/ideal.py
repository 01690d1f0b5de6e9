"""Enthalpy and entropy of the species as ideal gases (Lísal et al., eq. 2).

Every form of c_p becomes straight pieces between close knots. Enthalpy and entropy are the exact
integrals of those, so dh = θ ds holds to round-off.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from dpdtool.core.compiling.jit import inline
from dpdtool.core.schemas.chemistry import (
    ConstantHeatCapacity,
    HeatCapacity,
    Nasa7,
    PolynomialHeatCapacity,
    Species,
)
from dpdtool.core.units import Array, Units

REFERENCE_TEMPERATURE = {"physical": 298.15, "reduced": 1.0}
# The knots reach this far each way from the reference temperature, evenly in ln θ. Beyond, c_p is constant.
_LOG_SPAN = 6.0
_KNOTS_PER_LOG = 128
_PIECES = int(2 * _LOG_SPAN * _KNOTS_PER_LOG) + 2


class IdealGases(NamedTuple):
    pieces: Array  # (piece, species, 4): c_p = a + bθ, and the constants of integration of h and s
    first_log: float


def heat_capacity(form: HeatCapacity, temperature: Array, boltzmann: float) -> Array:
    if isinstance(form, ConstantHeatCapacity):
        return np.full(len(temperature), form.value)
    if isinstance(form, PolynomialHeatCapacity):
        return boltzmann * polyval(np.clip(temperature, *form.range), form.coefficients)
    if isinstance(form, Nasa7):
        held = np.clip(temperature, form.temperatures[0], form.temperatures[-1])
        rows = np.array(form.coefficients)[np.searchsorted(form.temperatures[1:-1], held)]
        return boltzmann * polyval(held, rows[:, :5].T, tensor=False)
    return boltzmann * np.interp(temperature, form.temperature, form.cp_over_k)


def reference_state(species: Species, units: Units) -> tuple[float, float]:
    """Enthalpy and entropy at the reference temperature."""
    enthalpy = entropy = 0.0
    if isinstance(form := species.heat_capacity, Nasa7):
        reference = REFERENCE_TEMPERATURE[units.name]
        t = min(max(reference, form.temperatures[0]), form.temperatures[-1])
        a = form.coefficients[np.searchsorted(form.temperatures[1:-1], t)]
        end = polyval(t, a[:5])
        enthalpy = a[5] + sum(a[i] * t ** (i + 1) / (i + 1) for i in range(5)) + end * (reference - t)
        entropy = a[6] + a[0] * math.log(t) + sum(a[i] * t**i / i for i in range(1, 5))
        entropy += end * math.log(reference / t)
    return (
        units.boltzmann * enthalpy if species.heat_of_formation is None else species.heat_of_formation,
        units.boltzmann * entropy if species.entropy is None else species.entropy,
    )


def tabulate_ideal_gases(all_species: list[Species], units: Units) -> IdealGases:
    first_log = math.log(REFERENCE_TEMPERATURE[units.name]) - _LOG_SPAN
    logs = first_log + np.arange(_PIECES - 1) / _KNOTS_PER_LOG
    knots, middle = np.exp(logs), len(logs) // 2
    starts = np.maximum(np.arange(_PIECES) - 1, 0)  # the knot at which each piece is pinned
    pieces = np.empty((_PIECES, len(all_species), 4))
    for index, species in enumerate(all_species):
        assert species.heat_capacity is not None
        values = heat_capacity(species.heat_capacity, knots, units.boltzmann)
        b = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
        a = values[starts] - b * knots[starts]
        enthalpy = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
        entropy = np.append(0, np.cumsum(a[1:-1] * np.diff(logs) + b[1:-1] * np.diff(knots)))
        reference_enthalpy, reference_entropy = reference_state(species, units)
        enthalpy += reference_enthalpy - enthalpy[middle]
        entropy += reference_entropy - entropy[middle]
        enthalpy_constant = enthalpy[starts] - (a + b * knots[starts] / 2) * knots[starts]
        entropy_constant = entropy[starts] - a * logs[starts] - b * knots[starts]
        pieces[:, index] = np.column_stack([a, b, enthalpy_constant, entropy_constant])
    return IdealGases(pieces, first_log)


@inline
def ideal_mixture(
    gases: IdealGases, amounts: Array, temperature: float, log_temperature: float
) -> tuple[float, float, float]:
    """Σ N h, Σ N s° and Σ N c_p."""
    position = (log_temperature - gases.first_log) * _KNOTS_PER_LOG + 1
    piece = gases.pieces[int(min(position, _PIECES - 1)) if position > 0 else 0]
    a = b = enthalpy = entropy = 0.0
    for species in range(len(amounts)):
        amount = amounts[species]
        a += amount * piece[species, 0]
        b += amount * piece[species, 1]
        enthalpy += amount * piece[species, 2]
        entropy += amount * piece[species, 3]
    rise = b * temperature
    return enthalpy + (a + rise / 2) * temperature, entropy + a * log_temperature + rise, a + rise
