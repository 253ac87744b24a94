"""The faults of a curve that a trade is priced in spite of."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Rows
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.curves import DISCOUNT, SIGMA, Curve
from gpupricer.market.market import Market


def warn_of_spared_faults(
    trades: Rows, market: Market, horizon: Floats, payment: Floats, data: MarketData
) -> None:
    """It comes after all that the market rejects, since it says that these rows are priced."""
    cells, book, today = trades.cells, data.curves, data.today or 0
    names, place = cells.labels.get("underlying", []), cells.numbers("underlying")[trades.rows]

    def warn(curves: list[Curve], used: Flags, until: Floats) -> None:
        faults = [_first_fault(curve, today) for curve in (*curves, Curve())]
        years, texts = (np.array(column, object)[place] for column in zip(*faults, strict=True))
        for flags, outcome in (
            (until < years, "ends before that, and is priced on the earlier points"),
            (until >= years, "does not read that point, and is priced on the others"),
        ):
            concerned = used & (until > 2 * SAME_DATE) & (texts != "") & flags
            trades.warn(concerned, f"{{fault}} The trade {outcome}.", fault=texts.__getitem__)

    warn([*map(book.forwards, names)], market.quoted == 1, horizon)
    warn([book.of(name)[SIGMA] for name in names], market.variance_curve != NONE, horizon)
    warn([book.of(name)[DISCOUNT] for name in names], market.discount_curve != NONE, payment)


def _first_fault(curve: Curve, today: int) -> tuple[float, str]:
    """Its time in years, and its text. One that ends the curve is later than any priced trade."""
    if not curve.unusable:
        return np.inf, curve.fault
    day = min(curve.unusable)
    return (day - today) / DAYS_A_YEAR, curve.unusable[day]
