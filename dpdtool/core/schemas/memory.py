"""Frictions with memory. `engine/terms/motion/memory.py` has the equations."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from dpdtool.core.schemas.record import (
    Energy,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    UnlessAbsent,
    in_unit,
)

Flow = Literal["slip", "strain"]
FLOWS: tuple[Flow, Flow] = ("slip", "strain")
SPACINGS_PER_CUTOFF = 1.6  # the usual cutoff takes in the first shell of neighbours
MOST_MODES, MOST_EXPONENT = 2000, 50


def memory_weight(squared_share: Any) -> Any:
    """w, for the square of a distance over that of the cutoff, which must be at most 1."""
    return (1 - squared_share) * (1 - squared_share)


def mixing_features(share: Any, mass_ratio: float) -> Any:
    """What the two numbers of a mixing law multiply. Unlike sites are so many times as heavy as like ones."""
    by_number = share / (share + mass_ratio * (1 - share))
    return np.array([by_number, 4 * by_number * (1 - by_number)])


Exponent = Annotated[Number, Field(ge=-MOST_EXPONENT, le=MOST_EXPONENT)]
Mixing = Annotated[tuple[Exponent, Exponent] | None, UnlessAbsent]


class Mode(Record):
    """Adds strength · exp(−rate t) cos(frequency t) to a type's kernel for one local flow."""

    type: str
    """The type of site that has it."""
    acts_on: Flow
    """Slip mostly sets D, and strain mostly sets η."""
    strength: Annotated[float, NonNegative, in_unit("amu/ps^2")]
    """The kernel's value at t = 0."""
    rate: Annotated[float, Positive, in_unit("1/ps")]
    """How fast it decays."""
    frequency: Annotated[float, NonNegative, in_unit("1/ps")] = 0
    """The angular one."""
    strength_exponent: Annotated[Exponent | None, UnlessAbsent] = None
    """The strength is multiplied by T/T₀ to this power."""
    activation_energy: Annotated[Energy | None, UnlessAbsent] = None
    """The rate and the frequency follow Arrhenius's law with it."""
    activation_heat_capacity: Annotated[Annotated[float, in_unit("kJ/mol/K")] | None, UnlessAbsent] = None
    """The slope of the activation energy in T."""
    strength_mixing: Mixing = None
    """[a, b] multiplies the strength by exp[a x + 4 b x (1 − x)], for the mole fraction x of unlike
    neighbours."""
    rate_mixing: Mixing = None
    """The same, for the rate and the frequency."""
    mass_ratio: Annotated[Annotated[Number, Positive] | None, UnlessAbsent] = None
    """The mass of an unlike site over that of a like one, which turns φ into x. By default it is 1."""

    def kernel(self, time: Any) -> Any:
        return self.strength * np.exp(-self.rate * time) * np.cos(self.frequency * time)

    def among(self, share: Any) -> tuple[Any, Any]:
        """The strength, and rate − i frequency, where unlike sites have this share of the mass around."""
        stronger, faster = (
            np.exp(np.dot(law or (0, 0), mixing_features(share, self.mass_ratio or 1)))
            for law in (self.strength_mixing, self.rate_mixing)
        )
        return self.strength * stronger, complex(self.rate, -self.frequency) * faster


class Memory(Record):
    cutoff: Length
    bonded_weight: Annotated[Annotated[Number, Field(ge=0, le=100)] | None, UnlessAbsent] = None
    """The factor on w for sites that the model's `exclusions` keep from a pair force. By default it is 1."""
    modes: Annotated[list[Mode], Field(min_length=1, max_length=MOST_MODES)]
    """Those of all types."""

    def of(self, name: str, flow: Flow) -> list[Mode]:
        return [mode for mode in self.modes if (mode.type, mode.acts_on) == (name, flow)]

    @property
    def follows_neighbours(self) -> bool:
        return any(mode.strength_mixing or mode.rate_mixing for mode in self.modes)
