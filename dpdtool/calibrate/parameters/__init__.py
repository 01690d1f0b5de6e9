"""What a calibration may change. Each family of parameters is a file of its own."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from dpdtool.calibrate.history import Iteration, Point
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.core.schemas.model import Model


class Step(NamedTuple):
    point: Point
    fallback: Point | None = None  # a cautious step, in case that one turns out badly
    is_rough: bool = False


class Parameters(ABC):
    start: Point

    @abstractmethod
    def applied(self, model: Model, point: Point) -> Model: ...

    def probes(self, state: State) -> list[Probe]:
        """What it needs to see of the runs, beyond what the targets do."""
        return []

    def record(self, point: Point) -> dict[str, Any]:
        """Its keys in the model's record of the fit."""
        return {}


class Family(Parameters):
    """Parameters that take their steps together."""

    name: str
    answers: Collection[str]  # the kinds of check that it can mend
    patience = 4  # steps in a row that gain nothing, before a check is given up
    starts_rough = False

    @abstractmethod
    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step | None:
        """From the last of the stage's `history`, which has this model and samples. None if none helps."""
