"""A chunk with a row for each period of a strip, which is then priced as a trade of its own."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from gpupricer.arrays import Flags, Floats, Ragged, distinct
from gpupricer.book.columns import BOOK, MARKET_FILE
from gpupricer.cells import Cells
from gpupricer.notes import Note, Pooled


@dataclass(frozen=True)
class Periods:
    trades: Cells
    cells: Cells
    """With no strips, they are the trades' own."""
    layout: Ragged

    @classmethod
    def whole(cls, trades: Cells) -> "Periods":
        return cls(trades, trades, Ragged(np.zeros(trades.count, np.int64) + 1))

    def copy(self) -> "Periods":
        trades = self.trades.copy()
        return Periods(trades, self.cells.copy() if self.has_strips() else trades, self.layout)

    def of(self, trades: Cells) -> "Periods":
        """These were cut from some of the trades' columns. It gives them all the others too."""
        cells = trades
        if self.has_strips():
            cells = trades.take(self.layout.owners)
            cells.add(self.cells)
        return Periods(trades, cells, self.layout)

    def has_strips(self) -> bool:
        return self.cells is not self.trades

    def report_back(self, unpaid: Flags) -> None:
        """Give each trade the market data that its periods took, and what was said of them."""
        trades, cells, layout = self.trades, self.cells, self.layout
        for name in cells.values.keys() & MARKET_FILE.keys() & BOOK.keys():
            trades.values[name] = cells[name][layout.starts]
        trades.labels, trades.lists = cells.labels, cells.lists
        trades.rejected |= layout.any(cells.rejected)
        trades.inexact |= layout.any(cells.inexact)
        live = layout.sum(unpaid)
        trades.notes += (self._by_trade(note, live) for note in cells.notes)

    def _by_trade(self, note: Note, live: Floats) -> Note:
        """Of a trade's periods, the first that a note concerns speaks for the others."""
        owners = self.layout.owners[note.rows]
        first, same = distinct([owners])
        rows, (pool, places) = owners[first], note.texts
        texts = [pool[place] for place in places[first].tolist()]
        if not note.is_warning:
            is_alike = places == places[first][same]
            some = (np.bincount(same, is_alike) < live[rows]).nonzero()[0]
            days = self.cells.show("expiry_date", note.rows[first[some]])
            for place, day, count in zip(some, days, np.bincount(same)[some], strict=True):
                others = f", and likewise in {count - 1} more" * bool(count > 1)
                texts[place] = f"In the period to {day}{others}: {texts[place]}"
        # What the sound periods of a rejected strip say of their results is beside the point.
        is_of_rejected = np.bincount(same, self.cells.rejected[note.rows]) > 0
        kept = is_of_rejected | ~self.trades.rejected[rows]
        return note._replace(rows=rows[kept], texts=Pooled.of([*compress(texts, kept)]))
