"""A strike, a spot or a shift that the model leaves with next to no effect brings a warning."""

import pytest

from tests.commodities import CONTRACTS, CRUDE, TODAY, priced, window
from tests.desk import JUNE, one, table, write
from tests.helpers import run
from tests.levy_laws import NIG

JULY = window("2026-07-01", "2026-07-31")
UNDATED = {"model": "black_scholes", "spot": 75, "maturity": 1, "rate": 0.04, "sigma": 0.3}


@pytest.mark.parametrize(
    ("terms", "outcome"),
    [
        ({"option_type": "put", "strike": 0}, "is worthless"),
        ({"option_type": "put", "strike": -1}, "is worthless"),
        ({"option_type": "put", "strike": 2, "average_spread": 3}, "is worthless"),
        ({"option_type": "call", "strike": 0, "gearing": -1}, "is worthless"),
        ({"option_type": "call", "strike": -1}, "exercised"),
    ],
    ids=str,
)
def test_a_strike_that_a_positive_price_never_reaches(terms, outcome):
    found = priced(JULY | terms)
    assert found["status"] == "ok"
    assert (found["price"] == 0) == (outcome == "is worthless")
    assert outcome in found["message"]
    assert "model=normal or a displacement" in found["message"]


@pytest.mark.parametrize(
    "terms",
    [
        {"option_type": "call", "strike": 0},
        {"option_type": "swap", "strike": -1},
        {"option_type": "put", "strike": 0, "floating_strike": 1},
        {"option_type": "put", "strike": 30, "past_weight": 0.5, "past_average": 75},
        {"option_type": "put", "strike": 0, "past_weight": 0.9, "past_average": -9},
    ],
    ids=str,
)
def test_a_usual_trade_with_no_positive_strike_is_not_warned(terms):
    assert one(UNDATED | terms)["message"] == ""


def test_a_sweep_of_the_spot_on_futures():
    files = {"book": [JULY], "market.file": [CRUDE], "market.curves": CONTRACTS}
    arguments = [f"{key}={write(f'{key}.csv', rows)}" for key, rows in files.items()]
    done = run("-m", *arguments, f"valuation_date={TODAY}", "market.spot=60,70", "backend=numpy")
    assert done.stderr.count("futures (OIL)") == 1


def test_a_spot_that_is_replaced_on_any_other_underlying_is_not_warned(caplog):
    gas = table(CRUDE | {"underlying": "GAS"})
    one(JUNE, market=table(CRUDE | {"price_type": "spot"}).vstack(gas), spot=70)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("terms", "shift", "is_warned"),
    [
        (NIG | {"sigma": 0}, "sigma_shift", True),
        (NIG | {"sigma": 0}, "spot_shift", False),
        (NIG | {"sigma": 0, "option_type": "swap"}, "sigma_shift", False),
        (NIG | {"sigma": 0.1}, "sigma_shift", False),
        ({"sigma": 0}, "sigma_shift", False),
    ],
)
def test_a_shift_of_sigma_under_a_levy_law_with_no_diffusion(terms, shift, is_warned):
    found = one(JUNE | terms, scenarios=table({"scenario": "up", shift: 0.01}), tolerance=1e-4)
    assert ("sigma_shift moves only the diffusion" in found["message"]) == is_warned
