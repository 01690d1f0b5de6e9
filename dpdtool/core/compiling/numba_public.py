"""The jobs of `numba_internals.py`, through Numba's public interface. No kernel is kept on disk."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, overload_attribute

_compile = numba.njit(nogil=True, error_model="numpy")
inline = numba.njit(error_model="numpy", forceinline=True)
_entries: list[Any] = []  # whose code must outlive its address


def kernel(function: Callable[..., Any], from_python: bool = True) -> Any:
    return _compile(function)


@inline
def _or_zero(value: int | None) -> int:
    return 0 if value is None else value


def address(compiled: Any, pointer: Any, numbers: Any) -> int:
    out = types.CPointer(types.int64)

    @numba.cfunc(types.int32(out, out, pointer, *[types.int64] * 4), error_model="numpy")
    def entry(result: Any, _: Any, given: Any, first: int, second: int, third: int, fourth: int) -> int:
        result[0] = _or_zero(compiled(given, numbers(first, second, third, fourth)))
        return 0

    _entries.append(entry)
    return entry.address


def give_attributes(kind: type, load: Callable[..., Any]) -> Callable[[str], None]:
    @cache
    def announce(name: str) -> None:
        @intrinsic
        def member(_: Any, owner: Any) -> Any:
            return owner.members[name](owner), lambda context, builder, _, args: load(
                context, builder, owner, args[0], name
            )

        @overload_attribute(kind, name)
        def attribute(owner):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
            return (lambda owner: member(owner)) if name in owner.members else None

    return announce
