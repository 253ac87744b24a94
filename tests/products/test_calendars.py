"""Where the exchanges' calendars differ from what the `holidays` package says of them.

The Saturdays are Taiwan's make-up working days. The last complete years are read from the package.
"""

import holidays
import pytest

from tests.desk import JUNE, one, table


def month(calendar, first, last, **terms):
    trade = JUNE | {"calendar": calendar, "average_start_date": first, "expiry_date": last}
    return trade | {"option_type": "swap"} | terms


@pytest.mark.parametrize(
    ("calendar", "monday", "sunday", "count"),
    [
        ("XTAI", "2025-02-03", "2025-02-09", 5),
        ("TWSE", "2019-02-18", "2019-02-24", 5),
        ("XTAI", "2018-12-17", "2018-12-23", 6),
        ("XSAU", "2025-02-02", "2025-02-02", 1),
    ],
)
def test_taiwan_stopped_trading_on_saturdays_in_2019(calendar, monday, sunday, count):
    row = one(month(calendar, monday, sunday), "2018-12-03", details=True)
    assert row["future_fixings"] == count


def first_unknown_year(calendar, holiday):
    every = holidays.financial_holidays(calendar, years=range(2026, 2101), language="en_US")
    return max(every.get_named(holiday)).year + 1


@pytest.mark.parametrize(
    ("calendar", "holiday"),
    [
        ("XSHG", "Day off"),
        ("SZSE", "Day off"),
        ("XIDX", "Eid al-Fitr Joint Holiday"),
        ("XNSE", "Diwali"),
        ("XBOM", "Diwali"),
    ],
)
def test_a_year_that_lacks_holidays_is_refused(calendar, holiday):
    year = first_unknown_year(calendar, holiday)
    known, unknown = (
        one(month(f"XNYS+{calendar}", f"{at}-10-01", f"{at}-10-31")) for at in (year - 1, year)
    )
    assert (known["status"], known["message"], unknown["status"]) == ("ok", "", "rejected")
    assert f"to {year - 1} only" in unknown["message"]


@pytest.mark.parametrize(("listed", "calendar"), [("XSHG", "XSHG"), ("DESK", "XSHG+DESK")])
def test_a_list_of_holidays_supplies_the_year(listed, calendar):
    year = first_unknown_year("XSHG", "Day off")
    own = table({"calendar": listed, "date": f"{year}-10-05"})
    statuses = [
        one(month(calendar, f"{at}-10-01", f"{at}-10-31"), holidays=own)["status"]
        for at in (year, year + 1)
    ]
    assert statuses == ["ok", "rejected"]


def test_only_a_lag_needs_the_holidays_of_a_trade_that_fixes_every_day():
    trade = month("XNSE", "2070-10-01", "2070-10-31", fixing_frequency="calendar_daily")
    assert one(trade)["message"] == ""
    row = one(trade | {"payment_business_days": 5})
    assert (row["status"], "payment_business_days may count" in row["message"]) == ("ok", True)
