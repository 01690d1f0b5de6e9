"""What acts on a system from outside its model: shear, forces, walls, frozen particles and heat."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from dpdtool.core.schemas.record import Distance, Energy, Length, Record, Temperature, UnlessAbsent, in_unit
from dpdtool.core.units import Array

Axis = Literal["x", "y", "z"]
ShearRate = Annotated[float, in_unit("1/ps")]
_Acceleration = Annotated[float, in_unit("nm/ps^2")]
_Strength = Annotated[float, in_unit("kJ/mol/nm/e")]
ElectricField = tuple[_Strength, _Strength, _Strength]
_Speed = Annotated[float, in_unit("nm/ps")]
_Velocity = tuple[_Speed, _Speed, _Speed]
_STILL = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
MOST_RESERVOIRS = 16


class Slab(Record):
    axis: Axis
    """Its normal."""
    between: tuple[Distance, Distance]
    """The places of its two faces."""


class Sphere(Record):
    radius: Length
    """Measured to the nearest image."""
    centre: tuple[Distance, Distance, Distance] | None = None
    """By default it is that of the box."""


class Reservoir(Record):
    """Holds the particles in a region at a temperature, or gives them a power. A negative one cools."""

    slab: Slab | None = None
    sphere: Sphere | None = None
    temperature: Temperature | None = None
    """Heat is conducted from this to the particles' internal temperatures."""
    power: Annotated[float, in_unit("kJ/mol/ps")] | None = None
    """It is given to the internal energies, every 10 steps."""

    @model_validator(mode="after")
    def _one_region_and_one_rule(self) -> Self:
        if (self.slab is None) == (self.sphere is None):
            raise ValueError("give a reservoir either a 'slab' or a 'sphere'")
        if (self.temperature is None) == (self.power is None):
            raise ValueError("give a reservoir either a 'temperature' or a 'power'")
        return self


class BodyForce(Record):
    acceleration: tuple[_Acceleration, _Acceleration, _Acceleration]
    """The same for every particle that isn't frozen."""
    reversed_across: Axis | None = None
    """It is the opposite in the upper half of the box along this axis, which drives two flows without walls.
    """


class Tension(Record):
    """Of the planes across an axis, whose area is then free."""

    axis: Axis
    """The membrane's normal."""
    value: Annotated[float, in_unit("mN/m")] = 0
    """That of the whole membrane, L_z (P_normal − P_tangential)."""


class Walls(Record):
    """At both faces of the box across an axis."""

    axis: Axis
    """Their normal."""
    velocities: tuple[_Velocity, _Velocity] = _STILL
    """Of the lower wall and of the upper one, each in its own plane."""
    attraction: dict[str, Energy] = {}
    """For each type, the depth ε of the well −ε (1 − h/R)² at the distance h from a wall. A negative one
    repels."""
    attraction_range: Length | None = None
    """R. By default it is the model's longest cutoff."""
    temperatures: Annotated[tuple[Temperature | None, Temperature | None] | None, UnlessAbsent] = None
    """Of the lower wall and of the upper one, for particles with internal energy. One value serves both, and
    a wall with `null` passes no heat."""

    @field_validator("temperatures", mode="before")
    @classmethod
    def _one_serves_both(cls, given: Any) -> Any:
        return (given, given) if isinstance(given, str | int | float) else given

    @property
    def normal(self) -> int:
        return "xyz".index(self.axis)

    @model_validator(mode="after")
    def _move_in_their_planes(self) -> Self:
        if any(velocity[self.normal] for velocity in self.velocities):
            raise ValueError(f"a wall can only slide in its plane. Make its velocity along {self.axis} zero")
        return self


class Surroundings(Record):
    """Those of one stage of a run."""

    shear_rate: float = 0.0  # flow along x, gradient along y
    body_force: BodyForce | None = None
    electric_field: ElectricField | None = None
    walls: Walls | None = None
    frozen: tuple[str, ...] = ()
    reservoirs: tuple[Reservoir, ...] = ()
    passes_heat: bool = False  # whether the reservoirs and the walls' temperatures act in this stage

    def at_rest(self) -> "Surroundings":
        walls = self.walls and self.walls.model_copy(update={"velocities": _STILL})
        return Surroundings(walls=walls, frozen=self.frozen, reservoirs=self.reservoirs)

    @property
    def wall_temperatures(self) -> tuple[float | None, float | None]:
        return (self.walls and self.walls.temperatures) or (None, None)

    @property
    def has_heat_sources(self) -> bool:
        return bool(self.reservoirs) or any(self.wall_temperatures)

    @property
    def held_temperatures(self) -> list[float]:
        """Those of its reservoirs and walls."""
        return [one for one in (*(r.temperature for r in self.reservoirs), *self.wall_temperatures) if one]

    @property
    def push(self) -> str:
        """What acts on the particles throughout the box, as a message names it."""
        return "a body force" if self.body_force else "an electric field" if self.electric_field else ""

    @property
    def holds_momentum(self) -> bool:
        """Whether the fluid can give momentum to something that doesn't yield."""
        return bool(self.walls or self.frozen)

    @property
    def gradient_axis(self) -> int | None:
        """The axis along which the flow varies, where that is known."""
        reversal = self.body_force and self.body_force.reversed_across
        axis = "y" if self.shear_rate else self.walls.axis if self.walls else reversal
        return "xyz".index(axis) if axis else None

    @property
    def along_flow(self) -> Array:
        """The projection on the directions in which a body force, a field or a wall drives a flow."""
        drives = np.zeros((4, 3))
        drives[0] = self.body_force.acceleration if self.body_force else 0
        drives[3] = self.electric_field or 0
        drives[1:3] = self.walls.velocities if self.walls else 0
        if self.gradient_axis is not None:
            drives[:, self.gradient_axis] = 0
        return np.linalg.pinv(drives) @ drives

    @property
    def has_flow(self) -> bool:
        return bool(self.shear_rate or self.along_flow.any())

    @property
    def is_driven(self) -> bool:
        return self != self.at_rest()

    def stream(self, positions: Array, box: Array) -> Array:
        """The shear's own velocity along x, at the image of each position that lies in the box."""
        return self.shear_rate * (positions[..., 1] % box[..., 1, 1, None])


NOTHING = Surroundings()


def recorded_surroundings(metadata: Mapping[str, Any], time: float) -> Surroundings:
    """Those of a trajectory's frame. One at the border of two stages belongs to the earlier."""
    for stage in metadata.get("stages", ()):
        if stage["end"] >= time * (1 - 1e-12):
            return Surroundings.model_validate(stage.get("surroundings", {}))
    return NOTHING
