"""Energies of a site's local density. `engine/terms/forces/local_density.py` has the equations."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dpdtool.core.schemas.forms import EnergiesPerKelvin, Points, Table
from dpdtool.core.schemas.record import Distance, Energy, Length, Number, Record
from dpdtool.core.units import Array

MOST_DENSITIES = 256


def smooth_step(share: Any) -> Any:
    """The weight of a neighbour, for the share (r² − inner²)/(cutoff² − inner²), held between 0 and 1."""
    return (1 - share) * (1 - share) * (share * 2 + 1)


def smooth_step_fall(share: Any) -> Any:
    """−dw/d(share)."""
    return share * (1 - share) * 6


class EnergyTable(Table):
    """A cubic spline through the points, continued as a straight line past either end."""

    density: Annotated[list[Number], Points]
    """The points."""
    u: list[Energy]
    """The energy at each."""
    error: list[Energy] | None = None
    temperature_slope: EnergiesPerKelvin = None
    temperature_curvature: EnergiesPerKelvin = None

    def __call__(self, density: Array, derivative: int = 0) -> Array:
        from scipy.interpolate import CubicSpline

        spline, inside = (
            CubicSpline(self.density, self.u),
            np.clip(density, self.density[0], self.density[-1]),
        )
        if derivative == 0:
            return spline(inside) + spline(inside, 1) * (density - inside)
        return spline(inside, derivative) * ((derivative == 1) | (density == inside))


class DensityEnergy(Record):
    """Each site of the type `around` has an energy that depends on its weighted count of the types `of`."""

    around: str
    """The type whose sites have the energy."""
    of: Annotated[list[str], Field(min_length=1)]
    """The types that are counted. The site itself is not, and its bonded neighbours are, whatever
    `exclusions` says."""
    inner: Distance = 0
    """The weight is 1 within this, and falls as 1 − 3t² + 2t³, with t = (r² − inner²)/(cutoff² − inner²)."""
    cutoff: Length
    energy: EnergyTable
    """F(ρ)."""

    @model_validator(mode="after")
    def _weight_falls(self) -> Self:
        if self.inner >= self.cutoff:
            raise ValueError("the weight falls from 'inner' to 'cutoff'. Make 'inner' the smaller")
        if len(set(self.of)) < len(self.of):
            raise ValueError("'of' names a type twice; keep one")
        return self

    @property
    def label(self) -> str:
        return f"density of {'+'.join(self.of)} around {self.around}"
