"""How the report writes its numbers. Those of one column all have the same decimals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low
from typing import Any

LARGEST_DIGITS, MIDDLING_DIGITS, MOST_DIGITS, MOST_DECIMALS = 4, 3, 7, 6
"""That a column's figures show. The middling one gives way if the largest would have too many."""

NOTHING = "\N{EN DASH}"


def decimals_for(numbers: Iterable[float | None]) -> int:
    least = 10.0**-MOST_DECIMALS / 2
    sizes = [abs(number) for number in numbers if number and least < abs(number) < math.inf]
    if not sizes:
        return 0
    middling, largest = (math.floor(math.log10(one)) + 1 for one in (median_low(sizes), max(sizes)))
    wanted = max(LARGEST_DIGITS - largest, min(MIDDLING_DIGITS - middling, MOST_DIGITS - largest))
    return min(max(wanted, 0), MOST_DECIMALS)


def decimals_by_column(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, int]:
    return {name: decimals_for(row[name] for row in rows) for name in names}


def decimals_typed(numbers: Iterable[float | None]) -> int:
    """The fewest that show every one of these inputs as it was given, to seven digits."""
    shown = (
        f"{float(f'{number:.7g}'):.{MOST_DECIMALS}f}".rstrip("0") for number in numbers if number
    )
    return max((len(text.partition(".")[2]) for text in shown), default=0)


def amount(number: float | None, decimals: int | None = None) -> str:
    """With its thousands separated. By default it is a column by itself."""
    if number is None or not math.isfinite(number):
        return NOTHING
    decimals = decimals_for([number]) if decimals is None else decimals
    return f"{round(number, decimals) + 0.0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def signed(number: float, decimals: int, unit: str = "") -> str:
    return "+" * (number > 0) + amount(number, decimals) + unit if number else NOTHING
