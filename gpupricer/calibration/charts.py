"""Where the marks of each smile's chart go, in the units of its SVG."""

from typing import Any

import numpy as np

from gpupricer.arrays import Floats, Ragged
from gpupricer.calibration.fitting import Fit
from gpupricer.calibration.surface import Surface
from gpupricer.cells import show_date
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.runs.report.pages import round_ticks

LEFT, RIGHT = 40.0, 252.0
TOP, BOTTOM = 8.0, 112.0
"""Of the volatilities."""
ZERO, REACH = 142.0, 18.0
"""Of the errors under them: their line, and the length of the longest bar."""

LINE_POINTS = 33

LEAST_WIDTH = 0.25
"""In deviations, on each side of a smile's middle. A lone quote gets some of the model's curve."""

LEAST_HEIGHT, LEAST_ERROR = 0.01, 0.001
"""In volatility. They keep a flat smile, or an exact fit, from being magnified into noise."""


def charts(quotes: QuotedOptions, fit: Fit) -> list[dict[str, Any]]:
    """One for each smile. Their errors share a scale."""
    smiles, errors = fit.sigmas.smiles, fit.volatility - quotes.volatility
    k, line = _model_lines(quotes, fit)
    largest = max(np.abs(errors).max(), LEAST_ERROR)
    found = []
    for smile, (start, end) in enumerate(zip(smiles.starts, smiles.ends, strict=True)):
        own, error = quotes.take(slice(start, end)), errors[start:end]
        if own.is_on_average()[0]:  # The line is of Europeans, and the solver's is near it.
            gaps = fit.volatility[start:end] - np.interp(own.k, k[smile], line[smile])
            line[smile] += np.interp(k[smile], own.k, gaps)
        strikes = own.forward[0] * np.exp(k[smile])
        across = _Scale(strikes[0], strikes[-1], LEFT + 5, RIGHT - 5)
        shown = np.append(own.volatility, line[smile])
        margin = max(LEAST_HEIGHT - np.ptp(shown), 0.0) / 2
        up = _Scale(100 * (shown.min() - margin), 100 * (shown.max() + margin), BOTTOM - 4, TOP + 4)
        x, points = (
            across(own.effective_strike),
            zip(across(strikes), up(100 * line[smile]), strict=True),
        )
        found.append(
            {
                "expiry": " to ".join(dict.fromkeys(map(show_date, (own.start[0], own.expiry[0])))),
                "contract": show_date(own.contract[0]) if fit.sigmas.is_futures else None,
                "sigma": np.sqrt(fit.sigmas.spans[smile] @ fit.squares / own.years[0]),
                "error": np.sqrt(np.mean(error**2)),
                "line": " ".join(f"{x},{y}" for x, y in points),
                "dots": zip(x, up(100 * own.volatility), strict=True),
                "bars": zip(x, (ZERO - REACH * error / largest).round(1), strict=True),
                "largest": largest,
                "forward": across.within(own.forward[:1]),
                "strikes": across.ticks(),
                "volatilities": up.ticks(),
            }
        )
    return found


def _model_lines(quotes: QuotedOptions, fit: Fit) -> tuple[Floats, Floats]:
    """k and the model's volatility, with a row for each smile."""
    sigmas, smiles = fit.sigmas, fit.sigmas.smiles
    first, last = quotes.k[smiles.starts], quotes.k[smiles.ends - 1]
    half = np.maximum((last - first) / 2, LEAST_WIDTH * sigmas.at_the_money * np.sqrt(sigmas.years))
    k = ((first + last) / 2)[:, None] + half[:, None] * np.linspace(-1, 1, LINE_POINTS)
    lines = Ragged(np.full(len(k), LINE_POINTS))
    surface = Surface(lines, sigmas.years, k.ravel(), sigmas.at_the_money[lines.owners])
    return k, surface.volatilities(fit.jumps, sigmas.spans @ fit.squares).values.reshape(k.shape)


class _Scale:
    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self._low, self._high, self._start, self._end = low, high, start, end

    def __call__(self, values: Floats) -> Floats:
        share = (values - self._low) / (self._high - self._low)
        return np.asarray((self._start + share * (self._end - self._start)).round(1))

    def within(self, values: Floats) -> list[float]:
        return list(self(values[(self._low <= values) & (values <= self._high)]))

    def ticks(self) -> list[tuple[float, str]]:
        values = round_ticks(self._low, self._high)
        return [(at, f"{value:,.6g}") for at, value in zip(self(values), values, strict=True)]
