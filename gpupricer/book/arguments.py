"""Keyword arguments as cells: the way in for `price`, which has no table to parse."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Ints, Ragged, filled_with
from gpupricer.book.columns import BOOK, DATE_COLUMNS
from gpupricer.book.foreign_arrays import by_their_names, on_the_host, warn_of_shuffled_labels
from gpupricer.cells import Cells, Lists, abridged
from gpupricer.column import Column, Kind
from gpupricer.errors import InputError


class Axes(NamedTuple):
    """Of the arguments, once they are broadcast."""

    shape: tuple[int, ...]
    names: tuple[Hashable, ...]
    """Of the last ones, if any argument was xarray's."""


def broadcast_cells(arguments: Mapping[str, Any]) -> tuple[Cells, Axes]:
    """The cells of the broadcast arguments, row by row. None and a masked item are empty."""
    given = {name: value for name, value in arguments.items() if _is_read(name, value)}
    single = {name: _as_single(BOOK[name], value) for name, value in given.items()}
    others = {name: value for name, value in given.items() if single[name] is None}
    arrays, axes = _arrays(others) if others else ({}, Axes((), ()))
    cells = Cells(BOOK, math.prod(axes.shape))
    for name, number in single.items():
        if number is None:
            places = np.arange(arrays[name].size).reshape(arrays[name].shape)
            _set(cells, name, arrays[name].ravel(), np.broadcast_to(places, axes.shape).ravel())
        else:
            cells.values[name] = filled_with(number, cells.count)
    return cells, axes


def _is_read(name: str, value: Any) -> bool:
    if value is not None and name in DATE_COLUMNS:
        raise InputError(f"{name} needs a valuation date and market data: use price_book.")
    return value is not None and BOOK[name].kind is not Kind.TEXT


def _as_single(column: Column, value: Any) -> float | None:
    """One sound number or word needs no array. Anything else gives None."""
    if column.kind is Kind.WORD and isinstance(value, str):
        value = column.word_number(value)
    elif (
        column.kind is not Kind.NUMBER or not isinstance(value, float | int) or value is bool(value)
    ):
        return None
    return value if abs(value) < 1e15 and column.admits(value) else None


def _arrays(arguments: dict[str, Any]) -> tuple[dict[str, NDArray[Any]], Axes]:
    warn_of_shuffled_labels(arguments)
    of_lists = {name for name in arguments if BOOK[name].kind is Kind.NUMBERS}
    arrays, names = by_their_names({n: one for n, one in arguments.items() if n not in of_lists})
    for name, value in arguments.items():
        if name in of_lists and len(getattr(value, "dims", ())) > 1:
            raise InputError(f"{name} has lists, which can't be aligned by name. Give its values.")
        try:
            value = arrays.get(name, on_the_host(value))
            arrays[name] = _of_lists(value) if name in of_lists else _unmasked(value)
        except ValueError:
            raise InputError(
                f"{name} is {abridged(value)}, which is not a regular array."
            ) from None
    try:
        return arrays, Axes(np.broadcast_shapes(*(one.shape for one in arrays.values())), names)
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.shape)
        raise InputError(f"The arguments' shapes do not broadcast together: {shapes}.") from None


def _unmasked(value: Any) -> NDArray[Any]:
    """With None for each masked item."""
    if isinstance(value, list | tuple) and any(isinstance(one, np.ma.MaskedArray) for one in value):
        return np.stack([_unmasked(one).astype(object) for one in value])
    if not np.ma.is_masked(value):
        return np.asarray(value)
    return np.where(value.mask, np.array(None), value.data.astype(object))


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
    elif isinstance(value, np.ma.MaskedArray) and value.ndim <= 1:
        value = value.compressed()
    elif value is None or not np.iterable(value):
        value = [] if value is None else [value]
    elif any(item is None or np.iterable(item) for item in value):
        return np.stack([_of_lists(item) for item in value])
    single = np.empty((), object)
    single[()] = list(value)
    return single
