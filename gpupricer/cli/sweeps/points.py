"""A sweep's points, as a few configurations and columns of values: no point is composed alone.

Only a choice from a config group needs Hydra to compose. A key that changes the run makes a batch
for each of its values. A key of the trade, or a variable that trade keys use, is just a column.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, RangeSweep
from omegaconf import DictConfig, OmegaConf

from gpupricer.arrays import Ints
from gpupricer.cli import configuration
from gpupricer.cli.schema import TRADE_KEYS
from gpupricer.errors import InputError
from gpupricer.runs.execution.job import column_of

MOST_ROWS = 5_000_000
"""Points, or points times trades: the table is held in memory."""
MOST_BATCHES = 10_000

_ONE_FOR_ALL = ("output", "plot", "plot_column")


@dataclass(frozen=True)
class Axis:
    key: str
    element: str
    """The key as typed, with any prefix."""
    values: list[Any]
    is_group: bool
    stride: int
    """How many points pass before its value changes."""

    def places(self, points: Ints) -> Ints:
        return points // self.stride % len(self.values)


@dataclass(frozen=True)
class Batch:
    """The points that differ only in their trades."""

    points: Ints
    config: dict[str, Any]
    trades: pl.DataFrame
    """A row for each point: the whole trade, or with a book the columns that it replaces."""
    overrides: list[str]


def parse_axes(loader: ConfigLoader, arguments: Sequence[str]) -> tuple[list[str], list[Axis]]:
    """The overrides that have one value, and those that have several, in Hydra's order."""
    parsed = OverridesParser.create(config_loader=loader).parse_overrides(list(arguments))
    by_key = {override.key_or_group: override for override in parsed}
    sweeps = [override for override in by_key.values() if override.is_sweep_override()]
    require_few(math.prod(map(_length, sweeps)), "points")
    axes: list[Axis] = []
    stride = 1
    for override in reversed(sweeps):
        key = override.key_or_group
        if key in _ONE_FOR_ALL:
            raise InputError(f"{key} can't be swept: a sweep has one table and one plot.")
        values = list(override.sweep_iterator(Override._convert_value))
        if override.is_range_sweep():
            values = _without_noise(values, override.value().step)  # type: ignore[union-attr]
        if not values:
            raise InputError(f"{override.input_line} has no values to sweep over.")
        is_group = bool(loader.get_group_options(key))
        axes.insert(0, Axis(key, override.get_key_element(), values, is_group, stride))
        stride *= len(values)
    fixed = [str(override.input_line) for override in by_key.values() if override not in sweeps]
    return fixed, axes


def require_few(count: float, what: str, limit: int = MOST_ROWS) -> None:
    if count > limit:
        raise InputError(
            f"The sweep has {count:,.0f} {what}; the limit is {limit:,}. Take larger "
            "steps, or split it."
        )


def _length(override: Override) -> float:
    """Without listing a range, which may be vast."""
    sweep = override.value()
    if not override.is_discrete_sweep():
        raise InputError(
            f"{override.input_line} has no list of values. Use a list, choice() or range()."
        )
    if isinstance(sweep, RangeSweep):
        if not sweep.step:
            raise InputError(f"{override.input_line} has a step of zero.")
        return max(float(np.ceil(((sweep.stop or 0) - (sweep.start or 0)) / sweep.step)), 1.0)
    return len(list(override.sweep_iterator()))


def _without_noise(values: list[Any], step: float) -> list[Any]:
    if all(isinstance(value, int) for value in values):
        return values
    decimals = 9 - math.floor(math.log10(abs(step)))
    return [round(value, decimals) + 0.0 for value in values]


def _combinations(axes: Sequence[Axis]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Each combination's share of a point's number, and its values."""
    values = itertools.product(*(axis.values for axis in axes))
    return zip(_offsets(axes).tolist(), values, strict=True)


def _offsets(axes: Sequence[Axis]) -> Ints:
    offsets = np.zeros(1, np.int64)
    for axis in axes:
        offsets = (offsets[:, None] + axis.stride * np.arange(len(axis.values))).ravel()
    return offsets


def make_batches(
    loader: ConfigLoader, master: DictConfig, fixed: list[str], axes: list[Axis]
) -> list[Batch]:
    """Every configuration is built here, so that a mistyped key stops the sweep before any work."""
    groups = [axis for axis in axes if axis.is_group]
    others = [axis for axis in axes if not axis.is_group]
    require_few(
        math.prod(len(axis.values) for axis in groups), "choices of config groups", MOST_BATCHES
    )
    # A trade's values are checked as its cells are, so a bad one is a rejected row and no error.
    firsts = (None if axis.key in TRADE_KEYS else axis.values[0] for axis in others)
    holders = [
        f"{axis.element}={configuration.as_typed(first)}"
        for axis, first in zip(others, firsts, strict=True)
    ]
    batches: list[Batch] = []
    for first, choices in _combinations(groups):
        overrides = [
            *fixed,
            *(f"{axis.element}={choice}" for axis, choice in zip(groups, choices, strict=True)),
        ]
        config = loader.load_sweep_config(master, overrides + holders)
        HydraConfig.instance().set_config(copy.deepcopy(config))
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        batches += _batches_of(own, first, others, overrides)
        require_few(len(batches), "separate batches", MOST_BATCHES)
    return batches


def _dependencies(config: DictConfig, axes: list[Axis]) -> dict[str, set[str]]:
    """For each interpolated key, the swept keys that it may depend on, through any chain."""
    mentions = {
        key: configuration.references(value)
        for key, value in configuration.leaves(OmegaConf.to_container(config))
    }
    mentions |= {
        axis.key: set().union(
            *(configuration.references(v) for v in axis.values if isinstance(v, str))
        )
        for axis in axes
    }
    found = {}
    for key in (key for key, names in mentions.items() if names):
        reached, new = set[str](), {key}
        while new:
            names = set().union(*(mentions[other] for other in new))
            new = {other for other in mentions if other.rpartition(".")[2] in names} - reached
            reached |= new
        found[key] = reached & {axis.key for axis in axes}
    return found


def _batches_of(
    config: DictConfig, first: int, axes: list[Axis], overrides: list[str]
) -> Iterator[Batch]:
    configuration.refuse_unknown_keys(config)
    depends, known = _dependencies(config, axes), set(configuration.known_keys())
    for key in _ONE_FOR_ALL:
        if depends.get(key):
            raise InputError(
                f"{key} depends on a swept key, but a sweep has one table. For a file a point, add "
                "hydra/sweeper=basic."
            )
    of_the_run = known - TRADE_KEYS.keys()
    separating = of_the_run.union(*(keys for key, keys in depends.items() if key in of_the_run))
    # An axis whose own values are interpolations is resolved value by value too.
    separating = separating.union(
        *({axis.key} | depends[axis.key] for axis in axes if axis.key in depends)
    )
    outer = [axis for axis in axes if axis.key in separating]
    inner = [axis for axis in axes if axis.key not in separating]
    require_few(math.prod(len(axis.values) for axis in outer), "separate batches", MOST_BATCHES)
    offsets = _offsets(inner)

    for offset, values in _combinations(outer):
        _assign(config, outer, values)
        points, columns = first + offset + offsets, {}
        for key in depends.keys() & TRADE_KEYS.keys():
            if used := [axis for axis in inner if axis.key in depends[key]]:
                columns[TRADE_KEYS[key]] = _interpolated(config, key, used, points)
        for axis in inner:
            if name := TRADE_KEYS.get(axis.key):
                columns[name] = column_of(name, axis.values).gather(axis.places(points))
        plain = configuration.resolved(config)
        swept = [axis.key for axis in axes if axis.key in TRADE_KEYS]
        trade = configuration.trade_values(plain, overrides, swept)
        series = [
            columns[name]
            if name in columns
            else column_of(name, [value]).new_from_index(0, len(points))
            for name, value in trade.items()
        ]
        yield Batch(points, plain, pl.DataFrame(series), overrides)


def _interpolated(config: DictConfig, key: str, axes: list[Axis], points: Ints) -> pl.Series:
    """A trade's key at each point. It is resolved once for each combination of the axes it uses."""
    table = []
    for _, values in _combinations(axes):
        _assign(config, axes, values)
        table.append(configuration.plain_value(OmegaConf.select(config, key)))
    place = _offsets(axes).searchsorted(sum(axis.places(points) * axis.stride for axis in axes))
    return column_of(TRADE_KEYS[key], table).gather(place)


def _assign(config: DictConfig, axes: Sequence[Axis], values: Sequence[Any]) -> None:
    for axis, value in zip(axes, values, strict=True):
        OmegaConf.update(config, axis.key, value, merge=False)
