"""Each underlying's quotes as a task, and the tasks' fits, side by side where they are many."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.book.checking import parameter_column
from gpupricer.calibration.averages import fit_with_averages
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.fitting import Fit
from gpupricer.calibration.space import Space
from gpupricer.column import Kind
from gpupricer.errors import InputError
from gpupricer.european import black, lewis
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.averages import Averages
from gpupricer.models import MODELS
from gpupricer.models.law import Law
from gpupricer.notices import listed, warn

FITS_A_WORKER = 6
"""A process takes about as long to start as three fits take."""


@dataclass(frozen=True)
class Task:
    name: str
    rows: Ints
    """Of the quotes that are fitted, in order of contract, expiry and strike."""
    left_out: Ints
    space: Space | None
    fault: str
    held: Floats | None


@dataclass(frozen=True)
class Outcome:
    task: Task
    fit: Fit | None
    status: str
    """As for a trade: `ok`, `inexact` for a poor fit, or `rejected` for none."""
    message: str


def leave_out_unfit(table: MarketTable, quotes: QuotedOptions) -> None:
    """Reject the quotes that serve a smile, but not a fit."""
    cells = table.cells
    cells.reject_unreadable(["weight"], ~cells.rejected)
    cells.reject(cells["weight"] == 0, "weight is 0.")
    with np.errstate(all="ignore"):
        value = black.time_value(quotes.k, quotes.volatility * np.sqrt(quotes.years))
    cells.reject(
        value < lewis.LEAST_TIME_VALUE,
        f"It is so far from the money that its time value is under {lewis.LEAST_TIME_VALUE:g} of "
        "the forward.",
    )


def tasks_of(
    table: MarketTable,
    quotes: QuotedOptions,
    choices: Choices,
    market: MarketTable,
    previous: MarketTable | None,
) -> list[Task]:
    tasks, spaces = [], dict[str, Space]()
    of_market, of_previous = (_rows_with_models(one) if one else {} for one in (market, previous))
    unknown = market.cells.is_unreadable("model").nonzero()[0]
    if not (choices.model or of_market):
        if len(unknown):
            raise InputError(market.fault(unknown[0]))
        raise InputError(
            f"No model is given, and {market.where} has none. Add one, as in model=kou."
        )
    for name, every in table.rows_by("underlying").items():
        is_used = ~table.cells.rejected[every]
        rows, left_out = every[is_used], every[~is_used]
        keys = (quotes.k, quotes.start, quotes.expiry, np.nan_to_num(quotes.contract))
        rows = rows[np.lexsort([key[rows] for key in keys])]
        law = choices.law() or (_law_at(market, of_market[name]) if name in of_market else None)
        space, fault, held = None, "", None
        if not len(rows):
            fault = f"None of its quotes can be used. {table.fault(left_out[0])}"
        elif law is None:
            fault = f"{market.where} gives it no known model."
        else:
            if law.name not in spaces:
                spaces[law.name] = Space(law, choices)
            space = spaces[law.name]
            held = _held(name, space, previous, of_previous.get(name)) if previous else None
        tasks.append(Task(name, rows, left_out, space, fault, held))
    fitted = {"sigma", *(column.name for space in spaces.values() for column in space.columns)}
    if idle := [name for name in (*choices.fixed, *choices.bounds) if name not in fitted]:
        warn(f"No fitted model has {listed(idle)}, so fixing or bounding that does nothing.")
    return tasks


def _rows_with_models(table: MarketTable) -> dict[str, int]:
    has_model = table.cells.given("model")
    by_name = table.rows_by("underlying").items()
    return {name: rows[has_model[rows]][0] for name, rows in by_name if has_model[rows].any()}


def _law_at(table: MarketTable, row: int) -> Law:
    return MODELS[table.cells.show("model", np.array([row]))[0]]


def _held(name: str, space: Space, previous: MarketTable, row: int | None) -> Floats | None:
    """The coordinates of the earlier fit, if it was of this model."""
    if not len(space):
        return None
    if row is not None and _law_at(previous, row) is space.law:
        values = {
            c.name: parameter_column(previous.cells, c, np.array([row])) for c in space.columns
        }
        numbers = (values[c.name] for c in space.columns if c.kind is Kind.NUMBER)
        if space.fits(values) and not any(map(np.isnan, numbers)):
            return np.asarray(space.points(values)[0])
    warn(f"{previous.where} has no such {space.law.name} law for {name}, which is fitted freely.")
    return None


def outcomes_of(
    tasks: list[Task],
    quotes: QuotedOptions,
    averages: Averages | None,
    weights: Floats,
    choices: Choices,
    workers: int | None,
) -> list[Outcome]:
    from joblib import Parallel, cpu_count, delayed

    calls = [
        delayed(fit_with_averages)(
            quotes.take(task.rows),
            task.rows,
            averages,
            weights[task.rows],
            task.space,
            choices,
            task.held,
        )
        for task in tasks
        if task.space is not None
    ]
    workers = workers or max(min(cpu_count(), len(calls) // FITS_A_WORKER), 1)
    fits = iter(Parallel(workers, backend="loky", max_nbytes=None)(calls))
    return [
        Outcome(task, None, "rejected", task.fault)
        if task.space is None
        else _judged(task, next(fits), choices)
        for task in tasks
    ]


def _judged(task: Task, found: Fit, choices: Choices) -> Outcome:
    if found.error <= choices.max_error:
        return Outcome(task, found, "ok", " ".join(found.remarks))
    poor = (
        f"The fit is poor: its error is {100 * found.error:.3g} points of volatility, root mean "
        f"square, and max_error allows {100 * choices.max_error:.3g}."
    )
    return Outcome(task, found, "inexact", " ".join([poor, *found.remarks]))
