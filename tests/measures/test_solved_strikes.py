"""`solve_for=strike`."""

import numpy as np
import polars as pl
import pytest

import gpupricer
from tests.desk import JUNE, JUNE_PRICE, night, one
from tests.helpers import CONTRACT, MERTON, ROOT, black, run

SOLVE = {"solve_for": "strike", "backend": "numba"}
OPEN = CONTRACT | {"strike": None} | SOLVE


@pytest.mark.parametrize("kind", ["call", "put"])
def test_one_fixing_gives_the_strike_of_blacks_formula(kind):
    strikes, forward = np.array([60, 90, 116, 150, 220]), 100 * np.exp(0.15)
    calls = np.array([black(forward, strike, 0.04) for strike in strikes])
    quoted = np.exp(-0.15) * (calls if kind == "call" else calls - forward + strikes)
    trade = OPEN | {"option_type": kind, "model": "black_scholes", "fixings": 1}
    found = gpupricer.price(**trade, quoted_price=quoted, tolerance=1e-8)
    assert found.solved_strike == pytest.approx(strikes, abs=1e-3)
    assert found.price == pytest.approx(quoted, abs=1e-8)


def test_a_zero_cost_collar_under_jumps():
    """Against `method=fourier`."""
    floor = gpupricer.price(**CONTRACT | MERTON | {"option_type": "put", "strike": 95}, fixings=12)
    cap = gpupricer.price(**OPEN | MERTON, fixings=12, quoted_price=floor.price, greeks=True)
    booked = CONTRACT | MERTON | {"strike": cap.solved_strike, "fixings": 12, "backend": "numba"}
    assert gpupricer.price(**booked, method="fourier").price == pytest.approx(floor.price, abs=2e-4)
    assert gpupricer.price(**booked, greeks=True).extras.items() <= cap.extras.items()


def test_a_swaps_fair_price_is_the_mean_of_its_forwards():
    swap = OPEN | {"option_type": "swap", "fixings": 4, "sigma": None}
    mean = 100 * np.exp(0.15 * np.arange(1, 5) / 4).mean()
    found = gpupricer.price(**swap, quoted_price=[0, -2], gearing=[[1], [-3]])
    expected = np.array([[mean], [-3 * mean]]) + np.array([0, 2 * np.exp(0.15)])
    np.testing.assert_allclose(found.solved_strike, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("example", "today"), [("quotes", "2026-03-16"), ("futures", "2026-05-12")]
)
def test_each_trade_of_an_example_gets_its_own_strike_back(example, today):
    """Strips have one strike, and a smile is read at the strike that is tried."""
    files = {path.stem: path for path in (ROOT / "examples" / example).glob("*.csv")}
    market = {
        role: files[role] for role in ("market", "curves", "quotes", "fixings") if role in files
    }
    market |= {"model": "black_scholes"} if example == "quotes" else {}
    book = pl.read_csv(files["book"], infer_schema=False)
    priced = night(book, today, **market)
    is_chosen = (priced["price"].abs() > 0.01) & book["strike"].is_not_null()
    quoted = book.drop("strike").with_columns(quoted_price=priced["price"]).filter(is_chosen)
    found = night(quoted, today, **market, **SOLVE)
    assert len(found) > 3
    assert set(found["status"]) == {"ok"}
    expected = book.filter(is_chosen)["strike"].cast(pl.Float64)
    assert found["solved_strike"].to_list() == pytest.approx(expected.to_list(), abs=1e-4)


def test_the_rows_of_a_book_each_say_what_became_of_them():
    rows = [
        JUNE | {"strike": None, "quoted_price": JUNE_PRICE},
        JUNE | {"quoted_price": 1},
        JUNE | {"strike": None, "quoted_price": -1},
        JUNE | {"strike": None, "quoted_price": None},
        JUNE | {"strike": None, "quoted_price": "dear"},
        JUNE | {"strike": None, "quoted_price": 1, "sigma": None},
        JUNE | {"strike": None, "quoted_price": 1e-9},
    ]
    found = night([row | {"trade_id": n} for n, row in enumerate(rows)], **SOLVE)
    assert found["status"].to_list() == ["ok", "ok", *["rejected"] * 4, "inexact"]
    assert found["solved_strike"][:6].to_list() == [pytest.approx(75, abs=3e-4), *[None] * 5]
    causes = ["quoted_price, -1", "strike is empty", "'dear'", "sigma is empty", "tighter"]
    assert all(cause in text for cause, text in zip(causes, found["message"][2:], strict=True))
    assert found["message"][5].count("sigma is empty") == 1


def test_a_trade_that_has_paid_needs_no_strike():
    row = one(JUNE | {"strike": None, "quoted_price": 1}, "2026-08-03", **SOLVE)
    assert (row["price"], row["solved_strike"], row["status"]) == (0, None, "ok")


def test_the_commands_one_trade_takes_no_default_strike():
    run("solve_for=strike", "contract.quoted_price=3", "output=out.csv")
    assert pl.read_csv("out.csv")["price"][0] == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"strike": 100}, "has one"),
        ({"payoff": "average_strike"}, "average-strike"),
        ({"quoted_price": None}, "quoted_price is empty"),
    ],
)
def test_a_trade_that_is_not_solved_for_says_why(changes, cause):
    found = gpupricer.price(**OPEN | MERTON | {"quoted_price": 5} | changes, errors="mark")
    assert np.isnan(found.solved_strike)
    assert cause in found.message
