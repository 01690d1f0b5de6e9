"""One pass over a trajectory that gathers the normal equations of force matching, block by block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.geometry.box import check_cutoff, volume
from dpdtool.core.geometry.pairs import PairFinder, Pairs
from dpdtool.core.host.parallel import map_in_order
from dpdtool.core.messages import progress
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.stages import frozen_sites, search_stretch
from dpdtool.core.units import Array
from dpdtool.fitting.forces.kernels import Grids, add_bonded_term, add_density_term, add_pair_terms
from dpdtool.fitting.forces.layout import Layout
from dpdtool.fitting.forces.terms import Term
from dpdtool.fitting.splines import POINTS_PER_INTERVAL

MOST_BYTES = 2 * 2**30


@dataclass(frozen=True, eq=False)
class ForceSums:
    """Sums over frames. Every array has the block as its first axis."""

    frames: Array
    gram: Array  # GᵀG, where the last column of the design matrix G is the reference force
    virial: Array  # Σ r B(r)/3V for each basis function B
    inverse_volume: Array
    histogram: Array  # of each term's coordinate

    @classmethod
    def zeros(cls, blocks: int, size: int, terms: Sequence[Term]) -> "ForceSums":
        bins = POINTS_PER_INTERVAL * max(term.knots.intervals for term in terms)
        shapes = [(), (size + 1, size + 1), (size,), (), (len(terms), bins)]
        return cls(*(np.zeros((blocks, *shape)) for shape in shapes))

    def combined(self, blocks: Array) -> "ForceSums":
        """One block that holds all the blocks marked 1."""
        return ForceSums(*(np.tensordot(blocks, array, 1)[None] for array in vars(self).values()))


def accumulate(
    trajectory: Trajectory,
    terms: Sequence[Term],
    layout: Layout,
    cutoff: float,
    exclusions: int,
    blocks: int,
    threads: int | None,
) -> ForceSums:
    if 8 * (blocks + 4) * layout.size**2 > MOST_BYTES:
        raise InputError(
            f"{trajectory.name}: {layout.size} spline coefficients in {blocks} blocks don't fit in memory. "
            "Use a larger --spacing, fewer --blocks, or fewer types."
        )
    excluded = excluded_partners(trajectory.topology, exclusions)
    frozen, stretch = frozen_sites(trajectory), search_stretch(trajectory)
    masks = {
        n: term.neighbourhood.masks(trajectory.topology) for n, term in enumerate(terms) if term.neighbourhood
    }
    grids = Grids(
        np.array([term.knots.start for term in terms], float),
        np.array([1 / term.knots.spacing for term in terms]),
        np.array([term.knots.intervals for term in terms], float),
        np.array([span.start for span in layout.spans]),
    )

    def chunks() -> Iterator[tuple[int, Frames]]:
        edges = np.linspace(0, len(trajectory), blocks + 1).astype(int)
        for block in range(blocks):
            for frames in trajectory.chunks(["forces"], slice(int(edges[block]), int(edges[block + 1]))):
                check_cutoff(cutoff, frames.box, trajectory.units, "Give a shorter --cutoff.")
                check_finite(trajectory, frames)
                yield block, frames

    def sum_chunk(item: tuple[int, Frames]) -> tuple[int, ForceSums]:
        block, frames = item
        assert frames.forces is not None
        sums = ForceSums.zeros(1, layout.size, terms)
        find_pairs = PairFinder(len(trajectory.topology), cutoff)
        design, matrices = layout.allocate(np.float64)
        grams = [np.zeros((len(columns),) * 2) for columns in layout.columns]
        for positions, box, forces in zip(frames.positions, frames.box, frames.forces):
            design.fill(0)
            outputs = design, np.zeros(layout.size), sums.histogram[0]
            pairs = find_pairs(positions, box * stretch)
            if frozen.any():
                moves = ~(frozen[pairs.first] & frozen[pairs.second])
                pairs = Pairs(*(np.ascontiguousarray(column[..., moves]) for column in pairs))
            add_pair_terms(pairs, excluded, layout.rows, grids, *outputs)
            for number, term in enumerate(terms):
                if term.sites is not None:
                    measured = measure_terms(positions, term.sites, box)
                    add_bonded_term(number, term.sites, *measured, layout.rows, grids, *outputs)
                elif near := term.neighbourhood:
                    central, counted = masks[number]
                    densities = near.densities(pairs, counted)
                    add_density_term(
                        number, pairs, near.cutoff, central, densities, layout.rows, grids, *outputs
                    )
            for matrix, sites, gram in zip(matrices, layout.sites, grams):
                matrix[:, -1] = forces[sites].ravel()
                # An engine may have zeroed the forces on sites that it holds.
                if frozen[sites].any():
                    matrix[np.repeat(frozen[sites], 3)] = 0
                gram += matrix.T @ matrix
            sums.virial[0] += outputs[1] / (3 * volume(box))
        for columns, gram in zip(layout.columns, grams):
            sums.gram[0][np.ix_(columns, columns)] += gram
        sums.frames[0], sums.inverse_volume[0] = len(frames), (1 / volume(frames.box)).sum()
        return block, sums

    total = ForceSums.zeros(blocks, layout.size, terms)
    with progress("Matching forces", len(trajectory)) as advance:
        for block, sums in map_in_order(sum_chunk, chunks(), threads):
            for name, array in vars(total).items():
                array[block] += getattr(sums, name)[0]
            advance(int(sums.frames[0]))
    return total


def check_finite(trajectory: Trajectory, frames: Frames) -> None:
    for name in ("positions", "velocities", "forces"):
        values = getattr(frames, name)
        if values is not None and not np.isfinite(values).all():
            time = frames.time[np.argmin(np.isfinite(values).all(axis=(1, 2)))]
            raise InputError(
                f"{trajectory.name}: the frame at {trajectory.units.text('time', time)} has {name} that "
                "aren't numbers. Leave it out with --begin or --end."
            )
