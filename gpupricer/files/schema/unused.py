"""Names every column, row and sheet of a run's inputs that plays no part, once."""

import re
from collections.abc import Iterable
from pathlib import Path

from gpupricer.book.columns import LATER_NAMES
from gpupricer.column import squash
from gpupricer.files.parts import Part
from gpupricer.files.reading import Source
from gpupricer.files.recipes import AS_UNUSED, Mendable, advising
from gpupricer.files.schema import header_suggestions, roles
from gpupricer.files.schema.header_errors import nearly
from gpupricer.files.schema.headers import header_key
from gpupricer.files.schema.samples import is_date, is_number, words_of
from gpupricer.files.schema.unread_columns import Topic
from gpupricer.notices import counted, listed, warn

_MULTIPLIER = r"multipl|(lot|contract|unit) ?size|per (lot|contract)|point value"
_SIZE = (
    r"notional|nominal|volume|quantity|\b(qty|vol|lots?|size|units|amount|position|contracts|shares"
    r"|bbls?|barrels|tonnes|tons|mt|mwh|mmbtu|oz)\b"
)
_TERM = (
    r"gearing|participation|leverage|spread|weights?\b|\blag\b|offset|day ?count|\bfx\b|round"
    r"|(settle\w*|pay\w*) (currency|ccy|days)|fixing|averag|\broll|\bcorr|decimals|\bstrip"
    r"|(settle\w*|pay\w*) (freq|bus)"
)
_OF_FUTURES = r"\broll|offset|\bcorr|decay"
_DAY = (
    r"^((trade|curve|business|price|market|close|run|report|quote) ?)?da(te|y)$|timestamp|updated"
)
_SHORTEST_MISSPELT = 5
"""Letters. A shorter name is one slip away from many plain words."""
_TOPICS = {
    Topic.SIDE: "It holds sides; unless quantity has the sign, map it to long_short.",
    Topic.EXERCISE: "It holds exercise styles, and only European options are priced.",
    Topic.AVERAGE: "It holds kinds of average, and only arithmetic ones are priced.",
    Topic.STRIKE: "It holds kinds of strike; map it to payoff in a source file.",
    Topic.INVERSE: "It may mark inverse payoffs, which are not priced.",
    Topic.END: "It looks like the window's end; map it to average_end_date in a source file.",
    Topic.CURRENCY: "It looks like the trade's currency; map it to currency in a source file.",
    Topic.STRIKE_CURRENCY: "It looks like the strike's currency, and no exchange rate is applied.",
    Topic.PAID_CURRENCY: "It looks like the currency that is paid. Another than the underlying's "
    "would change the value, and no exchange rate is applied.",
    Topic.CONVERSION: "It marks quanto or composite payoffs, which are not priced.",
    Topic.COMPOSITE: "It marks composite payoffs, which are not priced.",
    Topic.SECOND_LEG: "It looks like a second leg, and options on two averages are not priced.",
    Topic.SECOND_NAME: "It may name a second leg, and options on two averages are not priced.",
    Topic.CALENDAR: "It looks like the fixings' calendar; map it to calendar in a source file.",
}


def account_for(sources: Iterable[Source], group_by: Iterable[str] = ()) -> None:
    """A table may be read several times, and a column plays a part if any of them uses it."""
    groups = {*map(header_key, group_by)}
    parts = [part for source in sources for part in source.parts]
    tables: dict[object, list[Part]] = {}
    for part in parts:
        key = (part.path.resolve(), part.blocks.sheet) if part.path else id(part)
        tables.setdefault(key, []).append(part)
    unused = []
    for same in tables.values():
        headers = [header for header in same[0].unknown if all(header in p.unknown for p in same)]
        if same[0].recipe.role is roles.BOOK:
            headers = [
                one for one in headers if header_key(one) not in groups or _concern(same[0], one)
            ]
        if headers and any(other.recipe.options.strict for other in same):
            _refuse(same[0], headers)
        unused.append((same[0], headers))
    for part, headers in unused:
        _warn_of_columns(part, headers)
    _warn_of_sheets([part for same in tables.values() for part in same])
    for part in parts:
        part.warn_of_rows()


def _that_play_no_part(headers: list[str]) -> str:
    plays = "plays" if len(headers) == 1 else "play"
    return f"{counted(len(headers), 'column')} that {plays} no part: {listed(headers)}"


def _refuse(part: Part, headers: list[str]) -> None:
    with advising(part.recipe):
        raise Mendable(
            f"{part.where} has {_that_play_no_part(headers)}. Under input.strict, each must be "
            f"mapped to one of ours, or be listed {AS_UNUSED}.",
            {"unused": headers},
        )


def _warn_of_columns(part: Part, headers: list[str]) -> None:
    concerns = {header: _concern(part, header) for header in headers}
    for header, concern in concerns.items():
        if concern:
            warn(
                f"{part.where} has a column {header!r} that is not read. {concern} If it does not "
                f"matter, list it {AS_UNUSED}."
            )
    if plain := [header for header, concern in concerns.items() if not concern]:
        them = "it" if len(plain) == 1 else "them"
        warn(
            f"{part.where} has {_that_play_no_part(plain)}. If that is right, list {them} "
            f"{AS_UNUSED}."
        )


def _concern(part: Part, header: str) -> str | None:
    """Why a column may matter more than most that are unused."""
    sample, words = part.unknown[header], words_of(header)
    if part.recipe.role.perishable and re.search(_DAY, words) and is_date(sample):
        return "It looks like the day of the data; map it to as_of, so that a stale file is caught."
    if part.recipe.role is roles.MARKET and re.fullmatch("ccy|curr?", words):
        return "It looks like the currency; map it to currency, so that the trades' are checked."
    topics = [one.topic for one in part.unread_columns.values() if one.header == header]
    if sample and topics:
        return _TOPICS[topics[0]]
    if sample and (first := header_suggestions.second_of(header, part.recipe.role.columns)):
        return f"It looks like a second {first}, and every value is worked out without it."
    if sample and (slip := _slip(part, header)):
        return slip
    if sample and part.recipe.role.perishable and re.search(_OF_FUTURES, words):
        return "It looks like a term of the futures, which are priced without it."
    if part.recipe.role is not roles.BOOK or not sample:
        return None
    if re.search(_MULTIPLIER, words) and is_number(sample):
        return (
            "It looks like the size of a lot, but no quantity is multiplied by it; a source file "
            "can map it to lot_size, and the number of lots to lots."
        )
    if re.search(_SIZE, words) and is_number(sample) and "quantity" not in part.filled:
        return (
            "It looks like a size, but there is no quantity, so each trade is valued as 1 unit; "
            "map it to quantity in a source file, or to lots if it is not in units."
        )
    if re.search(_TERM, words):
        return "It looks like a term that would change the value, which is priced without it."
    return None


def _slip(part: Part, header: str) -> str | None:
    """For a header that is one of the later names, or nearly. Any other has stopped the run."""
    key = header_key(header)
    for name in (name for name in LATER_NAMES if name in part.recipe.role.columns):
        if name in part.names and key == squash(name):
            return f"It spells {name}, which is read from another column."
        if name not in part.names and len(name) >= _SHORTEST_MISSPELT and nearly(key, squash(name)):
            return f"Did you mean {name}?"
    return None


def _warn_of_sheets(parts: list[Part]) -> None:
    workbooks: dict[Path, list[Part]] = {}
    for part in parts:
        if part.path and part.blocks.sheet:
            workbooks.setdefault(part.path.resolve(), []).append(part)
    for same in workbooks.values():
        read = {part.blocks.sheet for part in same}
        passed_over = [sheet for part in same for sheet in part.blocks.other_sheets]
        if sheets := [sheet for sheet in dict.fromkeys(passed_over) if sheet not in read]:
            warn(
                f"{same[0].path} has {counted(len(sheets), 'sheet')} that no input reads: "
                f"{listed(sheets, 20)}. If that is right, name the `sheet` to read."
            )
