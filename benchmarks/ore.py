"""`python -m benchmarks.ore TRADES` prints ORE's prices and times for months, as JSON.

It needs a process of its own: beside ORE, QuantLib's functions return objects of ORE's classes.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import ORE as ore

from benchmarks.books import months_without_jumps
from benchmarks.ore_texts import ENGINES, Texts
from benchmarks.tools import best_seconds, on_each_core
from gpupricer.cli.sample_books import TODAY, Inputs

LOG_MASK = 7
"""Alerts, critical faults and errors alone, so that logging takes none of the time."""

REPEATS = 5
"""Repricing takes a small part of a second, so its best time needs several rounds."""


def run(texts: Texts, folder: str) -> Any:
    """Read the market and the trades, build them, and price each once."""
    parameters = ore.InputParameters()
    parameters.setResultsPath(folder)
    parameters.setAsOfDate(str(TODAY))
    parameters.setBaseCurrency("USD")
    parameters.setConventions("<Conventions/>")
    parameters.setCurveConfigs(texts.curves)
    parameters.setTodaysMarketParams(texts.market)
    parameters.setPricingEngine(ENGINES)
    parameters.setPortfolio(texts.portfolio)
    parameters.setEntireMarket(True)
    parameters.setAllFixings(True)
    parameters.setBuildFailedTrades(False)
    parameters.insertAnalytic("NPV")
    application = ore.OREApp(parameters, str(Path(folder, "log.txt")), LOG_MASK)
    application.run(texts.quotes, texts.fixings)
    return application


def instruments(application: Any, inputs: Inputs) -> list[Any]:
    """Those of a run, since Python can build none itself, each given its own sigma and rate."""
    portfolio = application.getAnalytic("NPV").portfolio()
    today, days = ore.Date(TODAY.day, TODAY.month, TODAY.year), ore.Actual365Fixed()
    discounts = {
        name: ore.YieldTermStructureHandle(ore.FlatForward(today, rate, days))
        for name, rate in inputs["market"].select("underlying", "rate").iter_rows()
    }
    options = []
    for number, trade in enumerate(inputs["book"].iter_rows(named=True)):
        sigma = ore.BlackConstantVol(today, ore.NullCalendar(), trade["sigma"], days)
        engine = ore.CommodityAveragePriceOptionAnalyticalEngine(
            discounts[trade["underlying"]], ore.BlackVolTermStructureHandle(sigma)
        )
        option = portfolio.get(str(number)).instrument().qlInstrument()
        option.setPricingEngine(engine)
        options.append(option)
    return options


def reprice(options: list[Any]) -> list[float]:
    """An instrument keeps its last price, so each is made to compute it again."""
    for option in options:
        option.recalculate()
    return [option.NPV() for option in options]


def main(count: int) -> None:
    inputs = months_without_jumps(count)
    texts = Texts.of(inputs)
    with tempfile.TemporaryDirectory() as folder:
        # The runs are kept, so that none is timed while it is being destroyed.
        runs: list[Any] = []
        whole = best_seconds(*on_each_core(lambda: runs.append(run(texts, folder))))
        price = partial(reprice, instruments(runs[-1], inputs))
        repricing = best_seconds(*on_each_core(price), repeats=REPEATS)
        print(json.dumps({"run": min(whole), "repricing": min(repricing), "prices": price()}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
