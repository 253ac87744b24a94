"""All of a run's market data, and its join to a chunk of trades."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from gpupricer.arrays import Flags, Ints, Ragged, distinct
from gpupricer.book.cells import Cells, abridged, show_date
from gpupricer.book.checking import TermStructure, has_floating_strike
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, MARKET_FILE
from gpupricer.book.timing import Timing
from gpupricer.engine.trades import NONE, Curves
from gpupricer.errors import InputError, suggestion
from gpupricer.files.reading import Source
from gpupricer.market.calendars import Calendars
from gpupricer.market.curves import DISCOUNT, FORWARD, SIGMA, CurveSet, build_curves
from gpupricer.market.dated import dated_timing
from gpupricer.market.history import History
from gpupricer.market.tables import MarketTable

logger = logging.getLogger("gpupricer")


class MarketData:
    def __init__(self, today: int | None, sources: Mapping[str, Source]) -> None:
        """`today` is the valuation date's day number. `sources` is keyed by the files' roles."""
        self.today = today

        def table(role: str, *required: str) -> MarketTable | None:
            return MarketTable.read(sources[role], *required) if role in sources else None

        if "curves" in sources and today is None:
            raise InputError(
                "Curves are dated, so they need a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        if "fixings" in sources:
            sources["fixings"].require("underlying", "date", "price")
        self._flat = table("market", "underlying")
        self._rows = self._check_flat(self._flat) if self._flat else {}
        self.history = History(table("fixings", "underlying", "date"))
        curves = table("curves", "underlying", "date")
        if curves and not curves.cells.given("underlying").all():
            raise InputError(curves.fault(int(np.isnan(curves.cells["underlying"]).argmax())))
        self._curve_sets, self._curves = build_curves(curves, today or 0)
        if curves:
            curves.refuse_look_alikes(self._curve_sets, self._rows)
            if self._flat and (
                unused := [name for name in self._curve_sets if name not in self._rows]
            ):
                logger.warning(
                    "%s has curves of %s, which %s lacks.",
                    curves.where,
                    abridged(", ".join(unused)),
                    self._flat.where,
                )
        holidays = table("holidays", "calendar", "date")
        self.calendars = Calendars(_closed_days(holidays) if holidays else {})
        self.columns = set(sources["market"].names if self._flat else ())
        self.columns |= {"rate", "sigma"} if curves else set()
        """The book's columns that this data may supply."""

    def _check_flat(self, table: MarketTable) -> dict[str, int]:
        """Each underlying's row: a faulty one, if it has any."""
        cells = table.cells
        if self.today is not None:
            cells.reject(
                cells.given("as_of") & (cells["as_of"] != self.today),
                f"as_of is {{as_of}}; it must be the valuation date, {show_date(self.today)}.",
            )
        chosen = {}
        for name, rows in table.rows_by("underlying").items():
            for column, values in cells.values.items():
                if len(rows) > 1 and len(np.unique(values[rows])) > 1:
                    lines = " and ".join(map(str, table.lines[rows[:5]]))
                    cells.reject(
                        np.isin(np.arange(cells.count), rows),
                        f"lines {lines} conflict in {column}.",
                    )
            chosen[name] = int(rows[cells.rejected[rows].argmax()])
        return chosen

    def join(self, cells: Cells) -> TermStructure:
        """Fill empty cells from the market file, and find each row's curves."""
        names, place = cells.labels.get("underlying", []), cells.numbers("underlying")
        futures = np.zeros(cells.count, np.bool_)
        if not names or not (self._flat or self._curve_sets):
            return TermStructure.flat(cells.count)
        sets = [*(self._curve_sets.get(name, CurveSet()) for name in names), CurveSet()]
        numbers = np.array([found.numbers for found in sets])[place].T
        # A value in the book outranks a curve, which outranks the market file.
        for kind, used in (
            (FORWARD, True),
            (DISCOUNT, ~cells.given("rate")),
            (SIGMA, ~cells.given("sigma")),
        ):
            _reject_by_name(cells, [found.faults[kind] for found in sets], used)
            numbers[kind] = np.where(used, numbers[kind], NONE)
        if self._flat:
            flat = self._flat.cells
            row = np.array([*(self._rows.get(name, NONE) for name in names), NONE])[place]
            _reject_by_name(cells, [*map(self._flat_fault, names), ""], True)
            wanted = {"rate": numbers[DISCOUNT] == NONE, "sigma": numbers[SIGMA] == NONE}
            for name in (name for name in MARKET_FILE if name in flat.values and name in BOOK):
                if name != "underlying" and np.all(cells.rank.get(name, 0) != 1):
                    cells.fill_from(flat, name, row, (row != NONE) & wanted.get(name, True))
            if flat.count:
                futures = (row != NONE) & flat.is_word("price_type", "futures")[row]
        quoted = numbers[FORWARD] != NONE
        cells.reject(
            futures & ~quoted,
            "underlying is {underlying}, whose price_type is futures; it needs forwards in "
            "market.curves.",
        )
        growth = np.where(numbers[DISCOUNT] == NONE, NONE, numbers[DISCOUNT] + 1)
        rows = (quoted & cells.given("spot")).nonzero()[0]
        growth[rows], curves = self._from_spot(
            numbers[FORWARD, rows], cells["spot"][rows], futures[rows]
        )
        return TermStructure(
            numbers[DISCOUNT], growth, numbers[SIGMA], quoted.astype(np.int64), curves
        )

    def date(self, cells: Cells, timing: Timing, terms: TermStructure) -> Timing:
        """Check the rows that have an `expiry_date`, and fill in their timing."""
        if cells.given("expiry_date").any():
            if self.today is None:
                raise InputError(
                    "The book has dated trades, so it needs a valuation_date, such as "
                    "valuation_date=2026-03-16."
                )
            timing = dated_timing(cells, timing, self.today, self.calendars, self.history)
        if terms.curves.stepped.any():
            self._require_contracts(cells, timing, terms)
        return timing

    def _require_contracts(self, cells: Cells, timing: Timing, terms: TermStructure) -> None:
        """A fixing on futures needs a contract that is still alive."""
        pool, curves = timing.schedules, terms.curves
        listed = np.append(pool.times, 0.0)[np.append(pool.layout.ends - 1, -1)[timing.schedule]]
        last = np.where(timing.schedule == NONE, timing.average_end, listed) * (
            timing.future_weight > 0
        )
        last = np.where(has_floating_strike(cells), timing.maturity, last)
        ends = np.where(curves.stepped, curves.times[curves.layout.ends - 1], np.inf)
        end = np.append(ends, np.inf)[terms.growth_curve]
        cells.reject(
            last > end + 1e-7,
            "underlying is {underlying}, whose price_type is futures, and the trade fixes after "
            "{day}, the last date of its forwards in market.curves. Add the later contracts.",
            day=lambda rows: [
                show_date(self.today + day) for day in np.rint(end[rows] * DAYS_A_YEAR)
            ],
        )

    def _flat_fault(self, name: str) -> str:
        assert self._flat is not None
        if name not in self._rows:
            hint = suggestion(name, self._rows)
            return f"underlying is {name!r}, which is not in {self._flat.where}.{hint}"
        row = self._rows[name]
        return (
            f"The market data of {name} can't be used. {self._flat.fault(row)}"
            if self._flat.cells.rejected[row]
            else ""
        )

    def _from_spot(self, forward: Ints, spot: np.ndarray, futures: Flags) -> tuple[Ints, Curves]:
        """The numbers of these forward curves, added to the pool relative to their spots."""
        pool = self._curves
        if not len(forward):
            return forward, pool
        first, same = distinct([forward, spot])
        layout, knots = pool.layout.select(forward[first])
        growth = pool.values[knots] - np.log(spot[first])[layout.owners] * (layout.positions > 0)
        return same + len(pool.stepped), Curves(
            Ragged(np.append(pool.layout.counts, layout.counts)),
            np.append(pool.times, pool.times[knots]),
            np.append(pool.values, growth),
            np.append(pool.stepped, futures[first]),
        )


def _closed_days(holidays: MarketTable) -> dict[str, Ints]:
    holidays.stop_at_any_fault()
    by_name = holidays.rows_by("calendar")
    holidays.refuse_look_alikes(by_name, ())
    days = holidays.cells["date"].astype(np.int64)
    return {name: np.unique(days[rows]) for name, rows in by_name.items()}


def _reject_by_name(cells: Cells, faults: Sequence[str], concerned: Flags | bool) -> None:
    """`faults` has a text for each underlying of the cells, and a last one for rows with none."""
    place = cells.numbers("underlying")
    faulty = np.array([bool(fault) for fault in faults])[place] & concerned
    cells.reject(faulty, "{fault}", fault=lambda rows: [faults[name] for name in place[rows]])
