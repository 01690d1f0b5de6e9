"""Orders and fuses passes, and derives the clearing, the barriers and the messages between ranks.

A *segment* is some passes that each part of the system goes through in a row. A barrier follows it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from itertools import groupby

import numpy as np

from dpdtool.engine.declarations import EACH_STEP, Beat, Occasion, Over, Pass, Phase
from dpdtool.engine.space.neighbours import Space
from dpdtool.engine.state import State

_BLOCKS = (Over.PARTICLES, Over.HELD, Over.SUMS)


class When(IntEnum):
    ALWAYS = 0
    STALE = 1
    RECORDING = 2


@dataclass
class Segment:
    passes: list[Pass]
    when: When
    tiles: tuple[int, ...] = ()  # in a segment over pairs
    is_twinned: bool = False  # whether the second of two tiles adds to the fields' twins
    of_giants: bool = False  # whether its one tile is their stretch of the lists

    @property
    def beat(self) -> Beat:
        return self.passes[0].beat

    @property
    def over(self) -> Over:
        return Over.PARTICLES if self.passes[0].over in _BLOCKS else self.passes[0].over

    def named(self, role: str) -> list[str]:
        return list(dict.fromkeys(name for member in self.passes for name in getattr(member, role)))


@dataclass
class Message:
    send: Callable[[], None]
    when: When
    beat: Beat = EACH_STEP


@dataclass
class Schedule:
    once: list[Message]  # before the first step
    each_step: list[Segment | Message]


def _in_order(passes: Iterable[Pass], first: Phase, last: Phase, occasion: Occasion) -> list[Pass]:
    chosen = [one for one in passes if first <= one.phase <= last and occasion in one.occasions]
    chosen = chosen if occasion is Occasion.STEP else [replace(one, beat=EACH_STEP) for one in chosen]
    return sorted(chosen, key=lambda one: (one.phase, one.over is Over.PAIRS))


def _with_clearing(passes: list[Pass], state: State) -> list[Pass]:
    """Whatever is added to gets cleared after the sort, which may have used it as a spare."""
    cleared: list[Pass] = []
    for _, members in groupby(
        passes, key=lambda one: (one.phase >= Phase.GATHER, one.phase >= Phase.MEASURE)
    ):
        group = list(members)
        beats = {name: one.beat for one in group for name in one.adds if name not in state.running}
        clearing = [replace(state.clearing(name, group[0].phase), beat=beat) for name, beat in beats.items()]
        cleared += [*sorted(clearing, key=lambda one: one.beat), *group]
    return cleared


def _with_forces_again(passes: list[Pass], state: State) -> list[Pass]:
    """The first kick needs new forces if the exchange or the reactions changed what they depend on."""
    early = [one for one in passes if one.phase < Phase.KICK]
    changed = {name for one in early for name in one.changes}
    forces = [one for one in passes if one.phase is Phase.FORCE]
    if not any(changed & {*one.reads, *one.partners} for one in forces):
        return passes
    return [*early, *_with_clearing(forces, state), *passes[len(early) :]]


def _is_twinned(one: Pass, space: Space) -> bool:
    return space.tiles.are_halves and one.over is Over.PAIRS and not one.writes


def _with_merging(passes: list[Pass], state: State, space: Space) -> Iterator[Pass]:
    merges: dict[str, Pass] = {}
    for one in passes:
        if not _is_twinned(one, space) or merges.keys() & one.reads:
            yield from merges.values()
            merges = {}
        yield one
        if _is_twinned(one, space):
            fields = [name for name in one.adds if name in state.fields]
            merges |= {name: replace(state.merging(name, one.phase), beat=one.beat) for name in fields}
    yield from merges.values()


def _when(one: Pass, space: Space) -> When:
    if Phase.BIN <= one.phase <= Phase.LISTED and space.skin:
        return When.STALE
    return When.RECORDING if one.phase >= Phase.MEASURE else When.ALWAYS


def _may_join(segment: Segment, later: Pass, when: When) -> bool:
    alone = Segment([later], when)
    if (segment.over, segment.when) != (alone.over, when) or later.over is Over.STORE:
        return False
    if segment.beat != later.beat or segment.passes[-1].then or segment.passes[-1].pools:
        return False
    changed = {*segment.named("writes"), *segment.named("adds")}
    if later.over is Over.PAIRS:
        # Sums may be added to in any fixed order. All else must be complete before it is used.
        ordered = later.writes or segment.named("writes")
        return not (ordered or changed & set(later.reads) or later.changes & set(segment.named("reads")))
    return not (changed & set(later.partners) or later.changes & set(segment.named("partners")))


def _fused(passes: Iterable[Pass], space: Space) -> list[Segment]:
    segments: list[Segment] = []
    for one in passes:
        when = _when(one, space)
        if segments and _may_join(segments[-1], one, when):
            segments[-1].passes.append(one)
        else:
            segments.append(Segment([one], when))
    return segments


@dataclass
class _Messages:
    state: State
    space: Space
    when: When
    beat: Beat = EACH_STEP

    def __call__(
        self, how: Callable[..., None], names: Iterable[str], colour: int | None = None
    ) -> list[Message]:
        fields = [name for name in names if self.space.divided and name in self.state.fields]
        return [Message(partial(how, name, colour), self.when, self.beat) for name in fields]

    def receiving(self) -> list[Message]:
        return [Message(self.space.receive, self.when)] if self.space.divided else []


def _tile_by_tile(segment: Segment, space: Space, messages: _Messages) -> Iterator[Segment | Message]:
    """The tiles that touch no ghost are worked on while the ghosts' rows are under way."""
    writes, colours = segment.named("writes"), np.unique(space.tiles.colours).tolist()

    def of_colours(chosen: list[int], is_outer: bool) -> Iterator[Segment]:
        for colour in chosen:
            if tiles := np.flatnonzero(
                (space.tiles.colours == colour) & (space.is_outer == is_outer)
            ).tolist():
                yield replace(segment, tiles=tuple(tiles))

    for turn in [[colour] for colour in colours] if writes else [colours]:
        yield from messages(space.lend, writes, turn[0])
        yield from of_colours(turn, is_outer=False)
        yield from messages.receiving()
        yield from of_colours(turn, is_outer=True)
        yield from messages(space.take_back, writes, turn[0])
        yield from messages.receiving()
    yield from messages(space.collect, segment.named("adds"))


def _with_messages(
    segments: list[Segment], state: State, space: Space, lent: set[str]
) -> Iterator[Segment | Message]:
    """`lent` names the fields whose ghosts are up to date, and is kept so."""
    for segment in segments:
        when, reads = segment.when, segment.named("reads")
        messages = _Messages(state, space, when)
        if _is_twinned(segment.passes[0], space):
            yield replace(segment, tiles=(0, 1), is_twinned=True)
        elif segment.over is Over.PAIRS:
            yield from messages(space.lend, [name for name in reads if name not in lent])
            lent.update(reads)
            yield from _tile_by_tile(segment, space, replace(messages, beat=segment.beat))
        else:
            linked = [name for one in segment.passes if one.phase is not Phase.PLACE for name in one.partners]
            yield from messages(space.fetch_partners, dict.fromkeys(linked))
            yield segment
        is_search = segment.passes[0].phase is Phase.SEARCH
        if space.giants.types and segment.over in (Over.PAIRS, Over.LIST) and not is_search:
            yield replace(segment, tiles=(0,), of_giants=True)
        for one in segment.passes:
            if one.over is not Over.HELD:
                lent -= one.changes
            elif when is When.ALWAYS and segment.beat == EACH_STEP:
                lent |= one.changes
        for pooled in segment.passes[-1].pools if space.divided else ():
            yield Message(partial(space.pool, pooled), when)
        if then := segment.passes[-1].then:
            yield Message(then, when)


def make_schedule(
    passes: list[Pass], state: State, space: Space, occasion: Occasion, first: Phase, last: Phase
) -> Schedule:
    """The passes of some phases, for an occasion."""
    added = {name for one in passes for name in one.adds}
    idle = [name for name, declared in state.fields.items() if declared.is_total and name not in added]
    passes = [*passes, *(state.clearing(name, Phase.FORCE) for name in idle)]
    chosen = _with_forces_again(_with_clearing(_in_order(passes, first, last, occasion), state), state)
    segments, lent = _fused(_with_merging(chosen, state, space), space), set[str]()
    if occasion is Occasion.STEP:
        # A step starts with the ghosts that the step before left.
        list(_with_messages(segments, state, space, lent))
    once = _Messages(state, space, When.ALWAYS)
    before = [*once(space.lend, [name for name in state.fields if name in lent]), *once.receiving()]
    return Schedule(before, list(_with_messages(segments, state, space, lent)))
