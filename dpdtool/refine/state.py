"""All that a refinement knows between two iterations. It is plain data, so that it can be saved."""

from enum import StrEnum

from pydantic import BaseModel

from dpdtool.refine.checks import Check
from dpdtool.refine.frictions import Setting
from dpdtool.refine.targets import TRANSPORT, Estimate


class Phase(StrEnum):
    STRUCTURE = "structure"  # with a weak thermostat, which samples fast
    MODEL = "model"  # with the model's own frictions


class Change(StrEnum):
    """How a trial differs from the one before. The values are shown, and saved for `--resume`."""

    START = "start"
    FORCES = "forces"
    FRICTIONS = "frictions"
    BOTH = "forces, frictions"
    LONGER = "longer"  # the same model, so that its runs are pooled
    FALLBACK = "fallback"
    OWN_FRICTIONS = "own frictions"

    @classmethod
    def of(cls, *, forces: bool, frictions: bool) -> "Change":
        if forces:
            return cls.BOTH if frictions else cls.FORCES
        return cls.FRICTIONS if frictions else cls.LONGER

    @property
    def tries_new_forces(self) -> bool:
        return self in (Change.START, Change.FORCES, Change.BOTH)


class Outcome(StrEnum):
    CONVERGED = "converged"
    UNREACHABLE = "unreachable"


class Trial(BaseModel):
    """A model, and how it is run."""

    phase: Phase
    coefficients: list[float]
    setting: Setting | None
    steps: int  # of each replica
    change: Change
    stiffness: float = 0  # of the local densities
    surface: float = 0  # the energy of an exposed site


class Iteration(Trial):
    timestep: float
    own_values: dict[str, Estimate] = {}  # empty if the run blew up
    values: dict[str, Estimate] = {}  # pooled with the runs of the same model just before
    pooled_steps: int = 0
    distributions: dict[str, Check] = {}
    checks: dict[str, Check] = {}

    @property
    def has_transport(self) -> bool:
        return all(name in self.values for name in TRANSPORT)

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
    outcome: Outcome | None = None
