"""A result that is opened as a book. With `details`, its `past_average` is an output."""

from collections.abc import Collection

import polars as pl

from gpupricer.column import squash
from gpupricer.files.blocks import as_input

PAST = "past_average"
_DETAILS = {squash(name) for name in ("expected_average", "past_fixings", "future_fixings")}
"""Every release writes these beside it. A blotter may have any one of them."""


def outputs_among(names: Collection[str]) -> list[str]:
    """Those of a table's columns that have the names of a book's, but that a run wrote."""
    return [PAST] if PAST in names and _DETAILS.issubset(map(squash, names)) else []


def with_booked_past(frame: pl.DataFrame) -> pl.DataFrame:
    """A dated trade takes its past from the fixings again, and any other the one that it had."""
    if not outputs_among(frame.columns):
        return frame
    # An exponent shows that the point is a decimal one, whatever the book's own cells use.
    past = pl.col(PAST).cast(pl.String).str.replace(r"^(-?\d+\.\d+)$", "${1}e0")
    if (kept := as_input(PAST, ())) in frame.columns:
        past = past.fill_null(pl.col(kept).cast(pl.String))  # The output is empty with no past.
    if "expiry_date" in frame.columns:
        past = pl.when(pl.col("expiry_date").is_null()).then(past)
    return frame.with_columns(past.alias(PAST))
