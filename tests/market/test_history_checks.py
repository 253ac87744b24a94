"""Histories that are short, stale or spoilt. The expected figures are arithmetic on the series."""

import tracemalloc

import numpy as np
import polars as pl
import pytest

import gpupricer
from tests import commodities
from tests.commodities import TODAY, on_days, window
from tests.desk import table

DAYS = np.busday_offset(TODAY, np.arange(-100, 1))


def walk(size=0.015, count=101, seed=0):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, size, count).cumsum())


def spots(prices, name="A", days=DAYS, **columns):
    days = days[-len(prices) :]
    return pl.DataFrame({"as_of": days, "underlying": name, "spot": prices, **columns})


def risk(*histories, names="A", **var):
    """Of swaps that are each worth the spot, of 100."""
    book = [
        on_days("2026-06-01", trade_id=name, underlying=name, option_type="swap", strike=0)
        for name in names
    ]
    market = [{"underlying": name, "spot": 100, "rate": 0, "currency": "EUR"} for name in names]
    var = {"window": 100, "history": pl.concat(histories)} | var
    return gpupricer.value_at_risk(
        table(*book), market=table(*market), valuation_date=TODAY, var=var
    )


def worst_loss(prices):
    return 100 * (1 - prices[1:] / prices[:-1]).max()


def scaled(prices, places, factor):
    prices = prices.copy()
    prices[places] *= factor
    return prices


@pytest.mark.parametrize(
    ("prices", "days"),
    [
        (scaled(walk(), slice(50), 4), [50]),
        (scaled(walk(), slice(100), 1.5), [100]),
        (scaled(walk(), 50, 1 / 9), [50, 51]),
        (scaled(walk(), [40, 45], 2), [40, 41, 45, 46]),
        (scaled(walk(0.003), 1, 1.08), [1, 2]),
    ],
    ids=["a split", "a split today", "a tick", "two ticks", "a tick of a currency"],
)
def test_a_move_far_outside_the_spread_is_named_and_kept(prices, days, caplog):
    found = risk(spots(prices))
    assert f"on {', '.join(map(str, DAYS[days]))} that is far outside" in caplog.text
    assert found.currencies["value_at_risk"][0] == pytest.approx(worst_loss(prices))


def test_a_short_window_is_judged_by_the_days_before_it(caplog):
    risk(spots(scaled(walk(), slice(90), 2)), window=3, horizon=2)
    assert caplog.text == ""
    risk(spots(scaled(walk(), slice(98), 2)), window=3, horizon=2)
    assert f"on {DAYS[98]} that is far outside" in caplog.text


def test_a_bad_tick_of_a_sigma_is_named(caplog):
    risk(spots(walk(), sigma=scaled(walk(0.03, seed=1) / 400, 100, 5)))
    assert f"its sigma on {TODAY} that is far outside" in caplog.text


def test_sound_histories_bring_no_warning(caplog):
    crash = walk(np.where(np.abs(np.arange(101) - 50) < 8, 0.07, 0.015))
    every_day = np.datetime64(TODAY) + np.arange(-100, 1)
    risk(spots(scaled(crash, slice(50), 1.35)))
    risk(spots(scaled(walk(0.0002), slice(50), 1.01), sigma=np.repeat([0.2, 0.3], [50, 51])))
    risk(spots(walk(0.01).round()))
    risk(spots(walk(), days=every_day))
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (np.arange(101).clip(max=11), f"89 of 100 days, at the longest from {DAYS[12]} to {TODAY}"),
        (np.arange(101).clip(max=90), f"10 of 100 days, at the longest from {DAYS[91]} to {TODAY}"),
        (np.arange(101) // 5, "80 of 100 days"),
        (np.zeros(101, int), "100 of 100 days"),
    ],
    ids=["frozen", "frozen lately", "marked weekly", "flat"],
)
def test_a_stale_price_is_named(kept, words, caplog):
    risk(spots(walk()[kept]))
    assert f"does not move on {words}" in caplog.text


@pytest.mark.parametrize("weekmask", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_closed_days_that_repeat_a_price_are_named(weekmask, caplog):
    days = np.datetime64(TODAY) + np.arange(-120, 1)
    prices = walk(count=121)[np.is_busday(days, weekmask).cumsum()]
    risk(spots(prices, days=days), horizon=10)
    assert "Saturdays" in caplog.text


@pytest.mark.parametrize(
    "other",
    [
        spots(walk(count=60), "B"),
        spots(walk(), "C"),
        spots(walk(), "B", DAYS - 700),
        spots(walk(), "B", np.append(DAYS[0] - 7, np.delete(DAYS, 30))),
    ],
    ids=["short", "absent", "old", "other days"],
)
def test_only_the_underlying_whose_history_is_too_short_is_left_out(other, caplog):
    found = risk(other, spots(prices := walk(seed=3)), names="BA")
    assert found.result["price"].to_list() == pytest.approx([100, 100])
    assert found.result["status"].to_list() == ["inexact", "ok"]
    assert "the history of 'B' is too short" in found.result["message"][0]
    total = found.currencies.select("value_at_risk", "left_out_ids").row(0)
    assert total == (pytest.approx(worst_loss(prices)), ["B"])
    assert "The history of B is too short" in caplog.text


def prompts(count):
    """Each day lists the next eight."""
    days = np.busday_offset(TODAY, np.arange(1 - count, 1))
    dates = (days[:, None] + np.arange(1, 9)).ravel()
    forwards = walk(count=count).repeat(8)
    columns = {"as_of": days.repeat(8), "underlying": "OIL", "date": dates, "forward": forwards}
    return pl.DataFrame(columns | {"contract_sigma": 0.3})


def on_futures(history, book=None, count=100, **options):
    book = table(*book or [window("2026-07-01", "2026-07-31", option_type="swap")])
    options = commodities.market() | {"var": {"window": count, "history": history}} | options
    return gpupricer.value_at_risk(book, valuation_date=TODAY, **options)


def test_memory_is_linear_in_a_history_of_daily_prompts():
    def peak(count):
        history = prompts(count)
        tracemalloc.start()
        on_futures(history, count=count - 1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    on_futures(prompts(101))  # What is loaded once does not count.
    assert peak(2000) < 5 * peak(500)


def test_a_bad_tick_of_one_contract_is_named(caplog):
    history = prompts(101)
    on_futures(history.with_columns(forward=scaled(history["forward"].to_numpy(), -4, 2)))
    assert f"its price on {TODAY} that is far outside" in caplog.text


def test_nothing_false_is_said_of_an_underlying_that_a_file_lacks(caplog):
    with pytest.raises(gpupricer.InputError, match="OIL has 0"):
        on_futures(prompts(101).with_columns(underlying=pl.lit("GAS")))
    found = on_futures(prompts(101), market=table(commodities.CRUDE | {"underlying": "GAS"}))
    assert "which is not in" in found.result["message"][0]
    assert ("one price a day" in caplog.text, "price_type" in caplog.text) == (False, False)
