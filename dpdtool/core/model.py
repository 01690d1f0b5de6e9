"""A model: particle types and what acts between them."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from dpdtool.core.chemistry import (
    MOST_REACTIONS,
    MOST_SPECIES,
    SPECIES_NAME,
    Amount,
    Conduction,
    EquationOfState,
    HeatCapacityValue,
    LocalDensity,
    Reaction,
    Species,
)
from dpdtool.core.errors import suggest
from dpdtool.core.forms import AngleForce, BondForce, Friction, PairForce
from dpdtool.core.schema import Mass, Record, Temperature
from dpdtool.core.units import UNITS, Units, UnitsName

MOST_TYPES = 64


def canonical(names: Sequence[str]) -> tuple[str, ...]:
    """A term reads the same from either end; this is the one spelling of both."""
    return min(tuple(names), tuple(reversed(names)))


class ParticleType(Record):
    mass: Mass
    # Either of these gives the particle an internal energy.
    composition: dict[str, Amount] | None = None  # molecules of each species, at the start
    heat_capacity: HeatCapacityValue | None = None  # classic DPDE: u = Cθ


class Pair(Record):
    between: tuple[str, str]
    force: PairForce | None = None
    friction: Friction | None = None
    conduction: Conduction | None = None


class Bond(Record):
    between: tuple[str, str]
    force: BondForce


class Bend(Record):
    between: tuple[str, str, str]
    force: AngleForce


class Dihedral(Record):
    between: tuple[str, str, str, str]
    force: AngleForce


class Model(Record):
    units: UnitsName = "physical"
    temperature: Temperature
    types: Annotated[dict[str, ParticleType], Field(min_length=1, max_length=MOST_TYPES)]
    pairs: list[Pair] = []
    bonds: list[Bond] = []
    angles: list[Bend] = []
    dihedrals: list[Dihedral] = []
    # Sites up to this many bonds apart feel no pair force. Frictions act between them all the same.
    exclusions: Annotated[int, Field(ge=0, le=100)] = 0
    species: Annotated[dict[str, Species], Field(max_length=MOST_SPECIES)] = {}
    equation_of_state: EquationOfState | None = None
    local_density: LocalDensity | None = None
    reactions: Annotated[list[Reaction], Field(max_length=MOST_REACTIONS)] = []
    # Records for the reader. A run takes nothing from them but a refined model's default time step.
    fit: dict[str, Any] = {}
    provenance: list[dict[str, Any]] = []

    @model_validator(mode="after")
    def _terms_name_known_types_once(self) -> Self:
        for section in ("pairs", "bonds", "angles", "dihedrals"):
            seen = set()
            for term in getattr(self, section):
                for name in term.between:
                    if name not in self.types:
                        raise ValueError(
                            f"'{section}' names the unknown type '{name}'. {suggest(name, self.types)}"
                        )
                if canonical(term.between) in seen:
                    raise ValueError(f"'{section}' lists {'-'.join(term.between)} twice; keep one entry")
                seen.add(canonical(term.between))
        return self

    @model_validator(mode="after")
    def _types_hold_energy_alike(self) -> Self:
        for key in ("composition", "heat_capacity"):
            lacking = [name for name, kind in self.types.items() if getattr(kind, key) is None]
            if 0 < len(lacking) < len(self.types):
                raise ValueError(f"the type '{lacking[0]}' has no '{key}'. Give one to every type or to none")
        first = next(iter(self.types.values()))
        if first.composition is not None and first.heat_capacity is not None:
            raise ValueError("a type's heat capacity follows from its 'composition'. Drop 'heat_capacity'")
        if not self.has_internal_energy and any(pair.conduction for pair in self.pairs):
            raise ValueError(
                "'conduction' needs internal energy. Give each type a 'heat_capacity' or a 'composition'"
            )
        for key in ("species", "equation_of_state", "local_density", "reactions"):
            if first.composition is None and getattr(self, key):
                raise ValueError(f"'{key}' needs particles made of molecules. Give each type a 'composition'")
            if first.composition is not None and key != "reactions" and not getattr(self, key):
                raise ValueError(f"types with a 'composition' need '{key}' in the model. Add it")
        return self

    @model_validator(mode="after")
    def _chemistry_is_complete(self) -> Self:
        if self.equation_of_state is None:
            return self
        form = self.equation_of_state.form
        parameters = {"lennard-jones": "lennard_jones", "exp6": "exp6"}.get(form)
        for name, species in self.species.items():
            if not re.fullmatch(SPECIES_NAME, name):
                raise ValueError(
                    f"the species '{name}' can't be written in an equation. "
                    "Start its name with a letter, and leave out spaces and '+'"
                )
            if parameters and getattr(species, parameters) is None:
                raise ValueError(f"the equation of state is {form}. Give the species '{name}' '{parameters}'")
        for type_name, kind in self.types.items():
            composition = kind.composition or {}
            for name in composition:
                if name not in self.species:
                    raise ValueError(
                        f"the type '{type_name}' holds the unknown species '{name}'. "
                        + suggest(name, self.species)
                    )
            if not any(composition.values()):
                raise ValueError(f"the type '{type_name}' is empty. Put molecules in its 'composition'")
        for reaction in self.reactions:
            reaction.check(self.species)
        return self

    @property
    def has_internal_energy(self) -> bool:
        first = next(iter(self.types.values()))
        return first.composition is not None or first.heat_capacity is not None

    @property
    def density(self) -> LocalDensity | None:
        """How the local density is measured; None without an equation of state."""
        return self.local_density

    @property
    def unit_system(self) -> Units:
        return UNITS[self.units]

    @property
    def thermal_energy(self) -> float:
        return self.unit_system.boltzmann * self.temperature

    @property
    def has_frictions(self) -> bool:
        return any(pair.friction is not None for pair in self.pairs)

    def pair(self, first: str, second: str) -> Pair | None:
        return next(
            (pair for pair in self.pairs if canonical(pair.between) == canonical((first, second))), None
        )
