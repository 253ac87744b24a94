"""Columns of a book that are not read, but whose cells say something about a trade's value."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import polars as pl

from gpupricer.book.columns import SIDES
from gpupricer.column import squash
from gpupricer.files.guessing import words_of
from gpupricer.files.parsing import as_text


class Topic(Enum):
    SIDE = auto()
    EXERCISE = auto()
    AVERAGE = auto()
    STRIKE = auto()
    INVERSE = auto()
    END = auto()
    CALENDAR = auto()
    CURRENCY = auto()


def _sides(side: str) -> str:
    words = "|".join(word for word, meaning in SIDES.items() if meaning == side)
    return f"(we|bank)?({words})({side})?(to)?(open|close|position)?|{side}(buy|sell|sale)"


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
    Topic.INVERSE: {"inverse": "true|t|yes|y|1|inverse|inverted"},
}
"""What the cells of each topic may say, as patterns of squashed text."""

_FILLER = "(asian|option|style|exercise|averag(e|ing)|mean|call|put)*"
_NOTHING = ("", "na", "nan", "none", "null")
_SHORT_STYLES = ("amer", "am", "a", "euro", "eu", "e")
"""They are styles only under a header that says so, and else may be regions or grades."""

_NO_SIDE = r"size|grade|rating|class|tier|region|zone|settle|deliver|status|trader|book|desk"
"""Under such a header, the letters B, S and L alone are no sides."""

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
    Topic.CURRENCY: r"^((trade|deal|strike|price|quote|option) ?)?(ccy|curr?|currency)( ?code)?$",
}
"""Under such a header, each cell is judged by itself, whatever the others say."""

_BY_CELLS_ALONE = (Topic.SIDE, Topic.EXERCISE, Topic.AVERAGE, Topic.STRIKE)
_BY_HEADER_ALONE = (Topic.END, Topic.CALENDAR, Topic.CURRENCY)

_MOST_WORDS = 100
"""Distinct cells that are kept for the advice."""

_UNPRICED = re.compile(
    r"barrier|knock|rebate|geometric|lookback|quanto|american|bermudan|digital|earlyexercise"
    r"|^(?:(?:price|payoff)?(?:cap|floor)(?:level|price|strike)?|exercise(?:style|type)?|optionstyle)$"
    r"|^(?:average|averaging|avg|mean)(?:type|method|style|kind)?$"
)
_HARMLESS = (*_NOTHING, "0", "00", "no", "n", "false")


def changes_payoff(header: str) -> bool:
    return bool(_UNPRICED.search(squash(header)))


def is_harmless(text: str) -> bool:
    """Whether this cell of a column that `changes_payoff` changes nothing."""
    return (
        squash(text) in _HARMLESS
        or meaning_of(Topic.EXERCISE, text) == "european"
        or meaning_of(Topic.AVERAGE, text) == "arithmetic"
    )


def meaning_of(topic: Topic, text: str) -> str | None:
    for meaning, pattern in _MEANINGS[topic].items():
        if re.fullmatch(f"{_FILLER}({pattern}){_FILLER}", squash(text[:100])):
            return meaning
    return None


@dataclass(frozen=True)
class Witness:
    name: str
    header: str
    topic: Topic
    words: Mapping[str, str]
    """Some of its cells, and their meanings."""
    understood: bool = True
    """Whether every filled cell has a meaning."""


class Hearing:
    """Follows one unknown column through a table, for as long as it could be a witness."""

    def __init__(self, name: str, header: str) -> None:
        self._name, self._header = name, header
        words = words_of(header)
        self._named = {topic for topic, pattern in _HEADERS.items() if re.search(pattern, words)}
        self._puzzling: set[Topic] = set()
        self._words: dict[Topic, dict[str, str]] = {
            topic: {} for topic in _MEANINGS if topic in (*self._named, *_BY_CELLS_ALONE)
        }

    def add(self, cells: pl.Series) -> None:
        if cells.dtype.is_float() or cells.dtype.is_temporal() or cells.dtype.is_nested():
            return
        # The first cells rule out nearly every column, before all of it is searched.
        for some in (cells.head(3), cells):
            if self._words:
                self._hear(as_text(some).drop_nulls().unique(maintain_order=True))

    def _hear(self, texts: Iterable[str]) -> None:
        for text in texts:
            for topic, words in list(self._words.items()):
                named = topic in self._named
                if (meaning := meaning_of(topic, text)) and (
                    named or squash(text) not in _SHORT_STYLES
                ):
                    words |= {text: meaning} if len(words) < _MOST_WORDS else {}
                elif squash(text) not in _NOTHING:
                    self._puzzling.add(topic)
                    if not named:
                        del self._words[topic]
            if not self._words:
                return

    def witnesses(self) -> list[Witness]:
        heard = {topic: words for topic, words in self._words.items() if words}
        initials = all(len(squash(text)) == 1 for text in heard.get(Topic.SIDE, {}))
        if initials and re.search(_NO_SIDE, words_of(self._header)):
            heard.pop(Topic.SIDE, None)
        heard |= {topic: {} for topic in _BY_HEADER_ALONE if topic in self._named}
        return [
            Witness(self._name, self._header, topic, words, topic not in self._puzzling)
            for topic, words in heard.items()
        ]
