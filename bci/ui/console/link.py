"""The session's end of the console."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from bci.ui.console.messages import Setup, Status
from bci.ui.process import Child, Message
from drivers.xdf.disk import DiskError

_log = logging.getLogger("bci")
MODULE = "bci.ui.console.window"
_MOST_RESTARTS = 3
_ONLY_STOP = frozenset(["stop"])
_MOST_BACKLOG = 100  # messages; past it the console gets no samples until it has caught up


class _Forward(logging.Handler):
    def __init__(self, link: "ConsoleLink") -> None:
        super().__init__(logging.WARNING)
        self._link = link

    def emit(self, record: logging.LogRecord) -> None:
        self._link.say(record.getMessage(), is_warning=True)


class ConsoleLink:
    """Closing the console is the command ``stop``. One that crashes is opened again, and the session goes on."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        """With a ``stop``, a failure of the disk stays on show until that is set or the console is closed."""
        self._stop = stop
        self.on_command: Callable[..., None] = lambda *command: None
        self.wants_history = True  # whether it has nothing, or has missed something
        self.is_closed = False
        self._setup: Setup | None = None
        self._status = Status()
        self._said: deque[Message] = deque(maxlen=100)
        self._n_restarts = 0
        self._lock = threading.RLock()
        self._forward = _Forward(self)
        self.child = self._launch()

    def _launch(self) -> Child:
        return Child(MODULE, "console", self._handle)

    def __enter__(self) -> Self:
        _log.addHandler(self._forward)
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        try:
            if isinstance(error, DiskError) and self._stop and self._setup:
                self._show_failure(str(error), self._stop)
        finally:
            _log.removeHandler(self._forward)
            with self._lock:
                self.is_closed = True
            self.child.close()

    def _show_failure(self, text: str, stop: threading.Event) -> None:
        """A window that simply vanished would leave the operator to guess, or to think that all went well."""
        seen = threading.Event()
        self.on_command = lambda word, *_: seen.set() if word == "stop" else None
        self.show(replace(self._status, activity="Stopped", progress=None, enabled=_ONLY_STOP, suggested="stop"))
        self._said.append(("failure", text))
        self.send(*self._said[-1])
        while not (self.is_closed or stop.is_set() or seen.wait(0.1)):
            continue

    def await_start(self) -> None:
        self.child.reply()

    def set_up(self, setup: Setup) -> None:
        with self._lock:
            self._setup = setup
            self._repeat()

    def _repeat(self) -> None:
        for message in (("setup", self._setup), ("status", self._status), *self._said):
            self.child.send(*message)
        self.wants_history = True

    @property
    def keeps_up(self) -> bool:
        return self.child.backlog < _MOST_BACKLOG

    def send(self, *message: Any) -> None:
        with self._lock:
            if self._setup:
                self.child.send(*message)

    def show(self, status: Status) -> None:
        with self._lock:
            if status != self._status:
                self._status = status
                self.send("status", status)

    def say(self, text: str, *, is_warning: bool = False) -> None:
        with self._lock:
            self._said.append(("say", text, is_warning))
            self.send(*self._said[-1])

    def _handle(self, message: Message) -> None:
        if message[0] != "gone":
            self.on_command(*message)
            return
        old, (_, code, cause) = self.child, message
        if code and self._setup and self._n_restarts < _MOST_RESTARTS:
            self._n_restarts += 1
            _log.warning("The console ended (%s) and is opened again. Nothing else was affected.", cause)
            with self._lock:
                if self.is_closed:
                    return
                self.child = self._launch()
                self._repeat()
            old.close()
            return
        if code and self._setup:
            _log.warning("The console keeps ending (%s), so the session is stopped. Its files are kept.", cause)
        self.is_closed = True
        self.on_command("stop")
