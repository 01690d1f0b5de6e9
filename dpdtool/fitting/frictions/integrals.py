"""A finished model's frictions, summed over the neighbours that a site has in a trajectory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.fitting.frictions.solution import friction_integrals

_BINS = 1000


def integrals_over(model: Model | None, reference: Trajectory, frames: slice, threads: int | None) -> Result:
    """Eq. 17 with the reference's g(r), as in the paper's Table 1, averaged over the sites."""
    if model is None:
        raise InputError("a mapped trajectory has no model")
    pairs = [(pair.between, pair.friction) for pair in model.pairs if pair.friction]
    if not pairs:
        raise InputError("the model has no frictions")
    if not set(reference.topology.type_names) <= set(model.types):
        raise InputError("the reference has types that the model lacks")
    units, cutoff = reference.units, max(friction.cutoff for _, friction in pairs)
    found = pair_distribution(reference, cutoff, cutoff / _BINS, frames=frames, threads=threads)
    neighbours = 2 * found.counts.sum(axis=0) / (len(reference.times[frames]) * len(reference.topology))
    by_types = {tuple(sorted(between)): friction(found.r) for between, friction in pairs}
    frictions = np.array([by_types.get(pair, np.zeros((2, len(found.r)))) for pair in found.pairs])
    integrals = friction_integrals(frictions[None], neighbours[None])[0].sum(axis=0)
    values: dict[str, Any] = {}
    for key, integral in zip(("integral_radial", "integral_shear"), integrals):
        # The fit's error holds only while the frictions are still the fitted ones.
        record = model.fit.get("frictions")
        fitted = record.get(key) if isinstance(record, Mapping) else None
        is_unchanged = (
            isinstance(fitted, Mapping) and abs((fitted.get("value") or 0) - integral) < 0.02 * integral
        )
        values[key] = units.quantity(
            "friction", integral, fitted.get("error") if fitted and is_unchanged else None
        )
    reach = max((pair.force.cutoff for pair in model.pairs if pair.force), default=None)
    values["cutoff_ratio"] = reach and units.quantity("number", round(cutoff / reach, 3))
    return Result({**values, "unavailable": {"cutoff_ratio": "the model has no pair forces"}})
