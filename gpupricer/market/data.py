"""All of a run's market data, and its join to a chunk of trades."""

from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book.checking import Group
from gpupricer.book.columns import DAYS_A_YEAR, FUTURES
from gpupricer.book.periods import Periods
from gpupricer.book.timing import Needs, Timing
from gpupricer.cells import Cells, show_date
from gpupricer.engine.curves import NONE
from gpupricer.engine.trades import TermStructure
from gpupricer.errors import InputError
from gpupricer.files.reading import Source
from gpupricer.market.calendars import Calendars
from gpupricer.market.curves import CONTRACTS, NO_CURVE_SET, Curve, build_curves, contract_labels
from gpupricer.market.date_checks import check_dates, payment_day
from gpupricer.market.dated import dated_timing
from gpupricer.market.flat import MarketFile
from gpupricer.market.futures import check_futures_terms, with_sigmas
from gpupricer.market.history import History
from gpupricer.market.joining import Joining
from gpupricer.market.scenarios import Scenarios
from gpupricer.market.strips import cut_strips
from gpupricer.market.tables import MarketTable
from gpupricer.notices import listed, warn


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
        self._labels = contract_labels(curves, today or 0) if curves else {}
        if curves:
            self._check_names(curves, known["underlying"])
            for part in sources["curves"].parts:
                for name in part.only_on_other_days:
                    fault = f"{part.where} has curves of {name}, but none{part.recipe.choice()}."
                    self._curve_sets[name] = (Curve(fault=fault, reach=-np.inf),) * len(
                        NO_CURVE_SET
                    )
        self.columns = set(sources["market"].names if flat else ())
        self.columns |= {"rate", "sigma"} if curves else set()
        self.columns |= {"spot"} if curves and "price_type" in self.columns else set()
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

    def label(self, underlying: str, day: float) -> str:
        """Of a point of its curves."""
        return self._labels.get((underlying, day)) or show_date(day)

    def is_paid(self, cells: Cells) -> Flags:
        if self.today is None:
            return np.zeros(cells.count, np.bool_)
        return payment_day(cells, self.today, self.calendars) < self.today

    def periods(self, cells: Cells) -> Periods:
        """Check the rows that have an `expiry_date`, and cut the strips among them."""
        if not cells.given("expiry_date").any():
            return Periods.whole(cells)
        if self.today is None:
            raise InputError(
                "The book has dated trades, so it needs a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        return cut_strips(cells, check_dates(cells, self.today, self.calendars), self.calendars)

    def date(self, periods: Periods, timing: Timing) -> Timing:
        """Fill in the timing of the rows that have an `expiry_date`."""
        if self.today is None or not periods.cells.given("expiry_date").any():
            return timing
        futures = self._is_futures(periods.cells)
        return dated_timing(periods, timing, self.today, self.calendars, self.history, futures)

    def join(self, cells: Cells, timing: Timing, needs: Needs) -> TermStructure:
        """Fill empty cells from the market file, and find each row's curves."""
        futures, own_spot = self._is_futures(cells), cells.given("spot")
        if not cells.labels.get("underlying"):
            check_futures_terms(cells, futures, needs, self.calendars)
            return TermStructure.flat(cells.count)
        today = self.today or 0
        joining = Joining(cells, timing, needs, futures, self._curve_sets, self._curves, today)
        found = joining.find()
        if self._flat:
            takes_sigma = (found.variance == NONE) & ~found.by_contract
            wanted = {"rate": found.discount == NONE, "sigma": takes_sigma}
            wanted |= {"lot_size": cells.given("lots")} | dict.fromkeys(FUTURES, futures)
            self._flat.fill(cells, needs, wanted)
        check_futures_terms(cells, futures, needs, self.calendars)
        joining.take_first_forwards(found)
        terms = joining.terms(found, self.calendars)
        joining.warn_of_units(terms, own_spot)
        return terms

    def with_sigmas(self, group: Group, cells: Cells) -> Group:
        """Without the trades that fix on a contract with no sigma, which are rejected."""

        def why(rows: Ints, years: Floats) -> list[str]:
            names = [cells.labels["underlying"][at] for at in cells.numbers("underlying")[rows]]
            return [
                *map(self._why_no_sigma, names, np.rint(years * DAYS_A_YEAR) + (self.today or 0))
            ]

        return with_sigmas(group, cells, why)

    def _why_no_sigma(self, underlying: str, day: float) -> str:
        label = self._labels.get((underlying, day), "")
        contract = f"The trade fixes on {label or 'the contract'} of {underlying}"
        contract += f", which expires on {show_date(day)}"
        if fault := (self._curve_sets[underlying][CONTRACTS].gaps or {}).get(day):
            return f"{contract}, and whose contract_sigma can't be used. {fault}"
        return f"{contract}, and has no contract_sigma in market.curves."
