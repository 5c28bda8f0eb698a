"""Printing decisions to standard output."""

import logging
import os
import queue
import select
import stat
import threading
from contextlib import suppress
from typing import Self, TextIO

from bci.engine.decision import Decision

_MOST_UNREAD = 100_000  # decisions, over an hour and a half


def _pipe_of(out: TextIO) -> int | None:
    """The file descriptor of ``out``, if it is a pipe that can be asked whether it has room."""
    with suppress(OSError):
        if os.name == "posix" and stat.S_ISFIFO(os.fstat(out.fileno()).st_mode):
            return out.fileno()
    return None


class DecisionPrinter:
    """Prints JSON lines so that a slow reader never holds up the engine.

    A line goes straight into a pipe that has room for it. Any other is left to a thread.
    """

    def __init__(self, out: TextIO, stop: threading.Event) -> None:
        self._out = out
        self._stop = stop
        self._pipe = _pipe_of(out)
        self._queue: queue.SimpleQueue[Decision | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="printer", daemon=True)
        self._n_queued = 0
        self._n_printed = 0
        self._n_dropped = 0
        self._has_room = False  # asked after each line, when nobody is waiting for the answer

    def __call__(self, decision: Decision) -> None:
        if (self._has_room or self._is_free()) and self._write(decision):
            self._has_room = self._is_free()
            return
        self._has_room = False
        if self._n_queued - self._n_printed < _MOST_UNREAD:
            self._n_queued += 1
            self._queue.put(decision)
        else:
            self._n_dropped += 1

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._queue.put(None)
        self._thread.join()
        if self._n_dropped:
            logging.getLogger("bci").warning("%d decisions were not printed: nothing read them.", self._n_dropped)

    def _is_free(self) -> bool:
        """Whether the pipe has room, and no earlier line is waiting for the thread."""
        if self._pipe is None or self._n_queued != self._n_printed:
            return False
        return bool(select.select((), (self._pipe,), (), 0)[1])

    def _write(self, decision: Decision) -> bool:
        """Write straight into the pipe, unless the line is too long to go in one piece. Returns whether it did."""
        if self._pipe is None:
            return False
        line = f"{decision.to_json()}\n".encode()
        if len(line) > select.PIPE_BUF:
            return False
        try:
            os.write(self._pipe, line)
        except OSError:
            self._give_up()
        return True

    def _run(self) -> None:
        try:
            while decision := self._queue.get():
                print(decision.to_json(), file=self._out, flush=True)
                self._n_printed += 1
        except OSError:
            self._give_up()

    def _give_up(self) -> None:
        """Discard all further output and stop the work, because the reader has gone."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self._out.fileno())
        self._stop.set()
