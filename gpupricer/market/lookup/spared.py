"""The faults of a curve that a trade is priced in spite of."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.curves import DISCOUNT, SIGMA, Curve
from gpupricer.market.market import Market


def warn_of_spared_faults(
    cells: Cells, rows: Ints, market: Market, horizon: Floats, payment: Floats, data: MarketData
) -> None:
    """It comes after all that the market rejects, since it says that these rows are priced."""
    names, place = cells.labels.get("underlying", []), cells.numbers("underlying")
    book, today = data.curves, data.today or 0

    def warn(curves: list[Curve], used: Flags, until: Floats) -> None:
        faults = [_first_fault(curve, today) for curve in (*curves, Curve())]
        years = np.array([time for time, _ in faults])[place]
        concerned, is_later = np.zeros((2, cells.count), np.bool_)
        concerned[rows] = used & (until > 2 * SAME_DATE)
        is_later[rows] = until < years[rows]
        concerned &= np.array([bool(text) for _, text in faults])[place] & ~cells.rejected
        for flags, outcome in (
            (is_later, "ends before that, and is priced on the earlier points"),
            (~is_later, "does not read that point, and is priced on the others"),
        ):
            cells.warn(
                concerned & flags,
                f"{{fault}} The trade {outcome}.",
                fault=lambda some: [faults[name][1] for name in place[some]],
            )

    warn([*map(book.forwards, names)], market.quoted == 1, horizon)
    warn([book.of(name)[SIGMA] for name in names], market.variance_curve != NONE, horizon)
    warn([book.of(name)[DISCOUNT] for name in names], market.discount_curve != NONE, payment)


def _first_fault(curve: Curve, today: int) -> tuple[float, str]:
    """Its time in years, and its text. One that ends the curve is later than any priced trade."""
    if not curve.unusable:
        return np.inf, curve.fault
    day = min(curve.unusable)
    return (day - today) / DAYS_A_YEAR, curve.unusable[day]
