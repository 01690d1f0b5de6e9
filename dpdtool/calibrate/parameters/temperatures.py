"""Coefficients that follow the temperature, and the tables that they make."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dpdtool.calibrate.conditions import distinct_temperatures
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import (
    TABLE_KEYS,
    curved_parts,
    functions_of,
    only_at,
    table_features,
    values_key,
    with_functions,
)
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

LINEAR, CURVED = 2, 3  # how many numbers a coefficient has


class TemperatureLaw:
    """A coefficient's value at the middle temperature, and with enough of them its slope and curvature."""

    def __init__(self, temperatures: Iterable[float]) -> None:
        found = distinct_temperatures(temperatures)
        self.orders, self._middle = min(len(found), CURVED), (found[0] + found[-1]) / 2
        self.anchors = [found[0], found[-1], self._middle][: self.orders]

    def features(self, temperature: float) -> Array:
        return table_features(temperature, self._middle)[: self.orders]

    def applied(self, model: Model, coefficients: Array, at_one: Callable[[Model, Array], Model]) -> Model:
        """`at_one` adds one temperature's coefficients to that temperature's tables."""
        if self.orders == 1:
            return at_one(model, coefficients[0])
        if not coefficients.any():
            return model
        is_curved = coefficients[LINEAR:].any() or "forces" in curved_parts(model)
        anchors = self.anchors[: CURVED if is_curved else LINEAR]
        models = [at_one(only_at(model, one), self.features(one) @ coefficients) for one in anchors]
        features = np.array([table_features(one, model.temperature)[: len(anchors)] for one in anchors])
        at_anchors = zip(*map(functions_of, models))

        def joined(_: Any) -> Any:
            tables = next(at_anchors)
            if tables[0].form != "table":
                return tables[0]
            key = values_key(tables[0])
            columns = np.linalg.solve(features, [getattr(table, key) for table in tables])
            digits = 9 if key == "u" else 7  # a force is the slope of an energy
            update = {name: rounded(one, digits) for name, one in zip((key, *TABLE_KEYS), columns)}
            return tables[0].model_copy(update=update)

        stated = dict.fromkeys(("temperature", "reference_temperature"), model.temperature)
        kept = {key: getattr(model, key) for key in ("memory", "types", "energy_offset")}
        return with_functions(models[0], joined).model_copy(update=stated | kept)
