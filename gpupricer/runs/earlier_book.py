"""`explain.book`: the earlier day's book, matched with today's by `trade_id`."""

from collections.abc import Iterator

import polars as pl

from gpupricer.cells import abridged
from gpupricer.column import squash
from gpupricer.errors import InputError
from gpupricer.files.blocks import LINE
from gpupricer.files.output.writing import without_objects
from gpupricer.files.parsing import trimmed
from gpupricer.files.reading import PART, Source
from gpupricer.notices import listed, warn
from gpupricer.runs.execution.job import EARLIER_ROW, Chunk
from gpupricer.runs.totals.trade_ids import MOST_SHOWN

_ROWS_AT_ONCE = 100_000


class EarlierBook:
    """It is held whole, since any row may match any of today's."""

    def __init__(self, earlier: Source, book: Source) -> None:
        self._rows = without_objects(earlier.whole())
        self._ids = _ids(earlier, self._rows).to_frame().with_row_index("place")
        kept = ("trade_id", LINE, PART)
        todays = (
            one.select(n for n in kept if n in one.columns) for one in book.chunks(_ROWS_AT_ONCE)
        )
        now, then = _ids(book, pl.concat(todays)), self._ids["trade_id"]
        self._is_gone = ~then.is_in(now.implode())
        _warn_of_respelt(then.filter(self._is_gone), now.filter(~now.is_in(then.implode())))

    def beside(self, chunk: pl.DataFrame) -> pl.DataFrame:
        """With each trade's earlier row, which is empty for a new one."""
        ids = trimmed(chunk["trade_id"]).to_frame() if len(chunk) else self._ids[:0, ["trade_id"]]
        places = ids.join(self._ids, "trade_id", "left", maintain_order="left")["place"]
        return chunk.hstack(
            [cells.gather(places).alias(EARLIER_ROW + cells.name) for cells in self._rows]
        )

    def gone(self, size: int) -> Iterator[Chunk]:
        """Its trades that today's book lacks."""
        rows = self._rows.filter(self._is_gone)
        return ((rows[first : first + size], first) for first in range(0, len(rows), size))

    def has_gone(self) -> bool:
        return self._is_gone.any()


def _ids(source: Source, rows: pl.DataFrame) -> pl.Series:
    """They must tell the trades apart."""
    lead = "explain.book is matched by trade_id, but"
    if not len(rows):
        return pl.Series("trade_id", [], pl.String)
    if "trade_id" not in rows.columns:
        raise InputError(f"{lead} {source.where} has no such column.")
    ids = trimmed(rows["trade_id"])
    if ids.has_nulls():
        raise InputError(
            f"{lead} it is empty at {source.places(rows).of(ids.is_null().arg_true()[0])}."
        )
    if len(twice := ids.filter(ids.is_duplicated())):
        where = source.places(rows).of(*(ids == twice[0]).arg_true()[:5])
        raise InputError(f"{lead} {abridged(twice[0])!r} is there more than once: {where}.")
    return ids


def _warn_of_respelt(gone: pl.Series, new: pl.Series) -> None:
    """A spreadsheet drops leading zeros, and another export may change the case."""
    earlier = {squash(one).lstrip("0"): one for one in gone}
    pairs = [(earlier[key], one) for one in new if (key := squash(one).lstrip("0")) in earlier]
    if pairs:
        named = (f"{abridged(then)!r} and {abridged(now)!r}" for then, now in pairs)
        warn(
            "The two books have ids that differ only in spelling, so each pair counts as a trade "
            f"that is gone and a new one: {listed(named, MOST_SHOWN)}."
        )
