"""A reacting run's mean state against time, and the moments in it that have names."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.units import Array

_EVEN_BINS, _EARLY_BINS, _ROWS_AT_ONCE = 2000, 400, 50_000
_PLATEAU_BLOCKS, _SHORTEST_PLATEAU = 40, 8
_FLAT_SHARE, _FLAT_NOISE = 0.005, 6.0  # of the whole change, and in standard deviations of a block
_IGNITION_BLOCKS = 200


@dataclass(frozen=True, eq=False)
class History:
    """Means over bins of rows. Bins are single rows where the reactions start, and then grow."""

    time: Array
    rows: Array  # in each bin
    internal_temperature: Array
    kinetic_temperature: Array
    pressure: Array
    number_density: Array
    amounts: Array  # (bin, species)
    start: int  # the bin at which the reactions begin
    first_hot: int  # the first bin that has the temperature at which they begin

    def blocks(self, values: Array, count: int, first: int) -> tuple[Array, Array]:
        """The first bins of up to `count` blocks of about equal length, and the means of `values` in them."""
        rows = self.rows[first:]
        edges = np.unique((np.cumsum(rows) - rows) * count // rows.sum(), return_index=True)[1]
        sums = np.add.reduceat((values[first:].T * rows).T, edges)
        return first + edges, (sums.T / np.add.reduceat(rows, edges)).T

    def final(self, values: Array, plateau: int | None) -> tuple[float, float | None]:
        """The mean over the plateau and its error, or the last value."""
        if plateau is None:
            return float(values[-1]), None
        mean = np.average(values[plateau:], weights=self.rows[plateau:])
        blocks = self.blocks(values, 5, plateau)[1]
        return float(mean), float(standard_error(blocks)) if len(blocks) > 1 else None


def _binned(values: Array, edges: Array) -> Array:
    sums = np.zeros((len(edges), *values.shape[1:]))
    for first in range(0, len(values), _ROWS_AT_ONCE):
        part = np.asarray(values[first : first + _ROWS_AT_ONCE])
        np.add.at(sums, np.searchsorted(edges, first + np.arange(len(part)), "right") - 1, part)
    return (sums.T / np.diff(edges, append=len(values))).T


def read_history(trajectory: Trajectory) -> History:
    observables = trajectory.observables
    if "internal_temperature" not in observables:
        raise InputError(
            f"{trajectory.name}: its particles have no internal energy, which kinetics needs. "
            "Simulate a model that has; `dpdtool example r1` is one."
        )
    times = observables["internal_temperature"].time
    if len(times) < 2:
        raise InputError(f"{trajectory.name}: it has one row of observables. Run longer, or widen the times.")
    # Without species there is nothing to switch off, and what matters is when the heat came.
    stages = trajectory.metadata.get("stages", [])
    key = "reactions" if "amounts" in observables and observables["amounts"].values.shape[1] else "heated"
    stage = next((one for one in stages if one.get(key) and one["begin"] < times[-1]), {"begin": -np.inf})
    slack = 1e-3 * np.diff(times).min()
    start = int(np.searchsorted(times, stage["begin"] + slack, "right")) - 1
    # The row at a border precedes the last rescaling of one stage and the heating of the next.
    is_cold = start >= 0 and bool(stage.get("heated") or stages and stage["begin"] > stages[0]["begin"])
    start = max(start, 0)
    early = start + np.append(0, np.geomspace(1, len(times) - start, _EARLY_BINS))
    edges = np.unique(np.concatenate([np.linspace(0, len(times), _EVEN_BINS + 1), early]).astype(int))
    edges = edges[edges < len(times)]
    names = ("internal_temperature", "temperature", "pressure", "volume")
    internal, kinetic, pressure, volume = (_binned(observables[name].values, edges) for name in names)
    amounts = _binned(observables["amounts"].values, edges) if "amounts" in observables else None
    first = int(np.searchsorted(edges, start))
    return History(
        _binned(times, edges),
        np.diff(edges, append=len(times)),
        internal,
        kinetic,
        pressure,
        len(trajectory.topology) / volume,
        np.zeros((len(edges), 0)) if amounts is None else amounts,
        first,
        first + is_cold,
    )


def _noise(blocks: Array) -> Array:
    """Of one block's mean, from second differences, which a smooth trend or one jump hardly touches."""
    return 1.4826 * np.median(np.abs(np.diff(blocks, 2, axis=0)), axis=0) / np.sqrt(6)


def find_plateau(history: History) -> int | None:
    """The bin from which amounts and temperature stay level to the end, if that is a fifth of the run."""
    level = np.ones(_PLATEAU_BLOCKS, bool)
    for values in (history.amounts, history.internal_temperature[:, None]):
        edges, blocks = history.blocks(values, _PLATEAU_BLOCKS, history.first_hot)
        if len(blocks) < _PLATEAU_BLOCKS:
            return None
        end = blocks[-_SHORTEST_PLATEAU // 2 :].mean(axis=0)
        change = np.abs(values[history.first_hot] - end).max(initial=0)
        allowed = _FLAT_SHARE * change + _FLAT_NOISE * _noise(blocks[_PLATEAU_BLOCKS // 2 :])
        level &= (np.abs(blocks - end) <= allowed + 1e-12 * np.abs(end)).all(axis=1)
    length = int(np.cumprod(level[::-1]).sum())
    return int(edges[-length]) if length >= _SHORTEST_PLATEAU else None


def crossing_time(time: Array, values: Array, target: float) -> float | None:
    """When `values` first reach `target`, from whichever side they start."""
    distance = (values - target) * np.sign(values[0] - target)
    past = np.flatnonzero(distance <= 0)
    if not len(past) or past[0] == 0:
        return None
    return float(np.interp(0, distance[[past[0], past[0] - 1]], time[[past[0], past[0] - 1]]))


def ignition_time(history: History) -> float | None:
    """The moment of the steepest rise in temperature, if the heating speeds up first and slows down after."""
    _, time = history.blocks(history.time, _IGNITION_BLOCKS, history.first_hot)
    _, temperature = history.blocks(history.internal_temperature, _IGNITION_BLOCKS, history.first_hot)
    if len(time) < 10:
        return None
    # Differences over a span in which the rise stands well out of the noise.
    for span in (1, 2, 4, 8, 16):
        rise = temperature[span:] - temperature[:-span]
        if len(rise) < 3 or rise.max() <= 30 * _noise(temperature):
            continue
        slope = rise / (time[span:] - time[:-span])
        peak = int(slope.argmax())
        if max(slope[: peak + 1].min(), slope[peak:].min()) > slope[peak] / 2:
            return None
        return float(time[peak] + time[peak + span]) / 2
    return None
