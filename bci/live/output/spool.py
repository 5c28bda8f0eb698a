"""A queue whose items a thread passes on to something that may block."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

PATIENCE = 2.0  # seconds after which a reader that takes nothing counts as stalled
_LEAST_WAIT = 0.25  # seconds that even a stalled reader is given at the end
_LONGEST_WAIT = 5.0  # at the end, for one that is merely slow
_LINGER_SECONDS = 1.0  # for which an idle thread waits for another item
_MOST_WAITING = 10_000

_Item = TypeVar("_Item")


class Spool(Generic[_Item]):
    """Items on their way to ``handle``, which is called in order on a thread that the program does not wait for.

    When too many wait, the oldest are given up. ``handle`` gets each item, and how many were given up before it.
    """

    def __init__(self, name: str, handle: Callable[[_Item, int], None]) -> None:
        self._name = name
        self._handle = handle
        self._changed = threading.Condition()
        self._waiting: deque[_Item] = deque()
        self._current: list[_Item] = []  # the item that is being handled, if any
        self._current_since = 0.0
        self._n_given_up = 0
        self._has_thread = False

    @property
    def is_idle(self) -> bool:
        """Whether every item has been handled."""
        return not (self._waiting or self._current)

    def put(self, item: _Item) -> None:
        """Add an item. This never waits for ``handle``."""
        with self._changed:
            if len(self._waiting) == _MOST_WAITING:
                self._waiting.popleft()
                self._n_given_up += 1
            self._waiting.append(item)
            if not self._has_thread:
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
                self._has_thread = True
            self._changed.notify_all()

    def wait(self, timeout: float) -> bool:
        """Wait up to ``timeout`` seconds for every item to be handled, and tell whether they are."""
        with self._changed:
            return self._changed.wait_for(lambda: self.is_idle, timeout)

    def drain(self) -> list[_Item]:
        """Wait while ``handle`` makes progress, for a few seconds at most, and give the items that are left."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while not self.wait(_LEAST_WAIT):
            with self._changed:
                now = time.monotonic()
                if now > deadline or (self._current and now - self._current_since > PATIENCE):
                    return [*self._current, *self._waiting]
        return []

    def _work(self) -> None:
        while True:
            with self._changed:
                self._current = []
                self._changed.notify_all()
                if not self._changed.wait_for(lambda: self._waiting, _LINGER_SECONDS):
                    self._has_thread = False
                    return
                item = self._waiting[0]
                self._current = [item]  # before it leaves the queue, since `is_idle` takes no lock
                self._waiting.popleft()
                self._current_since = time.monotonic()
                n_given_up = self._n_given_up
                self._n_given_up = 0
            self._handle(item, n_given_up)
