"""The open questions so far, and how the console marks an answer that does not stand."""

from collections.abc import Sequence
from html import escape

from PySide6.QtWidgets import QSizePolicy, QTextEdit

from bci.ui.console import theme
from bci.ui.console.messages import AWAITING, STANDING, AnswerLine
from paradigms.yes_no.sequential_test import UNDECIDED

_NONE_YET = "Answers to open questions are listed here. Rely on one only once it stands."


def colour_of(status: str | None) -> str:
    """The colour of an open question's answer."""
    return {STANDING: theme.BLUE, AWAITING: theme.YELLOW, UNDECIDED: theme.FAINT}.get(status or "", theme.ORANGE)


def _entry(line: AnswerLine) -> str:
    """A question above its answer, which is struck through if it can never stand."""
    answer = escape(line.answer.upper())
    if line.status == STANDING:
        answer = f"<b>{answer}</b>"
    elif line.status not in (AWAITING, UNDECIDED):
        answer = f"<s>{answer}</s>"
    separator = ":" if line.status == UNDECIDED else ""
    outcome = f'<span style="color: {colour_of(line.status)}">{answer}{separator} {escape(line.mark)}</span>'
    return f'<p style="margin: 0 0 6px 0">{escape(line.question)}<br>{outcome}</p>'


class AnswerList(theme.Panel):
    """Each open question with its answer and its status, the newest first."""

    def __init__(self) -> None:
        text = theme.keyless(QTextEdit(readOnly=True))
        super().__init__("Answers so far", text)
        text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        text.document().setDocumentMargin(0)
        text.setHtml(f'<span style="color: {theme.FAINT}">{_NONE_YET}</span>')
        self.text = text
        self._shown: Sequence[AnswerLine] = ()

    def show_answers(self, answers: Sequence[AnswerLine]) -> None:
        """List these answers, unless they are listed already."""
        if answers != self._shown:
            self._shown = answers
            self.text.setHtml("".join(map(_entry, reversed(answers))))
