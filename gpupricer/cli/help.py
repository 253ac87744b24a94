"""The text of `--help`. Its settings, measures, methods and laws come from their declarations."""

from collections.abc import Iterable
from textwrap import TextWrapper

from gpupricer.engines import ENGINES
from gpupricer.measures import SWITCHES, switched_on
from gpupricer.models import MODELS
from gpupricer.settings import PLAIN_SETTINGS

_KEY_WIDTH, _PAGE_WIDTH = 24, 100


def key_lines(entries: Iterable[tuple[str, str]]) -> str:
    wrapper = TextWrapper(_PAGE_WIDTH, subsequent_indent=" " * (_KEY_WIDTH + 3))
    return "\n".join(wrapper.fill(f"  {key:{_KEY_WIDTH}} {meaning}") for key, meaning in entries)


def help_page() -> str:
    settings = key_lines(
        (name if one.default is None else f"{name}={one.default}", one.metadata["help"])
        for name, one in PLAIN_SETTINGS.items()
    )
    switches = key_lines((switched_on(name), measure.help) for name, measure in SWITCHES.items())
    methods = key_lines((f"method={name}", method.help) for name, method in ENGINES.items())
    own = (", ".join(column.name for column in law.columns) for law in MODELS.values())
    parameters = "; ".join(["sigma, jump_intensity", *filter(None, own)])
    others = ", ".join(name for name in MODELS if name != "kou")
    models = key_lines([("model=kou", f"or {others}"), ("model.*", parameters)])
    return f"""\
gpupricer prices arithmetic Asian options under jump diffusions and Levy models. Examples:

  gpupricer model=merton model.sigma=0.3 contract.strike=105 market.spot=98
  gpupricer book=book.csv output=prices.csv greeks=true
  gpupricer book=book.csv valuation_date=2026-03-16 market.file=market.csv report=report.html
  gpupricer -m model=kou,merton model.sigma='range(0.1,0.5,0.05)' plot=sweep.png

The run
  book, output             CSV, TSV, Excel, Parquet or JSON Lines; without output, a table here
{switches}
  buckets, quote_risk      files of delta and vega by contract or point, and of vega by quote
{settings}
  executor=dask            with executor.address or .workers. chunk_size is the rows of a checkpoint
  plot, plot_column=price  a picture of a sweep, such as experiment=smile, table1, table2 or fixings
  valuation_date           a nightly run: market.file, .fixings, .curves, .quotes and .holidays
  valuation_dates          a list of days, or all in the market's files; plot draws the values
  scenarios, report        a file of moves, and a page. totals is a file of sums, by group_by=A,B
  var.window=500           value at risk, with var.history, .horizon, .confidence, .output, .end,
                           .missing=hold, .shortfall=weighted, .proxy={{NEW:WTI}} and .expiries
  explain.valuation_date   the change since then, with explain.book, .market, .curves and .quotes
  Any input may be a .yaml source file, which says how to read downloads as they are.
  input.unused=A,B         columns known to play no part; input.strict=true refuses any other
  input.encoding, .separator, .decimal, .date_format, .sheet    settle an ambiguous file

The method (the first is the default; their settings are method.*)
{methods}

The trade (with a book, a key typed here replaces that column in every row)
{models}
  market.*                 spot, rate, dividend_yield; roll_days, contract_offset, correlation_decay
  contract.*               option_type, strike, maturity, fixings, and a book's other columns
  A call pays A - floating_strike * S_T - strike, or S_T - A with contract.payoff=average_strike.
Exit status: 0 all rows ok; 3 some rows inexact or rejected; 1 the run failed.
--cfg job shows every key. gpupricer-calibrate fits the jumps, and gpupricer-doctor checks a GPU."""
