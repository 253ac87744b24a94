"""Each measure gives what editing the input tables and running again gives.

The desk has every kind of curve. Its quotes are left out but for the day's change, since
test_quote_risk.py has those.
"""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars import selectors

import gpupricer
from benchmarks.desk import CURVES, EARLIER, FUTURES, LAWS, PILLARS, TODAY, desk, levels, years_to

TOLERANCE, SPOT = 1e-7, 100
TWO_PRICES = 2 * TOLERANCE * SPOT
SIGMAS = ("sigma", "term_sigma", "forward_sigma", "contract_sigma")
EVERYWHERE = pl.lit(True)


@pytest.fixture(params=["kou", "nig"])
def law(request):
    return request.param


@pytest.fixture
def tables(law):
    return desk(law) | {"quotes": None}


def run(tables, day=TODAY, **keywords):
    return gpupricer.price_book(**tables | keywords, valuation_date=day, tolerance=TOLERANCE)


def prices(tables, day=TODAY):
    result = run(tables, day)
    assert set(result["status"]) == {"ok"}
    return result["price"].to_numpy()


def edited(tables, where=EVERYWHERE, roles=("market", "curves"), **changes):
    """Each change is a function of its column, in whichever of the tables has that."""

    def edit(table):
        own = (name for name in changes if name in table.columns)
        return table.with_columns(
            pl.when(where).then(changes[name](pl.col(name))).otherwise(name).alias(name)
            for name in own
        )

    return tables | {role: edit(tables[role]) for role in roles}


def scaled(tables, ratio, **where):
    return edited(tables, **where, **dict.fromkeys(("spot", "forward"), lambda own: own * ratio))


def with_sigma(tables, shift, **where):
    return edited(tables, **where, **dict.fromkeys(SIGMAS, lambda own: own + shift))


def with_rate(tables, shift, **where):
    changes = dict.fromkeys(("rate", "zero_rate"), lambda own: own + shift)
    changes["discount_factor"] = lambda own: own * (-shift * years_to(pl.col("date"))).exp()
    return edited(tables, **where, **changes)


def by_contract(tables):
    """Futures that have one sigma get it for each contract."""
    flat = tables["market"].select("underlying", flat="sigma")
    curves = tables["curves"].join(flat, "underlying", maintain_order="left")
    sigma = pl.when(pl.col("underlying").is_in(FUTURES)).then(pl.coalesce("contract_sigma", "flat"))
    book = tables["book"].filter(pl.col("payoff").is_null())
    return tables | {"book": book, "curves": curves.with_columns(contract_sigma=sigma).drop("flat")}


def slope(edit, step):
    return (prices(edit(step)) - prices(edit(-step))) / (2 * step)


def test_scenarios(tables):
    shifts = {"spot_shift": -0.07, "sigma_shift": 0.03, "rate_shift": 0.01}
    scenarios = pl.DataFrame([{"scenario": "all", "jump_intensity_shift": 0.5} | shifts])
    moved = with_rate(with_sigma(scaled(tables, 0.93), 0.03), 0.01)
    moved = edited(moved, jump_intensity=lambda own: own + 0.5)
    found = run(tables, scenarios=scenarios)["pnl_all"]
    np.testing.assert_allclose(found, prices(moved) - prices(tables), 0, 2 * TWO_PRICES)


def test_a_scenarios_point_replaces_its_whole_curves_shift(tables):
    tables["book"] = by_contract(tables)["book"]
    whole = {"scenario": "point", "spot_shift": 0.02, "sigma_shift": -0.02, "rate_shift": 0.01}
    point = {"scenario": "point", "date": PILLARS[1], "spot_shift": 0.05}
    point |= {"sigma_shift": 0.01, "rate_shift": -0.01}
    at = {"where": pl.col("date") == PILLARS[1], "roles": ["curves"]}
    moved = with_rate(with_sigma(scaled(by_contract(tables), 1.02), -0.02), 0.01)
    moved = with_rate(with_sigma(scaled(moved, 1.05 / 1.02, **at), 0.03, **at), -0.02, **at)
    found = run(tables, scenarios=pl.DataFrame([whole, point]))["pnl_point"]
    np.testing.assert_allclose(found, prices(moved) - prices(tables), 0, 2 * TWO_PRICES)


def test_greeks(tables, law):
    """The bounds are those of docs/book.md."""
    found, parameter = run(tables, greeks=True), [*LAWS[law]][-1]
    spot = found.join(tables["market"], "underlying", maintain_order="left")["spot"]
    step = LAWS[law][parameter] / 100

    def added(name):
        return lambda by: edited(tables, **{name: lambda own: own + by})

    expected = {
        "delta": (slope(lambda by: scaled(tables, 1 + by), 5e-4) / spot, 5e-5),
        "vega": (slope(lambda by: with_sigma(tables, by), 2e-3), 1e-4 * SPOT),
        "rho": (slope(lambda by: with_rate(tables, by), 2e-3), 1e-4 * SPOT),
        "dividend_rho": (slope(added("dividend_yield"), 2e-3), 1e-4 * SPOT),
        f"d_{parameter}": (slope(added(parameter), step), TWO_PRICES / step),
    }
    for name, (values, bound) in expected.items():
        np.testing.assert_allclose(found[name], values, 0, bound, err_msg=name)


def test_theta(tables):
    """Where a day leaves the tables as they are: on dated trades, and under no curve of rates."""
    is_held = pl.col("underlying").is_in(["FLAT", "ONE_SIGMA"]) & pl.col("maturity").is_null()
    tables["book"] = tables["book"].filter(is_held & pl.col("payment_business_days").is_null())
    tomorrow = TODAY + timedelta(1)
    spot = tables["market"].filter(underlying="FLAT")["spot"].item()
    fixed = pl.DataFrame(
        {"underlying": ["FLAT", "ONE_SIGMA"], "date": tomorrow, "price": [spot, 100]}
    )
    later = tables | {"fixings": pl.concat([tables["fixings"], fixed])}
    expected = prices(later, tomorrow) - prices(tables)
    np.testing.assert_allclose(run(tables, greeks=True)["theta"], expected, 0, 2 * TWO_PRICES)


def test_buckets(tables):
    """Long averages under a flat sigma and under a curve of it are in one run, on purpose."""
    tables["book"] = by_contract(tables)["book"]
    run(tables, buckets="buckets.parquet")
    each = by_contract(tables)
    for day in PILLARS[1], PILLARS[4]:
        at = {"where": pl.col("date") == day, "roles": ["curves"]}
        rows = (
            pl.read_parquet("buckets.parquet").filter(date=day).select("trade_id", "delta", "vega")
        )
        found = tables["book"].join(rows, "trade_id", "left", maintain_order="left").fill_null(0)
        delta = slope(lambda by, at=at: edited(each, **at, forward=lambda own: own + by), 0.1)
        vega = slope(lambda by, at=at: with_sigma(each, by, **at), 2e-3)
        np.testing.assert_allclose(found["delta"], delta, 0, 3e-4)
        np.testing.assert_allclose(found["vega"], vega, 0, 3e-4 * SPOT)


def test_value_at_risk(tables):
    """Each futures contract has a history of its own."""
    tables, random = by_contract(tables), np.random.default_rng(2)
    days = tables["fixings"].filter(underlying="FLAT")["date"][-41:].to_frame("as_of")
    points = tables["curves"].filter(pl.col("underlying").is_in(FUTURES))["underlying", "date"]
    spots = pl.DataFrame({"underlying": [name for name in CURVES if name not in FUTURES]})
    series = pl.concat([spots, points], how="diagonal")
    shape = len(days), len(series)
    price, sigma = (np.exp(random.normal(0, size, shape).cumsum(axis=0)) for size in (0.01, 0.003))
    history = days.join(series, how="cross", maintain_order="left_right")
    is_spot = pl.col("date").is_null()
    for figures, of_spot, of_contract in (
        (price, "spot", "forward"),
        (sigma, "sigma", "contract_sigma"),
    ):
        figures = pl.Series(figures.ravel())
        history = history.with_columns(
            **{
                of_spot: pl.when(is_spot).then(figures),
                of_contract: pl.when(~is_spot).then(figures),
            }
        )
    options = {"window": 40, "history": history}
    found = gpupricer.value_at_risk(
        **tables, valuation_date=TODAY, var=options, tolerance=TOLERANCE
    )
    base, book = prices(tables), tables["book"]
    for move in 3, 17, 40:
        moved = tables
        for column, (name, day) in enumerate(series.rows()):
            at = {"where": pl.col("underlying") == name}
            if day:
                at = {"where": at["where"] & (pl.col("date") == day), "roles": ["curves"]}
            ratio, of_sigma = (one[move, column] / one[move - 1, column] for one in (price, sigma))
            sigmas = dict.fromkeys(SIGMAS, lambda own, by=of_sigma: own * by)
            moved = edited(scaled(moved, ratio, **at), **at, **sigmas)
        profits = (
            book.with_columns(pnl=prices(moved) - base).group_by("underlying").agg(pl.sum("pnl"))
        )
        own = found.pnl.filter(as_of=days["as_of"][move]).join(profits, "underlying")
        assert len(own) == len(CURVES)
        np.testing.assert_allclose(own["pnl"], own["pnl_right"], 0, 10 * TWO_PRICES)


def test_the_days_change(law):
    """From the fixings on. Each part is the change between two mixtures of the days' columns."""
    today = desk(law)
    is_unpaid = pl.col("expiry_date").fill_null(TODAY) >= TODAY
    today["book"] = today["book"].filter(is_unpaid)
    earlier = levels(law, 1, EARLIER)
    found = run(today, explain={"valuation_date": EARLIER, **earlier})
    years, factor = years_to(pl.col("date"), EARLIER), pl.col("discount_factor")
    held = earlier["curves"].with_columns(zero_rate=pl.coalesce(-factor.log() / years, "zero_rate"))
    carried = earlier | {"curves": held.with_columns(discount_factor=factor * None)}
    causes = {
        "price": ["spot", "forward"],
        "sigma": [*SIGMAS, "implied_volatility"],
        "jumps": [*LAWS[law]],
        "rates": ["rate", "dividend_yield", "zero_rate", "discount_factor"],
    }
    before = prices(today | carried)
    of_the_days = before - prices(today | earlier, EARLIER)
    np.testing.assert_allclose(
        found["explain_time"] + found["explain_fixings"], of_the_days, 0, 1e-9
    )
    for cause, names in causes.items():
        own = selectors.by_name(names, require_all=False)
        carried = {role: one.with_columns(today[role].select(own)) for role, one in carried.items()}
        after = prices(today | carried)
        np.testing.assert_allclose(
            found[f"explain_{cause}"], after - before, 0, 1e-9, err_msg=cause
        )
        before = after


def test_the_implied_volatility(tables):
    found = run(tables, implied_volatility=True).drop_nulls("implied_volatility")
    book = found.select(*tables["book"].columns, sigma="implied_volatility")
    plain = tables["market"].drop(selectors.starts_with("jump", "p_", "eta", "nig"))
    plain = plain.with_columns(model=pl.lit("black_scholes"))
    assert len(book) > 35
    again = prices(tables | {"book": book, "market": plain})
    np.testing.assert_allclose(again, found["price"], 0, TWO_PRICES)


def test_a_move_of_one_unit(tables):
    def moved(by):
        return edited(tables, **dict.fromkeys(("spot", "forward"), lambda own: own + by))

    scenarios = pl.DataFrame({"scenario": ["down"], "spot_shift": 0.05, "price_shift": -8})
    found = run(tables, greeks=["parallel_delta"], scenarios=scenarios)
    np.testing.assert_allclose(found["parallel_delta"], slope(moved, 0.05), 0, 1e-4)
    down = edited(scaled(tables, 1.05), **dict.fromkeys(("spot", "forward"), lambda own: own - 8))
    np.testing.assert_allclose(found["pnl_down"], prices(down) - prices(tables), 0, 2 * TWO_PRICES)


def test_a_volatility_shift_is_a_sigma_shift_where_there_are_no_quotes(tables):
    tables["book"] = by_contract(tables)["book"]
    rows = [
        {"scenario": name, "date": day, f"{name}_shift": shift}
        for name in ("sigma", "volatility")
        for day, shift in ((None, 0.02), (PILLARS[2], 0.03))
    ]
    found = run(tables, scenarios=pl.DataFrame(rows))
    np.testing.assert_allclose(found["pnl_volatility"], found["pnl_sigma"], 0, 1e-12)


def test_a_price_that_falls_to_zero_concerns_the_trades_that_read_it(tables):
    scenarios = pl.DataFrame({"scenario": ["gone"], "date": PILLARS[6], "price_shift": -200})
    result = run(tables, scenarios=scenarios)
    rerun = run(
        edited(tables, pl.col("date") == PILLARS[6], ["curves"], forward=lambda own: own - 200)
    )
    assert result["pnl_gone"].is_null().equals(rerun["price"].is_null())
    assert set(result["pnl_gone"]) == {0, None}
    assert result.filter(status="inexact")["message"].str.contains("to 0 or below").all()
