"""Text files in any encoding."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from gpupricer.errors import InputError
from gpupricer.files.options import LONGEST_LINE
from gpupricer.files.pinned import PinnedFile
from gpupricer.notices import warn

_BLOCK = 1 << 20

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF8,): "utf-8-sig",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}

_USUAL_SYLLABLE = (
    "[\u1100\u1102\u1103\u1105-\u1107\u1109\u110b\u110c\u110e-\u1112]"
    "(?:[\u1161\u1162\u1165-\u1167\u1169\u116a\u116e\u116f\u1173\u1175]"
    "[\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?"
    "|[\u1163\u116d][\u11a8\u11bc]?|[\u1168\u116c\u1171\u1172\u1174])"
)
"""Of Korean, as its letters: a plain consonant, a vowel, and an ending that is common after it."""

_LEAST_USUAL = 2 / 3
"""Of a Korean text's characters. Nine in ten are usual, but three in ten of misread Chinese."""


def find_encoding(file: PinnedFile, named: str | None = None, *, insist: bool = False) -> str:
    """Unless we `insist`, the `named` one is only for a file that is not UTF-8."""
    with file.open() as raw:
        block = raw.read(_BLOCK)
        for marks, encoding in _MARKS.items():
            if block.startswith(marks):
                return encoding
        # UTF-16 has zeros, and ISO 2022 escapes, and both may pass for UTF-8.
        if named and (insist or b"\0" in block or b"\x1b" in block):
            return named
        if block.count(0) > len(block) / 4:
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = raw.read(_BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return named or _code_page(file, block)
    return "utf-8"


def _code_page(file: PinnedFile, block: bytes) -> str:
    """A code page leaves no mark, so this is a guess, and the user is told of it."""
    from charset_normalizer import from_bytes

    text = block.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 3 * text.count("\ufffd") and not re.search(
        "\ufffd{2}", text
    ):
        stray = text[text.rfind("\n", 0, text.find("\ufffd")) + 1 :].partition("\n")[0]
        raise InputError(
            f"{file} is UTF-8 but for a stray byte, in the line {stray[:60]!r}. Mend it, or set "
            "input.encoding."
        )
    words = b" ".join(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", block[:_BLOCK])[:500])
    pages = [
        f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
    ]
    matches = from_bytes(words, cp_isolation=pages)
    best = matches.best()
    # Any short Chinese text is valid in Korea's page too, which wins the library's ties.
    if best and best.encoding == "cp949" and not _is_korean(str(best)):
        best = next((match for match in matches if match.encoding == "gbk"), best)
    # A few accents fit many pages. Western is by far the commonest, so it wins unless it looks
    # garbled.
    looks_garbled = re.search(rb"[\x80-\x9f\xa1-\xff]{3}", words)
    encoding = best.encoding if best and looks_garbled else "cp1252"
    warn(
        f"{file} is not UTF-8, and was read as {encoding}. If its text looks wrong, set "
        "input.encoding."
    )
    return encoding


def _is_korean(text: str) -> bool:
    letters = [unicodedata.normalize("NFD", one) for one in text if one.isalpha() and one > "z"]
    usual = sum(bool(re.fullmatch(_USUAL_SYLLABLE, one)) for one in letters)
    return usual >= _LEAST_USUAL * len(letters)


@contextmanager
def open_text(file: PinnedFile, encoding: str) -> Iterator[TextIO]:
    try:
        with io.TextIOWrapper(file.open(), encoding) as stream:
            yield stream
    except UnicodeError:
        raise InputError(
            f"{file} is not text in the encoding {encoding}. Set input.encoding, or "
            "save it as UTF-8."
        ) from None


def next_line(stream: TextIO, file: PinnedFile) -> str:
    line = stream.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise InputError(
            f"{file} has a line of more than the limit of {LONGEST_LINE:,} characters."
        )
    return line
