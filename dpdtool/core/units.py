"""The one unit system: nm, ps, amu, kJ/mol and K, or reduced units with k_B = 1.

Pressures are in bar wherever they are stored or shown. `Units.bar` converts an energy density to that.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

Array = NDArray[Any]
UnitsName = Literal["physical", "reduced"]

AVOGADRO = 6.02214076e23
BOLTZMANN = 1.380649e-23 * AVOGADRO / 1e3
BAR_PER_ENERGY_DENSITY = 1e3 / AVOGADRO / 1e-27 / 1e5
ELEMENTARY_CHARGE = 1.602176634e-19
COULOMB = 138.935457644  # e²/4πε₀

# For each kind of quantity: the unit that it is shown in, and its internal unit's size in that.
_SHOWN = {
    "number": ("", 1.0),
    "angle": ("rad", 1.0),
    "length": ("nm", 1.0),
    "inverse_length": ("1/nm", 1.0),
    "area": ("nm^2", 1.0),
    "volume": ("nm^3", 1.0),
    "time": ("ps", 1.0),
    "rate": ("1/ps", 1.0),
    "mass": ("amu", 1.0),
    "energy": ("kJ/mol", 1.0),
    "temperature": ("K", 1.0),
    "pressure": ("bar", 1.0),
    "pressure_squared": ("bar^2", 1.0),
    "modulus": ("Pa", 1e5 * BAR_PER_ENERGY_DENSITY),  # from an energy per volume
    "compressibility": ("1/bar", 1.0),
    "tension": ("mN/m", 0.1),  # from bar nm
    "force": ("kJ/mol/nm", 1.0),
    "force_squared": ("(kJ/mol/nm)^2", 1.0),
    "friction": ("amu/ps", 1.0),
    "memory": ("amu/ps^2", 1.0),
    "velocity": ("nm/ps", 1.0),
    "velocity_squared": ("nm^2/ps^2", 1.0),
    "number_density": ("1/nm^3", 1.0),
    "density": ("kg/m^3", 1e-3 / AVOGADRO / 1e-27),
    "diffusion": ("m^2/s", 1e-6),
    "viscosity": ("Pa s", 1e-3 / AVOGADRO / 1e-9 / 1e-12),
    "conductivity": ("W/(m K)", 1e3 / AVOGADRO / 1e-9 / 1e-12),
    "ionic_conductivity": ("S/m", ELEMENTARY_CHARGE**2 * AVOGADRO / 1e3 / 1e-9 / 1e-12),
    "charge": ("e", 1.0),
    "heat_capacity": ("kJ/mol/K", 1.0),
    "expansion": ("1/K", 1.0),
    "power": ("kJ/mol/ps", 1.0),
    "temperature_gradient": ("K/nm", 1.0),
    "speed": ("m/s", 1e3),
    "wavenumber": ("1/cm", 1e12 / 2.99792458e10),
}


@dataclass(frozen=True)
class Quantity:
    """A result as it is shown: a value, its standard error if one is known, and their unit."""

    value: float
    error: float | None
    unit: str

    def __str__(self) -> str:
        return f"{self.digits()} {self.unit}".strip()

    def digits(self) -> str:
        """The value to the precision that its error supports, with that error."""
        if not self.error or not math.isfinite(self.value):
            return f"{self.value:z.5g}"
        power = math.floor(math.log10(max(abs(self.value), self.error)))
        power = 0 if -3 < power < 6 else power
        value, error = self.value / 10.0**power, self.error / 10.0**power
        if error < 1e-9 * abs(value):
            return f"{self.value:.8g}"
        places = max(0, 1 - math.floor(math.log10(error)))
        text = f"{value:z.{places}f} ± {error:.{places}f}"
        return f"({text})e{power}" if power else text


@dataclass(frozen=True)
class Units:
    name: UnitsName
    boltzmann: float
    bar: float

    def label(self, kind: str) -> str:
        shown = _SHOWN[kind][0]
        return "reduced" if self.name == "reduced" and kind not in ("number", "angle") else shown

    def factor(self, kind: str) -> float:
        """What an internal value is multiplied by to be shown."""
        return 1.0 if self.name == "reduced" else _SHOWN[kind][1]

    def quantity(self, kind: str, value: float, error: float | None = None) -> Quantity:
        factor = self.factor(kind)
        known = None if error is None or not math.isfinite(error) else float(error) * factor
        return Quantity(float(value) * factor, known, self.label(kind))

    def text(self, kind: str, value: float, *, digits: int = 6) -> str:
        """A value with its unit, for a message."""
        unit = "" if self.name == "reduced" else self.label(kind)
        rounded = float(f"{value * self.factor(kind):.{digits}g}")
        return f"{rounded:z.6g} {unit}".strip()


PHYSICAL = Units("physical", BOLTZMANN, BAR_PER_ENERGY_DENSITY)
REDUCED = Units("reduced", 1.0, 1.0)
UNITS: dict[str, Units] = {"physical": PHYSICAL, "reduced": REDUCED}


def signed(value: float, places: int) -> str:
    """A difference with its sign, unless it rounds to zero."""
    return f"{value:+.{places}f}" if round(value, places) else f"{0:.{places}f}"


def round_down(value: float, digits: tuple[float, ...] = (1, 2, 2.5, 4, 5)) -> float:
    """The largest of these `digits`, times a power of ten, that is at most `value`."""
    power = math.floor(math.log10(value * (1 + 1e-9)))
    leading = max(m for m in digits if m * 10.0**power <= value * (1 + 2e-9))
    return float(f"{leading}e{power}")
