"""An input that takes some columns from one source, and the others from another."""

from collections.abc import Collection, Sequence
from copy import copy

import polars as pl

from gpupricer.book.columns import DAYS_A_YEAR, Name
from gpupricer.files.blocks import LINE
from gpupricer.files.output.writing import flattened
from gpupricer.files.parsing import Dialect, as_text
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.reading import PART, Source


class Blend(Source):
    """It is held against no day, whatever `as_of` its sources have."""

    def __init__(self, shares: Sequence[tuple[Source, Collection[str]]]) -> None:
        first = shares[0][0]
        self.role, self.where, self.dialect = first.role, first.where, Dialect()
        self.parts, frames = [], []
        for source, columns in shares:
            whole = source.whole()
            kept = [
                name for name in whole.columns if name in {*columns, *self.role.keys} - {"as_of"}
            ]
            plain = flattened(in_plain_dialect(whole[:, kept], self.role.columns, source.dialect))
            part = whole[PART] if PART in whole.columns else whole[LINE] * 0
            places = whole[LINE].cast(pl.Int64), (part.cast(pl.Int64) + len(self.parts)).alias(PART)
            frames.append(pl.DataFrame([*(as_text(one).alias(one.name) for one in plain), *places]))
            self.parts += source.parts
        self._whole = pl.concat(frames, how="diagonal")
        self.names = self._whole.columns

    def with_zero_rates(self, day: int, kept: Collection[str]) -> "Blend":
        """Of curves: with those from that day for the discount factors of all but the `kept`."""
        years = (
            pl.col("date").str.head(10).str.to_date(strict=False).cast(pl.Int32) - day
        ) / DAYS_A_YEAR
        rate = -pl.col("discount_factor").cast(pl.Float64, strict=False).log() / years
        old = pl.col("zero_rate") if "zero_rate" in self.names else None
        names = [name for name in self._whole["underlying"].unique() if Name(name or "") in kept]
        is_turned = rate.is_finite() & ~pl.col("underlying").is_in(names)
        other = copy(self)
        other._whole = self._whole.with_columns(
            zero_rate=pl.when(is_turned).then(rate.cast(pl.String)).otherwise(old),
            discount_factor=pl.when(is_turned).then(None).otherwise("discount_factor"),
        )
        other.names = other._whole.columns
        return other

    def discount_factors(self) -> dict[str, set[tuple[str, str]]]:
        """By underlying, with their dates."""
        found: dict[str, set[tuple[str, str]]] = {}
        if "discount_factor" in self.names:
            rows = self._whole.select("underlying", "date", "discount_factor").drop_nulls().rows()
            for name, date, factor in rows:
                found.setdefault(Name(name), set()).add((date, factor))
        return found

    def whole(self) -> pl.DataFrame:
        return self._whole
