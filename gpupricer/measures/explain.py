"""Why each trade's value changed since an earlier day, by pricing it as the market moves on."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.checking import Group
from gpupricer.book.units import warn_if_far_from_spot
from gpupricer.cells import Note, show_date
from gpupricer.measures.measure import Measure, Output, Priced, Revalue, Variant
from gpupricer.measures.results import Results
from gpupricer.pricing_inputs.ageing import fixing_prices
from gpupricer.products.timing import Timing

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData

TOTAL = "explain_total"
CAUSES = ("time", "fixings", "price", "sigma", "jumps", "rates")
PARTS = tuple(f"explain_{cause}" for cause in CAUSES)

SAME_SHARE = 1e-9
"""Of an average's weight. Sums of the same fixings' differ by their rounding."""


class Explain(Measure[Variant]):
    def __init__(self, stages: Sequence["MarketData"]) -> None:
        """The earlier day's market, and then today's after each cause from the fixings on."""
        self._stages = stages

    @classmethod
    def requested(cls, switches: Collection[str], market: "MarketData | None") -> Self | None:
        return cls(market.stages) if market and market.stages else None

    def solves(self) -> int:
        return 1 + len({id(stage) for stage in self._stages})

    def outputs(self) -> list[Output]:
        return [Output(name, is_for_position=True) for name in (TOTAL, *PARTS)]

    def compute(self, priced: Priced[Variant], results: Results) -> None:
        """It all waits for `conclude`, since a strip's periods may differ between the days."""

    def conclude(self, results: Results, revalue: Revalue) -> None:
        earlier, *later = self._stages
        groups, first = revalue(earlier, None)
        sheets = [first, revalue(later[0], partial(_as_expected, groups))[1]]
        found: dict[int, Results] = {}
        for stage in later:  # Those that are the same market are priced once.
            found[id(stage)] = found.get(id(stage)) or revalue(stage, None)[1]
            sheets.append(found[id(stage)])

        prices = np.array([one["price"] for one in sheets])
        is_known = ~np.isnan(prices[0] + prices[-1])
        for step, (cause, own) in enumerate(zip(CAUSES[:-1], sheets[1:-1], strict=True), 1):
            is_lacking = np.isnan(prices[step])
            _say(
                results, is_lacking & is_known, own, f"explain_{cause} is counted in the next part"
            )
            prices[step, is_lacking] = prices[step - 1, is_lacking]
        changes = (prices[-1] - prices[0], *np.diff(prices, axis=0))
        for name, change in zip((TOTAL, *PARTS), changes, strict=True):
            results[name] = np.where(is_known, change, np.nan)

        day = show_date(earlier.today or 0)
        _say(results, np.isnan(prices[0]), first, f"No {TOTAL}: it has no price on {day}")
        lacks_payment = ~is_known & ~np.isnan(prices[0])
        _say(results, lacks_payment, sheets[-1], f"No {TOTAL}: what it paid is not known")
        _pass_on_warnings(results, is_known, first, f"On {day}")
        _pass_on_warnings(results, is_known, sheets[-1], f"In what it paid since {day}")
        is_moved = is_known & ~results.cells.rejected & (prices[0] != prices[-1])
        spots = np.where(is_moved, first.cells["spot"], np.nan)
        warn_if_far_from_spot(results.cells, spots, f"The spot of {day}")
        is_rough = np.any([one.is_inexact() for one in sheets], axis=0) & ~results.is_inexact()
        results.mark_inexact(is_rough & is_known, f"A price behind its {TOTAL} is inexact.")
        results.note(
            is_known & ~results.cells.given("expiry_date"),
            "Its times are in years, and are the same on both days, so its explain_time is 0.",
        )


def _say(results: Results, concerned: Flags, other: Results, what: str) -> None:
    """With the message that the `other` sheet has for the row."""
    messages = other.cells.messages
    results.mark_inexact(
        concerned, what + ". {why}", why=lambda rows: [messages.get(r, "") for r in rows]
    )


def _pass_on_warnings(results: Results, concerned: Flags, other: Results, label: str) -> None:
    """Those of the `other` sheet that the row has not had already."""
    cells = results.cells
    for note in other.cells.warnings:
        new = {
            row: f"{label}: {text}"
            for row, text in zip(note.rows.tolist(), note.texts, strict=True)
            if concerned[row]
            and not cells.rejected[row]
            and text not in cells.messages.get(row, "")
        }
        if new:
            cells.add_note(Note(label + note.template, np.array([*new]), [*new.values()], True))


def _as_expected(groups: Sequence[Group], timing: Timing) -> Timing:
    """Today's timing, had every price since the earlier day been what `theta` takes it to be."""
    past_part, final_price = timing.past_part.copy(), timing.final_price.copy()
    for group in groups:
        rows, before, trades = group.rows, group.timing, group.trades
        layout, times, weights = before.all_fixings()
        owner = layout.owners
        weights = weights * before.future_weight[owner]
        passed = before.future_weight - timing.future_weight[rows]
        has_passed = layout.cumsum(weights) <= passed[owner] + SAME_SHARE
        expected: Floats = layout.sum(weights * has_passed * fixing_prices(trades, owner, times))
        past_part[rows] = np.where(passed > 0, before.past_part + expected, past_part[rows])
        is_new = np.isnan(before.final_price) & ~np.isnan(final_price[rows])
        at_expiry = fixing_prices(trades, np.arange(len(rows)), trades.maturity)
        final_price[rows] = np.where(is_new, at_expiry, final_price[rows])
    return replace(timing, past_part=past_part, final_price=final_price)
