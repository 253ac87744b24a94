"""`price_config`: a configuration that Hydra has composed, priced as the command would price it."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import polars as pl
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpupricer.cli import configuration
from gpupricer.cli.failures import explain
from gpupricer.cli.schema import TRADE_KEYS, TRADE_SECTIONS, Config, config_folder
from gpupricer.errors import InputError
from gpupricer.files.options import expanded
from gpupricer.notices import listed
from gpupricer.runs.books import priced
from gpupricer.runs.execution.job import column_of
from gpupricer.runs.request import Plot, Request


def price_config(config: DictConfig, *, overrides: Iterable[str] | None = None) -> pl.DataFrame:
    """Price the book or the one trade of a configuration, and return the table of results.

    It also writes any `output` and other files. Keys at the top that are not gpupricer's
    are left alone, and those that are lacking take their defaults.

    A book and a market file outrank the configuration's trade keys, but for those typed on the
    command line of a `hydra.main` program, and those named in `overrides`, as in
    `["model.sigma"]` or `["model.sigma=0.3"]`. Without that argument, an outranked value that
    is not one of gpupricer's defaults is an error.
    """
    if not isinstance(config, DictConfig):
        raise InputError(f"config is a {type(config).__name__}; it must be Hydra's DictConfig.")
    try:
        plain = _completed(config)
        given = [overrides] if isinstance(overrides, str) else list(overrides or ())
        given = [_within(config, one) or one for one in configuration.spelt_out(given)]
        _require_applied(plain, given)
    except (OmegaConfBaseException, HydraException) as error:
        raise InputError(explain(error)) from error
    typed = (_within(config, one) for one in configuration.spelt_out(typed_overrides()))
    given += filter(None, typed)
    if overrides is None:
        _refuse_outranked(plain, given)
    return priced(request_of(plain, given))


def typed_overrides() -> list[str]:
    """Those of the running Hydra job, if there is one."""
    if not HydraConfig.initialized():
        return []
    return [*map(str, OmegaConf.to_container(HydraConfig.get().overrides.task) or ())]


def request_of(config: Mapping[str, Any], overrides: list[str]) -> Request:
    """For one run of a plain configuration."""
    if config["plot"] and config["valuation_dates"] is None:
        raise InputError(
            "plot= draws a sweep, or valuation_dates. Add -m and a key with several values, such "
            "as contract.strike=90,100,110."
        )
    started_in = Path(_runtime().get("cwd") or Path.cwd())  # Hydra may have left it.
    arguments = configuration.request_arguments(
        config, None if started_in == Path.cwd() else started_in
    )
    trade = configuration.trade_values(config, overrides)
    if config["plot"]:
        arguments["plot"] = Plot(started_in / expanded(config["plot"]), config["plot_column"])
    if config["book"] is None:
        if trade["strike"] is None and not (
            config["solve_for"] and trade["quoted_price"] is not None
        ):
            trade["strike"] = configuration.default_strike(
                trade["floating_strike"], trade["payoff"]
            )
        given = (column_of(name, [value]) for name, value in trade.items() if value is not None)
        arguments["tables"]["book"], trade = pl.DataFrame(given), {}
    warnings = configuration.unused_model_files(config, overrides)
    return Request(**arguments, overrides=trade, warnings=warnings)


def _runtime() -> Any:
    """What Hydra knows of the running job, if there is one. A `${` in a path is left as it is."""
    return OmegaConf.to_container(HydraConfig.get().runtime) if HydraConfig.initialized() else {}


def _completed(config: DictConfig) -> dict[str, Any]:
    """Our keys as plain values, under the schema. Interpolations may reach the program's own."""
    ours = [field.name for field in fields(Config) if field.name in config.keys()]  # noqa: SIM118
    if not {"book", *TRADE_SECTIONS}.intersection(ours):
        raise InputError(
            "The configuration has no book, model, market or contract. Put gpupricer_defaults in "
            "its defaults list, or pass the node that has those keys."
        )
    given = _default_sections(None) | configuration.resolved(config, ours)
    schema = OmegaConf.structured(Config(method="fast", executor="local"))
    OmegaConf.set_struct(schema, True)
    merged: Any = OmegaConf.to_container(OmegaConf.merge(schema, given))
    return dict(merged)


def _within(config: DictConfig, override: str) -> str | None:
    """As this node, which may be a part of the program's, has it. None if it lies outside."""
    prefix = f"{config._get_full_key(None)}.".lstrip(".")
    key = configuration.override_key(override).rpartition("@")[2]
    value = "".join(override.partition("=")[1:])
    return key.removeprefix(prefix) + value if key.startswith(prefix) else None


def _require_applied(config: Mapping[str, Any], overrides: list[str]) -> None:
    """They say what was done to the configuration, and do nothing to it themselves."""
    flat = dict(configuration.leaves(config))
    parts = [override.partition("=") for override in overrides]
    for key, equals, text in {one[0]: one for one in parts}.values():  # The last of a key wins.
        is_ours = not equals or key.partition(".")[0] in TRADE_SECTIONS
        if is_ours and key not in (*flat, *TRADE_SECTIONS):
            raise configuration.unknown_key(key)
        if equals and key in flat and "${" not in text:
            value = OverridesParser.create().parse_overrides([f"{key}={text}"])[0].value()
            if value != flat[key] and str(flat[key]) not in (str(value), text):
                raise InputError(
                    f"overrides has {key}={text}, but the configuration has {flat[key]!r}. Set it "
                    "there: overrides only says which keys were set."
                )


def _refuse_outranked(config: Mapping[str, Any], typed: list[str]) -> None:
    """A value that somebody chose, and that would play no part, may have been meant to."""
    flat, used = dict(configuration.leaves(config)), configuration.trade_values(config, typed)
    defaults = dict(configuration.leaves(_default_sections(flat["model.name"])))
    defaults["model.name"] = _default_sections(None)["model"]["name"]
    chosen = (key for key in TRADE_KEYS if flat[key] not in (None, defaults.get(key)))
    if lost := [key for key in chosen if used.get(TRADE_KEYS[key]) is None]:
        raise InputError(
            f"The configuration has {listed(f'{key}={flat[key]}' for key in lost)}, which the book "
            f"or the market file outranks. Pass overrides={lost} for that to win, or overrides=[] "
            "if it is only a default."
        )


def _default_sections(model: str | None) -> dict[str, Any]:
    """The job's choices from our groups, or else our own. A `model` of ours outranks either."""
    folder = config_folder()
    primary: Any = OmegaConf.to_container(OmegaConf.load(folder / "gpupricer_defaults.yaml"))
    choices = ChainMap(*(item for item in primary["defaults"] if isinstance(item, dict)))
    files = {(path.parent.name, path.stem): path for path in folder.glob("*/*.yaml")}
    for key, choice in _runtime().get("choices", {}).items():
        if (group := key.partition("@")[0], str(choice)) in files:
            choices[group] = choice
    paths = {group: files[group, choices[group]] for group in TRADE_SECTIONS}
    paths["model"] = files.get(("model", str(model)), paths["model"])
    return {name: OmegaConf.to_container(OmegaConf.load(path)) for name, path in paths.items()}
