"""Bad rows and arguments, and the ways that a book's columns combine."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpupricer
from tests.helpers import CONTRACT, DATA, KOU, KOU_PRICE, MERTON_PRICE, errors

TRADE = CONTRACT | KOU


def test_bad_rows_are_rejected_by_name_and_good_ones_priced(backend):
    result = gpupricer.price_book(DATA / "bad_rows.csv", backend=backend)
    good, bad = result.filter(pl.col("blame").is_null()), result.drop_nulls("blame")
    assert set(good["status"]) == {"ok"}
    assert errors(good).max() < 1e-6
    assert set(bad["status"]) == {"rejected"}
    assert bad["price"].null_count() == len(bad) == 30
    assert [row["trade_id"] for row in bad.to_dicts() if row["blame"] not in row["message"]] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sigma": 25}, "sigma is 25"),
        (
            {"maturity": date(2027, 3, 16)},
            "maturity is .*2027.* years from today|maturity is .*2027.*to 100",
        ),
        ({"maturity": 20270316}, "maturity is 20270316"),
        ({"rate": 5}, "rate is 5"),
        ({"strike": float("nan")}, "strike is (nan|NaN)"),
        ({"spot": True}, "spot is"),
        ({"past_average": 100}, "past_weight is empty"),
        ({"past_weight": 0.5, "past_average": 0}, "past_average is 0"),
        ({"jump_intensity": 6000, "maturity": 2}, "10,000 expected jumps"),
        ({"fixings": 100_001}, "fixings is 100001"),
        ({"fixing_times": [0.5, -1]}, "fixing_times has -1"),
        ({"fixing_times": [0.5, 1], "fixing_weights": [0, 0]}, "fixing_weights is '0 0'"),
        ({"fixing_weights": [1, 2]}, "fixing_times is empty"),
        ({"fixing_times": [0.2, 1], "average_start": 0.5}, "average_start"),
        ({"payoff": "average_strike"}, "strike is 100, but payoff is average_strike"),
        ({"payoff": "average_price", "floating_strike": 1}, "floating_strike is 1"),
        ({"jump_mean": -0.1}, "jump_mean is -0.1, but the model kou"),
        ({"quantity": -5, "long_short": "short"}, "ambiguous"),
    ],
)
def test_one_fault_is_an_error_in_price_and_a_rejected_row_in_a_book(change, words):
    with pytest.raises(ValueError, match=words):
        gpupricer.price(**TRADE | change)
    result = gpupricer.price_book(pl.DataFrame([TRADE | change]))
    assert result["status"][0] == "rejected"
    assert result["message"].str.contains(words)[0]


def test_all_of_a_rows_unreadable_cells_are_named():
    (message,) = gpupricer.price_book(pl.DataFrame([TRADE | {"spot": "{x}", "p_up": 2}]))["message"]
    assert "spot is '{x}'" in message
    assert "p_up is 2" in message


def test_price_names_the_index():
    with pytest.raises(ValueError, match=r"index \[1, 0\]: sigma is -0.3"):
        gpupricer.price(**TRADE | {"sigma": [[0.2], [-0.3]], "strike": [90, 100]})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sigmaa": 1}, "Did you mean sigma"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, "do not broadcast"),
        ({"backend": "cuda"}, "backend is 'cuda'"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"method": {"name": "monte_carlo", "path": 5}}, "Did you mean paths"),
        ({"method": "paper", "greeks": True}, "gives no Greeks"),
        ({"expiry_date": "2027-01-01"}, "use price_book"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(ValueError, match=words):
        gpupricer.price(**TRADE | change)


def test_price_broadcasts_models_schedules_and_nothing():
    result = gpupricer.price(
        **CONTRACT,
        model=["kou", "merton"],
        jump_intensity=1,
        fixing_times=[[None], [[0.5, 1]], [[1]]],
        p_up=[0.6, None],
        eta_up=[25, None],
        eta_down=[25, None],
        jump_mean=[None, -0.1],
        jump_std=[None, 0.3],
    )
    assert result.price.shape == result.status.shape == (3, 2)
    np.testing.assert_allclose(result.price[0], [KOU_PRICE, MERTON_PRICE], atol=1e-4)
    np.testing.assert_allclose(
        result.price[1:, 0], gpupricer.price(**TRADE, fixings=[2, 1]).price, atol=1e-9
    )
    assert gpupricer.price(**TRADE | {"strike": []}).price.shape == (0,)


def test_tables_of_each_library_give_one_result():
    book = pl.read_csv(DATA / "desk.csv").head(12)
    expected = gpupricer.price_book(book)["price"]
    with_lists = book.with_columns(
        pl.col("fixing_times", "fixing_weights").str.split(" ").cast(pl.List(pl.Float64))
    )
    from_pandas = pd.read_csv(DATA / "desk.csv", nrows=12, index_col="trade_id")
    for table in (
        book.lazy(),
        book.to_arrow(),
        from_pandas,
        with_lists,
        with_lists.to_pandas(),
        book.cast({"model": pl.Categorical}),
    ):
        result = gpupricer.price_book(table)
        np.testing.assert_array_equal(result["price"], expected)
        assert result["trade_id"].equals(book["trade_id"])


def test_the_result_keeps_every_input_column():
    book = pl.DataFrame([TRADE | {"price": 7.5, "input_price": 1, "desk": "oil"}])
    result = gpupricer.price_book(book)
    inputs = ["input_input_price" if name == "price" else name for name in book.columns]
    assert result.columns == ["trade_id", *inputs, "price", "error_estimate", "status", "message"]
    assert result.select("trade_id", "input_input_price", "desk").row(0) == ("1", 7.5, "oil")


def test_a_book_with_no_rows():
    result = gpupricer.price_book(pl.DataFrame([TRADE]).clear(), greeks=True)
    assert result.is_empty()
    assert "theta" in result.columns


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("dividend_yeild", 0.01, "dividend_yield"),
        ("Dividend Yield (%)", 1, "dividend_yield"),
        ("div_yield", 0.01, "dividend_yield"),
        ("fixngs", 12, "fixings"),
        ("barrier", 120, "not priced"),
        ("Average Type", "Geometric", "not priced"),
    ],
)
def test_a_column_that_must_not_be_ignored_stops_the_run(column, value, words):
    with pytest.raises(ValueError, match=words):
        gpupricer.price_book(pl.DataFrame([TRADE | {column: value}]))


def test_harmless_columns_pass():
    extras = {
        "barrier": None,
        "average_type": "Arithmetic",
        "date": "today",
        "trader_id": 7,
        "market_cap": 1e9,
    }
    assert gpupricer.price_book(pl.DataFrame([TRADE | extras]))["status"][0] == "ok"


def test_a_missing_column_is_a_fault_of_the_file():
    with pytest.raises(ValueError, match="no column sigma"):
        gpupricer.price_book(pl.DataFrame([TRADE]).drop("sigma"))


def test_an_overriding_model_leaves_the_other_models_parameters_behind():
    result = gpupricer.price_book(
        pl.DataFrame([TRADE]), model="merton", jump_mean=-0.1, jump_std=0.3
    )
    assert result["price"][0] == pytest.approx(MERTON_PRICE, abs=1e-4)
    assert (
        gpupricer.price_book(pl.DataFrame([TRADE]), model="black_scholes", p_up=0.5)["status"][0]
        == "rejected"
    )
