"""Running the live loop on the caller's thread, with a second thread that stands in while the caller's code is slow."""

import contextvars
import logging
import math
import threading
import time
from collections.abc import Generator
from contextlib import closing

from bci.common import Progress
from bci.live.backlog import Backlog

_log = logging.getLogger("bci")
_LOOK_SECONDS = 0.04  # between the stand-in's looks at the caller; less than a hop, so that no decision is held up
_SLOW_SECONDS = 0.005  # a caller that has been in its own code for longer is stood in for
_LONGEST_WAIT = 0.1  # Windows handles Ctrl-C only between waits
_AFTER_CTRL_C_SECONDS = 2.0  # for which a backlog is still delivered


class Relay:
    """The turns that two threads take at a live loop, so that callbacks are prompt and yet hold nothing up.

    The caller's thread reads, decides and calls back, so no thread has to be woken for a decision. While a callback is
    slow, the stand-in runs the loop, and the decisions wait in ``backlog``. It looks at the caller now and then, since
    being told of each callback would cost what is saved. The callbacks stay on the caller's thread.
    """

    def __init__(self, backlog: Backlog | None, progress: Progress, interrupted: threading.Event) -> None:
        self._backlog = backlog
        self._progress = progress
        self._interrupted = interrupted
        self._reports: list[tuple[str, float, float | None]] = []  # the newest progress, until it has been passed on
        self._turn = threading.Lock()
        self._away_since = math.inf  # when the caller left the loop for its callbacks
        self._news = threading.Event()
        self._ended = threading.Event()
        self._failure: Exception | None = None
        self._give_up_at = math.inf

    def report(self, task: str, done: float, total: float | None) -> None:
        """Keep the progress for the caller's thread."""
        self._reports[:] = [(task, done, total)]

    def run(self, loop: Generator[None, None, None]) -> None:
        """Run ``loop`` to its end, and deliver what it leaves. It yields wherever there may be something to deliver."""
        context = contextvars.copy_context()
        stand_in = threading.Thread(target=context.run, args=(self._stand_in, loop), name="engine", daemon=True)
        with closing(loop):
            stand_in.start()
            try:
                while not self._ended.is_set():
                    if not self._try_turn(loop):
                        self._news.wait(_LONGEST_WAIT)
                        self._news.clear()
                    self._call_back()
                self._call_back()  # for what the stand-in decided last
            finally:
                self._ended.set()
                stand_in.join()
        if self._failure:
            raise self._failure

    def _try_turn(self, loop: Generator[None, None, None]) -> bool:
        """Advance the loop on the caller's thread, unless the stand-in has it."""
        if not self._turn.acquire(blocking=False):
            return False
        try:
            self._advance(loop)
        finally:
            self._turn.release()
        return True

    def _advance(self, loop: Generator[None, None, None]) -> None:
        try:
            next(loop)
        except StopIteration:
            self._end()
        except Exception as error:  # raised once the decisions from before it have been delivered
            self._failure = error
            self._end()

    def _end(self) -> None:
        if self._backlog:
            self._backlog.announce_end()
        self._ended.set()

    def _call_back(self) -> None:
        backlog = self._backlog
        self._away_since = time.monotonic()
        while backlog:
            backlog.deliver_next(self._ended)
            self._pass_progress_on()
            if backlog and self._interrupted.is_set():
                self._hurry(backlog)
        self._pass_progress_on()
        self._away_since = math.inf

    def _pass_progress_on(self) -> None:
        if self._reports:
            self._progress(*self._reports.pop())

    def _hurry(self, backlog: Backlog) -> None:
        """Give a backlog up a moment after Ctrl-C."""
        now = time.monotonic()
        self._give_up_at = min(self._give_up_at, now + _AFTER_CTRL_C_SECONDS)
        if now > self._give_up_at and self._ended.is_set():
            _log.warning("Ctrl-C was pressed, so the last %d decisions are not delivered.", len(backlog))
            backlog.abandon()

    def _stand_in(self, loop: Generator[None, None, None]) -> None:
        while not self._ended.wait(_LOOK_SECONDS):
            if time.monotonic() - self._away_since > _SLOW_SECONDS and self._turn.acquire(blocking=False):
                try:
                    self._keep_going(loop)
                finally:
                    self._turn.release()
                    self._news.set()

    def _keep_going(self, loop: Generator[None, None, None]) -> None:
        """Run the loop until the caller has caught up."""
        while self._away_since != math.inf and not self._ended.is_set():
            self._advance(loop)
