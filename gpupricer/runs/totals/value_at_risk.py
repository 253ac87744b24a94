"""Value at risk. Each chunk's result carries its sums by underlying in a private column, so that
they are checkpointed and resumed with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from gpupricer.arrays import Floats, Ints, Ragged, distinct
from gpupricer.book.columns import Name
from gpupricer.book.sizes import signed_quantity
from gpupricer.cells import show_date
from gpupricer.files.blocks import PRIVATE
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.measures.results import MOVE_PROFITS, Results
from gpupricer.notices import warn
from gpupricer.runs.result_columns import pool_of
from gpupricer.runs.risk_options import VarOptions
from gpupricer.runs.totals.columns import CURRENCY, UNDERLYING
from gpupricer.runs.totals.exact_sums import amount_of, digits_of_sums
from gpupricer.runs.totals.trade_ids import MOST_LINES, TradeIds

SUMS, IS_COUNTED = PRIVATE + "move_sums", PRIVATE + "is_counted"

_NAMES = ("underlying", "currency")
MEASURES = ("value_at_risk", "expected_shortfall")
_FIGURES = (*MEASURES, "shortfall_contribution")


def risk_columns(results: Results, groups: Sequence[pl.Series]) -> list[pl.Series]:
    """One row of each underlying, currency and group has the digits of their sum in each move."""
    cells = results.cells
    profits = results.columns.get(MOVE_PROFITS, np.full((len(results.rows), 1), np.nan))
    is_counted = np.isfinite(profits).all(axis=1) & ~cells.rejected
    rows, quantity = is_counted.nonzero()[0], signed_quantity(cells)
    sums: list[bytes | None] = [None] * cells.count
    keys = [*map(cells.numbers, _NAMES), *(pool_of(one).places for one in groups)]
    first, same = distinct(key[rows] for key in keys)
    ordered, starts = rows[same.argsort(kind="stable")], Ragged.from_owners(same, len(first)).starts
    each = digits_of_sums(profits[ordered] * quantity[ordered, None], starts)
    for row, digits in zip(rows[first].tolist(), each, strict=True):
        sums[row] = digits.tobytes()
    return [pl.Series(SUMS, sums, pl.Binary), pl.Series(IS_COUNTED, is_counted)]


@dataclass
class Position:
    """The trades of one underlying and currency, or of one currency."""

    underlying: str | None
    currency: str | None
    digits: Floats | None = None
    """None until a trade is counted."""
    trades: int = 0
    left_out: TradeIds = field(default_factory=TradeIds)
    parts: list["Position"] = field(default_factory=list)

    def add(self, digits: Floats | None) -> None:
        if digits is not None:
            self.digits = digits if self.digits is None else self.digits + digits

    def profits(self) -> Floats | None:
        return None if self.digits is None else amount_of(self.digits)


class RiskTotals:
    def __init__(self, moves: HistoricalReturns, options: VarOptions) -> None:
        self.moves, self.options, self._tail_weights = moves, options, options.tail_weights()
        self._positions: dict[tuple[Name, str | None], Position] = {}

    def add(self, result: pl.DataFrame) -> None:
        groups = result.group_by(UNDERLYING, CURRENCY, maintain_order=True).agg(
            pl.col(SUMS).drop_nulls(), pl.len(), pl.col("trade_id").filter(~pl.col(IS_COUNTED))
        )
        for underlying, currency, sums, count, left_out in groups.iter_rows():
            key = Name(underlying or ""), currency
            position = self._positions.setdefault(key, Position(underlying, currency))
            position.trades += count - len(left_out)
            position.left_out.add(left_out, len(left_out))
            for digits in sums:
                position.add(np.frombuffer(digits))

    @cached_property
    def positions(self) -> list[Position]:
        """Once all are added."""
        keys = sorted(self._positions, key=lambda key: (key[1] is None, key[1] or "", key[0].key))
        return [self._positions[key] for key in keys]

    @cached_property
    def totals(self) -> list[Position]:
        """Of each currency."""
        found: dict[str, Position] = {}
        for part in self.positions:
            if part.currency is not None:
                total = found.setdefault(part.currency, Position(None, part.currency))
                total.add(part.digits)
                total.trades += part.trades
                total.left_out.add(part.left_out.ids, part.left_out.count)
                total.parts.append(part)
        return list(found.values())

    def worst(self, profits: Floats) -> Ints:
        """The moves of the tail, the worst first."""
        return profits.argsort(kind="stable")[: len(self._tail_weights)]

    def shortfall(self, profits: Floats, of_whole: Floats) -> float:
        """The mean loss on the worst days of the whole."""
        return float(0.0 - np.average(profits[self.worst(of_whole)], weights=self._tail_weights))

    def measures(self, profits: Floats) -> tuple[float, float]:
        """The value at risk and the expected shortfall."""
        return float(0.0 - profits[self.worst(profits)[-1]]), self.shortfall(profits, profits)

    def figures(self, position: Position, whole: Position | None = None) -> dict[str, Any]:
        """Losses are positive. The contribution is its mean loss on the worst days of the whole."""
        own, total = position.profits(), whole.profits() if whole else None
        figures = dict.fromkeys(_FIGURES)
        if own is not None:
            figures |= zip(MEASURES, self.measures(own), strict=True)
            if total is not None:
                figures["shortfall_contribution"] = self.shortfall(own, total)
        names = {"underlying": position.underlying, "currency": position.currency}
        return names | figures | {"trades": position.trades} | position.left_out.record()

    def _rows(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        wholes = {total.currency: total for total in self.totals}
        own = [self.figures(one, wholes.get(one.currency)) for one in self.positions]
        return own, [self.figures(total) for total in self.totals]

    def record(self) -> dict[str, Any]:
        moves, options, (underlyings, currencies) = self.moves, self.options, self._rows()
        return {
            "window": len(moves),
            "horizon": int(options.horizon),
            "confidence": float(options.confidence),
            "tail_moves": options.tail(),
            "first_date": show_date(moves.starts[0]),
            "last_date": show_date(moves.ends[-1]),
            "dates_left_out": {show_date(day): why for day, why in moves.left_out.items()},
            "dates_held": {str(name): [*map(show_date, days)] for name, days in moves.held.items()},
            "shortfall": options.shortfall,
            "proxy": options.proxies(),
            "underlyings": underlyings,
            "currencies": currencies,
        }

    def tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """By underlying, and by currency."""
        names = dict.fromkeys(_NAMES, pl.String)
        counts = {"trades": pl.Int64, "left_out": pl.Int64, "left_out_ids": pl.List(pl.String)}
        schema: Any = {**names, **dict.fromkeys(_FIGURES, pl.Float64), **counts}
        own, totals = (pl.DataFrame(rows, schema) for rows in self._rows())
        return own, totals.drop("underlying", "shortfall_contribution")

    def profits(self) -> pl.DataFrame:
        """A row for each move and underlying."""
        counted = [one for one in self.positions if one.digits is not None]
        place = np.tile(np.arange(len(counted)), len(self.moves))
        amounts = np.reshape([one.profits() for one in counted], (len(counted), len(self.moves)))
        days = self.moves.ends.repeat(len(counted)).astype(np.int32)
        names = [(one.underlying, one.currency) for one in counted]
        table = pl.DataFrame(names, dict.fromkeys(_NAMES, pl.String), orient="row")[place]
        as_of, pnl = pl.Series("as_of", days).cast(pl.Date), pl.Series("pnl", amounts.T.ravel())
        return pl.DataFrame([as_of, *table, pnl])

    def wholes(self) -> list[Position]:
        """Each currency, and each underlying that has none."""
        alone = (one for one in self.positions if one.currency is None and one.underlying)
        return [*self.totals, *alone]

    def lines(self) -> list[str]:
        """For the terminal."""
        return [
            f"{one['currency'] or one['underlying']}: value at risk {one['value_at_risk']:,.2f}, "
            f"expected shortfall {one['expected_shortfall']:,.2f}."
            for one in map(self.figures, self.wholes()[:MOST_LINES])
            if one["trades"]
        ]

    def announce(self) -> None:
        for one in self.positions:
            why = self.moves.too_short.get(Name(one.underlying or ""))
            if why and one.left_out.count:
                warn(f"The history of {one.underlying} is too short for the value at risk: {why}.")
        left_out = TradeIds.joined(one.left_out for one in self.positions)
        if left_out.count:
            warn(f"The value at risk leaves out {left_out}.")
