"""A model: particle types and what acts between them."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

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


class Pair(Record):
    between: tuple[str, str]
    force: PairForce | None = None
    friction: Friction | None = None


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
    # Records for the reader; the dynamics never depend on them.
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
