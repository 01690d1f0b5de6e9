"""The friction models on offer, and the smoothing and clipping of Izvekov and Rice's own."""

import math
from dataclasses import dataclass

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.rdf import first_minimum, pair_distribution
from dpdtool.core.messages import note
from dpdtool.core.units import Array
from dpdtool.fitting.frictions.kernels import Hats
from dpdtool.fitting.frictions.solution import ISOTROPIC, RADIAL_ONLY, SEPARATE

RDF_FRAMES = 200
RDF_BINS = 100
FILTER_WIDTH = 0.5  # the Gaussian's standard deviation, in knot spacings
# The n variant ends where γ⊥ reaches zero, if that is this close to the RDF's first minimum.
NEAR_MINIMUM = 0.15


@dataclass(frozen=True, eq=False)
class Variant:
    parts: Array
    # The paper's are solved freely out to the force's cutoff, then smoothed and clipped.
    # The others are held non-negative while they are solved.
    from_paper: bool


VARIANTS = {
    "full": Variant(SEPARATE, False),
    "radial": Variant(RADIAL_ONLY, False),
    "n": Variant(SEPARATE, True),
    "nn": Variant(SEPARATE, True),
    "eff": Variant(ISOTROPIC, True),
}


def gaussian_filter(frictions: Array, weights: Array) -> Array:
    """Smooth over the knots. Each counts by its pairs, so that a poorly sampled one can't spread."""
    knots = np.arange(frictions.shape[-1])
    kernel = np.exp(-(((knots[:, None] - knots) / FILTER_WIDTH) ** 2) / 2) + 1e-100
    shares = kernel * (weights[0][:, None, :] + 1e-100)
    return np.einsum("pjk,spdk->spdj", shares / shares.sum(axis=-1, keepdims=True), frictions)


def first_shell(trajectory: Trajectory, hats: Hats, between: tuple[str, str], shear: Array) -> int:
    """How many hats the n variant keeps: to the zero of γ⊥ by the RDF's first minimum, or to that minimum."""
    cutoff = float(hats.knots[-1])
    frames = slice(None, None, math.ceil(len(trajectory) / RDF_FRAMES))
    rdf = pair_distribution(
        trajectory, cutoff, cutoff / RDF_BINS, exclusions="molecule", frames=frames, threads=1
    )
    minimum = first_minimum(rdf.r, rdf.g(between), rdf.error(between))
    if minimum is None:
        raise InputError(
            f"{trajectory.name}: the RDF of {'-'.join(between)} has no first minimum within "
            f"{trajectory.units.text('length', cutoff)}, where the variant n would end. "
            "Use --variant nn with a --cutoff of your choice."
        )
    distances = np.abs(hats.knots[:-1] / minimum.r - 1)
    zeros = 1 + np.flatnonzero((shear[:-1] > 0) & (shear[1:] <= 0) & (distances[1:] < NEAR_MINIMUM))
    end = int(zeros[distances[zeros].argmin()] if len(zeros) else 1 + distances[1:].argmin())
    note(
        f"The friction {'-'.join(between)} ends at {trajectory.units.text('length', hats.knots[end])}; "
        f"the RDF's first minimum is at {trajectory.units.text('length', minimum.r)}."
    )
    return end
