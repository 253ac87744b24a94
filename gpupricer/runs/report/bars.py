"""The report's bar charts."""

from typing import Any


def place_bars(bars: list[dict[str, Any]], amount: str) -> float:
    """Give each a `start` and a `width`, and return the place of zero: all shares of the chart."""
    low, high = (end(0.0, *(bar[amount] for bar in bars)) for end in (min, max))
    span: float = (high - low) or 1.0
    for bar in bars:
        bar["start"], bar["width"] = (min(bar[amount], 0.0) - low) / span, abs(bar[amount]) / span
    return float(-low / span)
