"""Fresh trades with their reference prices."""

import hashlib
import logging
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from tqdm import tqdm

import gpupricer
from benchmarks.stress.families import Tables, draw
from gpupricer.cli.sample_books import TODAY

BLOCK = 25
"""Trades that are drawn, priced and kept together."""


def price(tables: Tables, **settings: Any) -> pl.DataFrame:
    """In silence, since every block would warn of its unused columns."""
    arguments: dict[str, Any] = {"valuation_date": TODAY, **tables, **settings}
    logging.disable(logging.WARNING)
    try:
        return gpupricer.price_book(**arguments)
    finally:
        logging.disable(logging.NOTSET)


def samples(
    families: Sequence[str], count: int, seed: int, tolerance: float, cache: Path | None
) -> dict[str, Tables]:
    """`count` trades in all. Each book has `expected_price`, its `precision`, and the `spot`."""
    blocks = list(_blocks(families, count))
    check = partial(_with_reference, seed=seed, tolerance=tolerance, cache=cache)
    parts: dict[str, list[Tables]] = {}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        done = tqdm(pool.map(check, blocks), "reference", len(blocks), leave=False, disable=None)
        for (family, _, _), tables in zip(blocks, done, strict=True):
            parts.setdefault(family, []).append(tables)
    return {
        family: {
            role: pl.concat([tables[role] for tables in some], how="diagonal_relaxed")
            for role in some[0]
        }
        for family, some in parts.items()
    }


def _blocks(families: Sequence[str], count: int) -> Iterator[tuple[str, int, int]]:
    """Each block's family, first trade and size."""
    shares = {
        family: len(range(place, count, len(families))) for place, family in enumerate(families)
    }
    for first in range(0, max(shares.values()), BLOCK):
        for family, share in shares.items():
            if first < share:
                yield family, first, min(share - first, BLOCK)


def _with_reference(
    block: tuple[str, int, int], seed: int, tolerance: float, cache: Path | None
) -> Tables:
    family, first, count = block
    tables = draw(family, seed, first, count)
    inputs = "".join([repr(tolerance), *(table.write_csv() for table in tables.values())])
    path = cache and cache / f"{hashlib.sha256(inputs.encode()).hexdigest()[:24]}.parquet"
    if path and path.exists():
        reference = pl.read_parquet(path)
    else:
        result = price(tables, method="fourier", tolerance=tolerance, backend="numpy")
        reference = result.select(expected_price="price", precision="error_estimate")
        if path:
            reference.write_parquet(path.with_suffix(".tmp"))
            path.with_suffix(".tmp").replace(path)
    spot = tables.get("market", tables["book"])["spot"]
    return tables | {"book": tables["book"].with_columns(spot).hstack(reference)}
