"""Corrections to a model's forces: a cubic B-spline for each pair of types and each bonded term."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies, pressure_effect
from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.distributions import FRAMES, Distributions
from dpdtool.calibrate.targets.histograms import FEWEST_SAMPLES, Coordinate, Section
from dpdtool.calibrate.targets.miscibility import Miscibility
from dpdtool.core.schemas.forms import AngleTable, BondTable, ForceTable, potential
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_KNOTS_PER_SITE_DISTANCE, _BONDED_INTERVALS = 15, 15  # about three bins each, so that noise is smoothed
_KNOTS_OF_CHAINS = 8  # whose soft sites have broad shells
_POINTS_PER_BIN = 3  # of the tables that are written
_TAIL = 1e-3  # the share of a distribution, or of its peak, that is too rare to shape or to limit a step


@dataclass(frozen=True, eq=False)
class Spline:
    coordinate: Coordinate
    low: float  # the correction to the force is constant past either end
    high: float
    intervals: int
    is_smooth: bool = False  # so that an angle's force vanishes where the angle is straight

    def basis(self, x: Array) -> Array:
        """(point, function)."""
        count, section = self.intervals, self.coordinate.section
        place = np.clip((x - self.low) / (self.high - self.low), 0, 1) * count
        values = BSpline.design_matrix(place, np.arange(-3.0, count + 4), 3).toarray()
        if section is Section.PAIRS:
            # These combinations of the last three leave the force at the cutoff as it is.
            return np.column_stack([values[:, :-3], values[:, -3:] @ [1, 0, -1]])
        if section is Section.DIHEDRALS:
            # Periodic, and with no net torque, so that the potential is periodic too.
            values[:, :3] += values[:, -3:]
            return values[:, : count - 1] - 1 / count
        return values * np.sin(x)[:, None] if self.is_smooth and section is Section.ANGLES else values

    @property
    def grid(self) -> Array:
        edges = self.coordinate.edges
        return np.linspace(edges[0], edges[-1], _POINTS_PER_BIN * (len(edges) - 1) + 1)

    def at(self, x: Array) -> tuple[Array, Array]:
        """Each function's potential, and its r f(r), as (point, function)."""
        grid, stretches = self.grid, self.coordinate.section in (Section.PAIRS, Section.BONDS)
        potentials = np.transpose([np.interp(x, grid, potential(grid, f)) for f in self.basis(grid).T])
        return potentials, stretches * x[:, None] * self.basis(x)

    def roughness(self) -> Array:
        """The third differences of the potential from knot to knot."""
        knots = np.linspace(self.low, self.high, 2 * self.intervals + 1)
        return np.diff(self.basis(knots), 2, axis=0) * 8 * (knots[1] - knots[0])

    def corrected(self, force: Any, coefficients: Array) -> ForceTable | BondTable | AngleTable:
        section, x = self.coordinate.section, self.grid
        if section in (Section.BONDS, Section.ANGLES):
            # The force's own points past the bins keep its continuation.
            step, own = x[1] - x[0], getattr(force, "r" if section is Section.BONDS else "angle", None)
            ends = [0, 2 * x[-1]] if section is Section.BONDS else [0, np.pi]
            outer = np.array(own if isinstance(own, list) else ends)
            x = np.union1d(x, outer[(outer < x[0] - step / 2) | (outer > x[-1] + step / 2)])
        f = rounded((force(x) if force else 0) + self.basis(x) @ coefficients)
        if section in (Section.ANGLES, Section.DIHEDRALS):
            return AngleTable(angle=rounded(x, 9), f=f)
        return (ForceTable if section is Section.PAIRS else BondTable)(r=rounded(x, 9), f=f)


def spline_for(coordinate: Coordinate, target: Distributions) -> Spline:
    edges, counts = coordinate.edges, target.wanted.value[coordinate.bins]
    if coordinate.section is Section.DIHEDRALS:
        return Spline(coordinate, -np.pi, np.pi, _BONDED_INTERVALS + 3)
    if coordinate.section is Section.PAIRS:
        # Knots start where the reference has enough pairs to tell the force.
        first = np.searchsorted(np.cumsum(counts) * target.frames, FEWEST_SAMPLES / 5)
        low = edges[min(int(first), len(edges) - 2)]
        knots = _KNOTS_PER_SITE_DISTANCE if target.state.ties is None else _KNOTS_OF_CHAINS
        intervals = round((edges[-1] - low) * knots / target.state.site_distance)
        return Spline(coordinate, low, edges[-1], max(intervals, 3))
    first, last = np.searchsorted(np.cumsum(counts) / counts.sum(), [_TAIL, 1 - _TAIL])
    if target.state.ties is not None:
        return Spline(coordinate, edges[first], edges[last + 1], 1, is_smooth=True)
    return Spline(
        coordinate, edges[first], edges[last + 1], int(np.clip((last - first) // 3, 1, _BONDED_INTERVALS))
    )


class Splines(Energies):
    """With n the counts of a frame, coefficients c add `n @ potentials @ c` to its energy.

    A term takes its knots from the first of the targets that has enough samples of it.
    """

    def __init__(self, targets: Sequence[Distributions], bridges: Sequence[Miscibility] = ()) -> None:
        self._ties = targets[0].state.ties
        found = {
            one.label: spline_for(one, target)
            for target in targets[::-1]
            for one in target.coordinates
            if self._ties is None or one.section is not Section.DIHEDRALS  # or else they are `Torsions`
        }
        self._is_bonded = np.repeat(
            [one.coordinate.section is not Section.PAIRS for one in found.values()],
            [one.basis(np.zeros(1)).shape[1] for one in found.values()],
        )
        self._splines, self._targets = list(found.values()), {one.state.name: one for one in targets}
        self._roughness = block_diag(*(spline.roughness() for spline in self._splines))
        self.start, self._bases = [0.0] * self._roughness.shape[1], {}
        counted: list[Distributions | Miscibility] = [*targets, *bridges]
        for target in counted:
            bases = self._bases[target.state.name] = np.zeros((2, target.histograms.bins, len(self.start)))
            potentials, virials = bases
            own, first = {one.label: one for one in target.coordinates}, 0
            for label, spline in found.items():
                columns = slice(first, first := first + spline.basis(np.zeros(1)).shape[1])
                if one := own.get(label):
                    potentials[one.bins, columns], virials[one.bins, columns] = spline.at(one.centres)

    def probes(self, state: State) -> list[Probe]:
        def virial(block: Block) -> Array:
            kinetic = 2 * block.observed["kinetic_energy"] * state.units.bar / (3 * state.volume)
            return block.observed["pressure"] - kinetic

        return [Probe("virial", lambda: virial, **FRAMES)] if state.name in self._bases else []

    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        """In mean field, pair forces that change the pressure change the bulk modulus by twice as much."""
        if (state := target.state).name not in self._bases:
            return {}
        (potentials, virials), sample = self._bases[state.name], samples[state.name]
        counts = sample["counts"].mean(axis=0, dtype=float)
        energies = (sample["counts"] - counts) @ potentials
        pressure = pressure_effect(state, sample, energies, -counts @ virials / 3)
        shapes = {
            "potentials": potentials,
            "roughness": self._roughness,
            "bonded": energies * self._is_bonded,
        }
        return {"energies": energies, "pressure": pressure, "modulus": 2 * pressure, **shapes}

    def largest_change(self, step: Array) -> float:
        largest = 0.0
        for name, target in self._targets.items():
            for one in target.coordinates:
                shape = target.wanted.value[one.bins] / one.uniform
                seen = (self._bases[name][0][one.bins] @ step)[shape > _TAIL * shape.max()]
                largest = max(
                    largest, np.abs(seen).max() if one.section is Section.PAIRS else np.ptp(seen) / 2
                )
        return largest

    def applied(self, model: Model, point: Point) -> Model:
        if not (coefficients := np.array(point)).any() and len(self._targets) == 1:
            return model
        sections = {section.value: list(getattr(model, section)) for section in Section}
        first = 0
        for spline in self._splines:
            one, size = spline.coordinate, spline.basis(np.zeros(1)).shape[1]
            terms = sections[one.section]
            ties = self._ties if self._ties and one.section is not Section.PAIRS else {}
            if not (places := [n for n, term in enumerate(terms) if ties.get(term.key, term.key) == one.key]):
                places = [len(terms)]
                terms.append(Pair(between=(one.between[0], one.between[1])))
            for at in places:
                force = spline.corrected(terms[at].force, coefficients[first : first + size])
                terms[at] = terms[at].model_copy(update={"force": force})
            first += size
        return model.model_copy(update=sections)
