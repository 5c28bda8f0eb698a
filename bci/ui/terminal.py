"""Cues and feedback as text on standard error."""

from typing import Self

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.text import Text

from paradigms.timeline import OUTCOME_WORDS, Scene

_PICTURES = {"none": "", "cross": "+", "left": "<<<<<", "right": ">>>>>"}
_HALF_BAR = 20


def bar_text(lean: float | None) -> str:
    size = round(abs(lean or 0) * _HALF_BAR)
    filled = ("#" * size).ljust(_HALF_BAR, ".")
    empty = "." * _HALF_BAR
    left, right = (filled[::-1], empty) if (lean or 0) < 0 else (empty, filled)
    return f"left {left}|{right} right"


def render(scene: Scene) -> RenderableType:
    last: RenderableType = Text(bar_text(scene.lean) if scene.bar else OUTCOME_WORDS[scene.outcome])
    if scene.progress is not None:
        last = ProgressBar(total=1, completed=scene.progress, width=2 * _HALF_BAR)
    first, _, second = scene.text.partition("\n")
    rows = [
        Text(_PICTURES[scene.picture] or " ", style="bold"),
        Text(first or " "),
        Text(second or " "),
        last,
    ]
    return Panel(Group(*map(Align.center, rows)), title=Text(scene.status), width=72, height=6)


class TerminalScreen:
    """A panel that redraws on its own thread; or, when the output is not a terminal, a line per event."""

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True)
        self._scene = Scene()
        self._line = ""
        self._live = Live(
            console=self._console,
            get_renderable=lambda: render(self._scene),
            refresh_per_second=16,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, scene: Scene) -> None:
        before, self._scene = self._scene, scene
        if not self._console.is_terminal:
            if before.bar and not scene.bar:
                self._console.print(Text(bar_text(before.lean)))
            words = OUTCOME_WORDS[scene.outcome] or " ".join(scene.text.split())
            if words and (line := f"{scene.status}: {words}") != self._line:
                self._line = line
                self._console.print(Text(line), soft_wrap=True)
