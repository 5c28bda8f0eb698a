"""One routine as it runs: when its scenes change, its sounds start and its questions open."""

import heapq
import math
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, takewhile

from paradigms.plan import Step
from paradigms.run.feedback import PIP_SECONDS, tone_for
from paradigms.run.ports import Ask, FeedbackState, Listener, Onset, Record, Scene, Screen, Speaker, Started
from paradigms.schema.components import Audio, Choice, Component, Feedback, Keys, Outcome, Video, is_heard, is_seen

EPSILON = 1e-7
_FEEDBACK_SECONDS = 1 / 16  # the engine's hop


@dataclass
class Ports:
    screen: Screen
    speaker: Speaker
    listener: Listener
    classes: tuple[str, ...]
    cues: Collection[str]  # the markers that start a decoder's trial
    last_swap: float = -math.inf  # the latest that has been scheduled

    @property
    def lead(self) -> float:
        return max(self.screen.lead, self.speaker.lead)


def _starts(part: Audio | Video, seconds: float) -> Iterator[float]:
    yield part.start
    if isinstance(part, Audio) and part.every:
        later = (part.start + number * part.every for number in islice(count(), 1, part.times))
        yield from takewhile(lambda start: start < seconds - EPSILON, later)


def _is_on(part: Component, offset: float) -> bool:
    return part.start - EPSILON <= offset < part.start + (part.seconds or math.inf) - EPSILON


class RoutineRun:
    """Everything is handed to the screen and the speaker ``lead`` seconds early, with the time it is due."""

    def __init__(self, step: Step, record: Record, start: float, planned: float, ports: Ports) -> None:
        """``planned`` is before ``start`` only after a stall, which the first onset then reports."""
        self._step, self._record, self._start, self._planned, self._ports = step, record, start, planned, ports
        self.end = start + step.seconds
        self._waiting = deque(part for part in step.components if isinstance(part, Keys | Choice))
        self._ask: Ask | None = None
        self._asks: list[Ask] = []
        self._seen = [part for part in step.components if is_seen(part) and not isinstance(part, Choice)]
        edges = {0.0} | {round(p.start + length, 9) for p in self._seen for length in (0, p.seconds or 0)}
        self._changes = sorted(edge for edge in edges if edge < step.seconds - EPSILON)
        self._sounds = [part for part in step.components if isinstance(part, Audio | Video) and is_heard(part)]
        self._repeats = [_starts(part, step.seconds) for part in self._sounds]
        self._plays = sorted((next(starts), at) for at, starts in enumerate(self._repeats))
        # The routine's marker goes with its first frame; or with its first sound, if it starts with that alone.
        is_blank = not any(is_seen(part) and not part.start for part in step.components)
        self._marks_sound = is_blank and bool(self._plays) and not self._plays[0][0]
        self._sounded: list[float] = []
        self._marker = [step.marker] if step.marker else []
        self._live = [part for part in step.components if isinstance(part, Feedback | Outcome)]
        self._news: FeedbackState | None = None
        self._next_tone = dict.fromkeys(filter(is_heard, self._live), start)
        self.is_answered = False

    def hush(self, now: float) -> None:
        """End its sounds. Those that had not begun may never do so."""
        self._ports.speaker.hush()
        self._record.n_ordered -= sum(at > now for at in self._sounded)

    def close(self, time: float) -> None:
        for ask in self._asks:
            ask.closes = min(ask.closes, time)

    def advance(self, now: float) -> float:
        """Do what is due, and give the time at which there is more."""
        horizon = now + self._ports.lead + EPSILON - self._start
        turn = self._next_turn(now)
        while (offset := min([turn, *self._changes[:1]])) <= horizon:
            is_change = bool(self._changes) and self._changes[0] <= offset + EPSILON
            if is_change:
                self._changes.pop(0)
            self._show(offset, is_change, turn <= offset + EPSILON)
            turn = self._next_turn(now)
        while self._plays and self._plays[0][0] <= horizon:
            offset, at = heapq.heappop(self._plays)
            self._play(self._sounds[at], offset)
            if (again := next(self._repeats[at], None)) is not None:
                heapq.heappush(self._plays, (again, at))
        due = min([turn, *self._changes[:1], *(offset for offset, _ in self._plays[:1])])
        wake = self._start + due - self._ports.lead
        if self._live:
            self._give_feedback(now)
            return min(wake, now + _FEEDBACK_SECONDS)
        return wake

    def _next_turn(self, now: float) -> float:
        """When, in the routine, the open question goes or the next one comes."""
        soonest = max(now + self._ports.lead, self._ports.last_swap) - self._start
        if ask := self._ask:
            if not self._waiting and ask.response.ends and (ask.answer is not None or math.isinf(self._step.seconds)):
                self.is_answered, self.end = ask.answer is not None, min(self.end, ask.closes)
                return math.inf
            offset = ask.closes - self._start if ask.answer is None else soonest
        elif self._waiting:
            offset = max(self._waiting[0].start, self._ports.last_swap - self._start, 0.0)
        else:
            return math.inf
        return offset if offset < self._step.seconds - EPSILON else math.inf

    def _show(self, offset: float, is_change: bool, is_turn: bool) -> None:
        at = self._start + offset
        markers = [] if self._marks_sound else self._take_marker()
        markers += [p.marker for p in self._seen if is_change and p.marker and abs(p.start - offset) < EPSILON]
        opening = None
        if is_turn:
            self._ask = None
            if self._waiting and self._waiting[0].start <= offset + EPSILON:
                response = self._waiting.popleft()
                self._ask = opening = Ask(response, closes=min(self.end, at + (response.seconds or math.inf)))
                self._asks.append(opening)
                self._record.asks.append(opening)
                markers += [response.marker] if response.marker else []
        items = [(part, offset - part.start) for part in self._seen if _is_on(part, offset)]
        items += [(self._ask.response, 0.0)] if self._ask and is_seen(self._ask.response) else []
        started = self._stamper("screen", markers, offset, opening)
        self._news = self._latest_news()
        scene = Scene(items=tuple(items), classes=self._ports.classes, news=self._news, flash=bool(markers))
        self._ports.last_swap = at
        self._ports.screen.show(scene, at, started)

    def _play(self, sound: Audio | Video, offset: float) -> None:
        markers = self._take_marker() + ([sound.marker] if sound.marker and isinstance(sound, Audio) else [])
        at = self._start + offset
        until = min(self.end, at + (sound.seconds or math.inf))
        self._sounded.append(at)
        self._ports.speaker.play(sound, at, until, self._stamper("sound", markers, offset, None))

    def _take_marker(self) -> list[str]:
        marker, self._marker = self._marker, []
        return marker

    def _stamper(self, medium: str, markers: Sequence[str], offset: float, opening: Ask | None) -> Started:
        record, listener = self._record, self._ports.listener
        scheduled = self._start + offset if offset else self._planned
        record.n_ordered += 1
        record.n_cues += sum(marker in self._ports.cues for marker in markers)

        def started(time: float) -> None:
            for marker in markers:
                listener.mark(marker, time)
                record.marks.append((marker, time))
            record.onsets.append(onset := Onset(self._step.routine, medium, tuple(markers), scheduled, time))
            listener.onset(record, onset)
            if opening:
                opening.opened = time
                listener.asked(opening)

        return started

    def _cue_times(self) -> list[float]:
        return [time for marker, time in self._record.marks if marker in self._ports.cues]

    def _latest_news(self) -> FeedbackState | None:
        """Only on this trial's newest cue, so the answer to another is never shown."""
        times = self._cue_times() if self._live else []
        return self._ports.listener.news(times[-1]) if len(times) >= self._record.n_cues > 0 else None

    def _give_feedback(self, now: float) -> None:
        if now < self._ports.last_swap - EPSILON:
            return
        if (news := self._latest_news()) != self._news:
            self._news = news
            self._ports.screen.update(news)
        if news and news.early and not self._asks and any(isinstance(part, Feedback) for part in self._live):
            self.is_answered = not self._waiting
        at = now + self._ports.lead
        for part, due in self._next_tone.items():
            if (
                due - EPSILON <= at < self.end - EPSILON
                and _is_on(part, at - self._start)
                and (tone := tone_for(part, news))
            ):
                self._ports.speaker.play(tone, at, self.end, lambda time: None)
                self._next_tone[part] = math.inf if isinstance(part, Outcome) else at + PIP_SECONDS - 0.01
