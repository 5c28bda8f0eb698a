"""The cue runner: shows each step on time, sends its marker, and closes the loop with feedback."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from paradigms.timeline import Scene, Step, schedule

FRAME_SECONDS = 1 / 16


class Clock(Protocol):
    def now(self) -> float: ...

    def wait_until(self, time: float) -> None: ...


class Screen(Protocol):
    def show(self, scene: Scene) -> None:
        """Must return at once: drawing never holds up a decision."""


class Feedback(NamedTuple):
    """The decoder's newest word on a trial."""

    onset: float  # of the trial that it is about
    label: str | None  # None: it abstains
    lean: float  # the probability of right minus that of left
    final: bool


class CueRunner:
    def __init__(
        self,
        clock: Clock,
        screen: Screen,
        send_marker: Callable[[str, float], None],
        feedback: Callable[[], Feedback | None] = lambda: None,
    ) -> None:
        self._clock = clock
        self._screen = screen
        self._send_marker = send_marker
        self._feedback = feedback
        self._cue = ("", 0.0)

    def run(self, steps: Sequence[Step]) -> None:
        """Onsets are counted from the start, so a late step does not delay those after it."""
        start = self._clock.now()
        for onset, step in schedule(steps):
            shown, end = step.scene, start + onset + step.seconds
            self._screen.show(shown)
            now = self._clock.now()
            self._send_marker(step.marker, now)
            if step.feedback == "bar":
                self._cue = (step.marker, now)
            while step.feedback != "none" and (frame := self._clock.now() + FRAME_SECONDS) < end:
                self._clock.wait_until(frame)
                if (scene := self._with_feedback(step)) != shown:
                    self._screen.show(shown := scene)
            self._clock.wait_until(end)

    def _with_feedback(self, step: Step) -> Scene:
        cue, onset = self._cue
        news = self._feedback()
        if news is None or abs(news.onset - onset) > FRAME_SECONDS:  # never show another trial's answer
            return step.scene
        if step.feedback == "bar":
            return replace(step.scene, lean=None if news.label is None else news.lean)
        if not news.final:
            return step.scene
        return replace(
            step.scene, outcome="undecided" if news.label is None else "hit" if news.label == cue else "miss"
        )
