"""The real console, which also writes where its controls are and what they say to the file ``CONSOLE_PROBE``."""

import json
import os
import time
from pathlib import Path
from typing import Any

from PySide6.QtCore import QPoint, QTimer
from PySide6.QtWidgets import QApplication, QLabel, QWidget

from bci.sensors.findings import Findings
from bci.ui.console import window
from bci.ui.process import Parent


def _place(widget: QWidget, point: QPoint | None = None) -> list[int]:
    on_screen = widget.mapToGlobal(widget.rect().center() if point is None else point)
    return [on_screen.x(), on_screen.y()]


def _verdict(findings: Findings, name: str) -> str | None:
    """A site's grade, unless it is out of use."""
    state = findings.state(name)
    return findings.grades[name].verdict if state in ("faulty", "unused") else state


class Probed(window.Console):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._probe = QTimer(self)
        self._probe.timeout.connect(self._write)
        self._probe.start(int(os.environ.get("CONSOLE_PROBE_MS", 50)))

    def _write(self) -> None:
        if self.setup is None or not self.isVisible():
            return
        controls = self.controls
        board = self.board
        asking = board.questions
        places = {button.text(): _place(button) for button in controls.buttons.values() if button.isEnabled()}
        dialog = self.stop_dialog
        in_windows = {"Yes": dialog.stop, "Go on": dialog.go_on, "closing check": dialog.check}
        bar = board.verdict
        if bar:
            in_windows |= bar.buttons | bar.notes.fields | {"Save note": bar.notes.save, "Play": bar.prompts.play}
        for name, widget in in_windows.items():
            if widget.isEnabled() and widget.isVisible():
                places[name] = _place(widget)
        for tab in range(board.tabs.count() if board.tabs else 0):
            tab_bar = board.tabs.tabBar()
            places[f"tab {tab_bar.tabText(tab)}"] = _place(tab_bar, tab_bar.tabRect(tab).center())
        if controls.seeker:
            places |= {"seeker": _place(controls.seeker), "speed": _place(controls.speed)}
        if asking:
            for name, widget in asking.controls.items():
                if widget.isEnabled() and widget.isVisible():
                    places[name] = _place(widget)
        strip = board.strip
        choices = {"code": strip.field, "known": strip.known, "earlier": strip.earlier, "borrow": strip.borrow}
        for name, widget in choices.items():
            if widget.isEnabled() and widget.isVisible():
                places[name] = _place(widget)
        for head in board.quality.heads:
            for name, (x, y) in zip(head.sites.names, head.pixels(), strict=True):
                places[name] = _place(head, QPoint(round(x), round(y)))
        places["list"] = _place(board.summary.button)
        rows = board.quality.list
        for row in map(rows.item, range(rows.count() if rows.isVisible() else 0)):
            middle = rows.visualItemRect(row).center()
            if rows.viewport().rect().contains(middle):
                places[f"row {row.text().partition(':')[0]}"] = _place(rows.viewport(), middle)
        state = {
            "pid": os.getpid(),
            "at": time.perf_counter(),
            "size": [self.width(), self.height()],
            "places": places,
            "activity": controls.activity.text(),
            "suggested": controls.status.suggested,
            "remark": strip.remark.text(),
            "model": strip.model.text(),
            "time": controls.time.text(),
            "has_popup": QApplication.activePopupWidget() is not None,
            "alarm": self.banner.text() if self.banner.isVisible() else "",
            "messages": self.messages.toPlainText(),
            "verdicts": {
                name: _verdict(head.findings, name) for head in board.quality.heads for name in head.sites.names
            },
            "channels": board.summary.lines.toPlainText(),
            "decision": board.probabilities and board.probabilities.verdict.text(),
            "score": board.accuracy and board.accuracy.score.text(),
            "bedside": asking and " ".join(label.text() for label in asking.findChildren(QLabel)),
            "verdict": bar and bar.headline.text(),
            "answers": board.answers and board.answers.text.toPlainText(),
            "n_frames": next(iter(board.traces.values())).strip.n_paints,
        }
        path = Path(os.environ["CONSOLE_PROBE"])
        path.with_suffix(".part").write_text(json.dumps(state))
        path.with_suffix(".part").replace(path)


def main(parent: Parent) -> None:
    window.Console = Probed  # type: ignore[misc, assignment]
    window._FRAME_MS = int(os.environ.get("CONSOLE_FRAME_MS", window._FRAME_MS))
    window.main(parent)
