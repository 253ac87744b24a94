"""A law's Python as a CUDA function, by running it on symbols that write down what is done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from gpupricer.vectors import Kernel, LookupTable, Mask


class _Condition(Mask):
    def __init__(self, code: str) -> None:
        self.code = code

    def __bool__(self) -> bool:
        raise TypeError("A law's kernel can't branch on its numbers. Use xp.where.")


@dataclass(frozen=True, eq=False)
class Symbol:
    """A `Vector` that is a double of the CUDA source."""

    code: str
    writer: "Writer"

    def _infix(self, left: Self | float, operator: str, right: Self | float) -> Self:
        name = self.writer.name(f"{_code(left)} {operator} {_code(right)}")
        return type(self)(name, self.writer)

    def __neg__(self) -> Self:
        return type(self)(self.writer.name(f"-{self.code}"), self.writer)

    def __add__(self, other: Self | float, /) -> Self:
        return self._infix(self, "+", other)

    def __radd__(self, other: float, /) -> Self:
        return self._infix(other, "+", self)

    def __sub__(self, other: Self | float, /) -> Self:
        return self._infix(self, "-", other)

    def __rsub__(self, other: float, /) -> Self:
        return self._infix(other, "-", self)

    def __mul__(self, other: Self | float, /) -> Self:
        return self._infix(self, "*", other)

    def __rmul__(self, other: float, /) -> Self:
        return self._infix(other, "*", self)

    def __truediv__(self, other: Self | float, /) -> Self:
        return self._infix(self, "/", other)

    def __rtruediv__(self, other: float, /) -> Self:
        return self._infix(other, "/", self)

    def __lt__(self, other: Self | float, /) -> Mask:
        return _Condition(f"{self.code} < {_code(other)}")

    def __gt__(self, other: Self | float, /) -> Mask:
        return _Condition(f"{self.code} > {_code(other)}")

    def __ge__(self, other: Self | float, /) -> Mask:
        return _Condition(f"{self.code} >= {_code(other)}")

    def __ne__(self, other: Self | float, /) -> Mask:  # type: ignore[override]
        return _Condition(f"{self.code} != {_code(other)}")


def _code(value: Symbol | float) -> str:
    """Python's shortest digits give a C++ compiler the very same double."""
    return value.code if isinstance(value, Symbol) else f"({float(value)!r})"


class Writer:
    """The `xp` of a traced kernel. Each operation adds a line, unless it was done before."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}

    def name(self, expression: str) -> str:
        return self._names.setdefault(expression, f"v{len(self._names)}")

    def function(self, name: str, parameters: Sequence[str], result: Symbol) -> str:
        return "\n".join(
            [
                f"__device__ inline double {name}({', '.join(parameters)}) {{",
                *(f"  const double {own} = {code};" for code, own in self._names.items()),
                f"  return {result.code};",
                "}",
            ]
        )

    def _call(self, function: str, *arguments: Symbol | float) -> Symbol:
        return Symbol(self.name(f"{function}({', '.join(map(_code, arguments))})"), self)

    def abs(self, x: Symbol, /) -> Symbol:
        return self._call("fabs", x)

    def exp(self, x: Symbol, /) -> Symbol:
        return self._call("exp", x)

    def floor(self, x: Symbol, /) -> Symbol:
        return self._call("floor", x)

    def log(self, x: Symbol, /) -> Symbol:
        return self._call("log", x)

    def maximum(self, x: Symbol, y: Symbol | float, /) -> Symbol:
        return self._call("fmax", x, y)

    def minimum(self, x: Symbol, y: Symbol | float, /) -> Symbol:
        return self._call("fmin", x, y)

    def lookup(self, table: LookupTable, whole_numbers: Symbol, /) -> Symbol:
        """A stray read would end the device's context, so even a NaN stays within the table."""
        index = self.minimum(self.maximum(whole_numbers, 0), table.shape[0] - 1)
        return Symbol(self.name(f"table[int({index.code})]"), self)

    def where(self, mask: Mask, chosen: Symbol | float, otherwise: Symbol | float, /) -> Symbol:
        assert isinstance(mask, _Condition)
        return Symbol(self.name(f"{mask.code} ? {_code(chosen)} : {_code(otherwise)}"), self)


@dataclass(frozen=True)
class _Table:
    shape: tuple[int, ...]


def trace_kernel(kernel: Kernel, law_size: int, table_size: int) -> str:
    """`law_kernel`, for so many coefficients. Python's loops over them are unrolled."""
    xp = Writer()
    coefficients = [Symbol(f"coefficients[{index}]", xp) for index in range(law_size)]
    log_strike, inverse = Symbol("log_strike", xp), Symbol("inverse", xp)
    result = kernel(xp, log_strike, inverse, coefficients, _Table((table_size,)))
    numbers = ["double log_strike", "double inverse"]
    arrays = ["const double* coefficients", "const double* table"]
    return xp.function("law_kernel", numbers + arrays, result)


def trace(name: str, function: Callable[..., Symbol], parameters: Sequence[str]) -> str:
    """A function of `xp` and of these doubles."""
    xp = Writer()
    result = function(xp, *(Symbol(parameter, xp) for parameter in parameters))
    return xp.function(name, [f"double {parameter}" for parameter in parameters], result)
