"""The loops of `gpupricer/loops.py`, compiled. They free the interpreter's lock."""

from collections.abc import Callable, Iterator
from enum import EnumType
from functools import cache
from inspect import get_annotations, isfunction, ismodule
from types import CodeType
from typing import Any, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.compiled import caching
from gpupricer.loops import Loop, RecordRows, Records

_Function = Callable[..., object]

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
"""Nothing is allocated, so no slice of an array need count its references. Nor does C call it."""

_ELEMENTS: dict[object, types.Type] = {Floats: types.float64, Ints: types.int64, Flags: types.bool_}
"""By name, since what `NDArray` is made of differs between versions of NumPy."""

_loaded: dict[_Function, Any] = {}


def compiled(loop: Loop) -> Loop:
    if loop not in _loaded:
        with caching.COMPILING:
            _loaded[loop] = _loaded.get(loop) or _compile(loop)
    return _loaded[loop]  # type: ignore[no-any-return]


def _compile(loop: Loop) -> Loop:
    *arguments, result = map(_numba_type, get_annotations(loop).values())
    reached = _reached(loop, {})
    for helper in reached.keys() - {loop}:
        _inline(helper)
    inlined = [*reached.values(), repr(arguments)]
    options = {"nogil": True, **_OPTIONS}
    return caching.compiled(numba.njit, result(*arguments), loop, inlined, **options)


@cache
def _inline(helper: _Function) -> None:
    register_jitable(forceinline=True, error_model="numpy", **_OPTIONS)(helper)


@cache
def _numba_type(annotation: Any) -> types.Type:
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation is None:
        return types.void
    if origin is None:
        return numba.from_dtype(np.dtype(annotation))
    if origin is tuple:
        return types.Tuple([*map(_numba_type, parts)])
    if origin in (Records, RecordRows):
        return types.Array(numba.from_dtype(parts[0].layout), 1 + (origin is RecordRows), "C")
    if hasattr(annotation, "__metadata__"):
        return _numba_type(parts[0]).copy(ndim=parts[1])
    return types.Array(_ELEMENTS[annotation], 1, "A")


def _reached(function: _Function, found: dict[_Function, str]) -> dict[_Function, str]:
    """It and the functions that it calls, each with a text of all that its machine code holds."""
    if function not in found:
        code, found[function] = function.__code__, ""
        texts = [repr((code.co_code, code.co_consts, code.co_names, function.__defaults__))]
        for value in _named_in(code, function.__globals__):
            if isfunction(value):
                _reached(value, found)
            elif isinstance(value, np.ndarray):
                texts.append(repr(value.tolist()))
            else:
                texts.append(repr([*value] if isinstance(value, EnumType) else value))
        found[function] = " ".join(texts)
    return found


def _named_in(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """Its globals, and what it may take from those that are our own modules."""
    for value in (namespace[name] for name in code.co_names if name in namespace):
        if not ismodule(value):
            yield value
        elif value.__name__.startswith("gpupricer"):
            yield from _named_in(code, vars(value))
