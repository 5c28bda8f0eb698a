"""Windows and sound live in processes of their own, so that neither can hold up or take down a recording.

Both ends are ours and talk through the child's standard streams, in pickled tuples that begin with a word.
"""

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
from importlib import import_module
from typing import IO, Any, NoReturn

from bci.errors import InputError

Message = tuple[Any, ...]

# Ctrl-C reaches every process of the terminal, and it is the parent that ends the session in order.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[2:]; "
    "from bci.ui.process import serve; serve(sys.argv[1])"
)


def _read(stream: IO[bytes], handle: Callable[[Message], None]) -> None:
    while True:
        try:
            message = pickle.load(stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
        handle(message)


class Child:
    """Runs ``main`` of ``module``. ``handle`` gets its messages on a thread, and last ``("gone", code, cause)``."""

    def __init__(self, module: str, title: str, handle: Callable[[Message], None]) -> None:
        self._title, self._handle = title, handle
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, module, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._outbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._is_closing = self.is_gone = False
        self._threads = [threading.Thread(target=run, name=title, daemon=True) for run in (self._write, self._listen)]
        for thread in self._threads:
            thread.start()

    @property
    def backlog(self) -> int:
        return self._outbox.qsize()

    def send(self, *message: Any) -> None:
        """Never waits, whatever state the child is in."""
        if not self.is_gone:
            self._outbox.put(message)

    def reply(self, timeout: float = 60.0) -> Any:
        """Wait for the child's next ``("reply", value)``."""
        try:
            word, value = self._replies.get(timeout=timeout)
        except queue.Empty:
            raise InputError(f"The {self._title} does not answer. 'bci doctor' checks what it needs.") from None
        if word != "reply":
            raise InputError(value)
        return value

    def close(self) -> None:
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
        self._errors.close()

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
                pipe.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            _read(pipe, lambda m: self._replies.put(m) if m[0] in ("reply", "refusal") else self._handle(m))
        code, self.is_gone = self.process.wait(), True
        if not self._is_closing:
            cause = self._cause(code)
            self._replies.put(("refusal", f"The {self._title} ended: {cause}. 'bci doctor' checks what it needs."))
            self._handle(("gone", code, cause))

    def _cause(self, code: int) -> str:
        with suppress(OSError, ValueError):
            self._errors.seek(0)
            lines = [line for line in self._errors.read().decode(errors="replace").splitlines() if line[:1].strip()]
            if lines and code:
                return (lines[-1] if code == 1 else lines[0]).rstrip(".")[:300]
        return f"exit code {code}" if code else "it was closed"


class Parent:
    """The child's end."""

    def __init__(self) -> None:
        self._in, self._out = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever a library prints is no message
        self._lock = threading.Lock()

    def send(self, *message: Any) -> None:
        with self._lock, suppress(OSError):
            self._out.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            self._out.flush()

    def receive(self) -> Message:
        message: Message = pickle.load(self._in)
        return message

    def listen(self, handle: Callable[[Message], None]) -> NoReturn:
        """Pass on every message, and end this process with the last: no window outlives its session."""
        _read(self._in, handle)
        os._exit(0)


def _crash(*error: Any) -> NoReturn:
    traceback.print_exception(*error)
    sys.stderr.flush()
    os._exit(1)


def serve(module: str) -> NoReturn:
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
        parent.send("refusal", str(error))
    except EOFError:
        pass
    os._exit(0)
