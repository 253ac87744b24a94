"""What the loaders need of a run, to read quotes on averages: its calendars and a solver."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from gpupricer.arrays import Floats
from gpupricer.cells import Cells
from gpupricer.engines.request import LEAST_TOLERANCE
from gpupricer.market.data import MarketData
from gpupricer.market.shifts.shifts import NO_SHIFTS
from gpupricer.market.volatility.averages import Averages
from gpupricer.market.volatility.forwards import Forwards
from gpupricer.measures.greeks.estimates import EVERY_LEVEL
from gpupricer.measures.valuer import Variant
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.quotes.average_trades import average_trades
from gpupricer.settings import Settings

TOLERANCE_SHARE, LOOSEST = 0.1, 1e-7
"""A quote's error is in every price that reads it. So it is solved to this share of the run's
tolerance, and at least to the second, since a volatility far from the money needs that."""


@dataclass(frozen=True)
class QuoteSolver:
    """It stays on the host, since the quotes are few."""

    backend: str
    tolerance: float

    @classmethod
    def of(cls, settings: Settings) -> "QuoteSolver":
        tolerance = min(max(TOLERANCE_SHARE * settings.tolerance, LEAST_TOLERANCE), LOOSEST)
        return cls("numpy" if settings.backend == "numpy" else "auto", tolerance)

    def __call__(self, trades: Trades, near: Trades | None) -> Floats:
        valuer = Settings(backend=self.backend, tolerance=self.tolerance).valuer()
        if near is None:
            return valuer.price(trades.inputs)[0].price
        variant = Variant(trades, NO_SHIFTS, allowed_difference=EVERY_LEVEL)
        base, moved = valuer.price(near.inputs, variant, derivatives=True)
        return moved.smooth - base.smooth


class RunAverages:
    """`pairs` gives the trades' underlyings and calendars. None stands for every underlying."""

    def __init__(
        self, solver: QuoteSolver, pairs: Callable[[], Iterable[tuple[str | None, str]]]
    ) -> None:
        self._solver, self._pairs = solver, pairs

    @cached_property
    def _calendars(self) -> dict[str | None, dict[str, None]]:
        found: dict[str | None, dict[str, None]] = {}
        for underlying, calendar in self._pairs():
            found.setdefault(underlying, {})[calendar] = None
        return found

    def calendars_of(self, underlying: str) -> Collection[str]:
        return self._calendars.get(underlying, {}) | self._calendars.get(None, {})

    def read(self, quotes: Cells, data: MarketData) -> tuple[Averages | None, Forwards]:
        # It loads SciPy, which a run without quotes need not wait for.
        from gpupricer.pricing_inputs.quotes.average_options import AverageOptions

        trades, forwards = average_trades(quotes, data)
        return trades and AverageOptions(trades, self._solver, self._solver.tolerance), forwards
