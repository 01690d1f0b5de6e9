"""How a model's charges act on each other. `core/smearing.py` has the equations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dpdtool.core.schemas.record import Length, Number, Positive, Record


class Electrostatics(Record):
    """Two charges have the energy z_i z_j l_B kT v(r). Give either `bjerrum_length` or `dielectric`."""

    smearing: Literal["gaussian", "slater"]
    """v(r) is erf(r/2σ)/r for `gaussian`, and [1 − (1 + r/λ) exp(−2r/λ)]/r for `slater`, as in LAMMPS."""
    length: Length
    """σ or λ."""
    bjerrum_length: Length | None = None
    """l_B at the model's temperature. A run at another keeps the product l_B kT."""
    dielectric: Annotated[Number, Positive] | None = None
    """The relative permittivity. It needs physical units."""
    accuracy: Annotated[Number, Field(ge=1e-5, le=0.1)] = 1e-4
    """The rms error that the force between charges may have, as a share of that force's rms."""

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if (self.bjerrum_length is None) == (self.dielectric is None):
            raise ValueError("give either 'bjerrum_length' or 'dielectric'")
        return self
