"""The cue runner: puts each step on at its absolute time, takes the keys, and closes the loop with feedback."""

import heapq
import math
import queue
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence

from paradigms.plan import Step, Trial
from paradigms.run.ports import Clock, Listener, Player, Ports, ResponseWindow, Scene, Screen, TrialRecord
from paradigms.run.routine_run import EPSILON, RoutineRun
from paradigms.schema.components import Component, Text, keys_of

# The markers that the runner sends itself.
PAUSE = "pause"
RESUME = "resume"
ABORT = "abort"
FINISHED = "finished"
KEY = "key:"  # followed by the key's name

_LONGEST_SLIP = 0.5  # seconds; after a longer stall the schedule starts afresh, and does not rush to catch up
_SETTLE = 0.25  # seconds after a trial by which its last onsets and keys have been reported


class _Interrupted(Exception):
    """A pause, a cancellation or a stop has cut the current trial short."""


class CueRunner:
    """Presents trials on the screen and through ``players``, which has an output for each other medium.

    ``cues`` are the markers that start a decoder's trial. Any thread may call ``press`` or set ``paused``,
    ``cancelled`` or ``stopped``, and then has to wake the clock. With ``feedback_wakes``, so does the listener whenever
    it has new feedback. Without it, the runner asks for feedback once a hop, which suits a clock that it moves itself.
    """

    def __init__(
        self,
        clock: Clock,
        screen: Screen,
        players: Mapping[str, Player],
        listener: Listener,
        classes: Sequence[str] = (),
        cues: Collection[str] = (),
        pause_text: str = "Pause",
        *,
        feedback_wakes: bool = False,
    ) -> None:
        self.paused = False
        self.cancelled = False  # ends a run, and not the session
        self.stopped = False
        self._ports = Ports(screen, players, listener, tuple(classes), cues)
        if feedback_wakes:
            self._ports.feedback_interval = math.inf
        self._clock = clock
        self._listener = listener
        self._pause_text = Text.model_validate({"text": pause_text}, context="filled")
        self._new_keys: queue.SimpleQueue[tuple[float, str]] = queue.SimpleQueue()
        self._keys: list[tuple[float, str]] = []  # a heap by time, since a simulated press may lie ahead
        self._records: deque[TrialRecord] = deque()  # not yet handed to the listener
        self._next_start = 0.0  # when the next step is due

    def press(self, key: str, time: float) -> None:
        """Take a key press of the participant's."""
        self._new_keys.put((time, key))

    def run(self, trials: Iterable[Trial], last_marker: str | None = None) -> bool:
        """Present ``trials``, and return whether they came to their end, at which ``last_marker`` is sent.

        A paused trial starts again after the pause, unless it ``is_once``.
        """
        self._next_start = self._soonest()
        try:
            for trial in trials:
                while not self._attempt(trial):
                    if not self._wait_out_pause():
                        return False
                    if trial.is_once:
                        break
            self._show_only(marker=last_marker)
            self._idle_until(self._next_start + _SETTLE)
            return True
        finally:
            self._hand_over_remaining()

    def _hand_over_remaining(self) -> None:
        """Give the listener the trials that are left, which only an error or a second Ctrl-C leaves."""
        while self._records:
            record = self._records.popleft()
            if math.isinf(record.end):
                record.interrupted = True
                record.end = self._soonest()
            self._listener.ended(record)

    @property
    def _is_over(self) -> bool:
        return self.stopped or self.cancelled

    def _soonest(self) -> float:
        """The earliest time for which a stimulus can still be scheduled."""
        return max(self._clock.now() + self._ports.lead, self._ports.last_swap)

    def _attempt(self, trial: Trial) -> bool:
        """Present a trial once, and return whether it ran to its end."""
        record = TrialRecord(trial, self._next_start)
        self._records.append(record)
        self._listener.began(record)
        try:
            for step in trial.steps:
                self._run_routine(step, record)
        except _Interrupted:
            self._ports.hush()
            record.interrupted = True
            self._next_start = self._soonest()
        record.end = self._next_start
        return not record.interrupted

    def _run_routine(self, step: Step, record: TrialRecord) -> None:
        lead = self._ports.lead
        planned = self._next_start
        start = self._soonest() if self._clock.now() - planned > _LONGEST_SLIP else planned
        routine = RoutineRun(step, record, start, planned, self._ports)
        try:
            while True:
                now = self._catch_up()
                if self.paused or self._is_over:
                    raise _Interrupted
                wake = routine.advance(now)
                if routine.is_answered:
                    routine.hush(now)
                    self._next_start = self._soonest()
                    return
                if now >= routine.end - lead - EPSILON:
                    self._next_start = routine.end
                    return
                self._wait(min(wake, routine.end - lead))
        finally:
            routine.close(max(self._next_start, self._soonest()))

    def _show_only(self, *components: Component, marker: str | None = None) -> None:
        """Replace the scene with ``components``. With none, the screen goes blank."""

        def shown(time: float) -> None:
            if marker:
                self._listener.mark(marker, time)

        scene = Scene(items=tuple((component, 0.0) for component in components), flash=bool(marker))
        self._ports.last_swap = self._next_start
        self._ports.screen.show(scene, self._next_start, shown)

    def _wait_out_pause(self) -> bool:
        """Mark an interruption, wait for as long as it is a pause, and return whether the run goes on."""
        is_pause = not self._is_over
        if is_pause:
            self._show_only(self._pause_text)
        else:
            self._show_only()
        self._idle_until(self._next_start)
        self._listener.mark(PAUSE if is_pause else ABORT, self._clock.now())
        self._idle_until(self._next_start + _SETTLE)
        while self.paused and not self._is_over:
            self._wait(math.inf)
            self._catch_up()
        if is_pause:
            self._listener.mark(ABORT if self._is_over else RESUME, self._clock.now())
        self._next_start = self._soonest()
        return not self._is_over

    def _idle_until(self, until: float) -> None:
        while self._catch_up() < until - EPSILON:
            self._wait(until)

    def _wait(self, until: float) -> None:
        """Wait at most ``until``, and no longer than to the next key or the next trial to hand over."""
        self._gather_keys()
        if self._keys:
            until = min(until, self._keys[0][0])
        if self._records:
            until = min(until, self._records[0].end + _SETTLE)
        self._clock.wait(until)

    def _gather_keys(self) -> None:
        while not self._new_keys.empty():
            heapq.heappush(self._keys, self._new_keys.get())

    def _catch_up(self) -> float:
        """Take the keys, hand over the trials that are finished, and return the time."""
        now = self._clock.now()
        self._gather_keys()
        while self._keys and self._keys[0][0] <= now + EPSILON:
            time, key = heapq.heappop(self._keys)
            self._take_key(key, time)
        while self._records and self._records[0].end + _SETTLE <= now + EPSILON:
            self._listener.ended(self._records.popleft())
        return now

    def _take_key(self, key: str, time: float) -> None:
        """Let the key answer the first response window that accepts it."""
        for record in self._records:
            for window in record.responses:
                if _answer(window, key, time):
                    self._listener.mark(f"{KEY}{key}", time)
                    return


def _answer(window: ResponseWindow, key: str, time: float) -> bool:
    """Enter a key as the window's answer if it is a possible one and came in time, and return whether it was."""
    if window.answer is not None or window.opened is None or not window.opened <= time < window.closes:
        return False
    answer = keys_of(window.response).get(key)
    if answer is None:
        return False
    window.answer = answer
    window.seconds = time - window.opened
    return True
