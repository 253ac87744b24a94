"""Why each trade's value changed since an earlier day, by pricing it as the market moves on."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from gpupricer.arrays import Flags
from gpupricer.book.units import warn_if_far_from_spot
from gpupricer.cells import show_date
from gpupricer.market.data import MarketData
from gpupricer.market.market import PastPrices
from gpupricer.measures.measure import Measure, Output, RiskInputs, Switches
from gpupricer.measures.results import Results
from gpupricer.measures.valuation import value
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.notes import Note, Pooled
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.preparing import Prepared, look_up
from gpupricer.pricing_inputs.resolving import Resolved, resolve

TOTAL = "explain_total"
CAUSES = ("time", "fixings", "price", "sigma", "jumps", "rates")
PARTS = tuple(f"explain_{cause}" for cause in CAUSES)

SAME_SHARE = 1e-9
"""Of an average's weight. Sums of the same fixings' differ by their rounding."""


class Explain(Measure[Variant]):
    def __init__(self, stages: Sequence[MarketData]) -> None:
        """The earlier day's market, and then today's after each cause from the fixings on."""
        self._stages = stages

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls(risk.stages) if risk.stages else None

    def solves(self) -> int:
        return 1 + len({id(stage) for stage in self._stages})

    def outputs(self) -> list[Output]:
        return [Output(name, is_for_position=True) for name in (TOTAL, *PARTS)]

    def conclude(self, prepared: Prepared, valuer: Valuer, results: Results) -> None:
        """Its steps are whole markets, and no shifts: two days' curves and periods may differ."""
        earlier, *later = self._stages
        trades, law = prepared.untouched, prepared.own_law

        def in_market(resolved: Resolved, data: MarketData) -> Prepared:
            own = resolved._replace(periods=resolved.periods.copy())
            return Prepared(own, look_up(own, law, [data]), trades, law)

        # On both days, whatever was paid since the earlier one is still due.
        then, now = (resolve(trades.copy(), day, earlier.today) for day in (earlier, later[-1]))
        start = in_market(then, earlier)
        aged = in_market(now._replace(past=_as_expected(start.groups, now)), later[0])
        found: dict[int, Results] = {}
        for stage in later:  # Those that are the same market are priced once.
            if id(stage) not in found:
                found[id(stage)] = value(in_market(now, stage), valuer)
        first = value(start, valuer)
        steps = [first, value(aged, valuer), *(found[id(stage)] for stage in later)]
        prices = np.array([one["price"] for one in steps])
        is_known = ~np.isnan(prices[0] + prices[-1])
        for step, (cause, own) in enumerate(zip(CAUSES[:-1], steps[1:-1], strict=True), 1):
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
        _say(results, lacks_payment, steps[-1], f"No {TOTAL}: what it paid is not known")
        _pass_on_warnings(results, is_known, first, f"On {day}")
        _pass_on_warnings(results, is_known, steps[-1], f"In what it paid since {day}")
        is_moved = is_known & ~results.cells.rejected & (prices[0] != prices[-1])
        spots = np.where(is_moved, first.cells["spot"], np.nan)
        warn_if_far_from_spot(results.cells, spots, f"The spot of {day}")
        is_rough = np.any([one.is_inexact() for one in steps], axis=0) & ~results.is_inexact()
        results.mark_inexact(is_rough & is_known, f"A price behind its {TOTAL} is inexact.")
        results.note(
            is_known & ~results.cells.given("expiry_date"),
            "Its times are in years, and are the same on both days, so its explain_time is 0.",
        )


def _say(results: Results, concerned: Flags, other: Results, what: str) -> None:
    """With the message that the `other` results have for the row."""
    messages = other.cells.messages
    results.mark_inexact(
        concerned, what + ". {why}", why=lambda rows: [messages.get(r, "") for r in rows]
    )


def _pass_on_warnings(results: Results, concerned: Flags, other: Results, label: str) -> None:
    """Those of the `other` results that the row has not had already."""
    cells = results.cells
    for note in other.cells.warnings:
        new = {
            row: f"{label}: {text}"
            for row, text in zip(note.rows.tolist(), note.texts.each(), strict=True)
            if concerned[row]
            and not cells.rejected[row]
            and text not in cells.messages.get(row, "")
        }
        if new:
            texts = Pooled.of([*new.values()])
            cells.notes.append(Note(label + note.template, np.array([*new]), texts, True))


def _as_expected(groups: Sequence[Group], now: Resolved) -> PastPrices:
    """Today's, had every price since the earlier day been what `theta` takes it to be."""
    past_part, final_price = now.past.past_part.copy(), now.past.final_price.copy()
    for group in groups:
        rows, products, market = group.rows, group.trades.products, group.trades.market
        layout, times, weights = products.all_fixings()
        owner = layout.owners
        weights = weights * products.future_weight[owner]
        passed = products.future_weight - now.products.future_weight[rows]
        has_passed = layout.cumsum(weights) <= passed[owner] + SAME_SHARE
        expected = layout.sum(weights * has_passed * market.fixing_prices(owner, times))
        past_part[rows] = np.where(passed > 0, market.past_part + expected, past_part[rows])
        is_new = np.isnan(market.final_price) & ~np.isnan(final_price[rows])
        at_expiry = market.fixing_prices(np.arange(len(rows)), products.maturity)
        final_price[rows] = np.where(is_new, at_expiry, final_price[rows])
    return PastPrices(past_part=past_part, final_price=final_price)
