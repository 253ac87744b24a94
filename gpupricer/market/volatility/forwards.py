"""What each quoted option is on: its forward, its discount factor and its contract."""

from dataclasses import dataclass, replace

from gpupricer.arrays import Flags, Floats, Ints, Pool, Table


@dataclass(frozen=True)
class Windows(Pool):
    """Lists of the prices that an option still waits for. A European has one."""

    times: Floats
    weights: Floats
    """They sum to one."""
    contracts: Floats
    """The years to each one's expiry. They are NaN but on futures."""
    forwards: Floats


@dataclass(frozen=True)
class Forwards(Table):
    """NaN where the market's files do not give them. A book may still have its own.

    An option on an average is one on the part that is still to come, at an effective strike.
    """

    forward: Floats
    discount: Floats
    contract: Floats
    """Its day number, on futures. An average has the one that it weighs most."""
    years: Floats
    """On a flat curve, the European of this expiry and of its volatility has its variance."""
    past_part: Floats
    future_weight: Floats
    is_misplaced: Flags
    """Whether no contract fits it, or its average can't be worked out."""
    window: Ints
    windows: Windows
    faults: dict[int, str]

    def why(self, rows: Ints) -> list[str]:
        return [self.faults.get(row, "") for row in rows.tolist()]

    def but_for(self, rows: Ints, other: "Forwards") -> "Forwards":
        """With another's in the place of these rows."""
        joined = replace(self, windows=Windows.joined([self.windows, other.windows]))
        joined.put(rows, replace(other, window=other.window + len(self.windows.layout.counts)))
        joined.faults.update(zip(rows.tolist(), other.why(rows.argsort()), strict=True))
        return joined
