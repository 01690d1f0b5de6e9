"""All that a refinement knows between two iterations. It is plain data, so that it can be saved."""

from typing import Literal

from pydantic import BaseModel

from dpdtool.refine.checks import Check
from dpdtool.refine.frictions import Setting
from dpdtool.refine.targets import Estimate

Phase = Literal["structure", "model"]  # with a weak thermostat, and with the model's own frictions


class Trial(BaseModel):
    """A model, and how it is run."""

    phase: Phase
    coefficients: list[float]
    setting: Setting | None
    steps: int  # of each replica
    change: str  # from the trial before


class Iteration(Trial):
    timestep: float
    own_values: dict[str, Estimate] = {}  # empty if the run blew up
    values: dict[str, Estimate] = {}  # pooled with the runs of the same model just before
    pooled_steps: int = 0
    distributions: dict[str, Check] = {}
    checks: dict[str, Check] = {}

    @property
    def score(self) -> float:
        return max((check.score for check in self.checks.values()), default=float("inf"))


class State(BaseModel):
    upcoming: Trial
    history: list[Iteration] = []
    # Where to go if the last change of the forces turns out badly, and from which iteration it came.
    fallback: list[float] | None = None
    origin: int | None = None
    reach: float
    free_range: bool = False
    outcome: Literal["converged", "unreachable"] | None = None
