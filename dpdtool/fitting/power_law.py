"""A pair's frictions in the form of LAMMPS's `dpd/ext`: amplitude × (1 − r/cutoff)^(2 exponent)."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.schemas.forms import Friction, FrictionTable
from dpdtool.core.units import Array

_EXPONENTS = np.geomspace(0.02, 10, 120)
_CUTOFF_FRACTIONS = np.linspace(1, 0.3, 71)


@dataclass(frozen=True)
class PowerLaw:
    amplitude: float
    exponent: float
    misfit: float  # rms over the pairs in range, relative to the friction's own rms

    def __call__(self, r: Array, cutoff: float) -> Array:
        return self.amplitude * np.clip(1 - r / cutoff, 0, None) ** (2 * self.exponent)


@dataclass(frozen=True)
class PowerLawFriction:
    radial: PowerLaw
    shear: PowerLaw
    cutoff: float


def _nearest(r: Array, pairs: Array, friction: Array, cutoff: float) -> PowerLaw:
    """The best exponent, with the amplitude that keeps the friction's sum over all pairs."""
    if not pairs @ friction:
        return PowerLaw(0.0, 1.0, 0.0)
    shapes = np.clip(1 - r / cutoff, 0, None) ** (2 * _EXPONENTS[:, None])
    amplitudes = (pairs @ friction) / np.maximum(shapes @ pairs, 1e-100)
    misfits = np.sqrt((amplitudes[:, None] * shapes - friction) ** 2 @ pairs / (friction**2 @ pairs))
    best = misfits.argmin()
    return PowerLaw(float(amplitudes[best]), float(_EXPONENTS[best]), float(misfits[best]))


def fit_power_law(friction: Friction, r: Array, pairs: Array) -> PowerLawFriction:
    """`pairs` is how many pairs there are at each distance `r`."""
    if not isinstance(friction, FrictionTable):
        power = friction.exponent / 2
        return PowerLawFriction(
            PowerLaw(friction.radial, power, 0), PowerLaw(friction.shear, power, 0), friction.cutoff
        )
    radial, shear = friction(r)
    closest = r[np.flatnonzero(pairs)[0]]
    cutoffs = [cutoff for cutoff in friction.cutoff * _CUTOFF_FRACTIONS if cutoff > closest]
    candidates = [
        PowerLawFriction(_nearest(r, pairs, radial, cutoff), _nearest(r, pairs, shear, cutoff), float(cutoff))
        for cutoff in cutoffs or [friction.cutoff]
    ]
    # The two parts share a cutoff. The shear part acts in two directions.
    weights = radial**2 @ pairs, 2 * shear**2 @ pairs
    return min(
        candidates, key=lambda fit: weights[0] * fit.radial.misfit**2 + weights[1] * fit.shear.misfit**2
    )
