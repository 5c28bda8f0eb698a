"""The session's end of the console."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Self

from bci.ui.console.messages import Setup, Status
from bci.ui.process import Child, Message

_log = logging.getLogger("bci")
MODULE = "bci.ui.console.window"
_MOST_RESTARTS = 3
_MOST_BACKLOG = 100  # messages; past it the console gets no samples until it has caught up


class _Forward(logging.Handler):
    def __init__(self, link: "ConsoleLink") -> None:
        super().__init__(logging.WARNING)
        self._link = link

    def emit(self, record: logging.LogRecord) -> None:
        self._link.say(record.getMessage(), is_warning=True)


class ConsoleLink:
    """Closing the console is the command ``stop``. One that crashes is opened again, and the session goes on."""

    def __init__(self) -> None:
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

    def __exit__(self, *_: object) -> None:
        _log.removeHandler(self._forward)
        with self._lock:
            self.is_closed = True
        self.child.close()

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
