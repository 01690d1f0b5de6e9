"""Fitted frictions against those that a run of in.dpd was given.

Usage: known_frictions.py TRAJECTORY.h5md MODEL.yaml RADIAL SHEAR
"""

import sys

import numpy as np

from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.core.schemas.forms import quadratic_weight
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import load_model

DENSITY = 3
TOLERANCE = 0.1


def main(trajectory, model, *amplitudes):
    with open_trajectory(trajectory) as frames:
        rdf = pair_distribution(frames, 1, 0.005, frames=slice(None, None, 10))
    shells = 4 * np.pi / 3 * np.diff(rdf.edges**3)
    expected = np.array(amplitudes, float) * DENSITY * np.sum(shells * rdf.g() * quadratic_weight(rdf.r, 1))
    fit, failed = load_model(model).fit["frictions"], False
    for name, known in zip(("radial", "shear"), expected):
        found = fit[f"integral_{name}"]
        # A friction that is absent is judged against the one that is present.
        miss = (found["value"] - known) / (known or expected.max())
        print(
            f"{name:6} known {known:6.3f}, fitted {found['value']:6.3f} ± {found['error']:.3f}: {miss:+.1%}"
        )
        failed |= abs(miss) > TOLERANCE
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
