"""The functional forms of forces and frictions. Tables are interpolated linearly."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dpdtool.core.schemas.record import (
    Angle,
    Distance,
    Energy,
    Force,
    FrictionCoefficient,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    UnlessAbsent,
    in_unit,
)
from dpdtool.core.units import Array

MOST_TABLE_POINTS = 100_000
Points = Field(min_length=2, max_length=MOST_TABLE_POINTS)
# How a table follows the temperature. `core/temperature.py` has the equation.
ForcesPerKelvin = Annotated[list[Annotated[float, in_unit("kJ/mol/nm/K")]] | None, UnlessAbsent]
EnergiesPerKelvin = Annotated[list[Annotated[float, in_unit("kJ/mol/K")]] | None, UnlessAbsent]


def quadratic_weight(r: Array, cutoff: float) -> Array:
    return np.clip(1 - r / cutoff, 0, None) ** 2


class Table(Record):
    """Columns of one length, over a grid that rises."""

    form: Literal["table"] = "table"

    @model_validator(mode="after")
    def _columns_match(self) -> Self:
        (grid_name, grid), *columns = [(name, value) for name, value in self if isinstance(value, list)]
        for name, column in columns:
            if len(column) != len(grid):
                raise ValueError(
                    f"'{name}' has {len(column)} values and '{grid_name}' {len(grid)}; give one each"
                )
        falls = np.flatnonzero(np.diff(grid) <= 0)
        if len(falls):
            raise ValueError(f"'{grid_name}' must rise, but {grid[falls[0] + 1]} follows {grid[falls[0]]}")
        return self


class GrootWarren(Record):
    """a (1 − r/cutoff)."""

    form: Literal["groot-warren"] = "groot-warren"
    a: Force = math.nan
    """The repulsion."""
    cutoff: Length
    chi: Annotated[Number | None, UnlessAbsent] = None
    """In place of `a`, between unlike types. `a` is then the mean of each type's with itself, plus χ
    kT/(0.286 cutoff)."""
    density: Annotated[Number | None, UnlessAbsent] = None
    """The particles in a cubic cutoff that χ was given for: 3, or 5, where the slope is 0.689."""

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if math.isnan(self.a) and self.chi is None:
            raise ValueError("'a' is missing. Add it")
        if self.chi is not None and not math.isnan(self.a):
            raise ValueError("'a' and 'chi' exclude each other; keep one")
        return self

    def __call__(self, r: Array) -> Array:
        return self.a * np.clip(1 - r / self.cutoff, 0, None)


class ManyBody(Record):
    """a (1 − r/cutoff) + b (ρ_i + ρ_j)(1 − r/density_cutoff), which is Warren's many-body DPD."""

    form: Literal["mdpd"] = "mdpd"
    a: Force
    """It may differ from pair to pair. Exclusions apply to this part alone."""
    b: Annotated[float, NonNegative, in_unit("kJ/mol*nm^2")]
    """All pairs of the types that have this force must share it, or the force has no energy."""
    cutoff: Length
    density_cutoff: Length
    """r_d, which they must share too. A neighbour adds 15/(2π r_d³) (1 − r/r_d)² to ρ."""

    def __call__(self, r: Array) -> Array:
        """The part with `a` alone."""
        return self.a * np.clip(1 - r / self.cutoff, 0, None)


def _lennard_jones(r: Array, epsilon: float, sigma: float) -> Array:
    """The force of 4ε [(σ/r)¹² − (σ/r)⁶], held constant deep inside the core."""
    r = np.maximum(r, 0.1 * sigma)
    return 24 * epsilon * (2 * (sigma / r) ** 12 - (sigma / r) ** 6) / r


class LennardJones(Record):
    """U = 4ε [(σ/r)¹² − (σ/r)⁶], shifted to zero at the cutoff."""

    form: Literal["lennard-jones"] = "lennard-jones"
    epsilon: Annotated[Energy, NonNegative]
    """ε."""
    sigma: Length
    """σ."""
    cutoff: Length

    def __call__(self, r: Array) -> Array:
        return _lennard_jones(r, self.epsilon, self.sigma) * (r <= self.cutoff)


class ForceTable(Table):
    """A positive f repels. It is constant below the first r, and zero past the last."""

    r: Annotated[list[Distance], Points]
    """The distances."""
    f: list[Force]
    """The force at each."""
    error: list[Force] | None = None
    temperature_slope: ForcesPerKelvin = None
    temperature_curvature: ForcesPerKelvin = None

    @property
    def cutoff(self) -> float:
        return self.r[-1]

    def __call__(self, r: Array) -> Array:
        return np.interp(r, self.r, self.f, right=0)


class QuadraticFriction(Record):
    """Each amplitude times (1 − r/cutoff)²."""

    exponent: ClassVar[float] = 2

    form: Literal["quadratic"] = "quadratic"
    radial: FrictionCoefficient
    """γ∥. If a paper gives the noise σ, this is σ²/2kT."""
    shear: FrictionCoefficient = 0
    """γ⊥."""
    cutoff: Length

    def __call__(self, r: Array) -> tuple[Array, Array]:
        weight = quadratic_weight(r, self.cutoff)
        return self.radial * weight, self.shear * weight


class PowerFriction(Record):
    """Each amplitude times (1 − r/cutoff) to a power. The noise has half that exponent."""

    form: Literal["power"] = "power"
    radial: FrictionCoefficient
    """γ∥."""
    shear: FrictionCoefficient = 0
    """γ⊥."""
    exponent: Annotated[Number, Field(ge=0, le=20)]
    """LAMMPS states that of the noise, so double its value."""
    cutoff: Length

    def __call__(self, r: Array) -> tuple[Array, Array]:
        weight = np.clip(1 - r / self.cutoff, 0, None) ** self.exponent * (r < self.cutoff)
        return self.radial * weight, self.shear * weight


class FrictionTable(Table):
    """γ∥ and γ⊥ of Izvekov and Rice, eq. 7: constant below the first r, and zero past the last."""

    r: Annotated[list[Distance], Points]
    """The distances."""
    radial: list[FrictionCoefficient]
    """γ∥ at each."""
    shear: list[FrictionCoefficient]
    """γ⊥ at each."""
    radial_error: list[FrictionCoefficient] | None = None
    """Standard errors, for plots."""
    shear_error: list[FrictionCoefficient] | None = None
    """Standard errors, for plots."""

    @property
    def cutoff(self) -> float:
        return self.r[-1]

    def __call__(self, r: Array) -> tuple[Array, Array]:
        return np.interp(r, self.r, self.radial, right=0), np.interp(r, self.r, self.shear, right=0)


class HarmonicBond(Record):
    """U = k (r − length)²/2."""

    form: Literal["harmonic"] = "harmonic"
    k: Annotated[float, NonNegative, in_unit("kJ/mol/nm^2")]
    """Twice the K of LAMMPS."""
    length: Distance = 0
    """Where the force is zero."""

    def __call__(self, r: Array) -> Array:
        return -self.k * (r - self.length)

    def longest(self, stretch: float) -> float:
        """Where a table of this force should end. A spring without an end of its own gets this stretch."""
        return self.length + stretch


class Fene(Record):
    """U = −(k length²/2) ln(1 − r²/length²). `epsilon` and `sigma` add the repulsive Lennard-Jones core."""

    form: Literal["fene"] = "fene"
    k: Annotated[float, Positive, in_unit("kJ/mol/nm^2")]
    """The stiffness at small r."""
    length: Length
    """A bond that reaches it stops the run."""
    epsilon: Annotated[Energy, NonNegative] | None = None
    """ε of the core. Set `exclusions: 1` with it."""
    sigma: Length | None = None
    """σ of the core."""

    @model_validator(mode="after")
    def _core_is_whole(self) -> Self:
        if (self.epsilon is None) != (self.sigma is None):
            raise ValueError(
                "the core needs 'epsilon' and 'sigma'. Give both, or neither for the spring alone"
            )
        return self

    def __call__(self, r: Array) -> Array:
        """The spring stiffens no further past 99% of its length, so that overlaps can still be eased."""
        spring = -self.k * r / (1 - (np.minimum(r, self.longest(0)) / self.length) ** 2)
        if not (self.epsilon and self.sigma):
            return spring
        return spring + np.maximum(_lennard_jones(r, self.epsilon, self.sigma), 0)

    def longest(self, stretch: float) -> float:
        return 0.99 * self.length


class BondTable(Table):
    """f = −dU/dr, continued as a straight line past either end."""

    r: Annotated[list[Distance], Points]
    """The distances."""
    f: list[Force]
    """The force at each."""
    error: list[Force] | None = None
    temperature_slope: ForcesPerKelvin = None
    temperature_curvature: ForcesPerKelvin = None

    def __call__(self, r: Array) -> Array:
        below = (self.f[1] - self.f[0]) / (self.r[1] - self.r[0]) * np.minimum(r - self.r[0], 0)
        above = (self.f[-1] - self.f[-2]) / (self.r[-1] - self.r[-2]) * np.maximum(r - self.r[-1], 0)
        return np.interp(r, self.r, self.f) + below + above

    def longest(self, stretch: float) -> float:
        return self.r[-1]


class HarmonicAngle(Record):
    """U = k (θ − angle)²/2, with the difference taken the short way round."""

    form: Literal["harmonic"] = "harmonic"
    k: Annotated[Energy, NonNegative]
    """Twice the K of LAMMPS."""
    angle: Angle
    """Write degrees like `150 deg`."""

    def __call__(self, angle: Array) -> Array:
        difference = angle - self.angle
        return -self.k * (difference - 2 * np.pi * np.rint(difference / (2 * np.pi)))


class CosineAngle(Record):
    """U = k (1 + cos θ), which favours a straight angle."""

    form: Literal["cosine"] = "cosine"
    k: Energy
    """The K of LAMMPS."""

    def __call__(self, angle: Array) -> Array:
        return self.k * np.sin(angle)


class AngleTable(Table):
    """f = −dU/dθ, constant past either end. Angles span 0 to π, and dihedrals −π to π with trans at ±π."""

    angle: Annotated[list[Angle], Points]
    """The angles."""
    f: list[Energy]
    """The torque at each."""
    error: list[Energy] | None = None
    temperature_slope: EnergiesPerKelvin = None
    temperature_curvature: EnergiesPerKelvin = None

    def __call__(self, angle: Array) -> Array:
        return np.interp(angle, self.angle, self.f)


_BY_FORM = Field(discriminator="form")
PairForce = Annotated[GrootWarren | ManyBody | LennardJones | ForceTable, _BY_FORM]
Friction = Annotated[QuadraticFriction | PowerFriction | FrictionTable, _BY_FORM]
BondForce = Annotated[HarmonicBond | Fene | BondTable, _BY_FORM]
AngleForce = Annotated[HarmonicAngle | CosineAngle | AngleTable, _BY_FORM]


def potential(grid: Array, force: Array) -> Array:
    """The integral of a force from each point to the last (Izvekov and Rice, eq. 12)."""
    pieces = np.diff(grid) * (force[1:] + force[:-1]) / 2
    return np.append(np.cumsum(pieces[::-1])[::-1], 0)
