"""Printing decisions to standard output."""

import math
import os
import select
import stat
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self, TextIO

from bci.engine.decision import Decision
from bci.live.backlog import Output
from bci.live.output.spool import PATIENCE
from bci.live.output.writer import BackgroundWriter

if sys.platform != "win32":
    import fcntl
    import termios

_PROMPT_SECONDS = 0.5  # a reader that has emptied its pipe within this time keeps up
_MOST_PATIENCE = 10.0  # seconds, for a reader that has been taking its lines in rare gulps
_LONGEST_WAIT = 0.1
_LOOK_SECONDS = 0.01  # a pipe gives no signal when it has been emptied


def _pipe_of(out: TextIO) -> int | None:
    """The file descriptor of ``out``, if it is a pipe that can be asked whether it has room."""
    with suppress(OSError):
        if os.name == "posix" and stat.S_ISFIFO(os.fstat(out.fileno()).st_mode):
            return out.fileno()
    return None


def _has_room(pipe: int, timeout: float = 0.0) -> bool:
    return bool(select.select((), (pipe,), (), timeout)[1])


def _n_unread(pipe: int) -> int:
    """The number of bytes in a pipe, or 0 if the system does not tell."""
    if sys.platform != "win32":
        with suppress(OSError):
            return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)
    return 0


class DecisionPrinter(Output):
    """Prints JSON lines so that a slow reader holds up neither the engine nor the exit.

    A line goes straight into a pipe that has room for it. Any other is left to a thread. A line in a pipe ages without
    getting its flag, so a reader that is behind is sent no more until it has caught up, or the decision is old. With
    ``latest`` it is sent none until it has caught up.
    """

    def __init__(self, out: TextIO, stop: threading.Event, *, latest: bool = False) -> None:
        self._stop = stop
        self._latest = latest
        self._pipe = _pipe_of(out)
        self._writer = BackgroundWriter(out, self._give_up)
        self._is_gone = False
        self._is_free = False  # asked after each line, when nobody is waiting for the answer
        self._is_prompt = False  # likewise: whether the reader had taken all lines but that one
        self._emptied = time.monotonic()  # when the pipe was last seen empty
        self._patience = PATIENCE
        self._ended_at = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    def __call__(self, decision: Decision) -> None:
        """Print a decision, without waiting."""
        if self._is_gone:
            return
        text = f"{decision.to_json()}\n"
        pipe = self._pipe
        if pipe is None or len(text) > select.PIPE_BUF or not (self._is_free or self._can_write(pipe)):
            self._is_free = False
            self._is_prompt = False
            self._writer.write(text)
            return
        try:
            os.write(pipe, text.encode())  # JSON is ASCII, so it goes in as one piece
        except OSError:
            self._give_up()
            return
        self._is_free = _has_room(pipe)
        self._is_prompt = self._is_free and _n_unread(pipe) <= len(text)
        if self._is_prompt:
            self._emptied = time.monotonic()

    def await_reader(self, ended: threading.Event, is_old: Callable[[], bool]) -> bool:
        """Wait until the next decision should be printed. False if the run has ``ended`` and nothing reads on."""
        if self._is_prompt and not self._latest:
            return True
        began = time.monotonic()
        while not (self._is_gone or self._wait_a_little(ended, is_old)):
            if ended.is_set() and self._is_out_of_patience(began):
                return False
        self._patience = min(max(self._patience, 2 * (time.monotonic() - began)), _MOST_PATIENCE)
        return True

    def finish(self) -> int:
        """Wait for the last lines to leave, unless nothing reads them, and give the number that did not."""
        return self._writer.drain()

    def _can_write(self, pipe: int) -> bool:
        """Whether the pipe has room, and no earlier line is waiting for the thread."""
        return self._writer.spool.is_idle and _has_room(pipe)

    def _wait_a_little(self, ended: threading.Event, is_old: Callable[[], bool]) -> bool:
        """Tell whether the next line should be printed. If not, some time has passed."""
        if not self._writer.spool.wait(_LONGEST_WAIT):
            return False
        if self._pipe is None:
            return True
        if not _has_room(self._pipe, _LONGEST_WAIT):
            return False
        now = time.monotonic()
        if not _n_unread(self._pipe):
            self._emptied = now
            return True
        if ended.is_set() or (not self._latest and (now - self._emptied < _PROMPT_SECONDS or is_old())):
            return True
        if self._has_no_reader(self._pipe):
            return True  # writing will show it
        time.sleep(_LOOK_SECONDS)
        return False

    @staticmethod
    def _has_no_reader(pipe: int) -> bool:
        """Whether the other end has been closed, which makes the writing end count as readable."""
        return bool(select.select((pipe,), (), (), 0)[0])

    def _is_out_of_patience(self, waiting_since: float) -> bool:
        """Whether to stop waiting, once the run has ended. After a request to stop, a slow reader is given up too."""
        now = time.monotonic()
        self._ended_at = min(self._ended_at, now)
        if self._stop.is_set():
            return now - self._ended_at > PATIENCE
        return now - max(waiting_since, self._ended_at) > self._patience

    def _give_up(self) -> None:
        """Discard all further output and stop the work, because the reader has gone."""
        self._is_gone = True
        self._stop.set()
