"""The table of Greeks by contract. It travels in a column of each chunk's result, so it is priced,
checkpointed and resumed with that."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from gpupricer.arrays import distinct
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.book.sizes import signed_quantity
from gpupricer.files.blocks import PRIVATE
from gpupricer.files.output import writing
from gpupricer.files.output.destinations import explaining_disk_errors
from gpupricer.market.days import Markets, market_numbers, todays
from gpupricer.measures.results import Ladder, Results
from gpupricer.runs.result_columns import VALUATION_DATE, by_row, numbers, texts

BUCKET_ROWS = PRIVATE + "buckets"

SPOT = "spot"
"""The `contract` of the row that has what is on no curve. Its date is the valuation date."""

_NO_LADDER = Ladder(np.zeros(0, np.int64), *np.zeros((3, 0)))


def buckets_column(results: Results, markets: Markets) -> pl.Series:
    """For each trade, a list with a row for each date, in order."""
    cells, ladder = results.cells, Ladder.stack([_NO_LADDER, *results.ladders])
    ladder = ladder.take(~cells.rejected[ladder.row])
    # The spot comes first, and apart from a contract that expires today.
    days = np.nan_to_num(np.rint(ladder.years * DAYS_A_YEAR), nan=-1).astype(np.int64)
    _, first, same = np.unique((ladder.row << 32) + days, return_index=True, return_inverse=True)
    row, days = ladder.row[first], days[first]
    delta, vega = (np.bincount(same, greek).astype(float) for greek in (ladder.delta, ladder.vega))

    market, dates = market_numbers(cells, markets), todays(cells, markets[0])[row] + days.clip(0)
    points, point = distinct([market[row], cells.numbers("underlying")[row], days])
    books = (markets[number].curves for number in market[row[points]])
    names = cells.texts("underlying", row[points])
    named = zip(books, names, dates[points], days[points], strict=True)
    labels = [SPOT if day < 0 else book.label(name, date) for book, name, date, day in named]
    quantity = signed_quantity(cells)[row]
    table = pl.DataFrame(
        [
            texts("underlying", cells).gather(row),
            numbers("date", dates).cast(pl.Int32).cast(pl.Date),
            pl.Series("contract", labels, pl.String).gather(point),
            pl.Series("is_spot", days < 0),
            numbers("delta", delta),
            numbers("vega", vega),
            numbers("position_delta", delta * quantity),
            numbers("position_vega", vega * quantity),
        ]
    )
    return by_row(table.to_struct(BUCKET_ROWS), row, cells.count)


def bucket_rows(result: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """With these columns of the result before their own."""
    lists = result.select(*kept, BUCKET_ROWS).drop_nulls(BUCKET_ROWS)
    return lists.explode(BUCKET_ROWS).unnest(BUCKET_ROWS)


def bucket_table(result: pl.DataFrame, *, by_day: bool) -> pl.DataFrame:
    """As the user gets it."""
    return bucket_rows(result, *[VALUATION_DATE] * by_day, "trade_id").drop("is_spot")


class BucketFile:
    """Its rows wait in a nameless file beside it, until the run's files are published."""

    def __init__(self, path: Path, waiting: BinaryIO) -> None:
        self.path, self._waiting = path, waiting
        self._rows, self._sizes = 0, list[int]()

    @classmethod
    @contextmanager
    def opened(cls, path: Path) -> Iterator["BucketFile"]:
        with ExitStack() as stack:
            with explaining_disk_errors(path):
                waiting = stack.enter_context(tempfile.TemporaryFile(dir=path.resolve().parent))
            yield cls(path, waiting)

    def add(self, rows: pl.DataFrame) -> None:
        self._rows += len(rows)
        writing.check_format(self.path, self._rows, "buckets")
        rows.write_ipc(buffer := io.BytesIO(), compression="lz4")
        with explaining_disk_errors(self.path):
            self._sizes.append(self._waiting.write(buffer.getbuffer()))

    def write(self, file: BinaryIO) -> None:
        self._waiting.seek(0)
        frames = (pl.read_ipc(io.BytesIO(self._waiting.read(size))) for size in self._sizes)
        writing.write_frames(frames, file, self.path)
