"""Random trades of the kinds that a desk has, and of those that strain the error control."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from benchmarks import levy_laws
from gpupricer.arrays import Floats
from gpupricer.cli.sample_books import TODAY

Tables = dict[str, pl.DataFrame]
"""A book and any market data, by their keywords of `price_book`."""

Row = dict[str, Any]


@dataclass(frozen=True)
class Dice:
    random: np.random.Generator

    def even(self, low: float, high: float) -> float:
        return self.random.uniform(low, high)

    def in_log(self, low: float, high: float) -> float:
        return float(np.exp(self.even(np.log(low), np.log(high))))

    def whole(self, low: int, high: int) -> int:
        return int(self.random.integers(low, high + 1))

    def one_of(self, *choices: Any) -> Any:
        return choices[self.whole(0, len(choices) - 1)]


def _text(items: Sequence[Any] | Floats) -> str:
    return " ".join(map(str, items))


# Laws. Each gives its columns, and `jump_size`: the root mean square of a log jump. A Levy law
# gives the `levy_volatility` of its jumps in its place.


def _merton(mean: float, std: float) -> Row:
    return {"model": "merton", "jump_mean": mean, "jump_std": std, "jump_size": np.hypot(mean, std)}


def _kou(p_up: float, up: float, down: float) -> Row:
    size = np.sqrt(2 * p_up / up**2 + 2 * (1 - p_up) / down**2)
    return {"model": "kou", "p_up": p_up, "eta_up": up, "eta_down": down, "jump_size": size}


def _mixture(dice: Dice, slowest: float) -> Row:
    weights = dice.random.dirichlet(np.ones(4))
    rates = np.array([dice.in_log(slowest, 80) for _ in weights])
    return {
        "model": "hyperexponential",
        "up_weights": _text(weights[:2]),
        "up_rates": _text(rates[:2]),
        "down_weights": _text(weights[2:]),
        "down_rates": _text(rates[2:]),
        "jump_size": np.sqrt(2 * weights @ rates**-2),
    }


def _desk_law(dice: Dice) -> Row:
    merton = _merton(dice.even(-0.2, 0.05), dice.even(0.05, 0.3))
    kou = _kou(dice.even(0.2, 0.7), dice.in_log(8, 50), dice.in_log(5, 50))
    law = dice.one_of(merton, merton, kou, kou, _mixture(dice, 5), None)
    return law | {"jump_intensity": dice.in_log(0.1, 5)} if law else {"model": "black_scholes"}


def _wide_law(dice: Dice) -> Row:
    merton = _merton(dice.even(-0.4, 0.2), dice.in_log(0.02, 0.4))
    kou = _kou(np.clip(dice.even(-0.1, 1.1), 0, 1), dice.in_log(4, 100), dice.in_log(2, 100))
    law = dice.one_of(merton, merton, kou, kou, _mixture(dice, 3), None)
    return law | {"jump_intensity": dice.in_log(0.05, 25)} if law else {"model": "black_scholes"}


def _levy(model: str, volatility: float, columns: Row) -> Row:
    return {"model": model} | columns | {"levy_volatility": volatility}


def _variance_gamma(dice: Dice, volatility: float) -> Row:
    nu = dice.in_log(0.01, 1)
    law = levy_laws.variance_gamma(volatility, dice.even(-0.85, 0.3), nu)
    return _levy("variance_gamma", volatility, law | {"vg_theta": max(law["vg_theta"], -2.0)})


def _nig(dice: Dice, volatility: float) -> Row:
    down, up = dice.in_log(1.5, 60), dice.in_log(3, 100)
    return _levy("nig", volatility, levy_laws.nig(volatility, down, up))


def _cgmy(dice: Dice, volatility: float) -> Row:
    down, up = dice.in_log(1, 40), dice.in_log(3, 80)
    y = dice.one_of(0.0, 1.0, dice.even(1.8, 2), *dice.random.uniform(0, 1.8, 7))
    return _levy("cgmy", volatility, levy_laws.cgmy(volatility, down, up, y))


# Contracts.


def _schedule(dice: Dice, start: float, end: float) -> Row:
    window = {"average_start": start, "average_end": end}
    if dice.even(0, 1) < 0.2:
        times = np.sort(dice.random.uniform(start, end, dice.whole(2, 12)))
        times[-1] = end
        weights = [dice.in_log(0.03, 1) for _ in times]
        return window | {"fixing_times": _text(times), "fixing_weights": _text(weights)}
    return window | {"fixings": dice.one_of(0, 0, 0, 1, 2, 3, 4, 6, 12, 12, 21, 52)}


def _deviation(trade: Row, years: float) -> float:
    """Of the log spot, but at most 0.8, which keeps the strikes within a desk's range."""
    jumps = trade.get("jump_intensity", 0) * trade.get("jump_size", 0) ** 2
    jumps += trade.get("levy_volatility", 0) ** 2
    return float(min(np.sqrt((trade["sigma"] ** 2 + jumps) * years), 0.8))


def _strikes(dice: Dice, deviation: float, forward: float) -> Row:
    """Fixed, floating or both. Half are close to the money, where the kink is."""
    level = np.exp(dice.even(-2, 2) * dice.one_of(1, 0.3) * deviation)
    share = dice.one_of(0, 0, 0, 0, 0, 0, 1, 1, dice.even(0.02, 0.98), dice.even(0.02, 0.98))
    return {
        "option_type": dice.one_of("call", "put"),
        "strike": (1 - share) * level * forward,
        "floating_strike": share * level,
    }


def _trade(dice: Dice, law: Row, sigma: float, maturity: float, schedule: Row | None = None) -> Row:
    if schedule is None:
        start = maturity * dice.one_of(0, 0, 0, dice.even(0, 0.8))
        schedule = _schedule(
            dice, start, maturity - (maturity - start) * dice.one_of(*[0] * 7, 0.1)
        )
    trade = law | schedule | {"sigma": sigma, "maturity": maturity, "spot": dice.in_log(1, 1000)}
    trade |= {"rate": dice.even(-0.01, 0.1), "dividend_yield": dice.even(0, 0.06)}
    start, window = trade["average_start"], trade["average_end"] - trade["average_start"]
    carry = trade["rate"] - trade["dividend_yield"]
    forward = trade["spot"] * np.exp(carry * (start + window / 2))
    if not start and dice.even(0, 1) < 0.25:
        past = trade["spot"] * np.exp(dice.even(-0.5, 0.5) * _deviation(trade, maturity))
        trade |= {"past_weight": dice.even(0.01, 0.95), "past_average": past}
    return trade | _strikes(dice, _deviation(trade, start + window / 3), forward)


def _desk(dice: Dice) -> Row:
    return _trade(dice, _desk_law(dice), dice.even(0.1, 0.6), dice.in_log(0.1, 3))


def _wide(dice: Dice) -> Row:
    return _trade(dice, _wide_law(dice), dice.in_log(0.03, 1), dice.in_log(1 / 365, 10))


def _lattice(dice: Dice) -> Row:
    size, maturity = dice.one_of(-1, -1, 1) * dice.in_log(0.03, 0.3), dice.in_log(0.25, 3)
    law = _merton(size, abs(size) * dice.one_of(0, dice.in_log(0.02, 0.3)))
    law["jump_intensity"] = dice.in_log(1, 30) / maturity
    # A ripple lasts only if there are few fixings, or a long wait before them.
    schedule = _schedule(dice, maturity * dice.one_of(0, dice.even(0.3, 0.99)), maturity)
    if "fixings" in schedule:
        schedule["fixings"] = dice.one_of(0, 1, 1, 2, 2, 3, 4, 12)
    sigma = abs(size) * dice.in_log(0.05, 0.6) / np.sqrt(maturity)
    return _trade(dice, law, sigma, maturity, schedule)


def _heavy_tail(dice: Dice) -> Row:
    merton = _merton(dice.even(-1.5, 0.5), dice.even(0.3, 1))
    kou = _kou(dice.even(0, 1), 1 + dice.in_log(0.2, 5), dice.in_log(0.3, 5))
    law = dice.one_of(merton, kou, kou, _mixture(dice, 1.5))
    law["jump_intensity"] = dice.in_log(0.02, 3)
    return _trade(dice, law, dice.even(0.1, 0.6), dice.in_log(0.1, 5))


def _small_jumps(dice: Dice) -> Row:
    """Up to thousands of jumps that are shorter than a cell."""
    size, maturity = dice.in_log(3e-4, 2e-2), dice.in_log(0.1, 3)
    merton = _merton(size * dice.even(-1, 1), size * dice.even(0, 1))
    law = dice.one_of(merton, _kou(dice.even(0, 1), dice.in_log(1, 3) / size, 1 / size))
    law["jump_intensity"] = min(dice.in_log(1, 3000) / maturity, 0.2 / size**2)
    return _trade(dice, law, dice.in_log(0.05, 0.6), maturity)


def _low_diffusion(dice: Dice) -> Row:
    return _trade(dice, _desk_law(dice), dice.in_log(0.003, 0.06), dice.in_log(0.1, 3))


def _late_window(dice: Dice) -> Row:
    maturity = dice.in_log(0.25, 5)
    schedule = _schedule(dice, maturity * (1 - dice.in_log(0.003, 0.4)), maturity)
    law = dice.one_of(_desk_law, _wide_law)(dice)
    return _trade(dice, law, dice.in_log(0.05, 0.8), maturity, schedule)


def _dense_fixings(dice: Dice) -> Row:
    maturity = dice.in_log(0.1, 5)
    start = maturity * dice.one_of(0, 0, dice.even(0, 0.9))
    fixings = round(dice.in_log(40, 300))
    schedule = {"average_start": start, "average_end": maturity, "fixings": fixings}
    law = dice.one_of(_desk_law, _wide_law)(dice)
    trade = _trade(dice, law, dice.in_log(0.05, 0.9), maturity, schedule)
    # Only a fixed strike's schedule is thinned.
    strike = trade["strike"] + trade["floating_strike"] * trade["spot"]
    return trade | {"strike": strike, "floating_strike": 0.0}


def _long_dated(dice: Dice) -> Row:
    """Decades, with a variance of the log spot of up to some hundreds."""
    maturity, schedule = dice.in_log(3, 50), None
    if dice.even(0, 1) < 0.3:
        schedule = {"average_start": 0.0, "average_end": maturity, "fixings": dice.whole(40, 200)}
    return _trade(dice, _desk_law(dice), dice.in_log(0.1, 4), maturity, schedule)


def _under(law: Callable[[Dice, float], Row]) -> Callable[[Dice], Row]:
    """Most have no diffusion, and one in four is short, which leaves the density a spike."""

    def draw(dice: Dice) -> Row:
        maturity = dice.in_log(*dice.one_of((2 / 365, 0.2), *[(0.2, 5)] * 3))
        sigma, schedule = dice.one_of(0.0, 0.0, dice.in_log(0.01, 0.3)), None
        if dice.even(0, 1) < 0.2:
            start, fixings = maturity * dice.one_of(0, dice.even(0, 0.9)), dice.whole(14, 130)
            schedule = {"average_start": start, "average_end": maturity, "fixings": fixings}
        return _trade(dice, law(dice, dice.in_log(0.1, 0.6)), sigma, maturity, schedule)

    return draw


def _table(rows: list[Row]) -> pl.DataFrame:
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.drop("jump_size", "levy_volatility", strict=False)


def _in_years(draw: Callable[[Dice], Row]) -> Callable[[Dice, list[str]], Tables]:
    return lambda dice, ids: {"book": _table([{"trade_id": name} | draw(dice) for name in ids])}


def _day(ahead: int) -> date:
    return TODAY + timedelta(ahead)


def _dated_trade(dice: Dice, market: Row) -> Row:
    """A month to a year of fixings that end within two years. Some have begun."""
    days, end = dice.one_of(30, 30, 30, 91, 91, 182, 365), round(dice.in_log(5, 730))
    frequency = dice.one_of(
        "daily", "daily", "daily", "weekly", "weekly" if days < 91 else "monthly"
    )
    years = (max(end - days, 0) + min(end, days) / 3) / 365
    return _strikes(dice, _deviation(market, years), market["spot"]) | {
        "average_start_date": _day(end - days),
        "expiry_date": _day(end),
        "payment_date": _day(end + dice.one_of(0, 5)),
        "fixing_frequency": frequency,
        "calendar": dice.one_of("XNYS", "XLON"),
    }


def _curve(dice: Dice, market: Row) -> list[Row]:
    """Monthly forwards with a trend and a season, discount factors, and perhaps sigmas."""
    trend, season = dice.even(-0.1, 0.1), dice.one_of(0.01, 0.15)
    has_sigmas, rows = dice.even(0, 1) < 0.5, []
    for day in range(dice.whole(1, 30), 790, 30):
        years = day / 365
        growth = trend * years + season * np.sin(2 * np.pi * years) + dice.even(-0.01, 0.01)
        rows.append(
            {
                "date": _day(day),
                "forward": market["spot"] * np.exp(growth),
                "discount_factor": np.exp(-market["rate"] * years * (1 - years / 10)),
                "forward_sigma": market["sigma"] * dice.even(0.6, 1.4) if has_sigmas else None,
            }
        )
    return rows


def _desk_model(dice: Dice) -> Row:
    return _desk_law(dice) | {"sigma": dice.even(0.1, 0.6)}


def _levy_model(dice: Dice) -> Row:
    law: Row = dice.one_of(_variance_gamma, _nig, _cgmy)(dice, dice.in_log(0.1, 0.6))
    return law | {"sigma": dice.one_of(0.0, dice.in_log(0.01, 0.3))}


def _dated(model: Callable[[Dice], Row], dice: Dice, ids: list[str]) -> Tables:
    """Each trade has an underlying of its own."""
    rows: dict[str, list[Row]] = {"book": [], "market": [], "curves": [], "fixings": []}
    for name in ids:
        key = {"underlying": name}
        market = model(dice) | {"spot": dice.in_log(1, 1000)}
        market |= {"rate": dice.even(0, 0.08), "price_type": dice.one_of("spot", "futures")}
        trade = _dated_trade(dice, market)
        days = range(min((trade["average_start_date"] - TODAY).days, 0), 1)
        walk = dice.random.normal(0, market["sigma"] / np.sqrt(365), len(days)).cumsum()
        prices = market["spot"] * np.exp(walk - walk[-1])
        rows["book"].append({"trade_id": name} | key | trade)
        rows["market"].append(key | market)
        rows["curves"] += [key | point for point in _curve(dice, market)]
        rows["fixings"] += [
            key | {"date": _day(day), "price": price}
            for day, price in zip(days, prices, strict=True)
        ]
    return {role: _table(some) for role, some in rows.items()}


FAMILIES: dict[str, Callable[[Dice, list[str]], Tables]] = {
    "desk": _in_years(_desk),
    "wide": _in_years(_wide),
    "lattices": _in_years(_lattice),
    "heavy_tails": _in_years(_heavy_tail),
    "small_jumps": _in_years(_small_jumps),
    "low_diffusion": _in_years(_low_diffusion),
    "late_windows": _in_years(_late_window),
    "dense_fixings": _in_years(_dense_fixings),
    "long_dated": _in_years(_long_dated),
    "dated": partial(_dated, _desk_model),
    "variance_gamma": _in_years(_under(_variance_gamma)),
    "nig": _in_years(_under(_nig)),
    "cgmy": _in_years(_under(_cgmy)),
    "dated_levy": partial(_dated, _levy_model),
}


def draw(family: str, seed: int, first: int, count: int) -> Tables:
    """The family's trades from the number `first` on. They depend on nothing but the arguments."""
    dice = Dice(np.random.default_rng([seed, first, *family.encode()]))
    return FAMILIES[family](dice, [f"{family}-{seed}-{first + row}" for row in range(count)])
