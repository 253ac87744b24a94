"""A record in words: a line for each step, and the table that docs/gpu.md takes."""

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.card import record
from benchmarks.card.record import CardError, Record
from benchmarks.card.stopwatch import PARTS
from benchmarks.tools import DOCS, duration, table

NAME, PUBLISHED = "table.md", "card.json"

BLOCK = re.compile(r"(?<=<!-- scripts/card -->\n).*(?=<!-- end -->)", re.S)
"""The part of docs/gpu.md that comes from the record."""

STAND_IN = "**A rehearsal: no GPU was used, and these times say nothing of one.**"


def summary(folder: Path, name: str, pricer: str) -> str:
    """Of a step that passed."""
    found = record.read(folder / record.NAME)
    if pricer:
        own, cpu = found["books"][name][pricer], found["books"][name]["numba"]
        book, one_core = own["book"], cpu["one_core"]
        line = f"{_trades(book, cpu)} trades at {_each(book)} each"
        if pricer == "numba":
            return f"{line} on all cores, and {_each(one_core)} on one"
        gain = _seconds_each(one_core) / _seconds_each(book)
        return f"{line}, {gain:.2g} times the speed of one core; {_agreement(book)}"
    own = found[name]
    if name == "card":
        return f"{own['name']}{', which is a stand-in and no GPU' * own['is_stand_in']}"
    if name == "desk":
        return f"the command took {duration(own['cupy_seconds'])}; {_agreement(own)}"
    return f"{own['count']} passed" if name == "tests" else str(own["findings"][-1])


def text(found: Record) -> str:
    """Whatever the record has so far."""
    card, parts = found.get("card"), []
    if card:
        libraries = found["libraries"] | {"CuPy": card["cupy"], "NVRTC": card["nvrtc"]}
        parts += [STAND_IN] * card["is_stand_in"]
        parts.append(
            f"Measured on {found['measured'][:10]}: {card['name']}, with CUDA driver "
            f"{card['driver']}; {found['processor']}, {found['cores']} cores; "
            f"{', '.join(map(' '.join, libraries.items()))}."
        )
    if books := found.get("books"):
        header = ["book", "kernel", "trades", "a trade", "`numba`, one core", "`numba`, all cores"]
        parts.append(table([*header, "largest difference"], _whole_books(books)))
        header = ["book", "kernel", "run", "sample", "compiled", "whole", *PARTS]
        parts.append(table(header, _samples(books)))
    if "trades" in (desk := found.get("desk", {})):
        ours, theirs = (duration(desk[f"{name}_seconds"]) for name in ("cupy", "numba"))
        parts.append(
            f"The command took the example desk from its files to its report in {ours}, and with "
            f"`numba` in {theirs}."
        )
    if found["outcome"] != "passed":
        parts.append("\n- ".join([f"**Outcome: {found['outcome']}.**", *found["failures"]]))
    return "\n\n".join(parts) + "\n"


def write(folder: Path) -> None:
    (folder / NAME).write_text(text(record.read(folder / record.NAME)), "utf-8")


def publish(folder: Path, docs: Path = DOCS) -> None:
    found, page = record.read(folder / record.NAME), docs / "gpu.md"
    if found["outcome"] != "passed" or not found.get("books"):
        raise CardError(f"The run in {folder} did not pass, or priced no book.")
    if found["card"]["is_stand_in"]:
        raise CardError(f"The run in {folder} was a rehearsal, and used no GPU.")
    record.write(docs / PUBLISHED, found)
    page.write_text(BLOCK.sub(lambda _: text(found), page.read_text("utf-8")), "utf-8")
    print(f"Wrote {page} and {PUBLISHED}. Now rewrite what the docs say of never having run.")


def _on_card(books: Record) -> Iterator[tuple[str, str, Record]]:
    for name, pricers in books.items():
        yield from ((name, kernel, own) for kernel, own in pricers.items() if kernel != "numba")


def _whole_books(books: Record) -> Iterator[list[str]]:
    for name, kernel, own in _on_card(books):
        if book := own.get("book"):
            cpu, apart = books[name]["numba"], book.get("largest_difference")
            times = map(_each, (book, cpu["one_core"], cpu["book"]))
            verdict = "FAILED" if apart is None else f"{apart:.0e}"
            yield [name, kernel, _trades(book, cpu), *times, verdict]


def _trades(run: Record, cpu: Record) -> str:
    """It shows if the book was cut to fit the time."""
    priced, asked = run["trades"], cpu["asked"]
    return f"{priced:,} of {asked:,}" if priced < asked else f"{priced:,}"


def _samples(books: Record) -> Iterator[list[str]]:
    for name, kernel, own in _on_card(books):
        for state in ("cold", "warm"):
            if run := own.get(state):
                seconds = run["seconds"], *(run["parts"][part] for part in PARTS)
                times = (duration(one) if one else "" for one in seconds)
                yield [name, kernel, state, f"{run['trades']:,}", run["compiled"], *times]


def _seconds_each(run: Record) -> float:
    return float(run["seconds"] / run["trades"])


def _each(run: Record) -> str:
    return duration(_seconds_each(run))


def _agreement(run: Record) -> str:
    return f"within {run['largest_difference']:.0e} of spot of numba"
