"""Folds in threads behave as if one were done after another."""

import itertools
import threading
from contextvars import ContextVar

import pytest

from bci.evaluation.threads import map_in_threads

SETTING = ContextVar("setting", default="default")


def test_results_keep_their_order_and_progress_comes_on_the_callers_thread():
    second_is_done = threading.Event()
    reporters = []

    def work(item, advance):
        if item == 0:
            assert second_is_done.wait(60)
        advance()
        second_is_done.set()
        return item, SETTING.get()

    SETTING.set("caller's")
    results = map_in_threads(work, range(4), lambda: reporters.append(threading.current_thread()), 2)
    assert results == [(item, "caller's") for item in range(4)]
    assert reporters == [threading.current_thread()] * 4


def test_the_error_is_that_of_the_first_item_that_fails():
    second_has_failed = threading.Event()

    def work(item, advance):
        if item == 0:
            assert second_has_failed.wait(60)
        second_has_failed.set()
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        map_in_threads(work, range(2), lambda: None, 2)


def test_an_interrupt_ends_the_work_at_its_next_step():
    begun = []

    def endless(item, advance):
        begun.append(item)
        for _ in itertools.count():
            advance()

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        map_in_threads(endless, range(50), interrupt, 2)
    assert len(begun) <= 2
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fold")]
