"""D and η, by the estimators of `analyze`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.frames import Segment, without_drift
from dpdtool.analysis.transport.diffusion import Movers
from dpdtool.analysis.transport.plateau import find_plateau
from dpdtool.analysis.transport.viscosity import PARTS, helfand_moment, viscosity_plateau
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe, observable
from dpdtool.calibrate.targets import Samples, Target, Values
from dpdtool.calibrate.verdict import Check
from dpdtool.core.frames import Series
from dpdtool.core.units import Array

_FLUXES = tuple(f"flux_{part}" for part in PARTS)
SPARE_ERROR = 0.2  # of a tolerance, for later lags; any more, and longer runs would judge no sooner
_PATH_FRAMES, _PATH_BYTES, _FRAMES_AT_ONCE = 4000, 200e6, 100  # the first two for all replicas together


def end_to_end(paths: list[Array]) -> list[Array]:
    """Each path moved to start where the one before ends. Only the few lags across a joint notice."""
    joined = [paths[0]]
    for path in paths[1:]:
        joined.append(path[1:] - path[0] + joined[-1][-1])
    return joined


@dataclass(frozen=True, eq=False)
class Diffusion(Target):
    name = "diffusion"

    # If it has any, these are matched in place of the whole system's.
    components: Mapping[str, Estimate] = field(default_factory=dict)

    def label_of(self, member: str) -> str:
        return self.state.label(f"diffusion of {member}")

    @property
    def wanted_by_label(self) -> dict[str, Estimate]:
        return {self.label_of(name): one for name, one in self.components.items()} or {
            self.label: self.wanted
        }

    def probes(self, timestep: float) -> list[Probe]:
        most = int(min(_PATH_FRAMES, _PATH_BYTES / (12 * len(self.state.topology))))
        return [Probe("path", lambda: lambda block: block.positions.astype(np.float32), 10, most)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        sample, movers = samples[self.state.name], Movers(self.state.topology)
        paths, interval = end_to_end(sample.rows["path"]), sample.spacings["path"]
        length = sum(map(len, paths))
        increments = movers.increments(Segment(slice(0, length), length, interval))
        for path in paths:
            for first in range(0, len(path), _FRAMES_AT_ONCE):
                positions = path[first : first + _FRAMES_AT_ONCE].astype(float)
                increments.add(movers.follow(without_drift(positions, movers.masses)))
        growth, found = increments.growth(interval).combined(movers.weights), {}
        for group, label in enumerate([self.label, *map(self.label_of, (*movers.types, *movers.molecules))]):
            plateau = find_plateau(
                growth, group, movers.channels[group], affordable=SPARE_ERROR * self.tolerance
            )
            found[label] = Estimate(plateau.value, plateau.noise)
        return found

    def checks(self, values: Values) -> dict[str, Check]:
        return {
            label: self.check(values[label], one, one.value) for label, one in self.wanted_by_label.items()
        }


class Viscosity(Target):
    name = "viscosity"

    def probes(self, timestep: float) -> list[Probe]:
        return list(map(observable, _FLUXES))

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        sample, scale = samples[self.state.name], 1 / (self.state.volume * self.state.thermal_energy)
        parts: list[Any] = [np.concatenate(end_to_end(sample.rows[name])) for name in _FLUXES]
        length, interval = len(parts[0]), sample.spacings[_FLUXES[0]]
        series = [Series(np.arange(length) * interval, part) for part in parts]
        growth, channels = helfand_moment(series, Segment(slice(0, length), length, interval))
        plateau = viscosity_plateau(growth, channels, affordable=SPARE_ERROR * self.tolerance)
        return {self.label: Estimate(plateau.value * scale, plateau.noise * scale)}
