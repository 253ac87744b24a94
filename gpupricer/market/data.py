"""All of a run's market data, and its join to a chunk of trades."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.checking import Group
from gpupricer.book.columns import FUTURES
from gpupricer.cells import Cells
from gpupricer.errors import InputError
from gpupricer.files.reading import Source
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.loaders.flat import MarketFile
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.contract_checks import ContractChecks
from gpupricer.market.lookup.dated import dated_timing
from gpupricer.market.lookup.futures import check_futures_terms, with_sigmas
from gpupricer.market.lookup.joining import Joining
from gpupricer.market.lookup.points_read import PointsRead
from gpupricer.market.lookup.spared import warn_of_spared_faults
from gpupricer.market.shifts.dated_rows import CurvePoints
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.market.shifts.scenarios import Scenarios
from gpupricer.market.term_structure import TermStructure
from gpupricer.market.volatility.forwards import Forwards, find_forwards
from gpupricer.notices import listed, warn
from gpupricer.products.calendars import Calendars
from gpupricer.products.date_checks import check_dates, payment_day
from gpupricer.products.periods import Periods
from gpupricer.products.strips import cut_strips
from gpupricer.products.timing import Needs, Timing

if TYPE_CHECKING:  # They load SciPy, which a run without quotes need not wait for.
    from gpupricer.pricing_inputs.quoting import Quoting


class MarketData:
    def __init__(
        self, today: int | None, sources: Mapping[str, Source], known: Mapping[str, Collection[str]]
    ) -> None:
        """`today` is the valuation date's day number, and `sources` is keyed by the files' roles.

        `known` has the underlyings and the calendars that the book and the market file name.
        """
        self.today = self._due_from = today
        """A payment before the second is past."""
        self._underlyings = known["underlying"]
        if today is None and (dated := sources.keys() & {"curves", "quotes"}):
            raise InputError(
                f"{min(dated).title()} are dated, so they need a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        self.history = Fixings(self._table(sources, "fixings"))
        self.calendars = Calendars.from_table(self._table(sources, "holidays"), known["calendar"])
        self._is_stage = False
        """Whether it is one of the `stages` of another market."""
        self._read_levels(sources)
        self.scenarios: Scenarios | None = None
        self.moves: HistoricalReturns | None = None
        self.stages: Sequence[MarketData] = ()
        """Of the change since an earlier day."""

    def _table(self, sources: Mapping[str, Source], role: str) -> MarketTable | None:
        return MarketTable.read(sources[role], self.today) if role in sources else None

    def _read_levels(self, sources: Mapping[str, Source]) -> None:
        flat, curves = self._table(sources, "market"), self._table(sources, "curves")
        self._flat = MarketFile(flat) if flat else None
        self.curves = CurveBook(curves, self.today or 0, self._flat.futures() if self._flat else ())
        if curves:
            self._check_names(curves, "curves")
            for name, fault in _of_other_days(sources["curves"]).items():
                self.curves.spoil(name, fault)
        self.quoting: Quoting | None = None
        if "quotes" in sources:
            self.quoting = self._quoting(sources["quotes"])
        self.columns = set(sources["market"].names if flat else ())
        self.columns |= {"rate", "sigma"} if curves else set()
        self.columns |= {"sigma"} if self.quoting else set()
        self.columns |= {"spot"} if curves and "price_type" in self.columns else set()
        """The book's columns that this data may supply."""

    def still_due_from(self, day: int) -> "MarketData":
        """This market, in which the payments from that day on have not been made."""
        other = copy(self)
        other._due_from, other.scenarios, other.moves, other.stages = day, None, None, ()
        other._is_stage = True
        return other

    def on(self, day: int, levels: Mapping[str, Source], due_from: int) -> "MarketData":
        """Another market, with these fixings and calendars."""
        other = self.still_due_from(due_from)
        other.today = day
        other._read_levels(levels)
        return other

    def _check_names(self, table: MarketTable, what: str) -> None:
        known = self._underlyings
        in_market, names = self._flat.rows if self._flat else (), table.rows_by("underlying")
        table.refuse_look_alikes(names, in_market or (known if what == "quotes" else ()))
        if strangers := [name for name in names if name not in (in_market or known)]:
            lacking = self._flat.where if self._flat else "the book"
            warn(
                f"{table.where} has {what} of {listed(strangers, 20)}, which {lacking} lacks. "
                "They play no part."
            )

    def _quoting(self, source: Source) -> "Quoting":
        from gpupricer.pricing_inputs.quoting import Quoting

        table = MarketTable.read(source, self.today)
        self._check_names(table, "quotes")
        quoting = Quoting(table, self.forwards_of(table), self.today or 0)
        faults = _of_other_days(source).items()
        quoting.faults |= {name: fault for name, fault in faults if name not in quoting.summaries}
        return quoting

    def forwards_of(self, quotes: MarketTable) -> Forwards:
        contracts, is_known = self.curves.listed_contracts(), self._is_known(quotes.cells)
        return find_forwards(quotes, self.today or 0, self.join, contracts, is_known)

    def is_in_market_file(self, underlying: str) -> bool:
        """Or there is no such file."""
        return self._flat is None or underlying in self._flat.rows

    def _is_known(self, cells: Cells) -> Flags:
        return self._flat.has(cells) if self._flat else np.ones(cells.count, np.bool_)

    def curve_points(self) -> CurvePoints:
        return self.curves.points(self.quoting.expiries() if self.quoting else {})

    def curves_of(self, underlying: str) -> list[str]:
        """A few words on each, and on any quotes."""
        of_quotes = self.quoting.summaries.get(underlying) if self.quoting else None
        return [*filter(None, [of_quotes]), *self.curves.summaries(underlying)]

    def quotes_otherwise(self, cells: Cells, currencies: list[str], place: Ints) -> Flags:
        """The rows whose underlying is surely in another currency than the one at their `place`."""
        if self._flat is None:
            return np.zeros(cells.count, np.bool_)
        return self._flat.compare_currencies(cells, currencies, place)[1]

    def _is_futures(self, cells: Cells) -> Flags:
        return self._flat.is_futures(cells) if self._flat else np.zeros(cells.count, np.bool_)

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
        live = check_dates(cells, self._due_from or 0, self.calendars)
        return cut_strips(cells, live, self.calendars)

    def date(self, periods: Periods, timing: Timing) -> Timing:
        """Fill in the timing of the rows that have an `expiry_date`."""
        if self.today is None or not periods.cells.given("expiry_date").any():
            return timing
        futures = self._is_futures(periods.cells)
        days = self.today, self._due_from or 0
        return dated_timing(periods, timing, *days, self.calendars, self.history, futures)

    def join(self, cells: Cells, timing: Timing, needs: Needs) -> TermStructure:
        """Fill empty cells from the market file, and find each row's curves."""
        futures, own_spot = self._is_futures(cells), cells.given("spot")
        if not cells.labels.get("underlying"):
            check_futures_terms(cells, futures, needs, self.calendars)
            return TermStructure.flat(cells.count)
        today = self.today or 0
        joining = Joining(cells, timing, needs, futures, self._is_known(cells), self.curves, today)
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
        read = PointsRead(cells, timing, terms, self.curves.pool, found.forward)
        joining.reject_unusable(read, from_quotes)
        joining.warn_of_units(terms, own_spot)
        checks = ContractChecks(read, needs, self.curves, today)
        checks.warn_of_dates(self.calendars)
        if not self._is_stage:  # A stage may join one day's fixings to another day's curves.
            checks.warn_of_todays_fixing(self.history)
        if self.quoting:
            with cells.excusing(~needs.model):
                self.quoting.reject_unusable(cells, from_quotes)
        return terms

    def takes_quotes(self, cells: Cells) -> Flags:
        return self.quoting.serves(cells) if self.quoting else np.zeros(cells.count, np.bool_)

    def with_sigmas(self, group: Group, cells: Cells) -> Group:
        """With any from the quotes. A trade that is left without one is rejected."""
        joined = group
        if self.quoting:
            group = self.quoting.with_sigmas(group, cells, self.curves.contract_curves())

        def why(rows: Ints, years: Floats) -> list[str]:
            names = [cells.labels["underlying"][at] for at in cells.numbers("underlying")[rows]]
            return [*map(self.curves.why_no_sigma, names, years)]

        group = with_sigmas(group, cells, why)
        warn_of_spared_faults(joined, cells, self.curves, self.today or 0)
        return group


def _of_other_days(source: Source) -> dict[str, str]:
    """The underlyings that it has, but not for the day that was chosen, and that fault."""
    return {
        name: f"{part.where} has {source.role.name} of {name}, but none{part.recipe.choice()}."
        for part in source.parts
        for name in part.only_on_other_days
    }
