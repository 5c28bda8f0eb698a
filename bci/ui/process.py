"""Child processes for windows and sound, so that neither can hold up or take down a recording.

Both ends are this program's. They talk through the child's standard streams, and each message is a pickled, frozen
dataclass. The messages that every child may send are defined here.
"""

import contextvars
import gc
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any, NoReturn, TypeVar

from bci.errors import InputError

Handler = Callable[[Any], None]  # takes one message
_Expected = TypeVar("_Expected")

# Ctrl-C reaches every process of the terminal, and it is the parent that ends the session in order.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[2:]; "
    "from bci.ui.process import serve; serve(sys.argv[1])"
)


@dataclass(frozen=True)
class Reply:
    """The base of the messages that the parent waits for. All others go to its handler."""


@dataclass(frozen=True)
class Done(Reply):
    """The child has done what it was asked to."""


@dataclass(frozen=True)
class Refusal(Reply):
    """The child cannot do what it was asked to."""

    reason: str  # a message for the user


@dataclass(frozen=True)
class StimulusStarted:
    """The stimulus that was ordered with ``ticket`` really began at ``time``."""

    ticket: int
    time: float


@dataclass(frozen=True)
class Ended:
    """The child's process has ended without being closed. The parent's end makes this message itself."""

    exit_code: int
    cause: str


def _read_messages(stream: IO[bytes], handle: Handler) -> None:
    while True:
        try:
            message = pickle.load(stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
        handle(message)


class Child:
    """The parent's end of a process that runs ``main`` of ``module``.

    ``title`` names the process in messages. ``handle`` is called on a thread with each message but the replies, and
    last with ``Ended``.
    """

    def __init__(self, module: str, title: str, handle: Handler) -> None:
        self._title = title
        self._handle = handle
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, module, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._outbox: queue.SimpleQueue[object | None] = queue.SimpleQueue()  # None closes the pipe
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._is_closing = False
        self._has_ended = False
        self._threads = [
            threading.Thread(target=contextvars.copy_context().run, args=(work,), name=title, daemon=True)
            for work in (self._write, self._listen)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def backlog(self) -> int:
        """How many messages wait to be written to the child."""
        return self._outbox.qsize()

    def send(self, message: object) -> None:
        """Queue a message for the child. This never waits, whatever state the child is in."""
        if not self._has_ended:
            self._outbox.put(message)

    def await_reply(self, kind: type[_Expected], timeout: float = 60.0) -> _Expected:
        """Wait for the child's next reply, which is of the type ``kind``. A refusal raises ``InputError``."""
        try:
            reply = self._replies.get(timeout=timeout)
        except queue.Empty:
            raise InputError(f"The {self._title} does not answer. 'bci doctor' checks what it needs.") from None
        if isinstance(reply, Refusal):
            raise InputError(reply.reason)
        assert isinstance(reply, kind)
        return reply

    def close(self) -> None:
        """End the process, by force if it has not ended after 2 s."""
        self._is_closing = True
        self._outbox.put(None)
        try:
            self.process.wait(2.0)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join(2.0)
        self._stderr.close()

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
                pipe.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            _read_messages(pipe, self._take)
        exit_code = self.process.wait()
        self._has_ended = True
        if not self._is_closing:
            cause = self._cause(exit_code)
            self._replies.put(Refusal(f"The {self._title} ended: {cause}. 'bci doctor' checks what it needs."))
            self._handle(Ended(exit_code, cause))

    def _take(self, message: object) -> None:
        if isinstance(message, Reply):
            self._replies.put(message)
        else:
            self._handle(message)

    def _cause(self, exit_code: int) -> str:
        """Why the process ended, from its standard error if it failed."""
        if not exit_code:
            return "it was closed"
        with suppress(OSError, ValueError):
            self._stderr.seek(0)
            output = self._stderr.read().decode(errors="replace")
            unindented = [line for line in output.splitlines() if line[:1].strip()]
            if unindented:
                # Python's traceback (exit code 1) ends with the cause. A library that aborts begins with it.
                line = unindented[-1] if exit_code == 1 else unindented[0]
                return line.rstrip(".")[:300]
        return f"exit code {exit_code}"


class Parent:
    """The child's end of the connection."""

    def __init__(self) -> None:
        self._input = os.fdopen(os.dup(0), "rb")
        self._output = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever a library prints is no message
        self._lock = threading.Lock()

    def send(self, message: object) -> None:
        """Send a message to the parent, from any thread."""
        with self._lock, suppress(OSError):
            self._output.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            self._output.flush()

    def receive(self, kind: type[_Expected]) -> _Expected:
        """Wait for the parent's next message, which is of the type ``kind``."""
        message = pickle.load(self._input)
        assert isinstance(message, kind)
        return message

    def listen(self, handle: Handler) -> NoReturn:
        """Pass on every message, and end this process after the last, so that no window outlives its session."""
        _read_messages(self._input, handle)
        os._exit(0)


def _crash(*error: Any) -> NoReturn:
    traceback.print_exception(*error)
    sys.stderr.flush()
    os._exit(1)


def serve(module: str) -> NoReturn:
    """Run ``main(parent)`` of ``module``. This is the whole life of a child process."""
    sys.excepthook = _crash  # Qt would swallow an error, and go on showing something else than it was told to
    threading.excepthook = lambda hook: _crash(hook.exc_value)
    parent = Parent()
    try:
        gc.disable()  # importing makes many objects that last, and little garbage
        main = import_module(module).main
        gc.freeze()
        gc.enable()
        main(parent)
    except InputError as error:
        parent.send(Refusal(str(error)))
    except EOFError:
        pass
    os._exit(0)
