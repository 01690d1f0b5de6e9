"""The functions that force matching solves for, and their knots."""

import math
from dataclasses import dataclass

import numpy as np

from dpdtool.core.bonded import measure_terms
from dpdtool.core.connectivity import SECTIONS, terms_by_type
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.units import Array
from dpdtool.fitting.layout import type_pairs
from dpdtool.fitting.splines import Knots

SURVEYED_FRAMES = 50
INTERVALS_ACROSS_RANGE = 24
DIHEDRAL_INTERVALS = 24
RIGID_SPREAD = 1e-3  # of a bond's length, or in radians


@dataclass(frozen=True, eq=False)
class Term:
    section: str  # of the model: pairs, bonds, angles or dihedrals
    between: tuple[str, ...]
    knots: Knots
    sites: Array | None = None  # of a bonded term, a row for each chain

    @property
    def label(self) -> str:
        return f"{self.section[:-1]} {'-'.join(self.between)}"

    @property
    def is_angular(self) -> bool:
        return self.section in ("angles", "dihedrals")


def pair_terms(topology: Topology, cutoff: float, spacing: float) -> list[Term]:
    """Knots run from the cutoff down to zero, so that no first pass has to find the closest pair."""
    intervals = math.ceil(cutoff / spacing - 1e-9)
    knots = Knots(cutoff - intervals * spacing, spacing, intervals)
    return [Term("pairs", between, knots) for between in type_pairs(topology)]


def bonded_terms(trajectory: Trajectory, most_sites: int) -> list[Term]:
    """The terms of up to so many sites, with knots over the range seen in a sample of frames."""
    if len(trajectory.topology.bonds) == 0:
        return []
    groups = [
        (SECTIONS[size], between, sites)
        for size in range(2, most_sites + 1)
        for between, sites in terms_by_type(trajectory.topology, size).items()
    ]
    low, high = np.full(len(groups), np.inf), np.full(len(groups), -np.inf)
    for frames in trajectory.chunks(frames=slice(None, None, math.ceil(len(trajectory) / SURVEYED_FRAMES))):
        for positions in frames.positions:
            for number, (_, _, sites) in enumerate(groups):
                values, _ = measure_terms(positions, sites)
                low[number], high[number] = min(low[number], values.min()), max(high[number], values.max())
    terms = []
    for (section, between, sites), lowest, highest in zip(groups, low, high):
        if highest - lowest < RIGID_SPREAD * (highest if section == "bonds" else 1):
            raise InputError(
                f"{trajectory.name}: the {section[:-1]} {'-'.join(between)} never changes, and the force of "
                "a constraint can't be matched. Map its sites to one, or leave it out with --bonded."
            )
        terms.append(Term(section, between, _bonded_knots(section, lowest, highest), sites))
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
