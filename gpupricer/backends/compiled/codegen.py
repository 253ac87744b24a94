"""What `lanes.py` compiles to: Numba's types for vectors, their operators, and the intrinsics.

The types map straight to LLVM's vectors, which it splits as needed on a CPU with narrower
registers. An intrinsic takes its arguments' types, and returns its signature and its emitter.
"""

import operator
import struct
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

Values = Sequence[Value]
_Emitter = Callable[[BaseContext, IRBuilder, Signature, Values], Value]
Definition = tuple[Signature, _Emitter]
_Unary = Callable[[Context, types.Type], Definition]
_Operator = Callable[..., object]

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
WHOLE = ir.VectorType(ir.IntType(64), LANES)
BITS = ir.VectorType(ir.IntType(1), LANES)
INT32 = ir.IntType(32)
FUSE = ("contract",)


def declare(name: str, representation: ir.Type, module: str = __name__) -> type[types.Type]:
    kind = type(name, (types.Type,), {"__module__": module})
    register_model(kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, representation))
    return kind


# Module attributes of these very names, since Numba's cache pickles the types.
VectorType = declare("VectorType", DOUBLES)
MaskType = declare("MaskType", BITS)
RowsType = declare("RowsType", DOUBLES.as_pointer())
VECTOR, MASK, ROWS = VectorType("Vector"), MaskType("Mask"), RowsType("Rows")


def broadcast(builder: IRBuilder, scalar: Value, count: int = LANES) -> Value:
    kind = ir.VectorType(scalar.type, count)
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, count), None))


def _number_to_vector(
    context: BaseContext, builder: IRBuilder, source: types.Number, _: types.Type, value: Value
) -> Value:
    return broadcast(builder, context.cast(builder, value, source, types.float64))


lower_cast(types.Number, VectorType)(_number_to_vector)


def _vectors(
    context: BaseContext, builder: IRBuilder, kinds: Sequence[types.Type], values: Values
) -> list[Value]:
    return [context.cast(builder, v, kind, VECTOR) for v, kind in zip(values, kinds, strict=True)]


def llvm(builder: IRBuilder, name: str, result: ir.Type, *arguments: Value) -> Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def define_operator(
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
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return build(builder, *_vectors(context, builder, call.args, values))

    forms = [
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
        (VectorType,),
    ]
    for function in functions:
        define_operator(function, result, forms, emit)


_arithmetic([operator.add, operator.iadd], VECTOR, lambda b, x, y: b.fadd(x, y, flags=FUSE))
_arithmetic([operator.sub, operator.isub], VECTOR, lambda b, x, y: b.fsub(x, y, flags=FUSE))
_arithmetic([operator.mul, operator.imul], VECTOR, lambda b, x, y: b.fmul(x, y, flags=FUSE))
_arithmetic([operator.truediv], VECTOR, lambda b, x, y: b.fdiv(x, y))
_arithmetic([operator.neg], VECTOR, lambda b, x: b.fneg(x))
_arithmetic([operator.lt], MASK, lambda b, x, y: b.fcmp_ordered("<", x, y))
_arithmetic([operator.gt], MASK, lambda b, x, y: b.fcmp_ordered(">", x, y))
_arithmetic([operator.ge], MASK, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_arithmetic([operator.ne], MASK, lambda b, x, y: b.fcmp_unordered("!=", x, y))


def _load(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


def _store(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
    (vector,) = _vectors(context, builder, call.args[2:], values[2:])
    builder.store(vector, builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()


define_operator(operator.getitem, VECTOR, [(RowsType, types.Integer)], _load)
define_operator(
    operator.setitem,
    types.none,
    [(RowsType, types.Integer, VectorType), (RowsType, types.Integer, types.Number)],
    _store,
)


def where(
    typing: Context, mask: types.Type, chosen: types.Type, otherwise: types.Type
) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return builder.select(values[0], *_vectors(context, builder, call.args[1:], values[1:]))

    return VECTOR(MASK, chosen, otherwise), emit


def multiply_add(typing: Context, x: types.Type, y: types.Type, z: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return llvm(builder, f"llvm.fmuladd.v{LANES}f64", DOUBLES, *values)

    return VECTOR(VECTOR, VECTOR, VECTOR), emit


def anywhere(typing: Context, mask: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        packed = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(MASK), emit


def _function(build: Callable[[IRBuilder, Value], Value]) -> _Unary:
    """A function of one vector, or of a number that fills one."""

    def define(typing: Context, x: types.Type) -> Definition:
        def emit(
            context: BaseContext, builder: IRBuilder, call: Signature, values: Values
        ) -> Value:
            return build(builder, *_vectors(context, builder, call.args, values))

        return VECTOR(x), emit

    return define


def _on_bits(build: Callable[[IRBuilder, Value], Value]) -> _Unary:
    return _function(lambda b, x: b.bitcast(build(b, b.bitcast(x, WHOLE)), DOUBLES))


def _each(bits: int) -> Value:
    return WHOLE([bits] * LANES)


def _bits_of(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number))


_ROOT_HALF, _FRACTION = _bits_of(0.5**0.5), 52


def _carried(builder: IRBuilder, bits: Value) -> Value:
    """So that the exponent steps up at sqrt(2), and not at 2."""
    return builder.add(bits, _each(_bits_of(1.0) - _ROOT_HALF))


def _nearest_power(builder: IRBuilder, bits: Value) -> Value:
    exponent = builder.lshr(_carried(builder, bits), _each(_FRACTION))
    return builder.or_(exponent, _each(_bits_of(2.0**_FRACTION)))


def _near_one(builder: IRBuilder, bits: Value) -> Value:
    fraction = builder.and_(_carried(builder, bits), _each(2**_FRACTION - 1))
    return builder.add(fraction, _each(_ROOT_HALF))


splat = _function(lambda builder, x: x)
sqrt = _function(lambda builder, x: llvm(builder, f"llvm.sqrt.v{LANES}f64", DOUBLES, x))
floor = _function(lambda builder, x: llvm(builder, f"llvm.floor.v{LANES}f64", DOUBLES, x))
absolute = _function(lambda builder, x: llvm(builder, f"llvm.fabs.v{LANES}f64", DOUBLES, x))
low_bits_as_exponent = _on_bits(lambda builder, bits: builder.shl(bits, _each(_FRACTION)))
nearest_power, near_one = _on_bits(_nearest_power), _on_bits(_near_one)
