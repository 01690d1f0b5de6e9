"""The chemical potentials of the species in each particle."""

import math

import numpy as np

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.thermo.ideal import REFERENCE_TEMPERATURE, ideal_mixture
from dpdtool.thermo.particle import (
    AMOUNTS,
    CORE_VOLUME,
    DENSITY,
    LOG_WELL_DEPTH,
    MOLECULES,
    STEEPNESS,
    TEMPERATURE,
    Material,
    mix_one_fluid,
)
from dpdtool.thermo.residual import residual_free_energy

_STEP = 1e-5  # of the central difference, per molecule in the particle


@kernel
def _residual_of_particle(material: Material, row: Array) -> float:
    mix_one_fluid(material, row)
    x, density = math.log(row[TEMPERATURE]) - row[LOG_WELL_DEPTH], row[CORE_VOLUME] * row[DENSITY]
    phi = residual_free_energy(material.residual, x, density, row[STEEPNESS])[0]
    return row[MOLECULES] * material.boltzmann * row[TEMPERATURE] * phi


@kernel
def _standard_and_residual(
    material: Material, states: Array, pure: Array, standard: Array, residual: Array
) -> None:
    for index in range(len(states)):
        row = states[index]
        temperature, step = row[TEMPERATURE], _STEP * row[MOLECULES]
        for species in range(len(pure)):
            enthalpy, entropy, _ = ideal_mixture(
                material.gases, pure[species], temperature, math.log(temperature)
            )
            standard[index, species] = enthalpy - temperature * entropy
            if len(material.mixing):
                amount = row[AMOUNTS + species]
                row[AMOUNTS + species] = amount + step
                more = _residual_of_particle(material, row)
                row[AMOUNTS + species] = amount - step
                residual[index, species] = (more - _residual_of_particle(material, row)) / (2 * step)
                row[AMOUNTS + species] = amount


def chemical_potentials(material: Material, model: Model, states: Array) -> Array:
    """μ of each species in each particle; −∞ where it is absent.

    The ideal part is h − θs° + kθ ln(partial pressure/1 bar), or eq. 17 + kθ ln N for a species that
    has a `chemical_potential`. Either way Σ ν μ vanishes at equilibrium.
    """
    amounts, temperature = states[:, AMOUNTS:], states[:, TEMPERATURE]
    standard, residual = np.zeros(amounts.shape), np.zeros(amounts.shape)
    _standard_and_residual(material, states.copy(), np.eye(len(model.species)), standard, residual)
    thermal, reference = material.boltzmann * temperature, REFERENCE_TEMPERATURE[model.units]
    for index, species in enumerate(model.species.values()):
        if given := species.chemical_potential:
            heating = temperature - reference - temperature * np.log(temperature / reference)
            standard[:, index] = given.mu0 + given.cv * heating
        else:
            standard[:, index] += thermal * np.log(states[:, DENSITY] * thermal * model.unit_system.bar)
    with np.errstate(divide="ignore"):
        return standard + residual + thermal[:, None] * np.log(amounts)
