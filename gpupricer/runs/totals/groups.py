"""Totals by any columns of the book. There may be as many groups as trades, so their sums wait on
disk, in a temporary SQLite database that also puts them in order."""

import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby, islice
from typing import Any

import numpy as np
import polars as pl

from gpupricer.arrays import Floats, Ragged, distinct
from gpupricer.book.columns import Name
from gpupricer.errors import InputError, suggestion
from gpupricer.files.blocks import PRIVATE, as_input, unmasked
from gpupricer.files.parsing import as_text
from gpupricer.files.schema.headers import header_key
from gpupricer.notices import listed, warn
from gpupricer.runs.result_columns import VALUATION_DATE, numbers, pool_of
from gpupricer.runs.totals.columns import CURRENCY, GROUP, OF_THE_MARKET, UNDERLYING
from gpupricer.runs.totals.exact_sums import amount_of, digits_of_sums
from gpupricer.runs.totals.value_at_risk import IS_COUNTED, MEASURES, SUMS, RiskTotals

TOTALS = "totals"
COUNTS = ("trades", "left_out")

_GROUPS_AT_ONCE = 5_000


def column_called(name: str, names: Collection[str]) -> str | None:
    """Among a book's, as it is typed or else in any case, spacing and punctuation."""
    known = [one for one in ("trade_id", *OF_THE_MARKET, *names) if not one.startswith(PRIVATE)]
    exact = (one for one in known if unmasked(one) == name)
    alike = (one for one in known if header_key(one) == header_key(name) != "")
    return next(exact, None) or next(alike, None)


def group_names(group_by: Sequence[str], names: Collection[str], where: str) -> list[str]:
    """The book's columns that these stand for. Every total has its currency anyway."""
    found = []
    for name in group_by:
        if (column := column_called(name, names)) is None:
            shown = [unmasked(one) for one in names if not one.startswith(PRIVATE)]
            raise InputError(
                f"group_by has {name!r}, which is no column of {where}.{suggestion(name, shown)} "
                f"Its columns are {listed(shown, 50)}."
            )
        found.append(column)
    return [name for name in dict.fromkeys(found) if name != "currency"]


class GroupTotals:
    def __init__(
        self, names: Sequence[str], amounts: Sequence[str], risk: RiskTotals | None, *, by_day: bool
    ) -> None:
        """`amounts` has the result's columns that are added up."""
        self.amounts, self._risk = amounts, risk
        self.figures = [*amounts, *MEASURES * bool(risk)]
        taken = {*COUNTS, *self.figures, *[VALUATION_DATE] * by_day}
        self.names = [as_input(name, names) if name in taken else name for name in names]
        self._keys = {VALUATION_DATE: VALUATION_DATE} if by_day else {}
        self._keys |= {name: f"{GROUP}{place}" for place, name in enumerate(self.names)}
        self._keys["currency"] = CURRENCY
        """Each column that says which group a row is, and the result's that has it."""
        self._types: dict[str, Any] = {VALUATION_DATE: pl.Date} if by_day else {}
        self._spellings: dict[str, str] = {}
        self._columns = [f"key_{place}" for place in range(len(self._keys))]
        self._count = 0
        self._database = sqlite3.connect("")
        # The sums are apart from their keys, so that sorting does not copy them.
        self._database.executescript(
            "PRAGMA journal_mode = OFF; CREATE TABLE sums (id INTEGER PRIMARY KEY, amounts, moves);"
            f"CREATE TABLE parts (id, underlying, {', '.join(self._columns)})"
        )

    def close(self) -> None:
        self._database.close()

    def take_types(self, result: Mapping[str, pl.DataType]) -> None:
        """A group of numbers or of dates is given as that result has it."""
        for name in self.names:
            if name in result and (result[name].is_numeric() or result[name] == pl.Date):
                self._types[name] = result[name]

    def add(self, result: pl.DataFrame, *, are_gone: bool = False) -> None:
        """Trades that are gone from the book have only their share of the day's change."""
        if not len(result):
            return
        keys = [
            pool_of(result[name].cast(pl.String)) for name in (UNDERLYING, *self._keys.values())
        ]
        first, same = distinct(key.places for key in keys)
        order, starts = same.argsort(kind="stable"), Ragged.from_owners(same, len(first)).starts
        is_wanted = np.array([name.startswith("explain_") or not are_gone for name in self.amounts])
        amounts = np.zeros((len(result), len(self.amounts)))
        for place in is_wanted.nonzero()[0].tolist():
            amounts[:, place] = result[self.amounts[place]].to_numpy()
        is_known, moves = ~np.isnan(amounts), dict[int, bytes]()
        is_whole, in_book = is_known.all(axis=1), np.full(len(result), not are_gone)
        if self._risk and not are_gone:
            is_whole &= result[IS_COUNTED].to_numpy()
            rows = result[SUMS].is_not_null().arg_true().to_numpy()
            for group, digits in zip(same[rows].tolist(), result[SUMS].drop_nulls(), strict=True):
                moves[group] = _added(moves.get(group), digits)
        # The counts are added up with the amounts.
        columns = np.column_stack([np.nan_to_num(amounts), is_known, in_book, ~is_whole])
        sums = digits_of_sums(columns[order], starts)
        texts = [[key.pool[place] for place in key.places[first].tolist()] for key in keys]
        for place, name in enumerate(("underlying", *self._keys)):
            if name == "underlying":
                texts[place] = [*map(self._spelling, texts[place])]
        ids = range(self._count, self._count + len(first))
        self._count += len(first)
        with _explaining_errors():
            parts = f"INSERT INTO parts VALUES ({', '.join('?' * (len(texts) + 1))})"
            self._database.executemany(parts, zip(ids, *texts, strict=True))
            each = zip(
                ids, map(np.ndarray.tobytes, sums), map(moves.get, range(len(first))), strict=True
            )
            self._database.executemany("INSERT INTO sums VALUES (?, ?, ?)", each)

    def _spelling(self, underlying: str | None) -> str | None:
        """The first that the book has."""
        return underlying and self._spellings.setdefault(Name(underlying), underlying)

    def announce(self) -> None:
        currency = self._columns[-1]
        query = (
            f"SELECT COUNT(DISTINCT COALESCE(underlying, '')) AS found FROM parts "
            f"WHERE {currency} IS NULL GROUP BY {', '.join(self._columns)} HAVING found > 1 LIMIT 1"
        )
        with _explaining_errors():
            if self._database.execute(query).fetchone():
                warn(
                    "The totals with no currency add up several underlyings, and nothing says that "
                    "those are in one money. Give each its currency."
                )

    def frames(self) -> Iterator[pl.DataFrame]:
        """In order of group. There is at least one."""
        with _explaining_errors():
            self._types = {
                name: kind for name, kind in self._types.items() if self._fits(name, kind)
            }
            rows = self._rows()
            yield self._frame([*islice(rows, _GROUPS_AT_ONCE)])
            while some := [*islice(rows, _GROUPS_AT_ONCE)]:
                yield self._frame(some)

    def _fits(self, name: str, kind: pl.DataType) -> bool:
        """Whether that type keeps every group's text, which it would not of 1.10 beside 1.1."""
        found = self._database.execute(
            f"SELECT {self._columns[[*self._keys].index(name)]} FROM parts"
        )
        while some := found.fetchmany(_GROUPS_AT_ONCE):
            texts = pl.Series([text for (text,) in some], dtype=pl.String)
            if not as_text(_typed(texts, kind)).equals(texts):
                return False
        return True

    def _rows(self) -> Iterator[tuple[tuple[str | None, ...], Floats]]:
        """Each group's keys, and its counts and figures."""
        order = (f"{key} IS NULL, CAST({key} AS REAL), {key}" for key in self._columns)
        query = f"SELECT id, {', '.join(self._columns)} FROM parts ORDER BY {', '.join(order)}"
        for keys, parts in groupby(self._database.execute(query), lambda part: part[1:]):
            digits = moves = None
            for part in parts:
                own = self._database.execute("SELECT * FROM sums WHERE id = ?", part[:1]).fetchone()
                digits, moves = _added(digits, own[1]), _added(moves, own[2]) if own[2] else moves
            sums = amount_of(np.frombuffer(digits or b""))
            amounts, known = sums[: -len(COUNTS)].reshape(2, -1)
            figures = [sums[-len(COUNTS) :], np.where(known > 0, amounts, np.nan)]
            if self._risk:
                none = (
                    np.zeros(len(MEASURES))
                    if not sums[-len(COUNTS)]
                    else np.nan * np.zeros(len(MEASURES))
                )
                figures.append(
                    np.array(self._risk.measures(amount_of(np.frombuffer(moves))))
                    if moves
                    else none
                )
            yield keys, np.concatenate(figures)

    def _frame(self, rows: list[tuple[tuple[str | None, ...], Floats]]) -> pl.DataFrame:
        keys = [
            _typed(
                pl.Series(name, [row[0][place] for row in rows], pl.String), self._types.get(name)
            )
            for place, name in enumerate(self._keys)
        ]
        names = (*COUNTS, *self.figures)
        matrix = np.reshape([row[1] for row in rows], (len(rows), len(names)))
        figures = [numbers(name, own) for name, own in zip(names, matrix.T, strict=True)]
        return pl.DataFrame(
            [*keys, *(one.cast(pl.Int64) if one.name in COUNTS else one for one in figures)]
        )


def _typed(texts: pl.Series, kind: pl.DataType | None) -> pl.Series:
    if kind is None:
        return texts
    return (
        texts.str.to_date("%Y-%m-%d", strict=False)
        if kind == pl.Date
        else texts.cast(kind, strict=False)
    )


def _added(digits: bytes | None, more: bytes) -> bytes:
    return more if digits is None else (np.frombuffer(digits) + np.frombuffer(more)).tobytes()


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"Can't keep the totals in a temporary file: {error}. TMPDIR chooses its folder."
        ) from None
