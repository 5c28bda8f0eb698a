"""One routine as it runs: when its scenes change, its stimuli are played and its response windows open.

An "offset" is in seconds from the start of the routine. Every other time is on the runner's clock.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence

from paradigms.plan import Step
from paradigms.run.feedback import PIP_SECONDS, tone_for
from paradigms.run.ports import FeedbackState, Onset, Ports, ResponseWindow, Scene, Started, TrialRecord
from paradigms.schema.components import SCREEN, SOUND, Choice, Component, Feedback, Keys, Outcome

EPSILON = 1e-7  # seconds; times that differ by less are the same


def _is_on(component: Component, offset: float) -> bool:
    end = component.start + (component.seconds or math.inf)
    return component.start - EPSILON <= offset < end - EPSILON


def _scene_changes(drawn: Sequence[Component], seconds: float) -> deque[float]:
    """The offsets, in order, at which the routine starts or something appears or disappears."""
    offsets = {0.0}
    for component in drawn:
        offsets.add(round(component.start, 9))
        offsets.add(round(component.start + (component.seconds or 0), 9))
    return deque(sorted(offset for offset in offsets if offset < seconds - EPSILON))


class _Playlist:
    """The stimuli of a routine that are played and not drawn, with their repetitions, in the order of their starts."""

    def __init__(self, step: Step) -> None:
        self._seconds = step.seconds
        self._stimuli: list[tuple[str, Component, Iterator[float]]] = []  # medium, stimulus and its later starts
        self._starts: list[tuple[float, int]] = []  # a heap of each stimulus's next offset, with its index
        for component in step.components:
            if isinstance(component, Feedback | Outcome):
                continue  # these follow the decoder, and no schedule
            for medium in component.media:
                if medium != SCREEN:
                    heapq.heappush(self._starts, (component.start, len(self._stimuli)))
                    self._stimuli.append((medium, component, component.repetitions()))

    @property
    def next_offset(self) -> float:
        return self._starts[0][0] if self._starts else math.inf

    def pop(self) -> tuple[str, Component, float]:
        """Take the next start, as its medium, stimulus and offset."""
        offset, index = heapq.heappop(self._starts)
        medium, stimulus, repetitions = self._stimuli[index]
        again = next(repetitions, math.inf)
        if again < self._seconds - EPSILON:
            heapq.heappush(self._starts, (again, index))
        return medium, stimulus, offset


class RoutineRun:
    """One run of one routine. Each stimulus goes to its output ``lead`` seconds early, with the time it is due."""

    def __init__(self, step: Step, record: TrialRecord, start: float, planned: float, ports: Ports) -> None:
        """``planned`` is before ``start`` only after a stall, which the first onset then reports."""
        self._step = step
        self._record = record
        self._start = start
        self._planned = planned
        self._ports = ports
        self.end = start + step.seconds
        self.is_answered = False  # whether a key, or a decoder that is sure, has ended the routine early

        self._unasked = deque(part for part in step.components if isinstance(part, Keys | Choice))
        self._open_window: ResponseWindow | None = None
        self._windows: list[ResponseWindow] = []

        visible = [part for part in step.components if SCREEN in part.media]
        self._drawn = [part for part in visible if not isinstance(part, Choice)]  # a choice shows only in its turn
        self._scene_changes = _scene_changes(self._drawn, step.seconds)
        self._playlist = _Playlist(step)
        self._play_times: list[float] = []

        # The routine's marker goes with its first frame; or with its first played stimulus, if it starts with no other.
        self._unsent_marker = step.marker
        starts_blank = all(part.start > 0 for part in visible)
        self._is_marker_played = starts_blank and self._playlist.next_offset == 0

        self._feedback_parts = [part for part in step.components if isinstance(part, Feedback | Outcome)]
        self._feedback: FeedbackState | None = None
        self._is_scene_behind = False  # whether the feedback has changed since the coming scene was scheduled
        self._next_tone = {part: start for part in self._feedback_parts if SOUND in part.media}

    def hush(self, now: float) -> None:
        """End the routine's played stimuli. Those that had not begun need not confirm a start any more."""
        self._ports.hush()
        self._record.n_scheduled -= sum(time > now for time in self._play_times)

    def close(self, time: float) -> None:
        """Accept no key from ``time`` on."""
        for window in self._windows:
            window.closes = min(window.closes, time)

    def advance(self, now: float) -> float:
        """Schedule whatever is due within the outputs' lead, and return the time at which there is more to do."""
        horizon = now + self._ports.lead + EPSILON - self._start
        next_scene = self._show_scenes(now, horizon)
        while self._playlist.next_offset <= horizon:
            self._play(*self._playlist.pop())
        wake = self._start + min(next_scene, self._playlist.next_offset) - self._ports.lead
        if self._feedback_parts:
            self._give_feedback(now)
            return min(wake, self._next_look(now))
        return wake

    def _show_scenes(self, now: float, horizon: float) -> float:
        """Schedule the scenes up to the offset ``horizon``, and return the offset of the next."""
        while True:
            turn = self._next_turn(now)
            change = self._scene_changes[0] if self._scene_changes else math.inf
            offset = min(turn, change)
            if offset > horizon:
                return offset
            is_change = change <= offset + EPSILON
            if is_change:
                self._scene_changes.popleft()
            self._show(offset, is_change=is_change, is_turn=turn <= offset + EPSILON)

    def _next_turn(self, now: float) -> float:
        """The offset at which the open response window closes or the next one opens. The last may end the routine."""
        window = self._open_window
        if window:
            is_answered = window.answer is not None
            is_last = not self._unasked
            if is_last and window.response.ends and (is_answered or math.isinf(self._step.seconds)):
                self.is_answered = is_answered
                self.end = min(self.end, window.closes)
                return math.inf
            soonest = max(now + self._ports.lead, self._ports.last_swap)
            offset = (soonest if is_answered else window.closes) - self._start
        elif self._unasked:
            offset = max(self._unasked[0].start, self._ports.last_swap - self._start, 0.0)
        else:
            return math.inf
        return offset if offset < self._step.seconds - EPSILON else math.inf

    def _open_next_window(self, offset: float) -> ResponseWindow | None:
        """Open the next response window, if it is due at ``offset``."""
        if not self._unasked or self._unasked[0].start > offset + EPSILON:
            return None
        response = self._unasked.popleft()
        closes = min(self.end, self._start + offset + (response.seconds or math.inf))
        window = ResponseWindow(response, closes=closes)
        self._windows.append(window)
        self._record.responses.append(window)
        return window

    def _show(self, offset: float, *, is_change: bool, is_turn: bool) -> None:
        markers = [] if self._is_marker_played else self._take_routine_marker()
        if is_change:
            markers += [part.marker for part in self._drawn if part.marker and abs(part.start - offset) < EPSILON]
        opening = None
        if is_turn:
            opening = self._open_next_window(offset)
            self._open_window = opening
        if opening and opening.response.marker:
            markers.append(opening.response.marker)

        items = [(part, offset - part.start) for part in self._drawn if _is_on(part, offset)]
        if self._open_window and SCREEN in self._open_window.response.media:
            items.append((self._open_window.response, 0.0))
        started = self._expect_onset(SCREEN, markers, offset, opening)
        self._feedback = self._latest_feedback()
        scene = Scene(items=tuple(items), classes=self._ports.classes, feedback=self._feedback, flash=bool(markers))
        due = self._start + offset
        self._ports.last_swap = due
        self._ports.screen.show(scene, due, started)

    def _play(self, medium: str, stimulus: Component, offset: float) -> None:
        markers = self._take_routine_marker()
        if stimulus.marker and medium == stimulus.media[0]:  # a video's marker goes with its picture
            markers.append(stimulus.marker)
        due = self._start + offset
        until = min(self.end, due + (stimulus.seconds or math.inf))
        self._play_times.append(due)
        self._ports.players[medium].play(stimulus, due, until, self._expect_onset(medium, markers, offset))

    def _take_routine_marker(self) -> list[str]:
        """The routine's own marker the first time, and nothing after that."""
        markers = [self._unsent_marker] if self._unsent_marker else []
        self._unsent_marker = None
        return markers

    def _expect_onset(
        self, medium: str, markers: Sequence[str], offset: float, opening: ResponseWindow | None = None
    ) -> Started:
        """Count a stimulus as scheduled, and return the function with which its output confirms the start."""
        record = self._record
        listener = self._ports.listener
        scheduled = self._start + offset if offset else self._planned
        record.n_scheduled += 1
        record.n_cues += sum(marker in self._ports.cues for marker in markers)

        def started(time: float) -> None:
            for marker in markers:
                listener.mark(marker, time)
                record.marks.append((marker, time))
            onset = Onset(self._step.routine, medium, tuple(markers), scheduled, time)
            record.onsets.append(onset)
            listener.onset(record, onset)
            if opening:
                opening.opened = time
                listener.asked(opening)

        return started

    def _latest_feedback(self) -> FeedbackState | None:
        """The decision on this trial's newest cue. Until that cue has begun there is none, so no other's is shown."""
        if not self._feedback_parts or not self._record.n_cues:
            return None
        cue_times = [time for marker, time in self._record.marks if marker in self._ports.cues]
        if len(cue_times) < self._record.n_cues:
            return None
        return self._ports.listener.feedback_on(cue_times[-1])

    def _give_feedback(self, now: float) -> None:
        feedback = self._latest_feedback()
        is_swap_coming = now < self._ports.last_swap - EPSILON
        is_repeat_due = self._is_scene_behind and not is_swap_coming
        if feedback != self._feedback or is_repeat_due:
            self._feedback = feedback
            self._is_scene_behind = is_swap_coming
            self._ports.screen.update(feedback)
        if is_swap_coming:
            return
        is_decided_early = feedback is not None and feedback.early
        if is_decided_early and not self._windows and any(isinstance(part, Feedback) for part in self._feedback_parts):
            self.is_answered = not self._unasked
        self._play_feedback_tones(feedback, now + self._ports.lead)

    def _next_look(self, now: float) -> float:
        """The time at which the feedback needs the runner, even if there is no new decision."""
        times = [now + self._ports.feedback_interval, self._ports.last_swap]
        for part, due in self._next_tone.items():
            times.append(max(due, self._start + part.start) - self._ports.lead)
        return min(time for time in times if time > now + EPSILON)

    def _play_feedback_tones(self, feedback: FeedbackState | None, time: float) -> None:
        for part, due in self._next_tone.items():
            if not (due - EPSILON <= time < self.end - EPSILON and _is_on(part, time - self._start)):
                continue
            tone = tone_for(part, feedback)
            if tone:
                self._ports.players[SOUND].play(tone, time, self.end, lambda onset: None)
                self._next_tone[part] = math.inf if isinstance(part, Outcome) else time + PIP_SECONDS
