"""What the conductor tells, whichever view is listening."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bci.common import Progress, no_progress
from bci.engine.decision import Decision
from bci.ui.console.messages import Status
from paradigms.run.ports import Ask


@dataclass
class Observers:
    """Whoever follows the session."""

    show: Callable[[Status], None] = lambda status: None
    say: Callable[[str], None] = lambda text: None
    progress: Progress = no_progress
    listeners: list[Callable[[Decision], None]] = field(default_factory=list)
    answer: Callable[[Ask, Callable[[str, float], None]], None] = lambda ask, press: None
    can_resume: bool = False
