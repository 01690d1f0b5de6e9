"""Checks on a friction fit: the plateau that justifies T_M, and Izvekov and Rice's eq. 16."""

from typing import Any

import numpy as np

from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array, Quantity, Units
from dpdtool.fitting.frictions.correlations import CONSERVATIVE, MOMENTUM, RESIDUAL, VELOCITY, Correlations
from dpdtool.fitting.frictions.lags import Lags
from dpdtool.fitting.frictions.survey import Survey


def estimate(units: Units, kind: str, samples: Array) -> Quantity:
    """From an estimate followed by its jackknife replicas."""
    return units.quantity(kind, samples[0], float(jackknife_error(samples[1:])))


class Plateau:
    """−c_ΔFV/c_VV, the friction that a lone site seems to feel. It is level where memory has died out."""

    def __init__(self, correlations: Correlations, lags: Lags, survey: Survey) -> None:
        self.times = lags.times
        at_lag = correlations.at_lag[:, :, VELOCITY]
        self.velocity, self.force = at_lag[..., VELOCITY], at_lag[..., RESIDUAL]
        if not survey.has_total_forces:
            impulse = at_lag[..., MOMENTUM] - correlations.integral[:, :, VELOCITY, CONSERVATIVE]
            self.force = np.gradient(impulse, self.times, axis=1, edge_order=2)

    def over(self, window: Array) -> Array:
        """The least-squares ratio, which gives no weight to the lags where c_VV is near zero."""
        weighted = self.velocity[:, window] * np.gradient(self.times)[window]
        return -(self.force[:, window] * weighted).sum(axis=1) / (self.velocity[:, window] * weighted).sum(
            axis=1
        )

    def curves(self, units: Units) -> Curves:
        ratio, normalised = -self.force / self.velocity, self.velocity / self.velocity[:, :1]
        return Curves(
            column("lag", units, "time", self.times),
            [
                column("-c_dFV/c_VV", units, "friction", ratio[0], jackknife_error(ratio[1:])),
                column("c_VV", units, "number", normalised[0], jackknife_error(normalised[1:])),
            ],
        )


def residual_force_squared(
    frictions: Array, weights: Array, inverse_masses: Array, thermal_energy: float, noise_time: float
) -> tuple[Array, Array]:
    """The two terms of eq. 16, from the friction force and from the random force.

    As printed, the second is a force squared times a time. White noise has no mean square until it is
    averaged over some time, so it is divided by `noise_time` here.
    """
    radial, shear = frictions[:, :, 0], frictions[:, :, 1]
    dissipative = (weights * inverse_masses[:, None] * (radial**2 + 2 * shear**2)).sum(axis=(1, 2))
    random = 2 * (weights * (radial + 2 * shear)).sum(axis=(1, 2)) / noise_time
    return thermal_energy * dissipative, thermal_energy * random


def noise_time(correlations: Correlations, lags: Lags, survey: Survey, last: int) -> float:
    """A DPD run's time step, or else twice the integral of ΔF's normalised autocorrelation up to a lag."""
    if survey.is_markovian:
        return survey.step
    autocorrelation = correlations.at_lag[0, : last + 1, RESIDUAL, RESIDUAL]
    time = 2 * float(np.trapezoid(autocorrelation, lags.times[: last + 1]) / autocorrelation[0])
    return max(time, lags.interval)


def compare_residual_force(
    correlations: Correlations, survey: Survey, terms: tuple[Array, Array], time: float, units: Units
) -> dict[str, Any]:
    measured = correlations.at_lag[:, 0, RESIDUAL, RESIDUAL]
    return {
        # Our own runs store no total force.
        "measured": estimate(units, "force_squared", measured) if survey.has_total_forces else None,
        "eq16": estimate(units, "force_squared", terms[0] + terms[1]),
        "eq16_friction_term": estimate(units, "force_squared", terms[0]),
        "eq16_noise_term": estimate(units, "force_squared", terms[1]),
        "noise_time": units.quantity("time", time),
    }
