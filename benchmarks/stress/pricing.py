"""Drawn tables through `price_book`."""

import logging
from collections.abc import Sequence
from typing import Any

import polars as pl

import gpupricer
from benchmarks.stress.families import Tables
from gpupricer.cli.sample_books import TODAY


def price(tables: Tables, **settings: Any) -> pl.DataFrame:
    """In silence, since every block would warn of its unused columns."""
    arguments: dict[str, Any] = {"valuation_date": TODAY, **tables, **settings}
    logging.disable(logging.WARNING)
    try:
        return gpupricer.price_book(**arguments)
    finally:
        logging.disable(logging.NOTSET)


def only(tables: Tables, names: Sequence[str]) -> Tables:
    """These trades. A dated one's underlying has the trade's own name."""
    return {
        role: table.filter(pl.col("trade_id" if role == "book" else "underlying").is_in(names))
        for role, table in tables.items()
    }
