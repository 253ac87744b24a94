"""Trades and holidays on days that a calendar closes."""

import pytest

from tests.desk import (
    AVERAGE_STRIKE,
    MAY,
    OIL,
    close,
    history,
    may_until,
    night,
    one,
    table,
    weekdays,
)


@pytest.mark.parametrize(("today", "status"), [("2026-03-16", "ok"), ("2026-06-02", "rejected")])
def test_an_expiry_on_a_closed_day_is_told_from_the_start(today, status):
    sunday = MAY | {"expiry_date": "2026-05-31"}
    inputs = {"market": table(OIL), "fixings": may_until("2026-05-29")}
    result = night([sunday | AVERAGE_STRIKE, sunday], today, **inputs)
    assert result["status"].to_list() == [status, "ok"]
    assert result["message"].str.contains("not a business day").to_list() == [True, False]


@pytest.mark.parametrize(
    ("reopened", "price"), [(None, 0.684460), (True, 0.727411), ("Y", 0.727411)]
)
def test_the_holidays_file_can_reopen_a_day(reopened, price):
    days = weekdays("2025-01-02", "2025-01-15")
    prices = {day: 70 + 0.3 * step for step, day in enumerate(days)} | {"2025-01-09": 75}
    trade = MAY | {"strike": 72, "payment_date": "2025-02-07"}
    found = one(
        trade | {"average_start_date": "2025-01-01", "expiry_date": "2025-01-31"},
        "2025-01-15",
        market=table(OIL | {"spot": 72.7, "dividend_yield": 0.04}),
        fixings=history(prices),
        holidays=table({"calendar": "XNYS", "date": "2025-01-09", "open": reopened}),
    )
    assert found["price"] == close(price)
    assert ("2025-01-09" in found["message"]) == (not reopened)


def test_a_day_cannot_be_both_open_and_closed():
    day = {"calendar": "XNYS", "date": "2026-05-04"}
    with pytest.raises(ValueError, match="closed on 2026-05-04"):
        night(MAY, market=table(OIL), holidays=table(day, day | {"open": "true"}))
