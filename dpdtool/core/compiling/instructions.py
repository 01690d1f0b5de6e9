"""What the intrinsics of kernels share, in LLVM's instructions."""

from functools import reduce
from typing import Any

from llvmlite import ir


def call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    known = builder.module.globals.get(name)
    return builder.call(known or ir.Function(builder.module, signature, name), arguments)


def reserve(builder: Any, kind: Any, count: int = 1) -> Any:
    """Room on the stack, which a loop takes only once."""
    with builder.goto_entry_block():
        return builder.alloca(kind, count)


def freeze(builder: Any, value: Any) -> Any:
    """Some value in place of an undefined one. llvmlite has no method for this instruction."""
    frozen = ir.Instruction(builder.block, value.type, "freeze", [value])
    builder.block.instructions.append(frozen)
    builder.position_after(frozen)
    return frozen


def array_at(context: Any, builder: Any, array_type: Any, data: Any, shape: list[Any]) -> Any:
    """The LLVM value of a contiguous array at an address."""
    strides = [shape[0].type(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))

    def packed(values: list[Any]) -> Any:
        whole = ir.Constant(ir.ArrayType(values[0].type, len(values)), None)
        for axis, value in enumerate(values):
            whole = builder.insert_value(whole, value, axis)
        return whole

    array = context.make_array(array_type)(context, builder)
    array.data, array.itemsize = builder.bitcast(data, array.data.type), strides[-1]
    array.shape, array.strides = packed(shape), packed(strides)
    array.nitems = reduce(lambda count, length: builder.mul(count, length, flags=["nsw"]), shape)
    return array._getvalue()  # which Numba's guide to extensions has, despite its name
