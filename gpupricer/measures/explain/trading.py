"""Which trades were done since the earlier day, and what was paid for them."""

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.sizes import signed_quantity
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import show_date
from gpupricer.measures.results import Results
from gpupricer.pricing_inputs.preparing import Earlier


def new_trades(results: Results, earlier: Earlier | None, since: int, today: int) -> Flags:
    """That day's book, if there is one, outranks `trade_date`."""
    cells, day = results.cells, show_date(since)
    is_later = cells["trade_date"] > since
    results.warn(
        cells["trade_date"] > today,
        "trade_date is {trade_date}, which is after the valuation date.",
    )
    if earlier:
        results.warn(
            is_later & earlier.has,
            f"trade_date is {{trade_date}}, but the book of {day} has the trade, so it is taken "
            "as held since then.",
        )
        results.note(
            ~is_later & ~earlier.has, f"The book of {day} lacks it, so it counts as a new trade."
        )
        return ~earlier.has
    if fault := cells.unreadable.get("trade_date"):
        text = f"{fault.template} The trade is taken as held since {day}."
        results.warn(fault.rows, text, value=fault.value)
    return np.asarray(is_later)


def premiums(results: Results, priced: Results, is_new: Flags) -> Floats:
    """For the positions of the new trades, whose sizes the `priced` results know."""
    cells, premium = results.cells, results.cells.filled("premium", 0)
    if fault := cells.unreadable.get("premium"):
        results.mark_inexact(
            fault.rows & is_new, f"No explain_total: {fault.template}", value=fault.value
        )
        premium[fault.rows] = np.nan
    is_option = is_new & ~cells.is_word("option_type", "swap")
    results.warn(
        is_option & ~cells.given("premium") & ~cells.is_unreadable("premium"),
        "It is a new option, but premium is empty, so its whole value counts as explain_trading.",
    )
    results.warn(
        is_option & (premium < 0),
        "premium is {premium}. The quantity has the sign, so an option's is always above 0.",
    )
    is_far = np.abs(premium) > np.fmax(OTHER_UNITS * np.abs(results["price"]), cells["spot"])
    results.warn(
        is_new & is_far,
        "premium is {premium}, which is far above the price. Check that it is for one unit.",
    )
    return np.where(is_new, premium * signed_quantity(priced.cells), 0.0)


def changes_currency(results: Results, earlier: Results, is_held: Flags) -> Flags:
    """Such a trade's two values can't be set against each other."""
    then, now = earlier.cells, results.cells
    place = then.by_text("currency", now.places("currency"), -2)
    changes = is_held & then.given("currency") & now.given("currency") & (place != now["currency"])
    results.mark_inexact(
        changes,
        "No explain_total: its currency was another on the earlier day. Give it a new trade_id.",
    )
    return np.asarray(changes)
