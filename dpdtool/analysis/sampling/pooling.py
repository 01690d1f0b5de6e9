"""The mean of an analysis over replicas, which count alike.

Its error is the larger of two: that from the replicas' scatter, and that from their own errors. The first is
rough if there are few, and the second misses whatever outlasts a run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.messages import warn
from dpdtool.core.results import Column, Curves, Result
from dpdtool.core.stages import stated_temperature
from dpdtool.core.units import Array, Quantity

_SAME_STATE = 0.02  # a share of the temperature, or of the density
_UNLIKELY = 1e-4  # the chance that sound errors leave such a scatter


def _difference(one: Trajectory, other: Trajectory) -> str | None:
    counts = [dict(zip(run.topology.type_names, np.bincount(run.topology.types))) for run in (one, other)]
    first, second = stated_temperature(one), stated_temperature(other)
    settings = [run.metadata.get("settings", {}) for run in (one, other)]
    if counts[0] != counts[1]:
        return "other sites"
    if first and second and abs(first / second - 1) > _SAME_STATE:
        return "another temperature"
    if settings[0].get("model") != settings[1].get("model"):
        return "another model"
    held = [
        [stage.get(key) for key in ("pressure", "tension", "surroundings")]
        for run in (one, other)
        for stage in run.metadata.get("stages", [{}])[-1:]
    ]
    if held[0] != held[-1]:
        return "another pressure, tension or drive"
    sizes = [volume(run.read(slice(-1, None)).box[0]) for run in (one, other)]
    is_fixed = one.metadata.get("origin") == "simulated" and held[0][0] is None
    return "another density" if is_fixed and abs(sizes[0] / sizes[1] - 1) > _SAME_STATE else None


def check_replicas(runs: Sequence[Trajectory]) -> None:
    if len(runs) < 2:
        raise InputError("--pool: it needs two trajectories or more. Make them with `simulate --replicas`.")
    for run in runs[1:]:
        if difference := _difference(runs[0], run):
            raise InputError(
                f"--pool: {run.name} has {difference} than {runs[0].name}. Leave out --pool to compare them."
            )
    seen: dict[bytes, str] = {}
    for run in runs:
        early = run.read(slice(min(1, len(run) - 1), 2)).positions.astype(np.float32).tobytes()
        if early in seen:
            raise InputError(
                f"--pool: {run.name} begins as {seen[early]} does, so it is no replica. "
                "Give each run its own seed."
            )
        seen[early] = run.name


def _mean(values: Array, errors: Array) -> tuple[Array, Array]:
    own = np.sqrt(np.square(errors).sum(axis=0)) / len(values)
    return values.mean(axis=0), np.fmax(standard_error(values), own)


def _quantity(name: str, each: Sequence[Quantity]) -> Quantity:
    from scipy.special import chdtrc

    values, errors = np.array([(one.value, one.error or 0) for one in each]).T
    variance = np.mean(errors**2)
    if (
        errors.min() > 1e-9 * np.abs(values).max()
        and chdtrc(len(each) - 1, len(each) * values.var() / variance) < _UNLIKELY
    ):
        warn(
            f"The replicas differ in {name} by far more than their own errors, so each is too short for it. "
            "Run longer."
        )
    mean, error = _mean(values, errors)
    is_exact = not (errors.any() or np.ptp(values))
    return each[0] if is_exact else Quantity(float(mean), float(error), each[0].unit)


def _value(name: str, each: Sequence[Any]) -> Any:
    """None for what some lack, and for a count or a word on which they differ."""
    if all(isinstance(one, Quantity) for one in each):
        return _quantity(name, each)
    if all(isinstance(one, Mapping) for one in each):
        keys = dict.fromkeys(key for one in each for key in one)
        return {key: _value(f"{name} {key}".strip(), [one.get(key) for one in each]) for key in keys}
    if all(isinstance(one, bool) for one in each):
        return all(each)
    if all(isinstance(one, list) and len(one) == len(each[0]) for one in each):
        return [_value(name, entries) for entries in zip(*each)]
    return each[0] if all(one == each[0] for one in each) else None


def _curves(each: Sequence[Curves]) -> Curves:
    """On the first one's grid, as far as all reach."""
    x, columns = each[0].x.values, []
    x = x[(x >= max(one.x.values.min() for one in each)) & (x <= min(one.x.values.max() for one in each))]
    for first in each[0].y:
        own: list[tuple[Array, Column]] = [
            (one.x.values, y) for one in each for y in one.y if y.name == first.name
        ]
        if len(own) == len(each):
            values = np.array([np.interp(x, grid, y.values) for grid, y in own])
            errors = np.array(
                [0 * x if y.errors is None else np.interp(x, grid, y.errors) for grid, y in own]
            )
            columns.append(Column(first.name, first.unit, *_mean(values, errors)))
    return Curves(replace(each[0].x, values=x, errors=None), columns)


def pooled(results: Sequence[Result]) -> Result:
    values = _value("", [one.values for one in results]) | {"replicas": len(results)}
    if "unavailable" in values:
        values["unavailable"] = {key: why for one in results for key, why in one["unavailable"].items()}
    shared = [key for key in results[0].curves if all(key in one.curves for one in results)]
    rising = [key for key in shared if all((np.diff(one.curves[key].x.values) > 0).all() for one in results)]
    return Result(values, {key: _curves([one.curves[key] for one in results]) for key in rising})
