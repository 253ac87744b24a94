"""Elementary functions of vectors. This module is the `xp` of a law's compiled kernel."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from numba.extending import register_jitable

from gpupricer.backends.compiled import lanes
from gpupricer.backends.compiled.lanes import absolute as abs  # noqa: A004
from gpupricer.backends.compiled.lanes import floor, lookup, where
from gpupricer.vectors import Vector

__all__ = ["abs", "exp", "floor", "log", "lookup", "maximum", "minimum", "where"]

_Function = TypeVar("_Function")


class Decorator(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...


inlined: Decorator = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)

_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding this rounds to a whole number, and leaves its biased exponent in the low bits."""


def _fit(
    function: Callable[[float], float], low: float, high: float, degree: int
) -> tuple[float, ...]:
    """The coefficients of the polynomial that matches a function at Chebyshev points."""
    series = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degree, (low, high))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef.tolist())


_EXP = tuple(1 / math.factorial(power) for power in range(12))
_LOG = _fit(lambda x: 2 * math.atanh(x**0.5) / x**0.5, 0.0, (3 - 8**0.5) ** 2, 7)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Horner's rule on a multiple of four coefficients, in four chains to cut the latency."""
    square = x * x
    fourth = square * square
    a = coefficients[-4] * fourth + coefficients[-8]
    b = coefficients[-3] * fourth + coefficients[-7]
    c = coefficients[-2] * fourth + coefficients[-6]
    d = coefficients[-1] * fourth + coefficients[-5]
    for power in range(len(coefficients) - 12, -1, -4):
        a, b = a * fourth + coefficients[power], b * fourth + coefficients[power + 1]
        c, d = c * fourth + coefficients[power + 2], d * fourth + coefficients[power + 3]
    return (d * x + c) * square + (b * x + a)


@inlined
def maximum(x: Vector, y: Vector | float) -> Vector:
    """As the processor's own: `y` if either is NaN."""
    return where(x > y, x, y)


@inlined
def minimum(x: Vector, y: Vector | float) -> Vector:
    return where(x < y, x, y)


@inlined
def exp(x: Vector) -> Vector:
    """To 1e-14. The argument stops at 300 either way, which keeps slow denormals away."""
    x = minimum(maximum(x, -300.0), 300.0)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    remainder = x - (rounded - _ROUNDER) * _LOG_2
    return _polynomial(_EXP, remainder) * lanes.low_bits_as_exponent(rounded)


@inlined
def log(x: Vector) -> Vector:
    """Of a positive, normal number: near 1 it is twice the arctanh of (x - 1) / (x + 1)."""
    power, near = lanes.nearest_power(x) - (2.0**52 + 1023), lanes.near_one(x)
    ratio = (near - 1.0) / (near + 1.0)
    return power * _LOG_2 + ratio * _polynomial(_LOG, ratio * ratio)


@inlined
def log_size(x: Vector) -> Vector:
    """log |x|, which stays finite where a grid crosses zero."""
    return log(maximum(abs(x), 1e-30))


@inlined
def sinh(x: Vector) -> Vector:
    rise = exp(x)
    return 0.5 * (rise - 1.0 / rise)


@inlined
def arcsinh(x: Vector) -> Vector:
    size = log(abs(x) + lanes.sqrt(x * x + 1.0))
    return where(x < 0.0, -size, size)
