"""Frictions with memory. `engine/terms/memory.py` has the equations."""

from typing import Annotated, Any, Literal

from pydantic import Field

from dpdtool.core.schemas.record import Length, NonNegative, Positive, Record, in_unit

Flow = Literal["slip", "strain"]
FLOWS: tuple[Flow, Flow] = ("slip", "strain")
SPACINGS_PER_CUTOFF = 1.6  # the usual cutoff takes in the first shell of neighbours
MOST_MODES = 2000


def memory_weight(squared_share: Any) -> Any:
    """w, for the square of a distance over that of the cutoff, which must be at most 1."""
    return (1 - squared_share) * (1 - squared_share)


class Mode(Record):
    """Adds strength · exp(−rate t) cos(frequency t) to a type's kernel for one local flow."""

    type: str
    acts_on: Flow
    strength: Annotated[float, NonNegative, in_unit("amu/ps^2")]
    rate: Annotated[float, Positive, in_unit("1/ps")]
    frequency: Annotated[float, NonNegative, in_unit("1/ps")] = 0


class Memory(Record):
    cutoff: Length
    modes: Annotated[list[Mode], Field(min_length=1, max_length=MOST_MODES)]

    def of(self, name: str, flow: Flow) -> list[Mode]:
        return [mode for mode in self.modes if (mode.type, mode.acts_on) == (name, flow)]
