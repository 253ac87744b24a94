"""A bar on a terminal, and an occasional line in a log."""

import sys
import time
from datetime import timedelta
from typing import Self

from gpupricer.notices import logger

FIRST_LINE, LONGEST_SILENCE = 5.0, 60.0
"""Seconds. The gap between lines doubles from the one to the other."""


class Progress:
    def __init__(self, total: int, done: int = 0, *, shown: bool = True) -> None:
        self._total, self._done, self._resumed = total, done, done
        self._started = self._spoke = time.monotonic()
        self._gap = FIRST_LINE
        self._bar = None
        if shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=total,
                initial=done,
                unit=" trades",
                unit_scale=True,
                nrows=2,
                leave=False,
                delay=0.3,
            )

    def advance(self, rows: int) -> None:
        self._done += rows
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(rows)
        elif now - self._spoke >= self._gap and self._resumed < self._done < self._total:
            left = (now - self._started) * (self._total - self._done) / (self._done - self._resumed)
            logger.info(
                "%s of %s trades priced, about %s left.",
                f"{self._done:,}",
                f"{self._total:,}",
                timedelta(seconds=round(left)),
            )
            self._spoke, self._gap = now, min(2 * self._gap, LONGEST_SILENCE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        if self._bar is not None:
            self._bar.close()
