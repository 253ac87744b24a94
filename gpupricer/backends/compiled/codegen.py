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
from numba.core.registry import cpu_target
from numba.core.typing import Context
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4
"""One register's worth. With more, a grid's vectors outgrow the nearest cache."""

BLOCK = 16
"""The width of a wide vector, whose parts give a processor several chains to work on in turn."""

Values = Sequence[Value]
_Emitter = Callable[[BaseContext, IRBuilder, Signature, Values], Value]
Definition = tuple[Signature, _Emitter]
_Unary = Callable[[Context, types.Type], Definition]
_Operator = Callable[..., object]

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
INT32, INT64 = ir.IntType(32), ir.IntType(64)
FUSE = ("contract",)


def declare(name: str, representation: ir.Type, module: str = __name__) -> type[types.Type]:
    kind = type(name, (types.Type,), {"__module__": module})
    register_model(kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, representation))
    return kind


class _Packed(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class VectorType(_Packed):
    element = ir.DoubleType()


class MaskType(_Packed):
    element = ir.IntType(1)


for _kind in (VectorType, MaskType):
    register_model(_kind)(
        lambda manager, kind: models.PrimitiveModel(
            manager, kind, ir.VectorType(kind.element, kind.width)
        )
    )

# A module attribute of this very name, since Numba's cache pickles the types.
RowsType = declare("RowsType", DOUBLES.as_pointer())
VECTOR, ROWS = VectorType(LANES), RowsType("Rows")


def _width(kinds: Sequence[types.Type]) -> int:
    """That of the vectors among these. Plain numbers fill the lanes."""
    return next((kind.width for kind in kinds if isinstance(kind, _Packed)), LANES)


def broadcast(builder: IRBuilder, scalar: Value, count: int = LANES) -> Value:
    kind = ir.VectorType(scalar.type, count)
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, count), None))


def _number_to_vector(
    context: BaseContext, builder: IRBuilder, source: types.Number, to: VectorType, value: Value
) -> Value:
    return broadcast(builder, context.cast(builder, value, source, types.float64), to.width)


lower_cast(types.Number, VectorType)(_number_to_vector)


def _vectors(
    context: BaseContext, builder: IRBuilder, call: Signature, values: Values, first: int = 0
) -> list[Value]:
    """The arguments from the `first` on, as vectors of one width."""
    vector, pairs = VectorType(_width(call.args)), zip(values, call.args, strict=True)
    return [context.cast(builder, value, kind, vector) for value, kind in list(pairs)[first:]]


def llvm(builder: IRBuilder, name: str, result: ir.Type, *arguments: Value) -> Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def define_operator(
    function: _Operator,
    result: Callable[[int], types.Type],
    forms: Sequence[tuple[type[types.Type], ...]],
    emit: _Emitter,
) -> None:
    """Teach Numba an operator on these forms of arguments. The `result` goes by their width."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Sequence[types.Type], keywords: object) -> Signature | None:
            for form in forms:
                if len(form) == len(arguments) and all(map(isinstance, arguments, form)):
                    return signature(result(_width(arguments)), *map(types.unliteral, arguments))
            return None

    infer_global(function)(Template)
    for form in forms:
        lower_builtin(function, *form)(emit)


def _arithmetic(
    functions: Sequence[_Operator], result: type[_Packed], build: Callable[..., Value]
) -> None:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return build(builder, *_vectors(context, builder, call, values))

    forms = [
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
        (VectorType,),
    ]
    for function in functions:
        define_operator(function, result, forms, emit)


_arithmetic([operator.add, operator.iadd], VectorType, lambda b, x, y: b.fadd(x, y, flags=FUSE))
_arithmetic([operator.sub, operator.isub], VectorType, lambda b, x, y: b.fsub(x, y, flags=FUSE))
_arithmetic([operator.mul, operator.imul], VectorType, lambda b, x, y: b.fmul(x, y, flags=FUSE))
_arithmetic([operator.truediv], VectorType, lambda b, x, y: b.fdiv(x, y))
_arithmetic([operator.neg], VectorType, lambda b, x: b.fneg(x))
_arithmetic([operator.lt], MaskType, lambda b, x, y: b.fcmp_ordered("<", x, y))
_arithmetic([operator.gt], MaskType, lambda b, x, y: b.fcmp_ordered(">", x, y))
_arithmetic([operator.ge], MaskType, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_arithmetic([operator.ne], MaskType, lambda b, x, y: b.fcmp_unordered("!=", x, y))


def _load(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


def _store(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
    (vector,) = _vectors(context, builder, call, values, 2)
    builder.store(vector, builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()


define_operator(operator.getitem, VectorType, [(RowsType, types.Integer)], _load)
define_operator(
    operator.setitem,
    lambda _: types.none,
    [(RowsType, types.Integer, VectorType), (RowsType, types.Integer, types.Number)],
    _store,
)


def where(typing: Context, mask: MaskType, chosen: types.Type, otherwise: types.Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        return builder.select(values[0], *_vectors(context, builder, call, values, 1))

    return VectorType(mask.width)(mask, chosen, otherwise), emit


def multiply_add(typing: Context, x: VectorType, y: types.Type, z: VectorType) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        terms = _vectors(context, builder, call, values)
        return llvm(builder, f"llvm.fmuladd.v{x.width}f64", terms[0].type, *terms)

    return x(x, y, z), emit


def anywhere(typing: Context, mask: MaskType) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, call: Signature, values: Values) -> Value:
        packed = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), emit


def _function(build: Callable[[IRBuilder, Value], Value]) -> _Unary:
    """A function of one vector, or of a number that fills one."""

    def define(typing: Context, x: types.Type) -> Definition:
        def emit(
            context: BaseContext, builder: IRBuilder, call: Signature, values: Values
        ) -> Value:
            return build(builder, *_vectors(context, builder, call, values))

        return VectorType(_width([x]))(x), emit

    return define


def _intrinsic(name: str) -> _Unary:
    return _function(lambda b, x: llvm(b, f"llvm.{name}.v{x.type.count}f64", x.type, x))


def _on_bits(build: Callable[[IRBuilder, Value], Value]) -> _Unary:
    def on_doubles(builder: IRBuilder, x: Value) -> Value:
        bits = builder.bitcast(x, ir.VectorType(INT64, x.type.count))
        return builder.bitcast(build(builder, bits), x.type)

    return _function(on_doubles)


def _each(like: Value, bits: int) -> Value:
    return like.type([bits] * like.type.count)


def _bits_of(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number))


_ROOT_HALF, _FRACTION = _bits_of(0.5**0.5), 52


def _carried(builder: IRBuilder, bits: Value) -> Value:
    """So that the exponent steps up at sqrt(2), and not at 2."""
    return builder.add(bits, _each(bits, _bits_of(1.0) - _ROOT_HALF))


def _nearest_power(builder: IRBuilder, bits: Value) -> Value:
    exponent = builder.lshr(_carried(builder, bits), _each(bits, _FRACTION))
    return builder.or_(exponent, _each(bits, _bits_of(2.0**_FRACTION)))


def _near_one(builder: IRBuilder, bits: Value) -> Value:
    fraction = builder.and_(_carried(builder, bits), _each(bits, 2**_FRACTION - 1))
    return builder.add(fraction, _each(bits, _ROOT_HALF))


def _over_power(builder: IRBuilder, bits: Value) -> Value:
    exponent = builder.and_(bits, _each(bits, _bits_of(float("inf"))))
    return builder.sub(_each(bits, 2 * _bits_of(1.0)), exponent)


splat = _function(lambda builder, x: x)
sqrt, floor, absolute = map(_intrinsic, ("sqrt", "floor", "fabs"))
low_bits_as_exponent = _on_bits(lambda builder, bits: builder.shl(bits, _each(bits, _FRACTION)))
nearest_power, near_one, over_power = map(_on_bits, (_nearest_power, _near_one, _over_power))
