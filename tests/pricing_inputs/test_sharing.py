"""Which trades share a solve follows from the fields of what an engine prices."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.desk import TODAY, desk
from gpupricer.book.arguments import broadcast_cells
from gpupricer.engines.pde.fast import Fast
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_solves
from gpupricer.pricing_inputs.preparing import prepare
from tests.helpers import CONTRACT, KOU


@pytest.fixture
def ladder():
    terms = {"strike": [90, 110], "spot": [100, 50], "option_type": ["call", "put"]}
    (group,) = prepare(broadcast_cells(CONTRACT | KOU | terms)[0], None).groups
    return group.trades.inputs


def solves(inputs):
    return len(distinct_solves(inputs)[0])


def test_only_the_payoff_may_differ(ladder):
    def with_a_change(name, column):
        changed = column.copy()
        changed[1] = ~column[1] if column.dtype == bool else column[1] + 1
        return replace(ladder, **{name: changed})

    sharing = {
        name for name, own in ladder.columns().items() if solves(with_a_change(name, own)) == 1
    }
    assert sharing == {"sign", "spot", "strike", "floating_strike", "future_weight", "discount"}


def test_a_new_field_is_in_the_key_without_being_listed(ladder):
    @dataclass(frozen=True, kw_only=True)
    class Displaced(PricingInputs):
        displacement: np.ndarray

    assert solves(Displaced(**vars(ladder), displacement=np.array([1.0, 1.0]))) == 1
    assert solves(Displaced(**vars(ladder), displacement=np.array([1.0, 2.0]))) == 2


@pytest.mark.parametrize("underlying", ["FLAT", "TERM", "CONTRACTS", "SMILE"])
def test_scenarios_with_the_same_sigmas_share_their_solves(underlying, monkeypatch):
    requests, price_all = [], Fast.price_all
    monkeypatch.setattr(
        Fast, "price_all", lambda own, some: price_all(own, requests.extend(some) or some)
    )
    grid = [
        {"scenario": f"{spot} {sigma}", "spot_shift": spot, "sigma_shift": sigma}
        for spot in (-0.1, 0.05, 0.2)
        for sigma in (0.0, 0.02, 0.04)
    ]
    tables = desk("kou") | {"scenarios": pl.DataFrame(grid)}
    tables["book"] = tables["book"].filter(trade_id=f"{underlying}-1")
    gpupricer.price_book(**tables, valuation_date=TODAY)
    (request,) = requests
    assert (len(request), solves(request.inputs)) == (10, 3)
    assert underlying == "FLAT" or len(request.inputs.curves) <= 4  # No other underlying's.
