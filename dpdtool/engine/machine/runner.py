"""Binds a schedule to the arrays of a system, and runs it."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import address
from dpdtool.core.errors import RunError
from dpdtool.core.host.parallel import available_cores
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Over, Pass, Work
from dpdtool.engine.machine.arguments import Arguments
from dpdtool.engine.machine.driver import ABANDONED, ARRIVALS, STOPPED_AT, Program, drive, is_on_beat
from dpdtool.engine.machine.governor import Governor
from dpdtool.engine.schedule import Message, Schedule, Segment, When
from dpdtool.engine.space.neighbours import Space
from dpdtool.engine.state import State, aligned, as_words

_WITH_LIST = Over.PAIRS, Over.LIST, Over.GIANTS


class _Bound:
    """A schedule as the driver's tables. They hold addresses, and so last only while no array moves."""

    def __init__(self, schedule: Schedule, runner: "Runner") -> None:
        state, space = runner.state, runner.space
        self.passes: list[Pass] = []
        self._arguments: list[Arguments] = []
        segments, calls, parts = [], list[tuple[int, ...]](), list[int]()
        in_turn = [item for item in schedule.each_step if isinstance(item, Segment)]
        self.first_search = next((n for n, one in enumerate(in_turn) if one.over is Over.LIST), 0)
        for segment in in_turn:
            own = list(segment.tiles) or space.parts(segment.over)
            conditions = segment.when is When.STALE, segment.when is When.RECORDING, *segment.beat
            ends = len(calls), len(calls) + len(segment.passes), len(parts), len(parts) + len(own)
            segments.append((*conditions, *ends))
            parts += own
            for one in segment.passes:
                even = odd = Arguments(self._values(one, state.arrays, space))
                if segment.is_twinned:
                    twins = {
                        name: state.arrays[state.twin_of(name)] for name in one.adds if name in state.fields
                    }
                    odd = Arguments(self._values(one, state.arrays | twins, space))
                code = address(one.kernel, even.numba_type, Work)
                first_span = space.first_span(one.over, one.reach, segment.of_giants)
                calls.append((code, first_span, even.address, odd.address))
                self.passes.append(one)
                self._arguments += [even, odd]
        tables = np.array(segments, np.int64), np.array(calls, np.int64), np.array(parts, np.int64)
        self.program = Program(
            *tables, space.spans, space.stale, runner.last_step, runner.signals, runner.failures
        )

    @staticmethod
    def _values(one: Pass, arrays: dict[str, Array], space: Space) -> dict[str, Any]:
        view = as_words if one.as_words else np.asarray
        named = () if one.aliases else (*one.reads, *one.writes, *one.adds, *one.partners)
        return {
            **{name: arrays[name] for name in named},
            **{alias: view(arrays[name]) for alias, name in one.aliases.items()},
            **{name: getattr(space, name) for name in one.space},
            **({"pairs": space.list_for(one.reach)} if one.over in _WITH_LIST else {}),
            **one.constants,
        }


class Runner:
    """With `threads` None, it uses as many of the available cores as pay."""

    def __init__(self, state: State, space: Space, threads: int | None) -> None:
        self.state, self.space = state, space
        self._most = threads or available_cores()
        self._governed = threads is None and not space.divided
        self._governor = Governor(1)
        self._pool = ThreadPoolExecutor(max(1, self._most - 1))
        self.signals, self.failures = aligned((16,), np.int64), np.zeros((self._most, 2), np.int64)
        self._bound: dict[int, tuple[Schedule, _Bound]] = {}
        self._versions, self.last_step = (-1, -1), np.zeros(1, np.int64)

    def bind(self, schedule: Schedule) -> _Bound:
        if self._versions != (self.state.version, self.space.version):
            self._versions, self._bound = (self.state.version, self.space.version), {}
        if id(schedule) not in self._bound:
            self._bound[id(schedule)] = schedule, _Bound(schedule, self)
        return self._bound[id(schedule)][1]

    def run(self, schedule: Schedule, first_step: int, steps: int = 1, record_every: int = 1) -> None:
        threads, self.last_step[0] = min(self._most, self.space.tiles.most_threads), first_step + steps - 1
        if self.space.divided:
            self._run_with_messages(schedule, range(first_step, first_step + steps), record_every, threads)
            return
        length = len(self.bind(schedule).program.segments)
        if not self._governed:
            self._run_segments(schedule, first_step, 0, steps * length, record_every, threads)
            return
        if self._governor.most != threads:
            self._governor = Governor(threads)
        done = 0
        while done < steps:
            (threads, block), started = self._governor.next_block(steps - done), time.perf_counter()
            self._run_segments(schedule, first_step + done, 0, block * length, record_every, threads)
            if steps > 1:
                self._governor.note(block, time.perf_counter() - started)
            done += block

    def _run_with_messages(self, schedule: Schedule, steps: range, record_every: int, threads: int) -> None:
        stretches = [list(items) for _, items in groupby(schedule.each_step, key=type)]
        for message in schedule.once:
            message.send()
        for step in steps:
            begin = 0
            for stretch in stretches:
                if isinstance(stretch[0], Segment):
                    self._run_segments(schedule, step, begin, begin + len(stretch), record_every, threads)
                    begin += len(stretch)
                for item in stretch:
                    if (
                        isinstance(item, Message)
                        and (item.when is not When.STALE or self.space.stale[0] == step)
                        and is_on_beat(*item.beat, step, record_every, steps[-1])
                    ):
                        item.send()

    def _run_segments(
        self, schedule: Schedule, first_step: int, begin: int, end: int, record_every: int, threads: int
    ) -> None:
        while True:
            bound = self.bind(schedule)
            begin = self._launch((bound.program, first_step, begin, end, record_every), threads)
            if begin < 0:
                return
            step = first_step + begin // len(bound.program.segments)
            for call, failure in sorted(self.failures.tolist()):
                if failure and (explain := bound.passes[call].explain):
                    raise RunError(explain(self.state, max(step + 1, 0), failure))
            # Only a search fails without an explanation, and it can start again.
            call, failure = self.failures[self.failures[:, 1].argmax()].tolist()
            if mend := bound.passes[call].mend:
                mend(failure)
                self._bound = {}
            else:
                self.space.enlarge_lists()  # which empties them all
                begin += bound.first_search - begin % len(bound.program.segments)

    def _launch(self, arguments: tuple[Any, ...], threads: int) -> int:
        """Returns the serial number of the segment that stopped the run, or −1."""
        self.signals[ARRIVALS], self.signals[STOPPED_AT], self.failures[:] = 0, -1, 0
        try:
            others = [self._pool.submit(drive, *arguments, thread, threads) for thread in range(1, threads)]
            drive(*arguments, 0, threads)
        except BaseException:
            # Interrupted on the way in: the other threads would wait for this one for ever.
            self.signals[ABANDONED] = self.signals[ARRIVALS] = 2**62
            raise
        for other in others:
            other.result()
        return int(self.signals[STOPPED_AT])
