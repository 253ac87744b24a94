"""Fresh trades, with the columns that a reference gives them."""

import hashlib
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from tqdm import tqdm

from benchmarks.stress.families import Tables, draw

BLOCK = 25
"""Trades that are drawn, priced and kept together."""


@dataclass(frozen=True)
class Reference:
    """A function that gives a row for each trade, and its second argument."""

    function: Callable[[Tables, Any], pl.DataFrame]
    setting: float
    cache: Path | None

    def __call__(self, tables: Tables) -> pl.DataFrame:
        if not self.cache:
            return self.function(tables, self.setting)
        texts = (table.write_csv() for table in tables.values())
        inputs = "".join([self.function.__name__, repr(self.setting), *texts])
        path = self.cache / f"{hashlib.sha256(inputs.encode()).hexdigest()[:24]}.parquet"
        if not path.exists():
            self.function(tables, self.setting).write_parquet(path.with_suffix(".tmp"))
            path.with_suffix(".tmp").replace(path)
        return pl.read_parquet(path)


def every_core() -> ProcessPoolExecutor:
    # A fork could inherit a lock from one of Polars' threads.
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def samples(
    families: Sequence[str], count: int, seed: int, references: Sequence[Reference]
) -> dict[str, Tables]:
    """`count` trades in all. Each book has the `spot`, and the references' columns."""
    blocks = list(_blocks(families, count))
    check = partial(_with_references, seed=seed, references=references)
    parts: dict[str, list[Tables]] = {}
    with (
        every_core() as pool,
        tqdm(total=count, desc="reference", unit="trade", leave=False, disable=None) as bar,
    ):
        for (family, _, size), tables in zip(blocks, pool.map(check, blocks), strict=True):
            parts.setdefault(family, []).append(tables)
            bar.update(size)
    return {
        family: {
            role: pl.concat([part[role] for part in some], how="diagonal_relaxed")
            for role in some[0]
        }
        for family, some in parts.items()
    }


def _blocks(families: Sequence[str], count: int) -> Iterator[tuple[str, int, int]]:
    for number, family in enumerate(families):
        share = len(range(number, count, len(families)))
        for first in range(0, share, BLOCK):
            yield family, first, min(BLOCK, share - first)


def _with_references(
    block: tuple[str, int, int], seed: int, references: Sequence[Reference]
) -> Tables:
    family, first, count = block
    tables = draw(family, seed, first, count)
    book = tables["book"].with_columns(tables.get("market", tables["book"])["spot"])
    found = [reference(tables) for reference in references]
    return tables | {"book": pl.concat([book, *found], how="horizontal")}
