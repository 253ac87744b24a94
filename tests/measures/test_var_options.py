"""The window's end, gaps, proxies, the weighted shortfall and nearby contracts.

A swap at a rate of zero makes its quantity times its forward times a move's return.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import gpupricer
from tests.desk import TERMS, advice, table, weekdays, write

TODAY = "2026-03-16"
DAYS = weekdays("2025-10-01", TODAY)
RANDOM = np.random.default_rng(4)
PRICES = {name: 50 * np.exp(RANDOM.normal(0, 0.02, len(DAYS)).cumsum()) for name in ("OIL", "GAS")}
SWAP = TERMS | {"option_type": "swap", "strike": 0}


def history(**prices):
    rows = (
        {"as_of": day, "underlying": n, "spot": own[at]}
        for n, own in prices.items()
        for at, day in enumerate(DAYS)
    )
    return table(*rows).fill_nan(None).drop_nulls()


def risk(names=("OIL",), **var):
    market = table(*({"underlying": n, "spot": 100, "rate": 0, "currency": "USD"} for n in names))
    book = table(*(SWAP | {"trade_id": name, "underlying": name} for name in names))
    var = {"window": 50, "history": history(**PRICES)} | var
    return gpupricer.value_at_risk(book, market=market, valuation_date=TODAY, var=var)


def profits(prices, horizon=1):
    return 100 * (prices[horizon:] / prices[:-horizon] - 1)[-50:]


def assert_profits(found, name, expected):
    np.testing.assert_allclose(found.pnl.filter(underlying=name)["pnl"], expected, 0, 1e-7)


def test_a_stressed_window(caplog):
    assert_profits(risk(end=DAYS[70]), "OIL", profits(PRICES["OIL"][:71]))
    assert "up to date" not in caplog.text


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_gap_that_is_held_moves_no_other_underlying(horizon, caplog):
    gas, held = PRICES["GAS"].copy(), PRICES["GAS"].copy()
    gas[-20:-15], gas[-15:-10], held[-20:-10] = np.nan, -1, held[-21]
    options = {"history": history(OIL=PRICES["OIL"], GAS=gas), "horizon": horizon}
    risk([*PRICES], **options)
    assert "var.missing=hold" in caplog.text
    found = risk([*PRICES], **options, missing="hold")
    assert_profits(found, "OIL", profits(PRICES["OIL"], horizon))
    assert_profits(found, "GAS", profits(held, horizon))
    assert "GAS has no move on 10 dates" in caplog.text


def test_a_history_that_starts_within_the_window_is_not_held():
    gas = np.where(np.arange(len(DAYS)) < len(DAYS) - 20, np.nan, PRICES["GAS"])
    found = risk([*PRICES], history=history(OIL=PRICES["OIL"], GAS=gas), missing="hold")
    assert found.result["status"].to_list() == ["ok", "inexact"]


def test_the_weighted_shortfall():
    """Of a tail of 2.5 moves, as Acerbi and Tasche define it."""
    found = risk([*PRICES], confidence=0.95, shortfall="weighted")
    losses = -np.sort(profits(PRICES["OIL"]) + profits(PRICES["GAS"]))[:3]
    expected = (losses[0] + losses[1] + losses[2] / 2) / 2.5
    assert found.currencies["value_at_risk", "expected_shortfall"].row(0) == pytest.approx(
        (losses[2], expected)
    )
    assert found.underlyings["shortfall_contribution"].sum() == pytest.approx(expected)


def test_a_proxy_outranks_an_underlyings_own_history():
    found = risk(["NEW", "GAS"], proxy={"new": "GAS", "GAS": "OIL"})
    for name in ("NEW", "GAS"):
        assert_profits(found, name, profits(PRICES["OIL"]))


@pytest.mark.parametrize(
    ("var", "words"),
    [
        ({"proxy": {"OIL": "WTI"}}, "gives OIL the moves of WTI, but .* no history of WTI"),
        ({"proxy": {"OIL": "GAS", "GAS": "OIL"}}, "circle: OIL to GAS to OIL"),
        ({"proxy": "GAS"}, "must be a mapping"),
        ({"end": "2026-03-17"}, "var.end is 2026-03-17"),
        ({"end": "soon"}, "var.end"),
        ({"end": DAYS[20]}, "too short"),
        ({"missing": "fill"}, "var.missing is 'fill'"),
        ({"shortfall": "mean"}, "var.shortfall is 'mean'"),
    ],
)
def test_a_bad_option_is_named(var, words):
    with pytest.raises(gpupricer.InputError, match=words):
        risk(**var)


def test_a_history_whose_columns_are_nearby_contracts(caplog):
    """With the expiries, it gives what the same prices give by contract."""
    expiries = [date(2025, 9, 22) + timedelta(weeks=4 * number) for number in range(14)]
    paths = PRICES["OIL"][:, None] * np.exp(
        RANDOM.normal(0, 0.003, (len(DAYS), 14)) + np.arange(14) / 50
    )
    dated, wide = (
        [],
        [
            "Back to Contents,Data 1",
            "Date," + ",".join(f"Contract {n} ($/bbl)" for n in range(1, 6)),
        ],
    )
    for day, prices in zip(map(date.fromisoformat, DAYS), paths.round(2), strict=True):
        live = [(end, price) for end, price in zip(expiries, prices, strict=True) if end >= day][:5]
        dated += [
            {"as_of": day, "underlying": "OIL", "date": end, "forward": price}
            for end, price in live
        ]
        wide.append(f'"{day:%b %d, %Y}",' + ",".join(str(price) for _, price in live))
    contracts = pl.DataFrame({"underlying": "OIL", "date": expiries})
    market = table({"underlying": "OIL", "price_type": "futures", "rate": 0})

    def run(**var):
        desk = {
            "market": market,
            "curves": contracts.with_columns(forward=70.0),
            "valuation_date": TODAY,
        }
        return gpupricer.value_at_risk(table(SWAP), **desk, var={"window": 100} | var).pnl["pnl"]

    source = advice(lambda: run(history=write("nearby.csv", "\n".join(wide))), "has no column")
    expected = run(history=table(*dated))
    np.testing.assert_allclose(run(history=source, expiries=contracts[:8]), expected, 0, 1e-9)
    assert "roll" not in caplog.text
    assert (np.abs(run(history=source) - expected) > 0.5).sum() == 5
    assert "each roll counts as a move" in caplog.text
    for late in (contracts[4:], contracts[-1:]):
        with pytest.raises(gpupricer.InputError, match=r"no contract in var\.expiries"):
            run(history=source, expiries=late)
