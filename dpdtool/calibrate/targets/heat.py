"""What a model with heat is held to: its thermal conductivity, and the heat that its time step makes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.frames import Segment
from dpdtool.analysis.transport.conductivity import CHANNELS, heat_moment
from dpdtool.analysis.transport.plateau import find_plateau
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe, observable
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target, Values
from dpdtool.calibrate.targets.transport import SPARE_ERROR, end_to_end
from dpdtool.core.frames import Series
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.units import Quantity
from dpdtool.engine.run.observables import total_energy
from dpdtool.engine.terms.heat.heated_sites import heating_time

_PIECES = 5  # of each replica


@dataclass(frozen=True, eq=False)
class Conductivity(Target):
    """The mean over the states. One κ serves them all, and a liquid's conductivity changes little."""

    name = "conductivity"

    among: Sequence[State] = ()

    @property
    def label(self) -> str:
        return self.name

    @property
    def states(self) -> list[State]:
        return list(self.among)

    def probes(self, timestep: float) -> list[Probe]:
        return [observable("heat_flux")]

    def _in(self, state: State, samples: Samples) -> Estimate:
        sample = samples[state.name]
        path, interval = np.concatenate(end_to_end(sample.rows["heat_flux"])), sample.spacings["heat_flux"]
        segment = Segment(slice(0, len(path)), len(path), interval)
        growth = heat_moment(Series(np.arange(len(path)) * interval, path), segment)
        plateau = find_plateau(growth, 0, CHANNELS, affordable=SPARE_ERROR * self.tolerance)
        scale = 1 / (state.volume * state.thermal_energy * state.temperature)
        return Estimate(plateau.value * scale, plateau.noise * scale)

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        each = {state.label(self.name): self._in(state, samples) for state in self.among}
        values, errors = np.transpose(list(each.values()))
        return each | {self.label: Estimate(values.mean(), np.linalg.norm(errors) / len(errors))}

    def record(self, values: Values) -> dict[str, Any]:
        each = {one.name: one.units.quantity(self.name, *values[one.label(self.name)]) for one in self.among}
        return super().record(values) | {"conductivity_by_state": each}


class Heating(Target):
    """In kT a site and `heating_time`. It is what a run at constant energy has to remove."""

    name, scale = "heating", 1.0

    def probes(self, timestep: float) -> list[Probe]:
        per_site = len(self.state.topology) * self.state.thermal_energy
        scale = heating_time(self.state.units, timestep) / per_site

        def own_energy(block: Any) -> Any:
            return (total_energy(block.observed) - block.observed["heat_from_bath"]) * scale

        return [Probe(self.name, lambda: own_energy)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        sample = samples[self.state.name]
        pieces = [piece for rows in sample.rows[self.name] for piece in np.array_split(rows, _PIECES)]
        rates = (
            np.array([np.polyfit(np.arange(len(one)), one, 1)[0] for one in pieces])
            / sample.spacings[self.name]
        )
        return {self.label: Estimate(float(rates.mean()), float(standard_error(rates)))}

    def record(self, values: Values) -> dict[str, Any]:
        unit = "kT/particle/" + ("ns" if self.state.units.name == "physical" else "10^5 steps")
        return {"energy_removed": Quantity(*values[self.label], unit)}
