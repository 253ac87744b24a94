"""The record of any miss."""

import shlex
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from benchmarks.stress.families import Tables
from benchmarks.stress.pricing import only
from gpupricer.cli.sample_books import TODAY


def write_misses(
    samples: Mapping[str, Tables], rows: pl.DataFrame, folder: Path, *, greeks: bool
) -> list[str]:
    """Each family's as a book for each tolerance. Returns the commands that price them again."""
    keys = {"book": "book", "market": "market.file"}
    commands = []
    for (family, tolerance), missed in rows.filter("miss").group_by(
        "family", "tolerance", maintain_order=True
    ):
        arguments = [f"gpupricer tolerance={tolerance:g} valuation_date={TODAY}"]
        arguments += ["greeks=true"] * greeks
        folder.mkdir(parents=True, exist_ok=True)
        for role, table in only(samples[str(family)], missed["trade_id"].to_list()).items():
            path = folder / f"{family}-{tolerance:g}{'-greeks' * greeks}-{role}.csv"
            table.write_csv(path)
            arguments.append(f"{keys.get(role, f'market.{role}')}={shlex.quote(str(path))}")
        commands.append(" ".join(arguments))
    return commands
