"""How readily two liquids mix, from the longest waves of their composition.

With c = (1 − x) ρ_a − x ρ_b, the thermodynamic factor is Γ = N x (1 − x)/⟨|c(k)|²⟩. It is 1 in an ideal
mixture and in either pure liquid, and falls to 0 where the mixture is about to separate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.targets import Effects, Rows, Samples, Target, Values, mean_of
from dpdtool.calibrate.targets.distributions import FRAMES, counts_probe
from dpdtool.calibrate.targets.histograms import Coordinate, Histograms
from dpdtool.core.measures.structure_factor import density_covariances
from dpdtool.core.measures.waves import Waves, longest_waves
from dpdtool.core.units import Array


def composition_intensity(covariances: Array, waves: Waves, counts: Array) -> Array:
    """1/Γ, from S as (..., shell, a, b) and the sites of each type, of which two have any."""
    present, shares = np.flatnonzero(counts), counts[counts > 0] / counts.sum()
    contrast = shares[::-1] * [1, -1]
    intensities = covariances[..., present[:, None], present] @ contrast @ contrast
    weights = [len(waves[shell]) for shell in waves.shells()]
    return np.average(intensities, axis=-1, weights=weights) / (counts.sum() * shares.prod())


@dataclass(frozen=True, eq=False, kw_only=True)
class Miscibility(Target):
    """Γ in a state that no atoms were run in. Its histograms only tell the energies of its frames."""

    name, scale = "miscibility", 1.0
    strictness = 3  # since it is noisy, and is itself only an interpolation

    histograms: Histograms

    @property
    def coordinates(self) -> list[Coordinate]:
        return self.histograms.coordinates

    @property
    def _waves(self) -> Waves:
        return longest_waves(self.state.start.box[0])

    def probes(self, timestep: float) -> list[Probe]:
        waves, types = self._waves, self.state.topology.types

        def intensities(block: Block) -> Any:
            if not len(block.positions):
                return []
            covariances = density_covariances(block.positions, block.box, waves, types)
            return composition_intensity(covariances, waves, np.bincount(types))

        return [counts_probe(self.histograms), Probe(self.name, lambda: intensities, **FRAMES)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        intensity, error = mean_of(samples[self.state.name][self.name])
        return {self.label: Estimate(1 / intensity, error / intensity**2)}

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        """n Gaussian waves of mean intensity I have the free energy n kT Γ I.

        So the slope of an energy against I is its change of Γ. Unlike the response of ⟨I⟩, that doesn't
        vanish in a model that has already separated.
        """
        intensities = samples[self.state.name][self.name]
        intensities = intensities - intensities.mean()
        slopes = intensities @ effects("energies") / (intensities @ intensities)
        response = slopes / (len(self._waves) * self.state.thermal_energy)
        return super().rows(values, samples, lambda _: response, damping)

    def record(self, values: Values) -> dict[str, Any]:
        return {"thermodynamic_factor": self.state.units.quantity("number", *values[self.label])}
