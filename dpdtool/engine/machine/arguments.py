"""A kernel's arguments behind one pointer, so that one compiled driver can call any pass.

In a kernel they are attributes: numbers, contiguous arrays, and named tuples of these. One that is None
lets an inline function drop its branch, at no cost.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import models, register_model

from dpdtool.core.compiling.instructions import array_at
from dpdtool.core.compiling.jit import give_attributes

_WORD = ir.IntType(64)


class ArgumentsType(types.Type):
    """Each member takes a word: its value, or its address. An array's shape follows in further words."""

    def __init__(self, members: tuple[tuple[str, Any], ...]) -> None:
        self.members, self.offsets, offset = dict(members), {}, 0
        for name, member in members:
            _announce(name)
            self.offsets[name] = offset
            offset += 1 + getattr(member, "ndim", 0)
        super().__init__(f"Arguments({', '.join(f'{name}: {member}' for name, member in members)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Arguments", tuple(part for member in self.members.items() for part in member)


@register_model(ArgumentsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, arguments: ArgumentsType) -> None:
        super().__init__(manager, arguments, _WORD.as_pointer())


def _load_member(context: Any, builder: Any, arguments: ArgumentsType, words: Any, name: str) -> Any:
    member = arguments.members[name]
    if member is types.none:
        return context.get_dummy_value()

    def word(further: int, kind: Any) -> Any:
        place = builder.gep(words, [_WORD(arguments.offsets[name] + further)])
        value = builder.load(builder.bitcast(place, kind.as_pointer()))
        # Lets the compiler keep it in a register across stores to the arrays.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(member, types.Array):
        shape = [word(1 + axis, _WORD) for axis in range(member.ndim)]
        return array_at(context, builder, member, word(0, _WORD.as_pointer()), shape)
    return word(0, context.get_value_type(member))


_announce = give_attributes(ArgumentsType, _load_member)


@cache
def _array_type(dtype: Any, dimensions: int) -> Any:
    return types.Array(from_dtype(dtype), dimensions, "C")


_arguments_type = cache(ArgumentsType)


class Arguments:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self._alive: list[Any] = []
        words: list[int] = []
        members = tuple((name, self._pack(values[name], words)) for name in sorted(values))
        self.numba_type = _arguments_type(members)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data

    def _pack(self, value: Any, words: list[int]) -> Any:
        if isinstance(value, tuple):
            nested = Arguments(value._asdict())  # type: ignore[attr-defined]
            self._alive.append(nested)
            words.append(nested.address)
            return nested.numba_type
        if isinstance(value, np.ndarray):
            # A kernel's changes to a copy would be lost, so only constants may lie otherwise in memory.
            array = np.ascontiguousarray(value)
            self._alive.append(array)
            words += [array.ctypes.data, *array.shape]
            return _array_type(array.dtype, array.ndim)
        if isinstance(value, float):
            words.append(int(np.float64(value).view(np.int64)))
            return types.float64
        words.append(int(value or 0))
        return types.none if value is None else types.int64
