"""What the slowest waves of a mixture's composition add to the covariance of its pair energies.

Those waves outlast a refinement's runs, which therefore understate how strongly the mixture answers a change
of its forces. The reference shows their size, and they are nearly Gaussian.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dpdtool.calibrate.targets.histograms import Coordinate, Section
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.structure_factor import density_covariances
from dpdtool.core.measures.waves import Waves, longest_waves
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class LongWaves:
    waves: Waves
    covariances: Array  # S: the mean of Re ρ_a(k) ρ_b(−k), as (shell, a, b)
    type_names: tuple[str, ...]
    counts: Array  # of each type's sites
    volume: float

    @classmethod
    def of(cls, topology: Topology, box: Array, chunks: Iterable[Frames]) -> "LongWaves":
        waves = longest_waves(box)
        each = [density_covariances(chunk.positions, chunk.box, waves, topology.types) for chunk in chunks]
        covariances, names = np.concatenate(each).mean(axis=0), tuple(topology.type_names)
        return cls(waves, covariances, names, np.bincount(topology.types), float(volume(box)))

    def covariance(self, coordinates: Iterable[Coordinate], potentials: Array) -> Array:
        """Between the columns of `potentials`, whose rows are bins: Σ_k tr(Û S Û′ S)/V², over half the k."""
        return np.sum(list(self._of_each_shell(coordinates, potentials)), axis=0)

    def _of_each_shell(self, coordinates: Iterable[Coordinate], potentials: Array) -> Iterator[Array]:
        pairs, size = [one for one in coordinates if one.section is Section.PAIRS], potentials.shape[1]
        for shell, densities in zip(self.waves.shells(), self.covariances):
            wavenumber, transforms = self.waves[shell].wavenumbers.mean(), np.zeros((size, *densities.shape))
            for one in pairs:
                a, b = map(self.type_names.index, one.between)
                weights = 4 * np.pi / 3 * np.diff(one.edges**3) * np.sinc(wavenumber * one.centres / np.pi)
                transforms[:, a, b] = transforms[:, b, a] = weights @ potentials[one.bins]
            products = transforms @ densities / self.volume
            yield len(self.waves[shell]) * np.einsum("fab,gba->fg", products, products)

    def _lifetimes(self, diffusion: float) -> Array:
        """Of each shell's intensity. A wave that is S times as strong as by chance lasts S times as long."""
        present = np.flatnonzero(self.counts)
        chance = np.sqrt(np.outer(self.counts[present], self.counts[present]))
        strengths = np.linalg.eigvalsh(self.covariances[:, present[:, None], present] / chance)[:, -1]
        wavenumbers = np.array([self.waves[shell].wavenumbers.mean() for shell in self.waves.shells()])
        return strengths / (2 * diffusion * wavenumbers**2)

    def rdf_noise(self, pair: Coordinate, diffusion: float, duration: float) -> float:
        """The rms error that these waves leave in a pair's g(r), as a run of this duration averages it."""
        per_count = np.zeros((pair.bins.stop, len(pair.uniform)))
        per_count[pair.bins] = np.diag(1 / pair.uniform)
        variances = np.array([np.diag(one).mean() for one in self._of_each_shell([pair], per_count)])
        lives = np.maximum(duration / self._lifetimes(diffusion), 1e-6)
        return float(np.sqrt(variances @ (2 * (lives + np.expm1(-lives)) / lives**2)))
