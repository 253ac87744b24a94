"""All that it takes to price any chunk of one book. It pickles, so a worker needs nothing else."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gpupricer import forecast
from gpupricer.arrays import Flags, Ints
from gpupricer.book.columns import BOOK, DEAL
from gpupricer.book.sizes import check_lots, is_in_lots
from gpupricer.book.units import warn_of_percentages
from gpupricer.cells import Cells
from gpupricer.column import Kind
from gpupricer.files.blocks import LINE, PRIVATE, as_input, from_values, with_series, without
from gpupricer.files.output.writing import flattened
from gpupricer.files.parsing import Dialect, parse_cells, set_column
from gpupricer.files.schema.asides import ASIDE
from gpupricer.files.schema.unread_columns import Topic, UnreadColumn
from gpupricer.files.stamps import STAMP, check_stamps
from gpupricer.files.stored import PAST
from gpupricer.market.data import MarketData
from gpupricer.market.days import TODAY, Markets, on_each_day, todays
from gpupricer.measures.measure import RiskInputs
from gpupricer.measures.valuation import complete, prepare_for, value
from gpupricer.memo import Memo, Same
from gpupricer.models.tabulated import JumpLaw
from gpupricer.pricing_inputs.preparing import Earlier, Prepared, prepare
from gpupricer.products.date_checks import payment_day
from gpupricer.products.strips import most_periods
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.contradictions import reject_contradicted
from gpupricer.runs.result_columns import RESERVED, VALUATION_DATE, measure_columns, price_columns
from gpupricer.runs.totals.columns import group_columns, report_columns
from gpupricer.runs.totals.tally import warnings_column
from gpupricer.runs.totals.trade_tables import TRADE_TABLES
from gpupricer.runs.totals.value_at_risk import risk_columns
from gpupricer.settings import Settings

POINT, ROW = PRIVATE + "point", PRIVATE + "row"
"""A sweep's own columns, which pass through to the result."""

PLACE = PRIVATE + "place"
"""In a piece of a chunk and in its result: each row's place in the chunk."""

DAY = PRIVATE + "day"
"""In a run on several: each row's valuation date, as a day number. The rows are in its order."""

EARLIER_ROW = PRIVATE + "earlier "
"""Starts the names of the columns in which a trade has its row of `explain.book`."""

Chunk = tuple[pl.DataFrame, int]
"""Rows, and the number of the first from 0."""

Task = Callable[["Job", pl.DataFrame, int], Any]
"""`Job.price`, `Job.price_or_batch` or `Job.price_or_divide`."""


def public(frame: pl.DataFrame) -> pl.DataFrame:
    return without(frame, [name for name in frame.columns if name.startswith(PRIVATE)])


def keep_as_input(frame: pl.DataFrame, taken: set[str]) -> pl.DataFrame:
    """With the prefix `input_` on each column whose name is taken."""
    names = {name: as_input(name, frame.columns) for name in taken.intersection(frame.columns)}
    return frame.rename(names) if names else frame


def column_of(name: str, values: list[Any]) -> pl.Series:
    """Values from Python or from a configuration, as a column of a book."""
    values = [
        value.tolist() if isinstance(value, np.ndarray | np.generic) else value for value in values
    ]
    if BOOK[name].kind in (Kind.NUMBERS, Kind.DATES):
        values = [
            value if isinstance(value, list | tuple | str | None) else [value] for value in values
        ]
    series = from_values(name, values, BOOK[name], "The configuration")
    if BOOK[name].kind is Kind.NUMBER and (
        series.dtype.is_numeric() or series.null_count() == len(series)
    ):
        return series.cast(
            pl.Int64 if BOOK[name].whole and not series.dtype.is_float() else pl.Float64
        )
    return series


class _Ready(NamedTuple):
    chunk: pl.DataFrame
    has_value: bool
    paid: Flags
    prepared: Prepared


@dataclass(frozen=True, kw_only=True)
class Job:
    settings: Settings
    markets: Markets
    risk: RiskInputs
    dialect: Dialect
    law: JumpLaw | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """Values that replace a column in every row."""
    overridden: frozenset[str]
    """Columns that the chunks come with already replaced."""
    nightly: bool
    """Whether every row has a `value`, even without a quantity."""
    reported: bool = False
    """Whether the results carry the columns that the report and the totals read."""
    unread_columns: Mapping[str, UnreadColumn]
    """The book's columns that are not read but may contradict a trade, by their private names."""
    has_quantities: bool
    """Whether any row of the whole book has a quantity, or lots."""
    has_strips: bool
    trade_tables: Sequence[str] = ()
    """The keys of those that are wanted."""
    group_by: Sequence[str | None] = ()
    """The book's columns. None stands for one that it lacks."""
    earlier: "Job | None" = None
    """That of `explain.book`. It prices the trades that are gone."""
    is_earlier: bool = False
    headers: Mapping[str, str]
    """What the result calls some of our columns."""
    memo: Memo

    def solves(self) -> int:
        """About how many each trade takes."""
        return self.settings.solves_a_trade(self.risk)

    def core_seconds(self, sample: pl.DataFrame, share: float) -> float:
        """What a GPU could take over, of a run of which these rows are a random `share`."""
        thinning = len(self._batches(sample))
        prepared = self._prepare(sample.gather_every(thinning)).prepared
        return self.solves() * forecast.core_seconds(prepared, self.settings, share / thinning)

    def price(self, chunk: pl.DataFrame, first_row: int) -> pl.DataFrame:
        """The chunk's rows with their results. `first_row` counts from 0."""
        return self._value(self._prepare(chunk), first_row)

    def price_or_batch(self, chunk: pl.DataFrame, first_row: int) -> pl.DataFrame | list[Ints]:
        """As `price`, or if that would take much memory, the rows of the pieces to price."""
        batches = self._batches(chunk)
        return batches if len(batches) > 1 else self.price(chunk, first_row)

    def price_or_divide(self, chunk: pl.DataFrame, first_row: int) -> pl.DataFrame | list[Ints]:
        """As `price_or_batch`, but a chunk that would take long is divided too."""

        def divide(ready: _Ready) -> list[Ints]:
            return sizing.divide(ready.prepared, self.settings, self.solves())

        if len(batches := self._batches(chunk)) > 1:
            return [rows[some] for rows in batches for some in divide(self._prepare(chunk[rows]))]
        pieces = divide(ready := self._prepare(chunk))
        return pieces if len(pieces) > 1 else self._value(ready, first_row)

    def _batches(self, chunk: pl.DataFrame) -> list[Ints]:
        if not self.has_strips:
            return [np.arange(len(chunk))]
        _, cells = self._parse(chunk)
        return sizing.batches(most_periods(cells), self.solves())

    def _parse(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, Cells]:
        """The chunk with its overrides, and its cells. Numbers are what a loop is apt to change."""
        overrides, with_law = self.overrides, ["model"] * bool(self.law)
        numbers = [name for name in overrides if BOOK[name].kind is Kind.NUMBER and name != PAST]

        def replaced(name: str) -> pl.Series:
            return column_of(name, [overrides[name]]).new_from_index(0, len(rows))

        def parse() -> tuple[pl.DataFrame, Cells]:
            chunk = with_series(rows, map(replaced, overrides))
            asides = [name for name in DEAL if name not in overrides]
            cells = parse_cells(
                chunk.drop([*numbers, *with_law, *asides], strict=False), BOOK, self.dialect
            )
            for name in (name for name in asides if ASIDE + name in chunk.columns):
                set_column(cells, chunk[ASIDE + name].alias(name), Dialect())
            return chunk, cells

        others = [
            value if isinstance(value, str) else column_of(name, [value]).to_list()
            for name, value in overrides.items()
            if name not in numbers
        ]
        chunk, cells = self.memo.recall(
            "cells", (Same(rows), [*overrides], others, with_law), parse
        )
        columns, cells = [*map(replaced, numbers)], cells.copy()
        for series in columns:
            set_column(cells, series, self.dialect)
        cells.rank = dict.fromkeys([*overrides, *self.overridden, *with_law], 1)
        return with_series(chunk, columns), cells

    def _prepare(self, chunk: pl.DataFrame) -> _Ready:
        chunk, cells = self._parse(chunk)
        columns, settings = set(chunk.columns), self.settings
        has_size = bool(columns & {"quantity", "long_short"}) or columns >= {"lots", "lot_size"}
        has_value = self.nightly or has_size
        if DAY in columns:
            cells.values[TODAY] = chunk[DAY].cast(pl.Float64).to_numpy()
        paid = self._check(cells, chunk, has_value)
        in_market = partial(
            prepare, own_law=self.law, markets=self.markets, sticky=settings.sticky, memo=self.memo
        )
        measures = settings.measures(self.risk)
        prepared = prepare_for(cells, in_market, settings.valuer, settings.tolerance, measures)
        if self.is_earlier:
            prepared = prepared._replace(earlier=Earlier(prepared.untouched, ~cells.rejected, True))
        elif self.earlier:
            earlier = self.earlier.trades_beside(chunk)
            complete(earlier.trades, in_market, settings.valuer, settings.tolerance, measures)
            prepared = prepared._replace(earlier=earlier)
        return _Ready(chunk, has_value, paid, prepared)

    def trades_beside(self, chunk: pl.DataFrame) -> Earlier:
        """Those of this book that come beside a later one's."""
        own = (cells for cells in chunk if cells.name.startswith(EARLIER_ROW))
        rows, cells = self._parse(
            pl.DataFrame([one.alias(one.name.removeprefix(EARLIER_ROW)) for one in own])
        )
        has = rows[LINE].is_not_null().to_numpy()
        cells.rejected |= ~has
        self._check(cells, rows, has_value=True)
        return Earlier(cells, has)

    def _value(self, ready: _Ready, first_row: int) -> pl.DataFrame:
        chunk, has_value, paid, prepared = ready
        measures = self.settings.measures(self.risk)
        found = value(prepared, self.settings.valuer(), measures)
        check_lots(cells := found.cells, paid, has_value=has_value)
        outputs = (output for measure in measures for output in measure.outputs())
        columns = chunk.columns
        given = {*columns, *self.markets[0].columns}
        results = [
            *price_columns(found, has_value=has_value),
            *measure_columns(found, outputs, given),
            warnings_column(cells),
        ]
        results += (TRADE_TABLES[key].column(found, self.markets) for key in self.trade_tables)
        groups = (
            group_columns(with_ids(chunk, first_row), cells, self.group_by) if self.group_by else []
        )
        results += groups
        if self.risk.returns:
            results += risk_columns(found, groups)
        if self.reported:
            results += report_columns(prepared, self.markets[0].today or 0, given)
        days = [chunk[DAY].cast(pl.Date).alias(VALUATION_DATE)] if DAY in columns else []
        if private := [
            n for n in columns if n.startswith(PRIVATE) and n not in (POINT, ROW, PLACE)
        ]:
            chunk = without(chunk, private)
        chunk = keep_as_input(chunk, RESERVED | {series.name for series in (*days, *results)})
        chunk = with_ids(chunk.rename(self.headers) if self.headers else chunk, first_row)
        return pl.DataFrame([*days, *chunk, *results]) if days else chunk.hstack(results)

    def _check(self, cells: Cells, chunk: pl.DataFrame, has_value: bool) -> Flags:
        """What only a table can show, as against one trade. It flags the rows that are paid."""
        today = todays(cells, first := self.markets[0])
        paid = payment_day(cells, today, first.calendars) < today
        if first.today is not None and STAMP in chunk.columns:
            # A live trade with its own spot, or with its times in years, holds for one day only.
            own_spot = cells.given("spot") & ("spot" not in cells.rank)
            perishable = cells.given("maturity") | (own_spot & ~(cells["expiry_date"] < today))
            with cells.excusing(paid):
                check_stamps(cells, chunk, today, perishable)

        def check_unread(some: Cells, rows: slice, market: MarketData) -> None:
            with some.excusing(paid[rows]):
                for name, unread in self.unread_columns.items():
                    if has_value or unread.topic is not Topic.SIDE:  # A price has no side.
                        reject_contradicted(some, unread, chunk[name][rows], market)

        if self.unread_columns:
            on_each_day(cells, self.markets, check_unread)
        warn_of_percentages(cells)
        if self.has_quantities:
            cells.warn(
                ~cells.given("quantity")
                & ~cells.is_unreadable("quantity")
                & ~is_in_lots(cells)
                & ~paid,
                "quantity is empty, though other trades have one, so the value is that of 1 unit.",
            )
        return paid


def with_ids(chunk: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """An empty `trade_id` is the row's number, from 1."""
    places = chunk[PLACE].cast(pl.Int64) if PLACE in chunk.columns else np.arange(len(chunk))
    numbers = pl.Series("trade_id", places + (first_row + 1)).cast(pl.String)
    if "trade_id" in chunk.columns:
        ids = flattened(chunk[:, ["trade_id"]]).to_series()
        return chunk.with_columns(ids.cast(pl.String).fill_null(numbers))
    return chunk.clone().insert_column(0, numbers)
