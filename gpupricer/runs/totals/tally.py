"""The warnings about trades. They travel in a column of each chunk's result, so that those of a
worker, or of a chunk that an earlier run priced, are told with the rest."""

import zlib
from collections import Counter

import polars as pl

from gpupricer.arrays import Ragged
from gpupricer.cells import Cells, abridged
from gpupricer.files.blocks import PRIVATE
from gpupricer.notes import Note, Pooled, joined
from gpupricer.notices import printable, warn
from gpupricer.runs.result_columns import gathered, pool_of
from gpupricer.runs.totals.trade_ids import MOST_SHOWN, TradeIds

WARNINGS = PRIVATE + "warnings"
_KIND = 8
"""Each text starts with this many digits, which are the same for those of one template."""

_BETWEEN = "\x1f"
"""It joins the texts of one row, which are printable."""

MOST_TEXTS = 20
"""That are shown for one kind of warning. The rows' messages have them all."""

_LIKE_THE_LAST = "A warning like the last; each row has its own message."


def warnings_column(cells: Cells) -> pl.Series:
    """Each row's, joined. It is null where there are none."""
    marked = (note._replace(texts=_marked(note)) for note in cells.warnings)
    texts, places = joined(marked, cells.count, _BETWEEN)
    return gathered(WARNINGS, Pooled([None, *texts[1:]], places))


def _marked(note: Note) -> Pooled:
    kind = f"{zlib.crc32(note.template.encode()):0{_KIND}x}"
    return Pooled([kind + printable(text) for text in note.texts.pool], note.texts.places)


class Tally:
    def __init__(self) -> None:
        self._kinds: dict[str, dict[str | None, TradeIds]] = {}
        """By kind, and then by text. None stands for all those past the first few."""

    def add(self, result: pl.DataFrame) -> None:
        column = result.get_column(WARNINGS)
        if column.null_count() == len(column):
            return
        joint, same = pool_of(column)
        layout, ordered = Ragged.from_owners(same, len(joint)), same.argsort(kind="stable")
        counts, firsts = Counter[str](), dict[str, list[int]]()
        for together, start, count in zip(
            joint, layout.starts.tolist(), layout.counts.tolist(), strict=True
        ):
            for marked in together.split(_BETWEEN) if together else ():
                counts[marked] += count
                firsts.setdefault(marked, []).extend(
                    ordered[start : start + min(count, MOST_SHOWN)].tolist()
                )
        ids = result.get_column("trade_id")
        for marked, count in counts.items():
            texts, text = self._kinds.setdefault(marked[:_KIND], {}), marked[_KIND:]
            shown = text in texts or len(texts) < MOST_TEXTS
            trades = texts.setdefault(text if shown else None, TradeIds())
            wanted = sorted(firsts[marked])[: max(MOST_SHOWN - len(trades.ids), 0)]
            trades.add([ids[row] for row in wanted], count)

    def announce(self) -> None:
        for texts in self._kinds.values():
            for text, trades in texts.items():
                subject = f"Trade {abridged(trades.ids[0])}" if trades.count == 1 else trades
                warn(f"{subject}: {text or _LIKE_THE_LAST}")
