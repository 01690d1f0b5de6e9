"""The sign that a barostat takes a fitted model away from the density that it was fitted at."""

from collections.abc import Mapping
from typing import Any

from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Model

_PRESSURE_SHARE = 0.05
_BARS = 100  # a few percent in the density under pair forces alone, which are much too soft
_STIFFER = 5  # with a fitted compressibility, that takes so many times the pressure


def _number(record: Any, *keys: str) -> float | None:
    for key in keys:
        record = record.get(key) if isinstance(record, Mapping) else None
    return float(record) if isinstance(record, int | float) else None


def warn_of_pressure(model: Model, pressure: float) -> None:
    stages = [
        name for name in ("memory", "refine", "forces") if _number(model.fit, name, "pressure", "value")
    ]
    if not stages:
        return
    own, error = (_number(model.fit, stages[0], "pressure", key) or 0 for key in ("value", "error"))
    target = _number(model.fit, "refine", "targets", "pressure", "value")
    tolerance = max(_BARS * (model.units == "physical"), _PRESSURE_SHARE * abs(own))
    tolerance = tolerance * (_STIFFER if model.local_densities else 1) + 3 * error
    states = model.fit[stages[0]].get("states")
    others = [
        _number(one, "pressure", "value") or own for one in (states if isinstance(states, list) else ())
    ]
    nearest = min(max(pressure, min([own, *others])), max([own, *others]))
    if all(abs(pressure - fitted) > tolerance for fitted in (nearest, target) if fitted is not None):
        has, asked = (
            model.unit_system.text("pressure", own, digits=3),
            model.unit_system.text("pressure", pressure),
        )
        warn(
            f"The model has a pressure of {has} at the density and composition that it was fitted at, and "
            f"may not transfer to {asked}: its density there can be far off. Run it at constant volume at "
            "the fitted density, or fit it to a run at this pressure and composition."
        )
