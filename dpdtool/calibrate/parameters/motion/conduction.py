"""The one κ with which all pairs conduct heat. It adds to the conductivity in proportion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdtool.calibrate.history import Iteration, Point
from dpdtool.calibrate.parameters import Family, Step
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.heat import Conductivity
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.schemas.chemistry import Conduction
from dpdtool.core.schemas.forms import quadratic_weight
from dpdtool.core.schemas.model import Model

_FIRST_SHARE = 0.5  # of the conductivity; the sites' motion carries the rest
_RUNS_POOLED, _SMALLEST_GAIN = 2, 0.2  # the second of the tolerance


def _conductivity_per_kappa(state: State, cutoff: float) -> float:
    """Σ w r²/3V over the pairs of the liquid's frames."""
    finder, sums = PairFinder(len(state.topology), cutoff), []
    for positions, box in zip(state.seen.positions, state.seen.box):
        r = np.array(finder(positions, box).distance, float)
        sums.append(quadratic_weight(r[r < cutoff], cutoff) @ r[r < cutoff] ** 2)
    return float(np.mean(sums)) / (3 * state.volume)


class Kappa(Family):
    name, answers, starts_rough = "conduction", ("conductivity",), True

    def __init__(self, target: Conductivity, cutoff: float) -> None:
        self._target, self._cutoff = target, cutoff
        self._per_kappa = float(np.mean([_conductivity_per_kappa(one, cutoff) for one in target.states]))
        self.start = [float(f"{_FIRST_SHARE * target.wanted.value / self._per_kappa:.4g}")]

    def applied(self, model: Model, point: Point) -> Model:
        update = {"conduction": Conduction(kappa=point[0], cutoff=self._cutoff) if point[0] else None}
        return model.model_copy(update={"pairs": [pair.model_copy(update=update) for pair in model.pairs]})

    def record(self, point: Point) -> dict[str, Any]:
        return {"kappa": point[0]}

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step | None:
        runs, wanted = [one for one in history if one.own][-_RUNS_POOLED:], self._target.wanted.value
        tried = np.array([one.points[self.name][0] for one in runs])
        found, errors = np.transpose([one.values[self._target.label] for one in runs])
        asked = tried + (wanted - found) / self._per_kappa
        # A run that was far off says less, since the response is a little below the sum over the pairs.
        kappa = max(0.0, float(np.average(asked, weights=1 / (errors**2 + (0.3 * (wanted - found)) ** 2))))
        if abs(kappa - tried[-1]) * self._per_kappa < _SMALLEST_GAIN * self._target.tolerance * wanted:
            return None
        return Step([float(f"{kappa:.4g}")])
