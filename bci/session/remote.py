"""The cue runner's screen and speaker, where they are other processes."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from bci.errors import InputError
from bci.ui.process import Child, Message
from paradigms.run.ports import FeedbackState, Scene, Started
from paradigms.schema.components import Audio, Video

_LEAD = 0.1  # seconds, in which a message gets there and a scene is drawn
_OVERDUE = 1.5  # seconds after which a cue that has not been confirmed means that the process hangs


class Remote:
    """A child that confirms each cue with the time at which it really began."""

    lead = _LEAD

    def __init__(self, module: str, title: str, setup: Sequence[Any], patience: float) -> None:
        self.on_failure: Callable[[str], None] = lambda message: None
        self.on_message: Callable[[Message], None] = lambda message: None
        self._module, self._title, self._setup, self._patience = module, title, setup, patience
        self._tickets = itertools.count(1)
        self._pending: dict[int, tuple[float, Started]] = {}
        self._lock = threading.Lock()
        self._is_broken = False
        self.facts: dict[str, Any] = {}
        self._launch()

    def _launch(self) -> None:
        self._forget()
        self.facts, self._is_broken = {}, False
        self.child = Child(self._module, self._title, self._handle)
        self.child.send("setup", *self._setup)

    def _set_up_anew(self, *setup: Any) -> None:
        self._setup, self._is_broken = setup, True

    def await_start(self) -> None:
        """Starts the process again if it has ended or hangs. Raises ``InputError`` with what it lacks."""
        if self._is_broken:
            self.child.close()
            self._launch()
        if not self.facts:
            self._is_broken = True
            self.facts = self.child.reply(self._patience)
            self._is_broken = False

    def close(self) -> None:
        self.child.close()

    def check(self) -> None:
        with self._lock:
            earliest = min((at for at, _ in self._pending.values()), default=math.inf)
        if time.perf_counter() > earliest + _OVERDUE:
            self._fail(f"The {self._title} has stopped answering.")

    def _order(self, word: str, at: float, started: Started, *details: Any) -> None:
        with self._lock:
            self._pending[ticket := next(self._tickets)] = (at, started)
        self.child.send(word, ticket, *details)

    def _forget(self) -> None:
        with self._lock:
            self._pending.clear()

    def _fail(self, message: str) -> None:
        self._forget()
        if self.facts and not self._is_broken:
            self._is_broken = True
            self.on_failure(message)

    def _handle(self, message: Message) -> None:
        if message[0] in ("started", "unseen"):
            with self._lock:
                order = self._pending.pop(message[1], None)
            if order and message[0] == "started":
                order[1](message[2])
            elif order:
                self.on_message(message)
        elif message[0] == "gone":
            self._fail(f"The {self._title} ended: {message[2]}.")
        else:
            self.on_message(message)


class RemoteScreen(Remote):
    def __init__(self, look: dict[str, Any], files: Sequence[str], is_rehearsal: bool) -> None:
        setup = (look, list(files), is_rehearsal)
        super().__init__("bci.ui.screen.window", "participant's window", setup, 60 + len(files))

    def load(self, files: Sequence[str]) -> None:
        look, loaded, is_rehearsal = self._setup
        if not set(files) <= set(loaded):
            self._set_up_anew(look, list(files), is_rehearsal)

    def open(self) -> None:
        self.await_start()
        self.child.send("open")
        try:
            self.child.reply(15)
        except InputError:
            self._is_broken = True
            raise

    def rest(self) -> None:
        """Get out of the console's way, if they share a monitor."""
        self.child.send("rest")

    def show(self, scene: Scene, at: float, started: Started) -> None:
        self._order("show", at, started, scene, at)

    def update(self, news: FeedbackState | None) -> None:
        self.child.send("update", news)


class RemoteSpeaker(Remote):
    def __init__(self, voicing: Any, parts: Sequence[Audio | Video]) -> None:
        super().__init__("bci.ui.sound.player", "sound output", (voicing, list(parts)), 60 + 5 * len(parts))

    def load(self, parts: Sequence[Audio | Video]) -> None:
        voicing, loaded = self._setup
        if not set(parts) <= set(loaded):
            self._set_up_anew(voicing, list(parts))

    def await_start(self) -> None:
        super().await_start()
        self.lengths: dict[Audio | Video, float] = dict(zip(self._setup[1], self.facts["lengths"], strict=True))
        self.lead = max(_LEAD, self.facts["ahead"] + _LEAD / 2)

    def play(self, sound: Audio | Video, at: float, until: float, started: Started) -> None:
        self._order("play", at, started, sound, at, until)

    def hush(self) -> None:
        """A sound that is already in the device's buffer is still heard, and so still confirmed."""
        with self._lock:
            self._pending = {ticket: (math.inf, started) for ticket, (_, started) in self._pending.items()}
        self.child.send("hush")
