"""Every underlying's curves, and what others ask of them."""

from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import show_date
from gpupricer.engine.curves import NONE
from gpupricer.errors import InputError
from gpupricer.market.curves import (
    CONTRACTS,
    NO_CURVE_SET,
    Curve,
    CurveSet,
    build_curves,
    contract_labels,
)
from gpupricer.market.forwards import Listed
from gpupricer.market.point_shifts import EXPIRED, CurvePoints
from gpupricer.market.tables import MarketTable


class CurveBook:
    def __init__(self, table: MarketTable | None, today: int, futures: Collection[str]) -> None:
        if table and not table.cells.given("underlying").all():
            raise InputError(table.fault(int(np.isnan(table.cells["underlying"]).argmax())))
        self._today, self._futures = today, futures
        self.sets, self.pool = build_curves(table, today)
        self._labels = contract_labels(table, today) if table else {}
        self._past: dict[str, Floats] = {}
        for name, rows in table.rows_by("underlying").items() if table else ():
            assert table
            days = table.cells["date"][rows]
            self._past[name] = days[days < today]

    def spoil(self, underlying: str, fault: str) -> None:
        self.sets[underlying] = (Curve(fault=fault, reach=-np.inf),) * len(NO_CURVE_SET)

    def _of(self, underlying: str) -> CurveSet:
        return self.sets.get(underlying, NO_CURVE_SET)

    def _days(self, curve: Curve) -> Floats:
        """Of its points."""
        if curve.number == NONE:
            return np.zeros(0)
        layout = self.pool.layout
        first = layout.starts[curve.number] + ~self.pool.is_stepped[curve.number]
        return (
            np.rint(self.pool.dates[first : layout.ends[curve.number]] * DAYS_A_YEAR) + self._today
        )

    def contract_curves(self) -> dict[str, int]:
        """Of each futures underlying: its number in the pool, or NONE."""
        return {name: self._of(name)[CONTRACTS].number for name in self._futures}

    def listed_contracts(self) -> dict[str, Listed]:
        """Of each futures underlying."""
        found = {}
        for name in self._futures:
            curve = self._of(name)[CONTRACTS]
            logs = self.pool.values[self.pool.layout.owners == curve.number]
            found[name] = Listed(self._days(curve), np.exp(logs), curve.fault)
        return found

    def points(self, expiries: Mapping[str, Floats]) -> CurvePoints:
        """Off futures, the `expiries` of any quotes are points of sigma too."""
        found = {}
        for name in {*self.sets, *expiries}:
            forward, rate, sigma, contracts = map(self._days, self._of(name))
            if name in self._futures:
                forward, sigma = contracts, np.append(sigma, contracts)
            elif name in expiries:
                sigma = np.append(sigma, expiries[name])
            found[name] = {"spot_shift": forward, "sigma_shift": sigma, "rate_shift": rate}
            found[name][EXPIRED] = self._past.get(name, np.zeros(0))
        return found

    def summaries(self, underlying: str) -> list[str]:
        """A few words on each of its curves."""
        return [curve.summary for curve in self._of(underlying) if curve.summary]

    def label(self, underlying: str, day: float) -> str:
        """Of a point."""
        return self._labels.get((underlying, day)) or show_date(day)

    def why_no_sigma(self, underlying: str, years: float) -> str:
        day = self._today + round(years * DAYS_A_YEAR)
        label = self._labels.get((underlying, day), "")
        contract = f"The trade fixes on {label or 'the contract'} of {underlying}"
        contract += f", which expires on {show_date(day)}"
        if fault := (self._of(underlying)[CONTRACTS].gaps or {}).get(day):
            return f"{contract}, and whose contract_sigma can't be used. {fault}"
        return f"{contract}, and has no contract_sigma in market.curves."
