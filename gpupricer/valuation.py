"""From a chunk's cells to its result columns: the way that every trade travels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.selection import backend_for
from gpupricer.book.cells import Cells, literal
from gpupricer.book.checking import Group, TermStructure, check_payoff, groups, has_floating_strike
from gpupricer.book.columns import CONTRACT, MODEL
from gpupricer.book.timing import Needs, Timing, year_fraction_timing
from gpupricer.engine.chunking import Lot, quote_lots
from gpupricer.engine.solving import Goal
from gpupricer.engine.trades import Quotes, Trades
from gpupricer.models.law import Law
from gpupricer.risk import greeks as sensitivities
from gpupricer.risk.details import details
from gpupricer.risk.implied import REASONS, implied_volatility
from gpupricer.risk.shifts import shifted
from gpupricer.settings import Fast, MonteCarlo, Paper, Settings

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData

STATUSES = ("ok", "inexact", "rejected")

_WHY_INEXACT = {
    Fast: "refining the grid stopped at its ceiling on time and memory",
    Paper: "method=paper does not refine its grids by itself",
    MonteCarlo: "it is three standard errors, which shrink with the root of method.paths",
}


@dataclass
class Valuation:
    """The results of a chunk. The rows' messages stay with their cells."""

    cells: Cells
    inexact: Flags
    columns: dict[str, Floats] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name] if name in self.columns else np.full(self.cells.count, np.nan)

    def put(self, rows: Ints, found: dict[str, Floats]) -> None:
        for name, values in found.items():
            if name not in self.columns:
                self.columns[name] = np.full((self.cells.count, *values.shape[1:]), np.nan)
            self.columns[name][rows] = values

    def status(self) -> Ints:
        """Each row's place in STATUSES."""
        return np.where(self.cells.rejected, 2, self.inexact)

    def among(self, rows: Ints, flags: Flags) -> Flags:
        """Flags of some rows, as flags of all."""
        every = np.zeros(self.cells.count, np.bool_)
        every[rows] = flags
        return every

    def doubt(
        self, rows: Ints, flags: Flags, template: str, **pieces: Callable[[Ints], list[str]]
    ) -> None:
        """Mark rows as inexact, and say why."""
        if flags.any():
            concerned = self.among(rows, flags) & ~self.cells.rejected
            self.inexact |= concerned
            self.cells.note(concerned, template, **pieces)


def prepare(
    cells: Cells, own_law: Law | None, market: "MarketData | None" = None
) -> tuple[list[Group], Timing]:
    """Check every row, and gather those that pass by their model."""
    cells.reject_unreadable(CONTRACT)
    check_payoff(cells)
    timing = year_fraction_timing(cells)
    if market:
        timing = market.date(cells, timing)
    needs = Needs.of(timing, has_floating_strike(cells), cells.rejected)
    with cells.excusing(~needs.discounting):
        cells.reject_unreadable(["rate"])
    with cells.excusing(~needs.market):
        cells.reject_unreadable(["spot", "dividend_yield", *MODEL])
    terms = market.join(cells, timing, needs) if market else TermStructure.flat(cells.count)
    return groups(cells, timing, terms, needs, own_law), timing


def value(
    cells: Cells,
    prepared: tuple[list[Group], Timing],
    settings: Settings,
    shifts: dict[str, Floats] | None = None,
) -> Valuation:
    """Price the prepared rows. `shifts` has each scenario's (shift, row)."""
    valuation = Valuation(cells, np.zeros(cells.count, np.bool_))
    found, timing = prepared
    goal = Goal(backend_for(settings), settings.tolerance)
    with np.errstate(all="ignore"):
        if isinstance(settings.method, Paper):
            found = [_within_papers_reach(valuation, group) for group in found]
        varied = [_vary(group, settings, shifts or {}) for group in found if len(group.rows)]
        lots = [variants.lot() for variants in varied]
        for variants, quotes in zip(varied, _quote(lots, settings, goal), strict=True):
            _record(valuation, variants, quotes, settings, goal)
            if settings.details:
                rows, trades = variants.group.rows, variants.group.trades
                valuation.put(rows, details(trades, timing.take(rows)))
    for column in valuation.columns.values():
        column[cells.rejected] = np.nan
    return valuation


def _within_papers_reach(valuation: Valuation, group: Group) -> Group:
    from gpupricer.methods import paper

    fits = paper.applies(group.trades)
    valuation.cells.reject(valuation.among(group.rows, ~fits), paper.LIMITS)
    return replace(group, rows=group.rows[fits], trades=group.trades.take(fits))


@dataclass(frozen=True)
class _Variants:
    """A group's trades as they are, under each scenario, and with each bump."""

    group: Group
    scenarios: dict[str, tuple[Trades, Flags]]
    bumps: list[sensitivities.Bump]

    def lot(self) -> Lot:
        """They are priced as one lot, in that order, to share what solves they can."""
        trades, count = self.group.trades, len(self.group.rows)
        free = [trades, *(moved for moved, _ in self.scenarios.values())]
        if not self.bumps:
            return Lot(Trades.stack(free) if self.scenarios else trades)
        free[0] = replace(trades, wants_derivatives=np.full(count, True))
        anchor = np.append(np.arange(len(free) * count), np.tile(np.arange(count), len(self.bumps)))
        return Lot(Trades.stack([*free, *(bump.trades for bump in self.bumps)]), anchor)


def _vary(group: Group, settings: Settings, shifts: dict[str, Floats]) -> _Variants:
    return _Variants(
        group,
        {name: shifted(group, moves[:, group.rows]) for name, moves in shifts.items()},
        sensitivities.bumps(group) if settings.greeks else [],
    )


def _quote(lots: list[Lot], settings: Settings, goal: Goal) -> list[Quotes]:
    if isinstance(settings.method, Fast):
        return quote_lots(lots, goal)
    if isinstance(settings.method, MonteCarlo):
        from gpupricer.methods.monte_carlo import simulate

        return [simulate(lot.trades, settings.method) for lot in lots]
    from gpupricer.methods.paper import price_by_paper

    return [price_by_paper(lot.trades, settings.method, goal.backend.arrays()) for lot in lots]


def _record(
    valuation: Valuation, variants: _Variants, quotes: Quotes, settings: Settings, goal: Goal
) -> None:
    group, scenarios, bumps = variants.group, variants.scenarios, variants.bumps
    rows, trades, count = group.rows, group.trades, len(group.rows)
    base, prices, errors = (
        quotes.take(slice(count)),
        quotes.price.reshape(-1, count),
        quotes.error.reshape(-1, count),
    )
    valuation.put(rows, {"price": base.price, "error_estimate": base.error})

    valuation.cells.reject(
        valuation.among(rows, ~np.isfinite(base.price + base.error)),
        "No price: the parameters are each allowed, but together too extreme for the arithmetic.",
    )
    relative = valuation["error_estimate"] / valuation.cells["spot"]
    valuation.doubt(
        rows,
        ~(base.error <= settings.tolerance * trades.spot),
        f"The estimated error, {{error}} of spot, is above the tolerance of "
        f"{settings.tolerance:g}: {_WHY_INEXACT[type(settings.method)]}.",
        error=lambda concerned: [f"{error:.2g}" for error in relative[concerned]],
    )
    for index, (name, (moved, sound)) in enumerate(scenarios.items(), 1):
        valuation.put(rows, {f"pnl_{name}": np.where(sound, prices[index] - base.price, np.nan)})
        name = literal(name)
        valuation.doubt(
            rows, ~sound, f"No pnl_{name}: the scenario makes sigma or jump_intensity negative."
        )
        missed = ~(errors[index] <= settings.tolerance * moved.spot) & ~valuation.inexact[rows]
        valuation.doubt(
            rows, sound & missed, f"The price under the scenario {name} misses the tolerance."
        )
    if bumps:
        greeks = sensitivities.greeks(
            group, goal, base, bumps, quotes.smooth.reshape(-1, count)[-len(bumps) :]
        )
        valuation.put(rows, greeks)
        finite = np.isfinite(np.column_stack(list(greeks.values())).sum(axis=1))
        valuation.doubt(rows, ~finite, "Some Greeks could not be found.")
    if settings.implied_volatility:
        volatility, reason = implied_volatility(trades, base, goal)
        valuation.put(rows, {"implied_volatility": volatility})
        for number, text in enumerate(REASONS[1:], 1):
            valuation.cells.note(
                valuation.among(rows, reason == number) & ~valuation.cells.rejected, text
            )
