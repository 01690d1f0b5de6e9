"""What the schemas of model and run files share: strict records, and numbers that may carry a unit.

The manual's page of keys is made from the docstrings of the records and of their fields.
"""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def in_unit(unit: str) -> BeforeValidator:
    """Marks a number that is held in `unit`, written as pint reads it; "" is a plain number.

    A reader of files puts `convert(text, unit) -> float` in the validation context.
    """

    def convert(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            raise ValueError("expected a number")
        if isinstance(value, str) and info.context:
            return info.context["convert"](value, unit)
        return value

    return BeforeValidator(convert)


# For a key that is newer than the digests which saved runs and fits hold of their models.
UnlessAbsent = Field(exclude_if=lambda value: value is None or (isinstance(value, list) and not value))
Positive = Field(gt=0)
NonNegative = Field(ge=0)

Number = Annotated[float, in_unit("")]
Angle = Annotated[float, in_unit("rad")]
Distance = Annotated[float, NonNegative, in_unit("nm")]
Length = Annotated[float, Positive, in_unit("nm")]
Duration = Annotated[float, Positive, in_unit("ps")]
Mass = Annotated[float, Positive, in_unit("amu")]
Energy = Annotated[float, in_unit("kJ/mol")]
Temperature = Annotated[float, Positive, in_unit("K")]
Pressure = Annotated[float, in_unit("bar")]
Charge = Annotated[float, in_unit("e")]
Force = Annotated[float, in_unit("kJ/mol/nm")]
FrictionCoefficient = Annotated[float, NonNegative, in_unit("amu/ps")]
