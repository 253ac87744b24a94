"""Every underlying's curves, and what others ask of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.market.loaders import listings
from gpupricer.market.loaders.curves import (
    CONTRACTS,
    FORWARD,
    NO_CURVE_SET,
    Curve,
    CurveSet,
    build_curves,
    contract_labels,
)
from gpupricer.market.loaders.dated_rows import EXPIRED, EXPIRIES, THEIR_CONTRACTS, CurvePoints
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.products.calendars import month_of
from gpupricer.products.date_checks import LONGEST_DAYS


@dataclass(frozen=True)
class Listing:
    """What is doubtful about the dates of the contracts, by the pool's curves and knots."""

    after_gaps: list[int]
    """The knots before which a contract seems to be missing."""
    covered_from: Floats
    """For each curve, and then NONE: before this time, a nearer contract than its first is due."""
    by_month: list[int]
    """The curves whose contracts seem to be dated by their months of delivery."""


class CurveBook:
    def __init__(self, table: MarketTable | None, today: int, futures: Collection[str]) -> None:
        if table and not table.cells.given("underlying").all():
            raise InputError(table.fault(int(np.isnan(table.cells["underlying"]).argmax())))
        by_name = table.rows_by("underlying") if table else {}
        self._today, self._futures = today, dict.fromkeys(futures)
        self.sets, self.pool = build_curves(table, today)
        for name, fault in table.other_days.items() if table else ():
            self.sets[name] = (Curve(fault=fault, reach=-np.inf),) * len(NO_CURVE_SET)
        self._labels = contract_labels(table, today) if table else {}
        self._dates = {n: table.cells["date"][at] for n, at in by_name.items()} if table else {}

    def of(self, underlying: str) -> CurveSet:
        return self.sets.get(underlying, NO_CURVE_SET)

    def _days(self, curve: Curve) -> Floats:
        """Of its points."""
        if curve.number == NONE:
            return np.zeros(0)
        layout = self.pool.layout
        first = layout.starts[curve.number] + ~self.pool.is_stepped[curve.number]
        years = self.pool.dates[first : layout.ends[curve.number]]
        return np.rint(years * DAYS_A_YEAR) + self._today

    def _knots(self, curve: Curve) -> dict[float, int]:
        """By their days."""
        days = self._days(curve).tolist()
        return {
            day: self.pool.layout.ends[curve.number] + at for at, day in enumerate(days, -len(days))
        }

    def forwards(self, underlying: str) -> Curve:
        return self.of(underlying)[CONTRACTS if underlying in self._futures else FORWARD]

    @cached_property
    def has_faults(self) -> bool:
        return any(curve.fault or curve.unusable for some in self.sets.values() for curve in some)

    @cached_property
    def unusable(self) -> dict[int, str]:
        """By their knots in the pool, the faults of the forwards that no trade may read."""
        curves = (curve for curve in map(self.forwards, self.sets) if curve.unusable)
        return {
            knot: curve.unusable[day]
            for curve in curves
            for day, knot in self._knots(curve).items()
            if day in curve.unusable
        }

    @cached_property
    def listing(self) -> Listing:
        found = Listing([], np.full(len(self.pool) + 1, -np.inf), [])
        for name in self._futures:
            curve = self.of(name)[CONTRACTS]
            if not len(days := self._days(curve)):
                continue
            own = tuple(days.tolist())
            labels = tuple(self._labels.get((name, day), "") for day in own)
            after_gaps, since, is_by_month = listings.doubts(own, labels)
            found.after_gaps.extend(map(self._knots(curve).__getitem__, after_gaps))
            found.covered_from[curve.number] = (since - self._today) / DAYS_A_YEAR
            if is_by_month:
                found.by_month.append(curve.number)
        return found

    @cached_property
    def expiries(self) -> tuple[Floats, Flags, Flags]:
        """Each knot's day, whether that should be a contract's expiry, and whether a weekend's."""
        pool = self.pool
        days = self._today + np.minimum(np.rint(pool.dates * DAYS_A_YEAR), LONGEST_DAYS)
        # A monthly average runs to its month's end, and daily prompts may include closed days.
        is_expiry = pool.is_stepped[pool.layout.owners] & (month_of(days + 1) == month_of(days))
        is_apart = days[1:] - days[:-1] != 1
        is_expiry[1:] &= is_apart
        is_expiry[:-1] &= is_apart
        return days, is_expiry, ~np.is_busday(days.astype("datetime64[D]"))

    @cached_property
    def _contracts(self) -> dict[int, tuple[str, float]]:
        """The underlying and the day of each knot of futures."""
        each = ((name, self._knots(self.of(name)[CONTRACTS])) for name in self._futures)
        return {knot: (name, day) for name, knots in each for day, knot in knots.items()}

    def name_of(self, knot: int) -> str:
        """A contract's date, with any label."""
        underlying, day = self._contracts[knot]
        label = self._labels.get((underlying, day))
        return f"{label} ({show_date(day)})" if label else show_date(day)

    def contract_curves(self) -> dict[str, int]:
        """Of each futures underlying: its number in the pool, or NONE."""
        return {name: self.of(name)[CONTRACTS].number for name in self._futures}

    def contract_days(self) -> dict[str, Floats]:
        """Of each futures underlying."""
        return {name: self._days(self.of(name)[CONTRACTS]) for name in self._futures}

    def points(self, quoted: Mapping[str, tuple[Floats, Floats]]) -> CurvePoints:
        """`quoted` has the days of any smiles, and those of their contracts."""
        found, none = {}, np.zeros(0)
        for name in {*self.sets, *quoted}:
            forward, rate, sigma, contracts = map(self._days, self.of(name))
            expiries, theirs = quoted.get(name, (none, none))
            if name in self._futures:
                forward, sigma = contracts, np.append(sigma, contracts)
                unquoted = np.setdiff1d(sigma, theirs)
            else:
                sigma, unquoted = np.append(sigma, expiries), none if len(expiries) else sigma
            dates = self._dates.get(name, none)
            found[name] = {
                **dict.fromkeys(("spot_shift", "price_shift"), forward),
                "sigma_shift": sigma,
                "volatility_shift": np.append(expiries, unquoted),
                "rate_shift": rate,
                EXPIRED: dates[dates < self._today],
                EXPIRIES: expiries,
                THEIR_CONTRACTS: theirs,
            }
        return found

    def summaries(self, underlying: str) -> list[str]:
        """A few words on each of its curves."""
        return [curve.summary for curve in self.of(underlying) if curve.summary]

    def label(self, underlying: str, day: float) -> str:
        """Of a point."""
        return self._labels.get((underlying, day)) or show_date(day)

    def why_no_sigma(self, underlying: str, years: float) -> str:
        day = self._today + round(years * DAYS_A_YEAR)
        label = self._labels.get((underlying, day), "")
        contract = f"The trade fixes on {label or 'the contract'} of {underlying}"
        contract += f", which expires on {show_date(day)}"
        if fault := (self.of(underlying)[CONTRACTS].gaps or {}).get(day):
            return f"{contract}, and whose contract_sigma can't be used. {fault}"
        return f"{contract}, and has no contract_sigma in market.curves."
