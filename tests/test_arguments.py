"""What `price` takes from other libraries, and what it gives back."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.optimize import least_squares

import gpupricer
from tests.helpers import CONTRACT, KOU, KOU_PRICE, MERTON

TRADE = CONTRACT | KOU | {"backend": "numba"}
STRIKES, SIGMAS = [90.0, 100.0, 110.0], [0.1, 0.2, 0.3]


def price(**changes):
    return gpupricer.price(**TRADE | changes)


class OnADevice:
    """As CuPy's arrays are: NumPy can have one only by asking DLPack for a copy."""

    def __init__(self, values):
        self._values = np.array(values)

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __dlpack__(self, *, dl_device=None, **options):
        if dl_device is None:
            raise BufferError("Unsupported device in DLTensor.")
        return self._values.__dlpack__()


@pytest.mark.skipif(np.__version__ < "2.1", reason="NumPy 2.0 can't ask for a copy")
def test_an_array_on_a_device_is_taken_through_dlpack():
    times = [0.25, 0.5, 1.0]
    found = price(strike=OnADevice(STRIKES), fixing_times=OnADevice(times))
    assert found.price.tolist() == price(strike=STRIKES, fixing_times=times).price.tolist()


@pytest.mark.gpu
def test_cupys_own_arrays(real_card):
    import cupy

    on_the_card = cupy.asarray(np.array(STRIKES))
    assert price(strike=on_the_card).price.tolist() == price(strike=STRIKES).price.tolist()


def test_a_masked_value_is_an_empty_cell():
    yields = np.ma.array([0.0, 0.5, 0.1], mask=[False, True, False])
    for given in (yields, [yields], [0.0, np.ma.masked, 0.1]):
        found = price(dividend_yield=given).price.ravel()
        assert found[:2] == pytest.approx([KOU_PRICE] * 2, abs=1e-4)
        assert found[2] < KOU_PRICE - 1
    with pytest.raises(gpupricer.InputError, match=r"\[1\].*strike is empty"):
        price(strike=np.ma.array(STRIKES, mask=[False, True, False]))


def test_a_mask_shortens_a_schedule():
    times = np.ma.array([[0.5, 1.0], [1.0, 0.1]], mask=[[False, False], [False, True]])
    assert price(fixing_times=times).price.tolist() == price(fixings=[2, 1]).price.tolist()


def test_xarrays_dimensions_are_aligned_by_name():
    strike, sigma = xr.DataArray(STRIKES, dims="strike"), xr.DataArray(SIGMAS, dims="sigma")
    found = price(strike=strike, sigma=sigma)
    assert found.dims == ("strike", "sigma")
    assert found.price.tolist() == price(strike=np.c_[STRIKES], sigma=SIGMAS).price.tolist()
    turned = price(strike=strike + 0 * sigma, sigma=sigma + 0 * strike)
    assert turned.price.tolist() == found.price.tolist()


def test_labels_that_differ_are_refused():
    strike = xr.DataArray(STRIKES, {"trade": ["a", "b", "c"]})
    with pytest.raises(gpupricer.InputError, match=r"strike, sigma.*labels"):
        price(strike=strike, sigma=xr.DataArray(SIGMAS, {"trade": ["c", "b", "a"]}))


def test_a_bad_trade_can_be_marked_while_the_others_are_priced():
    found = price(sigma=[0.2, -1, np.nan], errors="mark", greeks=["delta"])
    assert found.status.tolist() == ["ok", "rejected", "rejected"]
    assert found.price[0] == pytest.approx(KOU_PRICE, abs=1e-4)
    assert np.isnan([found.price[1:], found.delta[1:]]).all()
    assert "sigma is -1" in found.message[1]
    assert price(sigma=-1, errors="mark").status == "rejected"
    with pytest.raises(gpupricer.InputError, match="errors is 'skip'"):
        price(errors="skip")


@pytest.mark.parametrize("value", [True, 10**400, "much", float("inf")])
def test_one_bad_value_is_named(value):
    with pytest.raises(gpupricer.InputError, match="sigma is"):
        price(sigma=value)


def test_one_trade_gives_numbers_and_texts():
    found = price(greeks=True)
    record = {"price": round(found.price, 3), "status": found.status, "message": found.message}
    assert json.loads(json.dumps(record)) == {"price": 8.534, "status": "ok", "message": ""}
    assert json.loads(json.dumps(found.extras))["delta"] == found.delta
    assert {found.status: 1}["ok"]
    assert found.status[0] == "o"


def test_they_still_work_where_arrays_of_no_dimensions_did():
    found = pickle.loads(pickle.dumps(price(greeks=True)))
    for one in (found.price, found.delta, found.status, found.message):
        assert (one.shape, one.ndim, one.size, one[None].shape) == ((), 0, 1, (1,))
        assert one[()] == one.item() == one.tolist() == one.ravel()[0] == one[...]
    assert (found.status == "ok").all()
    assert not (found.status != "ok").any()
    assert found.price[found.status == "ok"].shape == (1,)


def test_a_result_is_a_table_with_a_row_for_each_trade():
    found = price(strike=np.c_[STRIKES], option_type=["call", "put"], greeks=["vega"])
    for table in (found.to_polars(), pl.from_pandas(found.to_pandas())):
        assert table["strike"].to_list() == np.repeat(STRIKES, 2).tolist()
        assert table["option_type"].to_list() == ["call", "put"] * 3
        assert table["vega"].to_list() == found.vega.ravel().tolist()
        assert table.row(2, named=True)["price"] == pytest.approx(KOU_PRICE, abs=1e-4)
    assert price().to_polars()["status"].to_list() == ["ok"]
    assert price(strike=[]).to_pandas().shape[0] == 0


def test_a_greek_to_a_list_is_a_list_in_that_table():
    law = {"up_weights": [0.3, 0.3], "up_rates": [20, 30], "down_weights": [0.4], "down_rates": [9]}
    trade = CONTRACT | law | {"model": "hyperexponential", "jump_intensity": 1, "greeks": True}
    found = gpupricer.price(**trade)
    assert found.to_polars()["d_up_rates"].to_list() == [found.d_up_rates.tolist()]


@pytest.mark.parametrize("start", [[0.3, 2, -0.05, 0.1], [0.15, 3, -0.15, 0.25]])
def test_scipys_default_differences_find_the_parameters_that_made_the_prices(start):
    names, made = ["sigma", "jump_intensity", "jump_mean", "jump_std"], [0.2, 1, -0.1, 0.15]
    surface = {"strike": np.linspace(80, 120, 9), "maturity": [[0.25], [0.5], [1]], "fixings": 12}

    def prices(values):
        model = MERTON | dict(zip(names, values, strict=True))
        return gpupricer.price(**CONTRACT | surface | model, backend="numba").price.ravel()

    quotes, bounds = prices(made), ([0.05, 0.1, -0.4, 0.03], [0.5, 4, 0.1, 0.4])
    found = least_squares(lambda values: prices(values) - quotes, start, bounds=bounds)
    assert found.x == pytest.approx(made, abs=1e-4)


@pytest.mark.parametrize(("labels", "is_warned"), [("ab", False), ("ba", True), ("xy", False)])
def test_series_go_by_position_and_shuffled_labels_get_a_warning(labels, is_warned, caplog):
    strikes, sigmas = pd.Series(STRIKES[:2], [*"ab"]), pd.Series(SIGMAS[:2], [*labels])
    found = price(strike=strikes, sigma=sigmas).price
    assert found.tolist() == price(strike=STRIKES[:2], sigma=SIGMAS[:2]).price.tolist()
    assert ("strike and sigma" in caplog.text) == is_warned
