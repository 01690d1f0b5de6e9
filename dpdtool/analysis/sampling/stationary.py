"""The part of a run that may be averaged: its last stage, once that has forgotten its start."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.averages import Binned, binned, correlated_error
from dpdtool.core.frames import Frames, Series, Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.stages import stages_covered

WATCHED = ("potential_energy", "temperature", "pressure", "volume", "internal_temperature")
SIGNIFICANT = 4.5  # standard errors; several observables are tested, each at many cuts
FEWEST_SAMPLES = 10


class _Rows:
    """Consecutive rows of an array that may lie on disk."""

    def __init__(self, values: Any, rows: range) -> None:
        self._values, self._rows = values, rows

    def __getitem__(self, chosen: slice) -> Any:
        rows = self._rows[chosen]
        return self._values[rows.start : rows.stop : rows.step]


def _first_at(times: Any, time: float, side: Any = "left") -> int:
    slack = 1e-3 * (times[-1] - times[0]) / len(times)
    return int(np.searchsorted(times, time - slack if side == "left" else time + slack, side))


def between(series: Series, begin: float, end: float = np.inf) -> Series:
    first, last = _first_at(series.time, begin), _first_at(series.time, end, "right")
    return Series(series.time[first:last], _Rows(series.values, range(first, last)))


class LatePart(Trajectory):
    """A trajectory from some time on. It keeps the last frame in any case."""

    def __init__(self, whole: Trajectory, begin: float) -> None:
        self.whole, self.name, self.units, self.topology = whole, whole.name, whole.units, whole.topology
        self.fields, self.metadata = whole.fields, whole.metadata
        self._frames = range(min(_first_at(whole.times, begin), len(whole) - 1), len(whole))
        self.times = whole.times[self._frames.start :]
        late = {name: between(series, begin) for name, series in whole.observables.items()}
        self.observables = {name: series for name, series in late.items() if len(series.time)}

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        chosen = self._frames[frames]
        return self.whole.read(slice(chosen.start, chosen.stop, chosen.step), fields)


def stage_start(trajectory: Trajectory, stage: dict[str, Any]) -> float:
    """The time of its first own sample: one taken as it begins belongs to what came before."""
    follows_something = stage.get("heated") or stage != trajectory.metadata["stages"][0]
    if follows_something and "temperature" in trajectory.observables:
        times = trajectory.observables["temperature"].time
        return float(times[min(_first_at(times, stage["begin"], "right"), len(times) - 1)])
    return stage["begin"]


def _watched(trajectory: Trajectory) -> Iterator[tuple[str, Binned]]:
    for name in WATCHED:
        if name in trajectory.observables and len(trajectory.observables[name].time) >= FEWEST_SAMPLES:
            bins = binned(trajectory.observables[name])
            if np.ptp(bins.values) > 1e-9 * np.abs(bins.values).max():
                yield name.replace("_", " "), bins


def transient(values: Any) -> int:
    """How many samples belong to the approach to equilibrium: at most half.

    The cut that gives the rest the smallest naive error (White's MSER) counts if what it drops is unlike
    the rest. It is then doubled, since it falls where the transient only just sinks into the noise.
    """
    size, backward = len(values), (values - values[-1])[::-1]
    kept = np.arange(1, size + 1)
    variance = np.cumsum(backward**2) / kept - (np.cumsum(backward) / kept) ** 2
    cut = int((variance / kept)[::-1][: size // 2 + 1].argmin())
    rest = values[cut:]
    early = np.arange(1, cut + 1)
    noise = np.minimum(correlated_error(rest) * np.sqrt(len(rest) / early + 1), rest.std(ddof=1))
    is_unlike = np.abs(np.cumsum(values[:cut]) / early - rest.mean()) > SIGNIFICANT * noise
    return min(2 * cut, size // 2) if is_unlike.any() else 0


def drifts(values: Any) -> bool:
    position = np.linspace(-0.5, 0.5, len(values))
    line = np.polynomial.Polynomial.fit(position, values, 1)
    error = np.sqrt(12) * correlated_error(values - line(position))
    return bool(abs(line(0.5) - line(-0.5)) > max(SIGNIFICANT * error, values.std() / 2))


def check_stationary(trajectory: Trajectory) -> None:
    """Warn if averages over this trajectory would mix different states."""
    stages = stages_covered(trajectory)
    if len(stages) > 1:
        last = trajectory.units.text("time", stages[-1]["begin"])
        warn(f"{trajectory.name}: the averages mix {len(stages)} stages. The last one begins at {last}.")
        return
    moving = [name for name, bins in _watched(trajectory) if drifts(bins.values) or transient(bins.values)]
    if moving:
        warn(
            f"{trajectory.name}: it is not stationary in {', '.join(moving)} over the time analysed, so "
            "these are not equilibrium averages. Use a later --begin, or run longer."
        )


def settled_part(trajectory: Trajectory) -> Trajectory:
    """Leave out a simulated run's earlier stages and its equilibration. A mapped one is only checked."""
    name, text = trajectory.name, trajectory.units.text
    part, dropped = trajectory, []
    if trajectory.metadata.get("origin") == "simulated":
        if len(stages := stages_covered(trajectory)) > 1:
            begin = stage_start(trajectory, stages[-1])
            part = LatePart(trajectory, begin)
            dropped.append(f"the stages before '{stages[-1]['name']}'")
        cuts = [bins.time[cut] for _, bins in _watched(part) if (cut := transient(bins.values))]
        if cuts:
            begin = max(cuts)
            part = LatePart(trajectory, begin)
            dropped.append("the approach to equilibrium")
        elif not any(len(series.time) >= FEWEST_SAMPLES for series in part.observables.values()):
            warn(f"{name}: it has too few observables to tell whether it is in equilibrium. Set --begin.")
        if dropped:
            note(f"{name}: --begin {text('time', begin)}, which leaves out {' and '.join(dropped)}.")
    check_stationary(part)
    return part
