"""Two threads that take turns to read one source."""

import threading
import time
from collections.abc import Callable

_ABSENCE_SECONDS = 0.2


class ReadHandoff:
    """The source's own thread lends it to its consumer, which then needs no other thread to wake it.

    It takes it back when no samples come, since reconnecting is slow, and when the consumer stays away, so that the
    recording never depends on the consumer.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_lent = False
        self._given_back = threading.Event()
        self._asked = -_ABSENCE_SECONDS  # when the consumer last came, or left

    def borrow(self, read: Callable[[], bool]) -> bool:
        """For the consumer: call ``read``, which tells whether samples came, if it is its turn."""
        self._asked = time.monotonic()
        if not self._is_lent:
            return False
        with self._lock:
            if not self._is_lent:
                return False
            if not read():
                self.give_back()
            self._asked = time.monotonic()
        return True

    def give_back(self) -> None:
        self._is_lent = False
        self._given_back.set()

    def offer(self) -> None:
        """For the own thread, after samples have come and before it tells the consumer of them."""
        if not self._is_away():
            self._given_back.clear()
            self._is_lent = True

    def await_own(self) -> None:
        """For the own thread, before it reads."""
        while self._is_lent and not self._given_back.wait(_ABSENCE_SECONDS) and not self._is_away():
            continue
        with self._lock:
            self._is_lent = False

    def _is_away(self) -> bool:
        return time.monotonic() - self._asked > _ABSENCE_SECONDS
