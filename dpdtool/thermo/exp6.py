"""The exponential-6 fluid by the variational theory of Ross, J. Chem. Phys. 71, 1567 (1979).

The reference is the Percus–Yevick hard-sphere fluid. Lengths are in r_min, energies in ε.
"""

import numpy as np

from dpdtool.core.units import Array

TEMPERATURES = (0.5, 400.0)
HIGHEST_DENSITY = 6.0

# ∫ g(x) x⁻⁴ dx of Percus–Yevick spheres, by falling powers of the packing fraction.
_DISPERSION = (-0.06043878, 0.09386405, -0.02440741, 0.10357091, 0.18253432, 0.43001047, 0.33333201)
_GOLDEN = (np.sqrt(5) - 1) / 2
# The bracket ends 1e-6 wide, and the free energy is stationary there.
_SECTIONS = 29


def _upper_bound(diameter: Array, temperature: Array, density: Array, alpha: Array) -> Array:
    """a_res/kT with hard spheres of one diameter as the reference."""
    cube = diameter * diameter * diameter
    eta = np.pi / 6 * density * cube
    void, s = 1 - eta, alpha * diameter
    # Wertheim's Laplace transform of x g(x) is s·linear/denominator.
    linear = (1 + eta / 2) * s + 1 + 2 * eta
    cubic = ((void * void * s + 6 * eta * void) * s + 18 * eta * eta) * s - 12 * eta * (1 + 2 * eta)
    cubic_slope = (3 * void * void * s + 12 * eta * void) * s + 18 * eta * eta
    growth = np.exp(s)
    denominator = 12 * eta * linear + cubic * growth
    denominator_slope = 12 * eta * (1 + eta / 2) + (cubic + cubic_slope) * growth
    transform_slope = (
        linear + s * (1 + eta / 2) - s * linear * denominator_slope / denominator
    ) / denominator
    energy = -6 * np.exp(alpha) * transform_slope - alpha * np.polyval(_DISPERSION, eta) / (cube * cube)
    carnahan_starling = eta * (4 - 3 * eta) / (void * void)
    softness = -eta * (eta * eta * eta / 2 + eta + 0.5)
    return carnahan_starling + softness + 12 * eta * energy / (temperature * (alpha - 6))


def _inner_maximum(alpha: Array) -> Array:
    """Inside this distance the potential falls to −∞, so it is taken as a hard core."""
    r = np.zeros(np.shape(alpha))
    for _ in range(100):
        r = np.exp(-alpha * (1 - r) / 7)
    return r


def ross(temperature: Array, density: Array, alpha: Array) -> Array:
    """a_res/kT at T* = kT/ε and ρ* = ρ r_min³: the least upper bound, by golden sections."""
    shape = np.broadcast_shapes(np.shape(temperature), np.shape(density), np.shape(alpha))
    near = np.broadcast_to(_inner_maximum(alpha), shape)
    far = np.minimum(1.0, np.cbrt(0.95 * 6 / np.pi / np.maximum(density, 1e-9)))
    best = near + _GOLDEN * (far - near)
    least = _upper_bound(best, temperature, density, alpha)
    for _ in range(_SECTIONS):
        trial = far + _GOLDEN * (near - far)
        bound = _upper_bound(trial, temperature, density, alpha)
        better = bound < least
        near, far = np.where(better, near, far), np.where(better, best, trial)
        best, least = np.where(better, trial, best), np.minimum(bound, least)
    return least
