"""A small market of futures, and the reference desk of `data/futures`."""

import math
from datetime import date

from tests.desk import one, table
from tests.helpers import DATA

TODAY = "2026-05-12"

DESK = {
    role: DATA / "futures" / f"{role}.csv" for role in ("book", "market", "fixings", "curves")
} | {"valuation_date": "2026-05-19"}

CRUDE = {"underlying": "OIL", "price_type": "futures", "model": "black_scholes", "rate": 0.04}
JUMPS = {"model": "merton", "jump_intensity": 1.5, "jump_mean": -0.1, "jump_std": 0.15}

CONTRACTS = [
    {
        "underlying": "OIL",
        "date": day,
        "contract": label,
        "forward": forward,
        "contract_sigma": sigma,
    }
    for day, label, forward, sigma in (
        ("2026-05-19", "CLM6", 71, 0.66),
        ("2026-06-22", "CLN6", 70, 0.60),
        ("2026-07-21", "CLQ6", 69, 0.48),
        ("2026-08-20", "CLU6", 67, 0.44),
        ("2026-09-22", "CLV6", 74, 0.58),
        ("2026-10-20", "CLX6", 66, 0.36),
        ("2026-11-20", "CLZ6", 65, 0.33),
        ("2026-12-21", "CLF7", 64, 0.31),
    )
]

CALL = {"trade_id": "A", "underlying": "OIL", "option_type": "call", "strike": 69}


def window(start, end, **terms):
    days = {"average_start_date": start, "expiry_date": end, "fixing_frequency": "daily"}
    return CALL | days | terms


def on_days(*days, **terms):
    return CALL | {"fixing_dates": " ".join(days), "expiry_date": days[-1]} | terms


def market(crude=None, contracts=CONTRACTS):
    return {"market": table(CRUDE | (crude or {})), "curves": table(*contracts)}


def priced(trade, crude=None, contracts=CONTRACTS, today=TODAY, **options):
    return one(trade, today, **market(crude, contracts), **options)


def changed(place, contracts=CONTRACTS, **cells):
    return [row | cells if at == place else row for at, row in enumerate(contracts)]


def years(day, today=TODAY):
    return (date.fromisoformat(day) - date.fromisoformat(today)).days / 365


def discount(day, today=TODAY):
    return math.exp(-CRUDE["rate"] * years(day, today))


MONTHLY = {"settlement_frequency": "monthly"}

STRIP = window("2026-05-31", "2026-08-31", **MONTHLY, payment_business_days=3, calendar="XNYS")

MONTHS = [
    window(start, end, payment_date=paid, calendar="XNYS")
    for start, end, paid in (
        ("2026-06-01", "2026-06-30", "2026-07-06"),
        ("2026-07-01", "2026-07-31", "2026-08-05"),
        ("2026-08-01", "2026-08-31", "2026-09-03"),
    )
]
