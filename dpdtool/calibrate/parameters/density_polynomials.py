"""Energies of the local densities, for a model of several states.

Each type has a cubic in the density of all sites, which gives the compressibility. It has no linear term,
since that is a pair potential. A hot liquid is softer mostly because it is thinner, so the cubic stays the
same at all temperatures where the targets allow it. That keeps the density between them straighter.
With bridges it is a quartic, since their pressures would otherwise be bought with the structure.
Past the densities that the states have, each bends upwards, so that the liquid can neither collapse nor boil.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np

from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies, pressure_effect
from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.distributions import FRAMES
from dpdtool.calibrate.targets.pressure import STRAIN, Compressibility
from dpdtool.core.measures.local_density import Neighbourhood, density_meter
from dpdtool.core.schemas.local_density import DensityEnergy, EnergyTable
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_POINTS = 101  # of the table that is written
_TAIL = 1e-3  # the share of a state's densities past either end of its range
_FRAMES_IN_BOXES = 50  # of the smaller and the larger one, which show how the densities follow the volume
_STRETCH = 1e-3  # of ln V, for the virial
_MOST_CONCAVE = 0.1  # kT over the variance of a site's density, which then grows by that share
_REACH = 2  # since a site's energy may change by less than a pair's


@dataclass(frozen=True, eq=False)
class _Polynomial:
    neighbourhood: Neighbourhood
    centre: float
    low: float
    high: float
    variance: float  # of a site's density, in the state where it is largest
    powers: range

    def derivatives(self, densities: Array, order: int) -> Array:
        """(density, power), of xᵖ/p! at the nearest density that is in range."""
        x = np.clip(densities, self.low, self.high) - self.centre
        return np.column_stack([x ** (power - order) / factorial(power - order) for power in self.powers])

    def basis(self, densities: Array) -> Array:
        beyond = densities - np.clip(densities, self.low, self.high)
        return self.derivatives(densities, 0) + beyond[:, None] * self.derivatives(densities, 1)

    def table(self, coefficients: Array, before: EnergyTable | None) -> EnergyTable:
        grid = np.array(rounded(np.linspace(0, max(1.6 * self.high, 1), _POINTS)))
        beyond, bending = grid - np.clip(grid, self.low, self.high), self.derivatives(grid, 2) @ coefficients
        u = self.basis(grid) @ coefficients + np.abs(bending) * beyond**2 / 2
        return EnergyTable(density=grid.tolist(), u=rounded(u + (before(grid) if before else 0), 9))


class DensityPolynomials(Energies):
    steadiness = 10

    def __init__(self, compressibilities: Sequence[Compressibility], cutoff: float, degree: int) -> None:
        self._strained = {one.state.name: one.states for one in compressibilities}
        states = [one.state for one in compressibilities]
        every = tuple(dict.fromkeys(name for one in states for name in one.conditions.fractions))
        neighbourhoods = [Neighbourhood(name, every, 0.0, cutoff) for name in every]
        seen = [
            map(
                np.concatenate,
                zip(*map(density_meter(one.topology, neighbourhoods), one.seen.positions, one.seen.box)),
            )
            for one in states
        ]
        self._terms, self._spreads = list[_Polynomial](), list[Array]()
        for neighbourhood, *found in zip(neighbourhoods, *seen):
            found = [values for values in found if len(values)]
            ends = np.array([np.quantile(values, [_TAIL, 1 - _TAIL]) for values in found])
            centre = np.mean(list(map(np.mean, found)))
            variance = max(values.var() for values in found)
            term = _Polynomial(neighbourhood, centre, ends.min(), ends.max(), variance, range(2, degree + 1))
            self._terms.append(term)
            self._spreads.append(np.max([term.basis(values).std(axis=0) for values in found], axis=0))
        self.start = [0.0] * len(self._terms) * (degree - 1)
        self._sites = sum(len(one.topology) for one in states)

    def probes(self, state: State) -> list[Probe]:
        """A frame's energy for each parameter, then its slope in ln V, and then each mean density."""
        own = [term.neighbourhood for term in self._terms]
        shrunk = [one._replace(cutoff=one.cutoff * np.exp(-_STRETCH / 3)) for one in own]

        def row(found: list[Array]) -> Array:
            each = [term.basis(values).sum(axis=0) for term, values in zip(2 * self._terms, found)]
            energies, stretched = np.reshape(each, (2, -1))
            means = [values.sum() / max(len(values), 1) for values in found[: len(own)]]
            return np.concatenate([energies, (stretched - energies) / _STRETCH, means])

        def make() -> Callable[[Block], list[Array]]:
            densities = density_meter(state.topology, own + shrunk)
            return lambda block: [row(densities(one, block.box)) for one in block.positions]

        return [
            Probe("densities", make, **(FRAMES | ({"most": _FRAMES_IN_BOXES} if state.is_static else {})))
        ]

    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """The modulus is that of mean field."""
        state, size = target.state, len(self.start)
        rows, fractions = samples[state.name]["densities"], state.conditions.fractions
        _, stretching, means = np.split(rows.mean(axis=0), [size, 2 * size])
        energies = (rows - rows.mean(axis=0))[:, :size]
        pressure = pressure_effect(state, samples[state.name], energies, stretching)
        if state.name not in self._strained:
            return {"energies": energies, "pressure": pressure}
        denser, thinner = (samples[one.name]["densities"].mean(axis=0) for one in self._strained[state.name])
        bending = [
            fractions.get(term.neighbourhood.around, 0) * term.derivatives(mean[None], 2)[0] * slope**2
            for term, mean, slope in zip(self._terms, means, (thinner - denser)[2 * size :] / (2 * STRAIN))
        ]
        modulus = np.concatenate(bending) * state.units.bar / state.site_distance**3 + 2 * pressure
        return {"energies": energies, "pressure": pressure, "modulus": modulus}

    def restraint(self) -> Array:
        return np.concatenate(self._spreads) * np.sqrt(self._sites)

    def unsound(self, point: Array, thermal_energy: float) -> Array:
        """A last, cubic term can buy pressure with a concave end, which makes the liquid unstable."""
        found = np.zeros((len(self._terms), len(self._spreads[0])), bool)
        for term, own, row in zip(self._terms, np.reshape(point, found.shape), found):
            *ends, middle = term.derivatives(np.array([term.low, term.high, term.centre]), 2) @ own
            concavity = (min(middle, 0) - min(ends)) * term.variance / thermal_energy
            row[-1] = len(own) == 2 and concavity > _MOST_CONCAVE
        return found.ravel()

    def largest_change(self, step: Array) -> float:
        return _REACH * float(np.abs(step * np.concatenate(self._spreads)).max())

    def applied(self, model: Model, point: Point) -> Model:
        before, entries = {(one.around, tuple(one.of)): one.energy for one in model.local_densities}, []
        for term, coefficients in zip(self._terms, np.reshape(point, (len(self._terms), -1))):
            around, of, _, cutoff = term.neighbourhood
            energy = term.table(coefficients, before.get((around, of)))
            entries.append(DensityEnergy(around=around, of=list(of), cutoff=cutoff, energy=energy))
        return model.model_copy(update={"local_densities": entries})
