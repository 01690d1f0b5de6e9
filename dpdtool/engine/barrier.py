"""A barrier for threads that are all inside one kernel."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dpdtool.core.jit import inline
from dpdtool.core.units import Array

_SPINS_BEFORE_YIELDING = 2000
_yield_core = types.ExternalFunction("sched_yield", types.int32())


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


@inline
def wait_for_all(arrivals: Array, expected: int) -> None:
    """Count this thread in `arrivals[0]`, and wait until that reaches `expected`."""
    _increment(arrivals)
    spins = 0
    while _read(arrivals) < expected:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            _yield_core()
