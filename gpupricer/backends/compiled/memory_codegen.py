"""What the loads, stores and calls of `lanes.py` compile to. `codegen.py` has the arithmetic."""

import operator
from collections.abc import Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context
from numba.core.typing.templates import Signature

from gpupricer.backends.compiled.codegen import (
    BLOCK,
    DOUBLES,
    FUSE,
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

SinglesType = declare("SinglesType", ir.VectorType(ir.FloatType(), BLOCK), __name__)

_BLOCKS = {types.float32: SinglesType("Singles"), types.float64: VectorType(BLOCK)}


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


def transposed(
    typing: Context, vectors: types.Type, row: types.Integer, starts: types.Array, at: types.Integer
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        doubles = builder.bitcast(builder.gep(values[0], [values[1]]), ir.DoubleType().as_pointer())
        first = builder.mul(values[3], values[3].type(LANES))
        table = builder.gep(_data(context, builder, starts, values[2]), [first])
        square = []
        for lane in range(LANES):
            start = builder.gep(doubles, [builder.load(builder.gep(table, [INT32(lane)]))])
            square.append(builder.load(builder.bitcast(start, DOUBLES.as_pointer()), align=8))
        # Swap the off-diagonal quarters of ever larger squares, which every CPU does cheaply.
        for side in (1, 2, 4):
            upper = [LANES + i - side if i & side else i for i in range(LANES)]
            lower = [LANES + i if i & side else i + side for i in range(LANES)]
            square = [
                _shuffled(
                    builder, square[i & ~side], square[i | side], lower if i & side else upper
                )
                for i in range(LANES)
            ]
        return context.make_tuple(builder, call.return_type, square)

    return types.UniTuple(VECTOR, LANES)(ROWS, types.int64, starts, types.int64), emit


def _at(builder: IRBuilder, data: Value, row: Value, width: int) -> Value:
    """A pointer to this row of an array, taken as rows of this width."""
    kind = ir.VectorType(data.type.pointee, width)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [row])


def store_rounded(
    typing: Context, array: types.Array, row: types.Integer, value: VectorType
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], value.width)
        kind = place.type.pointee
        rounded = values[2] if kind == values[2].type else builder.fptrunc(values[2], kind)
        builder.store(rounded, place, align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, value), emit


def load_block(typing: Context, array: types.Array, row: types.Integer) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], BLOCK)
        return builder.load(place, align=4)

    return _BLOCKS[array.dtype](array, types.int64), emit


def scaled_block(
    typing: Context, array: types.Array, row: types.Integer, factor: types.Float
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        place = _at(builder, _data(context, builder, array, values[0]), values[1], BLOCK)
        factors = broadcast(builder, values[2], BLOCK)
        return builder.fmul(builder.load(place, align=4), factors, flags=FUSE)

    return _BLOCKS[array.dtype](array, types.int64, array.dtype), emit


def joined(typing: Context, first: types.Type, second: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return _shuffled(builder, values[0], values[1], range(BLOCK))

    return VectorType(BLOCK)(VECTOR, VECTOR), emit


def halves(typing: Context, block: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        parts = [
            _shuffled(builder, values[0], values[0], range(first, first + LANES))
            for first in (0, LANES)
        ]
        wide = [part if part.type == DOUBLES else builder.fpext(part, DOUBLES) for part in parts]
        return context.make_tuple(builder, call.return_type, wide)

    return types.UniTuple(VECTOR, 2)(block), emit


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


define_operator(
    operator.add,
    lambda _: _BLOCKS[types.float32],
    [(SinglesType, SinglesType)],
    lambda context, builder, call, values: builder.fadd(*values, flags=FUSE),
)
define_operator(operator.getitem, lambda _: types.float64, [(NumbersType, types.Integer)], _number)
define_operator(
    len,
    lambda _: types.int64,
    [(NumbersType,)],
    lambda context, builder, call, values: builder.extract_value(*values, 1),
)
