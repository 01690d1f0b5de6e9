"""A model: particle types and what acts between them."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dpdtool.core.errors import suggest
from dpdtool.core.messages import warn
from dpdtool.core.schemas.chemistry import (
    MOST_REACTIONS,
    MOST_SPECIES,
    SPECIES_NAME,
    Amount,
    Conduction,
    EquationOfState,
    Exchange,
    HeatCapacityValue,
    LocalDensity,
    Reaction,
    Species,
)
from dpdtool.core.schemas.chi import with_repulsions
from dpdtool.core.schemas.electrostatics import Electrostatics
from dpdtool.core.schemas.forms import AngleForce, BondForce, ForceTable, Friction, ManyBody, PairForce
from dpdtool.core.schemas.local_density import MOST_DENSITIES, DensityEnergy
from dpdtool.core.schemas.memory import Memory
from dpdtool.core.schemas.record import Charge, Mass, Number, Record, Temperature, UnlessAbsent, in_unit
from dpdtool.core.temperature import at_temperature, follows_temperature
from dpdtool.core.units import COULOMB, UNITS, Units, UnitsName

MOST_TYPES = 64
ANY_TYPE = "*"


def canonical(names: Sequence[str]) -> tuple[str, ...]:
    """A term reads the same from either end; this is the one spelling of both."""
    return min(tuple(names), tuple(reversed(names)))


class TermKey(NamedTuple):
    """What tells the entries of one section apart."""

    between: tuple[str, ...]
    kind: str | None = None

    @property
    def label(self) -> str:
        return "-".join(self.between) + (f":{self.kind}" if self.kind else "")


class ParticleType(Record):
    mass: Mass
    """Its inertia, which need not be the mass of its `composition`."""
    charge: Annotated[Charge | None, UnlessAbsent] = None
    """It acts if the model has `electrostatics`. If no type states one, those of the start's file are taken.
    """
    composition: dict[str, Amount] | None = None
    """The molecules of each species in a particle, at the start. It gives the particle an internal energy."""
    heat_capacity: HeatCapacityValue | None = None
    """C, which gives the particle the internal energy Cθ, beside any heats of formation."""
    heat_capacity_slope: Annotated[Annotated[float, in_unit("kJ/mol/K^2")] | None, UnlessAbsent] = None
    """dC/dT. C is taken at each stage's temperature."""


class Pair(Record):
    """A pair that is not listed doesn't interact, unless a default covers it."""

    between: tuple[str, str]
    """Two types, where `"*"` stands for any. A pair takes its most specific entry, and entries are not
    merged."""
    force: PairForce | None = None
    """The conservative force."""
    friction: Friction | None = None
    """The friction, which has its own noise. Write `null` to say that none is meant."""
    conduction: Conduction | None = None
    """Of heat, between particles with internal energy."""
    exchange: Annotated[Exchange | None, UnlessAbsent] = None
    """Of species."""

    @property
    def key(self) -> TermKey:
        return TermKey(canonical(self.between))


def _each_pair(pairs: list[Pair], types: list[str]) -> list[Pair]:
    """The listed pairs, and for each other one its nearest default: [A, "*"] before ["*", "*"]."""
    defaults = {pair.key.between: pair for pair in pairs if ANY_TYPE in pair.between}
    listed = [pair for pair in pairs if ANY_TYPE not in pair.between]
    if len(defaults) + len(listed) < len(pairs):
        raise ValueError(f"a pair with '{ANY_TYPE}' is listed twice; keep one entry")
    for name in {name for between in defaults for name in between} - {ANY_TYPE, *types}:
        raise ValueError(f"it names the unknown type '{name}'. {suggest(name, types)}")
    own = {pair.key.between: pair for pair in listed}
    for between in combinations_with_replacement(types, 2):
        near = [defaults[key] for name in between if (key := canonical((name, ANY_TYPE))) in defaults]
        near = near or [pair for key, pair in defaults.items() if set(key) == {ANY_TYPE}]
        if pair := own.get(canonical(between)):
            for part in ("force", "friction"):
                if part not in pair.model_fields_set and any(getattr(default, part) for default in near):
                    warn(
                        f"The pair {'-'.join(between)} is listed without a {part}, and takes none from "
                        f"'{ANY_TYPE}'. Give it one, or write '{part}: null' if that is meant."
                    )
            continue
        entries = [default.model_copy(update={"between": between}) for default in near]
        if any(entry != entries[0] for entry in entries):
            raise ValueError(f"two defaults differ for {'-'.join(between)}; list that pair itself")
        listed += entries[:1]
    return listed


class MixingPair(Record):
    """A potential that counts by the share of unlike sites around the pair."""

    between: tuple[str, str]
    force: ForceTable
    """It is added to the pair's own force, times the weight."""
    weight: Annotated[Literal["mean", "difference"] | None, UnlessAbsent] = None
    """By default it is (φ_i + φ_j)/2. `difference` is (φ_i − φ_j)/2, where i has the first type in `between`.
    """

    @model_validator(mode="after")
    def _difference_has_a_sign(self) -> Self:
        if self.weight == "difference" and self.between[0] == self.between[1]:
            raise ValueError("'weight: difference' needs two types, to say which φ comes first. Use 'mean'")
        return self

    @property
    def key(self) -> TermKey:
        return TermKey(canonical(self.between))


class BondedEntry(Record):
    between: tuple[str, ...]
    kind: Annotated[str, Field(min_length=1)] | None = None
    """A name in a mapping, a molecule or a start's file. An entry without one serves the kinds that have none
    of their own."""

    @property
    def key(self) -> TermKey:
        return TermKey(canonical(self.between), self.kind)


class Bond(BondedEntry):
    between: tuple[str, str]
    force: BondForce
    """Every bond needs one."""


class Bend(BondedEntry):
    between: tuple[str, str, str]
    force: AngleForce
    """An angle without an entry is free."""


class Dihedral(BondedEntry):
    between: tuple[str, str, str, str]
    force: AngleForce
    """A dihedral without an entry is free."""
    fades: Annotated[bool | None, UnlessAbsent] = None
    """Its energy is then sin θ₁ sin θ₂ [U(φ) − Ū], for its two angles and the mean Ū over φ."""


class Model(Record):
    units: UnitsName = "physical"
    """`reduced` sets k_B = 1 and switches the conversion of units off."""
    temperature: Temperature
    """That of a run that gives none."""
    reference_temperature: Annotated[Temperature | None, UnlessAbsent] = None
    """T₀, at which the tables and modes are stated if they follow the temperature. Leave it as it is when you
    edit `temperature`."""
    types: Annotated[dict[str, ParticleType], Field(min_length=1, max_length=MOST_TYPES)]
    """The sites, by name."""
    pairs: list[Pair] = []
    """What acts between two types."""
    bonds: list[Bond] = []
    """By the types of their two sites."""
    angles: list[Bend] = []
    """By the types of their three sites."""
    dihedrals: list[Dihedral] = []
    """By the types of their four sites."""
    exclusions: Annotated[int, Field(ge=0, le=100)] = 0
    """Sites up to this many bonds apart feel no pair force, nor each other's charge. Frictions still act."""
    electrostatics: Annotated[Electrostatics | None, UnlessAbsent] = None
    """Without it, charges are ignored."""
    local_densities: Annotated[list[DensityEnergy], Field(max_length=MOST_DENSITIES)] = []
    """Many-body energies. A type may have several."""
    mixing: Annotated[list[MixingPair], UnlessAbsent] = []
    """Pair potentials that follow the composition."""
    alike: Annotated[list[Annotated[list[str], Field(min_length=1)]], UnlessAbsent] = []
    """Groups of types that count as one component in a mixture. Any other type is a component of its own."""
    memory: Memory | None = None
    """Frictions with memory."""
    energy_offset: Annotated[tuple[Number, Number, Number] | None, UnlessAbsent] = None
    """Added to a site's internal energy, with its first two derivatives in T. It makes the energies of runs
    at different temperatures comparable, and moves nothing."""
    species: Annotated[dict[str, Species], Field(max_length=MOST_SPECIES)] = {}
    """The molecules that particles are made of, by name."""
    equation_of_state: EquationOfState | None = None
    """It gives the forces between particles that have a `composition`."""
    local_density: LocalDensity | None = None
    """How a particle with an equation of state finds its density."""
    reactions: Annotated[list[Reaction], Field(max_length=MOST_REACTIONS)] = []
    """They take place within each particle."""
    fit: dict[str, Any] = {}
    """The records of the fits. A run takes only its default time step and `valid_for` from them."""
    provenance: list[dict[str, Any]] = []
    """The commands that made the model."""

    @field_validator("pairs")
    @classmethod
    def _with_defaults_written_out(cls, pairs: list[Pair], info: ValidationInfo) -> list[Pair]:
        types = info.data.get("types", {ANY_TYPE: None})
        if ANY_TYPE in types:
            return pairs
        thermal_energy = UNITS[info.data.get("units", "physical")].boltzmann * info.data.get("temperature", 1)
        return with_repulsions(_each_pair(pairs, list(types)), thermal_energy)

    @model_validator(mode="after")
    def _terms_name_known_types_once(self) -> Self:
        for name in (grouped := [name for group in self.alike for name in group]):
            if name not in self.types:
                raise ValueError(f"'alike' names the unknown type '{name}'. {suggest(name, self.types)}")
            if grouped.count(name) > 1:
                raise ValueError(f"'alike' lists {name} twice; keep it in one group")
        for section in ("pairs", "mixing", "bonds", "angles", "dihedrals"):
            seen = set()
            for term in getattr(self, section):
                for name in term.between:
                    if name not in self.types:
                        raise ValueError(
                            f"'{section}' names the unknown type '{name}'. {suggest(name, self.types)}"
                        )
                if term.key in seen:
                    other = "" if section in ("pairs", "mixing") else ", or give each its own 'kind'"
                    label = term.key._replace(between=term.between).label
                    raise ValueError(f"'{section}' lists {label} twice; keep one entry{other}")
                seen.add(term.key)
        return self

    @model_validator(mode="after")
    def _densities_have_an_energy(self) -> Self:
        for name in (name for entry in self.local_densities for name in (entry.around, *entry.of)):
            if name not in self.types:
                raise ValueError(
                    f"'local_densities' names the unknown type '{name}'. {suggest(name, self.types)}"
                )
        forces = self.many_body_forces
        shared = {(force.b, force.density_cutoff) for force in forces.values()}
        names = sorted({name for between in forces for name in between})
        lacking = ["-".join(two) for two in combinations_with_replacement(names, 2) if two not in forces]
        if lacking or len(shared) > 1:
            raise ValueError(
                "mdpd forces have an energy only if all pairs of their types have the same 'b' and "
                f"'density_cutoff'. Give them to {', '.join(lacking) or 'each'}, and vary 'a' alone"
            )
        return self

    @model_validator(mode="after")
    def _memory_suits_the_types(self) -> Self:
        for mode in self.memory.modes if self.memory else ():
            if mode.type not in self.types:
                raise ValueError(
                    f"'memory' names the unknown type '{mode.type}'. {suggest(mode.type, self.types)}"
                )
        if self.memory and self.equation_of_state:
            raise ValueError("'memory' can't act on particles with an 'equation_of_state'. Remove one")
        return self

    @model_validator(mode="after")
    def _charges_have_a_strength(self) -> Self:
        if self.electrostatics and self.electrostatics.dielectric and self.units == "reduced":
            raise ValueError("a 'dielectric' needs physical units. Give 'electrostatics' a 'bjerrum_length'")
        return self

    @model_validator(mode="after")
    def _types_hold_energy_alike(self) -> Self:
        for key in ("composition", "heat_capacity"):
            lacking = [name for name, kind in self.types.items() if getattr(kind, key) is None]
            if 0 < len(lacking) < len(self.types):
                raise ValueError(f"the type '{lacking[0]}' has no '{key}'. Give one to every type or to none")
        first = next(iter(self.types.values()))
        if first.heat_capacity is not None and (self.equation_of_state or self.local_density):
            raise ValueError(
                "types with a 'heat_capacity' have no 'equation_of_state' and no 'local_density'. Drop "
                "'heat_capacity' to take it from the 'composition', or drop those to keep the model's forces"
            )
        if not self.has_internal_energy and any(pair.conduction for pair in self.pairs):
            raise ValueError(
                "'conduction' needs internal energy. Give each type a 'heat_capacity' or a 'composition'"
            )
        if any(pair.exchange for pair in self.pairs) and len(self.species) < 2:
            raise ValueError("'exchange' needs two 'species' or more, and a 'composition' for each type")
        needed = ("species",) if first.heat_capacity else ("species", "equation_of_state", "local_density")
        for key in ("species", "equation_of_state", "local_density", "reactions"):
            if first.composition is None and getattr(self, key):
                raise ValueError(f"'{key}' needs particles made of molecules. Give each type a 'composition'")
            if first.composition is not None and key in needed and not getattr(self, key):
                raise ValueError(f"types with a 'composition' need '{key}' in the model. Add it")
        return self

    @model_validator(mode="after")
    def _chemistry_is_complete(self) -> Self:
        if not self.species:
            return self
        form = self.equation_of_state.form if self.equation_of_state else ""
        if form == "coolprop" and (len(self.species) > 1 or self.units == "reduced"):
            raise ValueError("a fluid of CoolProp's is pure, and has physical units. Give it one species")
        parameters = {"lennard-jones": "lennard_jones", "exp6": "exp6"}.get(form)
        for name, species in self.species.items():
            if not re.fullmatch(SPECIES_NAME, name):
                raise ValueError(
                    f"the species '{name}' can't be written in an equation. "
                    "Start its name with a letter, and leave out spaces and '+'"
                )
            if form not in ("", "coolprop") and species.heat_capacity is None:
                raise ValueError(f"the equation of state needs a 'heat_capacity' of the species '{name}'")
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

    @model_validator(mode="after")
    def _stated_at_its_temperature(self) -> "Model":
        """So that nothing reads a stale table after `temperature` was edited."""
        if not follows_temperature(self):
            return self
        if self.reference_temperature is None:
            raise ValueError(
                "its tables or modes follow the temperature. "
                "Give the one at which they are stated as 'reference_temperature'"
            )
        if self.equation_of_state:
            raise ValueError(
                "particles with an 'equation_of_state' can't have tables that follow the temperature. "
                "Remove 'temperature_slope' and 'temperature_curvature'"
            )
        return at_temperature(self, self.temperature)

    @property
    def has_internal_energy(self) -> bool:
        first = next(iter(self.types.values()))
        return first.composition is not None or first.heat_capacity is not None

    @property
    def is_heated(self) -> bool:
        """Whether its sites have a heat capacity, and a memory or tables that feel their temperature."""
        has_capacity = next(iter(self.types.values())).heat_capacity is not None
        return has_capacity and (self.memory is not None or follows_temperature(self))

    @property
    def passes_species(self) -> bool:
        return any(pair.exchange and pair.exchange.rate for pair in self.pairs)

    @property
    def has_heat_flux(self) -> bool:
        """Whether its runs record the current of energy. That of a mixture would hold diffusion too."""
        return self.has_internal_energy and len(self.species) < 2 and not (self.mixing or self.charges)

    @property
    def charges(self) -> dict[str, float]:
        """Those that act, by type."""
        return {name: kind.charge for name, kind in self.types.items() if kind.charge and self.electrostatics}

    @property
    def coupling(self) -> float:
        """l_B kT: the energy of two unit charges, times their distance."""
        if self.electrostatics and self.electrostatics.dielectric:
            return COULOMB / self.electrostatics.dielectric
        return ((self.electrostatics and self.electrostatics.bjerrum_length) or 0) * self.thermal_energy

    @property
    def density(self) -> LocalDensity | None:
        """How the local density is measured; None without an equation of state."""
        return self.local_density

    @property
    def many_body_forces(self) -> dict[tuple[str, ...], ManyBody]:
        """The pairs whose mdpd force depends on the density."""
        return {p.key.between: p.force for p in self.pairs if isinstance(p.force, ManyBody) and p.force.b}

    @property
    def unit_system(self) -> Units:
        return UNITS[self.units]

    @property
    def thermal_energy(self) -> float:
        return self.unit_system.boltzmann * self.temperature

    @property
    def has_frictions(self) -> bool:
        """With or without memory."""
        return self.memory is not None or any(pair.friction is not None for pair in self.pairs)

    def without_frictions(self) -> Self:
        """A heated model also loses its heat, which leaves its statics as they are."""
        model = self.without_heat() if self.is_heated else self
        pairs = [pair.model_copy(update={"friction": None}) for pair in model.pairs]
        return model.model_copy(update={"pairs": pairs, "memory": None})

    def without_heat(self) -> Self:
        """The same forces and frictions between sites that have no internal energy and no species."""
        types = {name: ParticleType(mass=kind.mass, charge=kind.charge) for name, kind in self.types.items()}
        pairs = [pair.model_copy(update={"conduction": None, "exchange": None}) for pair in self.pairs]
        nothing = dict.fromkeys(("energy_offset", "equation_of_state", "local_density"))
        update = {"types": types, "pairs": pairs, "species": {}, "reactions": [], **nothing}
        return self.model_copy(update=update)

    @property
    def refined_timestep(self) -> float | None:
        """Refined frictions and fitted memory match their targets at the step that they were adjusted at."""
        try:
            timestep = float(self.fit["memory" if self.memory else "refine"]["timestep"]["value"])
        except (KeyError, TypeError, ValueError):
            return None
        return timestep if self.has_frictions and 0 < timestep < float("inf") else None

    @property
    def warnings(self) -> list[str]:
        """Those that its fits recorded, once each."""
        records = (record.get("warnings") for record in self.fit.values() if isinstance(record, dict))
        return list(
            dict.fromkeys(str(text) for texts in records if isinstance(texts, list) for text in texts)
        )

    def pair(self, first: str, second: str) -> Pair | None:
        either = {(first, second), (second, first)}
        return next((pair for pair in self.pairs if pair.between in either), None)
