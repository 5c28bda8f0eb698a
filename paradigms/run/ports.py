"""The cue runner's ports (a clock, an output for each medium, and a listener), and the data that pass through them."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from paradigms.plan import Trial
from paradigms.schema.components import Choice, Component, Keys

# Is called, on any thread, with the time at which a stimulus really began: a swap, or a sound's first sample.
Started = Callable[[float], None]
HOP_SECONDS = 1 / 16  # between two of the engine's decisions


class FeedbackState(NamedTuple):
    """The decoder's newest estimate for a trial, as far as feedback needs it."""

    probabilities: dict[str, float]
    label: str | None  # None for an abstention
    cue: str
    final: bool  # the trial has had its final decision
    early: bool = False  # the evidence was enough, so the task need not go on
    verdict: str | None = None  # the outcome of the final decision, where the estimate has moved on from that

    @property
    def outcome(self) -> str | None:
        """How the trial ended: "hit", "miss" or "undecided". None until the decision is final."""
        if not self.final:
            return None
        if self.verdict:
            return self.verdict
        if self.label is None:
            return "undecided"
        return "hit" if self.label == self.cue else "miss"


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What is on the participant's screen."""

    items: tuple[tuple[Component, float], ...] = ()  # each with the seconds for which it has been on
    classes: tuple[str, ...] = ()
    feedback: FeedbackState | None = None
    flash: bool = False  # whether it carries a marker, and so lights the photodiode's patch


class Clock(Protocol):
    """The time by which cues are scheduled, in seconds."""

    def now(self) -> float:
        """The current time."""

    def wait(self, until: float) -> None:
        """Return at ``until``, or sooner after a key, a pause or a stop, or when there is new feedback."""


class Screen(Protocol):
    """The output of the screen, which shows one scene at a time. Every call returns at once."""

    @property
    def lead(self) -> float:
        """Seconds of notice that it needs."""

    def show(self, scene: Scene, at: float, started: Started) -> None:
        """Swap ``scene`` in at the time ``at``."""

    def update(self, feedback: FeedbackState | None) -> None:
        """Redraw the feedback in the current scene."""


class Player(Protocol):
    """The output of any other medium, such as sound, which plays each stimulus by itself. Calls return at once."""

    @property
    def lead(self) -> float:
        """Seconds of notice that it needs."""

    def play(self, stimulus: Component, at: float, until: float, started: Started) -> None:
        """Start ``stimulus`` at the time ``at``, and cut it off at ``until``."""

    def hush(self) -> None:
        """End every stimulus, and drop those that have not begun."""


class Onset(NamedTuple):
    """When a scene or a played stimulus was due, and when it really began."""

    routine: str
    medium: str
    markers: tuple[str, ...]
    scheduled: float
    actual: float


@dataclass
class ResponseWindow:
    """The time in which a response is accepted, and the answer. Keys count from when it was really shown."""

    response: Keys | Choice
    opened: float | None = None
    closes: float = math.inf
    answer: str | None = None
    seconds: float | None = None  # the reaction time


@dataclass
class TrialRecord:
    """What happened in one attempt at a trial."""

    trial: Trial
    start: float
    end: float = math.inf
    interrupted: bool = False
    marks: list[tuple[str, float]] = field(default_factory=list)  # each marker with its time
    onsets: list[Onset] = field(default_factory=list)
    responses: list[ResponseWindow] = field(default_factory=list)
    n_scheduled: int = 0  # scenes and played stimuli that have to confirm their start
    n_cues: int = 0  # how many markers of a class those carry

    @property
    def status(self) -> str:
        """One of "complete", "interrupted", and "unconfirmed" if a stimulus never reported its start."""
        if self.interrupted:
            return "interrupted"
        return "complete" if len(self.onsets) >= self.n_scheduled else "unconfirmed"


class Listener(Protocol):
    """Whoever is told what the cue runner does, and supplies the decoder's feedback."""

    def mark(self, label: str, time: float) -> None:
        """Take a marker. It is called from any thread, as soon as the time is known."""

    def onset(self, record: TrialRecord, onset: Onset) -> None:
        """Take the onset of a stimulus. It is called from any thread."""

    def asked(self, window: ResponseWindow) -> None:
        """Note that a response window has opened."""

    def began(self, record: TrialRecord) -> None:
        """Note that an attempt at a trial is about to be scheduled."""

    def ended(self, record: TrialRecord) -> None:
        """Take an attempt that is over, once its last onsets and keys have had time to arrive."""

    def feedback_on(self, onset: float) -> FeedbackState | None:
        """The newest estimate for the trial whose marker has the time ``onset``."""


@dataclass
class Ports:
    """The outputs and the listener, which all routines of a run share."""

    screen: Screen
    players: Mapping[str, Player]  # by medium
    listener: Listener
    classes: tuple[str, ...]
    cues: Collection[str]  # the markers that start a decoder's trial
    feedback_interval: float = HOP_SECONDS  # between two looks at the feedback; infinite if that wakes the clock
    last_swap: float = -math.inf  # the time of the latest scene that has been scheduled

    @property
    def lead(self) -> float:
        """Seconds of notice that the slowest output needs."""
        lead = self.screen.lead
        for player in self.players.values():
            lead = max(lead, player.lead)
        return lead

    def hush(self) -> None:
        """End the played stimuli of every medium."""
        for player in self.players.values():
            player.hush()
