"""Two threads that take turns to read one source."""

import threading
import time
from collections.abc import Callable

_ABSENCE_SECONDS = 0.2  # a consumer that has not asked for samples for this long is away


class ReadHandoff:
    """The right to read one driver, passed between the driver's thread and the thread that consumes its samples.

    A consumer that reads the driver itself needs no other thread to wake it. The driver's thread takes the reading
    back when no samples come, since reconnecting is slow. It also does so when the consumer stays away, so that the
    recording never depends on the consumer.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_lent = False
        self._given_back = threading.Event()
        self._consumer_seen = -_ABSENCE_SECONDS  # when the consumer last entered or left `borrow`

    def borrow(self, read: Callable[[], bool]) -> bool:
        """Call ``read`` on the consumer's thread if it is the consumer's turn, and tell whether it was.

        ``read`` returns whether any samples came.
        """
        self._consumer_seen = time.monotonic()
        if not self._is_lent:
            return False
        with self._lock:
            if not self._is_lent:
                return False
            if not read():
                self.give_back()
            self._consumer_seen = time.monotonic()
        return True

    def give_back(self) -> None:
        """End the consumer's turn, and wake the driver's thread."""
        self._is_lent = False
        self._given_back.set()

    def offer(self) -> None:
        """Give the consumer the turn, unless it is away.

        The driver's thread calls this after samples have come, and before it tells the consumer of them.
        """
        if not self._consumer_is_away():
            self._given_back.clear()
            self._is_lent = True

    def reclaim(self) -> None:
        """Block until the consumer gives the turn back or stays away. The driver's thread calls this before a read."""
        while self._is_lent:
            if self._given_back.wait(_ABSENCE_SECONDS) or self._consumer_is_away():
                break
        with self._lock:
            self._is_lent = False

    def _consumer_is_away(self) -> bool:
        return time.monotonic() - self._consumer_seen > _ABSENCE_SECONDS
