"""A seeded desk that has every kind of market and of trade, as tables that can be edited."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

TODAY, EARLIER = date(2026, 3, 16), date(2026, 3, 12)

PILLARS = [
    date(2026, 3, 20) + timedelta(weeks=weeks) for weeks in (0, 4, 9, 13, 17, 22, 26, 30, 35)
]

LAWS: dict[str, dict[str, float]] = {
    "black_scholes": {},
    "merton": {"jump_intensity": 0.8, "jump_mean": -0.03, "jump_std": 0.05},
    "kou": {"jump_intensity": 1.5, "p_up": 0.4, "eta_up": 35, "eta_down": 28},
    "nig": {"nig_alpha": 25, "nig_beta": -4, "nig_delta": 0.3},
}

CURVES = {
    "FLAT": (),
    "TERM": ("forward", "term_sigma", "discount_factor"),
    "PIECES": ("forward_sigma", "zero_rate"),
    "SMILE": ("forward",),
    "ONE_SIGMA": ("forward",),
    "CONTRACTS": ("forward", "contract_sigma", "zero_rate"),
    "CHAIN": ("forward",),
}
"""Each underlying's columns in the curves."""

FUTURES, QUOTED = ("ONE_SIGMA", "CONTRACTS", "CHAIN"), ("SMILE", "CHAIN")

Tables = dict[str, pl.DataFrame]


def years_to(day: pl.Expr, today: date = TODAY) -> pl.Expr:
    return (day - today).dt.total_days() / 365


def desk(law: str, seed: int = 0) -> Tables:
    """By their keywords of `price_book`."""
    random = np.random.default_rng(seed)
    days = pl.date_range(date(2025, 12, 1), TODAY, eager=True).to_frame("date")
    fixings = pl.DataFrame({"underlying": [*CURVES]}).join(
        days.filter(pl.col("date").dt.is_business_day()), how="cross"
    )
    fixings = fixings.with_columns(price=100 * np.exp(random.normal(0, 0.012, len(fixings))))
    is_today = pl.col("date") == TODAY
    fixings = fixings.with_columns(price=pl.when(is_today).then(100.0).otherwise("price"))
    return {"book": _book(random), "fixings": fixings, **levels(law, seed)}


def levels(law: str, seed: int, today: date = TODAY) -> Tables:
    """The market file, the curves and the quotes. Another seed gives another day's."""
    random = np.random.default_rng([seed, 1])
    market = [
        {
            "underlying": name,
            "price_type": "futures" if name in FUTURES else "spot",
            "spot": random.uniform(98, 102),
            "rate": random.uniform(0.02, 0.05),
            "dividend_yield": random.uniform(0, 0.02),
            "sigma": random.uniform(0.25, 0.35),
            "correlation_decay": 0.4 if name == "CONTRACTS" else None,
            "model": law,
        }
        | {column: value * random.uniform(0.9, 1.1) for column, value in LAWS[law].items()}
        for name in CURVES
    ]
    curves = [
        {"underlying": name, "date": day}
        | {column: _point(column, (day - today).days / 365, random) for column in columns}
        for name, columns in CURVES.items()
        for day in PILLARS
        if columns
    ]
    quotes = [
        {"underlying": name, "expiry_date": day, "strike": strike}
        | {"implied_volatility": level + 1.5 * np.log(strike / 104) ** 2}
        for name, level in zip(QUOTED, random.uniform(0.33, 0.37, 2), strict=True)
        for day in PILLARS
        for strike in (85.0, 93.0, 100.0, 108.0, 120.0)
    ]
    tables: dict[str, Any] = {"market": market, "curves": curves, "quotes": quotes}
    return {role: pl.DataFrame(rows, infer_schema_length=None) for role, rows in tables.items()}


def _point(column: str, years: float, random: np.random.Generator) -> float:
    if column == "forward":
        return 100.0 if years < 0.03 else random.uniform(97, 104)
    if column.endswith("sigma"):
        return random.uniform(0.29, 0.31)
    rate = random.uniform(0.03, 0.035)
    return rate if column == "zero_rate" else float(np.exp(-rate * years))


def _book(random: np.random.Generator) -> pl.DataFrame:
    def window(start: date, end: date, **terms: Any) -> dict[str, Any]:
        strike = round(random.uniform(93, 107), 2)
        dates = {"average_start_date": start, "expiry_date": end, "fixing_frequency": "daily"}
        return {"option_type": "call", "strike": strike} | dates | terms

    def trades(name: str) -> list[dict[str, Any]]:
        march, april = date(2026, 3, 2), date(2026, 4, 1)
        found = [
            window(march, date(2026, 3, 31), average_decimals=2),
            window(april, date(2026, 4, 30), option_type="put", payment_business_days=5),
            window(april, date(2026, 10, 30), gearing=1.5, average_spread=-45.0),
            window(march, date(2026, 5, 29), settlement_frequency="monthly"),
            window(march, date(2026, 6, 30), option_type="swap"),
            window(march, TODAY - timedelta(3), payment_business_days=4),
            {"option_type": "put", "strike": 101.0, "maturity": 0.4},
        ]
        if name not in ("CONTRACTS", "CHAIN"):  # One factor can't stand for their contracts.
            found.append(window(march, date(2026, 4, 30), payoff="average_strike", strike=None))
        return [
            {"trade_id": f"{name}-{n}", "underlying": name} | one for n, one in enumerate(found)
        ]

    return pl.DataFrame([one for name in CURVES for one in trades(name)], infer_schema_length=None)
