"""The pressure, and the compressibility, which is the pressure of two more states."""

from dataclasses import replace
from functools import cached_property

from dpdtool.analysis.premises import checked
from dpdtool.analysis.sampling.averages import series_mean
from dpdtool.analysis.structure.compressibility import fixed_compressibility
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.premises import OF_PRESSURE
from dpdtool.calibrate.sampling import Probe, observable
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Effects, Rows, Samples, Target, Values, mean_of
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory

STRAIN = 0.04  # of ln V either way: far beyond the pressure's noise, and its curvature cancels


class Pressure(Target):
    name, scale = "pressure", 1.0


def recorded_pressure(reference: Trajectory) -> Estimate:
    if "pressure" not in reference.observables:
        raise InputError(f"{reference.name}: it has no recorded pressure. Map it again with `map --thermo`.")
    value, error = series_mean(checked(reference, OF_PRESSURE).observables["pressure"])
    return Estimate(value, error if error > 0 else 0.0)


def recorded_compressibility(reference: Trajectory, roughly: bool = False) -> Estimate:
    if isinstance(found := fixed_compressibility(reference, roughly), str):
        raise InputError(f"{reference.name} doesn't fix the compressibility: {found}.")
    return Estimate(found.value, found.error)


class Compressibility(Target):
    name = "compressibility"

    @cached_property
    def states(self) -> list[State]:
        return [
            replace(self.state.strained(strain), name=self.state.label(name), is_static=True)
            for name, strain in (("denser", -STRAIN), ("thinner", STRAIN))
        ]

    def probes(self, timestep: float) -> list[Probe]:
        return [observable("pressure")]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        denser, thinner = (samples[state.name]["pressure"] for state in self.states)
        difference, error = mean_of(denser - thinner)
        difference = max(difference, error)  # a liquid that would rather separate has no modulus
        return {self.label: Estimate(2 * STRAIN / difference, 2 * STRAIN * error / difference**2)}

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        """It is the bulk modulus that responds linearly."""
        wanted, rows = self.wanted.value, super().rows(values, samples, effects, damping)
        residual = rows.residual * wanted / values[self.label].value
        return rows._replace(residual=residual, response=-effects("modulus")[None] * wanted**2)
