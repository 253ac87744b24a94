"""A count of trades and their first ids: those that a total leaves out, or a warning is about."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gpupricer.cells import abridged
from gpupricer.notices import counted, listed

MOST_KEPT, MOST_SHOWN = 1000, 10
"""Ids: in the audit record, and in a message. Each row's own message says so too."""

MOST_LINES = 10
"""Of totals, on the terminal."""


@dataclass
class TradeIds:
    count: int = 0
    ids: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Iterable["TradeIds"]) -> "TradeIds":
        every = cls()
        for part in parts:
            every.add(part.ids, part.count)
        return every

    def add(self, ids: list[str], count: int) -> None:
        self.count += count
        self.ids += ids[: MOST_KEPT - len(self.ids)]

    def record(self) -> dict[str, Any]:
        return {"left_out": self.count, "left_out_ids": self.ids}

    def __str__(self) -> str:
        shown = listed(map(abridged, self.ids[:MOST_SHOWN])) + ", ..." * (self.count > MOST_SHOWN)
        return f"{counted(self.count, 'trade')} ({shown})"
