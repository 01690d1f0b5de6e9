"""A run file: a model, where to start, what to do and what to write."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.record import (
    Duration,
    Length,
    Number,
    Positive,
    Pressure,
    Record,
    Temperature,
    UnlessAbsent,
    in_unit,
)
from dpdtool.core.schemas.surroundings import (
    MOST_RESERVOIRS,
    BodyForce,
    ElectricField,
    Reservoir,
    ShearRate,
    Slab,
    Sphere,
    Tension,
    Walls,
)
from dpdtool.core.units import UnitsName

Ensemble = Literal["nvt", "nve", "npt"]
Count = Annotated[int, Field(ge=1, le=10**12)]
Steps = Annotated[int, Field(ge=0, le=10**12)]
MassDensity = Annotated[float, Positive, in_unit("kg/m^3")]
NumberDensity = Annotated[float, Positive, in_unit("1/nm^3")]
_FourSites = tuple[Count, Count, Count, Count]
LONGEST_CHAIN = 10**6


def _at_most_one(record: Record, *names: str) -> list[str]:
    given = [name for name in names if getattr(record, name) is not None]
    if len(given) > 1:
        raise ValueError(f"'{given[0]}' and '{given[1]}' exclude each other; keep one")
    return given


class Molecule(Record):
    """Sites as type names with counts, such as `5 A 5 B`. They form a chain unless `bonds` are listed."""

    sites: str
    # Rows of sites, numbered from 1, or such rows for each kind.
    bonds: list[tuple[Count, Count]] | dict[str, list[tuple[Count, Count]]] | None = None
    # These follow from the bonds unless they are listed.
    angles: list[tuple[Count, Count, Count]] | dict[str, list[tuple[Count, Count, Count]]] | None = None
    dihedrals: list[_FourSites] | dict[str, list[_FourSites]] | None = None

    def terms(self, section: str) -> Mapping[str, Sequence[Sequence[int]]] | None:
        """The rows of each kind, with "" for no kind. None if the section is left out."""
        given = getattr(self, section)
        return {"": given} if isinstance(given, list) else given

    @property
    def site_types(self) -> list[str]:
        names: list[str] = []
        for count, name in re.findall(r"(?:(\d{1,9})\s+)?(\S+)", self.sites):
            if len(names) + int(count or 1) > LONGEST_CHAIN:
                raise ValueError(f"a molecule may have {LONGEST_CHAIN} sites at most")
            names += [name] * int(count or 1)
        return names

    @model_validator(mode="after")
    def _bonds_join_its_sites(self) -> Self:
        size = len(self.site_types)
        if size == 0:
            raise ValueError("'sites' is empty; write it like '5 A 5 B'")
        for section, count in (("bonds", "two"), ("angles", "three"), ("dihedrals", "four")):
            for row in (row for rows in (self.terms(section) or {}).values() for row in rows):
                if len(set(row)) < len(row) or max(row) > size:
                    raise ValueError(
                        f"the {section[:-1]} {list(row)} must join {count} of the sites 1 to {size}"
                    )
        return self


class Region(Record):
    """Molecules at random in a slab, in a sphere, `outside` either, or else in the whole box."""

    random: dict[str, Steps]
    slab: Slab | None = None
    sphere: Sphere | None = None
    outside: bool = False
    bilayer: bool = False  # the molecules stand in two leaflets, with their first sites at the slab's faces

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.bilayer and (self.outside or not self.slab):
            raise ValueError("a 'bilayer' fills a 'slab'. Give it one, and no 'outside'")
        if not _at_most_one(self, "slab", "sphere") and self.outside:
            raise ValueError("'outside' needs a 'slab' or a 'sphere' to be outside of")
        return self


class Start(Record):
    random: dict[str, Steps] | None = None
    lattice: dict[str, Steps] | None = None
    regions: list[Region] | None = None
    file: str | None = None
    file_units: Literal["real", "metal", "si", "lj"] | None = None  # of a LAMMPS data file
    replicate: tuple[Count, Count, Count] = (1, 1, 1)
    number_density: NumberDensity | None = None
    density: MassDensity | None = None
    box: tuple[Length, Length, Length] | None = None

    @property
    def counts(self) -> list[tuple[str, int]]:
        """The types or molecules to build, region by region."""
        groups = [region.random for region in self.regions or ()] or [self.random or self.lattice or {}]
        return [entry for group in groups for entry in group.items()]

    @model_validator(mode="after")
    def _one_source_and_one_size(self) -> Self:
        if not _at_most_one(self, "random", "lattice", "regions", "file"):
            raise ValueError("say where the particles come from: 'random', 'lattice', 'regions' or 'file'")
        if not _at_most_one(self, "number_density", "density", "box") and self.file is None:
            raise ValueError("give the size of the box: 'number_density', 'density' or 'box'")
        if self.file is None and not any(count for _, count in self.counts):
            raise ValueError("there are no particles; give a count, such as {W: 3000}")
        return self


class Heating(Record):
    """Sets the temperature at once, everywhere or in one region."""

    temperature: Temperature
    slab: Slab | None = None
    sphere: Sphere | None = None

    @model_validator(mode="after")
    def _one_region(self) -> Self:
        _at_most_one(self, "slab", "sphere")
        return self


class Rescaling(Record):
    """Brings the temperature back to the stage's whenever it is further off than `window`."""

    window: Annotated[Number, Field(ge=0), in_unit("K")] = 0


class Conditions(Record):
    ensemble: Ensemble | None = None
    steps: Steps | None = None
    time: Duration | None = None
    temperature: Temperature | None = None
    final_temperature: Temperature | None = None  # reached evenly over the stage
    pressure: Pressure | None = None
    shear_rate: ShearRate | None = None
    body_force: BodyForce | None = None
    electric_field: Annotated[ElectricField | None, UnlessAbsent] = None
    tension: Annotated[Tension | None, UnlessAbsent] = None  # the pressure is then the normal one

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        _at_most_one(self, "steps", "time")
        return self


class SlowForces(Record):
    """Those that are found only once in some steps."""

    every: Annotated[int, Field(ge=2, le=20)]
    pairs_beyond: Length | None = None
    local_densities: bool = False

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not (self.pairs_beyond or self.local_densities):
            raise ValueError("it names no force. Give 'pairs_beyond', or 'local_densities: true'")
        return self


class Dynamics(Conditions):
    """The whole run, or the defaults of its stages."""

    timestep: Duration | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    equilibration_steps: Steps | None = None
    friction_every: Annotated[Annotated[int, Field(ge=1, le=20)] | None, UnlessAbsent] = None
    slow_forces: Annotated[SlowForces | None, UnlessAbsent] = None


class Stage(Conditions):
    name: str | None = None
    reactions: bool = True
    heat: Heating | None = None
    rescale: Rescaling | None = None
    number_density: NumberDensity | None = None  # reached evenly over the stage
    density: MassDensity | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        _at_most_one(self, "number_density", "density")
        return self


class Burst(Record):
    """A stretch of closely spaced frames, for velocity correlations and friction fits."""

    first_step: Steps = 0
    steps: Count
    frames_every: Count


class Output(Record):
    frames_every: Count | None = None
    observables_every: Count | None = None
    burst: Burst | None = None
    chemical_potentials: bool = False
    checkpoint_seconds: Annotated[Number, Positive] = 300


class Run(Record):
    units: UnitsName = "physical"
    model: Model
    molecules: dict[str, Molecule] = {}
    start: Start
    walls: Walls | None = None
    frozen: list[str] = []  # types whose particles never move
    reservoirs: Annotated[list[Reservoir], Field(max_length=MOST_RESERVOIRS), UnlessAbsent] = []
    dynamics: Dynamics = Dynamics()
    stages: list[Stage] = []
    output: Output = Output()

    @property
    def first_temperature(self) -> float | None:
        """The one that it begins at, unless that is left to the model."""
        return (self.stages[0].temperature if self.stages else None) or self.dynamics.temperature
