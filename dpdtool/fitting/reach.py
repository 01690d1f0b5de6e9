"""How far a model's pair forces need to reach, going by the structure that they are to give."""

import numpy as np

from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.fitting.defaults import sample_boxes, site_distance

# Lengths are in distances between sites, which is also about the period of a liquid's g(r).
_SHORT_CUTOFFS = (2.0, 2.2, 2.4)
_BIN_WIDTH = 0.1
_FLAT = 0.03  # the rms of g − 1 over the period past the cutoff
_FRAMES = 400


def shortened_cutoff(trajectory: Trajectory, threads: int | None) -> float | None:
    """A cutoff below the usual one, past which no g(r) has structure left. None if there is no such."""
    topology, boxes = trajectory.topology, sample_boxes(trajectory)
    apart = site_distance(boxes, len(topology))
    seen = min((_SHORT_CUTOFFS[-1] + 1) * apart, 0.96 * largest_cutoff(boxes))
    candidates = [cutoff for cutoff in _SHORT_CUTOFFS if (cutoff + 0.999) * apart <= seen]
    # The sites of a molecule are much closer than its neighbours are, so their distance is no guide.
    if len(topology.bonds) or not candidates:
        return None
    frames = slice(None, None, max(1, len(trajectory) // _FRAMES))
    found = pair_distribution(trajectory, seen, _BIN_WIDTH * apart, frames=frames, threads=threads)
    ripples = np.array([found.g(pair) - 1 for pair in found.pairs])
    for cutoff in candidates:
        period = np.abs(found.r / apart - cutoff - 0.5) < 0.5
        if np.sqrt(np.mean(ripples[:, period] ** 2, axis=1)).max() < _FLAT:
            return float(f"{cutoff * apart:.2g}")
    return None
