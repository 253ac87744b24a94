"""The command line, made safe for Hydra's grammar: a path needs no second layer of quotes."""

import os
import re
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from gpupricer.book.columns import BOOK
from gpupricer.cli.configuration import escaped
from gpupricer.cli.schema import MARKET_FILES, RISK_FILES, TRADE_KEYS
from gpupricer.column import Kind
from gpupricer.runs.risk_options import SIDE_TABLES

_INPUT_FILES = {"book", "scenarios", *RISK_FILES, *(f"market.{key}" for key in MARKET_FILES)}
_HYDRA_FOLDERS = {"hydra.sweep.dir", "hydra.run.dir"}
_OUTPUT_PATHS = {"output", "report", *SIDE_TABLES, "var.output", "plot", *_HYDRA_FOLDERS}
_DIALECT = {"input.separator", "input.decimal", "input.date_format", "input.sheet"}
_NEVER_SWEPT = _OUTPUT_PATHS | _DIALECT
_COUNTS = {"method.paths", "chunk_size", "contract.fixings"}
_TEXTS = {key for key, name in TRADE_KEYS.items() if BOOK[name].kind is Kind.TEXT}
_SWEEP_FUNCTION = re.compile(r"(choice|glob|range|sort|shuffle)\(.*\)")


def for_hydra(arguments: list[str]) -> list[str]:
    """With Hydra's options first, as its parser needs, and text values quoted."""
    sweeping = bool({"-m", "--multirun"} & set(arguments)) or any(
        re.match(r"\+?experiment=|hydra\.mode=MULTIRUN", argument) for argument in arguments
    )
    overrides = [argument for argument in arguments if re.match(r"[+~]*[\w.@/]+=|~", argument)]
    options = [argument for argument in arguments if argument not in overrides]
    return options + [_quoted(override, sweeping) for override in overrides]


def _quoted(override: str, sweeping: bool) -> str:
    # The group has an empty place in the defaults, so the usual plus would ask for a second one.
    prefixed, equals, value = re.sub(r"^\+(?=experiment=)", "", override).partition("=")
    key = prefixed.lstrip("+")
    if key in _COUNTS:  # Hydra reads 1e6 as a float, which the schema would refuse.
        value = re.sub(
            r"\b(?<!\.)(\d+)e(\d)\b", lambda match: match[1] + "0" * int(match[2]), value
        )
    already = len(value) > 1 and value[0] in "'\"" and value[-1] == value[0]
    if key in ("input.unused", "group_by") and value != "null" and not set(value) & set("'\""):
        headers = value.removeprefix("[").removesuffix("]") if value.startswith("[") else value
        return f"{prefixed}=[{_quoted_list([header.strip() for header in headers.split(',')])}]"
    if key not in _INPUT_FILES | _NEVER_SWEPT | _TEXTS or already or value == "null":
        return prefixed + equals + value
    values = [value]
    if sweeping and key not in _NEVER_SWEPT:
        if _SWEEP_FUNCTION.fullmatch(value):
            return override
        values = _split_paths(value) if key in _INPUT_FILES else value.split(",")
    if key in _INPUT_FILES | _OUTPUT_PATHS:
        values = [*map(_uninterpolated, values)]
    return f"{prefixed}={_quoted_list(values)}"


def _uninterpolated(path: str) -> str:
    """`${x}` stands for itself where it is in the name of a file or a folder that exists."""
    if "${" not in path:
        return path
    last = next(part for part in (Path(path), *Path(path).parents) if "${" in part.name)
    exists = os.path.exists(os.path.expanduser(last))  # noqa: PTH110, PTH111 (they never raise)
    return str(escaped(path)) if exists else path


def _quoted_list(texts: list[str]) -> str:
    return ",".join(QuotedString(text, Quote.single).with_quotes() for text in texts)


def _split_paths(value: str) -> list[str]:
    """In a sweep, a comma divides paths, unless it is part of the name of a file that exists."""
    pieces, paths = value.split(","), []
    while pieces:
        taken = next((n for n in range(len(pieces), 1, -1) if _exists(",".join(pieces[:n]))), 1)
        paths.append(",".join(pieces[:taken]))
        pieces = pieces[taken:]
    return paths


def _exists(path: str) -> bool:
    """Many paths joined can be too long to be one, at which `Path` would raise."""
    return os.path.isfile(os.path.expanduser(path))  # noqa: PTH111, PTH113
