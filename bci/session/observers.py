"""What a session tells whoever follows it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bci.common import Progress, no_progress
from bci.engine.decision import Decision
from bci.ui.console.messages import Status
from paradigms.run.ports import ResponseWindow

PressKey = Callable[[str, float], None]  # takes a key and its time


@dataclass
class Observers:
    """The callbacks of whoever follows a session: the console, the terminal or a script. By default they do nothing."""

    show: Callable[[Status], None] = lambda status: None
    say: Callable[[str], None] = lambda text: None
    progress: Progress = no_progress
    listeners: list[Callable[[Decision], None]] = field(default_factory=list)
    respond: Callable[[ResponseWindow, PressKey], None] = lambda window, press: None  # a simulated participant
    has_operator: bool = False  # whether anyone is at the console, who can end a pause


class Activity:
    """What a session is doing, in words for the operator."""

    def __init__(self) -> None:
        self.text = "Ready"
        self.progress: float | None = None  # from 0 to 1
        self.hits: tuple[bool, ...] = ()  # whether each scored trial so far was decoded correctly
        self.ended_early = ""  # why the newest commands did, if so
        self.publish: Callable[[], None] = lambda: None  # sends the observers the session's whole status

    def set(self, text: str, progress: float | None = None) -> None:
        """Change the activity, and tell the observers."""
        self.text = text
        self.progress = progress
        self.publish()
