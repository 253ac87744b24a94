"""Variance gamma, NIG and CGMY.

Europeans are held to the formulas of `levy_laws.py`. That checks the laws, which is all that
method=fourier shares with the solver, and so averages are held to that method.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.engines.pde.error_control import bounds
from tests.commodities import CONTRACTS, TODAY, discount, on_days, priced, window, years
from tests.desk import night, table
from tests.helpers import CONTRACT as PAPERS_CALL
from tests.helpers import MERTON, MERTON_PRICE, ROOT, run
from tests.levy_laws import CGMY, LAWS, NIG, VG, levy_call, parameters
from tests.smiles import EXPIRIES, INDEX, european, forward, quote, volatility_of

CALL = {"option_type": "call", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.04}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def european_price(law, strike=100, maturity=1, rate=0.04, spot=100, sigma=0.0):
    growth = math.exp(rate * maturity)
    return levy_call(law, spot * growth, strike, maturity, sigma) / growth


def spike_of(law, maturity):
    """Where variance gamma's spot ends if its clock stands still."""
    sigma, theta, nu = parameters(law)
    return 100 * math.exp(0.04 * maturity) * (1 - nu * (theta + sigma**2 / 2)) ** (maturity / nu)


def reference(**trade):
    found = gpupricer.price(**trade, method="fourier", tolerance=1e-7)
    assert (found.status == "ok").all()
    return found.price


def assert_keeps_promise(found, expected, tolerance=1e-6):
    bound = np.where(found.status == "ok", 100 * tolerance, found.error_estimate)
    assert (np.abs(found.price - expected) <= bound).all()


@pytest.mark.parametrize("method", ["fast", "fourier"])
@pytest.mark.parametrize(
    ("law", "sigma"),
    [
        (VG, None),
        (NIG, None),
        (CGMY, None),
        (VG, 0.15),
        (CGMY | {"cgmy_c": 0.02, "cgmy_y": 1.7}, 0),
    ],
)
def test_one_fixing_is_a_european(law, sigma, method):
    strikes = [70, 100, 140]
    found = gpupricer.price(
        **CALL | law | {"strike": strikes}, sigma=sigma, fixings=1, method=method
    )
    assert (found.status == "ok").all()
    assert_keeps_promise(found, [european_price(law, k, sigma=sigma or 0) for k in strikes])


def test_cgmy_holds_at_the_poles_of_its_formula():
    """At Y = 0 it is variance gamma, and at Y = 1 it lies between its neighbours."""
    sigma, theta, nu = parameters(VG)
    root = math.sqrt(theta**2 * nu**2 / 4 + sigma**2 * nu / 2)
    rates = {"cgmy_g": 1 / (root - theta * nu / 2), "cgmy_m": 1 / (root + theta * nu / 2)}
    at_zero = gpupricer.price(**CALL, model="cgmy", cgmy_c=1 / nu, cgmy_y=0, **rates, fixings=1)
    assert at_zero.price == pytest.approx(european_price(VG), abs=1e-4)
    beside = [european_price(CGMY | {"cgmy_y": y}) for y in (1 - 1e-4, 1 + 1e-4)]
    at_one = gpupricer.price(**CALL | CGMY | {"cgmy_y": 1}, fixings=1)
    assert at_one.price == pytest.approx(np.mean(beside), abs=1e-4)


@each_law
def test_every_kind_of_strike_and_schedule(law):
    trade = CALL | law | {"strike": [100, 0, 50], "floating_strike": [0, 1, 0.5]}
    trade |= {"fixings": [[0], [6], [52]]}
    found = gpupricer.price(**trade)
    assert (found.status == "ok").all()
    assert_keeps_promise(found, reference(**trade))


@pytest.mark.slow_on_the_double
def test_every_back_end(backend):
    trade = CALL | NIG | {"strike": [100, 0], "floating_strike": [0, 1], "fixings": 3}
    found = gpupricer.price(**trade, backend=backend, tolerance=1e-5)
    assert (found.status == "ok").all()
    assert_keeps_promise(found, reference(**trade), 1e-5)


def test_short_variance_gamma_is_never_wrongly_ok_beside_its_spike():
    law, maturity = VG | {"vg_nu": 0.5}, 5 / 365
    spike = spike_of(law, maturity)
    strikes = spike * (1 + np.array([-1e-2, -1e-4, -1e-6, 0, 1e-5, 1e-3, 0.05]))
    expected = [european_price(law, strike, maturity) for strike in strikes]
    trade = CALL | law | {"strike": strikes, "maturity": maturity, "fixings": 1}
    for tolerance in (1e-5, 1e-6, 1e-7):
        assert_keeps_promise(gpupricer.price(**trade, tolerance=tolerance), expected, tolerance)
    assert "short time" in gpupricer.price(**trade, tolerance=1e-7).message[3]


def test_the_mixtures_error_is_in_the_estimate(monkeypatch):
    """With so coarse a mixture, the grid converges to a price that is far off."""
    monkeypatch.setattr(bounds, "MIXTURE_SHARE", 1e3)
    found = gpupricer.price(**CALL | VG, fixings=1)
    assert 1e-4 < abs(found.price - european_price(VG)) < found.error_estimate
    assert found.status == "inexact"


@pytest.mark.parametrize(
    ("values", "maturity", "strike", "tolerance"),
    [((1.3, 25, 11, 0.9), 1, 230, 1e-6), ((0.024294, 70.7, 19.89, 1.8515), 2.785, 256.45, 4e-5)],
)
def test_the_error_that_a_mixtures_shortest_terms_hide(values, maturity, strike, tolerance):
    """Each is outside the tolerance under a weaker floor for short jumps."""
    law = dict(zip(CGMY, ("cgmy", *values), strict=True))
    terms = {"strike": strike, "maturity": maturity, "sigma": 0.1}
    found = gpupricer.price(**CALL | law | terms, fixings=1, tolerance=tolerance)
    assert_keeps_promise(found, european_price(law, **terms), tolerance)


def test_the_same_with_two_strikes():
    law = {"model": "cgmy", "cgmy_c": 0.00398, "cgmy_g": 140.4, "cgmy_m": 5.039, "cgmy_y": 1.829}
    trade = CALL | law | {"strike": 58.95, "floating_strike": 0.5, "maturity": 2.38, "fixings": 2}
    assert_keeps_promise(gpupricer.price(**trade, sigma=0.1), reference(**trade, sigma=0.1))


def test_a_wide_average_is_not_taken_to_smooth_its_error_away():
    """Its early prices rule it, and the right tail all but loses the forward."""
    law = {"model": "nig", "nig_alpha": 19.7, "nig_beta": 18.7 - 1e-9, "nig_delta": 0.3}
    trade = CALL | law | {"maturity": 30, "sigma": 0.2, "fixings": 20}
    assert_keeps_promise(gpupricer.price(**trade, tolerance=1e-4), reference(**trade), 1e-4)


@pytest.mark.parametrize("nu", [1e-3, 1e-4, 1e-5])
def test_variance_gamma_stays_stable_as_it_nears_black_scholes(nu):
    trade = CALL | VG | {"vg_nu": nu, "maturity": [1, 5], "fixings": 12}
    found = gpupricer.price(**trade)
    assert (found.status == "ok").all()
    assert_keeps_promise(found, reference(**trade))


def test_the_reference_under_a_vast_variance():
    law = CGMY | {"cgmy_y": 1.99}
    assert reference(**CALL | law, fixings=1) == pytest.approx(european_price(law), abs=1e-5)


@pytest.mark.parametrize("law", [NIG, CGMY | {"cgmy_y": 0.5}], ids=["nig", "cgmy"])
def test_no_bit_of_a_price_depends_on_the_other_laws(law):
    """Both have a power of 1/2, for which NumPy has a short cut."""
    name = [*law][2]
    values = law[name] + np.arange(12) / 7
    together = gpupricer.price(**CALL | law | {name: values}, fixings=4).price
    alone = [gpupricer.price(**CALL | law | {name: value}, fixings=4).price for value in values]
    assert together.tolist() == alone


def test_delta_and_gamma_beside_the_spike_are_flagged():
    law, maturity = VG | {"vg_nu": 0.1}, 0.03
    spike = spike_of(law, maturity)
    trade = CALL | law | {"strike": [spike, 102], "maturity": maturity, "fixings": 1}
    found = gpupricer.price(**trade, greeks=True)
    assert (found.status.tolist(), "spike" in found.message[0]) == (["inexact", "ok"], True)
    for delta, strike in zip(found.delta, trade["strike"], strict=True):
        up, down = (european_price(law, strike, maturity, spot=spot) for spot in (100.05, 99.95))
        assert delta == pytest.approx((up - down) / 0.1, abs=1e-4)


def test_a_bump_does_not_cross_the_edge_of_a_finite_forward():
    law = NIG | {"nig_beta": 10 - 1e-5}
    found = gpupricer.price(**CALL | law, fixings=1, greeks=True, tolerance=1e-3)
    assert found.d_nig_beta > 0


def test_no_contract_has_a_vega_without_a_diffusion():
    contracts = [row | {"contract_sigma": 0} for row in CONTRACTS]
    priced(window("2026-07-01", "2026-07-31"), NIG, contracts, buckets="buckets.csv")
    assert pl.read_csv("buckets.csv")["vega"].to_list() == [0, 0]


def test_no_greek_depends_on_the_other_rows():
    trades = CALL | CGMY | {"cgmy_y": [0.2, 0.7, 0.7, 1.1], "maturity": [0.5, 1, 2, 1]}
    together = gpupricer.price(**trades, fixings=4, greeks=True)
    for row in (0, 2):
        own = {name: trades[name][row] for name in ("cgmy_y", "maturity")}
        alone = gpupricer.price(**trades | own, fixings=4, greeks=True)
        assert (alone.price, alone.d_cgmy_y) == (together.price[row], together.d_cgmy_y[row])


@each_law
def test_the_greeks_of_a_european(law):
    found = gpupricer.price(**CALL | law, fixings=1, sigma=0.1, greeks=True)

    def slope(name, value):
        def at(moved):
            if name in law:
                return european_price(law | {name: moved}, sigma=0.1)
            return european_price(law, **{"sigma": 0.1, name: moved})

        return (at(value * 1.001) - at(value * 0.999)) / (0.002 * value)

    assert found.delta == pytest.approx(slope("spot", 100), abs=5e-5)
    assert found.vega == pytest.approx(slope("sigma", 0.1), abs=1e-2)
    for name, value in [*law.items()][1:]:
        assert found.extras[f"d_{name}"] == pytest.approx(slope(name, value), rel=1e-3)
    assert "d_jump_intensity" not in found.extras


def test_the_greeks_at_the_ends_of_their_ranges():
    """With no diffusion there is no vega, and Y can't be bumped up to 2."""
    trade = CALL | CGMY | {"cgmy_c": 1e-7, "cgmy_y": 2 - 5e-6, "fixings": 1}
    found = gpupricer.price(**trade, greeks=True)
    assert (found.vega, found.status) == (0, "ok")
    assert found.d_cgmy_y > 0


@each_law
def test_monte_carlo(law):
    trade = CALL | law | {"fixings": 4, "strike": [85, 110], "sigma": 0.05}
    found = gpupricer.price(**trade, method=gpupricer.MonteCarlo(paths=300_000))
    assert (np.abs(found.price - reference(**trade)) < found.error_estimate).all()
    assert found.error_estimate.max() < 0.03
    assert ("not sampled exactly" in found.message[0]) == (law is CGMY)


@each_law
def test_the_papers_method_refuses_them_by_name(law):
    row = gpupricer.price_book(table(CALL | law), method="paper").row(0, named=True)
    assert row["status"] == "rejected"
    assert f"the model {law['model']} has infinitely many jumps" in row["message"]
    with pytest.raises(gpupricer.InputError, match="finite jump_intensity"):
        gpupricer.paper_iterates(**CALL | law)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (
            VG | {"vg_theta": 9},
            "no finite forward: vg_nu * (vg_theta + vg_sigma^2 / 2) must be under 1",
        ),
        (NIG | {"nig_beta": 10}, "no finite forward: nig_alpha - nig_beta must be above 1"),
        (NIG | {"nig_beta": -11}, "nig_alpha + nig_beta must be above 0"),
        (CGMY | {"cgmy_m": 1}, "cgmy_m above 1"),
        (CGMY | {"cgmy_y": 2}, "cgmy_y is 2"),
        (VG | {"vg_nu": None}, "vg_nu is empty"),
        (NIG | {"jump_intensity": 1}, "the model nig has no such parameter"),
        (NIG | {"vg_nu": 1}, "the model nig has no such parameter"),
    ],
)
def test_a_bad_law_rejects_its_row_alone(cells, words):
    result = gpupricer.price_book(table(CALL | cells, CALL | NIG | {"fixings": 1}))
    assert result["status"].to_list() == ["rejected", "ok"]
    assert words in result["message"][0]


def test_other_models_still_need_a_sigma():
    result = gpupricer.price_book(table(CALL | VG, CALL | MERTON))
    assert result["status"].to_list() == ["ok", "rejected"]
    assert "sigma is empty" in result["message"][1]


def test_columns_of_these_names_stop_no_trade_of_another_model():
    own = {"vg_nu": 0.2, "cgmy_y": "see notes", "NIG alpha": 3, "nig_betas": 1}
    market = table({"underlying": "X", "nig_delta": "?"})
    book = table(PAPERS_CALL | MERTON | own | {"underlying": "X"})
    row = gpupricer.price_book(book, market=market).row(0, named=True)
    assert (row["status"], row["NIG alpha"], row["cgmy_y"]) == ("ok", 3, "see notes")
    assert row["price"] == pytest.approx(MERTON_PRICE, abs=1e-4)


def test_a_result_has_their_greeks_only_if_an_input_has_the_columns():
    plain, mixed = (
        gpupricer.price_book(table(PAPERS_CALL | MERTON, *others), greeks=True)
        for others in ([], [CALL | NIG])
    )
    added = {name for name in mixed.columns if name not in plain.columns}
    assert {name for name in added if name.startswith("d_")} == {f"d_{n}" for n in [*NIG][1:]}


def test_scenarios_move_all_but_an_intensity_that_is_not_there():
    scenarios = table(
        {"scenario": "crash", "spot_shift": -0.1, "sigma_shift": 0.1},
        {"scenario": "jumpy", "jump_intensity_shift": 2},
    )
    book = table(CALL | NIG | {"fixings": 1})
    row = gpupricer.price_book(book, scenarios=scenarios).row(0, named=True)
    expected = european_price(NIG, spot=90, sigma=0.1) - european_price(NIG)
    assert (row["pnl_crash"], row["pnl_jumpy"]) == (pytest.approx(expected, abs=2e-4), 0)


@each_law
def test_on_futures(law):
    """The fixing is on CLV6, at 74 with a contract_sigma of 0.58."""
    day = "2026-09-01"
    expected = discount(day) * levy_call(law, 74, 69, years(day), 0.58)
    assert priced(on_days(day), law)["price"] == pytest.approx(expected, abs=7e-5)
    month = window("2026-08-03", "2026-08-31")
    expected = priced(month, law, method="fourier", tolerance=1e-7)["price"]
    assert priced(month, law)["price"] == pytest.approx(expected, abs=7e-5)


@pytest.mark.slow
def test_a_whole_night():
    """The example desk under Levy laws. Every measure runs, and the prices are checked."""
    folder = ROOT / "examples" / "futures"
    plain = pl.read_csv(folder / "market.csv")[:, :7].to_dicts()
    market = table(*(row | law for row, law in zip(plain, LAWS.values(), strict=True)))
    files = {role: folder / f"{role}.csv" for role in ("curves", "fixings")} | {"market": market}
    explain = {"valuation_date": "2026-05-11", "curves": folder / "curves-2026-05-11.csv"}
    var = {"window": 20, "history": folder / "history.csv"}
    book = folder / "book.csv"
    result = night(
        book,
        TODAY,
        **files,
        greeks=True,
        buckets="b.csv",
        report="r.html",
        var=var,
        explain=explain,
    )
    assert set(result["status"]) == {"ok"}
    expected = night(book, TODAY, **files, method="fourier", tolerance=1e-7)["price"]
    assert result["price"].to_list() == pytest.approx(expected.to_list(), abs=1e-4)
    deltas = pl.read_csv("b.csv").group_by("trade_id").agg(pl.len())
    assert len(deltas) > len(result) / 2
    assert "nig, nig_alpha 11, nig_beta \N{MINUS SIGN}4.5" in Path("r.html").read_text("utf-8")


@cache
def quotes_of(model, sigma):
    rows = []
    for day in EXPIRIES[1:]:
        level, time = forward(day), years(day)
        for step in range(-2, 3):
            strike = round(level * math.exp(0.2 * step * math.sqrt(time)), 2)
            price = levy_call(LAWS[model], level, strike, time, sigma)
            rows.append(quote(day, strike, volatility_of(price, level, strike, time)))
    return rows


def calibrated(model, sigma, **options):
    quotes = table(*quotes_of(model, sigma))
    return gpupricer.calibrate(
        quotes, model=model, market=table(INDEX), valuation_date=TODAY, **options
    )


@pytest.mark.parametrize(("sigma", "fixed"), [(0.1, {}), (0.0, {"sigma": 0})])
@each_law
def test_the_parameters_come_back_and_go_into_a_run(law, sigma, fixed):
    found = calibrated(law["model"], sigma, fixed=fixed)
    row = found.market.row(0, named=True)
    assert [row[name] for name in law][1:] == pytest.approx(parameters(law), rel=0.01)
    quoted = quotes_of(law["model"], sigma)[-2]
    day, files = quoted["expiry_date"], {"market": found.market, "curves": found.curves}
    expected = discount(day) * levy_call(law, forward(day), quoted["strike"], years(day), sigma)
    assert night(european(quoted), TODAY, **files)["price"][0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("sigma", [0.1, 0.0])
@each_law
def test_a_run_from_quotes_finds_the_diffusion_beside_the_law(law, sigma):
    quotes = quotes_of(law["model"], sigma)
    files = {"market": table(INDEX | law), "quotes": table(*quotes)}
    result = night(european(quotes[3]), TODAY, **files, details=True)
    assert result["diffusion_sigma"][0] ** 2 == pytest.approx(sigma**2, abs=1e-7)


def test_a_fit_keeps_a_finite_forward():
    with pytest.raises(gpupricer.InputError, match="no finite forward"):
        calibrated("nig", 0.1, fixed={"nig_alpha": 3, "nig_beta": 2.5})
    row = calibrated("nig", 0.1, fixed={"nig_alpha": 1.5}).summary.row(0, named=True)
    assert -1.5 < row["nig_beta"] < 0.5


@pytest.mark.slow
def test_the_command_sweeps_them_and_lends_them_no_sigma():
    terms = ["contract.fixings=1", "market.rate=0.04", "contract.strike=100", "output=out.csv"]
    run("model.name=nig", *(f"model.{name}={NIG[name]}" for name in [*NIG][1:]), *terms)
    assert pl.read_csv("out.csv")["price"][0] == pytest.approx(european_price(NIG), abs=1e-4)
    run("-m", "model=variance_gamma,nig,cgmy", *terms)
    for row in pl.read_csv("out.csv").to_dicts():
        assert "value" not in row
        law = {name: row[name] for name in LAWS[row["model"]]}
        assert row["price"] == pytest.approx(european_price(law), abs=1e-4)


def test_a_sigma_that_may_be_left_from_another_model_is_warned_of():
    market = table({"underlying": "X", "sigma": 0.2} | MERTON)
    trade = CALL | NIG | {"underlying": "X", "fixings": 1}
    left, own = gpupricer.price_book(table(trade, trade | {"sigma": 0.2}), market=market).to_dicts()
    assert left["price"] == own["price"] == pytest.approx(european_price(NIG, sigma=0.2), abs=1e-4)
    assert ("as a diffusion" in left["message"], own["message"]) == (True, "")
