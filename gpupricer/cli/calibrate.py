"""The `gpupricer-calibrate` command. Its arguments are key=value, as those of `gpupricer` are."""

import sys
from dataclasses import fields
from typing import Any

from gpupricer.book.columns import MODEL
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.running import Calibration, calibrate
from gpupricer.cli.help import key_lines
from gpupricer.cli.terminal import TablePrinter
from gpupricer.errors import InputError, no_such_key
from gpupricer.files.options import InputOptions
from gpupricer.models import MODELS
from gpupricer.notices import counted, logger, printable
from gpupricer.version import __version__

_TEXTS = {
    "market.quotes": "quotes",
    "market.file": "market",
    **{f"market.{name}": name for name in ("curves", "fixings", "holidays")},
    **{name: name for name in ("valuation_date", "model", "output", "previous", "calendar")},
}
"""Keys, and their arguments of `calibrate`."""
_NEEDED = ("market.quotes", "market.file", "valuation_date")
_TUNING = {one.name: one for one in fields(Choices) if "help" in one.metadata}
KEYS = (*_TEXTS, *_TUNING, "workers")
_SECTIONS = {
    "fixed": tuple(MODEL)[1:],
    "bounds": tuple(MODEL)[1:],
    "input": tuple(one.name for one in fields(InputOptions)),
}


def _help() -> str:
    tuning = key_lines((f"{n}={one.default}", one.metadata["help"]) for n, one in _TUNING.items())
    return f"""\
gpupricer-calibrate fits each underlying's jumps, and a sigma for each expiry or futures contract,
to quotes of European options or of averages. American quotes are taken as European. For example:

  gpupricer-calibrate model=kou valuation_date=2026-03-16 market.file=market.csv \\
      market.curves=curves.csv market.quotes=quotes.csv output=fitted

  market.quotes            underlying, expiry_date; strike, moneyness or delta; and
                           implied_volatility, or price or bid and ask with option_type.
                           Or atm, rr25, bf25, rr10 and bf10
  market.file, .curves     the spots, forwards and rates, as for gpupricer
  calendar                 of quotes with an average_start_date, with market.fixings and .holidays
  model                    by default the market file's, or one of
                           {", ".join(MODELS)}
  output                   a folder for market.csv and curves.csv, which go into a pricing run, and
                           for fit.csv, summary.csv, report.html and audit.json
  fixed.p_up=0.3           holds a parameter at a value, or a list at its values
  bounds.eta_down=3,30     replaces a parameter's bounds. sigma may be fixed or bounded too
  previous                 an earlier fit's market.csv, which the jumps are held near
{tuning}
  workers                  processes; by default one for each core, if there is the work for them
  input.*                  as for gpupricer

Exit status: 0 all fits are good; 3 some are poor, or have no usable quotes; 1 the run failed."""


def run_command() -> int:
    """Its exit status."""
    arguments = sys.argv[1:]
    if not arguments or {"-h", "--help"} & {*arguments}:
        print(_help())
        return 0 if arguments else 1
    if "--version" in arguments:
        print(f"gpupricer {__version__}")
        return 0
    keywords = _keywords(arguments)
    found = calibrate(**keywords)
    _show(found, keywords.get("output"))
    return 0 if (found.summary["status"] == "ok").all() else 3


def _keywords(arguments: list[str]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals or not text.strip():
            raise InputError(f"Can't read the argument {argument!r}. Write key=value.")
        key = "model" if key == "model.name" else key.lstrip("+")
        if len(text) > 1 and text[0] in "'\"" and text[-1] == text[0]:
            text = text[1:-1]
        section, _, name = key.partition(".")
        if key in KEYS:
            keywords[_TEXTS.get(key, key)] = text if key in _TEXTS else _number(text)
        elif name in _SECTIONS.get(section, ()):
            value = _option(name, text) if section == "input" else _items(text)
            keywords.setdefault(section, {})[name] = value
        else:
            within = (f"{section}.{name}" for section in _SECTIONS for name in _SECTIONS[section])
            raise no_such_key(key, [*KEYS, *within], "gpupricer-calibrate")
    if lacking := [key for key in _NEEDED if _TEXTS[key] not in keywords]:
        raise InputError(f"It needs {' and '.join(lacking)}. gpupricer-calibrate --help shows how.")
    return keywords


def _number(text: str) -> float | str:
    """Or else the text, for the message about it."""
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        return text


def _items(text: str) -> Any:
    items = [*map(_number, text.strip("[]").replace(",", " ").split())]
    return items[0] if len(items) == 1 else items


def _option(name: str, text: str) -> Any:
    if name == "unused":
        return [header.strip() for header in text.strip("[]").split(",")]
    return {"true": True, "false": False}.get(text.lower(), text) if name == "strict" else text


def _show(found: Calibration, output: str | None) -> None:
    table = found.summary.with_columns(message=None)  # They were logged as warnings.
    TablePrinter(["underlying"], optional=output is not None, first_result="status").print(table)
    statuses = found.summary["status"].value_counts(sort=True).rows()
    summary = ", ".join(f"{count:,} {status}" for status, count in statuses)
    logger.info(
        "%s: %s. Quotes on one price are taken as European. %s",
        counted(len(table), "underlying"),
        summary,
        f"Wrote {printable(output)}." if output else "output=FOLDER writes the fitted files.",
    )
