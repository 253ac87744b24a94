"""Value at risk, and scenarios of single points.

Expected profits are those of plain runs on edited market files, or else arithmetic.
"""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.engines.pde.fast import Fast
from gpupricer.runs.execution import sizing
from tests import commodities
from tests.commodities import CONTRACTS, JUMPS, TODAY, changed, on_days, window
from tests.desk import advice, history, night, table, weekdays, write
from tests.helpers import ROOT, failure, run
from tests.smiles import EXPIRIES, INDEX, KOU, quote
from tests.stopping import stopping_at

DAYS = weekdays("2025-11-01", TODAY)[-121:]
WINDOW = len(DAYS) - 1
STOCK = INDEX | KOU | {"sigma": 0.25, "currency": "USD"}
PAST = history(dict.fromkeys(weekdays("2026-05-01", "2026-05-11"), 100), "IDX")
WITHIN = 1e-6


def walk(size, *shape, seed):
    steps = size * np.random.default_rng(seed).standard_t(4, (len(DAYS), *shape))
    return np.exp(steps.cumsum(axis=0))


SPOTS, SIGMAS = 100 * walk(0.015, seed=1), 0.3 * walk(0.03, seed=2)
LEVELS = pl.DataFrame({"as_of": DAYS, "underlying": "IDX", "spot": SPOTS, "sigma": SIGMAS})


def risk(book, levels=LEVELS, var=None, **options):
    options = {"market": table(STOCK), "fixings": PAST, "backend": "numba"} | options
    var = {"window": WINDOW, "history": levels} | (var or {})
    return gpupricer.value_at_risk(table(*book), valuation_date=TODAY, var=var, **options)


def apart(book):
    """Each in a currency of its own, so that it has its own rows."""
    return [row | {"trade_id": str(n), "currency": f"c{n:02}"} for n, row in enumerate(book)]


def on_index(start, end, **terms):
    return window(start, end, **{"underlying": "IDX", "strike": 100} | terms)


BOOK = [
    on_index("2026-07-01", "2026-07-31"),
    on_index("2026-05-01", "2026-05-14", option_type="put"),
    on_index("2026-05-01", "2026-05-13", sigma=0.02),
    on_index("2026-06-01", "2027-05-31", strike=130),
    on_index("2026-05-01", "2026-08-31", settlement_frequency="monthly", gearing=-1, strike=-98),
    on_index("2026-05-01", "2026-06-30", option_type="swap"),
    on_index("2026-05-01", "2026-05-29", payoff="average_strike", strike=None),
    on_index("2026-05-01", "2026-05-08", payment_business_days=5, strike=90),
    {"underlying": "IDX", "option_type": "call", "strike": 95, "maturity": 0.5},
]


def extremes(*levels):
    moves = [np.diff(np.log(one)) for one in levels]
    return sorted({int(pick(move)) for move in moves for pick in (np.argmin, np.argmax)} | {7})


@pytest.mark.parametrize("source", ["flat", "term_sigma"])
def test_a_move_gives_what_edited_files_give(source):
    def files(spot, sigma):
        points = zip(EXPIRIES[::3], (101, 103), (0.3, 0.25), strict=True)
        curves = [
            {
                "underlying": "IDX",
                "date": day,
                "forward": forward * spot,
                "term_sigma": term * sigma,
            }
            for day, forward, term in points
        ]
        market = STOCK | {"spot": 100 * spot, "sigma": 0.25 * sigma, "currency": None}
        return {"market": table(market), "curves": None if source == "flat" else table(*curves)}

    found = risk(apart(BOOK), **files(1, 1))
    assert set(found.result["status"]) == {"ok"}
    for move in extremes(SPOTS, SIGMAS):
        spot, sigma = (one[move + 1] / one[move] for one in (SPOTS, SIGMAS))
        book = [row | {"sigma": row["sigma"] * sigma} if "sigma" in row else row for row in BOOK]
        moved = night(book, TODAY, fixings=PAST, tolerance=1e-7, **files(spot, sigma))
        profits = found.pnl.filter(pl.col("as_of").cast(pl.String) == DAYS[move + 1])["pnl"]
        expected = moved["price"] - found.result["price"]
        assert profits.to_list() == pytest.approx(expected.to_list(), abs=100 * WITHIN)


def test_a_move_of_the_spot_gives_what_a_scenario_gives(backend):
    shifts = SPOTS[1:] / SPOTS[:-1] - 1
    scenarios = pl.DataFrame({"scenario": DAYS[1:], "spot_shift": shifts})
    found = risk(BOOK[:1], LEVELS.drop("sigma"), scenarios=scenarios, backend=backend)
    expected = found.result.select("^pnl_.*$").row(0)
    assert found.pnl["pnl"].to_list() == pytest.approx(expected, abs=100 * WITHIN)


def test_a_few_solves_serve_all_the_moves(monkeypatch):
    solves, price_all = [], Fast.price_all

    def counting(engine, requests):
        solves.extend(len(np.unique(one.inputs.sigma)) for one in requests)
        return price_all(engine, requests)

    monkeypatch.setattr(Fast, "price_all", counting)
    risk(BOOK[:1])
    risk(BOOK[:1], LEVELS.drop("sigma"))
    assert (solves[0], solves[1] <= 9, solves[2:]) == (1, True, [1, 1])


EXPIRED = ["2025-11-20", "2025-12-19", "2026-01-20", "2026-02-20", "2026-03-20", "2026-04-21"]
DATES = np.array([*EXPIRED, *(row["date"] for row in CONTRACTS)])
FORWARDS = walk(0.012, 1, seed=3) * walk(0.006, len(DATES), seed=4) * np.arange(90, 62, -2)
VOLATILITIES = 0.4 * walk(0.02, 1, seed=5) * walk(0.015, len(DATES), seed=6)
RANKS = 5


def listed_on(day):
    return (DAYS[day] <= DATES).nonzero()[0][:RANKS]


CURVES = table(
    *(
        {"as_of": DAYS[day], "underlying": "OIL", "date": DATES[at], "forward": FORWARDS[day, at]}
        | {"contract_sigma": VOLATILITIES[day, at]}
        for day in range(len(DAYS))
        for at in listed_on(day)
    )
)
ON_FUTURES = [
    window("2026-06-01", "2026-06-30"),
    window("2026-05-13", "2026-05-29", roll_days=1, option_type="put"),
    window("2026-06-01", "2026-11-30", strike=72),
    window("2026-06-01", "2026-08-31", settlement_frequency="monthly", contract_offset=1),
    window("2026-06-01", "2026-09-30", option_type="swap"),
    window("2026-07-01", "2026-07-20"),
    {"underlying": "OIL", "option_type": "call", "strike": 70, "maturity": 0.2},
]


def edited(move):
    """Today's contracts under that move, by the ranks of its later day."""
    known = [at for at in listed_on(move + 1) if at in listed_on(move)]
    rows = []
    for rank, row in enumerate(CONTRACTS):
        at = known[min(rank, len(known) - 1)]
        forward, sigma = (one[move + 1, at] / one[move, at] for one in (FORWARDS, VOLATILITIES))
        rows.append(row | {"forward": row["forward"] * forward})
        rows[-1]["contract_sigma"] *= sigma
    return rows


@pytest.mark.parametrize("law", [JUMPS | {"correlation_decay": 0.4}, {}], ids=["jumps", "plain"])
def test_a_move_of_whole_curves_gives_what_edited_files_give(law):
    found = risk(apart(ON_FUTURES), CURVES, **commodities.market(law))
    assert set(found.result["status"]) == {"ok"}
    profits = found.pnl["pnl"].to_numpy().reshape(WINDOW, -1)
    roll = DAYS.index("2026-03-23") - 1
    for move in {roll, 3, 50, profits[:, 2].argmin(), profits[:, 1].argmax()}:
        moved = night(ON_FUTURES, TODAY, tolerance=1e-7, **commodities.market(law, edited(move)))
        expected = (moved["price"] - found.result["price"]).to_numpy()
        assert profits[move] == pytest.approx(expected, abs=71 * WITHIN)


def test_a_flat_sigma_moves_by_contract_and_a_floating_strike_takes_its_last():
    flat = [row | {"contract_sigma": None} for row in CONTRACTS]
    book = [ON_FUTURES[0], ON_FUTURES[0] | {"payoff": "average_strike", "strike": None}]
    found = risk(apart(book), CURVES, {"window": 1}, **commodities.market({"sigma": 0.4}, flat))
    moved = edited(WINDOW - 1)
    ratios = [
        new["contract_sigma"] / old["contract_sigma"]
        for new, old in zip(moved, CONTRACTS, strict=True)
    ]
    moved = [
        row | {"contract_sigma": 0.4 * ratio} for row, ratio in zip(moved, ratios, strict=True)
    ]
    book[1] |= {"sigma": 0.4 * ratios[2]}
    expected = (
        night(book, TODAY, **commodities.market(None, moved))["price"] - found.result["price"]
    )
    assert found.pnl["pnl"].to_list() == pytest.approx(expected.to_list(), abs=1e-9)


def test_a_roll_is_no_move():
    still = CURVES.with_columns(forward=100 - pl.col("date").rank("dense"), contract_sigma=0.3)
    found = risk(ON_FUTURES, still, **commodities.market())
    assert found.pnl["pnl"].abs().max() < 1e-9


def test_a_hedged_pair_has_no_risk():
    book = [row | {"quantity": size} for size in (1e6, -1e6) for row in ON_FUTURES[:3]]
    found = risk(book, CURVES, chunk_size=2, **commodities.market(JUMPS | {"currency": "USD"}))
    assert found.currencies.select("value_at_risk", "expected_shortfall").row(0) == (0, 0)


def forward_on(name, quantity, **terms):
    """It is worth the spot, where the rates are zero."""
    return on_days(
        "2026-06-01", underlying=name, option_type="swap", strike=0, quantity=quantity, **terms
    )


def linear(book, levels, var=None, names="ABC", **options):
    market = table(
        *({"underlying": name, "spot": 100, "rate": 0, "currency": "EUR"} for name in names)
    )
    return risk(book, levels, var, market=market, **options)


def spots(**series):
    rows = [
        {"as_of": day, "underlying": name, "spot": price}
        for name, prices in series.items()
        for day, price in zip(DAYS[-len(prices) :], prices, strict=True)
        if price is not None
    ]
    return table(*rows)


def test_the_figures_are_the_tails():
    first, second = SPOTS.tolist(), SIGMAS.tolist()
    book = [forward_on("A", 10), forward_on("B", -4), forward_on("a", 5)]
    var = {"window": 100, "confidence": 0.95, "horizon": 3, "output": "pnl.csv"}
    found = linear(book, spots(A=first, B=second), var, output="result.csv", report="report.html")
    own, other = (
        size * (one[3:] / one[:-3] - 1)[-100:] for size, one in ((1500, SPOTS), (-400, SIGMAS))
    )
    worst = (own + other).argsort()[:5]
    expected = -(own + other)[worst[-1]], -(own + other)[worst].mean()
    assert found.currencies.row(0)[:5] == ("EUR", *map(pytest.approx, expected), 3, 0)
    assert found.underlyings["value_at_risk"][0] == pytest.approx(-np.sort(own)[4])
    shares = found.underlyings["shortfall_contribution"].to_list()
    assert shares == pytest.approx([-own[worst].mean(), -other[worst].mean()])
    assert pl.read_csv("pnl.csv", try_parse_dates=True).equals(found.pnl)
    assert found.pnl.columns == ["as_of", "underlying", "currency", "pnl"]
    record = json.loads(Path("result.csv.audit.json").read_text("utf-8"))["value_at_risk"]
    assert (record["tail_moves"], record["currencies"][0]["value_at_risk"]) == (
        5,
        pytest.approx(expected[0]),
    )
    page = Path("report.html").read_text("utf-8")
    assert (f"{expected[0]:#.4g}" in page, DAYS[-100 + worst[0]] in page) == (True, True)


@pytest.mark.parametrize(
    ("price", "words"),
    [
        (None, "B has no price"),
        (-5, "B has the price -5"),
        ("#N/A", "B has no price"),
        ("1x2", "B has an unreadable"),
    ],
)
def test_a_date_that_one_history_lacks_is_left_out_for_all(price, words, caplog):
    levels = spots(A=[100, 110, 121, 133.1], B=["50", "60", price and str(price), "30"])
    found = linear([forward_on("A", 1), forward_on("B", 1)], levels, {"window": 2})
    assert found.pnl["pnl"].to_list() == pytest.approx([10, 20, 21, -50])
    assert f"{DAYS[-2]} ({words}" in caplog.text


def test_a_history_that_is_too_short_names_the_prices_that_did_not_count():
    with pytest.raises(gpupricer.InputError, match=f"A has the price -5 on {DAYS[-2]}"):
        linear([forward_on("A", 1)], spots(A=[100, -5, 110]), {"window": 2})


def test_the_fixings_serve_up_to_the_valuation_date(caplog):
    prices = {"2026-05-08": 50, "2026-05-11": 55, TODAY: 44, "2026-05-13": 1}
    found = linear([forward_on("A", 1)], None, {"window": 2}, fixings=history(prices, "A"))
    assert (found.pnl["pnl"].to_list(), caplog.text) == (pytest.approx([10, -20]), "")
    risk(ON_FUTURES[:1], None, {"window": 2}, fixings=history(prices), **commodities.market())
    assert "each roll" in caplog.text


def test_a_missing_sigma_is_held_and_a_missing_contract_drops_its_day(caplog):
    gap = pl.col("as_of") == DAYS[-2]
    held = LEVELS.with_columns(sigma=pl.when(~gap).then("sigma"))
    found, expected = (risk(BOOK[:1], one, {"window": 2}) for one in (held, LEVELS.drop("sigma")))
    assert found.pnl.equals(expected.pnl)
    assert f"end on {DAYS[-2]}, {DAYS[-1]}. It is held" in caplog.text
    holed = CURVES.filter(~(gap & (pl.col("date") == CONTRACTS[1]["date"])))
    found = risk(ON_FUTURES[:1], holed, {"window": 2}, **commodities.market())
    assert found.pnl["as_of"].cast(pl.String).to_list() == [DAYS[-3], DAYS[-1]]
    assert "OIL has a contract missing" in caplog.text


def july(*days):
    """A call on the second of three contracts. Each day has their forwards and sigmas."""
    rows = [
        {"as_of": day, "underlying": "OIL", "date": row["date"]}
        | {"forward": forward, "contract_sigma": sigma}
        for day, figures in zip(DAYS[-len(days) :], days, strict=True)
        for row, (forward, sigma) in zip(CONTRACTS, figures, strict=False)
    ]
    trade = window("2026-06-01", "2026-06-19")
    return risk([trade], table(*rows), {"window": 1}, **commodities.market()).pnl.row(0, named=True)


STILL = [(70, 0.3)] * 3


def test_gaps_at_the_ends_of_a_days_curve_are_named(caplog):
    found = july(STILL, STILL, [(None, 0.3), (70, 0.3), (77, 0.3)])
    assert (str(found["as_of"]), found["pnl"]) == (DAYS[-2], 0)
    assert "OIL has a contract missing" in caplog.text
    assert july(STILL, [(77, 0.3)])["pnl"] > 1
    assert f"last contracts on {TODAY}" in caplog.text
    assert july(STILL, [(70, 0.45), (70, None), (70, None)])["pnl"] == pytest.approx(0, abs=1e-9)
    assert "It is held" in caplog.text


def test_a_gap_in_every_history_is_named_and_an_expired_underlying_needs_none(caplog):
    levels = spots(A=[140, 70, 71]).with_columns(as_of=pl.Series(["2019-01-02", *DAYS[-2:]]))
    paid = forward_on("B", 1) | {"fixing_dates": "2020-01-02", "expiry_date": "2020-01-02"}
    found = linear(
        [forward_on("A", 1), paid],
        levels,
        {"window": np.int64(2), "horizon": np.int64(1)},
        output="r.csv",
    )
    assert found.currencies.select("value_at_risk", "left_out").row(0) == (pytest.approx(50), 0)
    assert f"2019-01-02 to {DAYS[-2]}" in caplog.text


@pytest.mark.parametrize("header", ["Date,Price", "observation_date,DCOIL"])
def test_a_vendors_history_is_read_by_the_advice_that_it_gets(header, caplog):
    path = write("prices.csv", f"{header}\n{DAYS[-3]},50\n{DAYS[-2]},.\n{TODAY},55\n")
    book = [forward_on("A", 1)]
    source = advice(lambda: linear(book, path, {"window": 1}, names="A"), "as_of")
    assert linear(book, source, {"window": 1}).pnl["pnl"].to_list() == pytest.approx([10])
    assert f"{DAYS[-2]} (A has no price)" in caplog.text


def test_a_total_names_the_trades_that_it_leaves_out(caplog):
    own = {"spot": 100, "rate": 0, "currency": "EUR"}
    book = [
        forward_on("A", 1),
        forward_on("A", 7, trade_id="<bad>", gearing=0),
        forward_on(None, 7, trade_id="nameless", **own),
        forward_on("TYPO", 7, trade_id="typo"),
    ]
    found = linear(book, spots(A=[100, 90]), {"window": 1}, report="report.html")
    assert found.result["status"].to_list() == ["ok", "rejected", "inexact", "rejected"]
    assert found.currencies.row(0)[1:] == (*[pytest.approx(10)] * 2, 1, 2, ["nameless", "<bad>"])
    assert "leaves out 3 trades (nameless, <bad>, typo)" in caplog.text
    assert "Leaves out 2 trades (nameless, &lt;bad&gt;)" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("var", "levels", "words"),
    [
        ({"window": 200}, LEVELS, "too short: the history has 121. By themselves, IDX has 121"),
        ({}, LEVELS.with_columns(underlying=pl.lit("OTHER")), "IDX has 0"),
        ({}, CURVES.with_columns(underlying=pl.lit("IDX")), "not futures"),
        ({}, LEVELS.rename({"spot": "Close"}), "'Close' looks like spot"),
        ({"confidence": 99}, LEVELS, "var.confidence is 99"),
        ({"windw": 5}, LEVELS, "Did you mean window"),
        ({"window": None}, LEVELS, "does nothing without var.window"),
        ({"output": "pnl.txt"}, LEVELS, "no known format"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_cannot_be_done_is_refused(var, levels, words):
    with pytest.raises(gpupricer.InputError, match=words):
        risk(BOOK[:1], levels, var)


EXAMPLE = ROOT / "examples" / "futures"
DESK = {name: EXAMPLE / f"{name}.csv" for name in ("book", "market", "curves", "fixings")}
DESK |= {"valuation_date": TODAY, "var": {"window": 40, "history": EXAMPLE / "history.csv"}}
DESK |= {"explain": {"valuation_date": "2026-05-11", "curves": EXAMPLE / "curves-2026-05-11.csv"}}


def test_the_example_desk_brings_no_warning(caplog):
    result = gpupricer.price_book(**DESK, tolerance=1e-4)
    assert (set(result["message"]), caplog.text) == ({""}, "")


def totals(**options):
    gpupricer.price_book(**DESK, output="result.csv", tolerance=1e-5, **options)
    record = json.loads(Path("result.csv.audit.json").read_text("utf-8"))
    return record["value_at_risk"], record["explain"], record["resumed_rows"]


@pytest.mark.slow
def test_no_bit_depends_on_chunks_pieces_a_resumed_run_or_a_cluster(monkeypatch):
    whole = totals()
    assert totals(chunk_size=3, executor="dask") == whole
    with stopping_at(6, MemoryError):
        totals(chunk_size=2)
    assert totals(chunk_size=2) == (*whole[:2], 6)
    monkeypatch.setattr(sizing, "PIECE_SECONDS", 0.02)
    assert totals() == whole


@pytest.mark.slow
def test_the_command():
    write("book.csv", [forward_on("A", 1000, spot=100, rate=0)])
    spots(A=[100, 90, 99]).write_csv("my, history.csv")
    keys = [
        "book=book.csv",
        f"valuation_date={TODAY}",
        "var.window=2",
        "var.history=my, history.csv",
    ]
    assert "A: value at risk 10,000.00" in run(*keys, "var.output=pnl.parquet").stderr
    assert pl.read_parquet("pnl.parquet")["pnl"].to_list() == pytest.approx([-1e4, 1e4])
    assert "not a sweep" in failure("-m", *keys, "market.spot=1,2")


def shifted(trade, rows, law=JUMPS, contracts=CONTRACTS):
    scenarios = table(*({"scenario": "s"} | row for row in rows))
    return commodities.priced(trade, law, contracts, scenarios=scenarios)


def test_a_scenario_moves_one_contract_in_the_place_of_its_parallel_shift():
    trade, point = (
        ON_FUTURES[0],
        {"date": CONTRACTS[2]["date"], "spot_shift": 0.1, "sigma_shift": -0.05},
    )
    row = shifted(
        trade, [point | {"underlying": "OIL"}, {"spot_shift": -0.02, "sigma_shift": 0.01}]
    )
    moved = [
        one | {"forward": 0.98 * one["forward"], "contract_sigma": one["contract_sigma"] + 0.01}
        for one in CONTRACTS
    ]
    moved = changed(2, moved, forward=69 * 1.1, contract_sigma=0.43)
    expected = commodities.priced(trade, JUMPS, moved)["price"] - row["price"]
    assert row["pnl_s"] == pytest.approx(expected, abs=1e-9)
    assert shifted(trade, [point | {"date": CONTRACTS[6]["date"]}])["pnl_s"] == pytest.approx(
        0, abs=1e-12
    )
    row = shifted(trade, [point | {"sigma_shift": -0.5}])
    assert (row["pnl_s"], row["status"]) == (None, "inexact")


@pytest.mark.parametrize(
    ("column", "shift", "level", "moved"),
    [
        ("forward", "spot_shift", 102, 102 * 1.01),
        ("term_sigma", "sigma_shift", 0.3, 0.31),
        ("forward_sigma", "sigma_shift", 0.3, 0.31),
        ("zero_rate", "rate_shift", 0.03, 0.04),
    ],
)
def test_a_scenario_moves_one_point_of_an_ordinary_curve(column, shift, level, moved):
    def priced(middle, **options):
        points = zip(EXPIRIES, (level, middle, level), strict=False)
        curves = table(*({"underlying": "IDX", "date": day, column: at} for day, at in points))
        trade = on_index("2026-07-01", "2026-09-30")
        return night(trade, TODAY, market=table(STOCK), curves=curves, **options).row(0, named=True)

    row = priced(level, scenarios=table({"scenario": "s", "date": EXPIRIES[1], shift: 0.01}))
    assert row["pnl_s"] == pytest.approx(priced(moved)["price"] - row["price"], abs=1e-8)
    assert abs(row["pnl_s"]) > 0.01


def test_a_scenario_moves_the_discounting_of_a_fixed_trade():
    trade = on_index("2026-05-01", "2026-05-08", strike=90, payment_date=EXPIRIES[2])
    point = {"underlying": "IDX", "date": EXPIRIES[2]}
    files = {"market": table(STOCK), "fixings": PAST, "curves": table(point | {"zero_rate": 0.04})}
    result = night(
        trade, TODAY, **files, scenarios=table(point | {"scenario": "s", "rate_shift": 0.01})
    )
    assert result["pnl_s"][0] == pytest.approx(
        10 * np.diff(np.exp([-0.04 * 185 / 365, -0.05 * 185 / 365]))[0]
    )


def test_a_point_that_has_passed_moves_nothing(caplog):
    gone = {"date": "2026-04-21", "spot_shift": 0.1}
    listed = [CONTRACTS[0] | {"date": gone["date"]}, *CONTRACTS]
    assert shifted(ON_FUTURES[0], [gone], contracts=listed)["pnl_s"] == 0
    live = gone | {"date": CONTRACTS[1]["date"]}
    assert shifted(ON_FUTURES[0], [gone, live]) == shifted(ON_FUTURES[0], [live])
    assert "moves nothing" in caplog.text


def test_a_scenario_moves_one_quoted_expiry():
    def priced(middle, **options):
        quotes = table(quote(EXPIRIES[0], 100, 0.3), quote(EXPIRIES[1], 100, middle))
        market = table(INDEX | {"model": "black_scholes"})
        return night(BOOK[0], TODAY, market=market, quotes=quotes, **options).row(0, named=True)

    row = priced(0.3, scenarios=table({"scenario": "s", "date": EXPIRIES[1], "sigma_shift": 0.02}))
    assert row["pnl_s"] == pytest.approx(priced(0.32)["price"] - row["price"], abs=1e-8)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"date": "2026-07-20", "spot_shift": 0.1}], "no forward of any underlying on that date"),
        ([{"date": "2026-07-21", "rate_shift": 0.01}], "no rate"),
        ([{"date": "2026-07-21", "jump_intensity_shift": 1}], "has no curve"),
        ([{"date": "2026-07-21", "spot_shift": size} for size in (0.1, 0.2)], "conflicts"),
        ([{"date": day, "spot_shift": 0.1} for day in ("2026-07-21", "Aug")], "date is 'Aug'"),
    ],
)
def test_a_scenario_of_no_point_is_refused(rows, words):
    with pytest.raises(gpupricer.InputError, match=words):
        shifted(ON_FUTURES[0], rows)


@pytest.mark.parametrize("label", ["2020-04-20", "03/04/2020", TODAY, "spring 2020"])
def test_a_date_that_is_only_a_label_moves_whole_curves_as_ever(label, caplog):
    rows = [{"spot_shift": -0.3}]
    assert shifted(ON_FUTURES[0], [rows[0] | {"date": label}]) == shifted(ON_FUTURES[0], rows)
    assert "moves whole curves" in caplog.text
