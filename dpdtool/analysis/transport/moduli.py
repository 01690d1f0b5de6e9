"""The stress relaxation G(t), and the storage and loss moduli that follow from it.

A Fourier transform of G(t) would be mostly the noise of its tail. So its integral is fitted by Maxwell
modes, η(t) = η∞ + Σ η_i (1 − exp(−t/τ_i)), with none negative, and the moduli are those of the modes.
"""

import numpy as np

from dpdtool.analysis.sampling.averages import jackknifed_column
from dpdtool.analysis.transport.viscosity import stress_record
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array

_LAGS_PER_RUN, _RELAXATION_TIMES = 20, 3  # later lags hold only noise
_FIRST_LAG, _FIRST_OF_ATOMS = 4, 20  # in samples; earlier lags hold vibrations, which are no Maxwell modes
_DECADES = 4
_MODES_PER_DECADE, _POINTS_PER_DECADE, _FLOOR = 3, 8, 0.01


def _over_decades(first: float, last: float, per_decade: int) -> Array:
    return np.geomspace(first, last, max(2, round(per_decade * np.log10(last / first)) + 1))


def maxwell_moduli(times: Array, integrals: Array) -> tuple[Array, Array, Array]:
    """From η(t) as (replica, lag): angular frequencies, and G′ and G″ as (replica, frequency)."""
    from scipy.optimize import nnls

    taus = _over_decades(times[0], times[-1] / 2, _MODES_PER_DECADE)
    spreads = np.hypot(jackknife_error(integrals[1:]), _FLOOR * np.abs(integrals[0]).max())
    design = np.column_stack([np.ones(len(times)), -np.expm1(-times[:, None] / taus)]) / spreads[:, None]
    viscosities = np.array([nnls(design, one / spreads, maxiter=100 * len(taus))[0] for one in integrals])
    frequencies = _over_decades(1 / times[-1], 1 / (2 * times[0]), _POINTS_PER_DECADE)
    moduli = viscosities @ (1j * frequencies / (1 + 1j * np.outer(np.append(0, taus), frequencies)))
    return frequencies, moduli.real, moduli.imag


def stress_relaxation(trajectory: Trajectory, relaxation_time: float | None) -> dict[str, Curves]:
    """Out to a few of the chains' relaxation times, if the run is long enough."""
    record, units = stress_record(trajectory, None), trajectory.units
    growth, scale = record.growth, record.scale
    last = min(growth.duration / _LAGS_PER_RUN, _RELAXATION_TIMES * (relaxation_time or np.inf))
    first = max(
        (_FIRST_OF_ATOMS if record.is_sampled else _FIRST_LAG) * record.segment.spacing, last / 10**_DECADES
    )
    if last < 10 * first:
        raise InputError("its stresses are too few or too far apart to show their decay")
    # Second differences over many lags at once average the vibrations and the noise out.
    edges = np.unique(np.searchsorted(growth.time, _over_decades(first, last, _POINTS_PER_DECADE)))
    times, integrals = growth.time[edges], growth.slope[:, edges, 0] * scale
    means = np.add.reduceat(growth.slope[:, : edges[-1], 0] * scale, edges[:-1], axis=1) / np.diff(edges)
    centres = np.add.reduceat(growth.time[: edges[-1]], edges[:-1]) / np.diff(edges)
    relaxation = np.diff(means, axis=1) / np.diff(centres)
    frequencies, storage, loss = maxwell_moduli(times, integrals)
    return {
        "stress_relaxation": Curves(
            column("time", units, "time", (centres[1:] + centres[:-1]) / 2),
            [jackknifed_column("stress relaxation", units, "modulus", relaxation)],
        ),
        "moduli": Curves(
            column("angular frequency", units, "rate", frequencies),
            [
                jackknifed_column(*one)
                for one in (("storage", units, "modulus", storage), ("loss", units, "modulus", loss))
            ],
        ),
    }
