"""Ctrl-C and SIGTERM. The run unwinds, and if that takes too long the process ends all the same."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from types import FrameType

from gpupricer.cli import streams

DEADLINE = 1.5
"""Seconds to unwind in. A compiler or a dead cluster may not let go, and a sudden end is safe."""

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopper:
    """Within its block, the first signal raises `KeyboardInterrupt`."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._may_raise, self._report_once = True, threading.Lock()
        self._receiver, self._sender = socket.socketpair()

    def __enter__(self) -> None:
        # Python writes a signal's number there at once, whatever the main thread is busy with.
        self._sender.setblocking(False)
        signal.set_wakeup_fd(self._sender.fileno(), warn_on_full_buffer=False)
        if hasattr(os, "register_at_fork"):  # A child's signals are not ours.
            os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
        threading.Thread(target=self._watch, daemon=True).start()
        signal.signal(signal.SIGTERM, self._unwind)
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # As it is in a background job.
            signal.signal(signal.SIGINT, self._unwind)

    def __exit__(self, *details: object) -> None:
        self._may_raise = False

    def conclude(self) -> int:
        """Say that the run was stopped, and give its exit status."""
        if self._report_once.acquire(blocking=False):
            streams.last_line(
                "Interrupted. No result is half written, and a single run with output= resumes."
            )
        return 128 + (self.signal or signal.SIGINT)

    def _unwind(self, number: int, frame: FrameType | None) -> None:
        self.signal = self.signal or number
        if self._may_raise:
            self._may_raise = False
            # Libraries, threads and finalisers complain of being cut short.
            logging.disable()
            sys.unraisablehook, threading.excepthook = (lambda _: None), (lambda _: None)
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while (number := self._receiver.recv(1)[0]) not in _SIGNALS:
            pass
        self.signal = self.signal or number
        time.sleep(DEADLINE)
        os._exit(self.conclude())
