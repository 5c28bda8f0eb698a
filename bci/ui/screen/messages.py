"""The messages to and from the process of the participant's window. Importing this needs no Qt."""

from dataclasses import dataclass

from bci.ui.commands import KeyPress, Pause
from bci.ui.process import Done, Reply, StimulusStarted
from paradigms.run.ports import FeedbackState, Scene


@dataclass(frozen=True, kw_only=True)
class ScreenSetup:
    """The first message to the window: the session's table [screen], and the pictures to load."""

    monitor: int | str | None = None
    fullscreen: bool | None = None
    vsync: bool = True
    photodiode: str | None = None
    background: str = "#000000"
    files: tuple[str, ...] = ()
    is_simulated: bool = False  # then it does not cover the console, unless `fullscreen` says so


@dataclass(frozen=True, kw_only=True)
class ScreenReady(Reply):
    """The window's reply to its setup."""

    frame: float  # seconds between two refreshes
    is_synced: bool  # whether it swaps in step with the display
    place: tuple[int, int, int, int]  # left, top, width and height in pixels


@dataclass(frozen=True)
class OpenWindow:
    """Bring the window up for cues, and reply with ``Done``."""


@dataclass(frozen=True)
class StepAside:
    """No cues are running, so hide the window if it shares the console's monitor."""


@dataclass(frozen=True)
class ShowScene:
    """Swap ``scene`` in at the time ``due``, and confirm it with ``ticket``."""

    ticket: int
    scene: Scene
    due: float


@dataclass(frozen=True)
class UpdateFeedback:
    """Redraw the feedback in the current scene, and in any that is to follow it."""

    feedback: FeedbackState | None


@dataclass(frozen=True)
class SceneUnseen:
    """The scene that was ordered with ``ticket`` fell due while the window was hidden."""

    ticket: int


@dataclass(frozen=True)
class WindowHidden:
    """The window was hidden while cues need it."""


@dataclass(frozen=True)
class FramesDropped:
    """So many frames of a video came too late to be shown."""

    file: str
    count: int
    time: float


ToScreen = OpenWindow | StepAside | ShowScene | UpdateFeedback
FromScreen = Done | StimulusStarted | SceneUnseen | WindowHidden | FramesDropped | KeyPress | Pause
