"""Corrections to F(ρ): s (ρ − ρ₀)²/2 for the compressibility, and a step for the tension.

ρ₀ is the reference's mean. In mean field that leaves the pressure alone, and adds n s (dρ/d ln V)² to the
bulk modulus, with n the sites in a volume. Past the densities that the reference has, the curvature is |s|:
an energy that bent downwards for ever would let the liquid collapse or boil.

The step is smooth, and falls from 1 at ρ₀/3 to 0 where the liquid's own densities begin.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.local_density import Neighbourhood, whole_neighbourhoods
from dpdtool.core.schemas.local_density import DensityEnergy, EnergyTable, smooth_step
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_POINTS = 101
_TAIL = 1e-3  # the share of the reference's densities past either end of its range
_EXPOSED = 0.01  # the share of them that the step reaches


class Squeeze(NamedTuple):
    """What a unit of s would add to a model, going by its runs."""

    energies: Array  # to each frame
    pressure: float
    modulus: float


class Stiffening:
    """It adds to the model's local densities. A model that has none gets them, with this `cutoff`."""

    def __init__(self, model: Model, topology: Topology, cutoff: float, reference: Iterable[Frames]) -> None:
        own = [
            Neighbourhood(one.around, tuple(one.of), one.inner, one.cutoff) for one in model.local_densities
        ]
        candidates = own or whole_neighbourhoods(topology, cutoff)
        self._chosen = {n: one for n, one in enumerate(candidates) if one.masks(topology)[0].any()}
        self._masks, self._size = [one.masks(topology) for one in self._chosen.values()], len(topology)
        finder = self.finder()
        seen = [
            self._densities(*frame, finder) for part in reference for frame in zip(part.positions, part.box)
        ]
        self._means = [float(np.mean(values)) for values in zip(*seen)]
        self.ranges = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in zip(*seen)]
        self._covered = [float(np.quantile(values, _EXPOSED)) for values in zip(*seen)]
        self.labels = [one.label for one in self._chosen.values()]

    def finder(self) -> PairFinder:
        """Each thread needs its own."""
        return PairFinder(self._size, max(one.cutoff for one in self._chosen.values()))

    def _densities(
        self, positions: Array, box: Array, finder: PairFinder, masks: Sequence[tuple[Array, Array]] = ()
    ) -> list[Array]:
        pairs = finder(positions, box)
        return [
            one.densities(pairs, counted)[central]
            for one, (central, counted) in zip(self._chosen.values(), masks or self._masks)
        ]

    def measure(self, positions: Array, box: Array, finder: PairFinder) -> Array:
        """A frame's energy for s = 1, and then each mean density."""
        found = self._densities(positions, box, finder)
        energy = sum(np.sum((values - mean) ** 2) / 2 for values, mean in zip(found, self._means))
        return np.array([energy, *map(np.mean, found)])

    def squeeze(self, energies: Array, slopes: Array, bar_per_volume: float) -> Squeeze:
        """`slopes` are the derivatives by ln V of the means of `measure`."""
        sites = np.array([central.sum() for central, _ in self._masks])
        return Squeeze(energies, -slopes[0] * bar_per_volume, float(sites @ slopes[1:] ** 2) * bar_per_volume)

    def _exposure(self, place: int, densities: Array) -> Array:
        covered = self._covered[place]
        bare = min(self._means[place] / 3, covered / 2)
        return smooth_step(np.clip((densities - bare) / max(covered - bare, 1e-9), 0, 1))

    def exposed_sites(self, topology: Topology, frames: Iterable[Frames]) -> float:
        """The mean sum of the step, over the sites of another system."""
        finder, sums = PairFinder(len(topology), self.finder().cutoff), []
        masks = [one.masks(topology) for one in self._chosen.values()]
        for frame in frames:
            found = self._densities(frame.positions[0], frame.box[0], finder, masks)
            sums.append(sum(self._exposure(*numbered).sum() for numbered in enumerate(found)))
        return float(np.mean(sums))

    def applied(self, model: Model, stiffness: float, surface: float = 0) -> Model:
        if not stiffness and not surface:
            return model
        entries = dict(enumerate(model.local_densities))
        for place, (number, one) in enumerate(self._chosen.items()):
            mean, (low, high) = self._means[place], self.ranges[place]
            before = entries[number].energy if number in entries else None
            points = before.density if before else [0.0]
            top = max(2 * mean, 3 * high - 2 * mean, points[-1], 1)
            grid = np.array(rounded(np.linspace(0, top, max(_POINTS, len(points)))))
            beyond = grid - np.clip(grid, low, high)
            u = stiffness * (grid - mean) ** 2 / 2 - min(stiffness, 0) * beyond**2
            u += surface * self._exposure(place, grid)
            table = EnergyTable(density=grid.tolist(), u=rounded(u + (before(grid) if before else 0), 9))
            entries[number] = DensityEnergy(
                around=one.around, of=list(one.of), inner=one.inner, cutoff=one.cutoff, energy=table
            )
        return model.model_copy(update={"local_densities": list(entries.values())})
