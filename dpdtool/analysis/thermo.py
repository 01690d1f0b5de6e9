"""Mean temperature, pressure and density, and how well energy is conserved."""

from typing import Any

import numpy as np

from dpdtool.analysis.averages import binned, correlated_error, series_mean
from dpdtool.analysis.sampling import spread, stream, without_drift
from dpdtool.analysis.stationary import LatePart, between, stage_start, stages_covered
from dpdtool.core.box import volume
from dpdtool.core.frames import Series, Trajectory, kinetic_temperature
from dpdtool.core.results import Column, Curves, Result, column
from dpdtool.core.units import Quantity

_MOST_FRAMES = 10_000
_POINTS_DRAWN = 1000
_KINDS = {
    "temperature": "temperature",
    "pressure": "pressure",
    "density": "density",
    "internal_temperature": "temperature",
    "potential_energy": "energy",
}
_REASONS = {
    "temperature": "it has no velocities",
    "pressure": "no pressure was recorded (map it with --thermo)",
    "internal_temperature": "its particles have no internal energy",
    "potential_energy": "only simulated runs record it",
}


def _from_frames(trajectory: Trajectory) -> dict[str, Series]:
    masses, rows = trajectory.topology.masses, spread(trajectory, _MOST_FRAMES)
    fields = ["velocities"] if "velocities" in trajectory.fields else []
    volumes, energies = [], []
    for chunk in stream(trajectory, rows, "Thermo", *fields):
        volumes.append(volume(chunk.box))
        if chunk.velocities is not None:
            energies.append((without_drift(chunk.velocities, masses) ** 2).sum(axis=2) @ masses / 2)
    found = {"volume": Series(trajectory.times[rows], np.concatenate(volumes))}
    if energies:
        temperatures = kinetic_temperature(np.concatenate(energies), len(masses), trajectory.units)
        found["temperature"] = Series(trajectory.times[rows], temperatures)
    return found


def energy_drift(trajectory: Trajectory) -> tuple[dict[str, Quantity], Curves] | str:
    """Over the whole of the last constant-energy stage, in kT per particle, or why there is none.

    The drift is the rise of a straight line through the total energy.
    """
    whole = trajectory.whole if isinstance(trajectory, LatePart) else trajectory
    stages = [stage for stage in stages_covered(whole) if stage.get("constant_energy")]
    if not stages or "kinetic_energy" not in whole.observables:
        return "it has no constant-energy stage"
    names = ("kinetic_energy", "potential_energy", "internal_energy")
    begin, end = stage_start(whole, stages[-1]), stages[-1]["end"]
    parts = [
        binned(between(whole.observables[name], begin, end)) for name in names if name in whole.observables
    ]
    time, units, sites = parts[0].time, whole.units, len(whole.topology)
    if len(time) < 2:
        return "its constant-energy stage has fewer than two samples"
    thermal_energy = units.boltzmann * kinetic_temperature(parts[0].values.mean(), sites, units)
    energy = np.sum([part.values for part in parts], axis=0) / (sites * thermal_energy)
    energy -= energy[0]
    line = np.polynomial.Polynomial.fit(time, energy, 1)
    error = np.sqrt(12) * correlated_error(energy - line(time)) if len(time) > 3 else np.nan
    unit = "kT/particle"
    values = {
        "energy_drift": Quantity(
            float(line(time[-1]) - line(time[0])), float(error) if error > 0 else None, unit
        ),
        "energy_range": Quantity(float(np.ptp(energy)), None, unit),
    }
    return values, Curves(column("time", units, "time", time), [Column("energy change", unit, energy)])


def thermo(trajectory: Trajectory) -> Result:
    """A quantity that the file can't give is None, and `unavailable` says why."""
    units, topology = trajectory.units, trajectory.topology
    series = dict(trajectory.observables)
    if "temperature" not in series or "volume" not in series:
        series = _from_frames(trajectory) | series
    if "temperature" not in series and "atomistic_temperature" in series:
        series["temperature"] = series["atomistic_temperature"]
    for name, source, convert in (
        ("density", "volume", lambda values: topology.masses.sum() / values),
        ("potential_energy", "potential_energy", lambda values: values / len(topology)),
    ):
        if source in series:
            series[name] = Series(series[source].time, _Converted(series[source].values, convert))
    values: dict[str, Any] = dict.fromkeys(_KINDS)
    curves = {}
    for name, kind in _KINDS.items():
        if name in series:
            mean, error = series_mean(series[name])
            bins = binned(series[name], _POINTS_DRAWN)
            is_fixed = np.ptp(bins.values) <= 1e-12 * abs(mean)
            values[name] = units.quantity(kind, mean, None if is_fixed else error)
            drawn = column(name.replace("_", " "), units, kind, bins.values)
            curves[name] = Curves(column("time", units, "time", bins.time), [drawn])
    unavailable = {name: reason for name, reason in _REASONS.items() if values[name] is None}
    values |= {"energy_drift": None, "energy_range": None}
    if isinstance(drift := energy_drift(trajectory), str):
        unavailable["energy_drift"] = drift
    else:
        values |= drift[0]
        curves["energy"] = drift[1]
    return Result({**values, "unavailable": unavailable}, curves)


class _Converted:
    """A function of an array that may lie on disk."""

    def __init__(self, values: Any, convert: Any) -> None:
        self._values, self._convert = values, convert

    def __getitem__(self, rows: slice) -> Any:
        return self._convert(self._values[rows])
