"""How a model's charges act on each other. `core/smearing.py` has the equations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dpdtool.core.schemas.record import Length, Number, Positive, Record


class Electrostatics(Record):
    smearing: Literal["gaussian", "slater"]
    length: Length
    bjerrum_length: Length | None = None  # at the model's temperature
    dielectric: Annotated[Number, Positive] | None = None
    accuracy: Annotated[Number, Field(ge=1e-5, le=0.1)] = 1e-4  # of the forces, as a share of their rms

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if (self.bjerrum_length is None) == (self.dielectric is None):
            raise ValueError("give either 'bjerrum_length' or 'dielectric'")
        return self
