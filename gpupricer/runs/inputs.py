"""Opens a run's inputs, each with what the others have shown."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import partial

from gpupricer.arrays import distinct
from gpupricer.book.columns import LEVY_COLUMNS, MARKET_FILE, NAME_COLUMNS, Name
from gpupricer.cells import Cells
from gpupricer.files.blocks import LINE
from gpupricer.files.options import InputOptions
from gpupricer.files.parsing import parse_cells
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe, advising
from gpupricer.files.schema.header_errors import figures_in
from gpupricer.market.data import MarketData
from gpupricer.memo import NO_MEMO, Memo, Same

_ORDER = ("book", "quotes", "curves", "market", "fixings", "holidays", "scenarios")
"""The market file ranks below the first three, and wide fixings need all the underlyings."""

EVERY_FIGURE = figures_in(("sigma", "rate", "forward"))
"""For a file that need not supply any."""

_ROWS_AT_ONCE = 100_000


def open_sources(
    recipes: Mapping[str, list[Recipe]],
    today: int | None,
    typed: Collection[str],
    named: Mapping[str, Collection[str]],
    idle: Mapping[str, Collection[str]] | None = None,
    memo: Memo = NO_MEMO,
) -> dict[str, Source]:
    """`typed` has the columns that the run gives beside any book, and `named` their names.

    It does not read the `idle` ones, which are by role.
    """
    paths = [recipe.path for some in recipes.values() for recipe in some if recipe.path]
    workbooks = [path for path in paths if path.suffix.lower().startswith(".xls")]
    binding = [field.name for field in fields(InputOptions)] if len(paths) == 1 else []
    binding += ["sheet"] * (len(workbooks) == 1)
    sources: dict[str, Source] = {}
    supplied = figures_in(typed)
    for role in (role for role in _ORDER if role in recipes):
        known = names_in(sources, "calendar" if role == "holidays" else "underlying", named)
        bound = [replace(recipe, binding=binding) for recipe in recipes[role]]
        context = Context(today, known, supplied, (idle or {}).get(role, ()))
        key = Same(recipes[role]), binding, context, [*known]
        source = sources[role] = memo.recall(("source", role), key, partial(Source, bound, context))
        given = source.complete_columns() if role == "book" else source.filled_columns()
        supplied = supplied | figures_in(["sigma"] if role == "quotes" else given)
    return {role: sources[role] for role in recipes}


def names_in(
    sources: Mapping[str, Source], column: str, named: Mapping[str, Collection[str]]
) -> Collection[str]:
    """The run's underlyings or calendars: those `named`, and those of the book and the market."""
    tables = [
        sources[role].labels(column)
        for role in ("book", "explain.book", "market")
        if role in sources
    ]
    return dict.fromkeys(Name(name) for some in (named[column], *tables) for name in some)


def calendars_in(
    books: Iterable[Source], named: Mapping[str, Collection[str]]
) -> Iterator[tuple[str | None, str]]:
    """The underlyings and calendars that their trades have together. None stands for any one."""
    pairs = dict[tuple[str, str], None]()
    for cells in (cells for book in books for cells in _read(book, *NAME_COLUMNS)):
        first, _ = distinct(cells.numbers(name) for name in NAME_COLUMNS)
        pairs |= dict.fromkeys(zip(*(cells.texts(n, first) for n in NAME_COLUMNS), strict=True))
    for underlying, own in pairs or [("", "")]:
        for calendar in named["calendar"] or [own]:
            yield None if named["underlying"] else underlying, calendar


def require_book_columns(
    sources: Mapping[str, Source],
    overridden: Collection[str],
    market: MarketData,
    *,
    inverts: bool,
    solves: bool,
) -> None:
    """A column that every row needs is a fault of a file, not of each row."""
    for part in sources["book"].parts:
        present = {*part.names, *overridden}
        if "underlying" in present:
            present |= market.columns
        needed = ["model", "option_type", "spot", "rate", "sigma"]
        for_a_strike = {"floating_strike", "payoff", *["quoted_price"] * solves}
        needed += [] if present & for_a_strike else ["strike"]
        needed += [] if "expiry_date" in present else ["maturity"]
        missing, at_fault = [name for name in needed if name not in present], part
        if set(missing) & MARKET_FILE.keys() and _has_expired(sources["book"], market.today):
            missing = [name for name in missing if name not in MARKET_FILE]
        is_quoted = inverts and "quoted_price" in present
        if {"model", "sigma"} & set(missing) and (is_quoted or _has_only_swaps(sources["book"])):
            missing = [name for name in missing if name not in ("model", "sigma")]
        if "sigma" in missing and not present.isdisjoint(LEVY_COLUMNS):
            missing.remove("sigma")
        if "market" in sources and (of_market := [n for n in missing if n in MARKET_FILE]):
            own = [name for name in missing if name not in of_market]
            missing = ["underlying"] * ("underlying" not in present) + own
            if not missing:
                missing, at_fault = of_market, sources["market"].parts[0]
        with advising(at_fault.recipe):
            at_fault.found.require(missing)


def _has_expired(book: Source, today: int | None) -> bool:
    """Whether all its trades have. Each is then held only to what it still needs."""
    if today is None or "expiry_date" not in book.complete_columns():
        return False
    return all((cells["expiry_date"] <= today).all() for cells in _read(book, "expiry_date"))


def _has_only_swaps(book: Source) -> bool:
    return "option_type" in book.complete_columns() and all(
        cells.is_word("option_type", "swap").all() for cells in _read(book, "option_type")
    )


def _read(book: Source, *columns: str) -> Iterator[Cells]:
    for chunk in book.chunks(_ROWS_AT_ONCE):
        some = chunk[:, [name for name in chunk.columns if name in (*columns, LINE)]]
        yield parse_cells(some, book.role.columns, book.dialect)
