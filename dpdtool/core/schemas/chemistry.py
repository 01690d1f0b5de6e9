"""What a particle is made of (Lísal et al.): species, their equation of state, and their reactions."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from dpdtool.core.errors import suggest
from dpdtool.core.schemas.forms import Points, Table, quadratic_weight
from dpdtool.core.schemas.record import (
    Energy,
    Length,
    Mass,
    NonNegative,
    Number,
    Positive,
    Record,
    Temperature,
    UnlessAbsent,
    in_unit,
)
from dpdtool.core.units import Array

MOST_SPECIES = 128
MOST_REACTIONS = 512
# Molar masses are commonly rounded to four figures.
MASS_BALANCE_TOLERANCE = 5e-4
SPECIES_NAME = r"[A-Za-z][\w()*,'-]*"

HeatCapacityValue = Annotated[float, Positive, in_unit("kJ/mol/K")]
Amount = Annotated[Number, NonNegative]
PositiveNumber = Annotated[Number, Positive]
_BY_FORM = Field(discriminator="form")


def _rising(values: Any) -> Any:
    if np.any(np.diff(values) <= 0):
        raise ValueError("the values must rise")
    return values


class Conduction(Record):
    """κ (1 − r/cutoff)², of eqs. 9 and 11. A run turns a `conductivity` into κ, at its start's density."""

    form: Literal["quadratic"] = "quadratic"
    kappa: Annotated[Annotated[float, NonNegative, in_unit("kJ/mol/K/ps")] | None, UnlessAbsent] = None
    """κ."""
    conductivity: Annotated[Annotated[float, NonNegative, in_unit("W/m/K")] | None, UnlessAbsent] = None
    """What the conduction is to add to λ. The particles' motion carries heat as well."""
    cutoff: Length

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        if (self.kappa is None) == (self.conductivity is None):
            raise ValueError("give either 'kappa', or the 'conductivity' that it is to add")
        return self

    def __call__(self, r: Array) -> Array:
        assert self.kappa is not None
        return self.kappa * quadratic_weight(r, self.cutoff)


class Exchange(Record):
    """A difference between the compositions of two particles decays at rate (1 − r/cutoff)²."""

    form: Literal["quadratic"] = "quadratic"
    rate: Annotated[float, NonNegative, in_unit("1/ps")]
    """Times the time step, it may be 1 at most."""
    cutoff: Length

    def __call__(self, r: Array) -> Array:
        return self.rate * quadratic_weight(r, self.cutoff)


class ConstantHeatCapacity(Record):
    """A bare value is short for this."""

    form: Literal["constant"] = "constant"
    value: HeatCapacityValue
    """c_p."""


class PolynomialHeatCapacity(Record):
    """c_p/k = Σ coefficients[i] Tⁱ within `range`, and constant past either end."""

    form: Literal["polynomial"] = "polynomial"
    coefficients: Annotated[list[Number], Field(min_length=1, max_length=20)]
    """From the constant term up."""
    range: tuple[Temperature, Temperature]
    """The lowest and the highest temperature."""

    _range_rises = field_validator("range")(_rising)


class Nasa7(Record):
    """Seven coefficients for each interval between `temperatures`. c_p is constant past either end."""

    form: Literal["nasa7"] = "nasa7"
    temperatures: Annotated[list[Temperature], Field(min_length=2, max_length=10)]
    """The ends of the intervals."""
    coefficients: list[Annotated[list[Number], Field(min_length=7, max_length=7)]]
    """A row for each interval."""

    _temperatures_rise = field_validator("temperatures")(_rising)

    @model_validator(mode="after")
    def _one_row_per_interval(self) -> Self:
        if len(self.coefficients) != len(self.temperatures) - 1:
            raise ValueError(
                f"'coefficients' needs {len(self.temperatures) - 1} rows, one for each interval "
                f"between 'temperatures', but has {len(self.coefficients)}"
            )
        return self


class HeatCapacityTable(Table):
    """c_p/k, interpolated linearly and constant past either end."""

    temperature: Annotated[list[Temperature], Points]
    """The points."""
    cp_over_k: list[PositiveNumber]
    """The value at each."""


def _bare_value_is_constant(value: Any) -> Any:
    return {"form": "constant", "value": value} if isinstance(value, str | int | float) else value


HeatCapacity = Annotated[
    ConstantHeatCapacity | PolynomialHeatCapacity | Nasa7 | HeatCapacityTable,
    _BY_FORM,
    BeforeValidator(_bare_value_is_constant),
]


class ChemicalPotential(Record):
    """μ₀ and C_V of eq. 17."""

    mu0: Energy
    """μ₀."""
    cv: Annotated[float, NonNegative, in_unit("kJ/mol/K")] = 0
    """C_V."""


class LennardJones(Record):
    epsilon: Annotated[Energy, Positive]
    """The depth of the well."""
    sigma: Length
    """Where the potential is zero."""


class Exp6(Record):
    epsilon: Annotated[Energy, Positive]
    """The depth of the well."""
    r_min: Length
    """Its place."""
    alpha: Annotated[Number, Field(ge=10, le=20)]
    """The steepness of the repulsion."""


class Species(Record):
    """One kind of molecule. Its thermochemistry is the ideal gas's, at the reference temperature."""

    molar_mass: Mass
    """Reactions must balance it within 0.05%."""
    elements: dict[str, PositiveNumber] | None = None
    """Such as `{C: 1, O: 2}`. If all species of a reaction have them, they must balance."""
    heat_capacity: HeatCapacity | None = None
    """c_p of the ideal gas, which only an equation of state other than `coolprop` needs. Summed over a
    particle's N molecules, it must exceed (N + 3/2) k."""
    heat_of_formation: Energy | None = None
    """At 298.15 K and 1 bar, or at 1 and 1 in reduced units. By default it is NASA-7's, or else zero."""
    entropy: Annotated[float, in_unit("kJ/mol/K")] | None = None
    """Likewise. Only the chemical potentials that are written use it."""
    chemical_potential: ChemicalPotential | None = None
    """An `affinity` rate needs it."""
    lennard_jones: LennardJones | None = None
    """The equation of state of that name needs it."""
    exp6: Exp6 | None = None
    """The equation of state of that name needs it."""


class NamedFluid(Record):
    """The ideal gas, Kolafa and Nezbeda's Lennard-Jones fluid, or Ross's exponential-6 fluid."""

    form: Literal["ideal-gas", "lennard-jones", "exp6"]


class FreeEnergyTable(Record):
    """The residual Helmholtz energy per molecule: a row for each temperature, a column for each density."""

    form: Literal["table"] = "table"
    temperature: Annotated[list[Temperature], Field(min_length=4, max_length=1000)]
    """The rows."""
    number_density: Annotated[
        list[Annotated[float, NonNegative, in_unit("1/nm^3")]], Field(min_length=4, max_length=1000)
    ]
    """The columns, in molecules."""
    residual_free_energy: list[list[Energy]]
    """It treats all species alike, and must be smooth through the two-phase region."""

    _grids_rise = field_validator("temperature", "number_density")(_rising)

    @model_validator(mode="after")
    def _covers_the_grid(self) -> Self:
        rows, columns = len(self.temperature), len(self.number_density)
        if [len(row) for row in self.residual_free_energy] != [columns] * rows:
            raise ValueError(
                f"'residual_free_energy' needs {rows} rows (one for each temperature) "
                f"of {columns} values (one for each number density)"
            )
        return self


class Correction(Record):
    """What is added to a real fluid's free energy, so that the particles have its properties in one state."""

    temperature: Temperature
    """Of that state."""
    number_density: Annotated[float, Positive, in_unit("1/nm^3")]
    """Of its molecules."""
    coefficients: tuple[Number, Number, Number, Number]
    """They set the pressure, its slopes in density and temperature, and the heat capacity."""


class RealFluid(Record):
    """A pure fluid of CoolProp's. `simulate` calibrates one that has no `correction`."""

    form: Literal["coolprop"] = "coolprop"
    fluid: Annotated[str, Field(min_length=1, max_length=100)]
    """Its name in CoolProp, such as `CO2`."""
    correction: Correction | None = None
    """A note of `simulate` gives it. Write it here to skip the calibration."""


EquationOfState = Annotated[NamedFluid | FreeEnergyTable | RealFluid, _BY_FORM]


class LocalDensity(Record):
    """`paper` is eq. 3. `corrected` removes its bias, so that the pressure is the equation of state's."""

    cutoff: Length
    estimator: Literal["paper", "corrected"] = "corrected"
    """Neither gets a liquid's small pressure right."""
    f_cut: Annotated[Number, Field(ge=1, le=3)] = 1.33
    """The kernel of `corrected` reaches `cutoff`/`f_cut`. The default suits a cutoff of 2.2 to 2.7 spacings.
    For another, adjust it until the mean `local_density` in the frames is the bulk's."""


class Arrhenius(Record):
    """Eq. 14, times θ̄^temperature_exponent. It multiplies concentrations."""

    form: Literal["arrhenius"] = "arrhenius"
    prefactor: PositiveNumber
    """Its unit follows the order, as in `1.5e13 cm^3/mol/s`. A bare number is in nm and ps."""
    activation_energy: Energy
    """E in exp(−E/kθ̄)."""
    temperature_exponent: Number = 0
    """The power of θ̄."""


class AffinityRate(Record):
    """Eqs. 16 and 18. It multiplies amounts, as the factor V_i in the paper's Table 1 makes it do."""

    form: Literal["affinity"] = "affinity"
    prefactor: Annotated[float, Positive, in_unit("1/ps")]
    """It serves both ways."""
    barrier: Energy
    """E₀."""
    chemical_potentials: Literal["constant", "local"] = "constant"
    """`constant` takes μ₀, and `local` takes eq. 17 at θ̄."""


Rate = Annotated[Arrhenius | AffinityRate, _BY_FORM]


class Equation(NamedTuple):
    reactants: dict[str, float]
    products: dict[str, float]
    reversible: bool


def _parse_side(text: str) -> dict[str, float]:
    side: dict[str, float] = {}
    for term in text.split("+"):
        match = re.fullmatch(rf"(\d{{1,6}}(?:\.\d*)?|\.\d+)?\s*({SPECIES_NAME})", term.strip())
        if not match or float(match[1] or 1) == 0:
            raise ValueError(
                f"'{term.strip()}' is not a species with a positive coefficient. Write terms as '1.5 NO2'"
            )
        side[match[2]] = side.get(match[2], 0) + float(match[1] or 1)
    return side


def parse_equation(text: str) -> Equation:
    parts = re.split(r"(<=>|->|=>)", text)
    if len(parts) != 3:
        raise ValueError(f"'{text}' needs one arrow. Write it as 'A -> 3 B + 3 C' or '2 A <=> A2'")
    return Equation(_parse_side(parts[0]), _parse_side(parts[2]), parts[1] == "<=>")


class Direction(NamedTuple):
    """One way of a reaction."""

    consumed: dict[str, float]
    orders: dict[str, float]
    rate: Arrhenius | AffinityRate


class Reaction(Record):
    equation: Annotated[str, Field(max_length=1000)]
    """Such as `A -> 3 B + 1.5 C` or `2 A <=> A2`."""
    orders: dict[str, PositiveNumber] = {}
    """Of the forward rate, by species. By default they are the reactants' coefficients."""
    rate: Rate
    """The forward one."""
    reverse: Rate | None = None
    """The rate back. An `affinity` rate is its own by default."""

    @field_validator("equation")
    @classmethod
    def _parses(cls, equation: str) -> str:
        parse_equation(equation)
        return equation

    @field_validator("rate", "reverse", mode="before")
    @classmethod
    def _prefactor_has_the_unit_of_its_order(cls, rate: Any, info: ValidationInfo) -> Any:
        if not (isinstance(rate, dict) and rate.get("form") == "arrhenius" and info.context):
            return rate
        if not (isinstance(rate.get("prefactor"), str) and {"equation", "orders"} <= info.data.keys()):
            return rate
        reactants, products, _ = parse_equation(info.data["equation"])
        orders = reactants | info.data["orders"] if info.field_name == "rate" else products
        power = round(3 * (sum(orders.values()) - 1), 9)
        unit = f"nm^{power:g}/ps" if power else "1/ps"
        try:
            return rate | {"prefactor": info.context["convert"](rate["prefactor"], unit)}
        except ValueError as error:
            raise ValueError(f"the prefactor of a rate of order {sum(orders.values()):g}: {error}") from None

    @model_validator(mode="after")
    def _reverse_matches_the_arrow(self) -> Self:
        reversible = self.sides.reversible
        if self.reverse is not None and not reversible:
            raise ValueError(f"'{self.equation}' has a 'reverse' rate. Write it with '<=>', or drop that")
        if self.reverse is None and reversible and isinstance(self.rate, Arrhenius):
            raise ValueError(f"'{self.equation}' is reversible. Give it a 'reverse' rate, or write '->'")
        return self

    @property
    def sides(self) -> Equation:
        return parse_equation(self.equation)

    @property
    def directions(self) -> list[Direction]:
        reactants, products, reversible = self.sides
        forward = Direction(reactants, reactants | self.orders, self.rate)
        # Both ways of eq. 18 cross one barrier with one prefactor.
        return [forward, Direction(products, products, self.reverse or self.rate)][: 1 + reversible]

    def check(self, species: Mapping[str, Species]) -> None:
        """Raise ValueError unless the species are known, have what the rates need, and balance."""
        reactants, products, _ = self.sides
        place = f"the reaction '{self.equation}'"
        for name in [*reactants, *products, *self.orders]:
            if name not in species:
                raise ValueError(f"{place} names the unknown species '{name}'. {suggest(name, species)}")
        for consumed, _, rate in self.directions:
            for name in consumed:
                if isinstance(rate, AffinityRate) and species[name].chemical_potential is None:
                    raise ValueError(f"{place} has an affinity rate. Give '{name}' a 'chemical_potential'")

        def totals(content: Mapping[str, float]) -> list[float]:
            return [sum(count * content[name] for name, count in s.items()) for s in (reactants, products)]

        formulas = {name: species[name].elements or {} for name in reactants | products}
        for element in sorted(set().union(*formulas.values())) if all(formulas.values()) else ():
            left, right = totals({name: formula.get(element, 0) for name, formula in formulas.items()})
            if abs(left - right) > 1e-9 * left:
                raise ValueError(
                    f"{place} is unbalanced: {left:.10g} {element} on the left, {right:.10g} on the right. "
                    "Correct its coefficients"
                )
        left, right = totals({name: species[name].molar_mass for name in formulas})
        if abs(left - right) > MASS_BALANCE_TOLERANCE * left:
            raise ValueError(
                f"{place} is unbalanced: a mass of {left:g} on the left, {right:g} on the right. "
                "Correct its coefficients or the molar masses"
            )
