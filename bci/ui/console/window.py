"""The console's window."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent
from PySide6.QtWidgets import QApplication, QMessageBox, QVBoxLayout, QWidget

from bci.ui.console import theme
from bci.ui.console.board import Board
from bci.ui.console.boxes import Banner, Messages
from bci.ui.console.controls import Controls
from bci.ui.console.messages import Setup
from bci.ui.process import Message, Parent
from bci.ui.qt import Inbox, key_name

_FRAME_MS = 28
_STEP_SECONDS = 10.0  # by which an arrow key moves through a recording


class Console(QWidget):
    def __init__(self, send: Callable[..., None]) -> None:
        super().__init__(windowTitle="hybrid-bci")
        self._send = send
        self.setup: Setup | None = None
        self.messages, self.banner = Messages(), Banner()
        self._waiting = theme.label("Connecting…", "font-size: 22px")
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(8, 8, 8, 8)
        self._column.addWidget(self._waiting, 1, Qt.AlignmentFlag.AlignCenter)
        self._elapsed = 0.0
        self._timer = QTimer(interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.question = QMessageBox(
            QMessageBox.Icon.Question,
            "hybrid-bci",
            "Stop the session? Everything recorded so far is kept.",
            QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.No,
            self,
        )
        self.question.setDefaultButton(QMessageBox.StandardButton.No)
        self.question.button(QMessageBox.StandardButton.Yes).clicked.connect(lambda: send("stop"))

    def _build(self, setup: Setup) -> None:
        self.setup, self.controls, self.board = setup, Controls(setup, self._send), Board(setup, self._send)
        self.setWindowTitle(f"hybrid-bci: {setup.title}")
        self._waiting.hide()
        for widget in (self.controls, self.banner, self.board, self.messages):
            self._column.addWidget(widget, widget is self.board)
        if setup.recording:
            self.messages.say(f"Recording to {setup.recording}", False)
        self._timer.timeout.connect(self.board.frame)
        self._timer.start()
        _give_way()

    def handle(self, message: Message) -> None:
        word, content = message[:2]
        if word == "setup":
            self._build(content)
        elif word == "batch":
            self.board.add(content)
            self.controls.show_time(content.elapsed)
            self.banner.show_alarm(content.alarm)
            self._elapsed = content.elapsed
        elif word == "status":
            self.controls.show_status(content)
            self.board.show_status(content)
        elif word == "scene" and self.board.preview:
            self.board.preview.show_scene(content)
        elif word == "say":
            self.messages.say(*message[1:])
        elif word == "failure":
            self._timer.stop()
            self.controls.time.setText("Not recording")
            self.banner.show_alarm(content)
            QApplication.alert(self)

    def closeEvent(self, event: QCloseEvent) -> None:
        """It stays until the session has finished its files. A slip of the hand should not end a running block."""
        if self.setup is None:
            return
        event.ignore()
        if self.setup.asks_before_closing and "pause" in self.controls.status.enabled:
            self.question.open()
        else:
            self._send("stop")

    def keyPressEvent(self, event: QKeyEvent) -> None:
        name = key_name(event)
        if event.key() == Qt.Key.Key_F11:
            self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)
        elif self.setup is None:
            return
        elif event.key() == Qt.Key.Key_Escape:
            self._send("pause" if self.setup.asks_before_closing else "stop")
        elif name and self.setup.recording:  # the participant's keyboard, after a click in this window
            self._send("key", name, time.perf_counter())
        elif name == "space" and self.controls.seeker:
            self.controls.toggle_pause()
        elif name in ("left", "right") and self.controls.seeker:
            self._send("seek", self._elapsed + (_STEP_SECONDS if name == "right" else -_STEP_SECONDS))


def _give_way() -> None:
    """To the engine and the cues, whenever they want the processor."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), 0x4000)  # this process, below normal
    else:
        os.nice(10)


def _wait_for_turns() -> None:
    """On Linux a thread that wakes may displace the engine, however nice it is. One of the batch class does not.

    Only later threads inherit the class. The idle class gives way better, but a busy machine would starve the buttons.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main(parent: Parent) -> None:
    _wait_for_turns()
    app = QApplication(["hybrid-bci"])
    app.setStyle("Fusion")
    app.setStyleSheet(theme.STYLE)
    console = Console(parent.send)
    console.setGeometry(app.primaryScreen().availableGeometry())
    console.showMaximized()
    parent.send("reply", None)
    _inbox = Inbox(parent, console.handle)
    app.exec()
