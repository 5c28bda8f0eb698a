"""The session's end of the console."""

import logging
import threading
from collections import deque
from dataclasses import replace
from typing import Self

from bci.ui.commands import Command, SendCommand, Stop
from bci.ui.console.messages import STOP_BUTTON, Notice, RecordingFailed, Setup, Status, ToConsole
from bci.ui.process import Child, Done, Ended
from drivers.xdf.disk import DiskError

_log = logging.getLogger("bci")
MODULE = "bci.ui.console.window"
_MOST_RESTARTS = 3
_MOST_BACKLOG = 100  # messages; past it the console gets no samples until it has caught up


class _WarningsToConsole(logging.Handler):
    """Shows the program's logged warnings in the console."""

    def __init__(self, link: "ConsoleLink") -> None:
        super().__init__(logging.WARNING)
        self._link = link

    def emit(self, record: logging.LogRecord) -> None:
        self._link.say(record.getMessage(), is_warning=True)


class ConsoleLink:
    """Starts the console's process, sends it messages, and passes its commands to ``on_command``.

    Closing the console is the command ``Stop``. A console that crashes is opened again, and the session goes on.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        """With a ``stop``, a failure of the disk stays on show until that is set or the console is closed."""
        self._stop = stop
        self.on_command: SendCommand = lambda command: None
        self.wants_history = True  # whether the console has no samples yet, or has missed some
        self.is_closed = False
        self._setup: Setup | None = None
        self._status = Status()
        self._notices: deque[Notice | RecordingFailed] = deque(maxlen=100)  # for a console that is opened again
        self._n_restarts = 0
        self._lock = threading.RLock()
        self._log_handler = _WarningsToConsole(self)
        self._child = self._launch()

    def _launch(self) -> Child:
        return Child(MODULE, "console", self._handle)

    def __enter__(self) -> Self:
        _log.addHandler(self._log_handler)
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        try:
            if isinstance(error, DiskError) and self._stop and self._setup:
                self._show_failure(str(error), self._stop)
        finally:
            _log.removeHandler(self._log_handler)
            with self._lock:
                self.is_closed = True
            self._child.close()

    def _show_failure(self, reason: str, stop: threading.Event) -> None:
        """Keep a failure on show until the operator stops. If the window vanished, they might think all went well."""
        acknowledged = threading.Event()

        def await_stop(command: Command) -> None:
            if isinstance(command, Stop):
                acknowledged.set()

        self.on_command = await_stop
        only_stop = frozenset([STOP_BUTTON])
        self.show(replace(self._status, activity="Stopped", progress=None, enabled=only_stop, suggested=STOP_BUTTON))
        self._notify(RecordingFailed(reason))
        while not (self.is_closed or stop.is_set() or acknowledged.wait(0.1)):
            continue

    def await_start(self) -> None:
        """Wait until the window is up. Raises ``InputError`` if it cannot open."""
        self._child.await_reply(Done)

    def set_up(self, setup: Setup) -> None:
        """Have the console lay out its panels. Nothing is sent before this."""
        with self._lock:
            self._setup = setup
            self._send_state()

    def _send_state(self) -> None:
        for message in (self._setup, self._status, *self._notices):
            self._child.send(message)
        self.wants_history = True

    @property
    def keeps_up(self) -> bool:
        """Whether the console takes its messages as fast as they come."""
        return self._child.backlog < _MOST_BACKLOG

    def send(self, message: ToConsole) -> None:
        """Send a message, without waiting."""
        with self._lock:
            if self._setup:
                self._child.send(message)

    def show(self, status: Status) -> None:
        """Send the status, if it has changed."""
        with self._lock:
            if status != self._status:
                self._status = status
                self.send(status)

    def say(self, text: str, *, is_warning: bool = False) -> None:
        """Add a line to the console's messages."""
        self._notify(Notice(text, is_warning))

    def _notify(self, message: Notice | RecordingFailed) -> None:
        with self._lock:
            self._notices.append(message)
            self.send(message)

    def _handle(self, message: Command | Ended) -> None:
        if not isinstance(message, Ended):
            self.on_command(message)
            return
        has_crashed = message.exit_code != 0 and self._setup is not None
        if has_crashed and self._n_restarts < _MOST_RESTARTS:
            self._restart(message.cause)
            return
        if has_crashed:
            _log.warning("The console keeps ending (%s), so the session is stopped. Its files are kept.", message.cause)
        self.is_closed = True
        self.on_command(Stop())

    def _restart(self, cause: str) -> None:
        crashed = self._child
        self._n_restarts += 1
        _log.warning("The console ended (%s) and is opened again. Nothing else was affected.", cause)
        with self._lock:
            if self.is_closed:
                return
            self._child = self._launch()
            self._send_state()
        crashed.close()
