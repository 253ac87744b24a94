"""Why each trade's value changed since an earlier day, by pricing it as the market moves on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.book.sizes import is_in_lots, signed_quantity
from gpupricer.book.units import warn_if_far_from_spot
from gpupricer.cells import Cells, show_date
from gpupricer.market.data import MOVED_BY_STAGE, MarketData
from gpupricer.market.market import PastPrices
from gpupricer.measures.explain import trading
from gpupricer.measures.measure import Measure, Output, RiskInputs, Switches
from gpupricer.measures.results import Results
from gpupricer.measures.valuation import value
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.notes import Note, Pooled
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.preparing import Prepared, look_up
from gpupricer.pricing_inputs.resolving import Resolved, resolve

TOTAL = "explain_total"
CAUSES = ("time", "fixings", "price", "sigma", "jumps", "rates", "trading")
PARTS = tuple(f"explain_{cause}" for cause in CAUSES)

SAME_SHARE = 1e-9
"""Of an average's weight. Sums of the same fixings' differ by their rounding."""


class Explain(Measure[Variant]):
    def __init__(self, stages: Sequence[MarketData]) -> None:
        """The earlier day's market, and then today's after each cause from the fixings on."""
        self._stages = stages
        self._since, self._today = stages[0].today or 0, stages[-1].today or 0

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls(risk.stages) if risk.stages else None

    def solves(self) -> int:
        return 1 + len({id(stage) for stage in self._stages})

    def outputs(self) -> list[Output]:
        """They are for the position, whose size may have changed."""
        return [Output(name) for name in (TOTAL, *PARTS)]

    def conclude(self, prepared: Prepared, valuer: Valuer, results: Results) -> None:
        """Its steps are whole markets, and no shifts: two days' curves and periods may differ."""
        earlier = prepared.earlier
        are_gone = earlier is not None and earlier.are_gone
        is_new = np.zeros(len(results.rows), np.bool_)
        if not are_gone:
            is_new = trading.new_trades(results, earlier, self._since, self._today)
        held = (earlier.trades if earlier else prepared.untouched).copy()
        held.rejected |= is_new
        pricer = _Pricer(prepared, valuer)
        steps, has_paid = self._steps(held, pricer)
        values = np.array([*map(_value, steps)])
        values[:, is_new] = 0.0
        latest, last = values[-1].copy(), steps[-1]
        if are_gone:  # It keeps only what it has paid. If that is nothing, it needs no price today.
            due = _value(pricer.value(resolve(held.copy(), self._stages[-1]), self._stages[-1]))
            results.warn(
                (held["expiry_date"] <= self._today) & (np.abs(due) > 0),
                "It has expired, and is gone from the book before its payment. So what it is due "
                "to pay counts against explain_trading. Keep it in the book until it is paid.",
            )
            latest -= due
            latest[~has_paid] = 0.0
        elif earlier or is_new.any():
            latest, last = self._on_todays_terms(pricer, is_new, latest, last)
            latest -= trading.premiums(results, last, is_new)
            latest[trading.changes_currency(results, steps[0], ~is_new)] = np.nan

        values, is_known = np.vstack([values, latest]), ~np.isnan(values[0] + latest)
        for step, (cause, own) in enumerate(zip(CAUSES[:-1], steps[1:], strict=True), 1):
            is_lacking = np.isnan(values[step])
            _say(
                results, is_lacking & is_known, own, f"explain_{cause} is counted in the next part"
            )
            values[step, is_lacking] = values[step - 1, is_lacking]
        changes = (values[-1] - values[0], *np.diff(values, axis=0))
        for name, change in zip((TOTAL, *PARTS), changes, strict=True):
            results[name] = np.where(is_known, change, np.nan)
        self._comment(results, [*steps, last], is_known, is_new)

    def _steps(self, held: Cells, pricer: "_Pricer") -> tuple[list[Results], Flags]:
        """The earlier terms on that day and after each move, and whether they have paid since."""
        earlier, *later = self._stages
        # On both days, whatever was paid since the earlier one is still due.
        then, now = (resolve(held.copy(), day, self._since) for day in (earlier, later[-1]))
        start = pricer.prepared(then, earlier)
        aged = now._replace(past=_as_expected(start.groups, now))
        steps = [value(start, pricer.valuer), pricer.value(aged, later[0])]
        # Any levels that the books give move with the market's, and are no amendment.
        todays = pricer.chunk.untouched
        own = {*held.values, *todays.values} if pricer.chunk.earlier else set()
        found: dict[object, Results] = {}
        for stage, moved in zip(later, MOVED_BY_STAGE, strict=True):
            if (key := (id(stage), names := frozenset(own & moved))) not in found:
                mixed = held.with_columns_of(todays, names)
                found[key] = pricer.value(
                    resolve(mixed, stage, self._since) if names else now, stage
                )
            steps.append(found[key])
        days = np.rint(then.products.payment * DAYS_A_YEAR)
        return steps, then.periods.layout.any(
            then.products.unpaid & (days < self._today - self._since)
        )

    def _on_todays_terms(
        self, pricer: "_Pricer", is_new: Flags, held: Floats, of_held: Results
    ) -> tuple[Floats, Results]:
        """The values with what has been paid, and results that say why any is lacking."""
        trades = pricer.chunk.untouched.copy()
        is_priced = is_new | (pricer.chunk.earlier is not None)
        trades.rejected |= ~is_priced
        due = np.fmax(trades["trade_date"] * is_new, self._since).clip(max=self._today)
        found = pricer.value(resolve(trades, self._stages[-1], due), self._stages[-1])
        found.cells.notes += () if pricer.chunk.earlier else of_held.cells.notes
        return np.where(is_priced, _value(found), held), found

    def _comment(
        self, results: Results, steps: list[Results], is_known: Flags, is_new: Flags
    ) -> None:
        first, last, day = steps[0], steps[-1], show_date(self._since)
        had_none = np.isnan(first["price"]) & ~is_new
        _say(results, had_none, first, f"No {TOTAL}: it has no price on {day}")
        is_unsaid = ~is_known & ~had_none & (last.cells.rejected | ~results.is_inexact())
        _say(results, is_unsaid, last, f"No {TOTAL}: what it paid is not known")
        _pass_on_warnings(results, is_known & ~is_new, first, f"On {day}")
        _pass_on_warnings(results, is_known, last, f"In what it paid since {day}")
        is_moved = is_known & ~results.cells.rejected & ~is_new & (results[TOTAL] != 0)
        spots = np.where(is_moved, first.cells["spot"], np.nan)
        warn_if_far_from_spot(results.cells, spots, f"The spot of {day}")
        is_rough = np.any([one.is_inexact() for one in steps], axis=0) & ~results.is_inexact()
        results.mark_inexact(is_rough & is_known, f"A price behind its {TOTAL} is inexact.")
        results.note(
            is_known & ~is_new & ~results.cells.given("expiry_date"),
            "Its times are in years, which do not pass by themselves, so its explain_time is 0.",
        )


@dataclass(frozen=True)
class _Pricer:
    """Of a chunk's trades, in other markets."""

    chunk: Prepared
    valuer: Valuer

    def prepared(self, resolved: Resolved, data: MarketData) -> Prepared:
        own, law = resolved._replace(periods=resolved.periods.copy()), self.chunk.own_law
        return Prepared(own, look_up(own, law, [data]), self.chunk.untouched, law)

    def value(self, resolved: Resolved, data: MarketData) -> Results:
        return value(self.prepared(resolved, data), self.valuer)


def _value(results: Results) -> Floats:
    """Of the positions. Lots that have no size have none."""
    cells, price = results.cells, results["price"]
    has_no_size = (
        is_in_lots(cells) & ~(cells.given("lots") & cells.given("lot_size")) & (price != 0)
    )
    cells.reject(has_no_size, "lots is {lots} and lot_size is {lot_size}, so it has no size.")
    return results["price"] * signed_quantity(cells)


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
