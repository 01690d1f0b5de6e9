"""What the slowest waves of a mixture's composition add to the covariance of its pair energies.

Those waves outlast a refinement's runs, which therefore understate how strongly the mixture answers a change
of its forces. The reference shows their size, and they are nearly Gaussian.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.structure_factor import density_covariances
from dpdtool.core.units import Array
from dpdtool.core.waves import Waves, longest_waves
from dpdtool.refine.distributions import Coordinate, Section


@dataclass(frozen=True, eq=False)
class LongWaves:
    waves: Waves
    covariances: Array  # S: the mean of Re ρ_a(k) ρ_b(−k), as (shell, a, b)
    type_names: tuple[str, ...]
    volume: float

    @classmethod
    def of(cls, topology: Topology, box: Array, chunks: Iterable[Frames]) -> "LongWaves":
        waves = longest_waves(box)
        each = [density_covariances(chunk.positions, chunk.box, waves, topology.types) for chunk in chunks]
        return cls(waves, np.concatenate(each).mean(axis=0), tuple(topology.type_names), float(volume(box)))

    def covariance(self, coordinates: Iterable[Coordinate], potentials: Array) -> Array:
        """Between the columns of `potentials`, whose rows are bins: Σ_k tr(Û S Û′ S)/V², over half the k."""
        pairs, size = [one for one in coordinates if one.section is Section.PAIRS], potentials.shape[1]
        total = np.zeros((size, size))
        for shell, densities in zip(self.waves.shells(), self.covariances):
            wavenumber, transforms = self.waves[shell].wavenumbers.mean(), np.zeros((size, *densities.shape))
            for one in pairs:
                a, b = map(self.type_names.index, one.between)
                weights = 4 * np.pi / 3 * np.diff(one.edges**3) * np.sinc(wavenumber * one.centres / np.pi)
                transforms[:, a, b] = transforms[:, b, a] = weights @ potentials[one.bins]
            products = transforms @ densities / self.volume
            total += len(self.waves[shell]) * np.einsum("fab,gba->fg", products, products)
        return total
