"""Working on several folds at once. The kernels and NumPy release Python's lock, so threads are enough."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from queue import SimpleQueue
from typing import TypeVar

_MOST_THREADS = 3  # each holds the features of a fold, and more would only wait for Python's lock
_SWITCH_SECONDS = 0.0003

Advance = Callable[[], None]  # reports one step of progress
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def n_threads() -> int:
    """How many threads are worth starting on the cores that this process may use."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(n_cores or 1, _MOST_THREADS)


@contextmanager
def _switching_promptly() -> Iterator[None]:
    """Shorten the wait for Python's lock. By default it is 5 ms after each kernel, if another thread has it."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def map_in_threads(
    work: Callable[[_Item, Advance], _Result], items: Sequence[_Item], advance: Advance, n_workers: int
) -> list[_Result]:
    """The results of ``work(item, advance)`` for all ``items``, as if one were done after another.

    So ``advance`` is called on the caller's thread, and an error is that of the first item that fails. After an error
    or Ctrl+C, the work that is left ends at its next step.
    """
    if n_workers < 2:
        return [work(item, advance) for item in items]
    events: SimpleQueue[Future[_Result] | None] = SimpleQueue()  # None for a step, and a future when it is done
    is_abandoned = threading.Event()

    def report_step() -> None:
        if is_abandoned.is_set():
            raise CancelledError
        events.put(None)

    # scikit-learn saves and restores the filters of warnings, which threads may do out of turn.
    with warnings.catch_warnings(), _switching_promptly():
        pool = ThreadPoolExecutor(n_workers, "fold")
        try:
            futures = [pool.submit(copy_context().run, work, item, report_step) for item in items]
            for future in futures:
                future.add_done_callback(events.put)
            done = set()
            results = []
            for future in futures:
                while future not in done:
                    event = events.get()
                    if event is None:
                        advance()
                    else:
                        done.add(event)
                results.append(future.result())
            return results
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            is_abandoned.set()
            pool.shutdown()
