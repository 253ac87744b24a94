"""`price_book`: a table of trades in, and the same table with its results out."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from numbers import Number
from typing import Any

import polars as pl

from gpupricer.engines.engine import Engine
from gpupricer.errors import InputError
from gpupricer.files.blocks import with_headers
from gpupricer.files.options import InputOptions
from gpupricer.files.output.destinations import as_destination
from gpupricer.files.schema.roles import ROLES
from gpupricer.memo import NO_MEMO, Memo
from gpupricer.runs.request import Request
from gpupricer.runs.risk_options import SIDE_TABLES, ExplainOptions, VarOptions, as_group_by, if_on
from gpupricer.runs.running import run
from gpupricer.runs.totals.groups import TOTALS
from gpupricer.settings import Dask, as_executor, split_keywords


def price_book(
    book: Any,
    *,
    backend: str = "auto",
    tolerance: float = 1e-6,
    greeks: bool | Sequence[str] = False,
    implied_volatility: bool = False,
    solve_for: str | bool | None = False,
    details: bool = False,
    sticky: str = "strike",
    method: str | Engine | Mapping[str, Any] = "fast",
    valuation_date: date | str | None = None,
    valuation_dates: Iterable[date | str] | str | None = None,
    market: Any = None,
    fixings: Any = None,
    curves: Any = None,
    quotes: Any = None,
    holidays: Any = None,
    scenarios: Any = None,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    buckets: str | os.PathLike[str] | None = None,
    quote_risk: str | os.PathLike[str] | None = None,
    totals: str | os.PathLike[str] | None = None,
    group_by: str | Sequence[str] | None = None,
    var: Mapping[str, Any] | None = None,
    explain: Mapping[str, Any] | None = None,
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
    command's keys, and `input`, `var` and `explain` are mappings such as `{"decimal": ","}`. A
    keyword that names a column, such as `sigma=0.3` or `model=a_jump_law`, replaces that column in
    every row; so does a number as `fixings`.

    A bad row is `rejected` and the others are priced. A fault of a whole file raises a
    `ValueError`.

    >>> book = pl.DataFrame({"option_type": ["call", "put"], "strike": [2.0, 2.0]})
    >>> result = price_book(book, model="black_scholes", spot=2, maturity=1, rate=0.05, sigma=0.5)
    >>> result["price"].round(4).to_list()
    [0.2464, 0.1981]
    """
    keywords = dict(locals())  # Before any other is set, they are the arguments.
    return priced(request_of(keywords.pop("columns") | keywords))


@dataclass(frozen=True)
class ValueAtRisk:
    """Polars tables. Losses are positive."""

    underlyings: pl.DataFrame
    currencies: pl.DataFrame
    pnl: pl.DataFrame
    """A row for each move and underlying, as `var.output` has."""
    result: pl.DataFrame
    """What `price_book` returns."""


@dataclass(frozen=True)
class Tables:
    """All that a run gives. A table that it was not asked for is None."""

    result: pl.DataFrame
    """What `price_book` returns."""
    buckets: pl.DataFrame | None
    value_at_risk: ValueAtRisk | None
    explain: pl.DataFrame | None
    """The totals of the day's change, by currency."""
    quote_risk: pl.DataFrame | None
    totals: pl.DataFrame | None


def value_at_risk(book: Any, *, var: Mapping[str, Any], **keywords: Any) -> ValueAtRisk:
    """As `price_book`, with `var` such as `{"window": 500}`, but with that measure's tables."""
    request = request_of(DEFAULTS | keywords | {"book": book, "var": var})
    if request.var is None:
        raise InputError('var needs a window, as in var={"window": 500}.')
    found = tables_of(request).value_at_risk
    assert found
    return found


DEFAULTS = dict(price_book.__kwdefaults__ or {})


def request_of(
    keywords: dict[str, Any], memo: Memo = NO_MEMO, unwritten: Collection[str] = ()
) -> Request:
    """From all those of `price_book`. The `unwritten` side tables are wanted with no file."""
    tables = {role: keywords.pop(role) for role in ROLES}
    if isinstance(tables["fixings"], Number):
        keywords["fixings"], tables["fixings"] = tables["fixings"], None
    if isinstance(keywords["valuation_dates"], Iterator):
        keywords["valuation_dates"] = [*keywords["valuation_dates"]]
    paths = {key: keywords.pop(key) for key in ("output", "report")}
    files = {key: as_destination(key, keywords.pop(key)) for key in SIDE_TABLES}
    arguments: dict[str, Any] = {
        **{key: as_destination(key, path) for key, path in paths.items()},
        "side_tables": {key: path for key, path in files.items() if path or key in unwritten},
        "group_by": as_group_by(keywords.pop("group_by")),
        "options": InputOptions.from_keys(keywords.pop("input") or {}),
        "var": if_on("var", VarOptions, keywords.pop("var")),
        "explain": if_on("explain", ExplainOptions, keywords.pop("explain")),
        "executor": as_executor(keywords.pop("executor")),
        **{key: keywords.pop(key) for key in ("valuation_date", "valuation_dates", "chunk_size")},
    }
    if tables["book"] is None:
        raise InputError("The book is None; it must be a path, or a Polars, pandas or Arrow table.")
    settings, columns = split_keywords(keywords)
    return Request(tables=tables, settings=settings, overrides=columns, memo=memo, **arguments)


def priced(request: Request) -> pl.DataFrame:
    results: list[pl.DataFrame] = []
    run(request, results.append, watched=False)
    return _whole(results)


def tables_of(request: Request) -> Tables:
    if request.group_by:
        request = replace(request, side_tables={TOTALS: None, **request.side_tables})
    results, sides = (
        list[pl.DataFrame](),
        {key: list[pl.DataFrame]() for key in request.side_tables},
    )
    takers = {key: chunks.append for key, chunks in sides.items()}
    audit = run(request, results.append, consume_tables=takers, watched=False)
    result, risk = _whole(results), audit.risk
    return Tables(
        result,
        value_at_risk=ValueAtRisk(*risk.tables(), risk.profits(), result) if risk else None,
        explain=audit.change.table() if audit.change else None,
        **{key: _whole(sides[key]) if key in sides else None for key in SIDE_TABLES},
    )


def _whole(chunks: list[pl.DataFrame]) -> pl.DataFrame:
    return with_headers(pl.concat(chunks) if len(chunks) > 1 else chunks[0])
