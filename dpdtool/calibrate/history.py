"""All that a calibration knows between two iterations. It is plain data, so that it can be saved."""

from typing import Any, NamedTuple

from pydantic import BaseModel

from dpdtool.calibrate.verdict import Check

Point = list[float]  # the parameters of one family
START, LONGER, FALLBACK = "start", "longer", "fallback"  # a trial's other changes are families' names
LONGEST_STEP = 2.0  # kT, in the potential wherever the reference has samples


class Estimate(NamedTuple):
    """Numbers, or lists of them."""

    value: Any
    error: Any


class Trial(BaseModel):
    """A model, and how it is run."""

    stage: int = 0
    points: dict[str, Point]
    change: str = START
    steps: dict[str, int] = {}  # in each state
    is_rough: bool = False  # a short run on the way, which is never the result


class Iteration(Trial):
    timestep: float
    own: dict[str, Estimate] = {}  # empty if the run blew up
    values: dict[str, Estimate] = {}  # pooled with the runs of the same model just before
    pooled_steps: dict[str, int] = {}
    checks: dict[str, Check] = {}


class Progress(BaseModel):
    upcoming: Trial | None  # None once nothing more can be gained
    history: list[Iteration] = []
    # Where to go if the last change turns out badly, and from which iteration it came.
    fallback: dict[str, Point] = {}
    origin: int = 0
    reach: float = LONGEST_STEP
