"""The faults of a curve that a trade is priced in spite of."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats
from gpupricer.book.checking import Group
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.curves import DISCOUNT, SIGMA, Curve


def warn_of_spared_faults(group: Group, cells: Cells, book: CurveBook, today: int) -> None:
    """It comes after all that the market rejects, since it says that the trade is priced."""
    trades, names = group.trades, cells.labels.get("underlying", [])
    place = cells.numbers("underlying")

    def warn(curves: list[Curve], used: Flags, until: Floats) -> None:
        faults = [_first_fault(curve, today) for curve in (*curves, Curve())]
        years = np.array([time for time, _ in faults])[place]
        concerned, is_later = np.zeros((2, cells.count), np.bool_)
        concerned[group.rows] = used & (until > 2 * SAME_DATE)
        is_later[group.rows] = until < years[group.rows]
        concerned &= np.array([bool(text) for _, text in faults])[place] & ~cells.rejected
        for flags, outcome in (
            (is_later, "ends before that, and is priced on the earlier points"),
            (~is_later, "does not read that point, and is priced on the others"),
        ):
            cells.warn(
                concerned & flags,
                f"{{fault}} The trade {outcome}.",
                fault=lambda rows: [faults[name][1] for name in place[rows]],
            )

    if book.has_faults:
        last_price = np.where(trades.is_fixed(), 0.0, trades.last_price())
        warn([*map(book.forwards, names)], trades.quoted == 1, last_price)
        warn([book.of(name)[SIGMA] for name in names], trades.variance_curve != NONE, last_price)
        discounts = [book.of(name)[DISCOUNT] for name in names]
        warn(discounts, trades.discount_curve != NONE, trades.payment)


def _first_fault(curve: Curve, today: int) -> tuple[float, str]:
    """Its time in years, and its text. One that ends the curve is later than any priced trade."""
    if not curve.unusable:
        return np.inf, curve.fault
    day = min(curve.unusable)
    return (day - today) / DAYS_A_YEAR, curve.unusable[day]
