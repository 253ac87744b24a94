"""The structured schema of the configuration. Its keys come from the settings and the columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, make_dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.object_type import ObjectType
from omegaconf import OmegaConf

from gpupricer.book import columns
from gpupricer.cli.help import help_page
from gpupricer.column import Column, Kind
from gpupricer.engines import ENGINES
from gpupricer.files.options import InputOptions
from gpupricer.measures import SWITCHES
from gpupricer.models import MODELS
from gpupricer.runs.risk_options import ExplainOptions, VarOptions
from gpupricer.settings import PLAIN_SETTINGS, Dask

MARKET_FILES = {
    "file": "market",
    "fixings": "fixings",
    "curves": "curves",
    "quotes": "quotes",
    "holidays": "holidays",
}
"""The keys under `market` that name files, and the files' roles."""

OPTION_SECTIONS = {"input": InputOptions, "var": VarOptions, "explain": ExplainOptions}

RISK_FILES = (
    "var.history",
    "var.expiries",
    *(f"explain.{role}" for role in ("book", "market", "curves", "quotes")),
)

TRADE_SECTIONS = ("model", "market", "contract")

TRADE_KEYS = {
    **{f"model.{name}": name for name in columns.MODEL if name != "model"},
    "model.name": "model",
    **{f"market.{name}": name for name in columns.MARKET | columns.FUTURES},
    **{f"contract.{name}": name for name in columns.CONTRACT | columns.DEAL},
}
"""Each key that describes a trade, and its column in a book."""


def config_folder() -> Path:
    """Inside the package once it is installed. A checkout has a link there, if its system can."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def _type(column: Column) -> Any:
    if column.kind is Kind.NUMBER:
        return int | None if column.whole else float | None
    return Any if column.kind in (Kind.NUMBERS, Kind.DATES) else str | None


def _section(name: str, others: Mapping[str, Any] | None = None) -> Any:
    keys = {
        key.partition(".")[2]: _type(columns.BOOK[column])
        for key, column in TRADE_KEYS.items()
        if key.startswith(f"{name}.")
    }
    section = make_dataclass(
        name.title(), [(key, kind, None) for key, kind in (keys | dict(others or {})).items()]
    )
    section.__module__ = __name__  # A launcher pickles the configuration, and its classes by name.
    return section


Model = _section("model")
Market = _section("market", dict.fromkeys(MARKET_FILES, str | None))
Contract = _section("contract")


_Settings = make_dataclass(
    "_Settings",
    [
        *((name, one.type, one.default) for name, one in PLAIN_SETTINGS.items()),
        *((name, Any if measure.choices else bool, False) for name, measure in SWITCHES.items()),
    ],
)


@dataclass
class Config(_Settings):  # type: ignore[valid-type, misc]
    book: str | None = None
    output: str | None = None
    valuation_date: str | None = None
    valuation_dates: Any = None
    scenarios: str | None = None
    report: str | None = None
    buckets: str | None = None
    quote_risk: str | None = None
    totals: str | None = None
    group_by: Any = None
    plot: str | None = None
    plot_column: str = "price"
    chunk_size: int | None = None
    input: InputOptions = field(default_factory=InputOptions)
    var: VarOptions = field(default_factory=VarOptions)
    explain: ExplainOptions = field(default_factory=ExplainOptions)
    model: Model = field(default_factory=Model)  # type: ignore[valid-type]
    market: Market = field(default_factory=Market)  # type: ignore[valid-type]
    contract: Contract = field(default_factory=Contract)  # type: ignore[valid-type]
    method: Any = None
    executor: Any = None


@dataclass
class Local:
    name: str = "local"


def register() -> None:
    """The store is the whole process's, so a program's own entries of these names are kept."""
    store = ConfigStore.instance()
    schema = OmegaConf.structured(Config)
    OmegaConf.set_struct(schema, False)  # A program has keys of its own beside ours,
    for section in (*OPTION_SECTIONS, *TRADE_SECTIONS):
        OmegaConf.set_struct(schema[section], True)  # but none among them.
    store.store(name="gpupricer_schema", node=schema)
    for group, kinds in (("method", ENGINES), ("executor", {"local": Local, "dask": Dask})):
        for name, kind in kinds.items():
            if store.get_type(f"{group}/{name}.yaml") is ObjectType.NOT_FOUND:
                store.store(group=group, name=name, node=kind)
    for name in MODELS:  # One with no file of defaults is chosen by its name alone.
        has_file = (config_folder() / "model" / f"{name}.yaml").exists()
        if not has_file and store.get_type(f"model/{name}.yaml") is ObjectType.NOT_FOUND:
            store.store(group="model", name=name, node={"name": name})
    page = {"app_name": "gpupricer", "header": "", "footer": "", "template": help_page()}
    store.store(group="hydra/help", name="gpupricer", node=page)


def register_short_name() -> None:
    """For the command alone: a user's own primary file may list `schema` in its defaults."""
    ConfigStore.instance().store(name="schema", node=Config)
