"""The forward, the discount factor and the contract of each quoted European option."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gpupricer.arrays import Flags, Floats, Ints


class Listed(NamedTuple):
    """A futures underlying's contracts, up to any `fault` in its curve."""

    days: Floats
    forwards: Floats
    fault: str
    unusable: Mapping[float, str]
    """By their days, the faults of those whose forwards may not be read."""


@dataclass(frozen=True)
class Forwards:
    """NaN where the market's files do not give them. A book may still have its own."""

    forward: Floats
    discount: Floats
    contract: Floats
    """Its day number, on futures."""
    is_misplaced: Flags
    """Whether it is on futures, and no contract fits."""
    faults: dict[int, str]

    def why(self, rows: Ints) -> list[str]:
        return [self.faults.get(row, "") for row in rows.tolist()]
