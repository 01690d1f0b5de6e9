"""A particle's density n from the kernel sum n_b of Lísal et al., eq. 3, and the slope ζ = dn/dn_b."""

import math

from dpdtool.core.compiling.jit import inline


@inline
def floored_density(raw: float, floor: float) -> tuple[float, float]:
    """Eq. 3, kept off zero, where the free energy of a lone particle diverges."""
    density = math.sqrt(raw * raw + floor * floor)
    return density, raw / density


@inline
def corrected_density(raw: float, radius: float) -> tuple[float, float]:
    """One over the particle's share w/(w + n_b) of space, with w the same kernel of range `radius`."""
    cube = radius * radius * radius
    x = 2 * math.pi / 15 * cube * raw
    if x <= 0:
        return 3 / (4 * math.pi * cube), 0.0
    root = math.sqrt(x)
    angle, logarithm = math.atan(1 / root), math.log(1 + 1 / x)
    density = 1 / (4 * math.pi * cube * (1 / 3 - x - root * (1 - x) * angle + x * logarithm))
    bracket = 1.5 + (1 - 3 * x) / (2 * root) * angle - logarithm
    return density, 8 * math.pi**2 / 15 * (cube * density) ** 2 * bracket
