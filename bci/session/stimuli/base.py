"""What every output has in common, and what the session asks of it."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bci.config.study import Study
from bci.ui.commands import SendCommand
from paradigms.loudness import Measure
from paradigms.run.ports import Started
from paradigms.schema.components import Audio, Component


@dataclass(frozen=True, kw_only=True)
class OutputSetup:
    """What an output has to know to open its device."""

    study: Study
    has_console: bool
    is_virtual: bool  # the session has a clock of its own, which no device can follow
    is_simulated: bool  # nobody depends on the stimuli


@dataclass(frozen=True, kw_only=True)
class SessionHooks:
    """How an output reaches the running session. Each may be called from any thread."""

    now: Callable[[], float] = lambda: math.inf  # the session's clock
    is_racing: Callable[[], bool] = lambda: False  # whether that runs faster than a person can follow
    interrupt: Callable[[str], None] = lambda cause: None  # the participant does not get the stimuli
    command: SendCommand = lambda command: None
    report_dropout: Callable[[str], None] = lambda message: None
    report_played: Callable[[Audio, float, Measure], None] = lambda sound, onset, measure: None
    report_dropped_frames: Callable[[str, int, float], None] = lambda file, count, time: None


class Output:
    """The output of one medium. This base has no device; a subclass overrides what its device needs.

    ``components`` are those of the session that need the medium. An output starts its device when it is made, without
    waiting for it, so that all start at once.
    """

    def __init__(self, setup: OutputSetup, components: Sequence[Component]) -> None:
        self.setup = setup
        self.session = SessionHooks()  # replaced once the session runs
        self.notes: list[str] = []  # for the operator, and for the session's result
        self.device_lead = 0.0  # seconds of notice that the device needs

    @property
    def lead(self) -> float:
        """Seconds of notice that the cue runner has to give."""
        return 0.0 if self.setup.is_virtual else self.device_lead

    def await_start(self) -> None:
        """Wait for the device, before there is a recording. Raises ``InputError`` with what it lacks."""

    def device_facts(self) -> dict[str, Any] | None:
        """What the recording's log says of the device, in an event named after the medium. None without a device."""
        return None

    def prepare(self, components: Sequence[Component]) -> None:
        """Have ``open`` load these components, if any of them is not loaded yet."""

    def open(self) -> None:
        """Get ready for cues, and start the device again if it has failed. Raises ``InputError``."""

    def rest(self) -> None:
        """Note that no cues come until the next ``open``."""

    def check(self) -> None:
        """Interrupt the session if the device hangs. It is called often, on the engine's thread."""

    def close(self) -> None:
        """Release the device."""

    def call_at(self, time: float, action: Started) -> threading.Timer | None:
        """Call ``action`` with the clock's reading once ``time`` has come. Returns the timer, if one is needed."""
        seconds_left = time - self.session.now()
        if seconds_left <= 1e-6:
            action(self.session.now())
            return None
        timer = threading.Timer(seconds_left, lambda: action(self.session.now()))
        timer.start()
        return timer


class PlayedOutput(Output):
    """The output of a medium whose stimuli are played one by one: every medium but the screen.

    For a device that is simply switched when the time comes, override ``deliver``. For one that keeps time itself,
    override ``play`` and ``hush``, and set ``device_lead``.
    """

    def __init__(self, setup: OutputSetup, components: Sequence[Component]) -> None:
        super().__init__(setup, components)
        self._timers: list[threading.Timer] = []

    def deliver(self, stimulus: Component, until: float) -> None:
        """Start a stimulus now, to be cut off at ``until``. It is called on any thread, and has to return at once."""

    def play(self, stimulus: Component, at: float, until: float, started: Started) -> None:
        """Deliver a stimulus at the time ``at``, and confirm its onset with ``started``."""

        def begin(time: float) -> None:
            self.deliver(stimulus, until)
            started(time)

        timer = self.call_at(at, begin)
        if timer:
            self._timers = [earlier for earlier in self._timers if earlier.is_alive()]
            self._timers.append(timer)

    def hush(self) -> None:
        """End every stimulus, and drop those that have not begun."""
        for timer in self._timers:
            timer.cancel()

    def close(self) -> None:
        """End every stimulus, and release the device."""
        self.hush()
