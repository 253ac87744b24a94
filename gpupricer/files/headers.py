"""Which headers are our columns, and which unknown ones it would be wrong to ignore."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpupricer.book.columns import BOOK, CURVES_FILE, Column, squash
from gpupricer.errors import InputError
from gpupricer.files.options import MOST_COLUMNS

_OTHER_NAMES = {
    "dividend_yield": "div dividend dividends div_yield dividend_rate q yield "
    "foreign_rate convenience_yield",
    "fixings": "n_fixings num_fixings number_of_fixings fixing_count observations",
    "sigma": "vol volatility",
    "spot": "spot_price",
    "rate": "interest_rate risk_free_rate",
    "quantity": "qty",
    "long_short": "buy_sell side direction",
    "payment_date": "pay_date settlement_date",
    "average_start": "averaging_start",
    "average_end": "averaging_end",
    "average_end_date": "averaging_end_date",
    "spot_shift": "spot",
    "sigma_shift": "sigma vol_shift volatility_shift",
    "rate_shift": "rate",
    "jump_intensity_shift": "jump_intensity intensity_shift",
    "discount_factor": "df discount",
    "forward": "fwd forward_price",
}
"""Names that other systems give to our columns. They are refused, not adopted: units may differ."""

_UNPRICED = re.compile(
    r"barrier|knock|rebate|geometric|lookback|quanto|american|bermudan|digital|earlyexercise"
    r"|^(?:(?:price|payoff)?(?:cap|floor)(?:level|price|strike)?|exercise(?:style|type)?|optionstyle)$"
    r"|^(?:average|averaging|avg|mean)(?:type|method|style|kind)?$"
)
HARMLESS = frozenset(
    {"", "0", "00", "no", "n", "none", "false", "na", "arithmetic", "european", "asian"}
)
"""Squashed values under which such a column changes nothing."""


def header_key(header: Any) -> str:
    """What identifies a header. A percent sign counts: "Rate (%)" has other units."""
    return "" if header is None else squash(str(header).replace("%", "percent"))


def count_known(rows: Iterable[Iterable[Any]], columns: Mapping[str, Column]) -> list[int]:
    """How many of the columns each row names."""
    known = set(map(squash, columns))
    return [len(known.intersection(map(header_key, row))) for row in rows]


def find_header(rows: Sequence[Sequence[Any]], columns: Mapping[str, Column]) -> int | None:
    """The first of the rows that name the most columns: those above it are a title."""
    counts = count_known(rows, columns)
    return counts.index(max(counts)) if any(counts) else None


def no_header(where: str, columns: Mapping[str, Column]) -> InputError:
    return InputError(
        f"{where} has no header row. It needs one that names its columns, such as "
        f"{', '.join(list(columns)[:4])}; input.separator or input.encoding may help to find it."
    )


def name_columns(header: Sequence[Any], columns: Mapping[str, Column], where: str) -> list[str]:
    """Our names for known headers, and the others as typed. Empty ones at the end go."""
    texts = ["" if cell is None else str(cell).strip() for cell in header]
    while texts and not texts[-1]:
        texts.pop()
    if len(texts) > MOST_COLUMNS:
        raise InputError(f"{where} has {len(texts):,} columns; the limit is {MOST_COLUMNS:,}.")
    known = {squash(name): name for name in columns}
    names = [
        known.get(header_key(text), text or f"column_{place}")
        for place, text in enumerate(texts, 1)
    ]
    for name, count in Counter(names).items():
        if count > 1:
            places = " and ".join(
                str(place) for place, other in enumerate(names, 1) if other == name
            )
            raise InputError(
                f"{where} has a duplicate header: {name} heads columns {places}. "
                "Remove or rename one."
            )
    return names


def refuse_misspellings(names: Sequence[str], columns: Mapping[str, Column], where: str) -> None:
    if columns is CURVES_FILE and "sigma" in map(squash, names):
        raise InputError(
            f"{where} has a column sigma, which is ambiguous in a curve. Name it forward_sigma if "
            "each value holds from the previous date to its own, or term_sigma if each runs from "
            "today."
        )
    for name in (name for name in names if name not in columns):
        # A unit in brackets, as in "Dividend yield (%)", may or may not scale the values.
        bare = squash(re.sub(r"[(\[].*?[)\]]", "", name))
        for absent in (
            column for column in columns if column not in names and column != "trade_id"
        ):
            if _nearly(bare, squash(absent)) or bare in map(
                squash, _OTHER_NAMES.get(absent, "").split()
            ):
                raise InputError(
                    f"{where} has a column {name!r} and none named {absent}. Ignoring it could "
                    f"give wrong prices: rename it to {absent} if that is what it holds, in our "
                    "units, and else to something unlike it."
                )


def changes_payoff(name: str, columns: Mapping[str, Column]) -> bool:
    return columns is BOOK and name not in columns and bool(_UNPRICED.search(squash(name)))


def _nearly(typed: str, known: str) -> bool:
    """Within one slip of the keyboard, or two for a long name. A short one must start alike."""
    slips = 2 if len(known) >= 10 else 1
    if abs(len(typed) - len(known)) > slips or (len(known) < 6 and typed[:1] != known[0]):
        return False
    # The distance of Damerau and Levenshtein, in which swapping two letters is one slip.
    rows = [list(range(len(known) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(known, 1):
            row.append(min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and (letter, typed[i - 2]) == (known[j - 2], other):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1] <= slips
