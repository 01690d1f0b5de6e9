"""Solving the equations of force matching (Izvekov and Rice, eq. 11)."""

from collections.abc import Sequence

import numpy as np

from dpdtool.core.units import Array
from dpdtool.fitting.forces.sums import ForceSums
from dpdtool.fitting.forces.terms import Term

# The penalty on third differences weighs as much as this many samples. It decides the knots
# that no sample reaches, and is lost in the data everywhere else.
TIE_WEIGHT = 0.01
# A block has a say in the block average of a coefficient if it holds this many samples of it.
SAMPLES_FOR_A_SAY = 20


def cutoff_conditions(size: int) -> Array:
    """Eq. 11c: zero force and zero curvature at the cutoff."""
    rows = np.zeros((2, size))
    rows[:, -3:] = [[1, 4, 1], [1, -2, 1]]
    return rows


def periodic_conditions(size: int) -> Array:
    """A dihedral's force joins up smoothly, and so does its energy."""
    joins = np.eye(3, size) - np.eye(3, size, size - 3)
    return np.vstack([joins, np.arange(size) < size - 3])


def kinetic_pressure(sums: ForceSums, sites: int, thermal_energy: float) -> Array:
    """2E/3V of eq. 11b for each block, as an energy density."""
    return (sites - 1) * thermal_energy * sums.inverse_volume / sums.frames


class ForceSolver:
    """Least squares for eq. 11a, under the exact conditions 11c and, given a pressure, 11b."""

    def __init__(
        self,
        sums: ForceSums,
        terms: Sequence[Term],
        spans: Sequence[slice],
        sites: int,
        thermal_energy: float,
        pressure: float | None,
    ) -> None:
        self.sums, self.sites, self.thermal_energy, self.pressure = sums, sites, thermal_energy, pressure
        size = spans[-1].stop
        self._ties, self._sample_weight = np.zeros((size, size)), np.ones(size)
        diagonal = np.einsum("bii->i", sums.gram)
        conditions = []
        for term, span, samples in zip(terms, spans, sums.histogram.sum(axis=(0, 2))):
            count = term.knots.size
            weight = diagonal[span].sum() / samples if term.coordinate != "length" else 1.0
            self._sample_weight[span] = weight
            differences = np.diff(np.eye(count), 3, axis=0)
            # The faint ridge settles a term with too few samples to fix even a parabola.
            self._ties[span, span] = weight * (
                TIE_WEIGHT * differences.T @ differences + 1e-9 * np.eye(count)
            )
            if term.section in ("pairs", "dihedrals"):
                rows = cutoff_conditions(count) if term.section == "pairs" else periodic_conditions(count)
                conditions.append(np.pad(rows, [(0, 0), (span.start, size - span.stop)]))
            elif term.neighbourhood:
                # The linear part of F is a pair potential, and is left to the pair forces.
                row = term.knots.values(np.eye(count), np.array(term.usual))
                conditions.append(np.pad(row[None], [(0, 0), (span.start, size - span.stop)]))
        self._conditions = np.vstack(conditions)

    def solve(self, blocks: Array) -> Array:
        """The coefficients that fit the blocks marked 1."""
        sums = self.sums.combined(blocks)
        conditions, targets = self._conditions, np.zeros(len(self._conditions))
        if self.pressure is not None:
            row, target = self.virial_constraint(sums, self.pressure)
            conditions, targets = np.vstack([conditions, row]), np.append(targets, target)
        normal = sums.gram[0, :-1, :-1] + self._ties
        scale = 1 / np.sqrt(np.diag(normal))
        conditions = conditions * scale
        norms = np.maximum(np.linalg.norm(conditions, axis=1), 1e-300)
        conditions, targets = conditions / norms[:, None], targets / norms
        system = np.block(
            [[normal * np.outer(scale, scale), conditions.T], [conditions, -1e-14 * np.eye(len(targets))]]
        )
        solution = np.linalg.solve(system, np.concatenate([sums.gram[0, :-1, -1] * scale, targets]))
        return solution[: len(scale)] * scale

    def virial_constraint(self, sums: ForceSums, pressure: float) -> tuple[Array, float]:
        """Eq. 11b, averaged over the frames: a row and its right side."""
        kinetic = kinetic_pressure(sums, self.sites, self.thermal_energy)[0]
        return sums.virial[0] / sums.frames[0], pressure - kinetic

    def pressure_of(self, coefficients: Array, blocks: Array) -> float:
        """The pressure of a force on the frames of some blocks, as an energy density."""
        row, target = self.virial_constraint(self.sums.combined(blocks), 0)
        return float(row @ coefficients - target)

    def block_average(self, everything: Array) -> Array:
        """The paper's scheme: the mean of the blocks' own solutions, each where it has samples."""
        solutions = np.array([self.solve(block) for block in np.eye(len(self.sums.frames))])
        has_a_say = np.einsum("bii->bi", self.sums.gram)[:, :-1] >= SAMPLES_FOR_A_SAY * self._sample_weight
        has_a_say |= np.abs(self._conditions).sum(axis=0) > 0
        voters = has_a_say.sum(axis=0)
        return np.where(voters > 0, (solutions * has_a_say).sum(axis=0) / np.maximum(voters, 1), everything)


def relative_residual(sums: ForceSums, coefficients: Array) -> float:
    """σ̄: the root mean square of the force left unmatched, over that of the reference force."""
    gram, weights = sums.gram.sum(axis=0), np.append(coefficients, -1)
    return float(np.sqrt(max(weights @ gram @ weights, 0) / gram[-1, -1]))
