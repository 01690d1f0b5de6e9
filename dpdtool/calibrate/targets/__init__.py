"""What a model is to reproduce. Each kind of target is a subclass of `Target`, in a file of its own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dpdtool.analysis.sampling.averages import correlated_error
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe, Sample, observable
from dpdtool.calibrate.states import State
from dpdtool.calibrate.verdict import Check
from dpdtool.core.units import Array

Values = Mapping[str, Estimate]
Samples = Mapping[str, Sample]
Effects = Callable[[str], Array]  # what a unit of each of the forces' parameters does, along the last axis


class Role(Enum):
    MATCHED = auto()
    HELD = auto()  # not judged, but a step of the forces leaves it as it is
    MEASURED = auto()


class Rows(NamedTuple):
    """A target's share of a Newton step."""

    residual: Array
    response: Array
    covariance: Array
    noise: float = 1  # the variance of the residual, over that covariance


def mean_of(series: Array) -> Estimate:
    return Estimate(float(series.mean()), correlated_error(series))


@dataclass(frozen=True, eq=False)
class Target:
    """As it stands, the mean of the engine's observable of this name, with a relative tolerance."""

    name: ClassVar[str]
    waits_for: ClassVar[tuple[str, ...]] = ()  # its runs are left out while one of these is far off
    strictness: ClassVar[float] = (
        10  # a step is to meet it within its tolerance over this: nearly a constraint
    )

    state: State
    wanted: Estimate
    tolerance: float
    role: Role = Role.MATCHED
    source: str = "reference"
    duration: float = 0  # of the record that `wanted` is from

    @property
    def label(self) -> str:
        return self.state.label(self.name)

    @property
    def states(self) -> list[State]:
        return [self.state]

    @property
    def wanted_by_label(self) -> dict[str, Estimate]:
        return {self.label: self.wanted}

    @property
    def scale(self) -> float:
        """What the tolerance is a share of."""
        return float(self.wanted.value)

    def probes(self, timestep: float) -> list[Probe]:
        return [observable(self.name)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        """Its `label` is among the keys. Runs of one model are pooled by averaging these."""
        return {self.label: mean_of(samples[self.state.name][self.name])}

    def check(self, found: Estimate, wanted: Estimate, scale: float) -> Check:
        error = found.error if math.isfinite(found.error) else abs(found.value)
        mismatch = (found.value - wanted.value) / scale
        return Check(self.name, mismatch, error / scale, self.tolerance, wanted.error / scale)

    def checks(self, values: Values) -> dict[str, Check]:
        return {self.label: self.check(values[self.label], self.wanted, self.scale)}

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        residual = values[self.label].value - self.wanted.value if self.role is Role.MATCHED else 0
        spread = self.scale * self.tolerance / self.strictness
        noise = 1 + np.nansum(np.square([values[self.label].error, self.wanted.error])) / spread**2
        return Rows(np.array([residual]), effects(self.name)[None], np.array([[spread**2]]), noise)

    def record(self, values: Values) -> dict[str, Any]:
        """Its keys in the model's record of the fit."""
        return {self.name: self.state.units.quantity(self.name, *values[self.label])}


class Temperature(Target):
    name = "temperature"
