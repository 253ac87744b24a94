"""A calibration's tables. The market's keep our columns of the inputs, with the fits put in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from gpupricer.arrays import Floats
from gpupricer.book.columns import MODEL, Name
from gpupricer.calibration.underlyings import Outcome
from gpupricer.cells import show_date
from gpupricer.files.output.writing import flattened
from gpupricer.files.parsing import as_text, parse_cells
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.reading import Source
from gpupricer.files.stamps import STAMP
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.notices import listed, warn
from gpupricer.runs.execution.job import keep_as_input, public
from gpupricer.runs.result_columns import dates, numbers

_SIGMAS = ("forward_sigma", "term_sigma", "contract_sigma")

Row = dict[str, Any]


def _own_rows(source: Source) -> list[Row]:
    """With our columns alone, in the plain dialect. A cell that could not be read still can't."""
    whole, columns = source.whole(), source.role.columns
    frame = flattened(in_plain_dialect(whole, columns, source.dialect))
    cells = parse_cells(whole, columns, source.dialect)
    frame = frame[:, [name for name in frame.columns if name in columns]]
    frame = frame.with_columns(as_text(frame["underlying"]))
    if "date" in columns:
        iso = dates("date", cells["date"]).cast(pl.String)
        frame = frame.with_columns(iso.fill_null(as_text(frame["date"])))
    if STAMP in whole.columns:
        frame = frame.with_columns(dates("as_of", whole[STAMP].to_numpy()).cast(pl.String))
    return frame.to_dicts()


def _frame(rows: Sequence[Row], kept: Sequence[str]) -> pl.DataFrame:
    """Without the empty columns, but for those `kept`. One with any text is all text."""
    filled = (name for row in rows for name, value in row.items() if value is not None)
    names = dict.fromkeys([*kept, *filled])
    return pl.DataFrame([pl.Series(n, [row.get(n) for row in rows], strict=False) for n in names])


def _parameters(outcome: Outcome) -> Row:
    """As the market file has them."""
    if outcome.fit is None:
        return {}
    return {"model": outcome.fit.jumps.law.name} | {
        name: " ".join(map(repr, values[0].tolist())) if values.ndim > 1 else float(values[0])
        for name, values in outcome.fit.values.items()
    }


def market_table(source: Source, outcomes: Sequence[Outcome]) -> pl.DataFrame:
    """A fitted underlying loses its flat sigma, which went with other jumps."""
    fitted = {one.task.name: dict.fromkeys(MODEL) | _parameters(one) for one in outcomes if one.fit}
    by_name: dict[str, list[Row]] = {}
    for row in _own_rows(source):
        name = Name(row["underlying"] or "")
        by_name.setdefault(name, []).append(row | fitted.get(name, {}))
    return _frame([row for rows in by_name.values() for row in _merged(rows)], ["underlying"])


def _merged(rows: list[Row]) -> list[Row]:
    """Several files may each give some of an underlying's columns. Rows that conflict stay so."""
    merged = dict(rows[0])
    for row in rows[1:]:
        for name, value in row.items():
            if merged[name] is None:
                merged[name] = value
            elif value not in (None, merged[name]) and name != "underlying":
                return rows
    return [merged]


def curves_table(
    source: Source | None, outcomes: Sequence[Outcome], contracts: Mapping[str, Floats]
) -> pl.DataFrame:
    """`contracts` has the days of each futures underlying's."""
    points = {one.task.name: _points(one, contracts) for one in outcomes if one.fit}
    rows = []
    for row in _own_rows(source) if source else ():
        if (name := Name(row["underlying"] or "")) in points:
            row |= dict.fromkeys(_SIGMAS)
            if all(value is None for key, value in row.items() if key not in _ABOUT_A_POINT):
                continue
            if name not in contracts or row.get("forward") is not None:
                row |= points[name].pop(row["date"], {})
        rows.append(row)
    for owner, left in points.items():
        rows += [{"underlying": str(owner), "date": day} | point for day, point in left.items()]
    return _frame(rows, ["underlying", "date"])


_ABOUT_A_POINT = ("underlying", "date", "as_of")


def _points(outcome: Outcome, contracts: Mapping[str, Floats]) -> dict[str, Row]:
    """By date. A contract with no quotes gets its sigma as it does in a run from quotes."""
    assert outcome.fit
    name, sigmas = outcome.task.name, outcome.fit.sigmas
    days, values, column = sigmas.days, sigmas.quoted(outcome.fit.squares), "term_sigma"
    if sigmas.is_futures:
        if len(unquoted := np.setdiff1d(contracts[name], days)):
            warn(
                f"{name} has no quotes on its contracts of {listed(map(show_date, unquoted), 5)}, "
                "which take their contract_sigma from the nearest quoted ones."
            )
        days, values = contracts[name], np.interp(contracts[name], days, values)
        column = "contract_sigma"
    return {
        show_date(day): {column: value} for day, value in zip(days, values.tolist(), strict=True)
    }


def fit_table(
    source: Source, table: MarketTable, quotes: QuotedOptions, outcomes: Sequence[Outcome]
) -> pl.DataFrame:
    """Every quoted option, with its strike and its contract filled in."""
    model, messages = np.full(len(quotes), np.nan), dict(table.cells.messages)
    for outcome in outcomes:
        if outcome.fit:
            model[outcome.task.rows] = outcome.fit.volatility
        else:
            messages |= dict.fromkeys(outcome.task.rows.tolist(), outcome.message)
    market = np.where(np.isnan(quotes.k), np.nan, quotes.volatility)
    results = [
        numbers("forward", quotes.forward).round_sig_figs(14),
        numbers("market_volatility", market),
        numbers("model_volatility", model),
        numbers("error", model - market),
        pl.Series("status", np.where(np.isnan(model), "left_out", "fitted")),
        pl.Series("message", [messages.get(row, "") for row in range(len(quotes))], pl.String),
    ]
    frame = in_plain_dialect(
        public(source.whole())[table.cells.trade], source.role.columns, source.dialect
    )
    frame = source.with_types(keep_as_input(frame, {series.name for series in results}))
    found = [numbers("strike", quotes.strike), dates("contract_date", quotes.contract)]
    found += [numbers("delta", quotes.delta)] * bool(table.cells.given("atm").any())
    filled = (_filled(frame, series) for series in found if series.null_count() < len(series))
    return frame.with_columns(filled).hstack(results)


def _filled(frame: pl.DataFrame, found: pl.Series) -> pl.Series:
    """The frame's own column of that name, with these where it is empty."""
    if found.name not in frame.columns or frame[found.name].null_count() == len(frame):
        return found
    own = frame[found.name]
    if own.dtype.is_numeric() and found.dtype.is_numeric():
        return own.cast(pl.Float64).fill_null(found)
    return as_text(own).fill_null(as_text(found))


def summary_table(outcomes: Sequence[Outcome]) -> pl.DataFrame:
    rows = [
        {
            "underlying": str(one.task.name),
            "status": one.status,
            "quotes": len(one.task.rows),
            "left_out": len(one.task.left_out),
            "error": one.fit and one.fit.error,
            **_parameters(one),
        }
        for one in outcomes
    ]
    frame = _frame(rows, ["underlying", "status", "quotes", "left_out", "error", "model"])
    frame = frame.cast({"error": pl.Float64, "model": pl.String})
    return frame.with_columns(message=pl.Series([one.message for one in outcomes]))
