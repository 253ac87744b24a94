"""Under quotes, each figure is what editing the input tables and running again gives."""

import os
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.desk import LAWS, PILLARS, TODAY
from tests.quoted_desks import (
    FINE,
    FORMS,
    FUTURES,
    MONTHS,
    SHARE,
    TWO_TOLERANCES,
    prices,
    quoted_desk,
    run,
    slope,
    sticking_to_deltas,
    with_prices,
    with_volatilities,
)

SEED = int(os.environ.get("GPUPRICER_DESK_SEED", "0"))
PERIODS = 3
"""Of the desks' strips. Each has the tolerance to itself."""


@pytest.fixture(
    params=[pytest.param(law, marks=[pytest.mark.slow] * bool(LAWS[law])) for law in LAWS]
)
def law(request):
    return request.param


@pytest.fixture
def tables(law):
    return quoted_desk(law, [SEED, [*LAWS].index(law)])


def priced(tables, **keywords):
    found = run(tables, **keywords)
    assert set(found.result["status"]) == {"ok"}, found.result.filter(status="inexact")["message"][
        0
    ]
    return found


def assert_values(found, expected, tables):
    periods = np.where(tables["book"]["settlement_frequency"].is_null(), 1, PERIODS)
    np.testing.assert_array_less(np.abs(np.asarray(found) - expected) / periods, TWO_TOLERANCES)


def assert_slopes(found, expected, largest):
    np.testing.assert_array_less(
        np.abs(np.asarray(found) - expected), SHARE * np.abs(largest) + 1e-6
    )


def by_trade(tables, rows, column, how=pl.sum):
    sums = rows.group_by("trade_id").agg(how(column))
    return (
        tables["book"]
        .join(sums, "trade_id", "left", maintain_order="left")[column]
        .fill_null(0)
        .to_numpy()
    )


def largest(column):
    return pl.col(column).abs().max()


def test_quote_vega(tables):
    expected = slope(lambda by: with_volatilities(tables, lambda own: own + by), 1e-3)
    assert_slopes(priced(tables, greeks=["quote_vega"]).result["quote_vega"], expected, expected)


def test_quote_risk(tables):
    """One quote of each underlying moves at a time."""
    risk = priced(tables, quote_risk=True).quote_risk
    keys = ["underlying", "expiry_date", "strike", "moneyness", "delta"]
    quotes = tables["quotes"].with_columns(number=pl.int_range(pl.len()).over("underlying"))
    numbered = risk.join(quotes, keys, nulls_equal=True)
    assert len(numbered) == len(risk)
    for number in (2, 3, 6, 7, 8, 11, 12, 13, 17, 21):
        chosen = pl.lit(quotes["number"] == number)
        expected = slope(
            lambda by, at=chosen: with_volatilities(tables, lambda v: v + by, at), 3e-4
        )
        found = by_trade(tables, numbered.filter(number=number), "vega")
        assert_slopes(found, expected, by_trade(tables, risk, "vega", largest))
    quantity = risk.join(tables["book"], "trade_id", maintain_order="left")["quantity"]
    np.testing.assert_allclose(risk["position_vega"], risk["vega"] * quantity)


@pytest.mark.parametrize("name", ["OIL", "CURVE"])
def test_quote_risk_far_from_the_money(name, law):
    tables = quoted_desk(law, 7, [name])
    far = pl.DataFrame(
        {"trade_id": ["put", "call"], "option_type": ["put", "call"], "strike": [70, 140]}
    )
    terms = tables["book"][2].select("underlying", "average_start_date", "expiry_date")
    tables["book"] = far.join(terms, how="cross").with_columns(fixing_frequency=pl.lit("weekly"))
    risk = priced(tables, quote_risk=True).quote_risk
    for (day,), own in risk.group_by("expiry_date"):
        chosen = pl.col("expiry_date") == day
        expected = slope(
            lambda by, at=chosen: with_volatilities(tables, lambda v: v + by, at), 3e-4
        )
        assert_slopes(
            by_trade(tables, own, "vega"), expected, by_trade(tables, risk, "vega", largest)
        )


@pytest.mark.parametrize("sticky", ["strike", "delta"])
def test_a_shift_of_the_quotes(tables, sticky):
    day = PILLARS[2] - timedelta(3)
    scenarios = pl.DataFrame(
        [
            {"scenario": "all", "volatility_shift": 0.03},
            {"scenario": "some", "volatility_shift": -0.01},
            {"scenario": "some", "volatility_shift": 0.01, "date": day},
            {"scenario": "some", "volatility_shift": 0.02, "date": MONTHS[2][1]},
        ]
    )
    found, base = priced(tables, scenarios=scenarios, sticky=sticky).result, prices(tables)
    own = pl.col("expiry_date").replace_strict({day: 0.01, MONTHS[2][1]: 0.02}, default=-0.01)
    for name, shift in {"all": 0.03, "some": own}.items():
        moved = with_volatilities(tables, lambda volatility, by=shift: volatility + by)
        assert_values(found[f"pnl_{name}"] / found["quantity"], prices(moved) - base, tables)


def test_scenarios_under_sticky_deltas(tables, law):
    whole = {"scenario": "all", "spot_shift": -0.04, "price_shift": 1.5, "volatility_shift": 0.02}
    whole |= {"rate_shift": 0.01, "jump_intensity_shift": 0.3}
    point = {"scenario": "point", "date": PILLARS[3], "price_shift": 2.0}
    found = priced(tables, scenarios=pl.DataFrame([whole, point]), sticky="delta").result
    moved = with_volatilities(with_prices(tables, lambda own: own * 0.96 + 1.5), lambda v: v + 0.02)
    added = [
        pl.col("rate") + 0.01,
        *[pl.col("jump_intensity") + 0.3] * ("jump_intensity" in LAWS[law]),
    ]
    edits = {
        "all": moved | {"market": moved["market"].with_columns(added)},
        "point": with_prices(tables, lambda own: own + 2, pl.col("date") == PILLARS[3]),
    }
    for name, edited in edits.items():
        expected = prices(sticking_to_deltas(tables, edited)) - prices(tables)
        assert_values(found[f"pnl_{name}"] / found["quantity"], expected, tables)


def test_a_shift_of_a_trades_own_spot_under_sticky_deltas():
    tables = quoted_desk("kou", 2, ["CARRY", "CURVE"])
    tables["book"] = tables["book"].with_columns(spot=95.0)
    scenarios = pl.DataFrame({"scenario": ["up"], "price_shift": 5})
    found = priced(tables, scenarios=scenarios, sticky="delta").result
    moved = sticking_to_deltas(tables, with_prices(tables, lambda own: own + 5))
    moved["book"] = moved["book"].with_columns(spot=100.0)
    assert_values(found["pnl_up"] / found["quantity"], prices(moved) - prices(tables), tables)


def test_greeks_under_sticky_deltas(tables, law):
    found = priced(tables, greeks=True, sticky="delta").result
    spot = found.join(tables["market"], "underlying", maintain_order="left")["spot"].to_numpy()

    def moved(change):
        return sticking_to_deltas(tables, with_prices(tables, change))

    def in_market(name):
        market = tables["market"]
        return lambda by: sticking_to_deltas(
            tables, tables | {"market": market.with_columns(pl.col(name) + by)}
        )

    expected = {
        "delta": slope(lambda by: moved(lambda own: own * (1 + by)), 3e-4) / spot,
        "parallel_delta": slope(lambda by: moved(lambda own: own + by), 0.01),
        "rho": slope(in_market("rate"), 1e-3),
    }
    for name in [*LAWS[law]][:1]:
        expected[f"d_{name}"] = slope(in_market(name), LAWS[law][name] / 20)
    for name, values in expected.items():
        scale = expected["delta"] if name.startswith("d_") else values
        assert_slopes(found[name], values, np.maximum(np.abs(values), np.abs(scale)))
    base = prices(tables, FINE)
    bends = [
        (sum(prices(moved(lambda own, by=by: own * (1 + by)), FINE) for by in (h, -h)) - 2 * base)
        / h**2
        for h in (1e-3, 5e-4, 2e-4)
    ]
    gamma = np.median(bends, axis=0) / spot**2
    np.testing.assert_allclose(found["gamma"], gamma, 1e-2, 1e-4)


@pytest.mark.parametrize("sticky", ["strike", "delta"])
def test_the_buckets_add_up_to_the_parallel_delta(tables, sticky):
    found = priced(tables, greeks=["parallel_delta"], buckets=True, sticky=sticky)
    total = by_trade(tables, found.buckets, "delta")
    np.testing.assert_allclose(found.result["parallel_delta"], total, 0, 1e-4)


def test_buckets_under_sticky_deltas(tables):
    buckets = priced(tables, buckets=True, sticky="delta").buckets
    for day in (*PILLARS[1:5], MONTHS[2][1]):

        def moved(by, at=day):
            edited = with_prices(tables, lambda own: own + by, pl.col("date") == at)
            return sticking_to_deltas(tables, edited)

        found = by_trade(tables, buckets.filter(date=day), "delta")
        assert_slopes(found, slope(moved, 0.01), by_trade(tables, buckets, "delta", largest))


@pytest.mark.parametrize("sticky", ["strike", "delta"])
def test_a_historys_volatilities_move_the_quotes(tables, sticky):
    """Under sticky strikes it has only volatilities, since no edit holds a trade's sigmas."""
    random, days = np.random.default_rng(3), [TODAY - timedelta(back) for back in range(31, 0, -1)]
    by_contract = ("OIL", "GAS", "FREIGHT")
    points = tables["curves"].filter(pl.col("underlying").is_in(by_contract))["underlying", "date"]
    series = [*points.rows(), *((name, None) for name in FORMS if name not in by_contract)]
    shape, size = (len(days), len(series)), 0.01 * (sticky == "delta")
    price, sigma = (np.exp(random.normal(0, one, shape).cumsum(axis=0)) for one in (size, 0.02))
    history = pl.DataFrame(
        [
            {"as_of": day, "underlying": name, "date": contract}
            | dict(
                zip(
                    ("forward", "contract_sigma") if contract else ("spot", "sigma"),
                    figures,
                    strict=True,
                )
            )
            for day, *own in zip(days, price, sigma, strict=True)
            for (name, contract), *figures in zip(series, *own, strict=True)
        ],
        infer_schema_length=None,
    )
    options = {"window": 30, "history": history}
    found = priced(tables, var=options, sticky=sticky).value_at_risk.pnl
    book, base = tables["book"], prices(tables)
    for move in 2, 19:
        moved = tables
        for column, (name, contract) in enumerate(series):
            ratio, of_sigma = (one[move, column] / one[move - 1, column] for one in (price, sigma))
            points = quotes = pl.col("underlying") == name
            if contract:
                before = max(
                    (day for own, day in series if own == name and day < contract), default=TODAY
                )
                quotes &= pl.col("expiry_date").is_between(before, contract, "right")
                points &= pl.col("date") == contract
            else:
                spot = pl.when(points).then(pl.col("spot") * ratio).otherwise("spot")
                moved = moved | {"market": moved["market"].with_columns(spot=spot)}
            moved = with_prices(moved, lambda own, by=ratio: own * by, points)
            moved = with_volatilities(moved, lambda own, by=of_sigma: own * by, quotes)
        profits = (prices(sticking_to_deltas(tables, moved)) - base) * book["quantity"].to_numpy()
        sums = (
            book.with_columns(expected=profits)
            .group_by("underlying")
            .agg(pl.sum("expected"), size=pl.col("quantity").abs().sum())
        )
        own = found.filter(as_of=days[move]).join(sums, "underlying")
        assert len(own) == len(FORMS)
        np.testing.assert_array_less(
            (own["pnl"] - own["expected"]).abs() / own["size"], TWO_TOLERANCES
        )


def test_many_days_give_what_each_does_alone():
    tables, days = quoted_desk("kou", 1, ("CURVE", "OIL")), [TODAY - timedelta(3), TODAY]
    keywords = {"sticky": "delta", "greeks": True, "quote_risk": True}
    both = gpupricer.Pricer(**tables, **keywords, valuation_dates=days).tables()
    for day in days:
        alone = gpupricer.Pricer(**tables, **keywords, valuation_date=day).tables()
        for name in ("result", "quote_risk"):
            own = getattr(both, name).filter(valuation_date=day).drop("valuation_date")
            assert own.equals(getattr(alone, name))


def test_quotes_that_a_scenario_spoils_give_no_profit():
    tables = quoted_desk("kou", 1, FUTURES[:1])
    scenarios = pl.DataFrame({"scenario": ["calm", "gone"], "volatility_shift": [-0.32, -0.5]})
    result = run(tables, scenarios=scenarios).result
    options, swaps = (
        result.filter((pl.col("option_type") == "swap") == one) for one in (False, True)
    )
    assert options["pnl_gone"].null_count() == len(options)
    assert options["message"].str.contains("No pnl_gone: .* too low for the jumps").all()
    assert swaps["pnl_gone", "status"].rows() == [(0, "ok")]


@pytest.mark.parametrize("name", ["OIL", "CARRY"])
def test_a_past_move_that_spoils_the_quotes_leaves_the_trade_in_the_value_at_risk(name):
    tables = quoted_desk("kou", 1, [name, "CURVE"])
    tables["book"] = tables["book"].filter(trade_id=f"{name}-1").with_columns(quantity=1)
    days = [TODAY - timedelta(back) for back in (2, 1, 0)]
    history = pl.DataFrame(
        {"as_of": days, "underlying": name, "spot": 1.0, "sigma": [1.0, 1.0, 0.05]}
    )
    found = run(tables, var={"window": 2, "history": history})
    assert "next to no diffusion" in found.result["message"][0]
    assert found.value_at_risk.currencies["value_at_risk"][0] > 1


def test_quote_risk_needs_quotes():
    with pytest.raises(gpupricer.InputError, match=r"quote_risk .* needs market\.quotes"):
        run(quoted_desk("kou", 1, ["OIL"]) | {"quotes": None}, quote_risk=True, sigma=0.3)
