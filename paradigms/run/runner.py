"""The cue runner: puts each step on at its absolute time, takes the keys, and closes the loop with feedback."""

import heapq
import math
import queue
from collections import deque
from collections.abc import Collection, Iterable, Sequence

from paradigms.plan import Step, Trial
from paradigms.run.ports import Ask, Clock, Listener, Record, Scene, Screen, Speaker
from paradigms.run.routine_run import EPSILON, Ports, RoutineRun
from paradigms.schema.components import Component, Text, keys_of

PAUSE, RESUME, ABORT, FINISHED, KEY = "pause", "resume", "abort", "finished", "key:"
_LONGEST_SLIP = 0.5  # seconds; after a longer stall the schedule starts afresh, and does not rush to catch up
_SETTLE = 0.25  # seconds after a trial by which its last stamps and keys have come


class _Interrupted(Exception):
    pass


class CueRunner:
    """``press``, ``paused`` and ``stopped`` are for any thread, which then has to wake the clock."""

    def __init__(
        self,
        clock: Clock,
        screen: Screen,
        speaker: Speaker,
        listener: Listener,
        classes: Sequence[str] = (),
        cues: Collection[str] = (),
        pause_text: str = "Pause",
    ) -> None:
        self.paused = self.stopped = self.is_leaving = False  # the last ends one run, and not the session
        self._ports = Ports(screen, speaker, listener, tuple(classes), cues)
        self._clock, self._listener = clock, listener
        self._pause_text = Text.model_validate({"text": pause_text}, context="filled")
        self._pressed: queue.SimpleQueue[tuple[float, str]] = queue.SimpleQueue()
        self._keys: list[tuple[float, str]] = []
        self._records: deque[Record] = deque()
        self._next = 0.0  # when the next step is due

    def press(self, key: str, time: float) -> None:
        self._pressed.put((time, key))

    def run(self, trials: Iterable[Trial], last_marker: str | None = None) -> bool:
        """Tell whether it came to the end, which ``last_marker`` marks. A paused trial starts again afterwards."""
        self._next = self._soonest()
        try:
            for trial in trials:
                while not self._attempt(trial):
                    if not self._hold():
                        return False
                    if trial.is_once:
                        break
            self._clear(marker=last_marker)
            self._linger(self._next + _SETTLE)
            return True
        finally:
            while self._records:  # only after an error, or a second Ctrl-C
                if math.isinf((record := self._records.popleft()).end):
                    record.interrupted, record.end = True, self._soonest()
                self._listener.ended(record)

    @property
    def _is_over(self) -> bool:
        return self.stopped or self.is_leaving

    def _soonest(self) -> float:
        return max(self._clock.now() + self._ports.lead, self._ports.last_swap)

    def _attempt(self, trial: Trial) -> bool:
        record = Record(trial, self._next)
        self._records.append(record)
        self._listener.began(record)
        try:
            for step in trial.steps:
                self._perform(step, record)
        except _Interrupted:
            self._ports.speaker.hush()
            record.interrupted, self._next = True, self._soonest()
        record.end = self._next
        return not record.interrupted

    def _perform(self, step: Step, record: Record) -> None:
        lead, planned = self._ports.lead, self._next
        start = self._soonest() if self._clock.now() - planned > _LONGEST_SLIP else planned
        performance = RoutineRun(step, record, start, planned, self._ports)
        try:
            while True:
                now = self._tend()
                if self.paused or self._is_over:
                    raise _Interrupted
                wake = performance.advance(now)
                if performance.is_answered:
                    performance.hush(now)
                    self._next = self._soonest()
                    return
                if now >= performance.end - lead - EPSILON:
                    self._next = performance.end
                    return
                self._wait(min(wake, performance.end - lead))
        finally:
            performance.close(max(self._next, self._soonest()))

    def _clear(self, *items: Component, marker: str | None = None) -> None:
        def shown(time: float) -> None:
            if marker:
                self._listener.mark(marker, time)

        self._ports.last_swap = self._next
        self._ports.screen.show(
            Scene(items=tuple((item, 0.0) for item in items), flash=bool(marker)), self._next, shown
        )

    def _hold(self) -> bool:
        """Wait out a pause, and tell whether the run goes on."""
        was_stopped = self._is_over
        self._clear(*([] if was_stopped else [self._pause_text]))
        self._linger(self._next)
        self._listener.mark(ABORT if was_stopped else PAUSE, self._clock.now())
        self._linger(self._next + _SETTLE)
        while self.paused and not self._is_over:
            self._wait(math.inf)
            self._tend()
        if not was_stopped:
            self._listener.mark(ABORT if self._is_over else RESUME, self._clock.now())
        self._next = self._soonest()
        return not self._is_over

    def _linger(self, until: float) -> None:
        while self._tend() < until - EPSILON:
            self._wait(until)

    def _wait(self, until: float) -> None:
        self._gather_keys()
        due = [self._keys[0][0]] if self._keys else []
        due += [self._records[0].end + _SETTLE] if self._records else []
        self._clock.wait(min([until, *due]))

    def _gather_keys(self) -> None:
        while not self._pressed.empty():
            heapq.heappush(self._keys, self._pressed.get())

    def _tend(self) -> float:
        """Take the keys, hand over the trials that are finished, and give the time."""
        now = self._clock.now()
        self._gather_keys()
        while self._keys and self._keys[0][0] <= now + EPSILON:
            time, key = heapq.heappop(self._keys)
            if any(_answer(ask, key, time) for record in self._records for ask in record.asks):
                self._listener.mark(f"{KEY}{key}", time)
        while self._records and self._records[0].end + _SETTLE <= now + EPSILON:
            self._listener.ended(self._records.popleft())
        return now


def _answer(ask: Ask, key: str, time: float) -> bool:
    if ask.answer is not None or ask.opened is None or not ask.opened <= time < ask.closes:
        return False
    if (answer := keys_of(ask.response).get(key)) is not None:
        ask.answer, ask.seconds = answer, time - ask.opened
    return answer is not None
