"""Keyword arguments as cells: the way in for `price`, which has no table to parse."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Ints, Ragged
from gpupricer.book.columns import BOOK, DATE_COLUMNS
from gpupricer.cells import Cells, Lists, abridged
from gpupricer.column import Kind
from gpupricer.errors import InputError


def broadcast_cells(arguments: Mapping[str, Any]) -> tuple[Cells, tuple[int, ...]]:
    """The cells of the broadcast arguments, row by row, and their shape. None is an empty cell."""
    arrays = {}
    for name, value in arguments.items():
        if value is None or (BOOK[name].kind is Kind.TEXT and name not in DATE_COLUMNS):
            continue
        if name in DATE_COLUMNS:
            raise InputError(f"{name} needs a valuation date and market data: use price_book.")
        try:
            is_list = BOOK[name].kind is Kind.NUMBERS
            arrays[name] = _of_lists(value) if is_list else np.asarray(value)
        except ValueError:
            raise InputError(
                f"{name} is {abridged(value)}, which is not a regular array."
            ) from None
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.shape)
        raise InputError(f"The arguments' shapes do not broadcast together: {shapes}.") from None
    cells, zeros = Cells(BOOK, math.prod(shape)), np.zeros(shape, np.int64)
    for name, array in arrays.items():
        source = zeros + np.arange(array.size).reshape(array.shape) if array.shape else zeros
        _set(cells, name, array.ravel(), source.ravel())
    return cells, shape


def _set(cells: Cells, name: str, flat: NDArray[Any], source: Ints) -> None:
    """Row i of the column is item `source[i]` of the argument."""
    column = BOOK[name]
    if column.kind is Kind.NUMBERS:
        items = [item for one in flat for item in one]
        pool = Lists(
            Ragged(np.array([len(one) for one in flat])), np.array(list(map(_number, items)))
        )
        cells.set_lists(
            name, source.astype(np.float64), pool, lambda at: [abridged(items[i]) for i in at]
        )
        return
    given = np.not_equal(flat, None) if flat.dtype == object else np.ones(len(flat), np.bool_)  # type: ignore[call-overload]
    if column.kind is Kind.WORD:
        words, word = np.unique(flat.astype(str), return_inverse=True)
        values = np.array([column.word_number(text) for text in words], np.float64)[word]
    elif flat.dtype.kind in "iuf":
        values = flat.astype(np.float64)
    else:
        values = np.array(list(map(_number, flat.tolist())), np.float64)
    cells.set(
        name,
        values[source],
        given[source],
        lambda rows: [abridged(repr(v)) for v in flat[source[rows]].tolist()],
    )


def _number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _of_lists(value: Any) -> NDArray[np.object_]:
    """An array of lists. A flat list of numbers is one list for all trades; so is one text."""
    if isinstance(value, str):
        value = value.split()
    elif value is None or not np.iterable(value):
        value = [] if value is None else [value]
    elif any(item is None or np.iterable(item) for item in value):
        return np.stack([_of_lists(item) for item in value])
    single = np.empty((), object)
    single[()] = list(value)
    return single
