"""`greeks` as a list."""

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from tests.helpers import CONTRACT, EVERY_FORM, KOU, NIGHTLY, run


@pytest.mark.parametrize(
    "names", [["delta", "vega"], ["gamma"], ["dividend_rho"], ["theta", "d_eta_up"], "rho"]
)
def test_they_are_those_of_the_whole_set(names):
    trades = EVERY_FORM | KOU | {"past_weight": 0.3, "past_average": 99, "backend": "numba"}
    every, some = (gpupricer.price(**trades, greeks=one).extras for one in (True, names))
    assert [*some] == ([names] if isinstance(names, str) else names)
    assert all((some[name] == every[name]).all() for name in some)


def test_only_their_bumps_are_marched(monkeypatch):
    marched, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        marched[-1] += len(batch) * (1 in levels)
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    for greeks in (["delta", "gamma"], ["delta", "vega"], True):
        marched.append(0)
        gpupricer.price(**CONTRACT, **KOU, greeks=greeks, backend="numba")
    assert marched == [1, 2, 8]


def test_one_that_the_model_lacks_is_empty_and_an_unknown_one_is_refused():
    names = ["d_jump_mean", "d_nig_alpha", "d_up_rates"]
    found = gpupricer.price_book(pl.DataFrame(CONTRACT | KOU), greeks=names)
    assert found[*names, "status"].row(0) == (None, None, None, "ok")
    assert np.isnan([*gpupricer.price(**CONTRACT, **KOU, greeks=names).extras.values()]).sum() == 3
    assert gpupricer.price(**CONTRACT, **KOU, greeks=[]).extras == {}
    with pytest.raises(gpupricer.InputError, match=r"greeks is 'vaga'.*Did you mean vega"):
        gpupricer.price(**CONTRACT, **KOU, greeks=["vaga"])


def test_the_report_shows_those_that_there_are(tmp_path):
    gpupricer.price_book(**NIGHTLY, greeks=["gamma", "vega"], report="night.html")
    page = (tmp_path / "night.html").read_text("utf-8")
    assert ("Vega<small>" in page, "Delta<small>" in page) == (True, False)


@pytest.mark.parametrize(("typed", "count"), [("[delta,theta]", 2), ("yes", 6)])
def test_the_command_takes_a_list_or_a_word_for_true(typed, count):
    run(f"greeks={typed}", "output=out.csv")
    greeks = {"delta", "gamma", "vega", "rho", "dividend_rho", "theta"}
    assert len(greeks.intersection(pl.read_csv("out.csv").columns)) == count
