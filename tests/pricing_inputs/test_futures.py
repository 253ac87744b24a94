"""Contracts, rolls and the model across them.

Expected values are Black's formula, a quadrature written here, or from data/README.md's recursion.
"""

import math

import numpy as np
import polars as pl
import pytest

import gpupricer
from tests.commodities import (
    CALL,
    CONTRACTS,
    DESK,
    JUMPS,
    TODAY,
    changed,
    discount,
    market,
    on_days,
    priced,
    window,
    years,
)
from tests.desk import history, night, one, table, weekdays
from tests.helpers import black

WITHIN = 7e-5
JULY, FLOATING = window("2026-07-01", "2026-07-31"), {"payoff": "average_strike", "strike": None}


@pytest.mark.slow_on_the_double
def test_the_reference_desk(backend):
    result = gpupricer.price_book(**DESK, backend=backend)
    first_forward = result["underlying"].replace_strict(
        {"WTI": 59.158, "BRENT": 73.714, "GAS": 3.1127}
    )
    assert set(result["status"]) == {"ok"}
    assert ((result["price"] - result["expected_price"]).abs() / first_forward).max() < 1e-6
    np.testing.assert_allclose(result["value"], result["expected_value"], 1e-6, 0.01)


def test_the_reference_method_takes_the_same_projection():
    book = pl.read_csv(DESK["book"]).filter(pl.col("trade_id").is_in(["F01", "F07", "F09", "F14"]))
    result = gpupricer.price_book(**DESK | {"book": book}, method="fourier", tolerance=1e-8)
    np.testing.assert_allclose(result["price"], result["expected_price"], 0, 1e-6)


def test_each_contract_has_its_own_sigma():
    row = priced(window("2026-06-23", "2026-07-21", calendar="XNYS"))
    assert row["price"] == pytest.approx(4.884933, abs=WITHIN)


def test_sigmas_may_fall_from_winter_to_spring():
    gas = [
        {"underlying": "OIL", "date": day, "forward": forward, "contract_sigma": sigma}
        for day, forward, sigma in (("2027-02-24", 4.2, 0.58), ("2027-03-29", 3.5, 0.42))
    ]
    book = [
        window("2027-02-01", "2027-02-24", strike=4.2, calendar="XNYS"),
        window("2027-03-01", "2027-03-29", strike=3.5, calendar="XNYS", trade_id="B"),
    ]
    result = night(book, "2026-11-16", **market(contracts=gas))
    assert result["price"].to_list() == pytest.approx([0.458940, 0.320752], abs=5e-6)


@pytest.mark.parametrize(
    ("day", "terms", "place"),
    [
        ("2026-06-22", {}, 1),
        ("2026-06-22", {"roll_days": 1}, 2),
        ("2026-06-18", {"roll_days": 2}, 1),
        ("2026-06-18", {"roll_days": 2, "calendar": "XNYS"}, 2),  # The 19th is closed.
        ("2026-06-21", {"roll_days": 1}, 1),  # A Sunday.
        ("2026-06-21", {"roll_days": 2}, 2),
        ("2026-06-22", {"contract_offset": 2}, 3),
        ("2026-06-22", {"roll_days": 1, "contract_offset": 2}, 4),
        ("2026-05-13", {"roll_days": 30}, 2),
    ],
    ids=str,
)
def test_the_contract_that_a_fixing_takes(day, terms, place):
    contract = CONTRACTS[place]
    call = black(contract["forward"], 69, contract["contract_sigma"] ** 2 * years(day))
    assert priced(on_days(day, **terms))["price"] == pytest.approx(discount(day) * call, abs=WITHIN)


def test_a_rejected_neighbour_does_not_stop_the_roll():
    day = "2026-06-22"
    book = [on_days(day, option_type="cal"), on_days(day, trade_id="B")]
    price = night(book, TODAY, **market({"roll_days": 1}))["price"][1]
    assert price == pytest.approx(discount(day) * black(69, 69, 0.48**2 * years(day)), abs=WITHIN)


def test_a_named_contract_with_no_prices_brings_a_warning(caplog):
    priced(JULY, None, changed(2, forward=None, contract_sigma=None))
    assert "row 3" in caplog.text


def test_a_misnamed_sigma_of_a_contract_is_not_taken_for_a_term_sigma():
    curves = table(*CONTRACTS).rename({"contract_sigma": "contract_vol"})
    with pytest.raises(gpupricer.InputError, match="looks like contract_sigma"):
        one(JULY, TODAY, **market() | {"curves": curves})


def test_the_book_outranks_the_market_files_roll_and_the_contracts_sigmas():
    day = "2026-06-22"
    row = priced(on_days(day, roll_days=0, sigma=0.2), {"roll_days": 1, "sigma": 0.9})
    assert row["price"] == pytest.approx(
        discount(day) * black(70, 69, 0.04 * years(day)), abs=WITHIN
    )


def test_todays_and_tomorrows_fixings_take_their_rolled_contracts():
    swap = on_days("2026-05-18", "2026-05-19", option_type="swap", strike=0, roll_days=1)
    row = priced(swap, today="2026-05-18", greeks=True, rate=0)
    assert (row["price"], row["theta"]) == pytest.approx(((71 + 70) / 2, 0), abs=1e-10)


def test_the_spot_may_be_left_out_and_moves_no_price():
    without, given = (priced(JULY, crude, greeks=True) for crude in ({}, {"spot": 80}))
    assert without["price"] == pytest.approx(given["price"], abs=WITHIN)
    assert without["delta"] * 71 == pytest.approx(given["delta"] * 80, rel=1e-5)


def two_fixings(first, second, variances, covariance, strike):
    """The call on two lognormal masses: Black's given the first, summed by Gauss and Hermite."""
    slope, total = covariance / variances[0], 0.0
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(120), strict=True):
        move = math.sqrt(variances[0]) * node
        rest = strike - first * math.exp(move - variances[0] / 2)
        mean = second * math.exp(slope * move - slope * covariance / 2)
        call = black(mean, rest, variances[1] - slope * covariance) if rest > 0 else mean - rest
        total += weight * call / math.sqrt(2 * math.pi)
    return total


EARLY, LATE = "2026-07-15", "2026-09-15"
RHO = math.exp(-3 * years("2026-09-22", "2026-07-21"))


@pytest.mark.parametrize("sigmas", [(0.48, 0.58), (0.3, 0.3)], ids=["by contract", "flat"])
def test_the_projection_of_two_fixings(sigmas):
    (near, far), terms = sigmas, {"sigma": 0.3} if sigmas[0] == sigmas[1] else {}
    rate = ((69 * near) ** 2 + 2 * RHO * 69 * near * 74 * far + (74 * far) ** 2) / (69 + 74) ** 2
    first = rate * years(EARLY)
    call = two_fixings(34.5, 37, (first, first + far**2 * years(LATE, EARLY)), first, 69)
    row = priced(on_days(EARLY, LATE, correlation_decay=3, **terms))
    assert row["price"] == pytest.approx(discount(LATE) * call, abs=WITHIN)


@pytest.mark.parametrize("column", ["term_sigma", "forward_sigma"])
def test_the_correlation_applies_under_a_curve_of_sigma(column):
    curves = [row | {"contract_sigma": None, column: 0.3} for row in CONTRACTS]
    flat = priced(JULY | {"sigma": 0.3}, {"correlation_decay": 3})
    row = priced(JULY, {"correlation_decay": 3}, curves)
    assert row["price"] == pytest.approx(flat["price"], abs=WITHIN)
    assert ("contract_sigma" in row["message"]) == (column == "term_sigma")


def test_a_continuous_average_is_the_limit_of_many_fixings():
    trade = CALL | {"maturity": 122 / 365, "average_start": 50 / 365, "correlation_decay": 1}
    coarse, fine, continuous = (
        priced(trade | {"fixings": count}, tolerance=1e-7)["price"] for count in (720, 1440, 0)
    )
    assert continuous == pytest.approx(2 * fine - coarse, abs=3e-5)


@pytest.mark.parametrize("floating", [False, True])
def test_the_simulation_has_a_factor_for_each_contract(floating):
    variances, covariance = (0.48**2 * years(EARLY), 0.58**2 * years(LATE)), RHO * 0.48 * 0.58
    covariance *= years(EARLY)
    call = two_fixings(34.5, 37, variances, covariance, 69)
    if floating:  # Margrabe's formula.
        call = black(37, 34.5, sum(variances) - 2 * covariance)
    trade = on_days(EARLY, LATE, correlation_decay=3, **FLOATING if floating else {})
    row = priced(trade, method=gpupricer.MonteCarlo(paths=1_000_000))
    assert abs(row["price"] - discount(LATE) * call) < row["error_estimate"] < 0.02


def test_the_simulation_carries_a_contract_through_the_rolls_before_it():
    """Only the first and the last fixing weigh anything."""
    days = (EARLY, "2026-08-14", LATE)
    trade = on_days(*days, correlation_decay=3, fixing_weights="1 1e-12 1", **FLOATING)
    variance = 0.48**2 * years(EARLY) + 0.58**2 * years(LATE) - 2 * RHO * 0.48 * 0.58 * years(EARLY)
    row = priced(trade, method=gpupricer.MonteCarlo(paths=400_000))
    assert abs(row["price"] - discount(LATE) * black(37, 34.5, variance)) < row["error_estimate"]


def test_a_floating_strike_needs_contracts_that_move_as_one():
    within = priced(on_days("2026-07-01", EARLY, correlation_decay=3, **FLOATING))
    margrabe = black(34.5, 34.5, 0.48**2 * years(EARLY, "2026-07-01"))
    assert within["price"] == pytest.approx(discount(EARLY) * margrabe, abs=WITHIN)
    across, alike = on_days(EARLY, LATE, **FLOATING), changed(4, contract_sigma=0.48)
    margrabe = black(37, 34.5, 0.48**2 * years(LATE, EARLY))
    assert priced(across, None, alike)["price"] == pytest.approx(
        discount(LATE) * margrabe, abs=WITHIN
    )
    for row in (priced(across), priced(across, {"correlation_decay": 0.1}, alike)):
        assert (row["status"], "method=monte_carlo" in row["message"]) == ("rejected", True)


@pytest.mark.parametrize(
    ("contracts", "words"),
    [
        (changed(3, contract_sigma=None), "has no contract_sigma"),
        (changed(3, contract_sigma=44), "row 4: contract_sigma is 44"),
        ([*CONTRACTS, CONTRACTS[3] | {"contract_sigma": 0.45}], "conflicting"),
    ],
    ids=["empty", "a percentage", "twice"],
)
def test_a_contract_with_no_sigma_rejects_only_the_options_that_fix_on_it(contracts, words):
    book = [JULY, on_days(EARLY, LATE), JULY | {"option_type": "swap"}, JULY | {"sigma": 0.3}]
    result = night(book, TODAY, **market({"sigma": 0.3}, contracts))
    assert result["status"].to_list() == ["rejected", "ok", "ok", "ok"]
    assert all(part in result["message"][0] for part in ("CLU6", "2026-08-20", words))


@pytest.mark.parametrize(
    ("trade", "crude", "contracts", "words"),
    [
        (on_days("2026-12-21", roll_days=1), {}, CONTRACTS, "roll_days is 1.*after 2026-12-21"),
        (JULY | {"contract_offset": 5}, {}, CONTRACTS, "contract_offset is 5"),
        (JULY | {"contract_offset": 50}, {}, CONTRACTS, "contract_offset is 50"),
        (JULY | {"contract_offset": 1}, {}, changed(4, forward=-1), "forward is -1"),
        (JULY, {"roll_days": 0.5}, CONTRACTS, "roll_days is 0.5"),
        (JULY | {"correlation_decay": -1}, {}, CONTRACTS, "correlation_decay is -1"),
        (JULY, {"price_type": "spot", "spot": 70, "sigma": 0.3}, CONTRACTS, "not futures"),
        (JULY, {}, changed(2, term_sigma=0.3), "contract_sigma beside term_sigma"),
        (
            CALL | {"maturity": 0.2, "calendar": "XLME"},
            {"roll_days": 1},
            CONTRACTS,
            "XLME.*unknown",
        ),
    ],
)
def test_faults_are_named(trade, crude, contracts, words):
    result = night(trade, TODAY, **market(crude, contracts))
    assert (result["status"][0], result["message"].str.contains(words)[0]) == ("rejected", True)


def test_terms_of_futures_stop_no_other_trade():
    trade = JULY | {"model": "black_scholes", "spot": 70, "rate": 0.04, "sigma": 0.3}
    row = one(trade | {"roll_days": 1, "contract_offset": "front"}, TODAY)
    assert row["price"] == one(trade, TODAY)["price"]
    assert "roll_days is 1, but" in row["message"]


def test_greeks_and_scenarios_move_every_contract():
    trade, crude = window("2026-05-13", "2026-09-30"), JUMPS | {"correlation_decay": 0.5}
    shifts = [{"scenario": "up", "sigma_shift": 0.05}, {"scenario": "down", "sigma_shift": -0.35}]
    shifts += [{"scenario": "gone", "sigma_shift": -0.4}]
    row = priced(trade, crude, greeks=True, scenarios=table(*shifts))

    def moved(shift):
        contracts = [
            one | {"contract_sigma": abs(one["contract_sigma"] + shift)} for one in CONTRACTS
        ]
        return priced(trade, crude, contracts, tolerance=1e-7)["price"]

    assert row["vega"] == pytest.approx((moved(0.01) - moved(-0.01)) / 0.02, abs=7e-3)
    assert row["pnl_up"] == pytest.approx(moved(0.05) - row["price"], abs=2 * WITHIN)
    assert row["pnl_down"] == pytest.approx(moved(-0.35) - row["price"], abs=2 * WITHIN)
    assert (row["pnl_gone"], row["status"]) == (None, "inexact")
    tomorrow = priced(trade, crude, today="2026-05-13", fixings=history({"2026-05-13": 71}))
    assert row["theta"] == pytest.approx(tomorrow["price"] - row["price"], abs=2 * WITHIN)


def fixing_count(trade, **options):
    return priced(trade, details=True, **options)["future_fixings"]


def test_joined_calendars_are_open_when_all_are():
    summer = window("2026-05-13", "2026-09-30")
    closed = ("2026-05-25", "2026-06-19", "2026-07-03", "2026-08-31", "2026-09-07")
    days = weekdays("2026-05-13", "2026-09-30", closed)
    assert priced(summer | {"calendar": "XNYS + xlon"})["price"] == priced(on_days(*days))["price"]
    own = table({"calendar": "Desk", "date": "2026-07-01"})
    assert fixing_count(summer | {"calendar": "XLON+XNYS+desk"}, holidays=own) == len(days) - 1


@pytest.mark.parametrize("name", ["US+UK", "XNYS+XLON"])
def test_a_list_of_holidays_with_a_plus_in_its_name_stands_alone(name, caplog):
    own = table({"calendar": name, "date": "2026-07-01"})
    assert fixing_count(JULY | {"calendar": name}, holidays=own) == 22
    assert ("a calendar of its own" in caplog.text) == (name == "XNYS+XLON")


@pytest.mark.parametrize("name", ["XLME", "XNYS+XLME"])
def test_an_unknown_calendar_is_told_how_to_be_supplied(name):
    message = priced(JULY | {"calendar": name})["message"]
    assert "market.holidays" in message
    assert "XMEX" not in message
