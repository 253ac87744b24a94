"""`Pricer`: a book and its market, kept for a program that prices them again and again."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from numbers import Number
from typing import Any

import numpy as np
import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.pinned import Held
from gpupricer.files.schema.roles import ROLES
from gpupricer.market.loaders.loading import LEVELS
from gpupricer.memo import Memo
from gpupricer.notices import silence
from gpupricer.runs.books import DEFAULTS, Tables, priced, request_of, tables_of
from gpupricer.runs.opening import open_request, read_tables
from gpupricer.runs.request import Request
from gpupricer.runs.risk_options import SIDE_TABLES

_TABLES_WITHIN = {"var": ("history", "expiries"), "explain": ("book", *LEVELS)}

_EITHER = {"valuation_date": "valuation_dates", "valuation_dates": "valuation_date"}


class Pricer:
    """It takes the arguments of `price_book`, and reads and checks their tables once.

    It keeps them as they were then, whatever later becomes of a file or of a table in memory. A
    keyword of a call replaces the one given here, for that call, and only what is new is read.

    >>> book = pl.DataFrame({"option_type": ["call", "put"], "strike": [2.0, 2.0]})
    >>> pricer = Pricer(book, model="black_scholes", spot=2, maturity=1, rate=0.05)
    >>> [round(pricer.price(sigma=sigma)["price"][0], 4) for sigma in (0.25, 0.5)]
    [0.1372, 0.2464]
    """

    def __init__(self, book: Any, **keywords: Any) -> None:
        self._memo = Memo()
        self._keywords = DEFAULTS | _held({"book": book, **keywords})
        with silence():  # Each call gives the warnings, as `price_book` does.
            read_tables(request := self._request({}))
            with suppress(InputError):  # A call may yet supply what is lacking.
                open_request(request)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process it has the same tables, and checks them once more."""
        vars(self).update(state, _memo=Memo())

    def price(self, **keywords: Any) -> pl.DataFrame:
        """What `price_book` would return, to the bit."""
        return priced(self._request(keywords))

    def tables(self, **keywords: Any) -> Tables:
        """That result with the run's other tables. `buckets=True` and the like need no file."""
        return tables_of(self._request(keywords))

    def _request(self, changes: Mapping[str, Any]) -> Request:
        unset = {other: None for key, other in _EITHER.items() if changes.get(key) is not None}
        keywords = self._keywords | unset | _held(changes)
        flags = {key: keywords[key] for key in SIDE_TABLES if isinstance(keywords[key], bool)}
        unwritten = [key for key, is_wanted in flags.items() if is_wanted]
        return request_of(keywords | dict.fromkeys(flags), self._memo, unwritten)


def _held(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Safe from what the caller does to them afterwards."""
    return {key: _one_held(key, value) for key, value in keywords.items()}


def _one_held(key: str, value: Any) -> Any:
    if value is None or isinstance(value, Number):
        return value
    if key in ROLES:
        return Held(_snapshot(value))
    if key in _TABLES_WITHIN and isinstance(value, Mapping):
        tables = (name for name in _TABLES_WITHIN[key] if value.get(name) is not None)
        held = {name: Held(_snapshot(value[name])) for name in tables}
        return {name: held.get(name) or deepcopy(own) for name, own in value.items()}
    if isinstance(value, Iterator):
        return [*value]
    return deepcopy(value) if isinstance(value, list | dict | np.ndarray) else value


def _snapshot(table: Any) -> Any:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.collect() if isinstance(table, pl.LazyFrame) else table.clone()
    if isinstance(table, Mapping) or type(table).__module__.startswith("pandas"):
        return deepcopy(dict(table) if isinstance(table, Mapping) else table)
    # A stream can be read only once.
    return pl.DataFrame(table, strict=False) if hasattr(table, "__arrow_c_stream__") else table
