"""`price_book`: a table of trades in, and the same table with its results out."""

import os
from collections.abc import Mapping
from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.blocks import with_headers
from gpupricer.files.options import InputOptions
from gpupricer.methods.method import Method
from gpupricer.runs.request import Request
from gpupricer.runs.running import run
from gpupricer.settings import Dask, as_executor, split_keywords


def price_book(
    book: Any,
    *,
    backend: str = "auto",
    tolerance: float = 1e-6,
    greeks: bool = False,
    implied_volatility: bool = False,
    details: bool = False,
    method: str | Method | Mapping[str, Any] = "fast",
    valuation_date: date | str | None = None,
    market: Any = None,
    fixings: Any = None,
    curves: Any = None,
    quotes: Any = None,
    holidays: Any = None,
    scenarios: Any = None,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    buckets: str | os.PathLike[str] | None = None,
    input: Mapping[str, Any] | None = None,  # noqa: A002
    executor: str | Dask | Mapping[str, Any] = "local",
    chunk_size: int | None = None,
    device: int = 0,
    kernel: str = "auto",
    threads: int | None = None,
    memory_mb: int = 256,
    **columns: Any,
) -> pl.DataFrame:
    """Return a book's rows in order, with `price`, `error_estimate`, `status` and `message`.

    `book`, `market`, `fixings`, `curves`, `quotes`, `holidays` and `scenarios` are each the path of
    a table or of a source file, or a Polars, pandas or Arrow table. The other arguments are the
    command's keys, and `input` is a mapping such as `{"decimal": ","}`. A keyword that names a
    column, such as `sigma=0.3` or `model=a_jump_law`, replaces that column in every row; so does a
    number as `fixings`.

    A bad row is `rejected` and the others are priced. A fault of a whole file raises a
    `ValueError`.

    >>> book = pl.DataFrame({"option_type": ["call", "put"], "strike": [2.0, 2.0]})
    >>> result = price_book(book, model="black_scholes", spot=2, maturity=1, rate=0.05, sigma=0.5)
    >>> result["price"].round(4).to_list()
    [0.2464, 0.1981]
    """
    if isinstance(fixings, Number):
        columns["fixings"], fixings = fixings, None
    options = InputOptions.from_keys(input or {})
    if book is None:
        raise InputError("The book is None; it must be a path, or a Polars, pandas or Arrow table.")
    settings, columns = split_keywords(
        method=method,
        backend=backend,
        tolerance=tolerance,
        greeks=greeks,
        implied_volatility=implied_volatility,
        details=details,
        device=device,
        kernel=kernel,
        threads=threads,
        memory_mb=memory_mb,
        **columns,
    )
    request = Request(
        tables={
            "book": book,
            "market": market,
            "fixings": fixings,
            "curves": curves,
            "quotes": quotes,
            "holidays": holidays,
            "scenarios": scenarios,
        },
        settings=settings,
        valuation_date=valuation_date,
        overrides=columns,
        options=options,
        output=Path(output).expanduser() if output else None,
        report=Path(report).expanduser() if report else None,
        buckets=Path(buckets).expanduser() if buckets else None,
        executor=as_executor(executor),
        chunk_size=chunk_size,
    )
    return priced(request)


def priced(request: Request) -> pl.DataFrame:
    results: list[pl.DataFrame] = []
    run(request, results.append, watched=False)
    return with_headers(pl.concat(results))
