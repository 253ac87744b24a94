"""The record of a run, as JSON in its folder. One process at a time adds to it."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
NAME = "record.json"

Record = dict[str, Any]


class CardError(Exception):
    """Why a step failed, in words for the user."""


def read(path: Path) -> Record:
    try:
        record: Record = json.loads(path.read_text("utf-8"))
        version = record["format_version"]
    except (ValueError, KeyError, TypeError):
        raise CardError(f"{path} is not a record of scripts/card.") from None
    if version != FORMAT_VERSION:
        raise CardError(f"{path} is of format {version}, and this reads {FORMAT_VERSION}.")
    return record


def write(path: Path, record: Record) -> None:
    """A kill leaves the last whole record."""
    draft = path.with_suffix(".tmp")
    draft.write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    draft.replace(path)


def add(folder: Path, *keys: str, **figures: Any) -> None:
    """Put the figures in the folder's record, under these nested keys."""
    place = record = read(folder / NAME)
    for key in keys:
        place = place.setdefault(key, {})
    place.update(figures)
    write(folder / NAME, record)
