"""Mean temperature, pressure and density, and how well energy is conserved."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis
from dpdtool.analysis.sampling.averages import binned, correlated_error, series_mean
from dpdtool.analysis.sampling.frames import ensemble_temperature, kinetic_temperatures, spread, stream
from dpdtool.analysis.sampling.real_fluid import equation_beside
from dpdtool.analysis.sampling.stationary import FEWEST_SAMPLES, LatePart, between, stage_start
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.core.frames import Series, Trajectory, kinetic_temperature
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.messages import warn
from dpdtool.core.panels import panel_for_each_curve
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Column, Curves, Result, column
from dpdtool.core.stages import stages_covered
from dpdtool.core.units import Array, Quantity

_MOST_FRAMES = 10_000
_POINTS_DRAWN = 1000
_USELESS_ERROR = 0.5
_PIECES = 10
_KINDS = {
    "temperature": "temperature",
    "pressure": "pressure",
    "density": "density",
    "internal_temperature": "temperature",
    "potential_energy": "energy",
    "total_energy": "energy",
}
_REASONS = {
    "temperature": "it has no velocities",
    "pressure": "no pressure was recorded (`map --thermo` adds one)",
    "internal_temperature": "its particles have no internal energy",
    "potential_energy": "only simulated runs record it",
    "total_energy": "no energy was recorded (`map --thermo` adds one)",
}
_ENERGIES = ("kinetic_energy", "potential_energy", "internal_energy")


def _from_frames(trajectory: Trajectory) -> dict[str, Series]:
    rows = spread(trajectory, _MOST_FRAMES)
    volumes = [volume(chunk.box) for chunk in stream(trajectory, rows, "Thermo")]
    found = {"volume": Series(trajectory.times[rows], np.concatenate(volumes))}
    if "velocities" in trajectory.fields:
        found["temperature"] = Series(trajectory.times[rows], kinetic_temperatures(trajectory, rows))
    return found


def energy_drift(trajectory: Trajectory) -> tuple[dict[str, Quantity], Curves] | str:
    """Over the whole of the last constant-energy stage, in kT per particle, or why there is none.

    The drift is the rise of a straight line through the total energy.
    """
    whole = trajectory.whole if isinstance(trajectory, LatePart) else trajectory
    stages = [stage for stage in stages_covered(whole) if stage.get("constant_energy")]
    if not stages or "kinetic_energy" not in whole.observables:
        return "it has no constant-energy stage"
    begin, end = stage_start(whole, stages[-1]), stages[-1]["end"]
    parts = [
        binned(between(whole.observables[name], begin, end))
        for name in _ENERGIES
        if name in whole.observables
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


def energy_removed(trajectory: Trajectory) -> Quantity | str:
    """The heat that the time step made in the last stage, which a run of heated sites takes out again."""
    whole = trajectory.whole if isinstance(trajectory, LatePart) else trajectory
    stages, units = stages_covered(whole), whole.units
    if not stages or stages[-1]["ensemble"] != "nve" or "temperature" not in whole.observables:
        return "its last stage has a thermostat, or it was not simulated"
    period, unit = (1000, "kT/particle/ns") if units.name == "physical" else (1, "kT/particle/time")
    if "energy_removed" not in whole.observables:
        return Quantity(0.0, None, unit)
    removed, temperature = (
        between(whole.observables[name], stages[-1]["begin"]) for name in ("energy_removed", "temperature")
    )
    rows = np.unique(np.linspace(0, len(removed.time) - 1, _PIECES + 1).astype(int))
    if len(rows) < 3:
        return "its last stage has fewer than three samples"
    rates = np.diff([removed.values[row : row + 1][0] for row in rows]) / np.diff(removed.time[rows])
    rates *= period / (len(whole.topology) * units.boltzmann * series_mean(temperature)[0])
    return Quantity(float(rates.mean()), float(standard_error(rates)) or None, unit)


def _total_energy(series: dict[str, Series]) -> Series | None:
    """That of the atoms, in a mapped run."""
    if "kinetic_energy" not in series:
        return series.get("atomistic_energy")
    parts = [binned(series[name]) for name in _ENERGIES if name in series]
    return Series(parts[0].time, np.sum([part.values for part in parts], axis=0))


def _diagonal(trajectory: Trajectory) -> dict[str, Quantity | None]:
    tensor = trajectory.observables.get("pressure_tensor")
    found: dict[str, Quantity | None] = dict.fromkeys(("pressure_xx", "pressure_yy", "pressure_zz"))
    if tensor is not None and np.isfinite(tensor.values[:1]).all():
        for axis, key in enumerate(found):
            element = converted(tensor, itemgetter((slice(None), axis, axis)))
            found[key] = trajectory.units.quantity("pressure", *series_mean(element))
    return found


def _compressibility(trajectory: Trajectory, volumes: Series) -> Quantity | str:
    """⟨δV²⟩ / ⟨V⟩kT, or why there is none."""
    units, stages, mean = trajectory.units, stages_covered(trajectory), series_mean(volumes)[0]
    variance, error = series_mean(converted(volumes, lambda values: (values - mean) ** 2))
    if any(stage.get("ensemble") != "npt" for stage in stages) or variance <= (1e-6 * mean) ** 2:
        return "it is not at constant pressure (analyze structure-factor gives one at constant volume)"
    if len(stages) > 1:
        return "the time analysed has several stages"
    if not (temperature := ensemble_temperature(trajectory)):
        return "it records no temperature"
    if not error < _USELESS_ERROR * variance or len(volumes.time) < FEWEST_SAMPLES:
        return "the run is too short for the volume's fluctuations"
    if not stages:
        warn(
            f"{trajectory.name}: the compressibility is from the volume's fluctuations, which Berendsen's "
            "barostat gets wrong. If the run used that, take it from analyze structure-factor."
        )
    scale = mean * units.boltzmann * temperature * units.bar
    return units.quantity("compressibility", variance / scale, error / scale)


def volume_compressibility(trajectory: Trajectory) -> Quantity | str:
    volumes = trajectory.observables.get("volume") or _from_frames(trajectory)["volume"]
    return _compressibility(trajectory, volumes)


def thermo(trajectory: Trajectory) -> Result:
    """A quantity that the file can't give is None, and `unavailable` says why."""
    units, topology = trajectory.units, trajectory.topology
    series = dict(trajectory.observables)
    if rest_frame(trajectory).masses is None:
        warn(f"{trajectory.name}: its sites seem to be part of a larger system. The density is theirs alone.")
    if "temperature" not in series or "volume" not in series:
        series = _from_frames(trajectory) | series
    if "temperature" not in series and "atomistic_temperature" in series:
        series["temperature"] = series["atomistic_temperature"]
    if total := _total_energy(series):
        series["total_energy"] = converted(total, lambda values: values / len(topology))
    for name, source, convert in (
        ("density", "volume", lambda values: topology.masses.sum() / values),
        ("potential_energy", "potential_energy", lambda values: values / len(topology)),
    ):
        if source in series:
            series[name] = converted(series[source], convert)
    values: dict[str, Any] = dict.fromkeys(_KINDS)
    curves = {}
    for name, kind in _KINDS.items():
        if name in series:
            mean, error = series_mean(series[name])
            bins = binned(series[name], _POINTS_DRAWN)
            is_fixed = np.ptp(bins.values) <= 1e-12 * abs(mean)
            values[name] = units.quantity(kind, mean, None if is_fixed else error)
            if name == "total_energy":  # its drift is drawn instead
                continue
            drawn = column(name.replace("_", " "), units, kind, bins.values)
            curves[name] = Curves(column("time", units, "time", bins.time), [drawn])
    unavailable = {name: reason for name, reason in _REASONS.items() if values[name] is None}
    values |= _diagonal(trajectory)
    compressibility = _compressibility(trajectory, series["volume"])
    values["compressibility"] = None if isinstance(compressibility, str) else compressibility
    if isinstance(compressibility, str):
        unavailable["compressibility"] = compressibility
    values |= {"energy_drift": None, "energy_range": None}
    if isinstance(drift := energy_drift(trajectory), str):
        unavailable["energy_drift"] = drift
    else:
        values |= drift[0]
        curves["energy"] = drift[1]
    further: dict[str, Any] = {"energy_removed": energy_removed(trajectory)}
    if "fluid" in trajectory.metadata:
        further["equation_of_state"] = equation_beside(trajectory, values["pressure"])
    values |= {key: None if isinstance(one, str) else one for key, one in further.items()}
    unavailable |= {key: one for key, one in further.items() if isinstance(one, str)}
    return Result({**values, "unavailable": unavailable}, curves)


def converted(series: Series, convert: Callable[[Array], Array]) -> Series:
    return Series(series.time, _Converted(series.values, convert))


class _Converted:
    """A function of an array that may lie on disk."""

    def __init__(self, values: Any, convert: Any) -> None:
        self._values, self._convert = values, convert

    def __getitem__(self, rows: slice) -> Any:
        return self._convert(self._values[rows])


ANALYSIS = Analysis(
    measure=thermo,
    summary="Mean temperature, pressure and density; energy drift.",
    example="run.h5md --begin 10ps",
    results="""
    `temperature`, `internal_temperature`, `density`, `pressure`, `pressure_xx`, `pressure_yy` and
    `pressure_zz`; `potential_energy` and `total_energy` for a particle; and at constant pressure the
    `compressibility`. At constant energy, `energy_drift` is the rise of a line through the last stage's
    energy and `energy_range` its spread, in kT a particle. `energy_removed` is the time step's own
    heat, in kT a site and nanosecond. For a fluid of CoolProp's, `equation_of_state` has its values in
    the run's state.
    """,
    premises={
        Premise.FLOW_KNOWN: Warn("the flow may count as heat in the temperature and the pressure"),
        Premise.NOTHING_FROZEN: Warn(
            "the density and the pressure are the whole box's, and not the liquid's"
        ),
        Premise.WHOLE_PRESSURE: Warn("the pressures here are not the liquid's"),
        Premise.FILLS_BOX: Warn(
            "the density and the pressure are means over the box, and not the liquid's",
            "See analyze profile for the density of each region.",
        ),
        Premise.ONE_TEMPERATURE: Warn("these are means over unlike states"),
    },
    panels=panel_for_each_curve,
)
