"""Signs that a trade on futures fixes on the wrong contracts."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, anywhere, is_among
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.lookup.points_read import PointsRead
from gpupricer.notes import Pooled, described
from gpupricer.products.calendars import Calendars, calendars_of
from gpupricer.products.date_checks import window_end

_SAME_PRICE = 1e-6
"""Relative. One settlement price differs by less in two files, even in single precision."""

_NEAR_PRICE = 2.5e-3
"""Relative. It lets a fixing be rounded by a cent on a price of 4, such as that of gas."""

_YEARS_IN_DOUBT = 1.0
"""A weekend date shows that the contracts before it are misdated too. A fixed day of the month
falls on a weekend at least once in so many years."""

_DATE_THEM = "Date each contract at its last trading day, and not by its month of delivery."


@dataclass(frozen=True)
class ContractChecks:
    read: PointsRead
    curves: CurveBook
    today: int

    def warn_of_dates(self, calendars: Calendars) -> None:
        """Of contracts that are missing, or that are not dated at their expiries."""
        if not anywhere(waits := self._on_futures() & self.read.needs.market):
            return
        self._of_gaps(waits)
        by_month = is_among(self.read.curve, np.sort(self.curves.listing.by_month))
        self.read.cells.warn(
            waits & by_month,
            f"Every contract of {{underlying}} is dated at the start of a month. {_DATE_THEM}",
        )
        self._of_closed_days(waits & ~by_month, calendars)

    def _on_futures(self) -> Flags:
        return self.read.market.is_futures() & ~self.read.cells.rejected

    def _named(self, points: Ints) -> Pooled:
        return described(points, self.curves.name_of)

    def _of_gaps(self, waits: Flags) -> None:
        read, cells, listing = self.read, self.read.cells, self.curves.listing
        # A contract that an offset passes over counts too.
        passed_over = np.maximum(cells.numbers("contract_offset"), 0)
        after = read.first_of(listing.after_gaps, waits, passed_over)
        cells.warn(
            after != NONE,
            "The curve of {underlying} has no contract between {before} and {after}, so the trade "
            "fixes on a later one. If the market lists any there, add it.",
            before=lambda rows: self._named(after[rows] - 1),
            after=lambda rows: self._named(after[rows]),
        )
        cells.warn(
            waits & (read.first_time() < listing.covered_from[read.curve]),
            "The first contract of {underlying} is {first}, which expires unusually long after the "
            "trade's next fixing. If the market lists a nearer one, add it.",
            first=lambda rows: self._named(read.pool.layout.starts[read.curve[rows]]),
        )

    def _of_closed_days(self, waits: Flags, calendars: Calendars) -> None:
        cells, pool, horizon = self.read.cells, self.read.pool, self.read.needs.horizon
        days, is_expiry, is_weekend = self.curves.expiries
        closed = np.full(cells.count, NONE)
        skips_holidays = ~cells.is_word("fixing_frequency", "calendar_daily")
        for name, rows in calendars_of(cells, waits & skips_holidays):
            curve, reach = self.read.curve[rows], horizon[rows] + _YEARS_IN_DOUBT
            is_closed = is_expiry & (pool.dates <= reach.max())
            if not anywhere(is_closed) or not calendars.knows(name):
                continue
            is_closed[is_closed] = calendars.is_closed_everywhere(name, days[is_closed])
            # A holiday may be another market's, so only the trades that get to it are told.
            first = pool.layout.first(is_closed)[curve]
            first[first > self.read.at(rows, horizon[rows])] = NONE
            first = np.where(first == NONE, pool.layout.first(is_closed & is_weekend)[curve], first)
            closed[rows] = np.where(pool.dates[first] <= reach, first, NONE)
        cells.warn(
            closed != NONE,
            f"The contract {{point}} of {{underlying}} is dated on a closed day. {_DATE_THEM}",
            point=lambda rows: self._named(closed[rows]),
        )

    def warn_of_todays_fixing(self, fixings: Fixings) -> None:
        """Today is the one day on which both files have the price of the same contract."""
        read, cells, pool = self.read, self.read.cells, self.read.pool
        is_averaging = (read.products.past_fixings > 0) & (window_end(cells) >= self.today)
        if not len(rows := (self._on_futures() & is_averaging).nonzero()[0]):
            return
        prices, _ = fixings.prices(fixings.numbers(cells)[rows], np.array([float(self.today)]))
        fixing = cells.spread(rows, prices, np.nan)
        point = cells.spread(rows, read.at(rows, np.zeros(len(rows))), NONE)
        forwards = np.exp(pool.values)
        forwards[[*self.curves.unusable]] = np.nan

        def miss(points: Ints) -> Floats:
            is_own = pool.layout.owners.take(points, mode="clip") == read.curve
            ratio = fixing / forwards.take(points, mode="clip")
            return np.where(is_own, np.abs(ratio - 1), np.nan)

        # On a flat curve, the wrong contract shows only by being matched exactly.
        is_neighbours = np.fmin(miss(point - 1), miss(point + 1)) <= _SAME_PRICE
        cells.warn(
            miss(point) > np.where(is_neighbours, _SAME_PRICE, _NEAR_PRICE),
            "Today's fixing of {underlying} is {fixing}, but it is due from the contract {point}, "
            "whose forward is {forward}. Check that the fixings follow the trade's roll_days and "
            "contract_offset, and that the curve is today's.",
            fixing=lambda some: described(fixing[some], "{:.10g}".format),
            point=lambda some: self._named(point[some]),
            forward=lambda some: described(forwards[point[some]], "{:.10g}".format),
        )
