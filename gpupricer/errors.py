"""The errors that a user is meant to read."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """A file, an argument or a setting can't be used. The message gives the cause and remedy."""


class MendableError(InputError):
    """A table can't be read as it is, but a source file would mend that."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}"


class BackendError(RuntimeError):
    """The back end that was asked for can't run here. The message gives the cause and remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The sentence " Did you mean x?", or nothing if no known word is close."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def require_number(
    name: str, value: object, low: float, high: float, *, whole: bool = False
) -> None:
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}; it must be {noun} {limits}.")


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices)
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(choices)}.{hint}")


def require_settings(section: str, given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{section} has no setting {name}.{suggestion(name, known)}")


def no_such_key(key: str, known: list[str], command: str) -> InputError:
    # The right name under the wrong section is the commonest slip.
    by_name = {one.rpartition(".")[2]: one for one in reversed(known)}
    section, _, name = key.rpartition(".")
    close = get_close_matches(name, by_name, n=1)
    is_misplaced = close and f"{section}.{close[0]}" not in known
    hint = f" Did you mean {by_name[close[0]]}?" if is_misplaced else suggestion(key, known)
    return InputError(f"There is no key {key}.{hint} {command} --help lists the keys.")
