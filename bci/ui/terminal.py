"""Cues and feedback as text on standard error."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from bci.printable import plain
from bci.sensors.findings import by_reason
from bci.ui.console.bedside.wording import lock_text
from bci.ui.console.messages import Status
from paradigms.run.feedback import left_to_right, position
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema import components as parts

_ARROWS = {"left": "<<<<<", "right": ">>>>>", "up": "^^^^^", "down": "vvvvv"}
_HALF_BAR = 20  # characters
_MOST_ANSWERS = 5  # below the panel


def bar_text(classes: tuple[str, ...], feedback: FeedbackState | None) -> str:
    """The feedback as one line: a bar between two classes, or the probability of each of more."""
    if feedback and not feedback.label:
        feedback = None  # an abstention shows nothing
    if len(classes) != 2:
        if feedback is None:
            return "  ".join(f"{name} -" for name in left_to_right(classes))
        return "  ".join(f"{name} {feedback.probabilities[name]:.0%}" for name in left_to_right(classes))
    lean = position(feedback)[0] if feedback else 0.0
    filled = ("#" * round(abs(lean) * _HALF_BAR)).ljust(_HALF_BAR, ".")
    empty = "." * _HALF_BAR
    bar = f"{filled[::-1]}|{empty}" if lean < 0 else f"{empty}|{filled}"
    left_class, right_class = left_to_right(classes)
    return f"{left_class} {bar} {right_class}"


def _as_text(part: parts.Component, scene: Scene) -> str:
    match part:
        case parts.Text():
            return part.text
        case parts.Arrow():
            return _ARROWS[part.direction]
        case parts.Feedback():
            return bar_text(scene.classes, scene.feedback)
        case parts.Outcome() if scene.feedback and scene.feedback.outcome:
            return getattr(part, scene.feedback.outcome)
        case parts.Fixation():
            return "+"
        case parts.Square():
            return "#####"
    return ""


def _has_bar(scene: Scene) -> bool:
    return any(isinstance(part, parts.Feedback) for part, _ in scene.items)


def caption_of(status: Status) -> str:
    """The lines that stay below the panel: the participant and the model, and any verdict, checks and answers."""
    code = status.person.code if status.person else None
    lines = [f"Participant {code}. {status.model}" if code else status.model]
    if status.chart:
        verdict = status.chart.verdict
        lines.append(f"{verdict.headline}. {verdict.origin}".rstrip())
    if status.bedside:
        lines.append(lock_text(status.bedside, has_operator=False))
        answers = status.bedside.answers[-_MOST_ANSWERS:]
        lines += [f"{line.question}  {line.answer.upper()} ({line.mark})" for line in answers]
    return "\n".join(lines)


def render(scene: Scene, status: str, left_out: Mapping[str, str] | None = None, caption: str = "") -> RenderableType:
    """A scene as a panel of text, with ``status`` as its title.

    Below it are the ``caption`` and what the decoder has ``left_out``.
    """
    rows = []
    for part, _ in scene.items:
        if isinstance(part, parts.Visual):
            for line in _as_text(part, scene).splitlines():
                rows.append(Align(Text(plain(line)), "center" if part.place == "centre" else part.place))
    panel = Panel(Group(*rows), title=Text(plain(status)), width=72, height=6)
    lines = caption.splitlines()
    if left_out:
        lines.append(f"Left out: {by_reason(left_out)}")
    return Group(panel, *(Text(plain(line)) for line in lines))


class Terminal:
    """Shows scenes in a panel that redraws on its own thread; or, when the output is no terminal, a line for each."""

    def __init__(self, console: Console | None = None) -> None:
        self.status = ""
        self.left_out: Mapping[str, str] = {}
        self._console = console or Console(stderr=True)
        self._scene = Scene()
        self._caption = ""
        self._last_line = ""
        self._live = Live(
            console=self._console,
            get_renderable=lambda: render(self._scene, self.status, self.left_out, self._caption),
            refresh_per_second=16,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def set_caption(self, caption: str) -> None:
        """Keep a text below the panel; or, when the output is no terminal, print its new lines."""
        if not self._console.is_terminal:
            for line in caption.splitlines():
                if line not in self._caption.splitlines():
                    self._console.print(Text(plain(line)), soft_wrap=True)
        self._caption = caption

    def show(self, scene: Scene) -> None:
        """Show a new scene."""
        before = self._scene
        self._scene = scene
        if self._console.is_terminal:
            self._live.start()
            self._live.refresh()
        else:
            self._print_lines(before, scene)

    def _print_lines(self, before: Scene, scene: Scene) -> None:
        """Print a scene's text if it is new. A feedback bar is printed once, as it stood when it disappeared."""
        if _has_bar(before) and not _has_bar(scene):
            self._console.print(Text(plain(bar_text(before.classes, before.feedback))))
        words = []
        for part, _ in scene.items:
            if not isinstance(part, parts.Feedback):
                words += _as_text(part, scene).split()
        line = f"{self.status}: {' '.join(words)}"
        if words and line != self._last_line:
            self._last_line = line
            self._console.print(Text(plain(line)), soft_wrap=True)

    def update(self, feedback: FeedbackState | None) -> None:
        """Show new feedback in the current scene."""
        if self._console.is_terminal:
            self._scene = replace(self._scene, feedback=feedback)
        else:
            self.show(replace(self._scene, feedback=feedback))
