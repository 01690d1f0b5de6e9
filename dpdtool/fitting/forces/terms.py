"""The functions that force matching solves for, and their knots."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology, Trajectory
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.measures.local_density import Neighbourhood, whole_neighbourhoods
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.molecular.connectivity import SECTIONS, distinct_terms
from dpdtool.core.schemas.model import TermKey
from dpdtool.core.stages import search_stretch
from dpdtool.core.units import Array
from dpdtool.fitting.forces.layout import type_pairs
from dpdtool.fitting.splines import Knots

SURVEYED_FRAMES = 50
INTERVALS_ACROSS_RANGE = 24
DIHEDRAL_INTERVALS = 24
DENSITY_INTERVALS = 10
RIGID_SPREAD = 1e-3  # of a bond's length, or in radians


@dataclass(frozen=True, eq=False)
class Term:
    section: str  # of the model: pairs, bonds, angles, dihedrals or local_densities
    between: tuple[str, ...]
    knots: Knots
    sites: Array | None = None  # of a bonded term, a row for each chain
    kind: str | None = None
    neighbourhood: Neighbourhood | None = None  # of a local density, whose spline is −dF/dρ
    usual: float = 0  # the density at which that is zero

    @property
    def label(self) -> str:
        if self.neighbourhood:
            return self.neighbourhood.label
        return f"{self.section[:-1]} {TermKey(self.between, self.kind).label}"

    @property
    def is_angular(self) -> bool:
        return self.section in ("angles", "dihedrals")

    @property
    def coordinate(self) -> str:
        """The kind of quantity that it is a function of."""
        return "number" if self.neighbourhood else "angle" if self.is_angular else "length"


def _surveyed(trajectory: Trajectory) -> Iterator[Frames]:
    return trajectory.chunks(frames=slice(None, None, math.ceil(len(trajectory) / SURVEYED_FRAMES)))


def pair_terms(topology: Topology, cutoff: float, spacing: float) -> list[Term]:
    """Knots run from the cutoff down to zero, so that no first pass has to find the closest pair."""
    intervals = math.ceil(cutoff / spacing - 1e-9)
    knots = Knots(cutoff - intervals * spacing, spacing, intervals)
    return [Term("pairs", between, knots) for between in type_pairs(topology)]


def bonded_terms(trajectory: Trajectory, most_sites: int) -> list[Term]:
    """The terms of up to so many sites, with knots over the range seen in a sample of frames."""
    groups = [
        (SECTIONS[size], key, sites)
        for size in range(2, most_sites + 1)
        for key, sites in distinct_terms(trajectory.topology, size).items()
    ]
    if not groups:
        return []
    low, high = np.full(len(groups), np.inf), np.full(len(groups), -np.inf)
    for frames in _surveyed(trajectory):
        for positions, box in zip(frames.positions, frames.box):
            for number, (_, _, sites) in enumerate(groups):
                values, _ = measure_terms(positions, sites, box)
                low[number], high[number] = min(low[number], values.min()), max(high[number], values.max())
    terms = []
    for (section, key, sites), lowest, highest in zip(groups, low, high):
        if highest - lowest < RIGID_SPREAD * (highest if section == "bonds" else 1):
            raise InputError(
                f"{trajectory.name}: the {section[:-1]} {key.label} never changes, and the force of "
                "a constraint can't be matched. Map its sites to one, or leave it out with --bonded."
            )
        terms.append(Term(section, key.between, _bonded_knots(section, lowest, highest), sites, key.kind))
    return terms


def _density_survey(trajectory: Trajectory, neighbourhood: Neighbourhood) -> tuple[float, float, float]:
    """The lowest, the mean and the highest."""
    find_pairs, rows = PairFinder(len(trajectory.topology), neighbourhood.cutoff), []
    central, counted = neighbourhood.masks(trajectory.topology)
    for frames in _surveyed(trajectory):
        for positions, box in zip(frames.positions, frames.box * search_stretch(trajectory)):
            densities = neighbourhood.densities(find_pairs(positions, box), counted)[central]
            rows.append((densities.min(), densities.mean(), densities.max()))
    lows, means, highs = np.transpose(rows)
    return float(lows.min()), float(means.mean()), float(highs.max())


def density_terms(trajectories: Sequence[Trajectory], cutoff: float) -> list[Term]:
    """One around each type, with knots over the range seen in a sample of each trajectory's frames."""
    terms = []
    for one in whole_neighbourhoods(trajectories[0].topology, cutoff):
        lows, means, highs = zip(*(_density_survey(trajectory, one) for trajectory in trajectories))
        if max(highs) - min(lows) < RIGID_SPREAD:
            raise InputError(
                f"{trajectories[0].name}: the {one.label} never changes. Give a longer --density-cutoff."
            )
        knots = Knots(min(lows), (max(highs) - min(lows)) / DENSITY_INTERVALS, DENSITY_INTERVALS)
        terms.append(Term("local_densities", one.of, knots, neighbourhood=one, usual=means[0]))
    return terms


def _bonded_knots(section: str, lowest: float, highest: float) -> Knots:
    if section == "dihedrals":
        return Knots(-math.pi, 2 * math.pi / DIHEDRAL_INTERVALS, DIHEDRAL_INTERVALS)
    # The frames that the survey skipped reach further.
    width = highest - lowest
    start = max(lowest - width / 2, 0)
    end = min(highest + width / 2, math.pi if section == "angles" else math.inf)
    intervals = round(INTERVALS_ACROSS_RANGE * (end - start) / width)
    return Knots(float(start), float(end - start) / intervals, intervals)
