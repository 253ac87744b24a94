"""Which contract each fixing of a trade on futures takes."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, distinct
from gpupricer.book.columns import DAYS_A_YEAR, FUTURES
from gpupricer.cells import Cells
from gpupricer.market.curves import Curves
from gpupricer.market.lookup.levels import Needs
from gpupricer.products.calendars import Calendars, calendars_of
from gpupricer.products.date_checks import LONGEST_DAYS, check_calendars, window_end

_GONE = -0.5
"""In years, the time of a contract that has been left already. It keeps the pool in order."""


def check_futures_terms(cells: Cells, futures: Flags, needs: Needs, calendars: Calendars) -> None:
    if cells.values.keys().isdisjoint(FUTURES):
        return
    for name in FUTURES:
        with cells.excusing(~needs.of_column(name)):
            cells.reject_unreadable([name], futures)
        cells.warn(
            needs.market & ~futures & ~cells.rejected & (cells[name] > 0),
            f"{name} is {{{name}}}, but the underlying's price_type is not futures, so it plays no "
            "part.",
        )
    rolls = needs.market & futures & (cells["roll_days"] > 0)
    check_calendars(cells, rolls, calendars, "roll_days", window_end(cells))


def rolled(
    pool: Curves, contracts: Ints, cells: Cells, rows: Ints, today: int, calendars: Calendars
) -> tuple[Ints, Curves]:
    """These rows' places among new curves: their `contracts` as rolled, over their spots.

    Each nearest contract gives its time to the one that is `contract_offset` further out.
    """
    roll, offset = cells.filled("roll_days", 0), cells.filled("contract_offset", 0)
    calendar = np.where(roll > 0, cells.numbers("calendar"), NONE)
    keys = (key[rows] for key in (cells["spot"], roll, offset, calendar))
    first, same = distinct([contracts, *keys])
    leaders, curve = rows[first], contracts[first]

    counts = pool.layout.counts[curve] - offset[leaders].astype(np.int64)
    layout = Ragged(np.maximum(counts, 1))  # A curve that runs out keeps one knot, which is gone.
    owner = layout.owners
    nearest = pool.layout.starts[curve][owner] + layout.positions
    further = (pool.layout.counts[curve] - layout.counts)[owner]
    taken = pool.of_knots(layout, nearest + further)

    expiry = today + np.rint(pool.dates[nearest] * DAYS_A_YEAR).clip(max=2 * LONGEST_DAYS)
    years = (_last_fixing_days(expiry, cells, leaders[owner], calendars) - today) / DAYS_A_YEAR
    taken.times[:] = np.where(counts[owner] > 0, years.clip(_GONE), _GONE)
    taken.values[:] -= np.log(cells["spot"][leaders])[owner]
    return same, taken


def _last_fixing_days(expiry: Floats, cells: Cells, rows: Ints, calendars: Calendars) -> Floats:
    """On contracts with these expiries, under the `roll_days` of the row beside each."""
    days, roll = expiry.copy(), cells["roll_days"]
    for name, using in calendars_of(cells, roll > 0):
        rolls = np.isin(rows, using)
        if rolls.any() and calendars.knows(name):
            days[rolls] = calendars.advance(name, expiry[rolls] + 1, -roll[rows[rolls]]) - 1
    return days
