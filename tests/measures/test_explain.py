"""The day's change. Expected values are differences of plain runs, or else arithmetic."""

import json
import math
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from benchmarks.desk import desk
from tests import commodities
from tests.commodities import CONTRACTS, CRUDE, JUMPS, TODAY, changed, on_days, window
from tests.desk import history, night, one, table, weekdays
from tests.smiles import EXPIRIES, INDEX, KOU, MERTON, quote

CAUSES = ("time", "fixings", "price", "sigma", "jumps", "rates")
PARTS = [f"explain_{cause}" for cause in CAUSES]
BEFORE = "2026-05-11"

DAYS = weekdays("2026-04-01", "2026-07-10")
PRICES = {day: 100 + 3 * math.sin(place) for place, day in enumerate(DAYS)}
STOCK = INDEX | MERTON | {"sigma": 0.25, "currency": "USD"}
MAY = window("2026-05-01", "2026-05-29", underlying="IDX", strike=99, quantity=-300)


def value(trade, day, market, prices=PRICES, **options):
    return one(trade, day, market=table(market), fixings=history(prices, "IDX"), **options)


def parts(row):
    assert sum(row[name] for name in PARTS) == pytest.approx(
        row["explain_total"], rel=1e-13, abs=1e-11
    )
    return [row[name] for name in PARTS]


@pytest.mark.parametrize("greeks", [False, True])
def test_each_part_is_a_revaluation_in_its_order(greeks):
    moves = [
        {"spot": 103},
        {"sigma": 0.3},
        dict.fromkeys(MERTON) | KOU,
        {"rate": 0.05, "dividend_yield": 0},
    ]
    markets = [STOCK]
    for move in moves:
        markets.append(markets[-1] | move)
    values = [value(MAY, BEFORE, STOCK), value(MAY, TODAY, STOCK, PRICES | {TODAY: 100})]
    values += [value(MAY, TODAY, market) for market in markets]
    explain = {"valuation_date": BEFORE, "market": table(STOCK | {"as_of": BEFORE})}
    row = value(MAY, TODAY, markets[-1] | {"as_of": TODAY}, explain=explain, greeks=greeks)
    expected = [later["value"] - earlier["value"] for earlier, later in pairwise(values)]
    assert parts(row) == pytest.approx(expected, abs=1e-9)
    assert min(map(abs, expected)) > 0.1
    assert row["explain_total"] == pytest.approx(row["value"] - values[0]["value"], abs=1e-9)


def test_on_futures_the_curves_give_the_price_the_sigma_and_the_rates():
    def curves(forward, sigma, rate):
        rows = changed(2, forward=forward, contract_sigma=sigma)
        return [*rows, {"underlying": "OIL", "date": "2026-12-31", "zero_rate": rate}]

    trade = window("2026-06-01", "2026-06-30")
    stages = [
        curves(69, 0.48, 0.04),
        curves(72, 0.48, 0.04),
        curves(72, 0.5, 0.04),
        curves(72, 0.5, 0.06),
    ]
    prices = [commodities.priced(trade, JUMPS, stage)["price"] for stage in stages]
    explain = {"valuation_date": BEFORE, "curves": table(*stages[0])}
    row = commodities.priced(trade, JUMPS, stages[-1], explain=explain)
    price, sigma, rates = (later - earlier for earlier, later in pairwise(prices))
    assert parts(row)[1:] == pytest.approx([0, price, sigma, 0, rates], abs=1e-12)
    theta = commodities.priced(trade, JUMPS, stages[0], BEFORE, greeks=True)["theta"]
    assert row["explain_time"] == pytest.approx(theta, abs=1.4e-4)


def test_quotes_move_with_the_sigma_and_hold_their_volatilities_until_then():
    def quotes(level):
        return table(*(quote(EXPIRIES[0], strike, level - strike / 1000) for strike in (80, 120)))

    later = STOCK | {"spot": 104}
    stages = [(STOCK, 0.45), (later, 0.45), (later, 0.5)]
    values = [value(MAY, TODAY, market, quotes=quotes(level))["value"] for market, level in stages]
    explain = {"valuation_date": BEFORE, "market": table(STOCK), "quotes": quotes(0.45)}
    row = value(MAY, TODAY, later, quotes=quotes(0.5), explain=explain)
    assert parts(row)[2:] == pytest.approx([values[1] - values[0], values[2] - values[1], 0, 0])


STRIP = window("2026-05-14", "2026-06-24", settlement_frequency="monthly", payment_business_days=2)
WALKED = [
    STRIP | {"option_type": "put", "strike": 72, "roll_days": 1, "average_decimals": 2},
    STRIP | {"option_type": "swap", "gearing": 2, "strike": 140},
    on_days("2026-05-15", "2026-05-18", payoff="average_strike", strike=None, option_type="put"),
]
OIL = {day: 0.7 * price for day, price in PRICES.items()}


def paid(first, last):
    """By each of WALKED, on the days from the first up to before the last."""

    def mean(start, end):
        return sum(OIL[day] for day in weekdays(start, end)) / len(weekdays(start, end))

    amounts = [0, 0, 0]
    for day, average in (
        ("2026-06-02", mean("2026-05-14", "2026-05-29")),
        ("2026-06-26", mean("2026-06-01", "2026-06-24")),
    ):
        if first <= day < last:
            amounts[0] += max(72 - round(average, 2), 0)
            amounts[1] += 2 * average - 140
    if first <= "2026-05-18" < last:
        amounts[2] = max(OIL["2026-05-15"] - OIL["2026-05-18"], 0) / 2
    return pl.Series(amounts, dtype=pl.Float64)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2026-05-15", "2026-05-18"),
        ("2026-05-18", "2026-05-20"),
        ("2026-05-28", "2026-05-29"),
        ("2026-06-01", "2026-06-02"),
        ("2026-06-02", "2026-06-03"),
        ("2026-05-13", "2026-07-01"),
    ],
    ids=["a weekend", "a roll", "an expiry", "a payment's eve", "a payment", "a whole life"],
)
def test_a_market_that_did_not_change_leaves_all_to_time_and_the_fixings(first, last):
    files = commodities.market(JUMPS) | {"fixings": history(OIL)}
    earlier = night(WALKED, first, **files)["value"]
    named = {"market": files["market"], "curves": files["curves"]}
    for explain in ({}, named):
        result = night(WALKED, last, **files, explain=explain | {"valuation_date": first})
        expected = result["value"] - earlier + paid(first, last)
        assert result["explain_total"].to_list() == pytest.approx(expected.to_list(), abs=1e-10)
        assert [parts(row)[2:] for row in result.to_dicts()] == [[0] * 4] * 3


def test_fixings_at_their_contracts_forwards_explain_nothing():
    prices = {day: 71 if day <= "2026-05-19" else 70 for day in DAYS}
    files = commodities.market() | {"fixings": history(prices)}
    result = night(WALKED[1:], "2026-05-21", **files, explain={"valuation_date": "2026-05-14"})
    assert result["explain_fixings"].to_list() == pytest.approx([0, 0], abs=1e-12)


def test_discount_factors_keep_their_rates_as_time_passes():
    def curves(day):
        days = (TODAY, "2026-05-20", "2026-12-31")
        factors = (commodities.discount(end, day) for end in days)
        points = zip(days, factors, strict=True)
        return table(*({"underlying": "IDX", "date": d, "discount_factor": f} for d, f in points))

    explain = {"valuation_date": BEFORE}
    flat = value(MAY, TODAY, STOCK, explain=explain)
    row = value(
        MAY, TODAY, STOCK, curves=curves(TODAY), explain=explain | {"curves": curves(BEFORE)}
    )
    assert (parts(row), row["status"]) == (pytest.approx(parts(flat), abs=1e-8), "ok")


def test_unchanged_discount_factors_explain_nothing_whatever_other_underlyings_do():
    own = {"underlying": "IDX", "date": "2026-12-31", "discount_factor": 0.97}
    explain = {"valuation_date": BEFORE, "curves": table(own)}
    row = value(MAY, TODAY, STOCK, curves=table(own, own | {"underlying": "B"}), explain=explain)
    assert row["explain_rates"] == 0


def test_what_the_earlier_market_cannot_price_says_so_and_is_left_out_by_name(caplog):
    book = [
        MAY,
        MAY | {"trade_id": "<new>", "underlying": "NEW", "average_start_date": "2026-05-14"},
    ]
    options = {
        "market": table(STOCK, STOCK | {"underlying": "NEW"}),
        "fixings": history(PRICES, "IDX"),
    }
    explain = {"valuation_date": BEFORE, "market": table(STOCK | {"spot": 95})}
    result = night(book, TODAY, **options, explain=explain, output="r.csv", report="report.html")
    assert (result["status"].to_list(), result["price"].null_count()) == (["ok", "inexact"], 0)
    assert result.select("^explain.*$").row(1) == (None,) * 8
    assert "no price on 2026-05-11. underlying is 'NEW'" in result["message"][1]
    (total,) = json.loads(Path("r.csv.audit.json").read_text("utf-8"))["explain"]["totals"]
    assert (total["explain_total"], total["left_out_ids"]) == (
        pytest.approx(result["explain_total"][0]),
        ["<new>"],
    )
    assert "leave out 1 trade (<new>)" in caplog.text
    assert "Leaves out 1 trade (&lt;new&gt;)" in Path("report.html").read_text("utf-8")


def test_a_stale_earlier_file_explains_nothing():
    explain = {"valuation_date": BEFORE, "market": table(STOCK | {"as_of": "2026-05-08"})}
    row = value(MAY, TODAY, STOCK, explain=explain)
    assert (row["explain_total"], "as_of is 2026-05-08" in row["message"]) == (None, True)


def test_a_mixture_that_cannot_be_priced_goes_with_the_next_part():
    def quotes(level):
        return table(quote(EXPIRIES[0], 80, level))

    explain = {"valuation_date": BEFORE, "market": table(STOCK), "quotes": quotes(0.6)}
    row = value(MAY, TODAY, STOCK | {"jump_intensity": 0.001}, quotes=quotes(0.25), explain=explain)
    assert (row["status"], parts(row)[3], row["explain_jumps"] > 0) == ("inexact", 0, True)
    assert "explain_sigma" in row["message"]


def test_a_trade_in_years_does_not_age():
    trade = {
        "underlying": "OIL",
        "option_type": "call",
        "strike": 70,
        "maturity": 0.1,
        "sigma": 0.3,
    }
    stock = CRUDE | {"price_type": "spot", "spot": 70}
    explain = {"valuation_date": BEFORE, "market": table(stock | {"spot": 68})}
    row = one(trade, TODAY, market=table(stock), explain=explain)
    assert (parts(row)[:2], row["explain_price"] > 0.5, "in years" in row["message"]) == (
        [0, 0],
        True,
        True,
    )


@pytest.mark.parametrize(
    ("explain", "words"),
    [
        ({"valuation_date": TODAY}, "must be before"),
        ({"curves": table(*CONTRACTS)}, "does nothing without explain.valuation_date"),
        ({"valuation_date": BEFORE, "market": "gone.csv"}, "gone.csv"),
        ("2026-05-11", "must be a mapping"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_keys_are_refused(explain, words):
    with pytest.raises(gpupricer.InputError, match=words):
        value(MAY, TODAY, STOCK, explain=explain)


def test_the_earlier_days_warnings_are_passed_on(caplog):
    cents = table(*(row | {"forward": 100 * row["forward"]} for row in CONTRACTS))
    trade = window("2026-07-01", "2026-07-31", option_type="swap")
    explain = {"valuation_date": BEFORE, "curves": cents}
    row = commodities.priced(trade, explain=explain)
    warning = f"On {BEFORE}: strike is 69 and the spot is 7100."
    assert (row["status"], warning in row["message"], warning in caplog.text) == ("ok", True, True)
    row = commodities.priced(trade | {"payoff": "average_strike", "strike": None}, explain=explain)
    assert f"The spot of {BEFORE} is 7100 and the spot is 71." in row["message"]


def test_a_warning_of_both_days_is_given_once():
    row = value(MAY | {"strike": 1}, TODAY, STOCK, explain={"valuation_date": BEFORE})
    assert row["message"].count("strike is 1 and the spot is 100") == 1


def test_a_warning_about_what_was_paid_is_passed_on():
    trade, explain = MAY | {"expiry_date": BEFORE}, {"valuation_date": "2026-05-07"}
    row = value(trade, TODAY, STOCK, PRICES | {BEFORE: -999}, explain=explain)
    assert f"paid since 2026-05-07: The fixing of 'IDX' on {BEFORE} is -999" in row["message"]


def test_the_earlier_fixing_is_not_held_against_todays_curves():
    fixings = history({BEFORE: 73, TODAY: 71})
    trade = window(BEFORE, "2026-05-29", option_type="swap")
    row = commodities.priced(trade, fixings=fixings, explain={"valuation_date": BEFORE})
    assert (row["status"], row["message"]) == ("ok", "")


def test_a_contract_that_the_earlier_curves_lack_is_named():
    trade = window("2026-07-01", "2026-07-31", option_type="swap")
    explain = {"valuation_date": BEFORE, "curves": table(*CONTRACTS[:2], *CONTRACTS[3:])}
    message = commodities.priced(trade, explain=explain)["message"]
    assert message.startswith(f"On {BEFORE}: The curve of 'OIL' has no contract between CLN6")


def test_a_fault_that_a_paid_trade_is_spared_leaves_it_its_model_on_the_earlier_day():
    tables = desk("black_scholes")
    paid = {"underlying": "FLAT", "option_type": "call", "strike": 100, "quantity": 1}
    paid |= {"fixing_dates": "2026-03-13", "expiry_date": "2026-03-13"}
    book = pl.DataFrame([paid | {"settlement_currency": one} for one in ("USD", "EUR")])
    tables |= {"book": book, "market": tables["market"].with_columns(currency=pl.lit("USD"))}
    found = gpupricer.price_book(
        **tables, valuation_date="2026-03-16", explain={"valuation_date": "2026-03-12"}
    )
    assert found["explain_time"][1] == found["explain_time"][0] < -0.1
