"""Rejects the trades whose value a column that is not read shows to be wrong."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book import currencies
from gpupricer.book.checking import has_floating_strike
from gpupricer.book.columns import BOOK, Name
from gpupricer.book.sizes import signed_quantity
from gpupricer.cells import Cells, abridged, literal
from gpupricer.files import dates
from gpupricer.files.parsing import pooled
from gpupricer.files.recipes import as_yaml
from gpupricer.files.schema.unread_columns import Topic, UnreadColumn, is_nothing, meaning_of
from gpupricer.market.data import MarketData


@dataclass(frozen=True)
class _UnreadCells:
    """One unread column's cells, beside those of the trades."""

    trades: Cells
    market: MarketData
    column: UnreadColumn
    texts: list[str]
    place: Ints
    """Of each row's cell among the texts, or -1 if it is empty."""

    def by_row(self, per_text: list[bool] | list[float], otherwise: float) -> np.ndarray:
        return np.array([*per_text, otherwise])[self.place]

    def says(self, meaning: str) -> Flags:
        return self.by_row(
            [meaning_of(self.column.topic, text) == meaning for text in self.texts], False
        )

    def window(self) -> tuple[Floats, Floats]:
        """NaN for a trade that has none."""
        start = self.trades["average_start_date"]
        return start, self.trades.filled("average_end_date", self.trades["expiry_date"]) + 0 * start


def _wrong_side(unread: _UnreadCells) -> Flags:
    quantity = signed_quantity(unread.trades)
    wrong = (unread.says("short") & (quantity > 0)) | (unread.says("long") & (quantity < 0))
    # Beside our own side, the other party's is rightly the opposite.
    is_theirs = re.search("c/?pty|counterparty|client|customer", unread.column.header, re.I)
    return wrong & ~unread.trades.given("long_short") if is_theirs else wrong


def _other_currency(unread: _UnreadCells) -> Flags:
    differs = unread.market.has_other_currency(unread.trades, unread.texts, unread.place)
    return differs & ~unread.trades.given("currency")


def _is_priced_otherwise(unread: _UnreadCells, texts: list[str]) -> Flags:
    """Surely in another currency: by the trade's own cell, or with none by its underlying's."""
    cells, labels = unread.trades, unread.trades.labels.get("currency", [])
    pairs = [[currencies.compare(text, own)[1] for own in (*labels, "")] for text in (*texts, "")]
    by_own = np.array(pairs)[unread.place, cells.numbers("currency")]
    by_market = unread.market.has_other_currency(cells, texts, unread.place)
    return np.where(cells.given("currency"), by_own, by_market)


def _other_strike_currency(unread: _UnreadCells) -> Flags:
    return _is_priced_otherwise(unread, [*map(currencies.as_code, unread.texts)])


def _other_paid_currency(unread: _UnreadCells) -> Flags:
    """A price in pence is paid in pounds, and needs no exchange rate."""
    wrong = np.zeros(unread.trades.count, np.bool_)
    for number, text in enumerate(unread.texts):
        paid_so = replace(unread, place=np.where(unread.place == number, 0, -1))
        codes = currencies.codes_paid_in(currencies.as_code(text))
        wrong |= np.all([_is_priced_otherwise(paid_so, [code]) for code in codes], axis=0)
    return wrong


def _has_second_leg(unread: _UnreadCells) -> Flags:
    return unread.by_row([not is_nothing(text) for text in unread.texts], False)


def _names_other_underlying(unread: _UnreadCells) -> Flags:
    """One that the market file has, and that is not the trade's own."""
    cells, market, names = unread.trades, unread.market, [*map(Name, unread.texts)]
    has_file = "underlying" in market.columns
    is_known = unread.by_row([has_file and market.is_in_market_file(one) for one in names], False)
    places = cells.places("underlying")
    named = unread.by_row([places.get(name, np.nan) for name in names], np.nan)
    return np.asarray(is_known & (named != cells["underlying"]))


def _wrong_strike(unread: _UnreadCells) -> Flags:
    floating = has_floating_strike(unread.trades)
    fixed = unread.trades.filled("strike", 0) != 0
    return np.where(floating, unread.says("average_price") & ~fixed, unread.says("average_strike"))


def _earlier_end(unread: _UnreadCells) -> Flags:
    """In one of its readings the date cuts weekdays off the window, and in none does it agree."""
    start, end = unread.window()
    readings = np.array([dates.readings(text) for text in unread.texts], np.float64).reshape(-1, 2)
    agrees, earlier = np.zeros((2, unread.trades.count), np.bool_)
    for day in (unread.by_row(days.tolist(), np.nan) for days in readings.T):
        inside = (start <= day) & (day <= end)
        after, last = (np.where(inside, one + 1, 0).astype("datetime64[D]") for one in (day, end))
        weekdays_left = np.busday_count(after, last)
        agrees |= inside & (weekdays_left == 0)
        earlier |= weekdays_left > 0
    return np.asarray(earlier & ~agrees & ~unread.trades.given("average_end_date"))


def _other_fixings(unread: _UnreadCells) -> Flags:
    """The column names a calendar that would change the schedule of a trade that has none."""
    cells, (start, end) = unread.trades, unread.window()
    wrong = np.zeros(cells.count, np.bool_)
    is_suspect = (start <= end) & ~cells.given("calendar")
    for number, name in enumerate(unread.texts):
        is_named = is_suspect & (unread.place == number)
        for frequency in BOOK["fixing_frequency"].words:
            rows = is_named & cells.is_word("fixing_frequency", frequency)
            if rows.any():
                wrong[rows] = unread.market.calendars.differs_from_weekdays(
                    name, frequency, start[rows], end[rows]
                )
    return wrong


@dataclass(frozen=True)
class _Rule:
    contradicts: Callable[[_UnreadCells], Flags]
    why: str
    column: str | None = None
    """Ours, to which the unread column can be mapped."""


_NO_EXCHANGE = (
    "the underlying is quoted in another currency. No exchange rate is applied, so the trade needs "
    "an `underlying` that is quoted in its `currency`"
)
_NO_CONVERSION = "a quanto or composite payoff is not priced"
_NO_SPREAD = "an option on two averages is not priced"

_RULES = {
    Topic.SIDE: _Rule(_wrong_side, "the trade would be valued on the other side", "long_short"),
    Topic.STRIKE: _Rule(_wrong_strike, "the trade would get the other kind of strike", "payoff"),
    Topic.END: _Rule(_earlier_end, "the average would run on to expiry_date", "average_end_date"),
    Topic.CALENDAR: _Rule(_other_fixings, "the trade would fix on its holidays too", "calendar"),
    Topic.CURRENCY: _Rule(_other_currency, "the underlying is quoted in another currency"),
    Topic.STRIKE_CURRENCY: _Rule(_other_strike_currency, _NO_EXCHANGE),
    Topic.PAID_CURRENCY: _Rule(_other_paid_currency, _NO_EXCHANGE),
    Topic.CONVERSION: _Rule(lambda unread: unread.says("converted"), _NO_CONVERSION),
    Topic.COMPOSITE: _Rule(lambda unread: unread.says("composite"), _NO_CONVERSION),
    Topic.SECOND_LEG: _Rule(_has_second_leg, _NO_SPREAD),
    Topic.SECOND_NAME: _Rule(_names_other_underlying, _NO_SPREAD),
    Topic.EXERCISE: _Rule(lambda unread: unread.says("early"), "early exercise is not priced"),
    Topic.AVERAGE: _Rule(lambda unread: unread.says("other"), "such an average is not priced"),
    Topic.INVERSE: _Rule(lambda unread: unread.says("inverse"), "an inverse payoff is not priced"),
}


def reject_contradicted(
    cells: Cells, unread: UnreadColumn, column: pl.Series, market: MarketData
) -> None:
    texts, place = pooled(column)
    places = np.nan_to_num(place, nan=-1).astype(np.int64)
    rule = _RULES[unread.topic]
    wrong = rule.contradicts(_UnreadCells(cells, market, unread, texts.to_list(), places))
    if wrong.any():
        cells.reject(
            wrong,
            f"{literal(unread.header)} is {{text}}, but that column is not read, and {rule.why}. "
            + literal(_advice(unread, rule.column)),
            again=True,
            text=lambda rows: [repr(abridged(text)) for text in column[rows]],
        )


def _advice(unread: UnreadColumn, name: str | None) -> str:
    unused = f"`unused: {as_yaml([unread.header])}`"
    if name is None:
        return f"If it means something else, say {unused} in a source file."
    mapping = f"`columns: {as_yaml({name: unread.header})}`"
    column = BOOK[name]
    strange = {
        text: word for text, word in unread.words.items() if not column.word_number(text) >= 0
    }
    if strange:
        mapping += f" and `words: {as_yaml({name: strange})}`"
    return f"In a source file, map it with {mapping}, or say {unused}."
