"""Corrections to F(ρ): s (ρ − ρ₀)²/2 for the compressibility, and a step for the tension.

ρ₀ is the reference's mean. In mean field that leaves the pressure alone, and adds n s (dρ/d ln V)² to the
bulk modulus, with n the sites in a volume. Past the densities that the reference has, the curvature is |s|:
an energy that bent downwards for ever would let the liquid collapse or boil.

The step is smooth, and falls from 1 at ρ₀/3 to 0 where the liquid's own densities begin.
"""

from typing import Any

import numpy as np

from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.distributions import FRAMES
from dpdtool.calibrate.targets.pressure import STRAIN, Compressibility
from dpdtool.calibrate.targets.tension import Tension
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.measures.local_density import (
    Neighbourhood,
    density_meter,
    usual_density_cutoff,
    whole_neighbourhoods,
)
from dpdtool.core.schemas.local_density import DensityEnergy, EnergyTable, smooth_step
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_POINTS = 101  # of the table that is written
_TAIL = 1e-3  # the share of the reference's densities past either end of its range
_EXPOSED = 0.01  # the share of them that the step reaches


class DensityEnergies(Energies):
    """A point is s and the step's height. It adds to the model's local densities, or gives it some."""

    start = [0.0, 0.0]

    def __init__(self, model: Model, compressibility: Compressibility, has_slab: bool) -> None:
        state, self._strained, self._has_slab = compressibility.state, compressibility.states, has_slab
        own = [Neighbourhood(e.around, tuple(e.of), e.inner, e.cutoff) for e in model.local_densities]
        if not own:
            cutoff = usual_density_cutoff(state.site_distance)
            check_cutoff(cutoff, state.seen.box, state.units, "Give a reference in a larger box.")
            own = list(whole_neighbourhoods(state.topology, cutoff))
        self._chosen = {n: one for n, one in enumerate(own) if one.masks(state.topology)[0].any()}
        self._state, densities = state, self._densities_in(state)
        seen = list(zip(*map(densities, state.seen.positions, state.seen.box)))
        self._means, self._sites = [float(np.mean(one)) for one in seen], [len(one[0]) for one in seen]
        self.ranges = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in seen]
        self._covered = [float(np.quantile(values, _EXPOSED)) for values in seen]

    def _densities_in(self, state: State) -> Any:
        return density_meter(state.topology, list(self._chosen.values()))

    def _exposure(self, place: int, densities: Array) -> Array:
        covered = self._covered[place]
        bare = min(self._means[place] / 3, covered / 2)
        return smooth_step(np.clip((densities - bare) / max(covered - bare, 1e-9), 0, 1))

    def probes(self, state: State) -> list[Probe]:
        """A frame's energy for each of the two parameters, and then each mean density."""

        def row(found: list[Array]) -> list[float]:
            stiff = sum(np.sum((values - mean) ** 2) / 2 for values, mean in zip(found, self._means))
            exposed = sum(self._exposure(*numbered).sum() for numbered in enumerate(found) if state.restarts)
            return [stiff, exposed, *(values.mean() for values in found)]

        def make() -> Any:
            densities = self._densities_in(state)
            return lambda block: [row(densities(one, block.box)) for one in block.positions]

        return [Probe("densities", make, **(FRAMES | {"most": 100} if state.is_static else FRAMES))]

    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """A change δU of the energy changes a tension by ⟨δU⟩ over the area of the surfaces."""
        state, rows = target.state, samples[target.state.name]["densities"]
        if isinstance(target, Tension):
            return {"tension": np.array([0, rows[:, 1].mean() / target.area * state.units.bar])}
        denser, thinner = (samples[one.name]["densities"].mean(axis=0) for one in self._strained)
        slopes, stiff = (thinner - denser) / (2 * STRAIN), np.array([state.units.bar / state.volume, 0])
        energies, modulus = rows[:, :2] - rows[:, :2].mean(axis=0), self._sites @ slopes[2:] ** 2 * stiff
        return {"energies": energies, "pressure": -slopes[0] * stiff, "modulus": modulus}

    def largest_change(self, step: Array) -> float:
        """The step's height counts twice, since the tension responds ever more as the surface loosens."""
        return 2 * abs(step[1])

    def record(self, point: Point) -> dict[str, Any]:
        quantity, both = self._state.units.quantity, zip(self._chosen.values(), self.ranges)
        return {
            "density_stiffness": quantity("energy", point[0]),
            **({"surface_energy": quantity("energy", point[1])} if self._has_slab else {}),
            "densities_sampled": {one.label: [quantity("number", end) for end in ends] for one, ends in both},
        }

    def applied(self, model: Model, point: Point) -> Model:
        stiffness, surface = point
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
