"""From Hydra's configuration to a run's request and its one trade."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import BooleanNode, DictConfig, OmegaConf, ValidationError

from gpupricer.book.columns import BOOK, JUMP_COLUMNS, YEAR_FRACTION_COLUMNS
from gpupricer.cli.schema import MARKET_FILES, OPTION_SECTIONS, RISK_FILES, TRADE_KEYS, Config
from gpupricer.column import Kind, squash
from gpupricer.engines import ENGINES
from gpupricer.errors import InputError, no_such_key, require_choice
from gpupricer.files.options import InputOptions, expanded
from gpupricer.measures import SWITCHES
from gpupricer.models import LEVY_MODELS, MODELS
from gpupricer.runs.risk_options import SIDE_TABLES, ExplainOptions, VarOptions, as_group_by, if_on
from gpupricer.settings import Dask, Settings, as_executor

DEFAULT_STRIKE = 100.0


def leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key of a plain configuration, and its value."""
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def known_keys() -> list[str]:
    sections = (*OPTION_SECTIONS, "market", "contract")
    return [
        *(field.name for field in fields(Config) if field.name not in sections),
        "experiment",
        *TRADE_KEYS,
        *(f"market.{key}" for key in MARKET_FILES),
        *(f"{key}.{field.name}" for key, kind in OPTION_SECTIONS.items() for field in fields(kind)),
        *(f"method.{field.name}" for method in ENGINES.values() for field in fields(method)),
        *(f"executor.{field.name}" for field in fields(Dask)),
    ]


def unknown_key(key: str) -> InputError:
    for group, kinds in (("method", ENGINES), ("executor", {"dask": Dask})):
        for name, kind in kinds.items():
            if key in (f"{group}.{field.name}" for field in fields(kind)):
                return InputError(
                    f"{key} is a setting of {group}={name}. Add that, or leave the key out."
                )
    return no_such_key(key, known_keys(), "gpupricer")


def escaped(value: Any) -> Any:
    """A plain value, as a configuration must hold it for no text to be an interpolation."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(escaped, value)]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def references(value: Any) -> set[str]:
    """The names that a value's interpolations mention."""
    text = str(value)
    return set(re.findall(r"\w+", text[text.index("${") :])) if "${" in text else set()


def refuse_unknown_keys(config: DictConfig) -> None:
    """Hydra accepts any key after a plus. We allow one only as a variable that another key uses."""
    raw = dict(leaves(OmegaConf.to_container(config)))
    used, known = set().union(*map(references, raw.values())), set(known_keys())
    for key in raw:
        if (
            key not in known
            and not key.startswith(("hydra.", "var.proxy."))
            and key.rpartition(".")[2] not in used
        ):
            raise unknown_key(key)


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def spelt_out(overrides: Iterable[str]) -> Iterator[str]:
    """With `model={sigma:0.3}` as `model.sigma=0.3`."""
    for override in overrides:
        if override.partition("=")[2].lstrip().startswith("{"):
            value = OverridesParser.create().parse_overrides([override])[0].value()
            for key, leaf in leaves(value, f"{override_key(override)}."):
                yield f"{key}={as_typed(leaf)}"
        else:
            yield override


def as_typed(value: Any) -> str:
    """The value as it would be typed in an override."""
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    return json.dumps(value)


def resolved(config: DictConfig, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """These keys as plain values, or all but Hydra's own."""
    return {str(key): plain_value(config[key]) for key in keys or config if key != "hydra"}


def plain_value(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value


def trade_values(
    config: Mapping[str, Any], overrides: list[str], swept: Iterable[str] = ()
) -> dict[str, Any]:
    """With a book, the columns that were typed. Without one, the whole of the configured trade."""
    overrides = list(spelt_out(overrides))
    flat, keys = dict(leaves(config)), set(map(override_key, overrides))
    typed = {"model.name" if key == "model" else key for key in keys} & TRADE_KEYS.keys()
    values = {name: flat.get(key) for key, name in TRADE_KEYS.items()}
    for key in typed - set(swept):
        column, word = BOOK[TRADE_KEYS[key]], flat.get(key)
        if column.kind is Kind.WORD and word is not None and not column.word_number(word) >= 0:
            require_choice(key, word, column.words)
    typed = {TRADE_KEYS[key] for key in (*typed, *swept)}
    if config["book"] is not None:
        for group in {"contract", "market"} & keys:
            raise InputError(
                f"{group}=... picks defaults, which never apply to a book. Type each "
                f"{group}.key=value to replace."
            )
        return {name: value for name, value in values.items() if name in typed}
    # Defaults give way to a market file and to dates, and to another model's name.
    given = typed | {name for name, value in values.items() if value is not None}
    dropped = set(YEAR_FRACTION_COLUMNS) if "expiry_date" in given else set()
    if "underlying" in given and config["market"]["file"]:
        dropped |= {name for key, name in TRADE_KEYS.items() if not key.startswith("contract.")}
    elif "model.name" in keys:
        dropped |= set(JUMP_COLUMNS)
        if "sigma" not in typed and _is_levy(values["model"]):
            values["sigma"] = 0.0
    return {name: None if name in dropped - typed else value for name, value in values.items()}


def unused_model_files(config: Mapping[str, Any], overrides: list[str]) -> list[str]:
    """A warning, if a user's own file of the group `model` was chosen beside a book."""
    choices = [one.partition("=")[2] for one in overrides if override_key(one) == "model"]
    return [
        f"model={choice} gives the book only the model's name. The parameters in that file are "
        "defaults, which never apply to a book: type each model.key=value to replace."
        for choice in choices
        if config["book"] is not None and choice not in MODELS
    ]


def _is_levy(model: Any) -> bool:
    column = BOOK["model"]
    return column.word_number(str(model)) in [*map(column.words.index, LEVY_MODELS)]


def default_strike(floating_strike: Any, payoff: Any) -> float | None:
    """A configured trade has a fixed strike, unless it has a floating one."""
    return None if floating_strike or squash(str(payoff)) == "averagestrike" else DEFAULT_STRIKE


def _switch(value: Any) -> Any:
    """One that may name choices has no type, but still takes OmegaConf's words for true."""
    with suppress(ValidationError):
        return BooleanNode(value)._value()
    return value


def request_arguments(config: Mapping[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """The arguments of `Request`, but for the trade. Relative paths start from any `folder`."""

    def path(text: str | None) -> Path | None:
        if text is not None and not text.strip():
            raise InputError("A path is empty. Give a file's name, or leave the key out.")
        return None if text is None else (folder or Path()) / expanded(text)

    tables = {role: config["market"][key] for key, role in MARKET_FILES.items()}
    tables = {"book": config["book"], **tables, "scenarios": config["scenarios"]}
    risk = {key: dict(config[key]) for key in ("var", "explain")}
    for key, _, name in (one.partition(".") for one in (*RISK_FILES, "var.output")):
        risk[key][name] = path(None if risk[key][name] is None else str(risk[key][name]))
    return {
        "var": if_on("var", VarOptions, risk["var"]),
        "explain": if_on("explain", ExplainOptions, risk["explain"]),
        "tables": {role: path(text) for role, text in tables.items()},
        "settings": Settings.from_keys(
            {**config, **{key: _switch(config[key]) for key in SWITCHES}}
        ),
        "valuation_date": config["valuation_date"],
        "valuation_dates": config["valuation_dates"],
        "options": InputOptions(**config["input"]),
        "output": path(config["output"]),
        "report": path(config["report"]),
        "side_tables": {key: path(config[key]) for key in SIDE_TABLES if config[key] is not None},
        "group_by": as_group_by(config["group_by"]),
        "executor": as_executor(config["executor"]),
        "chunk_size": config["chunk_size"],
    }
