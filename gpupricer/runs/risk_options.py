"""The keys of the tables beside a result, and the keys `var.*` and `explain.*`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.columns import Name
from gpupricer.errors import InputError, require_choice, require_number, require_settings
from gpupricer.market.shifts.history_days import MISSING

MOST_MOVES = 20_000
"""Eighty years of days."""

SIDE_TABLES = ("buckets", "quote_risk", "totals")
"""The keys of those that a run may give beside its result."""


def as_group_by(given: Any) -> list[str]:
    if given is None:
        return []
    return [str(given)] if isinstance(given, str) or not np.iterable(given) else [*map(str, given)]


@dataclass(kw_only=True)
class VarOptions:
    window: int | None = None
    """Giving it turns the measure on."""
    history: Any = None
    horizon: int = 1
    confidence: float = 0.99
    end: Any = None
    missing: str = "drop"
    shortfall: str = "worst"
    proxy: Any = None
    expiries: Any = None
    output: Any = None

    def __post_init__(self) -> None:
        if self.window is not None:
            require_number("var.window", self.window, 1, MOST_MOVES, whole=True)
        require_number("var.horizon", self.horizon, 1, MOST_MOVES, whole=True)
        require_number("var.confidence", self.confidence, 0.5, 0.99999)
        require_choice("var.missing", self.missing, tuple(MISSING))
        require_choice("var.shortfall", self.shortfall, ("worst", "weighted"))
        self.proxies()

    def proxies(self) -> dict[str, str]:
        """Each underlying that takes another's moves, and the one whose own those are."""
        given = {} if self.proxy is None else self.proxy
        if not isinstance(given, Mapping) or None in given.values():
            raise InputError(f"var.proxy is {given!r}; it must be a mapping, such as {{NEW: WTI}}.")
        named: dict[str, str] = {Name(new): Name(old) for new, old in given.items()}

        def followed(name: str, seen: list[str]) -> str:
            if name in seen:
                raise InputError(f"var.proxy goes in a circle: {' to '.join([*seen, name])}.")
            return followed(named[name], [*seen, name]) if name in named else name

        return {name: followed(name, []) for name in named}

    def tail(self) -> int:
        """How many moves are in it. The rounding keeps 500 at 0.99 from giving 6."""
        return max(math.ceil(self._tail_size()), 1)

    def _tail_size(self) -> float:
        return round((self.window or 0) * (1 - self.confidence), 9)

    def tail_weights(self) -> Floats:
        """Of those moves in the shortfall, the worst first."""
        weights = np.ones(self.tail())
        if self.shortfall == "weighted":
            weights[-1] = self._tail_size() - (len(weights) - 1)
        return weights


@dataclass(kw_only=True)
class ExplainOptions:
    valuation_date: Any = None
    """Giving it turns the measure on."""
    book: Any = None
    market: Any = None
    curves: Any = None
    quotes: Any = None


_Options = TypeVar("_Options", VarOptions, ExplainOptions)


def if_on(key: str, kind: type[_Options], given: Mapping[str, Any] | None) -> _Options | None:
    """Its first field is its switch, and no other may be set without that."""
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{key} is {given!r}; it must be a mapping of the keys {key}.*.")
    given, (switch, *others) = given or {}, fields(kind)
    require_settings(key, given.keys(), [one.name for one in fields(kind)])
    if given.get(switch.name) is not None:
        return kind(**given)
    for one in others:
        value = given.get(one.name, one.default)
        if value is not None and (one.default is None or value != one.default):
            raise InputError(
                f"{key}.{one.name} is given, but does nothing without {key}.{switch.name}."
            )
    return None
