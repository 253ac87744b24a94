"""All that it takes to price any chunk of one book. It pickles, so a worker needs nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gpupricer import forecast
from gpupricer.arrays import Flags, Ints
from gpupricer.book.columns import BOOK
from gpupricer.book.sizes import check_lots, is_in_lots
from gpupricer.book.units import warn_of_percentages
from gpupricer.cells import Cells
from gpupricer.column import Kind
from gpupricer.files.blocks import PRIVATE, as_input, from_values
from gpupricer.files.output.writing import flattened
from gpupricer.files.parsing import Dialect, parse_cells
from gpupricer.files.schema.unread_columns import Topic, UnreadColumn
from gpupricer.files.stamps import check_stamps
from gpupricer.market.data import MarketData
from gpupricer.measures.measure import RiskInputs
from gpupricer.measures.valuation import value
from gpupricer.models.tabulated import JumpLaw
from gpupricer.pricing_inputs.preparing import Prepared, prepare
from gpupricer.products.strips import most_periods
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.contradictions import reject_contradicted
from gpupricer.runs.result_columns import RESERVED, measure_columns, price_columns
from gpupricer.runs.totals.buckets import buckets_column
from gpupricer.runs.totals.columns import report_columns
from gpupricer.runs.totals.tally import warnings_column
from gpupricer.runs.totals.value_at_risk import risk_columns
from gpupricer.settings import Settings

POINT, ROW = PRIVATE + "point", PRIVATE + "row"
"""A sweep's own columns, which pass through to the result."""

PLACE = PRIVATE + "place"
"""In a piece of a chunk and in its result: each row's place in the chunk."""

Chunk = tuple[pl.DataFrame, int]
"""Rows, and the number of the first from 0."""

Task = Callable[["Job", pl.DataFrame, int], Any]
"""`Job.price`, `Job.price_or_batch` or `Job.price_or_divide`."""


def public(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([cells for cells in frame if not cells.name.startswith(PRIVATE)])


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
    market: MarketData
    risk: RiskInputs
    dialect: Dialect
    law: JumpLaw | None
    overrides: Mapping[str, Any]
    """Values that replace a column in every row."""
    overridden: frozenset[str]
    """Columns that the chunks come with already replaced."""
    nightly: bool
    """Whether every row has a `value`, even without a quantity."""
    reported: bool
    """Whether the results carry the columns that the report and the totals read."""
    unread_columns: Mapping[str, UnreadColumn]
    """The book's columns that are not read but may contradict a trade, by their private names."""
    has_quantities: bool
    """Whether any row of the whole book has a quantity, or lots."""
    has_strips: bool
    has_buckets: bool
    headers: Mapping[str, str]
    """What the result calls some of our columns."""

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

    def _parse(self, chunk: pl.DataFrame) -> tuple[pl.DataFrame, Cells]:
        """The chunk with its overrides, and its cells."""
        for name, replacement in self.overrides.items():
            chunk = chunk.with_columns(column_of(name, [replacement]).new_from_index(0, len(chunk)))
        read = chunk.drop("model", strict=False) if self.law else chunk
        return chunk, parse_cells(read, BOOK, self.dialect)

    def _prepare(self, chunk: pl.DataFrame) -> _Ready:
        chunk, cells = self._parse(chunk)
        cells.rank = dict.fromkeys(
            [*self.overrides, *self.overridden, *["model"] * bool(self.law)], 1
        )
        columns, paid = set(chunk.columns), self.market.is_paid(cells)
        has_size = bool(columns & {"quantity", "long_short"}) or columns >= {"lots", "lot_size"}
        has_value = self.nightly or has_size
        self._check(cells, chunk, paid, has_value)
        prepared = prepare(cells, self.law, self.market, inverts=self.settings.inverts_prices())
        return _Ready(chunk, has_value, paid, prepared)

    def _value(self, ready: _Ready, first_row: int) -> pl.DataFrame:
        chunk, has_value, paid, prepared = ready
        measures = self.settings.measures(self.risk)
        found = value(prepared, self.settings.valuer(), measures)
        check_lots(cells := found.cells, paid, has_value=has_value)
        outputs = (output for measure in measures for output in measure.outputs())
        given = {*chunk.columns, *self.market.columns}
        results = [
            *price_columns(found, has_value=has_value),
            *measure_columns(found, outputs, given),
            warnings_column(cells),
        ]
        if self.has_buckets:
            results.append(buckets_column(found, self.market))
        if self.risk.returns:
            results += risk_columns(found)
        if self.reported:
            results += report_columns(prepared, self.market.today or 0, given)
        kept = (c for c in chunk if not c.name.startswith(PRIVATE) or c.name in (POINT, ROW, PLACE))
        chunk = keep_as_input(pl.DataFrame(kept), RESERVED | {series.name for series in results})
        chunk = chunk.rename(self.headers) if self.headers else chunk
        return with_ids(chunk, first_row).hstack(results)

    def _check(self, cells: Cells, chunk: pl.DataFrame, paid: Flags, has_value: bool) -> None:
        """What only a table can show, as against one trade."""
        today = self.market.today
        now = -np.inf if today is None else today
        with cells.excusing(paid):
            # A live trade with its own spot, or with its times in years, holds for one day only.
            own_spot = cells.given("spot") & ("spot" not in cells.rank)
            perishable = cells.given("maturity") | (own_spot & ~(cells["expiry_date"] < now))
            check_stamps(cells, chunk, today, perishable)
            for name, unread in self.unread_columns.items():
                if has_value or unread.topic is not Topic.SIDE:  # A price has no side.
                    reject_contradicted(cells, unread, chunk[name], self.market)
        warn_of_percentages(cells)
        if self.has_quantities:
            cells.warn(
                ~cells.given("quantity")
                & ~cells.is_unreadable("quantity")
                & ~is_in_lots(cells)
                & ~paid,
                "quantity is empty, though other trades have one, so the value is that of 1 unit.",
            )


def with_ids(chunk: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """An empty `trade_id` is the row's number, from 1."""
    places = chunk[PLACE].cast(pl.Int64) if PLACE in chunk.columns else np.arange(len(chunk))
    numbers = pl.Series("trade_id", places + (first_row + 1)).cast(pl.String)
    if "trade_id" in chunk.columns:
        ids = flattened(chunk[:, ["trade_id"]]).to_series()
        return chunk.with_columns(ids.cast(pl.String).fill_null(numbers))
    return numbers.to_frame().hstack(chunk)
