"""A run's properties against their targets."""

from typing import NamedTuple

import numpy as np

from dpdtool.refine.corrections import Corrections
from dpdtool.refine.runs import Samples
from dpdtool.refine.targets import TRANSPORT, Estimate, Targets

DISTRIBUTIONS = ("rdf", "bonded")
STATICS = (*DISTRIBUTIONS, "pressure")
_NOISY_REFERENCE = 1.5  # no model comes nearer to a distribution than about its noise


class Check(NamedTuple):
    """Relative for D and η. For distributions, of the one that is furthest out of tolerance."""

    mismatch: float
    error: float
    tolerance: float
    is_rms: bool  # and so holds the noise already

    @property
    def score(self) -> float:
        """At most 1 if the property is within its tolerance, by two standard errors."""
        return (abs(self.mismatch) + (0 if self.is_rms else 2 * self.error)) / self.tolerance

    @property
    def is_off(self) -> bool:
        """Whether a change to the model would help, and not only a longer run."""
        return abs(self.mismatch) > max(self.tolerance / 2, 1.5 * self.error)

    @property
    def is_surely_out(self) -> bool:
        return abs(self.mismatch) - 2 * self.error > self.tolerance

    @property
    def wanted_error(self) -> float:
        """Small enough to steer by while the mismatch is large, and to pass once it is not."""
        return max(self.tolerance / 3.5, abs(self.mismatch) / 5)


def check_distributions(corrections: Corrections, targets: Targets, samples: Samples) -> dict[str, Check]:
    """For each pair of types and each bonded term."""
    difference, checks = samples.counts.mean(axis=0, dtype=float) - targets.counts, {}
    for one in corrections.coordinates:
        mismatch, error, noise = (
            one.mismatch(counts, targets.counts, targets.frames)
            for counts in (difference, samples.count_errors, targets.count_errors)
        )
        checks[one.label] = Check(
            mismatch, error, max(targets.tolerances["rdf"], _NOISY_REFERENCE * noise), True
        )
    return checks


def check_all(
    targets: Targets, distributions: dict[str, Check], values: dict[str, Estimate]
) -> dict[str, Check]:
    """Of the properties that are matched and were measured."""
    checks = {}
    for name in DISTRIBUTIONS if "rdf" in targets.matched else ():
        group = [
            check for label, check in distributions.items() if label.startswith("pair ") == (name == "rdf")
        ]
        if group:
            checks[name] = max(group, key=lambda check: check.score)
    for name in targets.matched:
        if name in values:
            target = targets.values[name].value
            scale = target if name in TRANSPORT else 1
            value, error = values[name]
            error = error if np.isfinite(error) else abs(value)
            checks[name] = Check((value - target) / scale, error / scale, targets.tolerances[name], False)
    return checks
