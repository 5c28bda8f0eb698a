"""Writing text to a terminal or a pipe that may be blocked."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import TextIO, cast

from bci.live.output.spool import Spool

_FLUSH_SECONDS = 0.02
_RETRY_SECONDS = 0.01


def write_unbuffered(stream: TextIO, text: str) -> None:
    """Write to the file beneath a stream's buffer, if it has one.

    Python flushes that buffer as it exits, and would wait for a thread that is stuck in it.
    """
    buffer = getattr(stream, "buffer", None)
    raw = getattr(buffer, "raw", buffer)
    if not isinstance(raw, io.RawIOBase):
        stream.write(text)
        stream.flush()
        return
    data = text.replace("\n", os.linesep).encode(stream.encoding, "backslashreplace")
    while data:
        n_written = raw.write(data)
        if n_written:
            data = data[n_written:]
        else:  # a full pipe that was opened as non-blocking
            time.sleep(_RETRY_SECONDS)


class BackgroundWriter:
    """A text stream whose text a thread passes on to ``stream``, so that writing never waits.

    If writing fails, ``on_failure`` is called and all further text is discarded.
    """

    def __init__(self, stream: TextIO, on_failure: Callable[[], None] = lambda: None) -> None:
        self.encoding = getattr(stream, "encoding", None) or "utf-8"
        self.spool = Spool("writer", self._pass_on)
        self.failure: Exception | None = None
        self._stream = stream
        self._on_failure = on_failure
        self._is_behind = False
        self._is_terminal = False
        with suppress(OSError, ValueError, AttributeError):  # a closed stream, or none at all
            self._is_terminal = stream.isatty()
            stream.flush()

    def write(self, text: str) -> int:
        """Queue ``text``, and give its length."""
        if text:
            self.spool.put(text)
        return len(text)

    def flush(self) -> None:
        """Give a terminal a moment to show the text, unless it is behind.

        An old Windows console is steered by calls between the writes, which would otherwise overtake them.
        """
        if self._is_terminal:
            self._is_behind = not self.spool.wait(0.0 if self._is_behind else _FLUSH_SECONDS)

    def isatty(self) -> bool:
        """Whether the text goes to a terminal."""
        return self._is_terminal

    def fileno(self) -> int:
        """The stream's file descriptor."""
        return self._stream.fileno()

    def drain(self) -> int:
        """Wait for the text to be written, unless the stream is blocked. Give the number of lines that are left."""
        return sum(text.count("\n") for text in self.spool.drain())

    def _pass_on(self, text: str, n_given_up: int) -> None:
        if self.failure:
            return
        if n_given_up:
            text = f"\nSome earlier output is missing here: it was not read in time.\n{text}"
        try:
            write_unbuffered(self._stream, text)
        except (OSError, ValueError, AttributeError) as error:  # a closed terminal must not end a recording
            self.failure = error
            self._on_failure()


@contextmanager
def unblocked_stderr() -> Iterator[BackgroundWriter]:
    """Within the block, writing to ``sys.stderr`` never waits. At its end, a blocked terminal is not waited for."""
    if isinstance(sys.stderr, BackgroundWriter):
        yield sys.stderr
        return
    writer = BackgroundWriter(sys.stderr)
    try:
        with redirect_stderr(cast(TextIO, writer)):
            yield writer
    finally:
        writer.drain()
