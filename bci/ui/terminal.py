"""Cues and feedback as text on standard error."""

from dataclasses import replace
from typing import Self

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from bci.printable import plain
from paradigms.run.feedback import arranged, position
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema import components as parts

_ARROWS = {"left": "<<<<<", "right": ">>>>>", "up": "^^^^^", "down": "vvvvv"}
_HALF_BAR = 20


def bar_text(classes: tuple[str, ...], news: FeedbackState | None) -> str:
    news = news if news and news.label else None
    if len(classes) != 2:
        return "  ".join(f"{name} {f'{news.probabilities[name]:.0%}' if news else '-'}" for name in arranged(classes))
    lean = position(news)[0] if news else 0.0
    filled, empty = ("#" * round(abs(lean) * _HALF_BAR)).ljust(_HALF_BAR, "."), "." * _HALF_BAR
    left, right = (filled[::-1], empty) if lean < 0 else (empty, filled)
    first, last = arranged(classes)
    return f"{first} {left}|{right} {last}"


def _words(part: parts.Component, scene: Scene) -> str:
    if isinstance(part, parts.Text):
        return part.text
    if isinstance(part, parts.Arrow):
        return _ARROWS[part.direction]
    if isinstance(part, parts.Feedback):
        return bar_text(scene.classes, scene.news)
    if isinstance(part, parts.Outcome):
        return getattr(part, scene.news.outcome) if scene.news and scene.news.outcome else ""
    return "+" if isinstance(part, parts.Fixation) else "#####" if isinstance(part, parts.Square) else ""


def render(scene: Scene, status: str) -> RenderableType:
    rows = [
        Align(Text(plain(line)), "center" if part.place == "centre" else part.place)
        for part, _ in scene.items
        if isinstance(part, parts.Visual)
        for line in _words(part, scene).splitlines()
    ]
    return Panel(Group(*rows), title=Text(plain(status)), width=72, height=6)


class Terminal:
    """A panel that redraws on its own thread; or, when the output is not a terminal, a line per event."""

    def __init__(self, console: Console | None = None) -> None:
        self.status = ""
        self._console = console or Console(stderr=True)
        self._scene = Scene()
        self._line = ""
        self._live = Live(
            console=self._console,
            get_renderable=lambda: render(self._scene, self.status),
            refresh_per_second=16,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, scene: Scene) -> None:
        before, self._scene = self._scene, scene
        if self._console.is_terminal:
            self._live.start()
            self._live.refresh()
            return
        bars = [[part for part, _ in each.items if isinstance(part, parts.Feedback)] for each in (before, scene)]
        if bars[0] and not bars[1]:
            self._console.print(Text(plain(bar_text(before.classes, before.news))))
        words = " ".join(" ".join(_words(p, scene) for p, _ in scene.items if p not in bars[1]).split())
        if words and (line := f"{self.status}: {words}") != self._line:
            self._line = line
            self._console.print(Text(plain(line)), soft_wrap=True)

    def update(self, news: FeedbackState | None) -> None:
        if self._console.is_terminal:
            self._scene = replace(self._scene, news=news)
        else:
            self.show(replace(self._scene, news=news))
