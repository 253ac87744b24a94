"""An index and crude oil with their quotes, and trades on them."""

import math

from tests import commodities
from tests.commodities import CONTRACTS, TODAY, window, years
from tests.desk import night, table
from tests.smiles import EXPIRIES, INDEX, quote

PLAIN = {"model": "black_scholes"}

STRIKES = (85, 95, 100, 105, 115)


def smile(day, strike):
    return 0.36 - 0.02 * years(day) - 0.15 * math.log(strike / 100) + math.log(strike / 100) ** 2


SURFACE = [quote(day, strike, smile(day, strike)) for day in EXPIRIES for strike in STRIKES]

AUTUMN = window("2026-07-01", "2026-10-30", underlying="IDX", strike=105)

OPTIONS = {"2026-06-16": CONTRACTS[1], "2026-07-16": CONTRACTS[2], "2026-09-17": CONTRACTS[4]}

FORWARDS = [row | {"contract_sigma": None} for row in CONTRACTS]

ON_CRUDE = [
    quote(day, strike, row["contract_sigma"] - 0.004 * (strike - 69), "OIL")
    for day, row in OPTIONS.items()
    for strike in (60, 66, 69, 80)
]

JULY = window("2026-06-01", "2026-07-15")


def on_index(book, law=PLAIN, quotes=SURFACE, **options):
    options = {"market": table(INDEX | law), "details": True} | options
    return night(book, TODAY, quotes=table(*quotes) if quotes else None, **options)


def index_row(trade, *arguments, **options):
    return on_index(trade, *arguments, **options).row(0, named=True)


def on_crude(trade, law=None, quotes=ON_CRUDE, contracts=FORWARDS, **options):
    return commodities.priced(trade, law, contracts, quotes=table(*quotes), details=True, **options)
