"""Pricing from quotes, and inverting a quoted price.

Expected values are from the formulas of `smiles.py`, and from the same trades with the sigmas that
those give, typed in as curves.
"""

import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import PchipInterpolator

import gpupricer
from gpupricer.arrays import Ragged
from gpupricer.european.diffusions import diffusion_sigmas
from gpupricer.european.lewis import Jumps
from gpupricer.market.volatility.monotone import monotone_cubics
from gpupricer.models import MODELS
from tests import commodities
from tests.commodities import CONTRACTS, TODAY, changed, discount, on_days, window, years
from tests.desk import advice, history, one, table, weekdays, write
from tests.helpers import CONTRACT, ROOT, black, run
from tests.quoted_markets import (
    AUTUMN,
    FORWARDS,
    JULY,
    ON_CRUDE,
    OPTIONS,
    PLAIN,
    STRIKES,
    SURFACE,
    index_row,
    on_crude,
    on_index,
    smile,
)
from tests.smiles import (
    EXPIRIES,
    INDEX,
    KOU,
    MERTON,
    MIXTURE,
    diffusion_of,
    european,
    forward,
    model_call,
    quote,
    volatility_of,
)


@pytest.mark.parametrize("law", [PLAIN, MERTON, KOU, MIXTURE], ids=lambda law: law["model"])
def test_one_fixing_at_a_quote_gives_it_back(law):
    result = on_index([*map(european, SURFACE)], law)
    expected = [
        discount(day) * black(forward(day), strike, smile(day, strike) ** 2 * years(day))
        for day in EXPIRIES
        for strike in STRIKES
    ]
    assert result["price"].to_list() == pytest.approx(expected, abs=1e-4)
    assert set(result["message"]) == {""}
    quoted = [row["implied_volatility"] for row in SURFACE]
    assert result["quoted_volatility"].to_list() == pytest.approx(quoted, abs=1e-12)


def test_a_users_own_law_gives_it_back_too():
    law = gpupricer.JumpLaw.from_table([-0.2, 0.05], [0.3, 0.7])
    row = index_row(european(SURFACE[5]), model=law, jump_intensity=1.5)
    assert row["price"] == pytest.approx(index_row(european(SURFACE[5]))["price"], abs=2e-4)
    assert row["diffusion_sigma"] < row["quoted_volatility"] - 0.02


@pytest.mark.parametrize("law", [MERTON, KOU | {"eta_up": 2.5, "eta_down": 1.0}])
@pytest.mark.parametrize(
    ("time", "sigma", "strike"),
    [(1 / 365, 0.2, 0.97), (0.1, 0.02, 1.0), (0.1, 1.5, 2.0), (5.0, 0.3, 0.4), (0.5, 0.06, 0.9)],
)
def test_the_diffusion_is_found_from_a_day_to_years(law, time, sigma, strike):
    family = MODELS[law["model"]]
    columns = {column.name: np.array([law[column.name]]) for column in family.columns}
    jumps = Jumps(np.array([law["jump_intensity"]]), family.parameters(columns, 1), family)
    volatility = volatility_of(model_call(law, 1, strike, sigma, time), 1, strike, time)
    found = diffusion_sigmas(jumps, np.log([strike]), np.array([time]), np.array([volatility]))
    assert found[0] == pytest.approx(sigma, rel=1e-6)


def test_the_cubics_are_scipys():
    random, layout = np.random.default_rng(0), Ragged(np.array([2, 3, 1, 9, 4, 3, 3, 12]))
    x = np.concatenate([np.sort(random.random(count)) for count in layout.counts])
    y = random.integers(0, 6, len(x)) / 10
    cubics = monotone_cubics(layout, x, y)
    assert cubics[:, 3].tolist() == y.tolist()
    for start, end in zip(layout.starts, layout.ends, strict=True):
        if end - start > 1:
            expected = PchipInterpolator(x[start:end], y[start:end]).c.T
            np.testing.assert_allclose(cubics[start : end - 1], expected, rtol=1e-9, atol=1e-9)


def test_between_strikes_it_follows_the_smile_and_beyond_them_the_sigma_holds():
    day = EXPIRIES[1]
    strikes = (90, 102, 110, 115, 140, 85, 40)
    result = on_index([european(quote(day, strike, None)) for strike in strikes], KOU)
    inside = [smile(day, strike) for strike in strikes[:3]]
    assert result["quoted_volatility"][:3].to_list() == pytest.approx(inside, abs=1.5e-3)
    high, beyond_high, low, beyond_low = result["diffusion_sigma"][3:]
    assert (beyond_high, beyond_low) == pytest.approx((high, low), abs=1e-12)


def term_curve(law, strike, days):
    sigmas = (diffusion_of(law, smile(d, strike), forward(d), strike, years(d)) for d in days)
    points = zip(days, sigmas, strict=True)
    return table(*({"underlying": "IDX", "date": d, "term_sigma": sigma} for d, sigma in points))


def test_an_average_takes_a_term_sigma_and_its_risk_holds_that(backend):
    moves = table({"scenario": "crash", "spot_shift": -0.2, "sigma_shift": -0.05})
    options = {"greeks": True, "scenarios": moves, "backend": backend}
    found = on_index(AUTUMN, KOU, buckets="found.csv", **options)
    curves = term_curve(KOU, 105, EXPIRIES[:3])
    typed = on_index(AUTUMN, KOU, None, curves=curves, buckets="typed.csv", **options)
    names = ("price", "delta", "gamma", "vega", "rho", "theta", "d_eta_down", "pnl_crash")
    assert found.select(names).row(0) == pytest.approx(typed.select(names).row(0), rel=1e-5)
    found, typed = pl.read_csv("found.csv"), pl.read_csv("typed.csv")
    assert found["date"].to_list() == typed["date"].to_list() == [TODAY, *EXPIRIES[:3]]
    assert found["vega"].to_list() == pytest.approx(typed["vega"].to_list(), abs=1e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"average_start_date": "2026-05-13", "expiry_date": "2026-05-29"},
        {"average_start_date": "2027-06-01", "expiry_date": "2027-08-31"},
        dict.fromkeys(("average_start_date", "expiry_date", "fixing_frequency"))
        | {"maturity": 0.7},
    ],
    ids=["before the first", "after the last", "continuous"],
)
def test_in_time_it_is_as_the_whole_curve_would_be(terms):
    found = index_row(AUTUMN | terms, MERTON)
    typed = index_row(AUTUMN | terms, MERTON, None, curves=term_curve(MERTON, 105, EXPIRIES))
    assert found["price"] == pytest.approx(typed["price"], abs=1e-7)
    assert ("after the last expiry" in found["message"]) == ("2027" in str(terms))


def test_the_effective_strike_is_what_the_rest_must_average():
    past = history(dict.fromkeys(weekdays("2026-05-01", TODAY), 110), "IDX")
    trade = window("2026-05-01", "2026-06-11", underlying="IDX", gearing=2, average_spread=-10)
    strike = 2 * (8 * 110 + 22 * 95) / 30 - 10
    row = index_row(trade | {"strike": strike}, fixings=past)
    assert row["effective_strike"] == pytest.approx(95)
    assert row["quoted_volatility"] == pytest.approx(smile(EXPIRIES[0], 95))


@pytest.mark.parametrize("terms", [{"strike": -5}, {"strike": None, "payoff": "average_strike"}])
def test_without_a_positive_fixed_strike_it_reads_at_the_forward(terms):
    trade = window("2026-05-13", EXPIRIES[0], underlying="IDX", **terms)
    row = index_row(trade, quotes=[*SURFACE, quote(EXPIRIES[0], forward(EXPIRIES[0]), 0.37)])
    assert (row["quoted_volatility"], row["effective_strike"]) == (pytest.approx(0.37), None)


def test_each_period_of_a_strip_reads_for_itself():
    past = history(dict.fromkeys(weekdays("2026-05-01", TODAY), 110), "IDX")
    months = [window("2026-05-01", "2026-05-29"), window("2026-06-01", "2026-06-30")]
    book = [window("2026-05-01", "2026-06-30", settlement_frequency="monthly"), *months]
    result = on_index(
        [row | {"underlying": "IDX", "strike": 102} for row in book], KOU, fixings=past
    )
    assert result["price"][0] == pytest.approx(result["price"][1:].sum(), abs=1e-12)
    assert result["effective_strike"][1] < 98 < result["effective_strike"][2]


def test_a_sigma_in_the_book_outranks_the_quotes_and_they_outrank_the_rest():
    trade = european(SURFACE[2])
    curves = table({"underlying": "IDX", "date": EXPIRIES[0], "term_sigma": 30})
    market = table(
        INDEX | PLAIN | {"sigma": 0.9}, INDEX | PLAIN | {"underlying": "B", "sigma": 0.2}
    )
    book = [trade, trade | {"sigma": 0.2}, trade | {"underlying": "B"}]
    result = on_index(book, market=market, curves=curves)
    assert (
        result["price"][0] == index_row(trade)["price"] > result["price"][1] == result["price"][2]
    )
    assert result["diffusion_sigma"].is_null().to_list() == [False, True, True]


def crude_sigma(law, day, strike=69):
    row = OPTIONS[day]
    volatility = row["contract_sigma"] - 0.004 * (strike - 69)
    return diffusion_of(law, volatility, row["forward"], strike, years(day))


def test_on_futures_each_contract_is_read_at_the_one_strike(backend):
    law, trade = commodities.JUMPS | {"correlation_decay": 0.3}, JULY | {"strike": 66}
    typed = changed(1, FORWARDS, contract_sigma=crude_sigma(law, "2026-06-16", 66))
    typed = changed(2, typed, contract_sigma=crude_sigma(law, "2026-07-16", 66))
    found = on_crude(trade, law, greeks=True, backend=backend, buckets="found.csv")
    typed = commodities.priced(trade, law, typed, greeks=True, backend=backend, buckets="typed.csv")
    for name in ("price", "delta", "vega", "theta"):
        assert found[name] == pytest.approx(typed[name], rel=1e-6), name
    found, typed = (
        pl.read_csv(name).select("delta", "vega").rows() for name in ("found.csv", "typed.csv")
    )
    assert found == [pytest.approx(row, rel=1e-5) for row in typed]


def test_options_of_several_expiries_on_one_contract_each_come_back():
    later = {"contract_date": CONTRACTS[2]["date"]}
    quotes = [*ON_CRUDE, quote("2026-05-28", 69, 0.4, "OIL", **later)]
    for day, terms, volatility in (
        ("2026-05-28", {"contract_offset": 1}, 0.4),
        ("2026-07-16", {}, 0.48),
    ):
        expected = discount(day) * black(69, 69, volatility**2 * years(day))
        row = on_crude(on_days(day, **terms), commodities.JUMPS, quotes)
        assert row["price"] == pytest.approx(expected, abs=7e-5)
    variance = np.interp(42, [16, 65], [0.4**2 * 16, 0.48**2 * 65])
    row = on_crude(on_days("2026-06-23"), None, quotes)
    assert row["diffusion_sigma"] == pytest.approx(math.sqrt(variance / 42))


@pytest.mark.parametrize(
    ("day", "sigma"),
    [("2026-05-15", 0.6), ("2026-08-10", 0.48 + 0.1 * 30 / 63), ("2026-11-02", 0.58)],
)
def test_a_contract_without_quotes_takes_its_own_sigma_or_else_its_neighbours(day, sigma):
    row = on_crude(on_days(day))
    assert (row["diffusion_sigma"], "has no quotes" in row["message"]) == (
        pytest.approx(sigma),
        True,
    )
    row = on_crude(on_days(day), contracts=[one | {"contract_sigma": 0.2} for one in CONTRACTS])
    assert (row["diffusion_sigma"], row["message"]) == (pytest.approx(0.2), "")


def other_forms(row):
    day, strike, volatility = row["expiry_date"], row["strike"], row["implied_volatility"]
    deviation, level = volatility * math.sqrt(years(day)), forward(day)
    call = discount(day) * black(level, strike, deviation**2)
    put = call - discount(day) * (level - strike)
    delta = NormalDist().cdf(math.log(level / strike) / deviation + deviation / 2)
    unstruck, unquoted = row | {"strike": None}, row | {"implied_volatility": None}
    return {
        "moneyness": unstruck | {"moneyness": strike / level},
        "call's delta": unstruck | {"delta": delta},
        "put's delta": unstruck | {"delta": delta - 1},
        "call's price": unquoted | {"price": call, "option_type": "C"},
        "a volatility of 0": row | {"implied_volatility": 0, "price": put, "option_type": "P"},
        "bid and ask": unquoted | {"bid": 0.9 * put, "ask": 1.1 * put, "option_type": "put"},
        "delta and price": unquoted | {"strike": None, "delta": delta - 1, "price": put},
        "a vendor's whole row": row | {"delta": 100 * delta, "price": "N/A", "option_type": "?"},
    }


@pytest.mark.parametrize("form", [*other_forms(SURFACE[0]), "mixed"])
def test_every_form_of_a_quote_gives_the_same(form):
    forms = [other_forms(row) for row in SURFACE]
    quotes = [one.get(form) or [*one.values()][place % 8] for place, one in enumerate(forms)]
    trade = AUTUMN | {"strike": 91}
    row = index_row(trade, KOU, quotes)
    assert row["price"] == pytest.approx(index_row(trade, KOU)["price"], abs=1e-8)


@pytest.mark.parametrize("form", ["moneyness", "a vendor's whole row"])
def test_volatilities_need_no_market_file(form):
    quotes = table(*(other_forms(row)[form] for row in SURFACE))
    row = one(AUTUMN | INDEX | KOU, TODAY, quotes=quotes)
    assert row["price"] == pytest.approx(index_row(AUTUMN, KOU)["price"], abs=1e-8)


def test_of_a_call_and_a_put_at_one_strike_the_one_out_of_the_money_is_read():
    both = (("call", 0.3), ("put", 0.4))
    quotes = [quote(EXPIRIES[0], k, v, option_type=side) for k in (90, 110) for side, v in both]
    result = on_index([*map(european, quotes[::2])], quotes=quotes)
    assert result["quoted_volatility"].to_list() == pytest.approx([0.4, 0.3])
    row = one(european(quotes[0]) | INDEX | PLAIN, TODAY, quotes=table(*quotes))
    assert (row["status"], "must give the forward" in row["message"]) == ("rejected", True)


BAD = quote(EXPIRIES[1], 98, None, option_type="call")


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ([BAD | {"bid": 9, "ask": 8}], "crossed"),
        ([BAD | {"price": 2.5}], "below the intrinsic value"),
        ([BAD | {"price": 101}], "above the option's value"),
        ([BAD | {"price": 8, "option_type": None}], "option_type is empty"),
        ([BAD | {"bid": 8}], "ask is empty"),
        ([BAD | {"implied_volatility": 35}], "0.25 is 25%"),
        ([BAD | {"implied_volatility": 0.9, "as_of": "2026-05-11"}], "as_of is 2026-05-11"),
        ([BAD | {"implied_volatility": 0.9, "expiry_date": TODAY}], "not after the valuation"),
        ([BAD | {"implied_volatility": 0.9, "strike": None, "delta": -0.3}], "A put's is negative"),
        ([BAD | {"implied_volatility": 0.9, "strike": None}], "one is needed"),
        ([BAD | {"implied_volatility": level} for level in (0.5, 0.6)], "another volatility"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_bad_quote_is_left_out_and_named(bad, words, caplog):
    trade = AUTUMN | {"strike": 98}
    assert index_row(trade, quotes=[*SURFACE, *bad])["price"] == index_row(trade)["price"]
    (warning,) = (text for text in caplog.messages if text.startswith("Left out"))
    assert (words in warning, " 21" in warning) == (True, True)
    row = index_row(trade, PLAIN | {"sigma": 0.3}, [*bad, SURFACE[0] | {"underlying": "OTHER"}])
    assert (row["status"], words in row["message"]) == ("rejected", True)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"contract_date": "2026-07-20"}, "has no forward"),
        ({"contract_date": "2026-06-22"}, "before expiry_date"),
        ({"expiry_date": "2027-03-01"}, "after the last contract"),
    ],
)
def test_a_quote_on_no_contract_is_left_out(terms, words):
    assert words in on_crude(JULY, None, [quote("2026-07-16", 69, 0.5, "OIL") | terms])["message"]


def test_jumps_that_exceed_a_quote_reject_only_the_trades_that_read_it():
    quotes = [row | {"implied_volatility": 0.15} if row is SURFACE[0] else row for row in SURFACE]
    result = on_index([*map(european, SURFACE[:2]), european(SURFACE[5])], KOU, quotes)
    assert result["status"].to_list() == ["rejected", "ok", "ok"]
    assert "15.00% for 2026-06-12 at a strike of 85, which the jumps alone" in result["message"][0]


def test_a_falling_variance_rejects_only_the_trades_that_span_it():
    quotes = [quote(day, 100, level) for day, level in zip(EXPIRIES, (0.3, 0.5, 0.3), strict=False)]
    result = on_index([AUTUMN, AUTUMN | {"expiry_date": EXPIRIES[1]}], quotes=quotes)
    assert result["status"].to_list() == ["rejected", "ok"]
    assert all(word in result["message"][0] for word in ("variance falls", *EXPIRIES[1:3]))


def test_a_variance_that_falls_only_net_of_the_jumps_is_held_level():
    days, trade = EXPIRIES[1:3], AUTUMN | {"average_start_date": "2026-09-01", "strike": 100}
    quotes = [quote(days[0], 100, 0.4), quote(days[1], 100, 0.3)]
    row, sigma = (
        index_row(trade, KOU, quotes),
        diffusion_of(KOU, 0.4, forward(days[0]), 100, 94 / 365),
    )
    assert (row["status"], "Net of the jumps" in row["message"]) == ("inexact", True)
    assert row["diffusion_sigma"] == pytest.approx(sigma * math.sqrt(94 / 171))


def test_a_swap_or_a_fixed_trade_needs_no_quotes():
    stale = [row | {"as_of": "2026-05-11"} for row in ON_CRUDE]
    assert on_crude(JULY | {"option_type": "swap"}, None, stale)["status"] == "ok"
    for quotes in (stale, ON_CRUDE):
        fixed = on_days("2026-05-11", payment_business_days=3)
        row = on_crude(fixed, None, quotes, fixings=history({"2026-05-11": 70}))
        assert row["price"] == pytest.approx(discount("2026-05-14"))
    assert on_crude(on_days(TODAY))["price"] == pytest.approx(2)


def test_quotes_of_another_day_alone_reject_their_trades():
    days = [SURFACE[0] | {"day": "2026-05-11"}, SURFACE[0] | {"underlying": "B", "day": TODAY}]
    write("quotes.csv", days)
    source = write("quotes.yaml", '- path: quotes.csv\n  where: {day: "{valuation_date}"}\n')
    row = one(AUTUMN, TODAY, market=table(INDEX | PLAIN | {"sigma": 0.3}), quotes=source)
    assert (row["status"], "has quotes of IDX, but none" in row["message"]) == ("rejected", True)


def test_other_headers_get_advice_and_other_units_a_warning(caplog):
    theirs = table(*SURFACE).rename({"implied_volatility": "Mid IV", "expiry_date": "Expiry"})
    theirs.with_columns(pl.col("Mid IV") * 100).write_csv("quotes.csv")
    market = table(INDEX | PLAIN)
    source = advice(lambda: one(AUTUMN, TODAY, market=market, quotes="quotes.csv"), "looks like")
    found = one(AUTUMN, TODAY, market=market, quotes=source)
    assert found["price"] == pytest.approx(index_row(AUTUMN)["price"], abs=1e-10)
    index_row(AUTUMN, quotes=[row | {"strike": 100 * row["strike"]} for row in SURFACE])
    assert "same units" in caplog.text


def test_quotes_need_a_date_and_names_that_match():
    with pytest.raises(gpupricer.InputError, match="Quotes are dated"):
        gpupricer.price_book(table(CONTRACT | PLAIN), quotes=table(*SURFACE))
    with pytest.raises(gpupricer.InputError, match="nearly 'IDX'"):
        index_row(AUTUMN, quotes=[SURFACE[0] | {"underlying": "ID-X"}])


EXAMPLE = {name: ROOT / "examples" / "quotes" / f"{name}.csv" for name in ("market", "curves")}
EXAMPLE |= {"quotes": EXAMPLE["market"].with_stem("quotes"), "valuation_date": "2026-03-16"}


def test_no_bit_depends_on_the_other_trades_and_the_record_has_the_file():
    book, options = EXAMPLE["market"].with_stem("book"), MERTON | {"jump_intensity": 0.2}
    whole = gpupricer.price_book(book, **EXAMPLE, **options, details=True, report="report.html")
    apart = gpupricer.price_book(
        book, **EXAMPLE, **options, details=True, chunk_size=1, output="a.csv"
    )
    assert (apart.equals(whole), set(whole["status"])) == (True, {"ok"})
    assert json.loads(Path("a.csv.audit.json").read_text("utf-8"))["inputs"]["quotes"]["rows"] == 95
    assert "sigma from 63 quotes" in Path("report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_cluster_and_a_sweep_give_the_same():
    book = EXAMPLE["market"].with_stem("book")
    here = gpupricer.price_book(book, **EXAMPLE, **PLAIN)
    assert gpupricer.price_book(book, **EXAMPLE, **PLAIN, executor="dask", chunk_size=2).equals(
        here
    )
    keys = [f"market.{'file' if name == 'market' else name}={EXAMPLE[name]}" for name in EXAMPLE]
    keys[-1] = "valuation_date=2026-03-16"
    run("-m", f"book={book}", *keys, "model=black_scholes", "tolerance=1e-6,1e-5", "output=s.csv")
    assert pl.read_csv("s.csv")["price"][:5].to_list() == here["price"].to_list()


QUOTED = {"option_type": "call", "strike": 70, "maturity": 0.5, "fixings": 6, "spot": 70}
QUOTED |= {"rate": 0.04, "quoted_price": 5.25}
IMPLIED = 0.382942  # Brent's method on the recursion of data/README.md.


@pytest.mark.parametrize("model", [{}, PLAIN, PLAIN | {"sigma": 0.3}, KOU, KOU | {"sigma": 0.2}])
def test_a_quoted_price_is_inverted(model):
    result = gpupricer.price_book(table(QUOTED | model), implied_volatility=True, greeks=True)
    same = gpupricer.price(**QUOTED | (model if "sigma" in model else PLAIN | {"sigma": IMPLIED}))
    assert result["implied_volatility"][0] == pytest.approx(IMPLIED, abs=1e-5)
    assert (result["status"][0], result["price"][0]) == ("ok", pytest.approx(same.price, abs=1e-4))
    assert result["vega"][0] > 0


def test_a_quoted_strip_has_one_volatility():
    strip = window("2026-06-01", "2026-08-31", settlement_frequency="monthly")
    price = commodities.priced(strip | {"sigma": 0.45})["price"]
    row = commodities.priced(
        strip | {"quoted_price": price}, None, FORWARDS, implied_volatility=True
    )
    assert (row["implied_volatility"], row["price"]) == pytest.approx((0.45, price), abs=1e-5)


@pytest.mark.parametrize(("price", "words"), [(0.5, "or below it"), (69, "above"), ("5x", "'5x'")])
def test_a_quoted_price_that_no_volatility_gives(price, words):
    book = table(*(QUOTED | PLAIN | {"quoted_price": price, "sigma": one} for one in (None, 0.3)))
    result = gpupricer.price_book(book, implied_volatility=True)
    assert result["price"].is_null().to_list() == [True, False]
    assert result["implied_volatility"].null_count() == 2
    assert all(words in text and "quoted_price" in text for text in result["message"])


def test_without_the_switch_a_quoted_price_only_passes_through():
    terms = {name: QUOTED[name] for name in QUOTED if name != "quoted_price"} | PLAIN
    book = write(
        "book.csv", [terms | {"Quoted Price": "1,250", "rate": 0, "maturity": 1, "sigma": 1}]
    )
    row = gpupricer.price_book(book).row(0, named=True)
    assert (row["status"], row["Quoted Price"]) == ("ok", "1,250")
    with pytest.raises(gpupricer.InputError, match="sigma is empty"):
        gpupricer.price(**QUOTED | PLAIN)
