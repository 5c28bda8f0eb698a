"""The decisions that wait for a consumer which may be slow."""

import logging
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from bci.engine.decision import Decision
from bci.live.age import AgeWatch
from bci.spelling import option
from drivers.core.clock import Clock

_log = logging.getLogger("bci")
_MOST_WAITING = 100_000  # decisions, over an hour and a half
_MOST_WAITING_FOR_LATEST = 256
_MOMENT_SECONDS = 0.02  # a decision that has waited no longer came together with the next, and is not passed over
_MANY = 16  # decisions

_Waiting = tuple[Decision, float, float]  # when it was made, and its expiry. A plain tuple is quicker to make


class Output(ABC):
    """A consumer that writes decisions out, and can tell whether its reader is ready for another."""

    @abstractmethod
    def __call__(self, decision: Decision) -> None:
        """Write a decision, without waiting."""

    @abstractmethod
    def await_reader(self, ended: threading.Event, is_old: Callable[[], bool]) -> bool:
        """Wait until the next decision should be written. False if the run has ``ended`` and nothing reads on.

        ``is_old`` tells whether that decision is old by now.
        """

    @abstractmethod
    def finish(self) -> int:
        """Wait for the last decisions to leave, unless nothing reads them, and give the number that did not."""


class Backlog:
    """A queue from the engine to one consumer, which judges each decision's age as it hands it over.

    With ``latest``, a consumer that is behind gets only the final decisions and the newest.
    """

    def __init__(self, consumer: Callable[[Decision], None], clock: Clock, ages: AgeWatch, *, latest: bool) -> None:
        self._consumer = consumer
        self._output = consumer if isinstance(consumer, Output) else None
        self._clock = clock
        self._ages = ages
        self._latest = latest
        self._most_waiting = _MOST_WAITING_FOR_LATEST if latest else _MOST_WAITING
        self._lock = threading.Lock()
        self._waiting: deque[_Waiting] = deque()
        self._spared: deque[_Waiting] = deque()  # final ones, which are older than all that wait
        self._n_passed_over = 0
        self._n_abandoned = 0
        self._name = "the reader of standard output" if self._output else "the callback"
        self._warning = f"Decisions come faster than {self._name} takes them."
        if not latest:
            self._warning += f" With {option('latest')}, it gets only the newest and the final ones."

    def __len__(self) -> int:
        return len(self._spared) + len(self._waiting)

    @property
    def n_undelivered(self) -> int:
        """The number of decisions that the consumer did not get."""
        return self._n_passed_over + self._n_abandoned

    def put(self, decision: Decision, now: float, expiry: float) -> None:
        """Add a decision that is old after ``expiry``. If too many wait, the oldest gives way, unless it is final."""
        with self._lock:
            self._waiting.append((decision, now, expiry))
            if len(self._waiting) > self._most_waiting:
                oldest = self._waiting.popleft()
                if oldest[0].final:
                    self._spared.append(oldest)
                else:
                    self._n_passed_over += 1

    def deliver_next(self, ended: threading.Event) -> None:
        """Hand the consumer the next decision, of which there has to be one. ``ended`` is set at the run's end."""
        if self._output and not self._output.await_reader(ended, self._is_next_old):
            self.abandon()
            return
        now = self._clock.now()
        with self._lock:
            if self._latest:
                self._pass_over(now)
            decision, _, expiry = (self._spared or self._waiting).popleft()
        if now > expiry:
            decision = self._ages.flagged(decision, "consumer", self._warning)
        self._consumer(decision)

    def announce_end(self) -> None:
        """Say why the work goes on after the run has ended, if it will for long."""
        if len(self) > _MANY and not self._latest:
            _log.warning("Decoding has ended. %d decisions still wait for %s.", len(self), self._name)

    def abandon(self) -> None:
        """Give up the decisions that wait."""
        with self._lock:
            self._n_abandoned += len(self)
            self._spared.clear()
            self._waiting.clear()

    def finish(self) -> list[str]:
        """Let an output write its last decisions, and give notes on any that were not delivered."""
        if self._output:
            self._n_abandoned += self._output.finish()
        notes = []
        if self._n_passed_over:
            notes.append(f"Decisions that were passed over because {self._name} was behind: {self._n_passed_over}.")
        if self._n_abandoned:
            notes.append(f"Decisions that were not printed because nothing read them: the last {self._n_abandoned}.")
        return notes

    def _is_next_old(self) -> bool:
        with self._lock:
            _, _, expiry = (self._spared or self._waiting)[0]
        return self._clock.now() > expiry

    def _pass_over(self, now: float) -> None:
        """Discard the decisions that a newer one has replaced, up to the next final one."""
        moment_ago = now - _MOMENT_SECONDS * self._clock.speed
        while len(self._waiting) > 1:
            decision, made, expiry = self._waiting[0]
            if decision.final or (made > moment_ago and now <= expiry):
                return
            self._waiting.popleft()
            self._n_passed_over += 1
