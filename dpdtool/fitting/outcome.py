"""What a fit hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.core.results import Curves
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    values: dict[str, Any]
    curves: dict[str, Curves]


def rounded(values: Array | float, digits: int = 7) -> list[float]:
    """Numbers short enough for a file that people read."""
    return [float(f"{value:.{digits}g}") for value in np.atleast_1d(values)]
