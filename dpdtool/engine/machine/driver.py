"""The kernel that every thread runs: it calls the passes of a schedule on its own share of the parts."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dpdtool.core.compiling.instructions import reserve
from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array
from dpdtool.engine.machine.barrier import wait_for_all

# Entries of the signals, a cache line apart where threads spin on them.
ARRIVALS, STOPPED_AT, ABANDONED = 0, 8, 9
# Columns of the segments. A segment without parts has one span, of which each thread takes a share.
IF_STALE, IF_RECORDING, EVERY, AT, OR_IF_SEEN, FIRST_CALL, LAST_CALL, FIRST_PART, LAST_PART = range(9)
_WORD = ir.IntType(64)


class Program(NamedTuple):
    segments: Array
    calls: Array  # a pass's code, the row of its first span, and its arguments for even and for odd parts
    parts: Array
    spans: Array  # `work.first` and `work.last` of each part
    stale: Array  # the step at which the lists last went stale
    last_step: Array  # after which the run pauses
    signals: Array
    failures: Array  # each thread's last failed call, and what it returned


@intrinsic
def _call(_: Any, code: Any, arguments: Any, first: Any, last: Any, part: Any, step: Any) -> Any:
    """Call a kernel at its `address`. One that returns nothing gives zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result, exception = reserve(builder, _WORD), reserve(builder, _WORD)
        builder.store(_WORD(0), result)
        values = [result, exception, builder.inttoptr(args[1], result.type), *args[2:]]
        function = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return builder.load(result)

    return types.int64(*[types.int64] * 6), generate


def is_on_beat(every: int, at: int, or_if_seen: int, step: int, record_every: int, last_step: int) -> Any:
    return (
        every == 1
        or step % every == at
        or (or_if_seen != 0 and (step == last_step or (step + 1) % record_every == 0))
    )


_is_on_beat = inline(is_on_beat)


@inline
def is_due(program: Program, segment: Array, step: int, record_every: int) -> bool:
    if (segment[IF_STALE] and program.stale[0] != step) or (
        segment[IF_RECORDING] and (step + 1) % record_every
    ):
        return False
    return _is_on_beat(
        segment[EVERY], segment[AT], segment[OR_IF_SEEN], step, record_every, program.last_step[0]
    )


@kernel
def drive(
    program: Program, first_step: int, begin: int, end: int, record_every: int, thread: int, threads: int
) -> None:
    """Run the segments with serial numbers from `begin` to `end`, counted on from step to step.

    If a pass fails, all threads stop after its segment, whose serial number is then in the signals.
    """
    segments, calls, spans, signals, arrivals = (
        program.segments,
        program.calls,
        program.spans,
        program.signals,
        0,
    )
    step, s = first_step + begin // len(segments), begin % len(segments) - 1
    for serial in range(begin, end):
        s += 1
        if s == len(segments):
            step, s = step + 1, 0
        if not is_due(program, segments[s], step, record_every):
            continue
        count = segments[s, LAST_PART] - segments[s, FIRST_PART]
        low, high = (count * thread // threads, count * (thread + 1) // threads) if count else (0, 1)
        for place in range(low, high):
            part = program.parts[segments[s, FIRST_PART] + place] if count else 0
            for call in range(segments[s, FIRST_CALL], segments[s, LAST_CALL]):
                first, last = spans[calls[call, 1] + part, 0], spans[calls[call, 1] + part, 1]
                if not count:
                    first, last = last * thread // threads, last * (thread + 1) // threads
                failure = _call(calls[call, 0], calls[call, 2 + (part & 1)], first, last, part, step)
                if failure:
                    program.failures[thread, 0], program.failures[thread, 1] = call, failure
                    signals[STOPPED_AT] = serial
                    break
        if threads > 1:
            arrivals += threads
            wait_for_all(signals, arrivals)
        if signals[STOPPED_AT] == serial or signals[ABANDONED]:
            return
