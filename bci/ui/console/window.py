"""The console's window."""

import os
import sys
import time
from contextlib import suppress
from typing import assert_never

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QResizeEvent
from PySide6.QtWidgets import QApplication, QLayout, QVBoxLayout, QWidget

from bci.ui.commands import Command, KeyPress, Pause, Seek, SendCommand, StartStep, Stop
from bci.ui.console import theme
from bci.ui.console.board import Board
from bci.ui.console.boxes import Banner, Messages
from bci.ui.console.controls import Controls
from bci.ui.console.messages import Batch, Notice, PreviewScene, RecordingFailed, Setup, Status, ToConsole
from bci.ui.console.stopping import StopDialog
from bci.ui.process import Done, Parent
from bci.ui.qt import Inbox, key_name

_FRAME_MS = 28
_LEAST_WIDTH_FOR_ONE_ROW = 1200  # of the buttons and the activity
_LEAST_HEIGHT_FOR_MARGINS = 500  # and for boxes of text that grow
_STEP_SECONDS = 10.0  # by which an arrow key moves through a recording


class Console(QWidget):
    """The operator's window. It says "Connecting" until it gets its ``Setup``."""

    def __init__(self, send: SendCommand) -> None:
        super().__init__(windowTitle="hybrid-bci")
        self._send = send
        self.setup: Setup | None = None
        self.messages = Messages()
        self.banner = Banner()
        self._waiting = theme.label("Connecting…", "font-size: 22px")
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(8, 8, 8, 8)
        self._column.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)  # no text may push it off the screen
        self.setMinimumSize(720, 400)
        self._column.addWidget(self._waiting, 1, Qt.AlignmentFlag.AlignCenter)
        self._elapsed = 0.0
        self._has_failed = False  # whether nothing is recorded any more
        self._timer = QTimer(interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.stop_dialog = StopDialog(self._send_after_code, self)

    def _build(self, setup: Setup) -> None:
        self.setup = setup
        self.controls = Controls(setup, self._send_after_code, self._request_stop)
        self.board = Board(setup, self._send, self.messages.say)
        self.setWindowTitle(f"hybrid-bci: {setup.title}")
        self._waiting.hide()
        for widget in (self.controls, self.banner, self.board, self.messages):
            self._column.addWidget(widget, stretch=1 if widget is self.board else 0)
        self._arrange()
        if setup.recording:
            self.messages.say(f"Recording to {setup.recording}", False)
        self._timer.timeout.connect(self.board.draw_frame)
        self._timer.start()
        _lower_priority()

    def _send_after_code(self, command: Command) -> None:
        """Send a button's command. Buttons leave the keyboard where it is, so a code may be typed but not entered.

        If that code is in doubt, a step takes a second click, since no code can be corrected after its first cue.
        """
        objection = self.board.strip.finish_typing()
        if objection and isinstance(command, StartStep):
            self.messages.say(f"{objection} Check the code, and press the button again.", True)
            return
        if objection:
            self.messages.say(objection, True)
        self._send(command)

    def _request_stop(self) -> None:
        """Stop, but ask first while a session is recorded, since a slip of the hand should not end it."""
        if self.setup and self.setup.asks_before_stopping and not self._has_failed:
            self._update_stop_dialog()
            self.stop_dialog.open()
        else:
            self._send_after_code(Stop())

    def _update_stop_dialog(self) -> None:
        bar = self.board.verdict
        self.stop_dialog.show_status(self.controls.status, has_draft=bar is not None and bar.notes.has_draft)

    def _arrange(self) -> None:
        is_low = self.height() < _LEAST_HEIGHT_FOR_MARGINS
        margin = 3 if is_low else 8
        self._column.setContentsMargins(margin, margin, margin, margin)
        self._column.setSpacing(min(margin, 6))
        self.controls.set_compact(self.width() < _LEAST_WIDTH_FOR_ONE_ROW)
        self.board.arrange_for(self.size())
        self.board.summary.lines.limit_lines(2, 2 if is_low else 4)
        if is_low:
            self.messages.limit_lines(2, 2)
        elif self.board.tabs:
            self.messages.limit_lines(2, 4)
        else:
            self.messages.limit_lines(3, 6)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Lay the panels out for the new size."""
        if self.setup:
            self._arrange()

    def handle(self, message: ToConsole) -> None:
        """Show what the session has sent."""
        match message:
            case Setup():
                self._build(message)
            case Batch():
                self.board.add(message)
                self.controls.show_time(message.elapsed)
                self.banner.show_alarm(message.alarm)
                self._elapsed = message.elapsed
            case Status():
                self.controls.show_status(message)
                self.board.show_status(message)
                if self.stop_dialog.isVisible():
                    self._update_stop_dialog()
            case PreviewScene(scene):
                if self.board.preview:
                    self.board.preview.show_scene(scene)
            case Notice(text, is_warning):
                self.messages.say(text, is_warning)
            case RecordingFailed(reason):
                self._has_failed = True
                self.stop_dialog.reject()  # it says that everything is kept
                self._timer.stop()
                self.controls.time.setText("Not recording")
                self.banner.show_alarm(reason)
                QApplication.alert(self)
            case _:
                assert_never(message)

    def closeEvent(self, event: QCloseEvent) -> None:
        """Do as the button Stop does, and stay open until the session has finished its files."""
        if self.setup is None:
            return
        event.ignore()
        self._request_stop()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Act on the operator's keys, and pass the participant's on to the session."""
        name = key_name(event)
        if event.key() == Qt.Key.Key_F11:
            self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)
        elif self.setup is None:
            return
        elif event.key() == Qt.Key.Key_Escape and self.setup.pauses_on_escape:
            self._send(Pause())
        elif event.key() == Qt.Key.Key_Escape:
            self._request_stop()
        elif name and self.setup.recording:  # the participant's keyboard, after a click in this window
            self._send(KeyPress(name, time.perf_counter()))
        elif name == "space" and self.controls.seeker:
            self.controls.toggle_pause()
        elif name in ("left", "right") and self.controls.seeker:
            step = _STEP_SECONDS if name == "right" else -_STEP_SECONDS
            self._send(Seek(self._elapsed + step))


def _lower_priority() -> None:
    """Give way to the engine and the cues whenever they want the processor."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), 0x4000)  # this process, below normal
    else:
        os.nice(10)


def _use_batch_scheduling() -> None:
    """Put this process into Linux's batch scheduling class.

    An ordinary thread that wakes may displace the engine, however nice it is, and one of the batch class does not.
    Only later threads inherit the class. The idle class gives way better, but a busy machine would starve the buttons.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main(parent: Parent) -> None:
    """Open the console, and show what the parent sends."""
    _use_batch_scheduling()
    app = QApplication(["hybrid-bci"])
    app.setStyle("Fusion")
    app.setStyleSheet(theme.STYLE)
    console = Console(parent.send)
    console.setGeometry(app.primaryScreen().availableGeometry())
    console.showMaximized()
    parent.send(Done())
    _inbox = Inbox(parent, console.handle)
    app.exec()
