"""What can be guessed about atoms whose topology is silent: elements, formulas and bonds.

The table is our own because MDAnalysis and mdtraj have van der Waals radii only, and because their full lists
of masses would take beads and united atoms for metals. The search for bonds is MDAnalysis's.
"""

from collections import Counter

import numpy as np

from dpdtool.core.units import Array

# Mass in amu and covalent radius in Å of the elements that molecular liquids are made of
ELEMENTS = {
    "H": (1.008, 0.31),
    "B": (10.811, 0.84),
    "C": (12.011, 0.76),
    "N": (14.007, 0.71),
    "O": (15.999, 0.66),
    "F": (18.998, 0.57),
    "Si": (28.086, 1.11),
    "P": (30.974, 1.07),
    "S": (32.065, 1.05),
    "Cl": (35.453, 1.02),
    "Br": (79.904, 1.20),
    "I": (126.904, 1.39),
}
# Tight enough to tell nitrogen from a united CH2 (14.027), and loose enough for masses rounded to 12 and 1
MASS_TOLERANCE = 0.012
# Above the thermal stretch of any bond, and below a hydrogen bond or a contact
BOND_STRETCH = 1.25


def elements_by_mass(masses: Array) -> Array:
    symbols = np.full(len(masses), "", "U2")
    for symbol, (mass, _) in ELEMENTS.items():
        symbols[np.abs(masses - mass) < MASS_TOLERANCE] = symbol
    return symbols


def formula(elements: Array) -> str:
    """In Hill's order; empty if an element is unknown."""
    counts = Counter(elements.tolist())
    first = ("C", "H") if "C" in counts else ()
    symbols = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
    return "" if "" in counts else "".join(f"{s}{counts[s] if counts[s] > 1 else ''}" for s in symbols)


def bonds_by_distance(angstroms: Array, dimensions: Array | None, elements: Array) -> Array:
    from MDAnalysis.lib.distances import self_capped_distance

    known = np.flatnonzero(elements != "")
    if len(known) < 2:
        return np.zeros((0, 2), np.int64)
    radii = BOND_STRETCH * np.array([ELEMENTS[symbol][1] for symbol in elements[known]])
    pairs, distances = self_capped_distance(angstroms[known], 2 * radii.max(), box=dimensions)
    return known[pairs[distances < radii[pairs].sum(axis=1)]]
