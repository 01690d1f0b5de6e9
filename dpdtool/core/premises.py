"""What a formula takes for granted of a run, and what an analysis or a fit does where that fails.

`analysis/premises/` finds out whether each one holds.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from dpdtool.core.frames import Trajectory


class Premise(Enum):
    """In the order in which they are checked: what the files state comes before what must be measured."""

    AT_REST = auto()  # no flow is driven or sustained
    FLOW_KNOWN = auto()  # any flow is one that dpdtool drove, and can take out again
    PERIODIC = auto()
    NOTHING_FROZEN = auto()
    NO_OUTSIDE_FORCE = auto()
    MOMENTUM_CONSERVED = auto()  # by the thermostat
    STEADY_BOX = auto()  # it is not sheared
    ONE_TEMPERATURE = auto()
    WHOLE_FORCES = auto()
    WHOLE_PRESSURE = auto()
    NEUTRAL = auto()
    EVEN_FRAMES = auto()
    FINITE_MOLECULES = auto()  # none is bonded to its own image
    WHOLE_MOLECULES = auto()  # no bond nears half the box, where its image is in doubt
    FILLS_BOX = auto()  # the total density is even
    UNIFORM = auto()  # and so is each type's


class Refuse(NamedTuple):
    consequence: str  # follows "so" in the message
    remedy: str = ""  # in place of the premise's usual one


class Warn(NamedTuple):
    consequence: str
    remedy: str = ""


class Mend(NamedTuple):
    """The formula holds for another view of the trajectory."""

    view: Callable[[Trajectory], Trajectory]


Premises = Mapping[Premise, Refuse | Warn | Mend]


def given_charges(premises: Premises, has_charges: object) -> Premises:
    """A fit's premises, for a model that may have the charges of its sites."""
    return {key: value for key, value in premises.items() if not (has_charges and key is Premise.NEUTRAL)}
