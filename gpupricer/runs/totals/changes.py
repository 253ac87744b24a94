"""The day's change, summed by currency as the chunks go by."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from gpupricer.arrays import Floats
from gpupricer.book.columns import Name
from gpupricer.cells import abridged, show_date
from gpupricer.measures.explain import PARTS, TOTAL
from gpupricer.notices import warn
from gpupricer.runs.totals.columns import CURRENCY, UNDERLYING
from gpupricer.runs.totals.exact_sums import amount_of, digits_of_sum
from gpupricer.runs.totals.trade_ids import MOST_LINES, MOST_SHOWN, TradeIds

MOST_MOVERS = 10

_AMOUNTS = (TOTAL, *PARTS)


@dataclass
class Change:
    """Of the trades of one currency, or of one underlying that has none."""

    currency: str | None
    underlying: str | None
    digits: Floats
    trades: int = 0
    gone: int = 0
    """Those of them that today's book lacks."""
    left_out: TradeIds = field(default_factory=TradeIds)

    def amounts(self) -> dict[str, float]:
        return dict(zip(_AMOUNTS, amount_of(self.digits).tolist(), strict=True))


class ChangeTotals:
    def __init__(self, since: int) -> None:
        self.since = show_date(since)
        self._changes: dict[tuple[str | None, Name], Change] = {}
        self.movers: pl.DataFrame | None = None
        """The trades that moved most."""

    def add(self, result: pl.DataFrame, *, are_gone: bool = False) -> None:
        if are_gone:  # They have no rows in which to say it.
            faults = result.filter(pl.col(TOTAL).is_null())["trade_id", "message"]
            for trade, why in faults.head(MOST_SHOWN).rows():
                warn(f"Trade {abridged(trade)}, which only the book of {self.since} has: {why}")
        rows = result.select("trade_id", *_AMOUNTS, currency=CURRENCY, underlying=UNDERLYING)
        alone = pl.when(pl.col("currency").is_null()).then("underlying").alias("alone")
        for (currency, underlying), some in rows.group_by("currency", alone, maintain_order=True):
            known = some.drop_nulls(TOTAL)
            digits = digits_of_sum(known[:, _AMOUNTS].to_numpy())
            change = Change(currency, underlying, 0 * digits)
            change = self._changes.setdefault((currency, Name(underlying or "")), change)
            change.digits += digits
            change.trades += len(known)
            change.gone += len(known) * are_gone
            ids = some.filter(pl.col(TOTAL).is_null())["trade_id"].to_list()
            change.left_out.add(ids, len(ids))
        moved = rows.filter(pl.col(TOTAL) != 0)
        moved = moved if self.movers is None else pl.concat([self.movers, moved])
        size = pl.col(TOTAL).abs()
        self.movers = moved.sort(size, descending=True, maintain_order=True).head(MOST_MOVERS)

    def changes(self) -> list[Change]:
        """Nothing says that trades with neither a currency nor an underlying are in one money."""
        keys = sorted(self._changes, key=lambda key: (key[0] is None, key[0] or "", key[1].key))
        return [self._changes[key] for key in keys if any(key)]

    def record(self) -> dict[str, Any]:
        totals = [
            {"currency": one.currency, "underlying": one.underlying}
            | (one.amounts() if one.trades else dict.fromkeys(_AMOUNTS))
            | {"trades": one.trades, "gone": one.gone, **one.left_out.record()}
            for one in self.changes()
        ]
        return {"valuation_date": self.since, "totals": totals}

    def table(self) -> pl.DataFrame:
        schema = dict.fromkeys(("currency", "underlying"), pl.String) | dict.fromkeys(
            _AMOUNTS, pl.Float64
        )
        return pl.DataFrame(
            self.record()["totals"],
            {**schema, "trades": pl.Int64, "left_out": pl.Int64, "gone": pl.Int64},
        )

    def lines(self) -> list[str]:
        """For the terminal."""
        return [
            f"{one.currency or one.underlying}: {one.amounts()[TOTAL]:+,.2f} since {self.since}."
            for one in self.changes()[:MOST_LINES]
            if one.trades
        ]

    def announce(self) -> None:
        left_out = TradeIds.joined(one.left_out for one in self._changes.values())
        if left_out.count:
            warn(f"The totals of the change since {self.since} leave out {left_out}.")
