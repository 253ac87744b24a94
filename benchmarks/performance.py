"""Writes docs/performance.md: speed and measured error, beside other pricers."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import levy
from benchmarks.comparison import compare, comparison_table, plot
from benchmarks.dated import beside_ore, futures_table, jobs_table, memory_table, risk_table
from benchmarks.history import value_at_risk_table
from benchmarks.limits import kernel_limits
from benchmarks.measuring import CHECKED, Effort, has_gpu
from benchmarks.quotes import calibration_table, pricing_table
from benchmarks.quotes import risk_table as quote_risk_table
from benchmarks.repeated import repeated_table
from benchmarks.tools import DOCS, machine, publish
from benchmarks.undated import books_table, other_figures
from gpupricer.cli.sample_books import LISTED_MONTHS, UNDERLYINGS

PEERS = ("open-source-risk-engine", "pyfeng", "QuantLib")
PLOT = "images/performance.png"
NO_GPU = " This machine has no GPU, so `cupy` is not measured: see [the GPU](gpu.md)."


def page(effort: Effort, folder: Path) -> str:
    entries = compare(effort)
    plot(entries, folder / PLOT)
    return f"""# Performance

`scripts/benchmark` writes this page. It ran on: {machine(*PEERS)}.{"" if has_gpu() else NO_GPU}

Trades have fixed strikes, half Merton and half Kou, with sigmas of about 0.1 to 0.6 and up to 5
jumps a year. No two share a solve. Times are through `price_book` at the default tolerance, from
tables in memory, with checking and refinement included, and with `numba` on one core unless said.
A time with `numba` is the best of the runs that fit in a few seconds; most others are of one run.
The march is the back end's work: it builds the matrices and takes the time steps.

An error is a fraction of spot, against gpupricer at a tolerance of 1e-8;
[validation](validation.md) checks that against independent prices.

## A desk's dated trades

These are daily averages over calendar months on the XNYS calendar, and some have begun to fix.
They end within {LISTED_MONTHS} months. Of the {UNDERLYINGS} underlyings, half are spot
and half are futures with a forward curve. Each trade has its own sigma, as under a smile. A night
is 70% months, 20% quarters and 10% years, with all Greeks and ten scenarios for each trade.

{jobs_table(effort)}

The one core is the faster of the two. The last two columns are measured on the sample, which is the
book's first trades, so `numpy` bears more of a call's fixed cost. A night's error covers the price
under each scenario too, but not the Greeks.

### Greeks and scenarios

{risk_table(effort)}

A trade has a bump for vega, one for both rhos, one for theta and one for each jump parameter. The
last two rows are what Greeks or scenarios add outside the march, divided by their number.

### Futures

These are such trades, all on futures with a sigma for each contract and a `correlation_decay` of
0.2. Each has its own jump intensity, so that none shares a solve. The months above are timed again
beside each job.

{futures_table(effort)}

### Quotes

Each underlying has 17 quotes on each of 25 expiries, and the time to read them is included. A smile
gives each strike its own sigma, so trades that differ only in strike no longer share a solve. The
last column shows that cost too, against a flat sigma in the market file.

{pricing_table(effort)}

The next costs are over the same book's plain prices from quotes. Value at risk is of a tenth of
each book, on the history of spots and volatilities that is described below.

{quote_risk_table(effort)}

`calibrate` is timed once, on both cores. Half of the underlyings are Merton's and half Kou's, and
each has 17 quotes on each of 12 expiries, made from its own parameters. The noise is normal, with
a deviation of 0.2 points.

{calibration_table(effort)}

### Value at risk

The history has 500 days of fat-tailed moves: 1.7% a day in the spot and 3% in sigma. For whole
curves, every underlying is futures with 25 contracts, each with moves of its own beside the common
ones. The cost is over the same book's plain prices, on one core. The error is that of 40 trades,
on up to ten of the days that move one of them most, against edited market files priced to 3e-8.

{value_at_risk_table(effort)}

### Memory

Each row is a whole process, which makes the book, prices it and keeps the result in memory.
[Scaling](scaling.md) measures larger books from file to file.

{memory_table(effort)}

### Months beside ORE

{beside_ore(effort)}

## Even fixings beside other pricers

These trades have maturities of 0.1 to 3 years, and each has its own jump law. The peers have no
jumps, so they price the same trades without them, and their times include building each trade.
For the continuous rows, pyfeng is timed at 12 fixings. An error is the largest over up to
{CHECKED} trades.

{comparison_table(entries)}

![Error against time for each pricer]({PLOT})

## Levy models

Each trade has its own law, whose volatility is 15% to 35%, and no diffusion unless said. `vg_nu` is
0.05 to 0.25, the tails of NIG and CGMY decay at 4 to 12 below and 10 to 25 above, and `cgmy_y` is
0.2 to 1.4. An error is that of the first {levy.CHECKED} trades, against `method=fourier`.

{levy.levy_table(effort)}

## Size and cores

{books_table(effort)}

In the sweep each trade has its own sigma, maturity and strike, under one Merton law or one Kou law.

## One trade, again and again

{repeated_table(effort)}

Most of each is the fixed cost of Python's calls, and not the march.

## Other figures

{other_figures(effort)}

## The kernel and the core's limits

{kernel_limits()}

With jumps a step has two solves. The set-up is the grid, and any matrix or recurrence. In pricing,
entries too small to matter are skipped, so matrices cost less than here.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="use tiny books, and write to a temporary folder"
    )
    effort = Effort(parser.parse_args().quick)
    folder = Path(tempfile.mkdtemp(prefix="gpupricer-")) if effort.quick else DOCS
    (folder / PLOT).parent.mkdir(exist_ok=True)
    publish("performance.md", page(effort, folder), folder)
    print(f"Wrote {folder / 'performance.md'}.")


if __name__ == "__main__":
    main()
