"""The autocorrelations of the velocities and of the transverse currents, which the memory is fitted to."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import REPLICAS, Block, Probe
from dpdtool.calibrate.targets import Samples, Target, Values
from dpdtool.calibrate.targets.channels import Motion
from dpdtool.calibrate.targets.close_frames import CloseFrames
from dpdtool.calibrate.targets.transforms import mean_correlations
from dpdtool.calibrate.verdict import TOLERANCES, Check
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array

_FIRST_PICOSECOND, _SWINGS = 1.0, 12  # the lags of the VACF's rms; in reduced units, so many radians
_MOST_DURATIONS = 8  # of the reference's: by then a run adds only 6% to the reference's noise
_COLDEST = 0.1  # how far the sites' own temperature may stray from their thermostat's


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlations(Target):
    """Its values are (channel, lag) on the reference's grid, and their error is 1/√duration."""

    name = "vacf"

    close: CloseFrames
    judges_currents: bool  # unless η takes the place of their slow end
    tail: float  # the share by which D still falls or rises after the longest lags

    @cached_property
    def goal(self) -> Array:
        """The memory functions. If sites are colder than their thermostat, more friction keeps their D."""
        close, state = self.close, self.state
        goal = close.grid.memory(close.correlations)
        for row, channel, correlation in zip(goal, close.channels.all, close.correlations):
            if channel.motion is Motion.WHOLE:
                free = 1 - channel.mass / state.topology.masses.sum()
                warmth = free * state.thermal_energy / (channel.mass * correlation[0])
                row *= np.clip(warmth, 1 - _COLDEST, 1 + _COLDEST)
        return goal

    @property
    def judged_lags(self) -> int:
        span = _FIRST_PICOSECOND if self.state.units.name == "physical" else _SWINGS / self.close.frequency
        return min(max(10, round(span / self.close.grid.spacing) + 1), self.close.grid.lags)

    def probes(self, timestep: float) -> list[Probe]:
        """Each stretch is twice as long as the longest lag."""
        grid, channels = self.close.grid, self.close.channels
        every = max(1, int(grid.spacing / timestep + 0.3))
        length = math.ceil(2 * grid.times[-1] / (every * timestep))
        most = length * math.ceil(_MOST_DURATIONS * self.close.duration / (2 * grid.times[-1] * REPLICAS))

        def make() -> Callable[[Block], Iterator[Array]]:
            series, seen = np.empty((sum(channels.series), length), np.float32), 0

            def reduce(block: Block) -> Iterator[Array]:
                nonlocal seen
                positions, velocities = block.positions[: most - seen], block.velocities[: most - seen]
                fresh = (
                    channels.measure(positions, velocities, block.box) if len(positions) else series[:, :0]
                )
                while taken := min(fresh.shape[1], length - seen % length):
                    series[:, seen % length :][:, :taken], fresh = fresh[:, :taken], fresh[:, taken:]
                    if (seen := seen + taken) % length == 0:
                        yield mean_correlations(series, channels.series, length // 2 + 2)

            return reduce

        return [Probe(self.name, make, every, 2**62, length)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        sample, grid = samples[self.state.name], self.close.grid
        correlations = grid.resampled(sample[self.name].mean(axis=0), sample.spacings[self.name])
        return {self.label: Estimate(correlations, (2 * grid.times[-1] * len(sample[self.name])) ** -0.5)}

    def currents_noise(self, duration: float) -> float:
        """Relative, at the slowest s."""
        close = self.close
        samples = close.channels.series[-1] * duration / close.grid.spacing
        return float(np.sqrt(close.grid.noise(close.correlations[-1], samples)[0, 0]))

    def checks(self, values: Values) -> dict[str, Check]:
        close, grid, found = self.close, self.close.grid, np.asarray(values[self.label].value)
        durations = values[self.label].error ** -2, close.duration
        own, wanted = (rows[:-1, : self.judged_lags] for rows in (found, close.correlations))
        rms = np.sqrt(np.mean((own / own[:, :1] - wanted / wanted[:, :1]) ** 2, axis=1))
        # An inner motion counts by its share of a site's velocity.
        inner = np.array([channel.motion is Motion.INNER for channel in close.channels.all[:-1]])
        rms[inner] *= wanted[inner, 0] / (wanted[inner, 0] + wanted[~inner, 0].mean())
        variances = (
            2 * ((wanted / wanted[:, :1]) ** 2).sum(axis=1) * grid.spacing / close.channels.series[:-1]
        )
        checks = {}
        for channel, mismatch, variance in zip(close.channels.all, rms.tolist(), variances):
            error, noise = (math.sqrt(variance / duration) for duration in durations)
            label = "vacf" if len(rms) == 1 else f"vacf of {channel.name}"
            checks[self.state.label(label)] = Check("vacf", mismatch, error, self.tolerance, noise)
        if self.judges_currents:
            ratio = (grid.memory(found)[-1, 0] + grid.slowest) / (self.goal[-1, 0] + grid.slowest)
            error, noise = map(self.currents_noise, durations)
            check = Check("currents", float(ratio.real - 1), error, TOLERANCES["slow currents"], noise)
            checks[self.state.label("currents")] = check
        return checks

    def record(self, values: Values) -> dict[str, Any]:
        worst = max((one for one in self.checks(values).values() if one.kind == "vacf"), key=lambda c: c.size)
        return {"vacf_rms": self.state.units.quantity("number", worst.mismatch)}

    def curves(self, values: Values) -> dict[str, Curves]:
        close, units = self.close, self.state.units
        both = zip(close.channels.all, close.correlations, np.asarray(values[self.label].value))
        return {
            channel.name: Curves(
                column("time", units, "time", close.grid.times),
                [column(name, units, "number", c / c[0]) for name, c in zip(("reference", "model"), pair)],
            )
            for channel, *pair in both
        }
