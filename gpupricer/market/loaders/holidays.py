"""The holidays file, as calendars."""

from collections.abc import Collection

import numpy as np

from gpupricer.book.columns import Name
from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.notices import listed, warn
from gpupricer.products.calendars import Calendars, ListedDays, joined_names
from gpupricer.products.exchanges import exchanges


def read_holidays(table: MarketTable | None, used: Collection[str]) -> Calendars:
    if table is None:
        return Calendars({})
    table.stop_at_any_fault()
    cells, by_name = table.cells, table.rows_by("calendar")
    table.refuse_look_alikes(by_name, ())
    used = {*used, *(Name(part) for name in used for part in joined_names(name))}
    if strangers := [name for name in by_name if name not in used]:
        warn(
            f"{table.where} has days of {listed(strangers, 20)}, which no trade has as its "
            "calendar. They play no part."
        )
    # An exchange's own list may have opening hours under this header.
    table.warn_of(
        cells.is_unreadable("open").nonzero()[0],
        "open is neither true nor false, so the day is taken as closed.",
    )
    days, is_open = cells["date"].astype(np.int64), cells.is_word("open", "true")
    lists = {}
    for name, rows in by_name.items():
        own = ListedDays(*(np.unique(days[rows][is_open[rows] == flag]) for flag in (False, True)))
        if len(both := np.intersect1d(own.closed, own.reopened)):
            raise InputError(
                f"{table.where} has {name} both open and closed on {show_date(both[0])}. "
                "Remove one of the rows."
            )
        lists[name] = own
        if "+" in name and exchanges().issuperset(joined_names(name)):
            warn(
                f"{table.where} has days of {name}, which is then a calendar of its own, "
                "without the exchanges' holidays. To add days to theirs, give the list another "
                f"name and join it, as in {name}+DESK."
            )
    return Calendars(lists)
