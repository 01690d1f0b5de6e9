"""A barrier for threads that are all inside one kernel."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dpdtool.core.compiling.instructions import call
from dpdtool.core.compiling.jit import inline
from dpdtool.core.units import Array

# About 0.1 ms. A longer wait is for a thread that has lost its core, and may need this one.
_SPINS_BEFORE_SLEEPING = 4000
_sleep_microseconds = types.ExternalFunction("usleep", types.int32(types.int32))


@intrinsic
def _increment(_: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = context.make_array(counter)(context, builder, args[0]).data
        builder.atomic_rmw("add", address, ir.IntType(64)(1), "acq_rel")

    return types.void(counter), generate


@intrinsic
def _read(_: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(context.make_array(counter)(context, builder, args[0]).data, "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def _pause(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if platform.machine() == "x86_64":
            call(builder, "llvm.x86.sse2.pause", ir.VoidType(), [])
        elif platform.machine() in ("aarch64", "arm64"):
            # `yield` does nothing on most of these cores. Flushing the pipeline stands in for a pause.
            call(builder, "llvm.aarch64.isb", ir.VoidType(), [ir.IntType(32)(15)])

    return types.void(), generate


@inline
def wait_for_all(arrivals: Array, expected: int) -> None:
    """Count this thread in `arrivals[0]`, and wait until that reaches `expected`."""
    _increment(arrivals)
    spins = 0
    while _read(arrivals) < expected:
        spins += 1
        if spins > _SPINS_BEFORE_SLEEPING:
            _sleep_microseconds(1)
        else:
            _pause()
