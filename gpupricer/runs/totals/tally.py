"""The warnings about trades. They travel in a column of each chunk's result, so that those of a
worker, or of a chunk that an earlier run priced, are told with the rest."""

import zlib
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gpupricer.cells import Cells, abridged
from gpupricer.files.blocks import PRIVATE
from gpupricer.notices import counted, warn
from gpupricer.runs.result_columns import by_row

WARNINGS = PRIVATE + "warnings"
_KIND = 8
"""Each text starts with this many digits, which are the same for those of one template."""

MOST_TEXTS, MOST_IDS = 20, 10
"""That are shown for one kind of warning, and for one text. The rows' messages have them all."""


def warnings_column(cells: Cells) -> pl.Series:
    if not cells.warnings:
        return pl.Series(WARNINGS, dtype=pl.List(pl.String)).clear(cells.count)
    rows = np.concatenate([warning.rows for warning in cells.warnings])
    texts = pl.concat(
        f"{zlib.crc32(warning.template.encode()):0{_KIND}x}" + pl.Series(warning.texts)
        for warning in cells.warnings
    )
    return by_row(texts.alias(WARNINGS), rows, cells.count)


@dataclass
class _Trades:
    count: int = 0
    ids: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        ids = ", ".join(map(abridged, self.ids)) + ", ..." * (self.count > len(self.ids))
        return f"Trade {ids}" if self.count == 1 else f"{counted(self.count, 'trade')} ({ids})"


class Tally:
    def __init__(self) -> None:
        self._kinds: dict[str, dict[str | None, _Trades]] = {}
        """By kind, and then by text. None stands for all those past the first few."""

    def add(self, result: pl.DataFrame) -> None:
        if result[WARNINGS].null_count() == len(result):
            return
        rows = result.select("trade_id", WARNINGS).drop_nulls(WARNINGS).explode(WARNINGS)
        groups = rows.group_by(WARNINGS, maintain_order=True).agg(
            pl.len(), pl.col("trade_id").head(MOST_IDS)
        )
        for marked, count, ids in groups.iter_rows():
            texts, text = self._kinds.setdefault(marked[:_KIND], {}), marked[_KIND:]
            shown = text in texts or len(texts) < MOST_TEXTS
            trades = texts.setdefault(text if shown else None, _Trades())
            trades.count += count
            trades.ids = [*trades.ids, *ids][:MOST_IDS]

    def announce(self) -> None:
        for texts in self._kinds.values():
            for text, trades in texts.items():
                warn(
                    f"{trades}: {text or 'A warning like the last; each row has its own message.'}"
                )
