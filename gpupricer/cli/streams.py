"""The command's standard streams, any of which may be closed, full or without a reader."""

import io
import logging
import os
import sys
from contextlib import suppress

from gpupricer.notices import logger

OUTPUT, ERROR = 1, 2
"""Their descriptors."""


def discard(descriptor: int) -> None:
    """From now on, whatever is written there. So nothing is left to fail as the process exits."""
    null = os.open(os.devnull, os.O_RDWR)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def handleError(self, record: logging.LogRecord) -> None:
        """A log that can't be written is no reason to fail."""
        if isinstance(sys.exception(), OSError):
            discard(ERROR)
        else:
            super().handleError(record)


def open_streams() -> None:
    """Send the log to standard error. `sys.__stdout__` stays None if standard output is closed."""
    # The next file to be opened would take a closed one's place, and a library's chatter with it.
    for name, descriptor in (("stdin", 0), ("stdout", OUTPUT), ("stderr", ERROR)):
        if getattr(sys, name) is None:
            discard(descriptor)
            stream = os.fdopen(descriptor, "w" if descriptor else "r", errors="backslashreplace")
            setattr(sys, name, stream)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A scheduler's locale may be plain ASCII.
        sys.stdout.reconfigure(errors="backslashreplace")
    if not logger.handlers:
        handler = _Handler(sys.stderr)
        handler.setFormatter(logging.Formatter("gpupricer: %(message)s"))
        logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False


def flush_output() -> None:
    """Or else drop it. Python would try again as it exits, and change the status to 120."""
    try:
        sys.stdout.flush()
    except OSError:
        discard(OUTPUT)


def last_line(text: str) -> None:
    """A scheduler reads the last line, so what libraries say as they shut down is dropped."""
    with suppress(OSError):
        sys.stderr.flush()
    kept = os.dup(ERROR)
    discard(ERROR)
    with suppress(OSError), os.fdopen(kept, "w", errors="backslashreplace") as stream:
        stream.write(f"gpupricer: {text}\n")
