"""All of a run's market data, and its join to a chunk of trades."""

from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, distinct
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.book.timing import Needs, Timing
from gpupricer.book.units import warn_if_far_from_spot
from gpupricer.cells import Cells, show_date
from gpupricer.engine.trades import NONE, Curves, TermStructure
from gpupricer.errors import InputError
from gpupricer.files.reading import Source
from gpupricer.market.calendars import Calendars
from gpupricer.market.curves import (
    DISCOUNT,
    FORWARD,
    NO_CURVE_SET,
    SIGMA,
    Curve,
    build_curves,
)
from gpupricer.market.dated import dated_timing
from gpupricer.market.flat import MarketFile
from gpupricer.market.history import History
from gpupricer.market.scenarios import Scenarios
from gpupricer.market.tables import MarketTable, having, reject_by_underlying
from gpupricer.notices import listed, warn

_SLACK = 1e-7
"""In years: a time this far past a curve's last date is that date."""

_FAR_FORWARD, _FAR_CARRY = 3.0, 0.25
"""A forward is suspect if it is further from the spot than this factor, which leaves room for
seasonal gas, and this rate of growth, which leaves room for a weak currency."""


class MarketData:
    def __init__(
        self, today: int | None, sources: Mapping[str, Source], known: Mapping[str, Collection[str]]
    ) -> None:
        """`today` is the valuation date's day number, and `sources` is keyed by the files' roles.

        `known` has the underlyings and the calendars that the book and the market file name.
        """
        self.today = today

        def table(role: str) -> MarketTable | None:
            return MarketTable.read(sources[role], today) if role in sources else None

        if "curves" in sources and today is None:
            raise InputError(
                "Curves are dated, so they need a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        flat, curves = table("market"), table("curves")
        self._flat = MarketFile(flat) if flat else None
        self.history = History(table("fixings"))
        self.calendars = Calendars.from_table(table("holidays"), known["calendar"])
        if curves and not curves.cells.given("underlying").all():
            raise InputError(curves.fault(int(np.isnan(curves.cells["underlying"]).argmax())))
        self._curve_sets, self._curves = build_curves(curves, today or 0)
        if curves:
            self._check_names(curves, known["underlying"])
            for part in sources["curves"].parts:
                for name in part.only_on_other_days:
                    fault = f"{part.where} has curves of {name}, but none{part.recipe.choice()}."
                    self._curve_sets[name] = (Curve(fault=fault, reach=-np.inf),) * 3
        self.columns = set(sources["market"].names if flat else ())
        self.columns |= {"rate", "sigma"} if curves else set()
        """The book's columns that this data may supply."""
        self.scenarios: Scenarios | None = None

    def _check_names(self, curves: MarketTable, known: Collection[str]) -> None:
        in_market = self._flat.rows if self._flat else ()
        curves.refuse_look_alikes(self._curve_sets, in_market)
        if strangers := [name for name in self._curve_sets if name not in (in_market or known)]:
            lacking = self._flat.where if self._flat else "the book"
            warn(
                f"{curves.where} has curves of {listed(strangers, 20)}, which {lacking} lacks. "
                "They play no part."
            )

    def curves_of(self, underlying: str) -> list[str]:
        """A few words on each."""
        curves = self._curve_sets.get(underlying, ())
        return [curve.summary for curve in curves if curve.summary]

    def quotes_otherwise(self, cells: Cells, currencies: list[str], place: Ints) -> Flags:
        """The rows whose underlying is surely in another currency than the one at their `place`."""
        if self._flat is None:
            return np.zeros(cells.count, np.bool_)
        return self._flat.compare_currencies(cells, currencies, place)[1]

    def _is_futures(self, cells: Cells) -> Flags:
        return self._flat.is_futures(cells) if self._flat else np.zeros(cells.count, np.bool_)

    def date(self, cells: Cells, timing: Timing) -> Timing:
        """Check the rows that have an `expiry_date`, and fill in their timing."""
        if not cells.given("expiry_date").any():
            return timing
        if self.today is None:
            raise InputError(
                "The book has dated trades, so it needs a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        futures = self._is_futures(cells)
        return dated_timing(cells, timing, self.today, self.calendars, self.history, futures)

    def join(self, cells: Cells, timing: Timing, needs: Needs) -> TermStructure:
        """Fill empty cells from the market file, and find each row's curves."""
        if not cells.labels.get("underlying"):
            return TermStructure.flat(cells.count)
        futures, own_spot = self._is_futures(cells), cells.given("spot")
        # A value in the book outranks a curve, which outranks the market file.
        with cells.excusing(~needs.market):
            # Only futures have a use for a curve that ends today.
            until = np.where(futures, needs.horizon, needs.horizon.clip(2 * _SLACK))
            forward = self._find_curves(cells, FORWARD, True, until)
            variance = self._find_curves(cells, SIGMA, ~cells.given("sigma"), needs.horizon)
        with cells.excusing(~needs.discounting):
            discount = self._find_curves(cells, DISCOUNT, ~cells.given("rate"), timing.payment)
        if self._flat:
            self._flat.fill(cells, needs, {"rate": discount == NONE, "sigma": variance == NONE})
        quoted = forward != NONE
        growth = np.where(discount == NONE, NONE, discount + 1)
        rows = (quoted & cells.given("spot")).nonzero()[0]
        growth[rows], curves = self._from_spot(forward[rows], cells["spot"][rows], futures[rows])
        terms = TermStructure(
            discount_curve=discount,
            growth_curve=growth,
            variance_curve=variance,
            quoted=quoted.astype(np.int64),
            curves=curves,
        )
        if futures.any():
            with cells.excusing(~needs.market):
                self._require_contracts(cells, terms, futures, needs.horizon)
        self._warn_of_units(cells, timing, terms, needs.market & ~cells.rejected, own_spot)
        return terms

    def _find_curves(self, cells: Cells, kind: int, used: Flags | bool, until: Floats) -> Ints:
        """Each row's curve of this kind, which must be sound for as long as the row needs it."""
        names, place = cells.labels["underlying"], cells.numbers("underlying")
        curves = [self._curve_sets.get(name, NO_CURVE_SET)[kind] for name in names]
        faults = [curve.fault for curve in curves]
        if any(faults):
            reach = np.array([*(curve.reach for curve in curves), np.inf])[place]
            needed = until > reach + _SLACK
            reject_by_underlying(cells, faults, used & needed)
            cells.warn(
                having(cells, faults) & used & ~needed & (until > 2 * _SLACK) & ~cells.rejected,
                "{fault} The trade ends before that, and is priced on the earlier points.",
                fault=lambda rows: [faults[name] for name in place[rows]],
            )
        numbers = np.array([curve.number for curve in (*curves, Curve())])[place]
        return np.where(used, numbers, NONE)

    def _require_contracts(
        self, cells: Cells, terms: TermStructure, futures: Flags, horizon: Floats
    ) -> None:
        """A fixing on futures needs a contract that is still alive."""
        cells.reject(
            futures & (terms.quoted == 0),
            "underlying is {underlying}, whose price_type is futures; it needs forwards in "
            "market.curves.",
        )
        curves = terms.curves
        ends = np.where(curves.stepped, curves.times[curves.layout.ends - 1], np.inf)
        end = np.append(ends, np.inf)[terms.growth_curve]
        cells.reject(
            horizon > end + _SLACK,
            "underlying is {underlying}, whose price_type is futures, and the trade fixes after "
            "{day}, the last date of its forwards in market.curves. Add the later contracts.",
            day=lambda rows: self._dates(end[rows]),
        )

    def _dates(self, times: Floats) -> list[str]:
        return [show_date(self.today + day) for day in np.rint(times * DAYS_A_YEAR)]

    def _from_spot(self, forward: Ints, spot: Floats, futures: Flags) -> tuple[Ints, Curves]:
        """The numbers of these forward curves, added to the pool relative to their spots."""
        pool = self._curves
        if not len(forward):
            return forward, pool
        first, same = distinct([forward, spot])
        layout, knots = pool.layout.select(forward[first])
        growth = pool.values[knots] - np.log(spot[first])[layout.owners]
        growth[layout.starts] *= futures[first]  # Any other curve starts from the spot.
        return same + len(pool.stepped), Curves(
            Ragged(np.append(pool.layout.counts, layout.counts)),
            np.append(pool.times, pool.times[knots]),
            np.append(pool.values, growth),
            np.append(pool.stepped, futures[first]),
        )

    def _warn_of_units(
        self, cells: Cells, timing: Timing, terms: TermStructure, live: Flags, own_spot: Flags
    ) -> None:
        """Prices that come from different files may be in different units."""
        fixed_strike = live & ~own_spot & ~cells.given("floating_strike")
        warn_if_far_from_spot(cells, np.where(fixed_strike, cells["strike"], np.nan), "strike")
        past_average = np.where(live & (timing.past_fixings > 0), timing.past_average(), np.nan)
        warn_if_far_from_spot(cells, past_average, "The average of the past fixings")

        curves = terms.curves
        far = np.abs(curves.values) > np.log(_FAR_FORWARD) + _FAR_CARRY * curves.times
        far &= curves.times > 0
        knot = curves.layout.first(far)[terms.growth_curve]
        cells.warn(
            live & (terms.quoted == 1) & (knot != NONE),
            "The forward of {underlying} on {day} is {ratio} times the spot, {spot}. Check that "
            "the curve has outright prices in the spot's units, and not forward points.",
            day=lambda rows: self._dates(curves.times[knot[rows]]),
            ratio=lambda rows: [f"{ratio:.3g}" for ratio in np.exp(curves.values[knot[rows]])],
        )
