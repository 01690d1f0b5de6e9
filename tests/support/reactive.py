"""The reacting models of the examples, and single particles of them."""

import copy
from pathlib import Path

import numpy as np

import dpdtool
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import AVOGADRO, PHYSICAL
from dpdtool.formats.yaml_io import Document, load_yaml, validate
from dpdtool.thermo import particle
from dpdtool.thermo.material import build_material, initial_states

EXAMPLES = Path(dpdtool.__file__).parent / "examples"


def example_data(name):
    return load_yaml(EXAMPLES / f"{name}.yaml").data["model"]


def model_of(data):
    return validate(Document("model.yaml", copy.deepcopy(data)), Model, PHYSICAL)


def example_model(name, **changes):
    return model_of(example_data(name) | changes)


def number_density(model, grams_per_cm3):
    return grams_per_cm3 * AVOGADRO / 1e21 / model.types["P"].mass


def exact_density_material(model):
    return build_material(model)._replace(density_floor=0.0, partition_radius=0.0)


def one_particle(material, model, temperature, density, amounts=None):
    row = initial_states(material, model, np.array([0]), temperature)[0]
    row[particle.RAW_DENSITY] = density
    if amounts is not None:
        row[particle.AMOUNTS :] = amounts
    assert particle.set_temperature(material, row) == particle.OK
    return row


def element_counts(model):
    """(species, element)"""
    elements = sorted({element for species in model.species.values() for element in species.elements})
    return np.array([[species.elements.get(e, 0) for e in elements] for species in model.species.values()])


def cantera_gas(model):
    """The model's species and irreversible reactions as an ideal gas in Cantera."""
    import cantera as ct

    all_species = []
    for name, given in model.species.items():
        # Each straight piece of the c_p table is one NASA-9 interval.
        t = np.array([100, *given.heat_capacity.temperature, 20000.0])
        cp = np.interp(t, given.heat_capacity.temperature, given.heat_capacity.cp_over_k)
        enthalpy = given.heat_of_formation / PHYSICAL.boltzmann - cp[0] * (298.15 - t[0])
        entropy = cp[0] * np.log(t[0] / 298.15)
        coefficients = [len(t) - 1]
        for low, high, first, last in zip(t, t[1:], cp, cp[1:]):
            b = (last - first) / (high - low)
            a = first - b * low
            constants = enthalpy - a * low - b * low**2 / 2, entropy - a * np.log(low) - b * low
            coefficients += [low, high, 0, 0, a, b, 0, 0, 0, *constants]
            enthalpy += (first + last) / 2 * (high - low)
            entropy += a * np.log(high / low) + b * (high - low)
        species = ct.Species(name, given.elements)
        species.thermo = ct.Nasa9PolyMultiTempRegion(t[0], t[-1], 1e5, coefficients)
        all_species.append(species)
    reactions = []
    for reaction in model.reactions:
        order = sum(reaction.sides.reactants.values())
        prefactor = reaction.rate.prefactor * 1e12 * (1e-27 * ct.avogadro) ** (order - 1)
        rate = ct.ArrheniusRate(prefactor, 0, reaction.rate.activation_energy * 1e6)
        reactions.append(ct.Reaction(equation=reaction.equation.replace("->", "=>"), rate=rate))
    return ct.Solution(thermo="ideal-gas", kinetics="gas", species=all_species, reactions=reactions)
