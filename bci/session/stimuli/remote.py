"""A device in a process of its own, which confirms each stimulus with the time at which it really began."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from bci.errors import InputError
from bci.ui.process import Child, Done, Ended, Handler, StimulusStarted
from paradigms.run.ports import Started

LEAD_SECONDS = 0.1  # in which a message gets to the process and a scene is drawn
_OVERDUE_SECONDS = 1.5  # after which a stimulus that has not been confirmed means that the process hangs

_Ready = TypeVar("_Ready")


class RemoteDevice(Generic[_Ready]):
    """The process that runs ``module``, and the stimuli that it has yet to confirm.

    The process gets ``setup`` as its first message, and replies with a ``ready_type`` within ``patience`` seconds.
    ``on_failure`` is told if it ends or hangs after that. ``on_message`` gets whatever else it sends.
    """

    def __init__(
        self,
        module: str,
        title: str,
        setup: object,
        ready_type: type[_Ready],
        *,
        patience: float,
        on_message: Handler,
        on_failure: Callable[[str], None],
    ) -> None:
        self._module = module
        self._title = title
        self._setup = setup
        self._ready_type = ready_type
        self._patience = patience
        self._on_message = on_message
        self._on_failure = on_failure
        self._tickets = itertools.count(1)
        self._pending: dict[int, tuple[float, Started]] = {}  # by ticket: when it is due, and whom to tell
        self._lock = threading.Lock()
        self._launch()

    def _launch(self) -> None:
        self._forget_pending()
        self._ready: _Ready | None = None
        self._needs_restart = False
        self._child = Child(self._module, self._title, self._handle)
        self._child.send(self._setup)

    def change_setup(self, setup: object) -> None:
        """Have the next ``await_ready`` start the process again with another setup."""
        self._setup = setup
        self._needs_restart = True

    def await_ready(self) -> _Ready:
        """The process's reply to its setup, after a restart if it needs one. Raises ``InputError`` if it fails."""
        if self._needs_restart:
            self._child.close()
            self._launch()
        if self._ready is None:
            self._needs_restart = True  # and stays so if there is no reply
            self._ready = self._child.await_reply(self._ready_type, self._patience)
            self._needs_restart = False
        return self._ready

    def send(self, message: object) -> None:
        """Send a message, without waiting."""
        self._child.send(message)

    def request(self, message: object, patience: float) -> None:
        """Send a message, and wait until it is carried out. Raises ``InputError`` if it is not."""
        self._child.send(message)
        try:
            self._child.await_reply(Done, patience)
        except InputError:
            self._needs_restart = True
            raise

    def new_ticket(self, due: float, started: Started) -> int:
        """A ticket for a stimulus that is ``due`` then. ``started`` is called when the process confirms it."""
        with self._lock:
            ticket = next(self._tickets)
            self._pending[ticket] = (due, started)
        return ticket

    def redeem(self, ticket: int) -> Started | None:
        """Stop waiting for a ticket, and return its callback. None if it was not awaited any more."""
        with self._lock:
            order = self._pending.pop(ticket, None)
        return order[1] if order else None

    def lift_deadlines(self) -> None:
        """Let the pending stimuli be confirmed at any time, or never."""
        with self._lock:
            self._pending = {ticket: (math.inf, started) for ticket, (_, started) in self._pending.items()}

    def check(self) -> None:
        """Report a failure if a confirmation is overdue."""
        with self._lock:
            earliest = min((due for due, _ in self._pending.values()), default=math.inf)
        if time.perf_counter() > earliest + _OVERDUE_SECONDS:
            self._fail(f"The {self._title} has stopped answering.")

    def close(self) -> None:
        """End the process."""
        self._child.close()

    def _forget_pending(self) -> None:
        with self._lock:
            self._pending.clear()

    def _fail(self, cause: str) -> None:
        self._forget_pending()
        if self._ready is not None and not self._needs_restart:
            self._needs_restart = True
            self._on_failure(cause)

    def _handle(self, message: object) -> None:
        match message:
            case StimulusStarted(ticket, onset):
                started = self.redeem(ticket)
                if started:
                    started(onset)
            case Ended(cause=cause):
                self._fail(f"The {self._title} ended: {cause}.")
            case _:
                self._on_message(message)
