"""Short vectors for kernels, on LLVM's portable vector types.

A `Vector` takes the arithmetic operators, with another vector of its type or with a scalar.
Loads and stores address a contiguous array by element, whatever its shape, and check no bounds.
Sums across lanes run in a fixed order, so results are reproducible.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


def _target_has_avx512() -> bool:
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    return "+avx512f" in binding.get_host_cpu_features().flatten()


LANES = 16 if _target_has_avx512() else 8
_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _integers(values: Any) -> Any:
    numbers = list(values)
    return ir.Constant(ir.VectorType(_INT32, len(numbers)), numbers)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, _integers(lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), None)
    single = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), _INT32(0))
    return _shuffle(builder, single, single, [0] * wanted.lanes)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype, lanes))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _loader(lanes: int) -> Any:
    @intrinsic
    def load_lanes(_: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, array, args[0], args[1], lanes), align=4)

        return Vector(array.dtype, lanes)(array, types.intp), generate

    return load_lanes


load = _loader(LANES)
load4 = _loader(4)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector.lanes), align=4)

    if array.dtype != vector.dtype:
        return None
    return types.void(array, types.intp, vector), generate


def _filler(lanes: int) -> Any:
    @intrinsic
    def fill_lanes(_: Any, scalar: Any) -> Any:
        result = Vector(scalar, lanes)
        return result(scalar), lambda context, builder, _, args: _spread(
            context, builder, args[0], scalar, result
        )

    return fill_lanes


fill = _filler(LANES)
fill4 = _filler(4)


@intrinsic
def lane_numbers(_: Any) -> Any:
    return Vector(types.int32, LANES)(), lambda *_: _integers(range(LANES))


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    return vector.dtype(vector, types.int32), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def convert(_: Any, vector: Any, number_class: Any) -> Any:
    """Change the type of each lane. Integers count as signed, and floats are truncated."""
    result = Vector(number_class.instance_type, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wider = result.dtype.bitwidth > vector.dtype.bitwidth
        instruction = {
            (True, True): builder.fpext if wider else builder.fptrunc,
            (True, False): builder.fptosi,
            (False, True): builder.sitofp,
            (False, False): builder.sext if wider else builder.trunc,
        }[isinstance(vector.dtype, types.Float), isinstance(result.dtype, types.Float)]
        # Freezing makes a float that is out of range give some integer, rather than undefined behaviour.
        converted = instruction(args[0], context.get_value_type(result))
        if instruction == builder.fptosi:
            frozen = ir.Instruction(builder.block, converted.type, "freeze", [converted])
            builder._insert(frozen)
            return frozen
        return converted

    return result(vector, number_class), generate


def _operand_type(left: Any, right: Any) -> Vector | None:
    vectors = {operand for operand in (left, right) if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(python_operator: Any, on_floats: str, on_integers: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = _operand_type(left, right)
        assert vector is not None

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a, b = (_spread(context, builder, *operand, vector) for operand in zip(args, (left, right)))
            floats = isinstance(vector.dtype, types.Float)
            if on_floats == "<":
                return builder.fcmp_ordered("<", a, b) if floats else builder.icmp_signed("<", a, b)
            return (
                getattr(builder, on_floats)(a, b, flags=["contract"])
                if floats
                else getattr(builder, on_integers)(a, b)
            )

        result = Vector(types.boolean, vector.lanes) if on_floats == "<" else vector
        return result(left, right), generate

    @overload(python_operator, jit_options={"forceinline": True})
    def resolve(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's
        if _operand_type(left, right) is not None:
            return lambda left, right: apply(left, right)


for _operators, _on_floats, _on_integers in [
    ((operator.add, operator.iadd), "fadd", "add"),
    ((operator.sub, operator.isub), "fsub", "sub"),
    ((operator.mul, operator.imul), "fmul", "mul"),
    ((operator.truediv,), "fdiv", ""),
    ((operator.and_,), "", "and_"),
    ((operator.xor, operator.ixor), "", "xor"),
    ((operator.rshift,), "", "lshr"),
    ((operator.lt,), "<", "<"),
]:
    for _operator in _operators:
        _define(_operator, _on_floats, _on_integers)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _spread(context, builder, args[2], otherwise, chosen))

    return chosen(mask, chosen, otherwise), generate


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
    return vector(vector), lambda context, builder, _, args: _call(builder, name, args[0].type, list(args))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes of a vector of floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, half = args[0], vector.lanes // 2
        while half:
            low, high = (_shuffle(builder, value, value, range(s, s + half)) for s in (0, half))
            value, half = builder.fadd(low, high), half // 2
        return builder.extract_element(value, _INT32(0))

    return vector.dtype(vector), generate


def _transpose_quads(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose the 4×4 block that four vectors hold in each group of four lanes."""

    def mix(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        lanes = [group + p % 4 + LANES * (p // 4) for group in range(0, LANES, 4) for p in pattern]
        return _shuffle(builder, first, second, lanes)

    a, b, c, d = vectors
    low, high = (0, 4, 1, 5), (2, 6, 3, 7)
    halves = [(mix(a, b, pattern), mix(c, d, pattern)) for pattern in (low, high)]
    return [mix(*half, pattern) for half in halves for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _columns(builder: Any, load_row: Callable[[int], Any]) -> list[Any]:
    def joined(lanes: range) -> Any:
        if len(lanes) == 1:
            return load_row(lanes[0])
        half = len(lanes) // 2
        return _shuffle(builder, joined(lanes[:half]), joined(lanes[half:]), range(8 * half))

    return _transpose_quads(builder, [joined(range(first, LANES, 4)) for first in range(4)])


def _row_address(context: Any, builder: Any, table_type: Any, table: Any, row: Any, further: int = 0) -> Any:
    offset = builder.add(builder.shl(row, row.type(2)), row.type(4 * further))
    return _address(context, builder, table_type, table, offset, 4)


@intrinsic
def gather_rows(_: Any, table: Any, rows: Any, offset: Any) -> Any:
    """The four columns of `table[rows[offset:offset + LANES]]`. Faster than four gather instructions."""
    result = types.UniTuple(Vector(table.dtype, LANES), 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = builder.gep(context.make_array(rows)(context, builder, args[1]).data, [args[2]])

        def load_row(lane: int) -> Any:
            row = builder.zext(builder.load(builder.gep(numbers, [_INT32(lane)])), args[2].type)
            return builder.load(_row_address(context, builder, table, args[0], row), align=4)

        return context.make_tuple(builder, result, _columns(builder, load_row))

    return result(table, rows, types.intp), generate


@intrinsic
def load_rows(_: Any, table: Any, row: Any) -> Any:
    """The four columns of `table[row:row + LANES]`."""
    result = types.UniTuple(Vector(table.dtype, LANES), 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load_row(lane: int) -> Any:
            return builder.load(_row_address(context, builder, table, args[0], args[1], lane), align=4)

        return context.make_tuple(builder, result, _columns(builder, load_row))

    return result(table, types.intp), generate


@intrinsic
def store_rows(_: Any, table: Any, row: Any, columns: Any) -> Any:
    """Write four vectors as the columns of `table[row:row + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for first, rows in enumerate(_transpose_quads(builder, cgutils.unpack_tuple(builder, args[2]))):
            for group in range(0, LANES, 4):
                address = _row_address(context, builder, table, args[0], args[1], first + group)
                builder.store(_shuffle(builder, rows, rows, range(group, group + 4)), address, align=4)

    return types.void(table, types.intp, columns), generate


@intrinsic
def true_lanes(_: Any, mask: Any) -> Any:
    """The numbers of a mask's true lanes, packed at the front of a vector, and how many there are."""
    result = types.Tuple([Vector(types.int32, LANES), types.intp])

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))
        numbers = _integers(range(LANES))
        if LANES == 16:
            name = "llvm.experimental.vector.compress.v16i32"
            packed = _call(builder, name, numbers.type, [numbers, args[0], ir.Constant(numbers.type, None)])
        else:
            # Without a compress instruction, a table of all 256 answers is the fast way.
            answers = b"".join(bytes(k for k in range(8) if m >> k & 1).ljust(8, b"\0") for m in range(256))
            table = context.insert_const_bytes(builder.module, answers, name="true_lanes")
            rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
            packed = builder.zext(builder.load(builder.gep(rows, [bits]), align=1), numbers.type)
        return context.make_tuple(builder, result, [packed, builder.ctpop(bits)])

    return result(mask), generate


@intrinsic
def pick(_: Any, vector: Any, lanes: Any) -> Any:
    """The lanes of a vector in the order of a vector of their numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        picked = args[0]
        for number in map(_INT32, range(LANES)):
            value = builder.extract_element(args[0], builder.extract_element(args[1], number))
            picked = builder.insert_element(picked, value, number)
        return picked

    return vector(vector, lanes), generate


@intrinsic
def total_in_all(_: Any, quad: Any) -> Any:
    """The sum of four lanes, in each of them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for swapped in ((1, 0, 3, 2), (2, 3, 0, 1)):
            value = builder.fadd(value, _shuffle(builder, value, value, swapped))
        return value

    return quad(quad), generate
