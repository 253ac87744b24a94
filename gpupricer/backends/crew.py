"""The threads of one back end. Each takes whole jobs, and with none left, joins in the others'."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

Item = TypeVar("Item")


class Crew:
    """At most `size` threads are ever at work for one caller."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.jobs = 1
        """How many may be under way at present. They share the memory."""
        self._turn, self._holder = threading.Lock(), threading.local()

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.size)  # It starts its threads as they are needed.

    def each(self, job: Callable[[Item], None], items: Sequence[Item], at_once: int) -> None:
        """Do the job for each item, with up to `at_once` under way at a time.

        Jobs take turns, except within `together`. NumPy lets go of the interpreter's lock in every
        call, so two jobs left to themselves would spend their time handing it back and forth.
        """
        waiting, self.jobs = deque(items), max(at_once, 1)

        def work() -> None:
            with self._turn:
                self._holder.has_turn = True
                try:
                    while waiting:
                        job(waiting.popleft())
                finally:
                    self._holder.has_turn = False

        if at_once <= 1:
            work()
            return
        workers = [self._pool.submit(work) for _ in range(at_once)]
        try:
            wait(workers, return_when=FIRST_EXCEPTION)
        finally:  # After a fault or an interrupt, no further job starts.
            waiting.clear()
        for worker in workers:
            worker.result()

    def together(self, task: Callable[[], None], most: int) -> None:
        """Run the task here, and on any threads that fall idle meanwhile, up to `most` in all.

        Its runs must divide the work among themselves, and free the interpreter's lock.
        """
        # An offer that nobody takes stays in the pool's queue, and must not keep the task alive.
        offer = [task]
        helpers = [self._pool.submit(lambda: offer[0]()) for _ in range(min(most, self.size) - 1)]
        with self._out_of_turn():
            try:
                task()
            finally:
                started = [helper for helper in helpers if not helper.cancel()]
                for helper in started:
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
