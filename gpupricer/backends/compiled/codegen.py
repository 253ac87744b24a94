"""What `lanes.py` compiles to: Numba's types for vectors, their operators, and the intrinsics.

The types map straight to LLVM's vectors, which it splits as needed on a CPU with narrower
registers. An intrinsic takes its arguments' types, and returns its signature and its emitter.
"""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 8
BLOCK = 2 * LANES

_Values = Sequence[Value]
_Emitter = Callable[[BaseContext, IRBuilder, Signature, _Values], Value]
_Definition = tuple[Signature, _Emitter]
_Unary = Callable[[Context, types.Type], _Definition]
_Operator = Callable[..., object]

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WHOLE = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


def _declare(name: str, representation: ir.Type) -> type[types.Type]:
    kind = type(name, (types.Type,), {"__module__": __name__})
    register_model(kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, representation))
    return kind


# Module attributes of these very names, since Numba's cache pickles the types.
VectorType = _declare("VectorType", _DOUBLES)
MaskType = _declare("MaskType", _BITS)
RowsType = _declare("RowsType", _DOUBLES.as_pointer())
_vector, _mask, _rows = VectorType("Vector"), MaskType("Mask"), RowsType("Rows")
_NUMBERS = ir.LiteralStructType([ir.DoubleType().as_pointer(), ir.IntType(64)])
NumbersType = _declare("NumbersType", _NUMBERS)
SinglesType = _declare("SinglesType", ir.VectorType(ir.FloatType(), BLOCK))
DoublesType = _declare("DoublesType", ir.VectorType(ir.DoubleType(), BLOCK))
_BLOCKS = {types.float32: SinglesType("Singles"), types.float64: DoublesType("Doubles")}


def _broadcast(builder: IRBuilder, scalar: Value, count: int = LANES) -> Value:
    kind = ir.VectorType(scalar.type, count)
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, count), None))


def _number_to_vector(
    context: BaseContext, builder: IRBuilder, source: types.Number, _: types.Type, value: Value
) -> Value:
    return _broadcast(builder, context.cast(builder, value, source, types.float64))


lower_cast(types.Number, VectorType)(_number_to_vector)


def _vectors(
    context: BaseContext, builder: IRBuilder, kinds: Sequence[types.Type], values: _Values
) -> list[Value]:
    return [context.cast(builder, v, kind, _vector) for v, kind in zip(values, kinds, strict=True)]


def _llvm(builder: IRBuilder, name: str, result: ir.Type, *arguments: Value) -> Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(
    function: _Operator,
    result: types.Type,
    forms: Sequence[tuple[type[types.Type], ...]],
    emit: _Emitter,
) -> None:
    """Teach Numba an operator on these forms of arguments."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Sequence[types.Type], keywords: object) -> Signature | None:
            for form in forms:
                if len(form) == len(arguments) and all(map(isinstance, arguments, form)):
                    return signature(result, *map(types.unliteral, arguments))
            return None

    infer_global(function)(Template)
    for form in forms:
        lower_builtin(function, *form)(emit)


def _arithmetic(
    functions: Sequence[_Operator], result: types.Type, build: Callable[..., Value]
) -> None:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        return build(builder, *_vectors(context, builder, call.args, values))

    forms = [
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
        (VectorType,),
    ]
    for function in functions:
        _define(function, result, forms, emit)


_arithmetic([operator.add, operator.iadd], _vector, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_arithmetic([operator.sub, operator.isub], _vector, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_arithmetic([operator.mul, operator.imul], _vector, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_arithmetic([operator.truediv], _vector, lambda b, x, y: b.fdiv(x, y))
_arithmetic([operator.neg], _vector, lambda b, x: b.fneg(x))
_arithmetic([operator.lt], _mask, lambda b, x, y: b.fcmp_ordered("<", x, y))
_arithmetic([operator.gt], _mask, lambda b, x, y: b.fcmp_ordered(">", x, y))
_arithmetic([operator.ge], _mask, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_arithmetic([operator.ne], _mask, lambda b, x, y: b.fcmp_unordered("!=", x, y))


def _load(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


def _store(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
    (vector,) = _vectors(context, builder, call.args[2:], values[2:])
    builder.store(vector, builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()


_define(operator.getitem, _vector, [(RowsType, types.Integer)], _load)
_define(
    operator.setitem,
    types.none,
    [(RowsType, types.Integer, VectorType), (RowsType, types.Integer, types.Number)],
    _store,
)


def _data(context: BaseContext, builder: IRBuilder, kind: types.Array, array: Value) -> Value:
    return context.make_array(kind)(context, builder, array).data


def rows(typing: Context, array: types.Array) -> _Definition | None:
    if not (array.dtype == types.float64 and array.layout == "C"):
        return None

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        return builder.bitcast(_data(context, builder, array, values[0]), _DOUBLES.as_pointer())

    return _rows(array), emit


def numbers(typing: Context, array: types.Array) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        given = context.make_array(array)(context, builder, values[0])
        return cgutils.make_anonymous_struct(builder, [given.data, given.nitems], _NUMBERS)

    return NumbersType("Numbers")(array), emit


def _number(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
    return builder.load(builder.gep(builder.extract_value(values[0], 0), [values[1]]))


_define(operator.getitem, types.float64, [(NumbersType, types.Integer)], _number)
_define(len, types.int64, [(NumbersType,)], lambda _, b, call, values: b.extract_value(*values, 1))


def lookup(typing: Context, array: types.Array, index: types.Type) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        offsets = builder.sext(builder.fptosi(values[1], ir.VectorType(_INT32, LANES)), _WHOLE)
        start = builder.ptrtoint(_data(context, builder, array, values[0]), ir.IntType(64))
        addresses = builder.add(
            _broadcast(builder, start), builder.mul(offsets, _WHOLE([8] * LANES))
        )
        pointers = builder.inttoptr(addresses, ir.VectorType(ir.DoubleType().as_pointer(), LANES))
        name, every = f"llvm.masked.gather.v{LANES}f64.v{LANES}p0", _BITS([1] * LANES)
        return _llvm(builder, name, _DOUBLES, pointers, _INT32(8), every, _DOUBLES(None))

    return _vector(array, _vector), emit


def store_whole(
    typing: Context, array: types.Array, row: types.Integer, value: types.Type
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        kind = ir.VectorType(_INT32, LANES)
        start = builder.bitcast(_data(context, builder, array, values[0]), kind.as_pointer())
        builder.store(builder.fptosi(values[2], kind), builder.gep(start, [values[1]]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _vector), emit


def _shuffled(builder: IRBuilder, x: Value, y: Value, places: Sequence[int]) -> Value:
    return builder.shuffle_vector(x, y, ir.VectorType(_INT32, len(places))(list(places)))


def transposed(
    typing: Context, vectors: types.Type, row: types.Integer, starts: types.Array, at: types.Integer
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        doubles = builder.bitcast(builder.gep(values[0], [values[1]]), ir.DoubleType().as_pointer())
        first = builder.mul(values[3], values[3].type(LANES))
        table = builder.gep(_data(context, builder, starts, values[2]), [first])
        square = []
        for lane in range(LANES):
            start = builder.gep(doubles, [builder.load(builder.gep(table, [_INT32(lane)]))])
            square.append(builder.load(builder.bitcast(start, _DOUBLES.as_pointer()), align=8))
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

    return types.UniTuple(_vector, LANES)(_rows, types.int64, starts, types.int64), emit


def where(
    typing: Context, mask: types.Type, chosen: types.Type, otherwise: types.Type
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        return builder.select(values[0], *_vectors(context, builder, call.args[1:], values[1:]))

    return _vector(_mask, chosen, otherwise), emit


def multiply_add(typing: Context, x: types.Type, y: types.Type, z: types.Type) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        return _llvm(builder, f"llvm.fmuladd.v{LANES}f64", _DOUBLES, *values)

    return _vector(_vector, _vector, _vector), emit


def anywhere(typing: Context, mask: types.Type) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        packed = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(_mask), emit


def _function(build: Callable[[IRBuilder, Value], Value]) -> _Unary:
    """A function of one vector, or of a number that fills one."""

    def define(typing: Context, x: types.Type) -> _Definition:
        def emit(
            context: BaseContext, builder: IRBuilder, call: Signature, values: _Values
        ) -> Value:
            return build(builder, *_vectors(context, builder, call.args, values))

        return _vector(x), emit

    return define


def _shifted_bits(shift: str) -> _Unary:
    def build(builder: IRBuilder, x: Value) -> Value:
        bits = getattr(builder, shift)(builder.bitcast(x, _WHOLE), _WHOLE([52] * LANES))
        return builder.bitcast(bits, _DOUBLES) if shift == "shl" else builder.sitofp(bits, _DOUBLES)

    return _function(build)


splat = _function(lambda builder, x: x)
sqrt = _function(lambda builder, x: _llvm(builder, f"llvm.sqrt.v{LANES}f64", _DOUBLES, x))
floor = _function(lambda builder, x: _llvm(builder, f"llvm.floor.v{LANES}f64", _DOUBLES, x))
absolute = _function(lambda builder, x: _llvm(builder, f"llvm.fabs.v{LANES}f64", _DOUBLES, x))
low_bits_as_exponent = _shifted_bits("shl")
exponent_field = _shifted_bits("lshr")


def store_half(
    typing: Context, array: types.Array, row: types.Integer, value: types.Type
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        kind = ir.VectorType(context.get_value_type(array.dtype), LANES)
        start = builder.bitcast(_data(context, builder, array, values[0]), kind.as_pointer())
        rounded = values[2] if kind == _DOUBLES else builder.fptrunc(values[2], kind)
        builder.store(rounded, builder.gep(start, [values[1]]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _vector), emit


def scaled_block(
    typing: Context, array: types.Array, row: types.Integer, factor: types.Float
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        factors = _broadcast(builder, values[2], BLOCK)
        start = builder.bitcast(
            _data(context, builder, array, values[0]), factors.type.as_pointer()
        )
        block = builder.load(builder.gep(start, [values[1]]), align=4)
        return builder.fmul(block, factors, flags=_FUSE)

    return _BLOCKS[array.dtype](array, types.int64, array.dtype), emit


def halves(typing: Context, block: types.Type) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        parts = [
            _shuffled(builder, values[0], values[0], range(first, first + LANES))
            for first in (0, LANES)
        ]
        wide = [part if part.type == _DOUBLES else builder.fpext(part, _DOUBLES) for part in parts]
        return context.make_tuple(builder, call.return_type, wide)

    return types.UniTuple(_vector, 2)(block), emit


for _block in _BLOCKS.values():
    _define(
        operator.add,
        _block,
        [(type(_block), type(_block))],
        lambda context, builder, call, values: builder.fadd(*values, flags=_FUSE),
    )


def call_address(
    typing: Context, address: types.Integer, arguments: types.BaseTuple
) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        passed = [
            _data(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(address, arguments), emit


def fetch_and_add(typing: Context, counter: types.Array, amount: types.Integer) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        entry = _data(context, builder, counter, values[0])
        return builder.atomic_rmw("add", entry, values[1], "monotonic")

    return types.int64(counter, types.int64), emit


def fetch(typing: Context, counter: types.Array) -> _Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: _Values) -> Value:
        return builder.load_atomic(_data(context, builder, counter, values[0]), "monotonic", 8)

    return types.int64(counter), emit
