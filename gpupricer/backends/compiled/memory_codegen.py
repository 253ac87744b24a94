"""What the loads, stores and calls of `lanes.py` compile to. `codegen.py` has the arithmetic."""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context
from numba.core.typing.templates import Signature

from gpupricer.backends.batch import STENCIL
from gpupricer.backends.compiled.codegen import (
    BLOCK,
    DOUBLES,
    INT32,
    INT64,
    LANES,
    ROWS,
    VECTOR,
    Definition,
    Values,
    VectorType,
    broadcast,
    declare,
    define_operator,
    llvm,
)

_NUMBERS = ir.LiteralStructType([ir.DoubleType().as_pointer(), ir.IntType(64)])

NumbersType = declare("NumbersType", _NUMBERS, __name__)


def _data(context: BaseContext, builder: IRBuilder, kind: types.Array, array: Value) -> Value:
    return context.make_array(kind)(context, builder, array).data


def rows(typing: Context, array: types.Array) -> Definition | None:
    if not (array.dtype == types.float64 and array.layout == "C"):
        return None

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return builder.bitcast(_data(context, builder, array, values[0]), DOUBLES.as_pointer())

    return ROWS(array), emit


def numbers(typing: Context, array: types.Array) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        given = context.make_array(array)(context, builder, values[0])
        return cgutils.make_anonymous_struct(builder, [given.data, given.nitems], _NUMBERS)

    return NumbersType("Numbers")(array), emit


def _number(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
    return builder.load(builder.gep(builder.extract_value(values[0], 0), [values[1]]))


def lookup(typing: Context, array: types.Array, index: VectorType) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        width, doubles = index.width, values[1].type
        whole = ir.VectorType(INT64, width)
        offsets = builder.sext(builder.fptosi(values[1], ir.VectorType(INT32, width)), whole)
        start = broadcast(
            builder, builder.ptrtoint(_data(context, builder, array, values[0]), INT64), width
        )
        addresses = builder.add(start, builder.mul(offsets, whole([8] * width)))
        pointers = builder.inttoptr(addresses, ir.VectorType(ir.DoubleType().as_pointer(), width))
        every = ir.VectorType(ir.IntType(1), width)([1] * width)
        name = f"llvm.masked.gather.v{width}f64.v{width}p0"
        return llvm(builder, name, doubles, pointers, INT32(8), every, doubles(None))

    return index(array, index), emit


def store_whole(
    typing: Context, array: types.Array, row: types.Integer, value: types.Type
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], LANES)
        builder.store(builder.fptosi(values[2], place.type.pointee), place, align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, VECTOR), emit


def _shuffled(builder: IRBuilder, x: Value, y: Value, places: Sequence[int]) -> Value:
    return builder.shuffle_vector(x, y, ir.VectorType(INT32, len(places))(list(places)))


def _transposing(count: int) -> Callable[..., Definition]:
    """For so many consecutive doubles of each lane, which fill whole squares."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        doubles = builder.bitcast(builder.gep(values[0], [values[1]]), ir.DoubleType().as_pointer())
        first = builder.mul(values[3], values[3].type(LANES))
        table = builder.gep(_data(context, builder, call.args[2], values[2]), [first])
        starts = [builder.load(builder.gep(table, [INT32(lane)])) for lane in range(LANES)]
        lanes = [builder.bitcast(builder.gep(doubles, [at]), DOUBLES.as_pointer()) for at in starts]
        vectors = []
        for part in range(count // LANES):
            square = [builder.load(builder.gep(lane, [INT32(part)]), align=8) for lane in lanes]
            vectors += _flipped(builder, square)
        return context.make_tuple(builder, call.return_type, vectors)

    def define(
        typing: Context, memory: types.Type, row: types.Type, starts: types.Type, at: types.Type
    ) -> Definition:
        return types.UniTuple(VECTOR, count)(ROWS, types.int64, starts, types.int64), emit

    return define


def _flipped(builder: IRBuilder, square: list[Value]) -> list[Value]:
    """Swap the off-diagonal quarters of ever larger squares, which every CPU does cheaply."""
    for side in (2**power for power in range(LANES.bit_length() - 1)):
        upper = [LANES + i - side if i & side else i for i in range(LANES)]
        lower = [LANES + i if i & side else i + side for i in range(LANES)]
        square = [
            _shuffled(builder, square[i & ~side], square[i | side], lower if i & side else upper)
            for i in range(LANES)
        ]
    return square


transposed, stencils = _transposing(LANES), _transposing(STENCIL)


def _at(builder: IRBuilder, data: Value, row: Value, width: int) -> Value:
    """A pointer to this row of an array, taken as rows of this width."""
    kind = ir.VectorType(data.type.pointee, width)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [row])


def store_block(
    typing: Context, array: types.Array, row: types.Integer, value: VectorType
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], BLOCK)
        builder.store(values[2], place, align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, VectorType(BLOCK)), emit


def load_block(typing: Context, array: types.Array, row: types.Integer) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], BLOCK)
        return builder.load(place, align=8)

    return VectorType(BLOCK)(array, types.int64), emit


def joined(typing: Context, first: VectorType, second: VectorType) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return _shuffled(builder, values[0], values[1], range(2 * first.width))

    return VectorType(2 * first.width)(first, second), emit


def halves(typing: Context, both: VectorType) -> Definition:
    width = both.width // 2

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        (whole,) = values
        parts = [_shuffled(builder, whole, whole, range(at, at + width)) for at in (0, width)]
        return context.make_tuple(builder, call.return_type, parts)

    return types.UniTuple(VectorType(width), 2)(both), emit


def call_address(typing: Context, address: types.Integer, arguments: types.BaseTuple) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        passed = [
            _data(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(address, arguments), emit


def fetch_and_add(typing: Context, counter: types.Array, amount: types.Integer) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        entry = _data(context, builder, counter, values[0])
        return builder.atomic_rmw("add", entry, values[1], "monotonic")

    return types.int64(counter, types.int64), emit


def fetch(typing: Context, counter: types.Array) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return builder.load_atomic(_data(context, builder, counter, values[0]), "monotonic", 8)

    return types.int64(counter), emit


define_operator(operator.getitem, lambda _: types.float64, [(NumbersType, types.Integer)], _number)
define_operator(
    len,
    lambda _: types.int64,
    [(NumbersType,)],
    lambda context, builder, call, values: builder.extract_value(*values, 1),
)
