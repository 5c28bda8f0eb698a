"""What the cue runner is handed, and what it hands out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from paradigms.plan import Trial
from paradigms.schema.components import Audio, Choice, Component, Keys, Video

Started = Callable[[float], None]  # is given the moment of a swap or of a sound's first sample, on any thread


class FeedbackState(NamedTuple):
    """The decoder's newest word on a trial."""

    probabilities: dict[str, float]
    label: str | None  # None: it abstains
    cue: str
    final: bool
    early: bool = False  # the evidence was enough, so the task need not go on

    @property
    def outcome(self) -> str | None:
        if not self.final:
            return None
        return "undecided" if self.label is None else "hit" if self.label == self.cue else "miss"


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What is on the participant's screen."""

    items: tuple[tuple[Component, float], ...] = ()  # each with the seconds for which it has been on
    classes: tuple[str, ...] = ()
    news: FeedbackState | None = None
    flash: bool = False  # whether it carries a marker, and so lights the photodiode's patch


class Clock(Protocol):
    def now(self) -> float: ...

    def wait(self, until: float) -> None:
        """Return at ``until``, or sooner after a key, a pause or a stop."""


class Screen(Protocol):
    @property
    def lead(self) -> float:
        """Seconds of notice that it needs."""

    def show(self, scene: Scene, at: float, started: Started) -> None:
        """Swap ``scene`` in at ``at``. Like all calls to a screen or a speaker, it returns at once."""

    def update(self, news: FeedbackState | None) -> None:
        """Redraw the feedback in the current scene."""


class Speaker(Protocol):
    @property
    def lead(self) -> float: ...

    def play(self, sound: Audio | Video, at: float, until: float, started: Started) -> None: ...

    def hush(self) -> None:
        """End every sound, and drop those that have not begun."""


class Onset(NamedTuple):
    routine: str
    medium: str  # "screen" or "sound"
    markers: tuple[str, ...]
    scheduled: float
    actual: float


@dataclass
class Ask:
    """A response that is wanted. Keys count from when it was really shown."""

    response: Keys | Choice
    opened: float | None = None
    closes: float = float("inf")
    answer: str | None = None
    seconds: float | None = None  # that the answer took


@dataclass
class Record:
    """What happened in one attempt at a trial."""

    trial: Trial
    start: float
    end: float = float("inf")
    interrupted: bool = False
    marks: list[tuple[str, float]] = field(default_factory=list)
    onsets: list[Onset] = field(default_factory=list)
    asks: list[Ask] = field(default_factory=list)
    n_ordered: int = 0  # scenes and sounds that have to confirm their start
    n_cues: int = 0  # markers of a class that are among those

    @property
    def status(self) -> str:
        if self.interrupted:
            return "interrupted"
        return "complete" if len(self.onsets) >= self.n_ordered else "unconfirmed"


class Listener(Protocol):
    def mark(self, label: str, time: float) -> None:
        """Is called from any thread, as soon as the time is known."""

    def onset(self, record: Record, onset: Onset) -> None: ...

    def asked(self, ask: Ask) -> None: ...

    def began(self, record: Record) -> None: ...

    def ended(self, record: Record) -> None: ...

    def news(self, onset: float) -> FeedbackState | None:
        """On the trial whose marker has this time."""
