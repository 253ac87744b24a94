"""Small dated trades, and files for them, for the tests of reading and checking.

The prices here are from the Fourier recursion that data/README.md describes.
"""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

import gpupricer

TERMS = {
    "trade_id": "A",
    "underlying": "OIL",
    "option_type": "call",
    "strike": 75,
    "average_start_date": "2026-06-01",
    "expiry_date": "2026-06-30",
    "fixing_frequency": "daily",
}
LEVELS = {"model": "black_scholes", "spot": 75, "rate": 0.04, "sigma": 0.3}
JUNE, OIL = TERMS | LEVELS, {"underlying": "OIL", "currency": "USD"} | LEVELS
JUNE_PRICE = 4.702293
"""On 2026-03-16, which is the valuation date unless a test gives another."""

MARCH = JUNE | {
    "strike": 72,
    "spot": 73,
    "average_start_date": "2026-03-02",
    "expiry_date": "2026-03-31",
}
MARCH_FIXINGS = {"2026-03-02": 71, "2026-03-03": 70, "2026-03-04": 72, "2026-03-05": 73}


def table(*rows):
    return pl.DataFrame(rows, infer_schema_length=None, strict=False)


def write(name, content):
    """Text as it is, or rows as a CSV file."""
    Path(name).parent.mkdir(exist_ok=True)
    text = content if isinstance(content, str) else table(*content).write_csv()
    Path(name).write_text(text, "utf-8")
    return name


def history(prices, underlying="OIL"):
    rows = ({"underlying": underlying, "date": str(day), "price": prices[day]} for day in prices)
    return table(*rows)


def weekdays(first, last, but=()):
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    days = (first + timedelta(step) for step in range((last - first).days + 1))
    return [str(day) for day in days if day.weekday() < 5 and str(day) not in but]


def night(book, today="2026-03-16", **options):
    """The book is a path, a trade, or a list of trades, which are saved as CSV."""
    if isinstance(book, dict | list):
        book = write("book.csv", [book] if isinstance(book, dict) else book)
    return gpupricer.price_book(book, valuation_date=today, **{"backend": "numba"} | options)


def one(book, today="2026-03-16", **options):
    (row,) = night(book, today, **options).to_dicts()
    return row


def march(fixings, **options):
    """The trade of March, four fixings into its window."""
    return one(MARCH, "2026-03-05", fixings=fixings, details=True, **options)


def advice(call, words):
    """The source file that a refusal with these words asks for, saved as it says."""
    with pytest.raises(gpupricer.InputError, match=words) as refusal:
        call()
    text = str(refusal.value)
    return write("advised.yaml", text[text.index("\n- path:") + 1 :])


FUTURES = OIL | {"spot": 64, "dividend_yield": 0.04, "sigma": 0.35, "price_type": "futures"}

MAY = TERMS | {
    "strike": 63,
    "average_start_date": "2026-05-01",
    "expiry_date": "2026-05-29",
    "payment_date": "2026-06-05",
    "calendar": "XNYS",
}

AVERAGE_STRIKE = {"payoff": "average_strike", "strike": None}


def close(value):
    return pytest.approx(value, abs=1e-5)


def may_until(day, **changes):
    return history(dict.fromkeys(weekdays("2026-05-01", day, but=["2026-05-25"]), 64) | changes)


def points(name="forward", **values):
    """Each is named by its month and day: d0519=..."""
    rows = ({"date": f"2026-{day[1:3]}-{day[3:]}", name: value} for day, value in values.items())
    return table(*({"underlying": "OIL"} | row for row in rows))
