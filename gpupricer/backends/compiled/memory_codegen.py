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
    BITS,
    DOUBLES,
    FUSE,
    INT32,
    LANES,
    ROWS,
    VECTOR,
    WHOLE,
    Definition,
    Values,
    broadcast,
    declare,
    define_operator,
    llvm,
)

BLOCK = 2 * LANES

_NUMBERS = ir.LiteralStructType([ir.DoubleType().as_pointer(), ir.IntType(64)])

NumbersType = declare("NumbersType", _NUMBERS, __name__)

SinglesType = declare("SinglesType", ir.VectorType(ir.FloatType(), BLOCK), __name__)

DoublesType = declare("DoublesType", ir.VectorType(ir.DoubleType(), BLOCK), __name__)

_BLOCKS = {types.float32: SinglesType("Singles"), types.float64: DoublesType("Doubles")}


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


def lookup(typing: Context, array: types.Array, index: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        offsets = builder.sext(builder.fptosi(values[1], ir.VectorType(INT32, LANES)), WHOLE)
        start = builder.ptrtoint(_data(context, builder, array, values[0]), ir.IntType(64))
        addresses = builder.add(broadcast(builder, start), builder.mul(offsets, WHOLE([8] * LANES)))
        pointers = builder.inttoptr(addresses, ir.VectorType(ir.DoubleType().as_pointer(), LANES))
        name, every = f"llvm.masked.gather.v{LANES}f64.v{LANES}p0", BITS([1] * LANES)
        return llvm(builder, name, DOUBLES, pointers, INT32(8), every, DOUBLES(None))

    return VECTOR(array, VECTOR), emit


def store_whole(
    typing: Context, array: types.Array, row: types.Integer, value: types.Type
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        kind = ir.VectorType(INT32, LANES)
        start = builder.bitcast(_data(context, builder, array, values[0]), kind.as_pointer())
        builder.store(builder.fptosi(values[2], kind), builder.gep(start, [values[1]]), align=4)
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


def store_half(
    typing: Context, array: types.Array, row: types.Integer, value: types.Type
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        kind = ir.VectorType(context.get_value_type(array.dtype), LANES)
        start = builder.bitcast(_data(context, builder, array, values[0]), kind.as_pointer())
        rounded = values[2] if kind == DOUBLES else builder.fptrunc(values[2], kind)
        builder.store(rounded, builder.gep(start, [values[1]]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, VECTOR), emit


def scaled_block(
    typing: Context, array: types.Array, row: types.Integer, factor: types.Float
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        factors = broadcast(builder, values[2], BLOCK)
        start = builder.bitcast(
            _data(context, builder, array, values[0]), factors.type.as_pointer()
        )
        block = builder.load(builder.gep(start, [values[1]]), align=4)
        return builder.fmul(block, factors, flags=FUSE)

    return _BLOCKS[array.dtype](array, types.int64, array.dtype), emit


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


for _block in _BLOCKS.values():
    define_operator(
        operator.add,
        _block,
        [(type(_block), type(_block))],
        lambda context, builder, call, values: builder.fadd(*values, flags=FUSE),
    )


define_operator(operator.getitem, types.float64, [(NumbersType, types.Integer)], _number)
define_operator(
    len, types.int64, [(NumbersType,)], lambda _, b, call, values: b.extract_value(*values, 1)
)
