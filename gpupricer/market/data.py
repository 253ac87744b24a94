"""All of a run's market data, and its join to a chunk of trades."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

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
from gpupricer.market.forwards import Forwards, Listed, find_forwards
from gpupricer.market.futures import check_futures_terms, with_sigmas
from gpupricer.market.history import History
from gpupricer.market.joining import Joining
from gpupricer.market.scenarios import Scenarios
from gpupricer.market.strips import cut_strips
from gpupricer.market.tables import MarketTable
from gpupricer.notices import listed, warn

if TYPE_CHECKING:  # They load SciPy, which a run without quotes need not wait for.
    from gpupricer.market.quoting import Quoting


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

        for role in (role for role in ("curves", "quotes") if role in sources and today is None):
            raise InputError(
                f"{role.title()} are dated, so they need a valuation_date, such as "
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
            self._check_names(curves, "curves", known["underlying"])
            for part in sources["curves"].parts:
                for name in part.only_on_other_days:
                    fault = f"{part.where} has curves of {name}, but none{part.recipe.choice()}."
                    self._curve_sets[name] = (Curve(fault=fault, reach=-np.inf),) * len(
                        NO_CURVE_SET
                    )
        self.quoting: Quoting | None = None
        if "quotes" in sources:
            self.quoting = self._quoting(sources["quotes"], known["underlying"])
        self.columns = set(sources["market"].names if flat else ())
        self.columns |= {"rate", "sigma"} if curves else set()
        self.columns |= {"sigma"} if self.quoting else set()
        self.columns |= {"spot"} if curves and "price_type" in self.columns else set()
        """The book's columns that this data may supply."""
        self.scenarios: Scenarios | None = None

    def _check_names(self, table: MarketTable, what: str, known: Collection[str]) -> None:
        in_market, names = self._flat.rows if self._flat else (), table.rows_by("underlying")
        table.refuse_look_alikes(names, in_market or (known if what == "quotes" else ()))
        if strangers := [name for name in names if name not in (in_market or known)]:
            lacking = self._flat.where if self._flat else "the book"
            warn(
                f"{table.where} has {what} of {listed(strangers, 20)}, which {lacking} lacks. "
                "They play no part."
            )

    def _quoting(self, source: Source, known: Collection[str]) -> "Quoting":
        from gpupricer.market.quoting import Quoting

        table = MarketTable.read(source, self.today)
        self._check_names(table, "quotes", known)
        quoting = Quoting(table, self.forwards_of(table), self.today or 0, self._contract_curves())
        for part in source.parts:
            for name in (name for name in part.only_on_other_days if name not in quoting.summaries):
                fault = f"{part.where} has quotes of {name}, but none{part.recipe.choice()}."
                quoting.faults[name] = fault
        return quoting

    def _contract_curves(self) -> dict[str, int]:
        """Of each futures underlying: its number in the pool, or NONE."""
        names = self._flat.futures() if self._flat else []
        return {name: self._curve_sets.get(name, NO_CURVE_SET)[CONTRACTS].number for name in names}

    def listed_contracts(self) -> dict[str, Listed]:
        """Of each futures underlying."""
        pool, found = self._curves, {}
        for name, number in self._contract_curves().items():
            knots = pool.layout.owners == number
            days = np.rint(pool.dates[knots] * DAYS_A_YEAR) + (self.today or 0)
            fault = self._curve_sets.get(name, NO_CURVE_SET)[CONTRACTS].fault
            found[name] = Listed(days, np.exp(pool.values[knots]), fault)
        return found

    def forwards_of(self, quotes: MarketTable) -> Forwards:
        return find_forwards(quotes, self.today or 0, self.join, self.listed_contracts())

    def curves_of(self, underlying: str) -> list[str]:
        """A few words on each."""
        curves = self._curve_sets.get(underlying, ())
        of_quotes = self.quoting.summaries.get(underlying) if self.quoting else None
        return [*filter(None, [of_quotes, *(curve.summary for curve in curves)])]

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
        from_quotes = self.takes_quotes(cells)
        found = joining.find(from_quotes)
        if self._flat:
            takes_sigma = (found.variance == NONE) & ~found.by_contract & ~from_quotes
            wanted = {"rate": found.discount == NONE, "sigma": takes_sigma}
            wanted |= {"lot_size": cells.given("lots")} | dict.fromkeys(FUTURES, futures)
            self._flat.fill(cells, needs, wanted)
        check_futures_terms(cells, futures, needs, self.calendars)
        joining.take_first_forwards(found)
        terms = joining.terms(found, self.calendars)
        joining.warn_of_units(terms, own_spot)
        if self.quoting:
            with cells.excusing(~needs.model):
                self.quoting.reject_unusable(cells, from_quotes)
        return terms

    def takes_quotes(self, cells: Cells) -> Flags:
        return self.quoting.serves(cells) if self.quoting else np.zeros(cells.count, np.bool_)

    def with_sigmas(self, group: Group, cells: Cells) -> Group:
        """With any from the quotes. A trade that is left without one is rejected."""
        if self.quoting:
            group = self.quoting.with_sigmas(group, cells)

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
