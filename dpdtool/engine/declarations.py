"""What a term declares: its fields, its sums and its passes. All bookkeeping is derived from these."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, Flag, IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array


@dataclass(frozen=True)
class Field:
    """An array with a row for each particle.

    A *carried* field is state: it is sorted, sent to other ranks and saved with its particle, and its rows
    take 16 bytes at least. Any other is worked out anew after each sort, and can be a carried one's `spare`.
    """

    name: str
    shape: tuple[int, ...] = (4,)  # one instruction moves a row of four
    dtype: type = np.float64
    carried: bool = False
    spare: str | None = None  # where its rows wait during a sort; an array of its own by default
    is_total: bool = False  # of what the passes add, and so zero if none does


@dataclass(frozen=True)
class Sum:
    """Numbers summed over the system. A pass adds to row `work.part`, so threads change no bit."""

    name: str
    width: int
    running: bool = False  # over the whole run, and so saved; otherwise it describes the present step
    of_stage: bool = False  # whether a running sum starts anew with each stage


class Phase(IntEnum):
    """The order of a step. Within a phase, passes over particles come before those over pairs."""

    EXCHANGE = auto()  # at fixed positions
    ABSORB = auto()  # what each particle makes of the exchange
    REACT = auto()
    KICK = auto()
    DRIFT = auto()
    STEER = auto()  # what the boundaries make of the drift
    LOCATE = auto()
    BIN = auto()  # from here to LISTED only when the lists are stale
    SORT = auto()
    PLACE = auto()
    SEARCH = auto()
    LISTED = auto()
    GATHER = auto()  # sums over each particle's neighbours
    RESPOND = auto()  # what each particle makes of those
    MIDWAY = auto()  # what heated sites exchange, at their temperatures in the middle of the drift
    ARRIVE = auto()  # their temperatures at its end
    FORCE = auto()
    FINISH = auto()
    MEASURE = auto()  # from here on only in steps that are recorded
    RECORD = auto()


class Over(Enum):
    """What `work.first` and `work.last` count."""

    PARTICLES = auto()  # slots of the particles that this process moves
    HELD = auto()  # those, and its copies of other ranks' particles
    SUMS = auto()  # rows of a sum
    ROWS = auto()  # rows of cells, one share for each thread
    LIST = auto()  # entries of a pair list, by a pass that changes no particle
    PAIRS = auto()  # entries of a pair list; no other thread touches their particles meanwhile
    GIANTS = auto()  # nothing, in the search that fills the giants' stretch of a list
    ONCE = auto()
    STORE = (
        auto()
    )  # shares of a term's own arrays, as `share_of` counts them; a barrier follows each such pass


class Occasion(Flag):
    """Why passes run."""

    STEP = auto()
    MOVED = auto()  # the positions or the box were changed between steps
    HEATED = auto()  # the temperatures were
    UNCHANGED = auto()  # only what follows from the state is wanted
    ANY = STEP | MOVED | HEATED | UNCHANGED


class Beat(NamedTuple):
    """The steps in which a pass runs: those whose number leaves the remainder `at`."""

    every: int = 1
    at: int = 0
    or_if_seen: bool = False  # and those that are recorded, or after which the run pauses

    @classmethod
    def midway(cls, every: int) -> "Beat":
        """For a pass before the kick, so that each stretch of `every` steps is symmetric in time."""
        return cls(every, every // 2)


EACH_STEP = Beat()


class Work(NamedTuple):
    first: int
    last: int
    part: int
    step: int


SHARES = 2**20


@inline
def share_of(work: Work, items: int) -> tuple[int, int]:
    """The first and the end of this thread's items, in a pass over a store."""
    return items * work.first // SHARES, items * work.last // SHARES


def pass_kernel(function: Callable[[Any, Work], int | None]) -> Any:
    """Compile `function(a, work)`. It may return a number other than zero, which stops the run."""
    return kernel(function, from_python=False)


@dataclass(frozen=True, eq=False)
class Pass:
    """One loop of a step. Its kernel gets all that is named here as attributes of `a`.

    A pass over pairs also gets `a.pairs`, a list of all pairs within `reach` and of some beyond.
    """

    kernel: Any
    phase: Phase
    over: Over = Over.PARTICLES
    reach: float = 0
    reaches: Array | None = (
        None  # for each two types, if it has any use for fewer pairs than those within reach
    )
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()  # these are cleared first, unless they are running sums
    partners: tuple[str, ...] = ()  # fields that a pass over particles reads from other particles
    space: tuple[str, ...] = ()  # attributes of the Space
    constants: Mapping[str, Any] = field(default_factory=dict)  # numbers, arrays and named tuples of them
    aliases: Mapping[str, str] = field(default_factory=dict)  # for a kernel that serves any field or sum
    as_words: bool = False  # whether that sees rows of 32-bit words
    occasions: Occasion = Occasion.ANY
    beat: Beat = EACH_STEP  # between steps it runs regardless
    explain: Callable[[Any, int, int], str] | None = None  # from the State, the step and the number returned
    mend: Callable[[int], None] | None = (
        None  # changes its constants after a failure, so that it can run again
    )
    pools: tuple[Array, ...] = ()  # constants that the ranks add up after it, so that each has all their rows
    then: Callable[[], None] | None = None  # the Space's messages between ranks

    @property
    def changes(self) -> set[str]:
        return {*self.writes, *self.adds}
