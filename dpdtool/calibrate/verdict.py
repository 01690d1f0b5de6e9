"""The one rule and the one table of tolerances by which the fits and the report judge a model."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from dpdtool.core.units import signed

# Root mean squares for curves, bar for the pressure, and otherwise shares of the target.
TOLERANCES = {
    "rdf": 0.02,
    "pressure": 100.0,
    "compressibility": 0.15,
    "tension": 0.15,
    "density": 0.02,
    "temperature": 0.02,
    "vacf": 0.015,
    "currents": 0.03,
    "slow currents": 0.15,  # the friction on the box's longest waves, which stands in for η
    "diffusion": 0.05,
    "viscosity": 0.1,
    "conductivity": 0.05,
    "residence": 0.2,
    # Of chains: the distances along them, their radius of gyration, and three mean squared displacements
    "distances": 0.02,
    "size": 0.015,
    "centres": 0.05,
    "sites": 0.1,
    "rouse": 0.1,
}
CURVES = ("rdf", "bonded", "vacf", "distances", "centres", "sites", "rouse")
ABSOLUTE = ("pressure", "heating")
STANDARD_ERRORS = 2


def reduced_pressure_tolerance(ideal_pressure: float) -> float:
    """Reduced units have no bar. In water, 100 bar are about this share of an ideal gas's pressure."""
    return float(f"{0.1 * ideal_pressure:.2g}")


class Outcome(StrEnum):
    WITHIN_TOLERANCE = "within tolerance"
    WITHIN_ERRORS = "within errors"
    OUTSIDE = "outside"


def outcome_of(mismatch: float, error: float, tolerance: float) -> Outcome:
    if abs(mismatch) <= tolerance:
        return Outcome.WITHIN_TOLERANCE
    return Outcome.WITHIN_ERRORS if abs(mismatch) <= STANDARD_ERRORS * error else Outcome.OUTSIDE


class Check(NamedTuple):
    """A model's value less its target, in the measure of `TOLERANCES`."""

    kind: str
    mismatch: float
    error: float  # of the model's runs
    tolerance: float
    target_error: float

    @property
    def is_outside(self) -> bool:
        error = math.hypot(self.error, self.target_error)
        return outcome_of(self.mismatch, error, self.tolerance) is Outcome.OUTSIDE

    @property
    def is_sharp(self) -> bool:
        """Whether the model has run so long that its own noise excuses no miss that the target's wouldn't."""
        return self.error <= max(self.tolerance / STANDARD_ERRORS, self.target_error)

    @property
    def limit(self) -> float:
        """The mismatch that an endless run would be allowed."""
        return max(self.tolerance, STANDARD_ERRORS * self.target_error)

    @property
    def size(self) -> float:
        return abs(self.mismatch) / self.limit

    def text(self) -> str:
        if self.kind in CURVES:
            return f"{self.mismatch:.4f}"
        if self.kind not in ABSOLUTE:
            return f"{signed(100 * self.mismatch, 1)} ± {100 * self.error:.1f}%"
        places = max(0, 2 - math.floor(math.log10(self.tolerance)))
        return f"{signed(self.mismatch, places)} ± {self.error:.{places}f}"

    def tolerance_text(self) -> str:
        is_share = self.kind not in (*CURVES, *ABSOLUTE)
        return f"{100 * self.tolerance:.3g}%" if is_share else f"{self.tolerance:.3g}"


def is_converged(checks: Iterable[Check]) -> bool:
    return all(check.is_sharp and not check.is_outside for check in checks)
