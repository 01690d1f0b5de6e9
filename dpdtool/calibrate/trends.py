"""The targets for D and η of one liquid at three or more temperatures, seen together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.calibrate.conditions import compositions, distinct_temperatures
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.references import TRANSPORT, Targets, each
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.verdict import STANDARD_ERRORS
from dpdtool.core.temperature import mode_features

_LEAST_ERROR = 1e-3  # of a value that was given


def arrhenius(temperatures: Sequence[float], found: Sequence[Estimate]) -> tuple[list[float], bool]:
    """The values on the simplest law that is within the errors of all, and whether that has to bend.

    If no law is, they stay as they are.
    """
    values, errors = np.transpose(found)
    errors = np.maximum(errors / values, _LEAST_ERROR)
    features = np.array([[1, *mode_features(one, float(np.mean(temperatures)))[1:]] for one in temperatures])
    for orders in (2, 3):
        design = features[:, :orders]
        fitted = design @ np.linalg.lstsq(design / errors[:, None], np.log(values) / errors, rcond=None)[0]
        freedom = max(len(values) - orders, 1)
        if np.sum(((fitted - np.log(values)) / errors) ** 2) <= freedom + STANDARD_ERRORS**2 - 1:
            return np.exp(fitted).tolist(), orders > 2
    return values.tolist(), True


def _smoothed(series: list[Any]) -> tuple[list[Any], bool]:
    temperatures, is_curved = [one.state.temperature for one in series], False
    members = [{"": one.wanted, **getattr(one, "components", {})} for one in series]
    for name in set.intersection(*map(set, members)):
        values, bends = arrhenius(temperatures, [own[name] for own in members])
        is_curved |= bends
        for own, value in zip(members, values):
            own[name] = own[name]._replace(value=value) if own[name].error else own[name]
    return [
        replace(one, wanted=own.pop(""), **({"components": own} if own else {}))
        for one, own in zip(series, members)
    ], is_curved


def on_their_trends(targets: Targets) -> tuple[Targets, bool]:
    """A model that followed each target's noise would magnify it beyond them. Also says if any bend."""
    smoothed, is_curved = dict(targets), False
    for name in TRANSPORT:
        matched = [one for one in each(targets, name) if one.role is Role.MATCHED]
        for liquid in compositions(one.state.conditions for one in matched):
            series = [one for one in matched if liquid.has_composition_of(one.state.conditions)]
            if len(distinct_temperatures(one.state.temperature for one in series)) == len(series) > 2:
                series, bends = _smoothed(series)
                smoothed |= {one.label: one for one in series}
                is_curved |= bends
    return smoothed, is_curved
