"""Fits to quotes that the formulas of `smiles.py` made."""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from tests.commodities import CONTRACTS, CRUDE, TODAY, discount, years
from tests.desk import night, table, write
from tests.helpers import CALIBRATE, black, run
from tests.smiles import (
    EXPIRIES,
    INDEX,
    KOU,
    MERTON,
    MIXTURE,
    european,
    forward,
    model_quotes,
    quote,
)

SIGMAS = (0.24, 0.22, 0.21, 0.2)
LAWS = {"black_scholes": {"model": "black_scholes"}, "merton": MERTON, "kou": KOU}
LAWS |= {"hyperexponential": MIXTURE}
# With fewer and larger jumps, each has a second valley that fits it to a hundredth of a point.
LAWS |= {
    "small jumps": MERTON | {"jump_intensity": 7.0, "jump_mean": -0.09, "jump_std": 0.075},
    "rises": MERTON | {"jump_intensity": 1.3, "jump_mean": 0.08, "jump_std": 0.085},
}
OPTIONS = {"2026-06-16": CONTRACTS[1], "2026-07-16": CONTRACTS[2], "2026-09-17": CONTRACTS[4]}


@cache
def of_index(law):
    return model_quotes(LAWS[law], zip(EXPIRIES, map(forward, EXPIRIES), SIGMAS, strict=True))


@cache
def of_crude():
    points = ((day, row["forward"], row["contract_sigma"] / 2) for day, row in OPTIONS.items())
    return model_quotes(KOU, points, "OIL")


def noisy(rows, size=0.002):
    noise = np.random.default_rng(0).normal(0, size, len(rows))
    pairs = zip(rows, noise.tolist(), strict=True)
    return [row | {"implied_volatility": row["implied_volatility"] + add} for row, add in pairs]


def fitted(quotes, model="kou", **options):
    options = {"market": table(INDEX), "valuation_date": TODAY} | options
    return gpupricer.calibrate(table(*quotes), model=model, **options)


def summary(*arguments, **options):
    return fitted(*arguments, **options).summary.row(0, named=True)


def assert_has(row, law, within=1e-4):
    names = [name for name in law if name != "model"]
    expected = [float(law[name]) for name in names]
    assert [float(row[name]) for name in names] == pytest.approx(expected, rel=within)


@pytest.mark.parametrize("law", LAWS)
def test_the_parameters_come_back(law):
    found = fitted(of_index(law), LAWS[law]["model"], terms=1)
    assert_has(found.market.row(0, named=True), LAWS[law])
    assert found.curves["term_sigma"].to_list() == pytest.approx(SIGMAS, rel=1e-4)
    assert (found.summary["error"][0] < 1e-8, found.warnings) == (True, [])


DESK = {"market": table(INDEX | {"sigma": 0.9} | MERTON, CRUDE | {"lot_size": 1000})}
DESK |= {"curves": table(*CONTRACTS)}


def test_the_files_go_into_a_run_and_the_solver_gives_the_fit():
    found = fitted(noisy([*of_index("kou"), *of_crude()]), output="fitted", **DESK)
    rows = pl.read_csv("fitted/fit.csv").to_dicts()
    files = {"market": "fitted/market.csv", "curves": "fitted/curves.csv"}
    result = night([*map(european, rows)], TODAY, **files, input={"strict": True})
    expected = [
        discount(day)
        * black(row["forward"], row["strike"], row["model_volatility"] ** 2 * years(day))
        for row in rows
        for day in [row["expiry_date"]]
    ]
    assert result["price"].to_list() == pytest.approx(expected, abs=7e-5)
    assert set(result["message"]) == {""}
    again = night([*map(european, rows)], TODAY, market=found.market, curves=found.curves)
    assert again["price"].equals(result["price"])
    assert found.market["lot_size"].to_list() == [None, 1000]
    assert {"sigma", "jump_mean"}.isdisjoint(found.market.columns)
    record = json.loads(Path("fitted/audit.json").read_text("utf-8"))
    digest = hashlib.sha256(Path(files["curves"]).read_bytes()).hexdigest()
    assert (record["curves"]["sha256"], record["counts"]["ok"]) == (digest, 2)


def test_contracts_without_quotes_take_their_neighbours_and_other_underlyings_stay():
    curves = table(*CONTRACTS, {"underlying": "IDX", "date": EXPIRIES[0], "term_sigma": 0.5})
    found = fitted(of_crude(), market=DESK["market"], curves=curves)
    sigmas = [0.3, 0.3, 0.24, 0.24 + 0.05 * 30 / 63, 0.29, 0.29, 0.29, 0.29]
    assert found.curves["contract_sigma"][:8].to_list() == pytest.approx(sigmas, rel=1e-5)
    assert found.curves["contract"][:8].to_list() == [row["contract"] for row in CONTRACTS]
    assert found.curves["term_sigma"][8] == 0.5
    assert (found.market["sigma"][0], found.market["jump_mean"][0]) == (0.9, -0.15)
    assert "2026-05-19, 2026-08-20" in found.warnings[0]


def test_files_in_another_dialect_or_in_parts_come_out_plain_and_whole():
    write("levels.csv", "Underlying;Spot;COB\nidx;100,0;12/05/2026\n")
    write("rates.csv", "underlying,rate,dividend_yield,desk\nIDX,4%,0.01,A\n")
    write("market.yaml", "- path: levels.csv\n- path: rates.csv\n")
    write("curves.csv", "underlying;date;zero_rate;forward_sigma\nIDX;14/08/2026;0,04;0,7\n")
    found = fitted(of_index("kou"), market="market.yaml", curves="curves.csv", output="fitted")
    assert_has(found.market.row(0, named=True), KOU)
    files = {"market": "fitted/market.csv", "curves": "fitted/curves.csv"}
    trade = european(of_index("kou")[10])
    assert night(trade, TODAY, **files)["status"][0] == "ok"
    assert "as_of is 2026-05-12" in night(trade, "2026-05-13", **files)["message"][0]


def test_without_a_model_each_keeps_the_market_files():
    market = table(INDEX | {"model": "merton"}, CRUDE | {"model": "kou"})
    found = fitted([*of_index("merton"), *of_crude()], None, market=market, curves=DESK["curves"])
    for row, law in zip(found.summary.to_dicts(), (MERTON, KOU), strict=True):
        assert_has(row, law)


def test_the_total_variance_never_falls():
    quotes = [quote(day, 100, level) for day, level in zip(EXPIRIES, (0.5, 0.2), strict=False)]
    found = fitted(quotes, "black_scholes")
    early, late = found.curves["term_sigma"] ** 2 * pl.Series([*map(years, EXPIRIES[:2])])
    assert (late >= early, found.summary["status"][0]) == (True, "inexact")
    assert "forward sigma up to 2026-08-14 is at its lower bound" in found.summary["message"][0]


def test_parameters_are_fixed_or_bounded():
    row = summary(of_index("kou"), fixed={"p_up": 0.3, "eta_up": 14})
    assert_has(row, KOU)
    assert (row["p_up"], row["eta_up"]) == (0.3, 14)
    row = summary(of_index("kou"), bounds={"eta_down": (9, 30)})
    assert row["eta_down"] == pytest.approx(9, abs=1e-12)
    assert "eta_down is at its lower bound, 9." in row["message"]
    everything = {name: KOU[name] for name in KOU if name != "model"}
    found = fitted(of_index("kou"), fixed=everything)
    assert found.curves["term_sigma"].to_list() == pytest.approx(SIGMAS, rel=1e-7)


@pytest.mark.parametrize("choice", [{"fixed": {"sigma": 0.1}}, {"bounds": {"sigma": [0, 0.1]}}])
def test_sigma_is_fixed_or_bounded(choice):
    found = fitted(of_index("black_scholes"), "black_scholes", **choice)
    assert found.curves["term_sigma"].to_list() == pytest.approx([0.1] * 4)
    assert found.fit["model_volatility"].to_list() == pytest.approx([0.1] * 28)


@pytest.mark.parametrize("fixed", [{"jump_intensity": 0}, {"jump_mean": 0, "jump_std": 0}])
def test_jumps_that_are_fixed_to_nothing_leave_the_sigmas_alone(fixed):
    found = fitted(noisy(of_index("black_scholes"), 1e-5), "merton", fixed=fixed)
    assert found.curves["term_sigma"].to_list() == pytest.approx(SIGMAS, rel=1e-4)
    assert "jump_" in found.summary["message"][0]


def test_fixed_lists_give_the_number_of_terms():
    fixed = {"up_weights": [0.3], "down_weights": [0.7]}
    assert_has(summary(of_index("hyperexponential"), "hyperexponential", fixed=fixed), MIXTURE)


def test_yesterdays_parameters_hold_as_stiffly_as_asked(caplog):
    yesterday = KOU | {"jump_intensity": 3.0, "eta_down": 9.0}
    previous = table({"underlying": "IDX", "as_of": "2026-05-11"} | yesterday)
    rates = [
        summary(of_index("kou"), previous=previous, stiffness=stiffness)["eta_down"]
        for stiffness in (0, 0.01, 100)
    ]
    assert (rates[0], rates[2]) == pytest.approx((7, 9), rel=1e-4)
    assert 7.1 < rates[1] < 8.9
    assert_has(summary(of_index("merton"), "merton", previous=previous), MERTON)
    assert "has no such merton law for IDX" in caplog.text


def test_what_the_quotes_leave_open_is_named():
    at_the_money = of_index("kou")[3::7]
    assert (
        "do not determine jump_intensity, p_up, eta_up, eta_down"
        in summary(at_the_money)["message"]
    )
    assert summary(of_index("kou"), fixed={"p_up": 0})["message"].count("determine eta_up.") == 1
    assert summary(noisy(of_index("merton"), 2e-4), "merton")["message"] == ""


def test_weights_count_on_the_squared_errors():
    quotes = [quote(EXPIRIES[0], 95, 0.2, weight=3), quote(EXPIRIES[0], 105, 0.3, weight=None)]
    found = fitted(quotes, "black_scholes")
    assert found.curves["term_sigma"][0] == pytest.approx(0.225)
    assert found.summary["error"][0] == pytest.approx(0.025 * 3**0.5)


def test_jumps_that_exceed_a_quote_are_foretold():
    quotes = [*of_index("kou"), quote(EXPIRIES[0], 70, 0.3, weight=1e-6)]
    assert "The jumps alone exceed 1 quote," in summary(quotes)["message"]


def test_bad_quotes_are_left_out_and_listed():
    call = quote(EXPIRIES[1], 90, None, option_type="call")
    bad = {
        "crossed": call | {"bid": 14, "ask": 13},
        "intrinsic": call | {"price": 9},
        "valuation date": call | {"price": 14, "as_of": "2026-05-11"},
        "weight is 0": call | {"price": 14, "weight": 0},
        "so far from the money": quote(EXPIRIES[0], 300, 0.2),
    }
    found = fitted([*of_index("kou"), *bad.values()], output="fitted")
    assert_has(found.market.row(0, named=True), KOU)
    left_out = found.fit.filter(status="left_out")
    assert (found.summary["left_out"][0], left_out["model_volatility"].null_count()) == (5, 5)
    page = Path("fitted/report.html").read_text("utf-8")
    for words, message in zip(bad, left_out["message"], strict=True):
        assert (words in message, words in page, words in str(found.warnings)) == (True,) * 3


def test_the_report_has_each_smile_and_keeps_text_as_text():
    name = "=<script>A"
    quotes = [row | {"underlying": name, "note": "=1+1"} for row in of_index("kou")]
    fitted(quotes, market=table(INDEX | {"underlying": name}), output="fitted")
    page = Path("fitted/report.html").read_text("utf-8")
    assert (page.count("<polyline"), page.count("<circle"), "<script" in page) == (4, 28, False)
    assert "taken as European" in page
    assert ",'=1+1," in Path("fitted/fit.csv").read_text("utf-8")
    trade = european(quotes[3])
    result = night(trade, TODAY, market="fitted/market.csv", curves="fitted/curves.csv")
    assert result["status"][0] == "ok"


@pytest.mark.slow
def test_a_fit_depends_on_neither_the_others_nor_the_workers():
    quotes = noisy([*of_crude(), *of_index("kou")])
    both, alone = fitted(quotes, **DESK, workers=2), fitted(quotes[21:][::-1], **DESK)
    assert both.summary.row(1) == alone.summary.row(0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "ku"}, "Did you mean kou"),
        ({"model": None}, "No model is given"),
        ({"fixed": {"jump_mean": 0}}, "no parameter of kou"),
        ({"fixed": {"p_up": 1.5}}, "from 0 to 1"),
        ({"fixed": {"p_up": [0.1, 0.2]}}, "one number"),
        ({"bounds": {"p_up": (0.6, 0.4)}}, "lowest value"),
        ({"fixed": {"p_up": 0.5}, "bounds": {"p_up": (0, 1)}}, "both fixed and bounded"),
        ({"model": "hyperexponential", "fixed": {"up_weights": [0.3]}}, "tied to other"),
        ({"bounds": {"jump_intensity": (0, 1e-7)}}, "no room"),
        ({"model": None, "market": table(INDEX | {"model": "heston"})}, "model is 'heston'"),
        ({"starts": 0}, "starts is 0"),
        ({"market": None}, "market is None"),
        ({"market": "market.csv", "output": "."}, "would overwrite"),
        ({"output": "market.csv"}, "is a file"),
        ({"output": "no/folder"}, "does not exist"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_choices_are_refused(options, words):
    before = Path(write("market.csv", [INDEX])).read_bytes()
    with pytest.raises(gpupricer.InputError, match=words):
        fitted(of_index("kou"), **options)
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def command(*arguments, status):
    write("market.csv", [INDEX])
    write("quotes.csv", [*of_index("kou"), *[quote(EXPIRIES[0], 9, 0.2, "NEW")] * (status == 3)])
    keys = ("market.file=market.csv", "market.quotes=quotes.csv", f"valuation_date={TODAY}")
    return run(*keys, *arguments, status=status, program=CALIBRATE)


def test_the_command_exits_3_for_a_poor_fit_or_none():
    done = command("model=black_scholes", "output=fitted", status=3)
    assert [line.split()[:2] for line in done.stdout.splitlines()[1:]] == [
        ["IDX", "inexact"],
        ["NEW", "rejected"],
    ]
    assert ("The fit is poor" in done.stderr, "not in market.csv" in done.stderr) == (True, True)
    assert pl.read_csv("fitted/summary.csv")["status"].to_list() == ["inexact", "rejected"]


@pytest.mark.slow
def test_the_commands_keys():
    command(
        "model=kou", "fixed.p_up=0.3", "bounds.eta_up=[5,12]", "starts=2", "output=a b", status=0
    )
    assert pl.read_csv("a b/market.csv").select("p_up", "eta_up").row(0) == pytest.approx((0.3, 12))
    command("model=kou", "previous=a b/market.csv", "output=a b", "input.strict=true", status=0)
    assert "Did you mean fixed.p_up?" in command("model.p_up=0.3", status=1).stderr
    assert "needs market.quotes and" in run("model=kou", status=1, program=CALIBRATE).stderr
    assert "American" in run("--help", program=CALIBRATE).stdout
