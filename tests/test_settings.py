"""A setting is declared once. What repeats it by hand is held against that."""

import inspect
import re

import polars as pl
import pytest
from omegaconf import OmegaConf

import gpupricer
from gpupricer.book.columns import BOOK, DATE_COLUMNS, DEAL, FUTURES
from gpupricer.cli.configuration import known_keys
from gpupricer.cli.help import help_page
from gpupricer.cli.schema import TRADE_KEYS, Config
from gpupricer.settings import Settings
from tests.helpers import CONTRACT, KOU

DEFAULTS = Settings().to_keys() | {"method": "fast"}
OTHERS = {"backend": "numpy", "tolerance": 1e-3, "device": 1, "threads": 1, "memory_mb": 99}
OTHERS |= {"kernel": "cusparse", "sticky": "delta"}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def test_the_signatures_have_the_declared_defaults():
    own = {"errors": "raise"} | dict.fromkeys(BOOK)
    settings = keywords(gpupricer.price).items() - own.items()
    assert settings <= DEFAULTS.items()
    # The market's tables are under `market` in a configuration, and `input` is a group there.
    schema = OmegaConf.to_container(OmegaConf.structured(Config)) | DEFAULTS | {"executor": "local"}
    schema |= dict.fromkeys(
        ["market", "fixings", "curves", "quotes", "holidays", "input", "var", "explain"]
    )
    assert keywords(gpupricer.price_book).items() <= schema.items()
    assert settings <= keywords(gpupricer.price_book).items()


def test_an_editor_sees_every_column_that_moves_a_price_in_years():
    of_a_position = {
        "trade_id",
        "underlying",
        "quantity",
        "lots",
        "lot_size",
        "long_short",
        "currency",
    }
    assert BOOK.keys() - keywords(gpupricer.price).keys() == {
        *of_a_position,
        *DEAL,
        *DATE_COLUMNS,
        *FUTURES,
    }


@pytest.mark.parametrize("name", [name for name in DEFAULTS if name != "method"])
def test_both_functions_hand_each_setting_on(name, monkeypatch):
    seen, valuer, chosen = [], Settings.valuer, {"backend": "numpy", name: OTHERS.get(name, True)}
    monkeypatch.setattr(Settings, "valuer", lambda self: seen.append(self) or valuer(self))
    gpupricer.price(**CONTRACT, **KOU, **chosen)
    gpupricer.price_book(pl.DataFrame({"trade_id": ["one"]}), **CONTRACT, **KOU, **chosen)
    assert {settings.to_keys()[name] for settings in seen} == {chosen[name]}


def test_the_help_names_every_key():
    words = set(re.findall(r"\w+", help_page()))
    keys = (key for key in known_keys() if key not in TRADE_KEYS and "method." not in key)
    assert [key for key in keys if key.rpartition(".")[2] not in {*words, "name"}] == []
