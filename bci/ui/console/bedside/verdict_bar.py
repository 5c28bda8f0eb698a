"""The bar that keeps the verdict in view, with the buttons for prompts, notes and reports."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFrame, QHBoxLayout, QMenu, QPushButton, QVBoxLayout

from bci.ui.commands import SendCommand
from bci.ui.console import theme
from bci.ui.console.bedside.notes import NotesWindow
from bci.ui.console.bedside.prompts import PromptsWindow
from bci.ui.console.fitting import FittedLabel, as_tooltip
from bci.ui.console.messages import Chart, Room, Status, Verdict

_BUTTONS = ("Hear prompts", "Notes", "Reports")
_ENGLISH = "Some prompts are left in English. Press Hear prompts to see which."


def _colour_of(verdict: Verdict) -> str:
    if not verdict.is_detected:
        return theme.INK
    return theme.YELLOW if verdict.is_qualified else theme.BLUE


class VerdictBar(QFrame):
    """The verdict's headline above its explanation. ``say`` takes a message, and whether it is a warning."""

    def __init__(self, room: Room, send: SendCommand, say: Callable[[str, bool], None]) -> None:
        super().__init__()
        self._say = say
        self._chart: Chart | None = None
        self._has_warnings = bool(room.warnings)
        self._is_brief = False
        self.headline = FittedLabel()
        self.detail = FittedLabel(style="font-size: 12px", most_lines=3)
        self.warning = FittedLabel(_ENGLISH, f"color: {theme.ORANGE}; font-size: 12px")
        self.prompts = PromptsWindow(room, send, self)
        self.notes = NotesWindow(send, self)
        self.reports = QMenu(self)
        self.buttons = {title: theme.keyless(QPushButton(f"{title}…")) for title in _BUTTONS}
        self.buttons["Hear prompts"].setProperty("warns", self._has_warnings)

        top_row = theme.tight(QHBoxLayout(), 6)
        top_row.addWidget(self.headline, 1)
        for button in self.buttons.values():
            top_row.addWidget(button)
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 2, 8, 2)
        column.setSpacing(1)
        column.addLayout(top_row)
        column.addWidget(self.detail)
        column.addWidget(self.warning)

        self.buttons["Hear prompts"].clicked.connect(lambda: theme.bring_up(self.prompts))
        self.buttons["Notes"].clicked.connect(lambda: theme.bring_up(self.notes))
        self.buttons["Reports"].clicked.connect(self._offer_reports)
        self.reports.triggered.connect(lambda action: self._open(action.data()))
        self._show_verdict()

    def set_brief(self, is_brief: bool) -> None:
        """Show only the headline, as a low window needs, with the rest as its tooltip; or else all of it."""
        self._is_brief = is_brief
        self.setStyleSheet("VerdictBar > QPushButton { padding: 3px 4px; font-size: 11px }" if is_brief else "")
        self._show_verdict()

    def show_status(self, status: Status) -> None:
        """Show the verdict and the notes, and whether a prompt can be played now."""
        self.prompts.show_status(status)
        if status.chart and status.chart != self._chart:
            self._chart = status.chart
            self.notes.show_saved(status.chart.notes)
            self._show_verdict()

    def _show_verdict(self) -> None:
        verdict = self._chart.verdict if self._chart else Verdict(headline="")
        detail = f"{verdict.origin} {verdict.detail}".strip()
        size = 12 if self._is_brief else 15
        self.headline.setStyleSheet(f"color: {_colour_of(verdict)}; font-size: {size}px; font-weight: bold")
        self.headline.setText(verdict.headline)
        self.detail.setText(detail)
        self.detail.setVisible(bool(detail) and not self._is_brief)
        self.warning.setVisible(self._has_warnings and not self._is_brief)
        self.setToolTip(as_tooltip(detail) if self._is_brief and detail else "")

    def _offer_reports(self) -> None:
        self.reports.clear()
        for title, path in (self._chart.pages if self._chart else {}).items():
            is_written = Path(path).is_file()
            action = self.reports.addAction(title if is_written else f"{title} (none yet)")
            action.setData(path)
            action.setEnabled(is_written)
        button = self.buttons["Reports"]
        self.reports.popup(button.mapToGlobal(button.rect().bottomLeft()))

    def _open(self, path: str) -> None:
        if QDesktopServices.openUrl(QUrl.fromLocalFile(path)):
            self._say(f"Opening {path}", False)
        else:
            self._say(f"No browser could be started. The report is {path}", True)
