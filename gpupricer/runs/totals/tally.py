"""The warnings about trades. They travel in a column of each chunk's result, so that those of a
worker, or of a chunk that an earlier run priced, are told with the rest."""

import zlib

import numpy as np
import polars as pl

from gpupricer.cells import Cells, abridged
from gpupricer.files.blocks import PRIVATE
from gpupricer.notices import warn
from gpupricer.runs.result_columns import by_row
from gpupricer.runs.totals.trade_ids import MOST_SHOWN, TradeIds

WARNINGS = PRIVATE + "warnings"
_KIND = 8
"""Each text starts with this many digits, which are the same for those of one template."""

MOST_TEXTS = 20
"""That are shown for one kind of warning. The rows' messages have them all."""

_LIKE_THE_LAST = "A warning like the last; each row has its own message."


def warnings_column(cells: Cells) -> pl.Series:
    if not cells.warnings:
        return pl.Series(WARNINGS, dtype=pl.List(pl.String)).clear(cells.count)
    rows = np.concatenate([warning.rows for warning in cells.warnings])
    texts = pl.concat(
        f"{zlib.crc32(warning.template.encode()):0{_KIND}x}" + pl.Series(warning.texts)
        for warning in cells.warnings
    )
    return by_row(texts.alias(WARNINGS), rows, cells.count)


class Tally:
    def __init__(self) -> None:
        self._kinds: dict[str, dict[str | None, TradeIds]] = {}
        """By kind, and then by text. None stands for all those past the first few."""

    def add(self, result: pl.DataFrame) -> None:
        if result[WARNINGS].null_count() == len(result):
            return
        rows = result.select("trade_id", WARNINGS).drop_nulls(WARNINGS).explode(WARNINGS)
        groups = rows.group_by(WARNINGS, maintain_order=True).agg(
            pl.len(), pl.col("trade_id").head(MOST_SHOWN)
        )
        for marked, count, ids in groups.iter_rows():
            texts, text = self._kinds.setdefault(marked[:_KIND], {}), marked[_KIND:]
            shown = text in texts or len(texts) < MOST_TEXTS
            texts.setdefault(text if shown else None, TradeIds()).add(ids, count)

    def announce(self) -> None:
        for texts in self._kinds.values():
            for text, trades in texts.items():
                subject = f"Trade {abridged(trades.ids[0])}" if trades.count == 1 else trades
                warn(f"{subject}: {text or _LIKE_THE_LAST}")
