"""Short vectors for kernels, on LLVM's portable vector types.

A `Vector` takes the arithmetic operators, with another vector of its type or with a scalar.
Loads and stores address a contiguous array by element, whatever its shape, and check no bounds.
Sums across lanes run in a fixed order, so results are reproducible.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, from_dtype, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dpdtool.core.compiling.instructions import array_at, call, freeze, reserve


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


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, _integers(lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), None)
    single = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), _INT32(0))
    return shuffle(builder, single, single, [0] * wanted.lanes)


def vector_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype, lanes))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _loader(lanes: int) -> Any:
    @intrinsic
    def load_lanes(_: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(vector_address(context, builder, array, args[0], args[1], lanes), align=4)

        return Vector(array.dtype, lanes)(array, types.intp), generate

    return load_lanes


load = _loader(LANES)
load4 = _loader(4)
load8 = _loader(8)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], vector_address(context, builder, array, args[0], args[1], vector.lanes), align=4
        )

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
fill8 = _filler(8)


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
        return freeze(builder, converted) if instruction == builder.fptosi else converted

    return result(vector, number_class), generate


def _operand_type(left: Any, right: Any) -> Vector | None:
    vectors = {operand for operand in (left, right) if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(python_operator: Any, on_floats: str, on_integers: str) -> None:
    compares = on_floats in ("<", ">", "!=")

    @type_callable(python_operator)
    def resolve(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector = _operand_type(left, right)
            return Vector(types.boolean, vector.lanes) if vector is not None and compares else vector

        return result

    @lower_builtin(python_operator, Vector, Vector)
    @lower_builtin(python_operator, Vector, types.Number)
    @lower_builtin(python_operator, types.Number, Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _operand_type(*signature.args)
        assert vector is not None
        a, b = (_spread(context, builder, *operand, vector) for operand in zip(args, signature.args))
        floats = isinstance(vector.dtype, types.Float)
        if compares:
            return (builder.fcmp_ordered if floats else builder.icmp_signed)(on_floats, a, b)
        if floats:
            return getattr(builder, on_floats)(a, b, flags=["contract"])
        return getattr(builder, on_integers)(a, b)


for _operators, _on_floats, _on_integers in [
    ((operator.add, operator.iadd), "fadd", "add"),
    ((operator.sub, operator.isub), "fsub", "sub"),
    ((operator.mul, operator.imul), "fmul", "mul"),
    ((operator.truediv,), "fdiv", ""),
    ((operator.and_, operator.iand), "", "and_"),
    ((operator.or_,), "", "or_"),
    ((operator.xor, operator.ixor), "", "xor"),
    ((operator.rshift,), "", "lshr"),
    ((operator.lt,), "<", "<"),
    ((operator.gt,), ">", ">"),
    ((operator.ne,), "!=", "!="),
]:
    for _operator in _operators:
        _define(_operator, _on_floats, _on_integers)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _spread(context, builder, args[2], otherwise, chosen))

    return chosen(mask, chosen, otherwise), generate


def _lane_by_lane(function: str) -> Any:
    """It takes a plain number too, so that one equation can serve both."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        kind = (
            f"v{vector.lanes}f{vector.dtype.bitwidth}"
            if isinstance(vector, Vector)
            else f"f{vector.bitwidth}"
        )
        name = f"llvm.{function}.{kind}"
        return vector(vector), lambda context, builder, _, args: call(builder, name, args[0].type, [*args])

    return apply


sqrt = _lane_by_lane("sqrt")
floor = _lane_by_lane("floor")
magnitude = _lane_by_lane("fabs")


@intrinsic
def low_bits(_: Any, doubles: Any) -> Any:
    """The last 32 bits of each lane's mantissa."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(64), doubles.lanes))
        return builder.trunc(bits, ir.VectorType(_INT32, doubles.lanes))

    return Vector(types.int32, doubles.lanes)(doubles), generate


@intrinsic
def with_lane(_: Any, vector: Any, number: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(args[0], args[2], args[1])

    return vector(vector, types.int32, vector.dtype), generate


def on_stack(dtype: type, *shape: int) -> Any:
    """A function that gives a kernel an array of its own, not cleared. An inline function can't return it."""
    array = types.Array(from_dtype(np.dtype(dtype)), len(shape), "C")

    @intrinsic
    def allocate(_: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = reserve(builder, context.get_data_type(array.dtype), math.prod(shape))
            data.align = 64
            return array_at(context, builder, array, data, [ir.IntType(64)(length) for length in shape])

        return array(), generate

    return allocate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes of a vector of floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, half = args[0], vector.lanes // 2
        while half:
            low, high = (shuffle(builder, value, value, range(s, s + half)) for s in (0, half))
            value, half = builder.fadd(low, high), half // 2
        return builder.extract_element(value, _INT32(0))

    return vector.dtype(vector), generate


@intrinsic
def as_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with the first lane in its lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def true_lanes(_: Any, lanes: Any) -> Any:
    """Which of the lowest LANES bits are set, packed at the front of a vector, and their count."""
    result = types.Tuple([Vector(types.int32, LANES), types.intp])

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.and_(args[0], args[0].type(2**LANES - 1))
        numbers = _integers(range(LANES))
        if LANES == 16:
            name = "llvm.experimental.vector.compress.v16i32"
            mask = builder.bitcast(builder.trunc(bits, ir.IntType(16)), ir.VectorType(ir.IntType(1), 16))
            packed = call(builder, name, numbers.type, [numbers, mask, ir.Constant(numbers.type, None)])
        else:
            # Without a compress instruction, a table of all 256 answers is the fast way.
            answers = b"".join(bytes(k for k in range(8) if m >> k & 1).ljust(8, b"\0") for m in range(256))
            table = context.insert_const_bytes(builder.module, answers, name="true_lanes")
            rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
            packed = builder.zext(builder.load(builder.gep(rows, [bits]), align=1), numbers.type)
        return context.make_tuple(builder, result, [packed, builder.ctpop(bits)])

    return result(types.int64), generate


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
def gather(_: Any, array: Any, offsets: Any) -> Any:
    """The elements at a vector of offsets."""
    result = Vector(array.dtype, offsets.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        gathered = ir.Constant(context.get_value_type(result), None)
        for number in map(_INT32, range(offsets.lanes)):
            offset = builder.zext(builder.extract_element(args[1], number), ir.IntType(64))
            gathered = builder.insert_element(gathered, builder.load(builder.gep(data, [offset])), number)
        return gathered

    return result(array, offsets), generate


@intrinsic
def total_in_all(_: Any, quad: Any) -> Any:
    """The sum of four lanes, in each of them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for swapped in ((1, 0, 3, 2), (2, 3, 0, 1)):
            value = builder.fadd(value, shuffle(builder, value, value, swapped))
        return value

    return quad(quad), generate
