"""Eight doubles as one number, so that Numba code can be written for one trade and run on eight.

A tridiagonal solve is a chain of dependent operations, which no compiler can vectorise along the
grid. Across trades it vectorises perfectly, but LLVM does not find that by itself. These types
map straight to LLVM's vectors, which it splits as needed on a CPU with narrower registers.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 8

_Function = TypeVar("_Function")


class Decorator(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...


intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WHOLE = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


def _declare(name: str, representation: ir.Type) -> Any:
    kind = type(name, (types.Type,), {"__module__": __name__})
    register_model(kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, representation))
    return kind


# Module attributes of these very names, since Numba's cache pickles the types.
Vector = _declare("Vector", _DOUBLES)
Mask = _declare("Mask", _BITS)
Rows = _declare("Rows", _DOUBLES.as_pointer())
_vector, _mask, _rows = Vector("Vector"), Mask("Mask"), Rows("Rows")


def _broadcast(builder: Any, scalar: Any) -> Any:
    kind = ir.VectorType(scalar.type, LANES)
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _number_to_vector(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    return _broadcast(builder, context.cast(builder, value, source, types.float64))


lower_cast(types.Number, Vector)(_number_to_vector)


def _vectors(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    return [context.cast(builder, v, kind, _vector) for v, kind in zip(values, kinds, strict=True)]


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(
    function: Any, result: Any, forms: Sequence[tuple[Any, ...]], emit: Callable[..., Any]
) -> None:
    """Teach Numba an operator on these forms of arguments."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, keywords: Any) -> Any:
            for form in forms:
                if len(form) == len(arguments) and all(map(isinstance, arguments, form)):
                    return signature(result, *map(types.unliteral, arguments))
            return None

    infer_global(function)(Template)
    for form in forms:
        lower_builtin(function, *form)(emit)


def _arithmetic(functions: Sequence[Any], result: Any, build: Callable[..., Any]) -> None:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, call.args, values))

    forms = [(Vector, Vector), (Vector, types.Number), (types.Number, Vector), (Vector,)]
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


def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    (vector,) = _vectors(context, builder, call.args[2:], values[2:])
    builder.store(vector, builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()


_define(operator.getitem, _vector, [(Rows, types.Integer)], _load)
_define(
    operator.setitem,
    types.none,
    [(Rows, types.Integer, Vector), (Rows, types.Integer, types.Number)],
    _store,
)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def rows(typing: Any, array: Any) -> Any:
    """A contiguous array of doubles, indexed by whole vectors and with no bounds."""
    if not (array.dtype == types.float64 and array.layout == "C"):
        return None

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.bitcast(_data(context, builder, array, values[0]), _DOUBLES.as_pointer())

    return _rows(array), emit


def _gather(builder: Any, start: Any, index: Any) -> Any:
    """The doubles at a vector of indices from a pointer. Nothing checks them."""
    offsets = builder.sext(builder.fptosi(index, ir.VectorType(_INT32, LANES)), _WHOLE)
    base = _broadcast(builder, builder.ptrtoint(start, ir.IntType(64)))
    addresses = builder.add(base, builder.mul(offsets, _WHOLE([8] * LANES)))
    pointers = builder.inttoptr(addresses, ir.VectorType(ir.DoubleType().as_pointer(), LANES))
    name = f"llvm.masked.gather.v{LANES}f64.v{LANES}p0"
    return _llvm(builder, name, _DOUBLES, pointers, _INT32(8), _BITS([1] * LANES), _DOUBLES(None))


@intrinsic
def lookup(typing: Any, array: Any, index: Any) -> Any:
    """The entries of a contiguous array at a vector of indices."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _gather(builder, _data(context, builder, array, values[0]), values[1])

    return _vector(array, _vector), emit


@intrinsic
def gather(typing: Any, vectors: Any, row: Any, index: Any) -> Any:
    """The doubles at a vector of indices, counted from the start of this row."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _gather(builder, builder.gep(values[0], [values[1]]), values[2])

    return _vector(_rows, types.int64, _vector), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(values[0], *_vectors(context, builder, call.args[1:], values[1:]))

    return _vector(_mask, chosen, otherwise), emit


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(_mask), emit


def _function(build: Callable[[Any, Any], Any]) -> Any:
    """A function of one vector, or of a number that fills one."""

    def define(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return build(builder, *_vectors(context, builder, call.args, values))

        return _vector(x), emit

    return intrinsic(define)


def _shifted_bits(shift: str) -> Any:
    def build(builder: Any, x: Any) -> Any:
        bits = getattr(builder, shift)(builder.bitcast(x, _WHOLE), _WHOLE([52] * LANES))
        return builder.bitcast(bits, _DOUBLES) if shift == "shl" else builder.sitofp(bits, _DOUBLES)

    return _function(build)


splat = _function(lambda builder, x: x)
sqrt = _function(lambda builder, x: _llvm(builder, f"llvm.sqrt.v{LANES}f64", _DOUBLES, x))
floor = _function(lambda builder, x: _llvm(builder, f"llvm.floor.v{LANES}f64", _DOUBLES, x))
absolute = _function(lambda builder, x: _llvm(builder, f"llvm.fabs.v{LANES}f64", _DOUBLES, x))
low_bits_as_exponent = _shifted_bits("shl")
"""The double whose exponent field is the lowest bits of the argument."""
exponent_field = _shifted_bits("lshr")
"""The biased exponent of a positive double."""


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at this address, which returns nothing. Arrays go as their pointers."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        passed = [
            _data(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(address, arguments), emit


@intrinsic
def fetch_and_add(typing: Any, counter: Any, amount: Any) -> Any:
    """Add to an array's first entry and return what it was, as one step that no thread splits."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        entry = _data(context, builder, counter, values[0])
        return builder.atomic_rmw("add", entry, values[1], "monotonic")

    return types.int64(counter, types.int64), emit


@intrinsic
def fetch(typing: Any, counter: Any) -> Any:
    """An array's first entry, read afresh each time, since another thread may set it."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load_atomic(_data(context, builder, counter, values[0]), "monotonic", 8)

    return types.int64(counter), emit
