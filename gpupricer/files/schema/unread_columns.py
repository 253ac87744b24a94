"""Columns that are not read, but whose cells say something about a trade's value, or a quote's."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import polars as pl

from gpupricer.book.columns import SIDES
from gpupricer.column import squash
from gpupricer.files import dates
from gpupricer.files.parsing import as_text
from gpupricer.files.schema import roles
from gpupricer.files.schema.samples import words_of


class Topic(Enum):
    SIDE = auto()
    EXERCISE = auto()
    AVERAGE = auto()
    STRIKE = auto()
    INVERSE = auto()
    END = auto()
    CALENDAR = auto()
    CURRENCY = auto()
    STRIKE_CURRENCY = auto()
    PAID_CURRENCY = auto()
    CONVERSION = auto()
    COMPOSITE = auto()
    SECOND_LEG = auto()
    SECOND_NAME = auto()
    """It may be a second leg's underlying, or only another name for the trade."""


def _sides(side: str) -> str:
    words = "|".join(word for word, meaning in SIDES.items() if meaning == side)
    return f"(we|bank)?({words})({side})?(to)?(open|close|position)?|{side}(buy|sell|sale)"


_YES = "true|t|yes|y|1"

_MEANINGS = {
    Topic.SIDE: {"long": _sides("long"), "short": _sides("short")},
    Topic.EXERCISE: {
        "european": "european|euro|eu|e|asian|vanilla",
        "early": "amer(ican)?|am|a|berm(udan?)?",
    },
    Topic.AVERAGE: {
        "arithmetic": "arith(m|metic|metical)?",
        "other": "geo(m|metric(al)?)?|harmonic",
    },
    Topic.STRIKE: {
        "average_price": "fixed(strike)?|(average|avg)(price|rate)|apo|aro",
        "average_strike": "(float(ing)?|flt)(strike)?|(average|avg)strike|aso",
    },
    Topic.INVERSE: {"inverse": f"{_YES}|inverse|inverted"},
    Topic.COMPOSITE: {"composite": _YES},
    Topic.CONVERSION: {"converted": "(?!no).*quanto(?!ption).*|(fx)?compo(site)?(apo|swap)?"},
}
"""What the cells of each topic may say, as patterns of squashed text."""

_FILLER = "(asian|option|style|exercise|averag(e|ing)|mean|call|put)*"
_NOTHING = ("", "na", "nan", "none", "null")
_SHORT_STYLES = ("amer", "am", "a", "euro", "eu", "e")
"""They are styles only under a header that says so, and else may be regions or grades."""

_NO_SIDE = (
    r"size|grade|rating|class|tier|region|zone|settle|deliver|status|trader|book|desk"
    r"|portfolio|strategy|account|entity"
)
"""Under such a header, the letters B, S and L alone are no sides."""

_CURRENCY = r" ?(ccy|curr?|currency)( ?(code|iso))*$"
_PAYMENT = r"settle\w*|settl?|stl|pay(ment|out|off|able)?|delivery|invoice"

_HEADERS = {
    Topic.SIDE: r"\b(side|direction|position|pos|dir|way|action|[blp] ?s)\b"
    r"|buy ?sell|long ?short|sold",
    Topic.EXERCISE: r"style|exercise|\bex\b",
    Topic.AVERAGE: r"averag|\bavg\b|asian",
    Topic.STRIKE: r"strike|asian",
    Topic.INVERSE: r"^(is )?inver(se|ted)",
    Topic.END: r"^((averag\w*|avg|fixing|pricing|period|observation|window) ?)?"
    r"(end|to)( ?d(ate|t))?$"
    r"|^(last|final) ?(fixing|pricing|averaging|observation)( ?d(ate|ay|t))?$",
    Topic.CALENDAR: r"^(?!.*(pay|settle))(.*(calendar|holiday)|cal$)",
    Topic.CURRENCY: f"^(trade|deal|price|quote|option|contract)?{_CURRENCY}",
    Topic.STRIKE_CURRENCY: f"^strike{_CURRENCY}",
    Topic.PAID_CURRENCY: f"^(cash )?({_PAYMENT}){_CURRENCY}|^(ccy|currency)( of)? ({_PAYMENT})$"
    "|^(settle[ds]?|paid|pays|payable) in$",
    Topic.COMPOSITE: r"^(is )?(fx )?compo(site)?( flag)?$",
    Topic.CONVERSION: r"\bfx|conversion|^(ccy|currency) (type|style|treatment)$"
    r"|^(trade|deal|product|option|instrument|payoff|contract|settle\w*)? ?"
    r"(sub ?)?(type|style|kind|structure|features?)$|^(product|instrument)$",
}
"""Under such a header, each cell is judged by itself, whatever the others say."""

_BY_CELLS_ALONE = (Topic.SIDE, Topic.EXERCISE, Topic.AVERAGE, Topic.STRIKE)
_BY_HEADER_ALONE = tuple(topic for topic in Topic if topic not in _MEANINGS)

# The words of a header for a second leg.
_SECOND = {"2", "2nd", "second", "secondary", "two", "ii", "b", "3", "third"}
_OPPOSED = {"other", "spread", "basis", "short", "far", "pay", "receive", "1"}  # Pandas adds a 1.
_VERSUS = {"vs", "versus", "against", "minus", "less"}
_PRICED = {"underlying", "underlier", "und", "undl", "spot", "commodity", "index", "asset"}
_LABEL = {"leg", "ticker", "symbol", "instrument", "product", "benchmark"}
_BESIDE = {"name", "price", "reference", "ref", "floating", "curve", "code", "to"}

_MOST_WORDS = 100
"""Distinct cells that are kept for the advice."""

_UNPRICED = re.compile(
    r"barrier|knock|rebate|geometric|lookback|quanto|american|bermudan|digital|earlyexercise"
    r"|^(?:(?:price|payoff)?(?:cap|floor)(?:level|price|strike)?|exercise(?:style|type)?|optionstyle)$"
    r"|^(?:average|averaging|avg|mean)(?:type|method|style|kind)?$"
)
_HARMLESS = (*_NOTHING, "0", "00", "no", "n", "false")

_WINDOW = re.compile(
    r"^((averag(e|ing)|avg|fixing)(end|to|freq(uency)?|days)"
    r"|(averag(e|ing)|avg|fixing|pricing|observation)(start|begin|from|period|window|month)"
    r"|first(fixing|pricing|averaging))(date|day|dt)?$|^(is)?(asian|averaging)$"
)
_FIXINGS = re.compile(r"^(n|num|numberof)?fixings$|^(fixing|averaging)(dates|schedule)$")
_KIND = re.compile(
    "^(?!price|quote|vol).*(style|type|kind|exercise|payoff|structure|product|instrument|descr)"
    "|^contract(name)?$"
)
_OF_AN_AVERAGE = re.compile(
    r"(average|avg) ?(price|rate|strike)|asian ?(style|option|call|put)|. t?apo\b"
    r"|^(asian|t?apo|average|arithmetic|geometric)$"
)
"""Asian alone, or before an option's word, is no region. APO before other words is a ticker."""


@dataclass(frozen=True)
class Unpriced:
    """A kind of column whose cells may stop the run."""

    is_header: Callable[[str], object]
    """Of a squashed header."""
    is_harmless: Callable[[str], bool]
    fault: str


def is_nothing(text: str) -> bool:
    """Whether it is what a blotter has for a term that a trade lacks."""
    return squash(text) in _HARMLESS


def _is_plain(text: str) -> bool:
    return (
        is_nothing(text)
        or meaning_of(Topic.EXERCISE, text) == "european"
        or meaning_of(Topic.AVERAGE, text) == "arithmetic"
    )


def _is_one_fixing(text: str) -> bool:
    return is_nothing(text) or text == "1" or dates.readings(text) != (None, None)


_OF_TRADES = (
    "changes the payoff in a way that is not priced: only European options on arithmetic averages "
    "are. Leave those trades out"
)
_OF_QUOTES = (
    "marks an option on an average, which needs the first day of its daily average as "
    "average_start_date. Give that, leave those quotes out"
)

UNPRICED = {
    roles.BOOK.name: [Unpriced(_UNPRICED.search, _is_plain, _OF_TRADES)],
    roles.QUOTES.name: [
        Unpriced(_WINDOW.search, lambda text: squash(text) in (*_HARMLESS, "european"), _OF_QUOTES),
        Unpriced(_FIXINGS.search, _is_one_fixing, _OF_QUOTES),
        Unpriced(_KIND.search, lambda text: not _OF_AN_AVERAGE.search(words_of(text)), _OF_QUOTES),
    ],
}


def meaning_of(topic: Topic, text: str) -> str | None:
    for meaning, pattern in _MEANINGS[topic].items():
        if re.fullmatch(f"{_FILLER}({pattern}){_FILLER}", squash(text[:100])):
            return meaning
    return None


def _of_second_leg(header: str) -> set[Topic]:
    """An "Underlying 2" is one, but a "Product 2" may be a level of a hierarchy."""
    words = set(re.findall(r"2nd|\d+|[^\W\d]+", re.sub("short (name|code)", "", header)))
    subjects = words - _SECOND - _OPPOSED - _BESIDE
    if not words & (_SECOND | _OPPOSED | _VERSUS) or subjects - _PRICED - _LABEL - _VERSUS:
        return set()
    if words & _SECOND and (words & _PRICED or subjects > {"leg"}):
        return {Topic.SECOND_LEG}
    return {Topic.SECOND_NAME} if subjects else set()


@dataclass(frozen=True)
class UnreadColumn:
    name: str
    header: str
    topic: Topic
    words: Mapping[str, str]
    """Some of its cells, and their meanings."""
    understood: bool = True
    """Whether every filled cell has a meaning."""


class ColumnScanner:
    """Follows one unknown column through a table, while it could still be about a trade."""

    def __init__(self, name: str, header: str) -> None:
        self._name, self._header = name, header
        words = words_of(header)
        self._named = {topic for topic, pattern in _HEADERS.items() if re.search(pattern, words)}
        self._named |= _of_second_leg(words)
        self._unrecognised: set[Topic] = set()
        self._words: dict[Topic, dict[str, str]] = {
            topic: {} for topic in _MEANINGS if topic in (*self._named, *_BY_CELLS_ALONE)
        }

    def add(self, cells: pl.Series) -> None:
        if cells.dtype.is_float() or cells.dtype.is_temporal() or cells.dtype.is_nested():
            return
        # The first cells rule out nearly every column, before all of it is searched.
        for some in (cells.head(3), cells):
            if self._words:
                self._classify(as_text(some).drop_nulls().unique(maintain_order=True))

    def _classify(self, texts: Iterable[str]) -> None:
        for text in texts:
            for topic, words in list(self._words.items()):
                named = topic in self._named
                if (meaning := meaning_of(topic, text)) and (
                    named or squash(text) not in _SHORT_STYLES
                ):
                    words |= {text: meaning} if len(words) < _MOST_WORDS else {}
                elif squash(text) not in _NOTHING:
                    self._unrecognised.add(topic)
                    if not named:
                        del self._words[topic]
            if not self._words:
                return

    def unread_columns(self) -> list[UnreadColumn]:
        found = {topic: words for topic, words in self._words.items() if words}
        initials = all(len(squash(text)) == 1 for text in found.get(Topic.SIDE, {}))
        if initials and re.search(_NO_SIDE, words_of(self._header)):
            found.pop(Topic.SIDE, None)
        found |= {topic: {} for topic in _BY_HEADER_ALONE if topic in self._named}
        return [
            UnreadColumn(self._name, self._header, topic, words, topic not in self._unrecognised)
            for topic, words in found.items()
        ]
