"""Text that fits the room it gets: a label, a box of lines, and a plot's axis. None of them widens the window."""

import html
import re
from collections.abc import Iterable
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRect, QRectF, Qt
from PySide6.QtGui import QColor, QResizeEvent, QShowEvent, QTextBlock, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QLabel, QPlainTextEdit, QSizePolicy

_LONG_WORD = re.compile(r"\S{24,}")
_BREAK = "\u200b"  # a space without a width, at which a line may end
_ELLIPSIS = "…"


def shortened(text: str, most: int) -> str:
    """At most so many characters of ``text``. An ellipsis marks a cut."""
    return text if len(text) <= most else text[: most - 1] + _ELLIPSIS


def as_tooltip(text: str) -> str:
    """``text`` as a tooltip that wraps, and that shows any markup as it is."""
    return f"<p>{html.escape(text)}</p>"


class FittedLabel(QLabel):
    """A label that wraps. Past ``most_lines`` it ends in an ellipsis, and its tooltip has the whole text."""

    def __init__(self, text: str = "", style: str = "", *, most_lines: int | None = None) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.setStyleSheet(style)
        policy = self.sizePolicy()
        policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
        self.setSizePolicy(policy)
        self._most_lines = most_lines
        self._keeps_room = False
        self._whole = ""
        self.setText(text)

    def text(self) -> str:
        """The whole text, however much of it is shown."""
        return self._whole

    def setText(self, text: str) -> None:
        """Show as much of ``text`` as fits."""
        if text != self._whole:
            self._whole = text
            self._fit()

    def limit_lines(self, most: int | None) -> None:
        """Change the number of lines past which the text is cut."""
        self._most_lines = most
        self._fit()

    def keep_room(self) -> None:
        """Always be as high as the most lines, so that a changing text moves nothing else."""
        self.ensurePolished()
        self._keeps_room = True
        self.setFixedHeight(self._height_of("\n".join("x" * (self._most_lines or 1))))

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Fit the text to the new width."""
        self._fit()

    def showEvent(self, event: QShowEvent) -> None:
        """Fit the text, since its font and its room are known by now."""
        self._fit()

    def _height_of(self, text: str) -> int:
        room = QRect(0, 0, max(self.contentsRect().width(), 1), 0)
        return self.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, text).height()

    def _fit(self) -> None:
        shown = _LONG_WORD.sub(lambda word: _BREAK.join(word[0]), self._whole)
        limit = ((self._most_lines or 0) + 0.5) * self.fontMetrics().lineSpacing()
        is_cut = self._most_lines is not None and self._height_of(shown) > limit
        if is_cut:
            n_fitting = 0
            n_too_many = len(shown)
            while n_too_many - n_fitting > 1:
                middle = (n_fitting + n_too_many) // 2
                if self._height_of(shown[:middle] + _ELLIPSIS) > limit:
                    n_too_many = middle
                else:
                    n_fitting = middle
            shown = shown[:n_fitting] + _ELLIPSIS
        self.setToolTip(as_tooltip(self._whole) if is_cut else "")
        super().setText(shown)
        if not self._keeps_room:  # a layout that is short of room would otherwise cut off the last line
            self.setMinimumHeight(self._height_of(shown) if self.isVisible() else 0)


class Lines(QPlainTextEdit):
    """A box of wrapped text that is a whole number of lines high, and scrolls if there are more.

    It grows until its last paragraph fits, up to a limit. It shrinks again only when its width changes, so that the
    panels do not jump about with the text.
    """

    def __init__(self, least_lines: int, most_lines: int) -> None:
        super().__init__(readOnly=True, undoRedoEnabled=False)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.document().setDocumentMargin(0)
        self.setViewportMargins(8, 3, 4, 3)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._width = 0
        self.limit_lines(least_lines, most_lines)

    def limit_lines(self, least: int, most: int) -> None:
        """Be between so many lines high."""
        self._least_lines = least
        self._most_lines = most
        self._n_lines = least
        self._grow()

    def add_paragraph(self, parts: Iterable[tuple[str, str]]) -> None:
        """Append a paragraph, of ``parts`` that are each a text and its colour."""
        cursor = QTextCursor(self.document())
        cursor.movePosition(QTextCursor.MoveOperation.End)
        if not self.document().isEmpty():
            cursor.insertBlock()
        for text, colour in parts:
            style = QTextCharFormat()
            style.setForeground(QColor(colour))
            cursor.insertText(text, style)
        self._grow()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Choose the height afresh for a new width."""
        super().resizeEvent(event)
        if self.width() != self._width:  # the event has the text's width, which a scroll bar changes too
            self._width = self.width()
            self._n_lines = self._least_lines
        self._grow()

    def _lines_in(self, block: QTextBlock) -> int:
        self.blockBoundingRect(block)  # which lays it out
        return block.lineCount()

    def _grow(self) -> None:
        self.ensurePolished()
        last = self.document().lastBlock()
        n_needed = self._lines_in(last)
        self._n_lines = min(max(self._n_lines, n_needed), self._most_lines)
        line_height = self.blockBoundingRect(last).height() / max(n_needed, 1)
        margins = self.viewportMargins()
        self.setFixedHeight(round(self._n_lines * line_height) + margins.top() + margins.bottom() + 2)
        # Scroll to the end, but never past the start of the last paragraph.
        for place in (QTextCursor.MoveOperation.End, QTextCursor.MoveOperation.StartOfBlock):
            self.moveCursor(place)
            self.ensureCursorVisible()


class FittedAxis(pg.AxisItem):
    """An axis that keeps its labels within the plot's widget, and leaves out any that would run into another."""

    def generateDrawSpecs(self, painter: Any) -> Any:
        """What pyqtgraph draws: the axis, its ticks, and the labels that have room."""
        specs = super().generateDrawSpecs(painter)
        if specs is None:
            return None
        axis, ticks, labels = specs
        right_edge = self.mapRectFromScene(self.getViewWidget().sceneRect()).right()
        taken: list[QRectF] = []
        kept = []
        for box, flags, text in labels:
            box.moveRight(min(box.right(), right_edge - 1))
            ink = box.adjusted(-2, 1.5, 2, -1.5)  # a line's box is higher than its letters
            if not any(map(ink.intersects, taken)):
                taken.append(ink)
                kept.append((box, flags, text))
        return axis, ticks, kept
