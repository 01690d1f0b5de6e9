"""The Lennard-Jones fluid of Kolafa and Nezbeda, Fluid Phase Equilib. 100, 1 (1994)."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from dpdtool.core.units import Array

# In T* and ρ*. Colder or denser than this, the formula's compressibility or heat capacity turns negative.
TEMPERATURES = (0.7, 30.0)
HIGHEST_DENSITY = 1.4

_DAMPING = 1.92907278
# By powers of 1/√T.
_SECOND_VIRIAL = (0.02459877, 0, -7.02181962, 2.90616279, -4.13749995, 0.87361369, 0.43102052, -0.58544978)
# C_ij by i, for j from 2.
_CORRECTION = {
    0: (2.01546797, -28.17881636, 28.28313847, -10.42402873),
    -1: (-19.58371655, 75.62340289, -120.70586598, 93.92740328, -27.37737354),
    -2: (29.34470520, -112.3535693, 170.64908980, -123.06669187, 34.42288969),
    -4: (-13.37031968, 65.38059570, -115.09233113, 88.91973082, -25.62099890),
}


def kolafa_nezbeda(temperature: Array, density: Array) -> Array:
    """a_res/kT at T* = kT/ε and ρ* = ρσ³."""
    root = np.sqrt(temperature)
    diameter = (
        0.011117524 / temperature
        - 0.076383859 / root
        + 1.080142248
        + 0.000693129 * root
        - 0.063920968 * np.log(temperature)
    )
    eta = np.pi / 6 * density * diameter**3
    hard_spheres = 5 / 3 * np.log(1 - eta) + eta * (34 - 33 * eta + 4 * eta**2) / (6 * (1 - eta) ** 2)
    virial = density * np.exp(-_DAMPING * density**2) * polyval(1 / root, _SECOND_VIRIAL)
    correction = sum(root ** (i - 2) * density**2 * polyval(density, row) for i, row in _CORRECTION.items())
    return hard_spheres + virial + correction
