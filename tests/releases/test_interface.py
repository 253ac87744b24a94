"""What a program written against release 0.1.0 relies on.

Every expected value is that release's own. Later code may add to them, so they are never edited.
"""

import inspect
import pkgutil
import tomllib

import polars as pl
import pytest
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import gpupricer
from tests.helpers import CONTRACT, DATA, KOU, KOU_PRICE, MERTON, MERTON_PRICE, ROOT, failure, run
from tests.releases.interface import leaves

RELEASE = DATA / "release"
MARKET_DATA = {
    role: RELEASE / f"{role}.csv" for role in ("market", "fixings", "curves", "holidays")
}
MARKET_DATA["valuation_date"] = "2026-03-16"
QUICK = {"backend": "numpy", "tolerance": 1e-3}
TRADE = CONTRACT | {"model": "black_scholes", "fixings": 1}
HYPEREXPONENTIAL = {
    "model": "hyperexponential",
    "jump_intensity": 2.0,
    "up_weights": [0.45],
    "up_rates": [30.0],
    "down_weights": [0.5, 0.05],
    "down_rates": [25.0, 4.0],
}

NO_DEFAULT = inspect.Parameter.empty
SETTINGS = {"backend": "auto", "tolerance": 1e-6, "greeks": False, "implied_volatility": False}
SETTINGS |= {"device": 0, "threads": None, "memory_mb": 256}
RUN = {"details": False, "valuation_date": None, "scenarios": None, "output": None}
RUN |= {"report": None, "chunk_size": None}
PAPER = {"name": "paper", "space_steps": 300, "time_steps": 50, "jump_steps": 400}
PAPER |= {"truncation": 12.0, "z_reach": None, "iterations": None, "solver": "tridiagonal"}
MONTE_CARLO = {"name": "monte_carlo", "paths": 100_000, "steps": 128, "seed": 0}


def each(names, value=None):
    return dict.fromkeys(names.split(), value)


def under(section, values):
    return {f"{section}.{key}": value for key, value in values.items()}


def among(found, expected):
    """The items of `found` that `expected` names, in the order in which they were found."""
    return [(name, value) for name, value in found.items() if name in expected]


def price_rows(*rows, **options):
    return gpupricer.price_book(pl.DataFrame(rows, infer_schema_length=None), **QUICK | options)


# The package


def test_every_public_name_is_still_exported():
    names = "BackendError InputError JumpLaw MonteCarlo Paper PriceResult paper_iterates price"
    exported = {name for name in gpupricer.__all__ if callable(getattr(gpupricer, name))}
    assert {*names.split(), "price_book"} <= exported
    assert isinstance(gpupricer.__version__, str)


def test_the_errors_keep_their_base_classes():
    assert issubclass(gpupricer.InputError, ValueError)
    assert issubclass(gpupricer.BackendError, RuntimeError)
    with pytest.raises(gpupricer.InputError):
        gpupricer.price(**TRADE | {"spot": -1})


# The parameters that may be given by position, the keywords, and whether it takes any column.
SIGNATURES = {
    "price": ({}, SETTINGS | {"method": "fast"}, True),
    "price_book": (
        {"book": NO_DEFAULT},
        SETTINGS
        | RUN
        | each("market fixings curves holidays input")
        | {"method": "fast", "executor": "local"},
        True,
    ),
    "paper_iterates": ({}, {"method": None, "backend": "auto"}, True),
    "Paper": ({}, PAPER, False),
    "MonteCarlo": ({}, MONTE_CARLO, False),
    "JumpLaw": (each("sizes probabilities", NO_DEFAULT), {}, False),
    "JumpLaw.from_table": (each("sizes probabilities", NO_DEFAULT), {}, False),
    "JumpLaw.from_density": ({"density": NO_DEFAULT, "support": None}, {}, False),
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_keeps_its_parameters_and_their_defaults(name):
    positional, keywords, takes_columns = SIGNATURES[name]
    signature = inspect.signature(pkgutil.resolve_name(f"gpupricer:{name}"))
    defaults = {key: parameter.default for key, parameter in signature.parameters.items()}
    assert list(defaults.items())[: len(positional)] == list(positional.items())
    assert dict(among(defaults, keywords)) == keywords
    # Each raises if a parameter's kind has narrowed, or if a new one is required.
    signature.bind(*positional)
    signature.bind(**positional, **keywords, **({"spot": 100} if takes_columns else {}))


def test_a_price_result_keeps_its_fields():
    fields = {name: name for name in ("price", "error_estimate", "status", "message", "extras")}
    for result in (gpupricer.PriceResult(*fields), gpupricer.PriceResult(**fields)):
        assert {name: getattr(result, name) for name in fields} == fields
    assert gpupricer.PriceResult(1, 0, "ok", "").extras == {}


@pytest.mark.parametrize(
    ("model", "shapes"),
    [
        ({}, {}),
        (KOU, each("d_p_up d_eta_up d_eta_down", (1,))),
        (MERTON, each("d_jump_mean d_jump_std", (1,))),
        (
            HYPEREXPONENTIAL,
            each("d_up_weights d_up_rates", (1, 1)) | each("d_down_weights d_down_rates", (1, 2)),
        ),
    ],
    ids=["black_scholes", "kou", "merton", "hyperexponential"],
)
def test_a_price_result_keeps_its_extras(model, shapes):
    trade = TRADE | model | {"strike": [100]}
    result = gpupricer.price(**trade, **QUICK, greeks=True, implied_volatility=True)
    expected = each("delta gamma vega rho dividend_rho theta d_jump_intensity", (1,))
    expected |= shapes | {"implied_volatility": (1,)}
    found = {name: getattr(result, name).shape for name in result.extras}
    assert among(found, expected) == list(expected.items())
    assert (result.status.tolist(), result.message.tolist()) == (["ok"], [""])


@pytest.mark.parametrize("name", ["gpupricer", "gpupricer-doctor"])
def test_a_console_script_is_still_installed(name):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert callable(pkgutil.resolve_name(project["scripts"][name]))


# The configuration

NO_JUMPS = each("jump_intensity jump_mean jump_std p_up eta_up eta_down")
NO_JUMPS |= each("up_weights up_rates down_weights down_rates")


def model_keys(model, **parameters):
    return under("model", NO_JUMPS | {"name": model, "sigma": 0.2} | parameters)


def experiment_keys(swept):
    return {"hydra.mode": "MULTIRUN", "hydra.sweeper.params": list(swept.items())}


DEFAULTS = {
    **SETTINGS,
    **RUN,
    "book": None,
    "plot": None,
    "plot_column": "price",
    "method.name": "fast",
    "executor.name": "local",
    "hydra.sweeper.jobs": 8,
    **under("input", each("encoding separator decimal date_format sheet")),
    **model_keys(**KOU),
    **under("market", {"spot": 100, "rate": 0.15, "dividend_yield": 0}),
    **under("market", each("file fixings curves holidays")),
    **under("contract", {"option_type": "call", "maturity": 1}),
    **under("contract", each("trade_id payoff strike floating_strike average_start average_end")),
    **under("contract", each("fixings fixing_times past_weight past_average fixing_weights")),
    **under("contract", each("expiry_date payment_date fixing_dates fixing_frequency calendar")),
    **under("contract", each("average_start_date average_end_date")),
    **under("contract", each("underlying quantity long_short currency")),
}
TABLE = {"model.sigma": "0.1,0.2", "contract.strike": "90,100,110"}
BOTH_TYPES = {"contract.option_type": "call,put"}
SMILE = {
    "model": "black_scholes,kou,merton,hyperexponential",
    "contract.strike": "range(75,131,2.5)",
}

# What each option of each group changes.
OPTIONS = {
    "": {},
    "model=black_scholes contract=monthly method=paper": model_keys("black_scholes")
    | {"contract.fixings": 12}
    | under("method", PAPER),
    "model=merton contract=average_strike method=monte_carlo": model_keys(**MERTON)
    | {"contract.payoff": "average_strike"}
    | under("method", MONTE_CARLO),
    "model=hyperexponential executor=dask": model_keys(**HYPEREXPONENTIAL)
    | under("executor", {"name": "dask", "address": None, "workers": None}),
    "experiment=table1 model=kou market=default": experiment_keys(
        TABLE | {"model.jump_intensity": "1,3"} | BOTH_TYPES
    ),
    "experiment=table2": experiment_keys(TABLE | BOTH_TYPES) | model_keys(**MERTON),
    "experiment=fixings contract=continuous method=fast executor=local": experiment_keys(
        {"contract.fixings": "1,2,3,4,6,12,26,52,126,252"}
    ),
    "experiment=smile": experiment_keys(SMILE)
    | model_keys(**MERTON)
    | {"implied_volatility": True, "plot_column": "implied_volatility", "market.rate": 0.03},
}


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: options or "defaults")
def test_the_configuration_keeps_its_keys_and_their_values(options):
    with initialize_config_module("gpupricer.conf", version_base="1.3"):
        config = compose("config", options.split(), return_hydra_config=True)
    found = dict(leaves(OmegaConf.to_container(config, enum_to_str=True)))
    expected = DEFAULTS | OPTIONS[options]
    assert dict(among(found, expected)) == expected


# The inputs. test_files.py holds their columns and words to the values that they gave.


def test_every_column_of_every_input_is_still_read():
    result = gpupricer.price_book(
        RELEASE / "book.csv",
        **MARKET_DATA,
        **QUICK,
        scenarios=RELEASE / "scenarios.csv",
        input={"strict": True, "unused": "desk"},
    )
    assert result["status"].to_list() == ["ok"] * 8 + ["rejected"]
    assert "as_of" in result["message"][-1]


def test_a_word_keeps_its_other_spellings():
    spellings = {
        "model": each("bs bsm blackscholesmerton Black-Scholes", "black_scholes"),
        "option_type": each("c CALL", "call") | {"p": "put"},
        "long_short": each("l b buy", "long") | each("s sell", "short"),
        "fixing_frequency": {"d": "daily", "w": "weekly", "m": "monthly"},
        "underlying": {"future": "futures"},  # The price_type of the underlying of that name.
    }
    names = ["future", "futures"]
    market = {"underlying": names, "price_type": names}
    curves = {"underlying": names, "date": "2026-06-30", "forward": 110}
    trade = TRADE | each("maturity fixings") | {"underlying": "futures", "quantity": 2}
    trade |= {"average_start_date": "2026-03-25", "expiry_date": "2026-04-03"}
    trade |= {"fixing_frequency": "monthly"}
    result = price_rows(
        *(
            trade | {column: word}
            for column, words in spellings.items()
            for pair in words.items()
            for word in pair
        ),
        valuation_date="2026-03-16",
        market=pl.DataFrame(market),
        curves=pl.DataFrame(curves),
    )
    assert set(result["status"]) == {"ok"}
    assert result["value"][::2].to_list() == pytest.approx(result["value"][1::2].to_list())


def test_a_number_may_still_reach_either_end_of_its_range():
    expired = TRADE | {"maturity": 0, "fixings": None}
    ends = [
        (expired, {"rate": (-2, 2), "dividend_yield": (-2, 2), "sigma": (0, 5)}),
        (expired, {"floating_strike": (-1e6, 1e6), "strike": (-1e9, 0, 1e9)}),
        (expired | {"past_weight": 0.5, "past_average": 90}, {"past_weight": (0, 1)}),
        (expired | MERTON, {"jump_intensity": (0, 1e9), "jump_mean": (-10, 10)}),
        (expired | MERTON, {"jump_std": (0, 10)}),
        (expired | KOU, {"p_up": (0, 1), "eta_up": (1.001, 1e9), "eta_down": (0.001, 1e9)}),
        (TRADE | {"sigma": 0}, {"maturity": (0, 100), "fixings": (0, 100_000)}),
    ]
    result = price_rows(
        *(
            trade | {column: float(value)}
            for trade, columns in ends
            for column, values in columns.items()
            for value in values
        )
    )
    assert result.filter(status="rejected")["message"].to_list() == []


# The result

RESULTS = each("price error_estimate", pl.Float64) | each("status message", pl.String)
VALUE = {"value": pl.Float64}
GREEKS = each("delta gamma vega rho dividend_rho theta d_jump_intensity", pl.Float64)
GREEKS |= each("d_jump_mean d_jump_std d_p_up d_eta_up d_eta_down", pl.Float64)
LIST_GREEKS = each("d_up_weights d_up_rates d_down_weights d_down_rates", pl.List(pl.Float64))
IMPLIED = {"implied_volatility": pl.Float64}
PNL = each("pnl_crash pnl_oil_spike", pl.Float64)
DETAILS = each("expected_average past_average", pl.Float64)
DETAILS |= each("past_fixings future_fixings", pl.Int64) | {"discount_factor": pl.Float64}
SCENARIOS = {"scenarios": pl.DataFrame({"scenario": ["crash", "oil_spike"], "spot_shift": 0.1})}


def assert_has_columns(result, expected):
    assert among(result.schema, expected) == list(expected.items())


@pytest.mark.parametrize(
    ("columns", "options", "further"),
    [
        pytest.param({}, {}, {}, id="plain"),
        pytest.param({"quantity": 2}, {}, VALUE, id="quantity"),
        pytest.param({"long_short": "short"}, {}, VALUE, id="long_short"),
        pytest.param({}, {"valuation_date": "2026-03-16"}, VALUE, id="nightly"),
        pytest.param({}, {"greeks": True}, GREEKS, id="greeks"),
        pytest.param({}, {"implied_volatility": True}, IMPLIED, id="implied_volatility"),
        pytest.param({}, {"details": True}, DETAILS, id="details"),
        pytest.param({}, SCENARIOS, VALUE | PNL, id="scenarios"),
        pytest.param(
            HYPEREXPONENTIAL,
            SCENARIOS | each("greeks implied_volatility details", True),
            VALUE | GREEKS | LIST_GREEKS | IMPLIED | PNL | DETAILS,
            id="everything",
        ),
    ],
)
def test_a_result_keeps_its_columns_their_order_and_their_types(columns, options, further):
    trade = TRADE | columns | {"desk": "oil"}
    result = price_rows(trade, **options)
    given = {"trade_id": pl.String} | pl.DataFrame([trade]).schema
    assert_has_columns(result, given | RESULTS | further)
    assert result.select("trade_id", "status").rows() == [("1", "ok")]


@pytest.mark.parametrize("asked", [False, True])
def test_an_input_named_like_a_result_keeps_its_prefix(asked):
    always = [*RESULTS, *VALUE, *GREEKS, *LIST_GREEKS, *IMPLIED]
    if_asked = [*PNL, *(name for name in DETAILS if name != "past_average")]
    given = {name: float(place) for place, name in enumerate(always + if_asked)}
    options = SCENARIOS | {"details": True} if asked else {}
    trade = TRADE | NO_JUMPS | {"past_weight": 0.5, "past_average": 90.0}
    (row,) = price_rows(trade | given, **options).to_dicts()
    prefix = "input_" * asked
    assert {name: row[f"input_{name}"] for name in always} == dict(among(given, always))
    assert {name: row[prefix + name] for name in if_asked} == dict(among(given, if_asked))
    assert row[f"{prefix}past_average"] == 90


def test_a_prefix_that_is_taken_is_doubled():
    result = price_rows(TRADE | {"price": 1, "input_price": 2})
    assert result.select("input_input_price", "input_price").rows() == [(1, 2)]


# The command. The status 3 is in test_files.py, and the signals' in test_big_runs.py.


def test_a_sweep_exits_with_0_and_keeps_its_columns_and_the_order_of_its_rows():
    swept = "model=kou,merton", "tolerance=1e-4", "implied_volatility=false,true"
    run("-m", *swept, "backend=numpy", "output=sweep.parquet", status=0)
    result = pl.read_parquet("sweep.parquet")
    assert_has_columns(
        result,
        {"swept_implied_volatility": pl.Boolean}
        | each("trade_id option_type payoff", pl.String)
        | each("strike floating_strike maturity average_start average_end", pl.Float64)
        | {"fixings": pl.Int64, "fixing_times": pl.String}
        | each("past_weight past_average", pl.Float64)
        | {"fixing_weights": pl.String}
        | each("spot rate dividend_yield", pl.Float64)
        | {"model": pl.String}
        | each("sigma jump_intensity jump_mean jump_std p_up eta_up eta_down", pl.Float64)
        | RESULTS
        | IMPLIED,
    )
    assert result.select("trade_id", "model", "swept_implied_volatility", "strike").rows() == [
        ("1", "kou", False, 100),
        ("2", "kou", True, 100),
        ("3", "merton", False, 100),
        ("4", "merton", True, 100),
    ]
    assert result["price"][::2].to_list() == pytest.approx([KOU_PRICE, MERTON_PRICE], abs=1e-2)


def test_a_failed_run_exits_with_1():
    assert "absent.csv" in failure("book=absent.csv")
