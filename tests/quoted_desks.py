"""Seeded desks whose sigmas all come from quotes, in every form, and edits of their tables."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import gpupricer
from benchmarks.desk import LAWS, PILLARS, TODAY

TOLERANCE, SPOT = 1e-7, 100
TWO_TOLERANCES = 2 * TOLERANCE * SPOT
FINE = 1e-8
"""The tolerance of the prices whose differences are expected."""
SHARE = 2e-3
"""Of a trade's largest sensitivity."""

FORMS = {
    "CARRY": "strike",
    "CURVE": "delta",
    "SHARES": "moneyness",
    "OIL": "strike",
    "GAS": "delta",
    "SPARSE": "moneyness",
    "FREIGHT": "strike",
    "METAL": "delta",
}
FUTURES, AVERAGES = ("OIL", "GAS", "SPARSE", "FREIGHT"), ("FREIGHT", "METAL")
MONTHS = [(date(2026, month, 1), date(2026, month + 1, 1) - timedelta(1)) for month in range(3, 9)]
_PLACES = {
    "strike": (84.0, 92.0, 99.0, 107.0, 118.0),
    "moneyness": (0.85, 0.93, 1.0, 1.07, 1.16),
    "delta": (-0.1, -0.25, 0.5, 0.25, 0.1),
}


def quoted_desk(law, seed, names=tuple(FORMS)):
    random = np.random.default_rng(seed)
    market = [
        {"underlying": name, "currency": "USD", "spot": random.uniform(98, 102), "model": law}
        | {"price_type": "futures" if name in FUTURES else "spot", "rate": random.uniform(0, 0.05)}
        | {"dividend_yield": 0.01, "correlation_decay": 0.3 if name == "OIL" else None}
        | {column: value * random.uniform(0.8, 1.2) for column, value in LAWS[law].items()}
        for name in names
    ]
    curves = [
        {"underlying": name, "date": day, "forward": random.uniform(98, 103)}
        for name in names
        for day in ([end for _, end in MONTHS] if name == "FREIGHT" else PILLARS)
        if name != "CARRY"
    ]
    days = pl.date_range(date(2026, 3, 2), TODAY, eager=True).to_frame("date")
    fixings = pl.DataFrame({"underlying": names}).join(days, how="cross")
    fixings = fixings.filter(pl.col("date").dt.is_business_day())
    fixings = fixings.with_columns(price=random.uniform(99, 101, len(fixings)))
    rows = {"market": market, "curves": curves}
    rows["quotes"] = [quote for name in names for quote in _quotes(name, random)]
    rows["book"] = [trade for name in names for trade in _trades(name, random)]
    tables = {role: pl.DataFrame(own, infer_schema_length=None) for role, own in rows.items()}
    return tables | {"fixings": fixings.filter(pl.col("date") < TODAY)}


def _quotes(name, random):
    """No two neighbours are alike, since a monotone cubic has a kink in its quotes there."""
    level, form = random.uniform(0.33, 0.4), FORMS[name]
    skew = random.choice([-1, 1]) * random.uniform(0.011, 0.013)
    windows = [(None, day - timedelta(3)) for day in PILLARS[1:]]
    if name == "GAS":  # One contract has two expiries.
        windows.append((None, PILLARS[3] - timedelta(20)))
    windows = MONTHS if name in AVERAGES else windows[:: 2 if name == "SPARSE" else 1]
    for start, expiry in windows:
        for place, own in enumerate(_PLACES[form], -2):
            if form == "strike" and start and start < TODAY:  # Half of its average is known.
                own = 50 + own / 2
            volatility = level + skew * place + 0.006 * place**2 + random.uniform(0, 0.003)
            yield {"underlying": name, "average_start_date": start, "expiry_date": expiry} | (
                dict.fromkeys(_PLACES) | {form: own, "implied_volatility": volatility}
            )


def _trades(name, random):
    def window(first, last, **terms):
        dates = {"average_start_date": MONTHS[first][0], "expiry_date": MONTHS[last][1]}
        side = {"option_type": str(random.choice(["call", "put"])), "fixing_frequency": "daily"}
        return side | dates | {"strike": round(random.uniform(92, 109), 2)} | terms

    trades = [
        window(0, 0, strike=round(random.uniform(98, 102), 2)),
        window(2, 2),
        window(1, 5, gearing=1.5, average_spread=-50.0),
        window(1, 3, settlement_frequency="monthly"),
        window(1, 2, option_type="swap"),
    ]
    if name not in FUTURES:
        trades.append(window(1, 1, payoff="average_strike", strike=None))
    for number, trade in enumerate(trades):
        quantity = int(random.choice([-1, 1]) * random.integers(1, 9))
        yield {"trade_id": f"{name}-{number}", "underlying": name, "quantity": quantity} | trade


def run(tables, **keywords):
    return gpupricer.Pricer(
        **{"tolerance": TOLERANCE} | tables | keywords, valuation_date=TODAY
    ).tables()


def prices(tables, tolerance=TOLERANCE):
    result = run(tables, tolerance=tolerance).result
    assert set(result["status"]) == {"ok"}, result.filter(pl.col("status") != "ok")["message"][0]
    return result["price"].to_numpy()


def slope(edit, step):
    """A solve may change its grids between two runs. That spoils one of three steps at most."""
    steps = step, step / 3, step / 10
    return np.median(
        [(prices(edit(h), FINE) - prices(edit(-h), FINE)) / (2 * h) for h in steps], axis=0
    )


def with_volatilities(tables, change, where=True):
    moved = pl.when(where).then(change(pl.col("implied_volatility")))
    quotes = tables["quotes"].with_columns(implied_volatility=moved.otherwise("implied_volatility"))
    return tables | {"quotes": quotes}


def with_prices(tables, change, where=None):
    """Of the points of the curves `where` that holds, or else of them all and the spots."""
    moved = pl.when(True if where is None else where).then(change(pl.col("forward")))
    curves = tables["curves"].with_columns(forward=moved.otherwise("forward"))
    market = tables["market"]
    market = market if where is not None else market.with_columns(spot=change(pl.col("spot")))
    return tables | {"market": market, "curves": curves}


def sticking_to_deltas(tables, moved):
    """The `moved` tables, with each quote's effective strike scaled as its forward has been."""

    def on_quotes(market):
        terms = (
            pl.col("underlying", "expiry_date"),
            pl.col("average_start_date").fill_null(pl.col("expiry_date")),
        )
        swaps = tables["quotes"].select(*terms, option_type=pl.lit("swap"), strike=0.0)
        swaps = swaps.with_columns(
            fixing_frequency=pl.when(pl.col("average_start_date") < pl.col("expiry_date"))
            .then(pl.lit("daily"))
            .otherwise(pl.lit("calendar_daily"))
        )
        found = run(market | {"book": swaps, "quotes": None}, details=True).result
        weight = found["future_fixings"] / (found["future_fixings"] + found["past_fixings"])
        past = (1 - weight) * found["past_average"].fill_null(0)
        return past, found["expected_average"] - past

    (past, before), (_, after) = on_quotes(tables), on_quotes(moved)
    strike = past + (moved["quotes"]["strike"].cast(pl.Float64) - past) * after / before
    return moved | {"quotes": moved["quotes"].with_columns(strike=strike)}
