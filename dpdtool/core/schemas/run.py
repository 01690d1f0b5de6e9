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
    """Sites, and the terms that join them."""

    sites: str
    """Type names with counts, such as `5 A 5 B`."""
    bonds: list[tuple[Count, Count]] | dict[str, list[tuple[Count, Count]]] | None = None
    """Pairs of sites, numbered from 1, or such a list for each kind. By default the sites form a chain."""
    angles: list[tuple[Count, Count, Count]] | dict[str, list[tuple[Count, Count, Count]]] | None = None
    """Listed like `bonds`. By default they follow from the bonds."""
    dihedrals: list[_FourSites] | dict[str, list[_FourSites]] | None = None
    """Listed like `bonds`. By default they follow from the bonds."""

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
    """The count of each type or molecule. A molecule's centre lies in the region, and its ends may stick out.
    """
    slab: Slab | None = None
    sphere: Sphere | None = None
    outside: bool = False
    """Fill all of the box but the slab or the sphere."""
    bilayer: bool = False
    """Stand the molecules in two leaflets, with their first sites at the slab's faces, so list the head
    first."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.bilayer and (self.outside or not self.slab):
            raise ValueError("a 'bilayer' fills a 'slab'. Give it one, and no 'outside'")
        if not _at_most_one(self, "slab", "sphere") and self.outside:
            raise ValueError("'outside' needs a 'slab' or a 'sphere' to be outside of")
        return self


class Start(Record):
    """Give one source of particles.

    Give one size too, unless a file's box is to stay. `start: PATH` is short for `file`.
    """

    random: dict[str, Steps] | None = None
    """The count of each type or molecule, placed at random."""
    lattice: dict[str, Steps] | None = None
    """The same, on a simple cubic lattice, with vacancies if the count needs them."""
    regions: list[Region] | None = None
    """Parts of the box, each with its own content. They may overlap."""
    file: str | None = None
    """A trajectory or a GSD file, whose last frame is taken, or a LAMMPS data file. Numbered types follow the
    model's order."""
    file_units: Literal["real", "metal", "si", "lj", "gromacs"] | None = None
    """Those of a LAMMPS data file or a GSD file that doesn't state them."""
    replicate: tuple[Count, Count, Count] = (1, 1, 1)
    """Copies along each edge, made last. A bond through a face joins neighbouring copies."""
    number_density: NumberDensity | None = None
    """Of the particles, in a cube. A file's box is stretched to it."""
    density: MassDensity | None = None
    """The same, by mass."""
    box: tuple[Length, Length, Length] | None = None
    """The three edges."""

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
    """Both the kinetic and the internal one. A frozen particle has only the second."""
    slab: Slab | None = None
    sphere: Sphere | None = None

    @model_validator(mode="after")
    def _one_region(self) -> Self:
        _at_most_one(self, "slab", "sphere")
        return self


class Rescaling(Record):
    """Brings the temperature back to the stage's whenever it is further off than `window`."""

    window: Annotated[Number, Field(ge=0), in_unit("K")] = 0
    """It is checked every 10 steps. At the stage's end the temperatures are always reset."""


class Conditions(Record):
    ensemble: Ensemble | None = None
    """By default it is `npt` with a `pressure`, `nvt` with frictions, and `nve` without them or with internal
    energy."""
    steps: Steps | None = None
    """The length, in steps."""
    time: Duration | None = None
    """The length, as a time."""
    temperature: Temperature | None = None
    """By default it is the model's. A model of several states takes its forces and its memory along."""
    final_temperature: Temperature | None = None
    """Makes a ramp, in levels of 0.1% and of at least 20 steps. Without a `temperature` it begins where the
    stage before ended. `nve` can follow it only with `rescale`, and `--resume` can't make it longer."""
    pressure: Pressure | None = None
    """That of the barostat."""
    shear_rate: ShearRate | None = None
    """Lees-Edwards shear, with the flow along x and its gradient along y. Zero switches it off."""
    body_force: BodyForce | None = None
    """Drives a flow. It is not in the frames' forces."""
    electric_field: Annotated[ElectricField | None, UnlessAbsent] = None
    """Pushes each charge. Write it like `0.05 V/nm`. It is in neither the frames' forces nor the pressure."""
    tension: Annotated[Tension | None, UnlessAbsent] = None
    """Frees the area of a membrane. The `pressure` is then the normal one."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        _at_most_one(self, "steps", "time")
        return self


class SlowForces(Record):
    """Those that are found only once in some steps."""

    every: Annotated[int, Field(ge=2, le=20)]
    """The steps between two kicks. Frames and observables cost nothing extra only at multiples of this."""
    pairs_beyond: Length | None = None
    """Pair forces turn slow in a smooth step, from 0.8 of this distance up to it. Put it past the first shell
    of neighbours."""
    local_densities: bool = False
    """Make the local densities slow."""

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not (self.pairs_beyond or self.local_densities):
            raise ValueError("it names no force. Give 'pairs_beyond', or 'local_densities: true'")
        return self


class Dynamics(Conditions):
    """The whole run, or the defaults of its stages."""

    timestep: Duration | None = None
    """By default it is the one that the model was fitted at, or else one that suits its forces and frictions.
    A model with an equation of state needs one."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Of all random numbers. Replicas take the seeds from this one on."""
    equilibration_steps: Steps | None = None
    """Thermostatted steps before step 0. By default a run at constant energy gets 2000 to 20,000, unless it
    carries on such a run, and any other gets none. With internal energy it is 2000, or none if the start's
    file gives the internal temperatures or the first stage rescales. Regions are held together only during
    the default steps."""
    friction_every: Annotated[Annotated[int, Field(ge=1, le=20)] | None, UnlessAbsent] = None
    """The steps between two sweeps of the frictions. By default it is 1 to 4, as they allow at the start's
    density."""
    slow_forces: Annotated[SlowForces | None, UnlessAbsent] = None
    """They are refused with internal energy, and where their kicks could resonate."""


class Stage(Conditions):
    """One of zero steps does its heating, compression or rescaling at once.

    The frame at its end belongs to it.
    """

    name: str | None = None
    """For messages and for the record."""
    reactions: bool = True
    """Whether reactions take place in it."""
    heat: Heating | None = None
    """Acts as the stage begins."""
    rescale: Rescaling | None = None
    """With internal energy, `nvt` means a window of 0, unless the model has a memory or tables that follow
    the temperature."""
    number_density: NumberDensity | None = None
    """The box is scaled evenly, to reach this at the stage's end."""
    density: MassDensity | None = None
    """The same, by mass."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        _at_most_one(self, "number_density", "density")
        return self


class Burst(Record):
    """A stretch of closely spaced frames, for velocity correlations and friction fits."""

    first_step: Steps = 0
    """Put it near an end of the run, because it splits the sparse frames in two."""
    steps: Count
    """Its length."""
    frames_every: Count
    """The steps between its frames."""


class Output(Record):
    frames_every: Count | None = None
    """By default there are about 1000 frames, and fewer above 500 MB."""
    observables_every: Count | None = None
    """By default it is 5 steps, and more above 100,000 rows."""
    burst: Burst | None = None
    """The frames are then unevenly spaced, which other programs may not expect."""
    chemical_potentials: bool = False
    """Write that of each species in each particle. It needs an equation of state."""
    checkpoint_seconds: Annotated[Number, Positive] = 300
    """The wall time between checkpoints."""


class Run(Record):
    units: UnitsName = "physical"
    """`reduced` sets k_B = 1 and switches the conversion of units off."""
    model: Model
    """The model itself, or the path of its file. Paths are relative to the run file."""
    molecules: dict[str, Molecule] = {}
    """Those that `start` may count, by name."""
    start: Start
    """Where the particles come from."""
    walls: Walls | None = None
    """They bound the box across one axis."""
    frozen: list[str] = []
    """Types whose particles never move. Their pairs with each other are left out, but for their charges."""
    reservoirs: Annotated[list[Reservoir], Field(max_length=MOST_RESERVOIRS), UnlessAbsent] = []
    """They need internal energy, and act in the stages that have no thermostat."""
    dynamics: Dynamics = Dynamics()
    """With `stages`, leave the length out here."""
    stages: list[Stage] = []
    """Parts of the run, each with its own length and conditions."""
    output: Output = Output()
    """What to write, and how often."""

    @property
    def first_temperature(self) -> float | None:
        """The one that it begins at, unless that is left to the model."""
        return (self.stages[0].temperature if self.stages else None) or self.dynamics.temperature
