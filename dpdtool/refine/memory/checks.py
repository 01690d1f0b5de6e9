"""A run with memory against its reference."""

import numpy as np

from dpdtool.core.units import Array
from dpdtool.refine.checks import Check
from dpdtool.refine.memory.channels import Motion
from dpdtool.refine.memory.reference import Reference
from dpdtool.refine.memory.runs import Measured
from dpdtool.refine.targets import TOLERANCES, Estimate
from dpdtool.refine.transport import has_diffusion

VACF_TOLERANCE, CURRENTS_TOLERANCE, TEMPERATURE_TOLERANCE = 0.015, 0.15, 0.02
_FIRST_PICOSECOND, _SWINGS = 1.0, 12  # the lags of the VACF's rms; in reduced units, so many radians


def allowance(check: Check) -> float:
    """The tolerance, and as much more as the noise can hide."""
    return check.tolerance + 2 * check.error


def is_met(check: Check) -> bool:
    return abs(check.mismatch) <= allowance(check)


def _vacf(reference: Reference, correlations: Array, physical: bool) -> Check:
    span = _FIRST_PICOSECOND if physical else _SWINGS / reference.frequency
    own, wanted = (
        rows[:-1, : max(10, round(span / reference.grid.spacing) + 1)]
        for rows in (correlations, reference.correlations)
    )
    rms = np.sqrt(np.mean((own / own[:, :1] - wanted / wanted[:, :1]) ** 2, axis=1))
    # An inner motion counts by its share of a site's velocity.
    inner = np.array([channel.motion is Motion.INNER for channel in reference.channels.all[:-1]])
    rms[inner] *= wanted[inner, 0] / (wanted[inner, 0] + wanted[~inner, 0].mean())
    frames = np.array(reference.channels.series[:-1]) * reference.duration / reference.grid.spacing
    noise = np.sqrt(2 * ((wanted / wanted[:, :1]) ** 2).sum(axis=1) / frames)
    worst = np.argmax(rms - 2 * noise)
    return Check(float(rms[worst]), float(noise[worst]), VACF_TOLERANCE, True)


def _slowest(reference: Reference, measured: Measured, goal: Array, channel: int, tolerance: float) -> Check:
    """Of the memory function at the slowest s."""
    grid, duration = reference.grid, 1 / (1 / reference.duration + 1 / measured.duration)
    samples = reference.channels.series[channel] * duration / grid.spacing
    error = np.sqrt(grid.noise(reference.correlations[channel], samples)[0, 0])
    ratio = (grid.memory(measured.correlations)[channel, 0] + grid.slowest) / (
        goal[channel, 0] + grid.slowest
    )
    return Check(float(ratio.real - 1), float(error), tolerance, False)


def check_run(
    reference: Reference,
    goal: Array,
    slow: dict[str, Estimate],
    measured: Measured,
    temperature: float,
    physical: bool,
) -> dict[str, Check]:
    """Where D or η is a target, it takes the place of the slow end of the short trajectory."""
    found, error = measured.values["temperature"]
    checks = {
        "temperature": Check(found / temperature - 1, error / temperature, TEMPERATURE_TOLERANCE, False),
        "vacf": _vacf(reference, measured.correlations, physical),
    }
    if not has_diffusion(slow):
        kinds = range(len(reference.channels.shares))
        tails = [_slowest(reference, measured, goal, kind, TOLERANCES["diffusion"]) for kind in kinds]
        checks["vacf tail"] = max(tails, key=lambda check: abs(check.mismatch) - 2 * check.error)
    if "viscosity" not in slow:
        checks["currents"] = _slowest(reference, measured, goal, -1, CURRENTS_TOLERANCE)
    for name, target in slow.items():
        value, error = measured.values[name]
        checks[name] = Check(
            value / target.value - 1, error / target.value, TOLERANCES[name.split()[0]], False
        )
    return checks
