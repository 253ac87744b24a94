"""The threads of one back end. Each takes whole jobs, and with none left, joins in the others'."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import cached_property
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

GLANCE = 0.1
"""Seconds between a waiting thread's looks at its signals, which need not wake it."""

_caller = threading.local()


class ThreadPool:
    """At most `size` threads are ever at work for one caller."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.jobs = 1
        """How many may be under way at present. They share the memory."""
        self.halted = np.zeros(1, np.int64)
        """Set for good by a fault or an interrupt. A compiled task must look at it often."""
        self._turn, self._holder = threading.Lock(), threading.local()

    @cached_property
    def _executor(self) -> ThreadPoolExecutor:
        """The calling thread's last, if it fits. It starts its threads as they are needed.

        New threads for each chunk would pass through every arena of the C allocator in turn, and
        leave freed memory in each. A forked process has none of its parent's threads.
        """
        if getattr(_caller, "key", None) != (key := (os.getpid(), self.size)):
            _caller.key, _caller.executor = key, ThreadPoolExecutor(self.size)
        executor: ThreadPoolExecutor = _caller.executor
        return executor

    def each(
        self,
        job: Callable[[Item], None],
        items: Sequence[Item],
        at_once: int,
        *,
        in_turn: bool = True,
    ) -> None:
        """Do the job for each item, with up to `at_once` under way at a time.

        Jobs `in_turn` run together only within `together`. NumPy lets go of the interpreter's lock
        in every call, so jobs on short arrays would spend their time handing it back and forth.
        """
        waiting, self.jobs = list(items), max(at_once, 1)
        queue = iter(waiting)  # Threads may share a list's iterator.

        def work() -> None:
            with self._turn if in_turn else nullcontext():
                self._holder.has_turn = in_turn
                try:
                    for item in queue:
                        job(item)
                finally:
                    self._holder.has_turn = False

        if at_once <= 1:
            work()
            return
        try:
            self._delegate(work, at_once)
        finally:  # After a fault or an interrupt, no further job starts.
            waiting.clear()

    def together(self, task: Callable[[], None], most: int, *, long: bool = False) -> None:
        """Run the task here, and on any threads that fall idle meanwhile, up to `most` in all.

        Its runs must divide the work among themselves, and free the interpreter's lock. The main
        thread hears no signal while it is in compiled code, so it leaves a `long` task to others.
        """
        count = max(min(most, self.size), 1)
        with self._out_of_turn():
            if long and threading.current_thread() is threading.main_thread():
                self._delegate(task, count)
            else:
                self._share(task, count - 1)
        if self.halted[0]:
            raise CancelledError

    def _delegate(self, task: Callable[[], None], count: int) -> None:
        """Wait for this many runs of the task, or for the first that fails."""
        try:
            # In the caller's context, their warnings reach its audit record.
            running = {self._executor.submit(copy_context().run, task) for _ in range(count)}
            while running:
                done, running = wait(running, GLANCE, FIRST_EXCEPTION)
                for run in done:
                    run.result()
        except BaseException:
            self.halted[0] = 1
            raise

    def _share(self, task: Callable[[], None], helpers: int) -> None:
        # An offer that nobody takes stays in the queue, and must not keep the task alive.
        offer = [task]
        offered = [self._executor.submit(lambda: offer[0]()) for _ in range(helpers)]
        try:
            task()
        finally:
            for helper in [helper for helper in offered if not helper.cancel()]:
                helper.result()
            offer.clear()

    @contextmanager
    def _out_of_turn(self) -> Iterator[None]:
        has_turn = getattr(self._holder, "has_turn", False)
        if has_turn:
            self._turn.release()
        try:
            yield
        finally:
            if has_turn:
                self._turn.acquire()
