"""What several analyses ask of a trajectory: its box and temperature, its segments, and its molecules."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.sampling.averages import series_mean
from dpdtool.core.errors import InputError
from dpdtool.core.facts import Facts
from dpdtool.core.frames import (
    Frames,
    Topology,
    Trajectory,
    even_segments,
    kinetic_temperature,
    thermal_kinetic_energy,
)
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.waves import Waves, longest_waves
from dpdtool.core.messages import progress
from dpdtool.core.molecular.chains import formula
from dpdtool.core.stages import frozen_sites, stage_setting, stages_covered, stated_temperature
from dpdtool.core.units import Array, Units

FEWEST_WAVES, MOST_WAVES = 13, 89
SHORTEST_WAVE = 3.0  # in distances between particles; shorter ones feel the structure
_SITES_AT_ONCE = 50_000
_TEMPERATURE_FRAMES = 1000
_SAME_TEMPERATURE = 0.02  # a run at constant energy that was set to a temperature stays this near it


def spread(trajectory: Trajectory, most: int) -> slice:
    """Up to so many frames, evenly chosen, with the last among them."""
    stride = -(-len(trajectory) // most)
    return slice((len(trajectory) - 1) % stride, None, stride)


def sample_boxes(trajectory: Trajectory) -> Array:
    """One box if it never changes, and otherwise those of up to 200 frames."""
    for most in (3, 200):
        boxes = np.concatenate([chunk.box for chunk in trajectory.chunks(frames=spread(trajectory, most))])
        if (boxes == boxes[0]).all():
            return boxes[:1]
    return boxes


def mean_volume(trajectory: Trajectory) -> float:
    if "volume" in trajectory.observables:
        return series_mean(trajectory.observables["volume"])[0]
    return float(volume(sample_boxes(trajectory)).mean())


def mean_spacing(trajectory: Trajectory) -> float:
    """Between sites: the length that defaults are scaled by."""
    return float(np.cbrt(mean_volume(trajectory) / len(trajectory.topology)))


def long_waves(box: Array, apart: float) -> Waves:
    """Those from which a limit at k = 0 is taken, in a liquid of particles so far `apart`."""
    count = np.count_nonzero(longest_waves(box, MOST_WAVES).wavenumbers * apart <= 2 * np.pi / SHORTEST_WAVE)
    return longest_waves(box, max(FEWEST_WAVES, int(count)))


def kinetic_temperatures(trajectory: Trajectory, rows: slice) -> Array:
    """Of the sites that move, in each of these frames."""
    mobile = ~frozen_sites(trajectory)
    masses = trajectory.topology.masses[mobile]
    energies = [
        thermal_kinetic_energy(masses, np.asarray(chunk.velocities)[:, mobile])
        for chunk in stream(trajectory, rows, "Temperature", "velocities")
    ]
    return kinetic_temperature(np.concatenate(energies), len(masses), trajectory.units)


def ensemble_temperature(trajectory: Trajectory) -> float | None:
    """Of the time covered. The thermostat's where one acts, since a long step biases the kinetic one."""
    stages, stated = stages_covered(trajectory), stated_temperature(trajectory)
    if stated and stages and _is_thermostatted(trajectory, stages[-1]):
        return stated
    facts, observables = Facts.recorded(trajectory.metadata), trajectory.observables
    # An atomistic engine may have counted frozen atoms as cold, and a flow as heat.
    if "atomistic_temperature" in observables and not (stated and (facts.frozen_sites or facts.flow)):
        return series_mean(observables["atomistic_temperature"])[0]
    if "temperature" in observables:
        return series_mean(observables["temperature"])[0]
    if facts.changing_temperature and "velocities" in trajectory.fields:
        return float(kinetic_temperatures(trajectory, spread(trajectory, _TEMPERATURE_FRAMES)).mean())
    return stated


def _is_thermostatted(trajectory: Trajectory, stage: dict[str, Any]) -> bool:
    is_rescaled = stage_setting(trajectory, stage, "window") is not None
    return is_rescaled or not (stage.get("constant_energy") or stage.get("ensemble") == "nve")


def fitted_temperature(trajectory: Trajectory) -> float | None:
    """The one that a model of it gets: that which it states, unless this part of it is at another."""
    stated = stated_temperature(trajectory)
    if not (stages_covered(trajectory) or Facts.recorded(trajectory.metadata).changing_temperature):
        return stated
    found = ensemble_temperature(trajectory)
    return found if found and stated and abs(found / stated - 1) > _SAME_TEMPERATURE else stated


class Segment(NamedTuple):
    rows: slice
    length: int
    spacing: float
    times: Array | None = None  # if they are uneven; the spacing is then their mean one
    breaks: Array | None = None  # uneven intervals across which nothing may be correlated

    @property
    def duration(self) -> float:
        return (self.length - 1) * self.spacing

    def spacing_text(self, units: Units) -> str:
        return f"{units.text('time', self.spacing)} apart" if self.times is None else "at uneven intervals"

    def every(self, stride: int) -> "Segment":
        """Every so many of its frames. Uneven ones all stay."""
        if self.times is not None:
            return self
        rows = slice(self.rows.start, self.rows.stop, stride * (self.rows.step or 1))
        return Segment(rows, -(-self.length // stride), self.spacing * stride)


def even_stretches(times: Array) -> list[Segment]:
    """Longest first."""
    found = [
        Segment(rows, len(times[rows]), float(np.ptp(times[rows])) / (len(times[rows]) - 1))
        for rows in even_segments(times)
        if len(times[rows]) > 2
    ]
    return sorted(found, key=lambda segment: -segment.duration)


def segments_of(times: Array, name: str, purpose: str, what: str = "frames") -> list[Segment]:
    """The same, for a purpose that needs one at least."""
    found = even_stretches(times)
    if not found:
        raise InputError(
            f"{name}: {purpose} needs at least 3 evenly spaced {what}, and the time analysed has "
            f"{len(times) if len(times) < 3 else 'only uneven ones'}. Save them more often, or run longer."
        )
    return found


def finest(segments: list[Segment]) -> Segment:
    least = min(segment.spacing for segment in segments)
    return next(segment for segment in segments if segment.spacing < 1.01 * least)


def stream(trajectory: Trajectory, rows: slice, label: str, *fields: str) -> Iterator[Frames]:
    """In small chunks: an analysis makes several copies of each."""
    chosen, size = range(len(trajectory))[rows], max(1, _SITES_AT_ONCE // len(trajectory.topology))
    with progress(label, len(chosen)) as advance:
        for part in (chosen[first : first + size] for first in range(0, len(chosen), size)):
            yield trajectory.read(slice(part.start, part.stop, part.step), fields)
            advance(len(part))


def sites_by_type(topology: Topology) -> dict[str, Array]:
    found = {name: np.flatnonzero(topology.types == index) for index, name in enumerate(topology.type_names)}
    return {name: sites for name, sites in found.items() if len(sites)}


def molecules_by_formula(topology: Topology) -> dict[str, Array]:
    """Molecules of one composition, named like "A×2 B"."""
    numbers, molecule = np.unique(topology.molecules, return_inverse=True)
    composition = np.zeros((len(numbers), len(topology.type_names)), np.int32)
    np.add.at(composition, (molecule, topology.types), 1)
    kinds, kind_of = np.unique(composition, axis=0, return_inverse=True)
    found = {}
    for number, kind in enumerate(kinds):
        found[formula(topology.type_names, kind)] = np.flatnonzero(kind_of.ravel() == number)
    return found


def without_drift(vectors: Array, masses: Array) -> Array:
    """Positions or velocities relative to the centre of mass."""
    return vectors - (masses / masses.sum() @ vectors)[:, None]
