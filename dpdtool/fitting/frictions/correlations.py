"""The time correlations behind a friction fit (Izvekov and Rice, eq. 13), gathered in one pass."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.host.parallel import map_in_order
from dpdtool.core.messages import progress
from dpdtool.core.units import Array
from dpdtool.fitting.conservative import ConservativeForces
from dpdtool.fitting.forces.layout import Layout, type_pairs
from dpdtool.fitting.forces.sums import MOST_BYTES, check_finite
from dpdtool.fitting.frictions.kernels import Hats, add_friction_basis
from dpdtool.fitting.frictions.lags import Lags, integration_weights
from dpdtool.fitting.frictions.survey import Survey
from dpdtool.fitting.motion import synchronised, with_midpoints

# The columns that follow those of the friction basis B.
BASIS = slice(None, -4)
VELOCITY, MOMENTUM, RESIDUAL, CONSERVATIVE = -4, -3, -2, -1
BLOCKS = 10
ORIGIN_BYTES = 2**28
PIECE_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Correlations:
    """Means over sites and time origins. The first axis is the sample: all blocks, then all but each one."""

    at_lag: Array  # ⟨X(0)·X(τ)⟩ for each lag and each two columns X
    integral: Array  # its integral from 0 to τ
    weights: Array  # ⟨Σ_J φ(R_IJ)⟩ for each pair of types and each hat


def _parity(columns: int) -> Array:
    """The sign that the product of two columns takes when time runs backwards."""
    signs = np.where(np.arange(columns) < columns + RESIDUAL, -1, 1)
    return np.outer(signs, signs)


class _Correlator:
    """Correlates the design matrices of one type of site, holding only the origins still in reach."""

    def __init__(self, lags: Array, early: int, blocks: int, width: int) -> None:
        self.lags, self.early, self.parity = lags.tolist(), early, _parity(width)
        self.at_lag, self.integral = np.zeros((2, blocks, len(lags), width, width))

    def restart(self) -> None:
        self._origins: dict[int, tuple[int, Array, Array]] = {}
        self._total: Array | float = 0.0

    def add(self, frame: int, matrix: Array, block: int | None) -> None:
        """`block` is that of the origin at this frame, if there is one."""
        self._total = self._total + matrix.astype(float)
        running = (self._total - matrix / 2).astype(np.float32)
        if block is not None:
            self._origins[frame] = block, matrix.copy(), running
        for number, lag in enumerate(self.lags):
            if frame - lag in self._origins:
                block, origin, before = self._origins[frame - lag]
                self.at_lag[block, number] += origin.T @ matrix
                if number >= self.early:
                    # Equilibrium looks the same backwards, so either end can serve as the origin.
                    swept = running - before
                    self.integral[block, number] += (origin.T @ swept + self.parity * (matrix.T @ swept)) / 2
        self._origins.pop(frame - self.lags[-1], None)


def correlate(
    trajectory: Trajectory,
    conservative: ConservativeForces,
    hats: Hats,
    survey: Survey,
    lags: Lags,
    threads: int | None,
) -> Correlations:
    topology = trajectory.topology
    layout = Layout(topology, [(between, 2 * hats.size) for between in type_pairs(topology)], extra=4)
    size, longest = layout.size + 4, int(lags.frames[-1])
    steps, substeps = lags.with_substeps, lags.substeps
    early = (lags.early - 1) * substeps + 1
    if 8 * 6 * BLOCKS * len(steps) * size**2 > 2 * MOST_BYTES:
        raise InputError(
            f"{trajectory.name}: the correlations of {layout.size} coefficients don't fit in memory. "
            "Use a larger --spacing, a shorter --cutoff, or fewer types."
        )
    frame_bytes = layout.allocate(np.float32)[0].nbytes
    spread = max(lags.origin_stride, math.ceil(2 * frame_bytes * longest / ORIGIN_BYTES))
    stretches = [range(segment.start, segment.stop, lags.stride) for segment in survey.segments]
    stretches = [stretch for stretch in stretches if len(stretch) > longest]
    origins = sum(len(range(0, len(stretch) - longest, spread)) for stretch in stretches)
    blocks = min(BLOCKS, origins)
    correlators = [_Correlator(steps, early, blocks, len(columns)) for columns in layout.columns]
    counts, weights = np.zeros(blocks), np.zeros((blocks, len(layout.spans), hats.size + 1))
    reach = max(conservative.cutoff, float(hats.knots[-1]))

    def chunks(stretch: range) -> Iterator[Frames]:
        fields = ["velocities", "forces"] if survey.has_total_forces else ["velocities"]
        for frames in trajectory.chunks(fields, slice(stretch.start, stretch.stop, stretch.step)):
            check_cutoff(reach, frames.box, trajectory.units, "Give a shorter --cutoff.")
            check_finite(trajectory, frames)
            yield synchronised(frames, topology.masses, survey.velocity_lag)

    def pieces(stretch: range) -> Iterator[Frames]:
        length, read = max(1, PIECE_BYTES // frame_bytes), chunks(stretch)
        for frames in (
            with_midpoints(read, topology.masses, not survey.is_markovian) if substeps > 1 else read
        ):
            yield from (frames[at : at + length] for at in range(0, len(frames), length))

    def measure(frames: Frames) -> list[tuple[list[Array], Array]]:
        find_pairs, masses = PairFinder(len(topology), float(hats.knots[-1])), topology.masses[:, None]
        measured = []
        for number, (positions, box) in enumerate(zip(frames.positions, frames.box)):
            assert frames.velocities is not None
            pairs = find_pairs(positions, box)
            modelled = conservative(positions, box)
            forces = (
                frames.forces[number] if survey.has_total_forces and frames.forces is not None else modelled
            )
            velocities = frames.velocities[number] - masses.T @ frames.velocities[number] / masses.sum()
            design, matrices = layout.allocate(np.float32)
            hat_weights = np.zeros(weights.shape[1:])
            add_friction_basis(pairs, velocities, layout.rows, hats, design, hat_weights)
            extras = np.stack([velocities, masses * velocities, forces - modelled, modelled], axis=-1)
            for matrix, sites in zip(matrices, layout.sites):
                matrix[:, VELOCITY:] = extras[sites].reshape(-1, 4)
            measured.append((matrices, hat_weights))
        return measured

    with progress("Correlating", substeps * sum(map(len, stretches))) as advance:
        for stretch in stretches:
            for correlator in correlators:
                correlator.restart()
            measured = (one for piece in map_in_order(measure, pieces(stretch), threads) for one in piece)
            for frame, (matrices, hat_weights) in enumerate(measured):
                block = None
                # Every lag has the same origins, so that differences between lags carry no extra noise.
                if frame % (spread * substeps) == 0 and frame // substeps + longest < len(stretch):
                    block = int(counts.sum()) * blocks // origins
                    counts[block] += 1
                    weights[block] += hat_weights
                for correlator, matrix in zip(correlators, matrices):
                    correlator.add(frame, matrix, block)
                advance(1)

    at_lag, integral = np.zeros((2, blocks, len(steps), size, size))
    for correlator, columns in zip(correlators, layout.columns):
        at_lag[..., columns[:, None], columns] += correlator.at_lag
        integral[..., columns[:, None], columns] += correlator.integral
    at_lag = (at_lag + _parity(size) * at_lag.swapaxes(-1, -2)) / 2
    _integrate_early_lags(at_lag, integral, early, smooth=not survey.is_markovian)
    samples = np.vstack([np.ones(blocks), 1 - np.eye(blocks)][: 2 if blocks > 1 else 1])
    samples /= (samples @ counts)[:, None] * len(topology)
    return Correlations(
        np.tensordot(samples, at_lag[:, steps % substeps == 0], 1),
        np.tensordot(samples * lags.interval / substeps, integral[:, steps % substeps == 0], 1),
        np.tensordot(2 * samples, weights[..., :-1], 1),
    )


def _integrate_early_lags(at_lag: Array, integral: Array, early: int, smooth: bool) -> None:
    """Fill in the early integrals, and take their trapezoidal error out of the late ones."""
    start = at_lag[:, :early]
    even, odd = (
        np.einsum(
            "nm,bmij->bnij", integration_weights(early, parity if smooth else None), start, optimize=True
        )
        for parity in (1, -1)
    )
    integral[:, :early] = np.where(_parity(at_lag.shape[-1]) > 0, even, odd)
    integral[:, early:] += (integral[:, early - 1] - np.trapezoid(start, axis=1))[:, None]
