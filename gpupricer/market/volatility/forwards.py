"""The forward, the discount factor and the contract of each quoted European option."""

from dataclasses import dataclass

from gpupricer.arrays import Flags, Floats, Ints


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
