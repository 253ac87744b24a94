"""The tables that have several rows for a trade. Each travels in a column of each chunk's result,
so it is priced, checkpointed and resumed with that."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from gpupricer.arrays import Floats, distinct
from gpupricer.book.columns import DAYS_A_YEAR, QUOTED_STRIKES
from gpupricer.book.sizes import signed_quantity
from gpupricer.files.blocks import PRIVATE
from gpupricer.files.output import writing
from gpupricer.files.output.destinations import explaining_disk_errors
from gpupricer.market.data import MarketData
from gpupricer.market.days import Markets, market_numbers, todays
from gpupricer.measures.buckets import BUCKETS, QUOTE_RISK
from gpupricer.measures.results import Ladder, QuoteVegas, Results
from gpupricer.runs.result_columns import VALUATION_DATE, by_row, dates, numbers, texts

SPOT = "spot"
"""The `contract` of the row that has what is on no curve. Its date is the valuation date."""

IS_SPOT, TRUE_STRIKE = PRIVATE + "is_spot", PRIVATE + "strike"
"""For the report. The second is a quote's, in whatever form it was given."""

_NO_LADDER = Ladder(np.zeros(0, np.int64), *np.zeros((3, 0)))
_NO_QUOTES = QuoteVegas(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
_QUOTE_DATES = ("expiry_date", "contract_date", "average_start_date")


def _buckets(results: Results, markets: Markets) -> pl.Series:
    """For each trade, a list with a row for each date, in order."""
    cells = results.cells
    ladder = Ladder.stack(
        [_NO_LADDER, *(one for one in results.ladders if isinstance(one, Ladder))]
    )
    ladder = ladder.take(~cells.rejected[ladder.row])
    # The spot comes first, and apart from a contract that expires today.
    days = np.nan_to_num(np.rint(ladder.years * DAYS_A_YEAR), nan=-1).astype(np.int64)
    _, first, same = np.unique((ladder.row << 32) + days, return_index=True, return_inverse=True)
    row, days = ladder.row[first], days[first]
    delta, vega = (np.bincount(same, greek).astype(float) for greek in (ladder.delta, ladder.vega))

    market, when = market_numbers(cells, markets), todays(cells, markets[0])[row] + days.clip(0)
    points, point = distinct([market[row], cells.numbers("underlying")[row], days])
    books = (markets[number].curves for number in market[row[points]])
    names = cells.texts("underlying", row[points])
    named = zip(books, names, when[points], days[points], strict=True)
    labels = [SPOT if day < 0 else book.label(name, date) for book, name, date, day in named]
    quantity = signed_quantity(cells)[row]
    table = pl.DataFrame(
        [
            texts("underlying", cells).gather(row),
            dates("date", when),
            pl.Series("contract", labels, pl.String).gather(point),
            pl.Series(IS_SPOT, days < 0),
            numbers("delta", delta),
            numbers("vega", vega),
            numbers("position_delta", delta * quantity),
            numbers("position_vega", vega * quantity),
        ]
    )
    return by_row(table.to_struct("rows"), row, cells.count)


def _quote_risk(results: Results, markets: Markets) -> pl.Series:
    """For each trade, a list with a row for each quote, in the order of their file."""
    cells = results.cells
    own = (one for one in results.ladders if isinstance(one, QuoteVegas))
    found = QuoteVegas.stack([_NO_QUOTES, *own])
    found = found.take(~cells.rejected[found.row])
    keys = (found.row << 32) + found.quote
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    row, quote, vega = (
        found.row[first],
        found.quote[first],
        np.bincount(same, found.vega).astype(float),
    )
    names, market = (
        (*_QUOTE_DATES, *QUOTED_STRIKES, TRUE_STRIKE),
        market_numbers(cells, markets)[row],
    )
    terms = np.empty((len(names), len(row)))
    for number in np.unique(market):
        terms[:, market == number] = _terms_of_quotes(markets[number])[:, quote[market == number]]
    columns = [
        (dates if n in _QUOTE_DATES else numbers)(n, own)
        for n, own in zip(names, terms, strict=True)
    ]
    position = numbers("position_vega", vega * signed_quantity(cells)[row])
    table = pl.DataFrame(
        [texts("underlying", cells).gather(row), *columns, numbers("vega", vega), position]
    )
    return by_row(table.to_struct("rows"), row, cells.count)


def _terms_of_quotes(market: MarketData) -> Floats:
    assert market.quotes
    options = market.quotes.options
    is_average = options.is_on_average()
    contract, start = (
        np.where(is_average, np.nan, options.contract),
        np.where(is_average, options.start, np.nan),
    )
    return np.array(
        [options.expiry, contract, start, *market.quotes.strikes.values(), options.strike]
    )


class TradeTable(NamedTuple):
    key: str
    lists: Callable[[Results, Markets], pl.Series]

    def column(self, results: Results, markets: Markets) -> pl.Series:
        return self.lists(results, markets).alias(PRIVATE + self.key)

    def rows(self, result: pl.DataFrame, *kept: str) -> pl.DataFrame:
        """With these columns of the result before their own."""
        name = PRIVATE + self.key
        return result.select(*kept, name).drop_nulls(name).explode(name).unnest(name)

    def table(self, result: pl.DataFrame, *, by_day: bool) -> pl.DataFrame:
        """As the user gets it."""
        rows = self.rows(result, *[VALUATION_DATE] * by_day, "trade_id")
        return rows.drop(IS_SPOT, TRUE_STRIKE, strict=False)


TRADE_TABLES = {
    one.key: one for one in (TradeTable(BUCKETS, _buckets), TradeTable(QUOTE_RISK, _quote_risk))
}


class TableFile:
    """Its rows wait in a nameless file beside it, until the run's files are published."""

    def __init__(self, key: str, path: Path, waiting: BinaryIO) -> None:
        self._key, self.path, self._waiting = key, path, waiting
        self._rows, self._sizes = 0, list[int]()

    @classmethod
    @contextmanager
    def opened(cls, key: str, path: Path) -> Iterator["TableFile"]:
        with ExitStack() as stack:
            with explaining_disk_errors(path):
                waiting = stack.enter_context(tempfile.TemporaryFile(dir=path.resolve().parent))
            yield cls(key, path, waiting)

    def add(self, rows: pl.DataFrame) -> None:
        self._rows += len(rows)
        writing.check_format(self.path, self._rows, self._key)
        rows.write_ipc(buffer := io.BytesIO(), compression="lz4")
        with explaining_disk_errors(self.path):
            self._sizes.append(self._waiting.write(buffer.getbuffer()))

    def write(self, file: BinaryIO) -> None:
        self._waiting.seek(0)
        frames = (pl.read_ipc(io.BytesIO(self._waiting.read(size))) for size in self._sizes)
        writing.write_frames(frames, file, self.path)
