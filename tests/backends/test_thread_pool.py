"""The threads of a back end. A timeout here only keeps a failing test from hanging."""

import queue
import signal
import sys
import threading
import time
import traceback
import weakref
from concurrent import futures
from contextlib import suppress

import pytest

import gpupricer
from gpupricer.backends.compiled import march
from gpupricer.backends.thread_pool import ThreadPool
from tests.helpers import hard_book

PATIENCE = 60


def test_a_thread_with_no_job_left_joins_a_task_under_way():
    pool, begun, both = ThreadPool(2), threading.Event(), threading.Barrier(2, timeout=PATIENCE)
    threads = set()

    def shared():
        begun.set()
        threads.add(threading.get_ident())
        both.wait()

    jobs = [lambda: pool.together(shared, 2), lambda: pool.together(begun.wait, 1)]
    pool.each(lambda job: job(), jobs, 2)
    assert len(threads) == 2


@pytest.mark.parametrize("in_turn", [True, False])
def test_jobs_meet_only_if_they_need_not_take_turns(in_turn):
    both = threading.Barrier(2, timeout=0.2 if in_turn else PATIENCE)
    with suppress(threading.BrokenBarrierError):
        ThreadPool(2).each(lambda _: both.wait(), range(2), 2, in_turn=in_turn)
    assert both.broken == in_turn


def test_no_more_threads_work_than_were_asked_for():
    pool, threads, done = ThreadPool(3), set(), []

    def job(item):
        pool.together(lambda: threads.add(threading.get_ident()), 100)
        done.append(item)

    pool.each(job, range(50), 2)
    assert sorted(done) == list(range(50))
    assert len(threads) <= 3


def test_a_fault_in_a_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        ThreadPool(2).each(lambda item: 1 / item, [3, 2, 0, 1], 2)


def test_a_fault_in_a_helper_reaches_the_caller():
    caller, both = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE)

    def task():
        both.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        ThreadPool(2).together(task, 2)


def test_an_offer_that_no_thread_took_holds_no_memory():
    pool, both = ThreadPool(2), threading.Barrier(2, timeout=PATIENCE)
    freed = []

    def offering():
        pool.together(both.wait, 1)
        task = lambda: None  # noqa: E731
        reference = weakref.ref(task)
        pool.together(task, 2)
        del task
        freed.append(reference() is None)
        pool.together(both.wait, 1)

    def busy():
        pool.together(lambda: (both.wait(), both.wait()), 1)

    pool.each(lambda job: job(), [offering, busy], 2)
    assert freed == [True]


def is_waiting_for_futures(thread):
    """An executor that is interrupted as it starts a thread never ends it, and Python hangs."""
    stack = traceback.walk_stack(sys._current_frames()[thread.ident])
    return any(frame.f_code is futures.wait.__code__ for frame, _ in stack)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_halts_a_long_march(threads, monkeypatch):
    kernel, main, untouched = march.kernel(), threading.main_thread(), queue.Queue()

    def interrupted(*arguments):
        halted, _, _, result = arguments[-4:]
        if threading.current_thread() is main or halted[0]:
            return kernel(*arguments)
        while not (is_waiting_for_futures(main) or halted[0]):
            time.sleep(0.01)
        signal.pthread_kill(main.ident, signal.SIGINT)
        for _ in range(100 * PATIENCE):
            time.sleep(0.01 * (not halted[0]))
        result[:] = -1
        kernel(*arguments)
        return untouched.put((result == -1).all())

    monkeypatch.setattr(march, "kernel", lambda: interrupted)
    with pytest.raises(KeyboardInterrupt):
        gpupricer.price_book(hard_book(1), backend="numba", threads=threads)
    assert untouched.get(timeout=2 * PATIENCE)
