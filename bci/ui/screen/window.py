"""The participant's window: where it goes, and what its keys do."""

import sys
import time
from collections.abc import Callable
from typing import Any, assert_never

from PySide6.QtCore import QEvent, QEventLoop, QRect, Qt, QTimer
from PySide6.QtGui import QCursor, QGuiApplication, QKeyEvent, QScreen

from bci.errors import InputError
from bci.ui.commands import KeyPress, Pause
from bci.ui.process import Done, Parent
from bci.ui.qt import Inbox, key_name
from bci.ui.screen.messages import (
    OpenWindow,
    ScreenReady,
    ScreenSetup,
    ShowScene,
    StepAside,
    ToScreen,
    UpdateFeedback,
    WindowHidden,
)
from bci.ui.screen.painting import draw_scene
from bci.ui.screen.pictures import Stills
from bci.ui.screen.presenter import Presenter
from bci.ui.screen.surfaces import GlSurface, Surface
from paradigms.run.ports import Scene
from paradigms.schema.components import Text

_FLICKER_MS = 100  # for which a window that changes its size may count as hidden
_SETTLING_SECONDS = 0.3  # for a desktop's animation, before the first cue
# A window that is not full screen lies over the console's preview. These are shares of the monitor.
_WINDOWED_LEFT = 0.503
_WINDOWED_TOP = 0.67
_WINDOWED_WIDTH = 0.23


def _choose_monitor(choice: int | str | None) -> QScreen:
    """The monitor of that number, counted from the primary one; the primary for "all"; by default the last."""
    primary = QGuiApplication.primaryScreen()
    if choice == "all":
        return primary
    monitors = sorted(
        QGuiApplication.screens(),
        key=lambda monitor: (monitor is not primary, monitor.geometry().x(), monitor.geometry().y()),
    )
    if not isinstance(choice, int):
        return monitors[-1]
    if choice > len(monitors):
        sizes = [monitor.size() for monitor in monitors]
        known = ", ".join(f"{number} ({size.width()}x{size.height()})" for number, size in enumerate(sizes, 1))
        raise InputError(f"screen.monitor: there is no monitor {choice}. Connect it, or choose from: {known}.")
    return monitors[choice - 1]


def _frame_seconds(monitor: QScreen) -> float:
    """The time between two refreshes. A rate that no display has is taken as 60 Hz."""
    rate = monitor.refreshRate()
    return 1 / rate if 20 <= rate <= 1000 else 1 / 60


def _process_events_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Run Qt's events for at most ``seconds``, and return whether ``condition`` came true."""
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
        QGuiApplication.processEvents(QEventLoop.ProcessEventsFlag.AllEvents)
    return condition()


class _Window:
    """The participant's window, with the presenter that draws into it."""

    def __init__(self, parent: Parent, setup: ScreenSetup) -> None:
        self._parent = parent
        self._monitor = _choose_monitor(setup.monitor)
        self._spans_monitors = setup.monitor == "all"
        self._is_on_console_monitor = self._monitor is QGuiApplication.primaryScreen() or self._spans_monitors
        self._is_fullscreen = setup.fullscreen
        if setup.fullscreen is None:
            self._is_fullscreen = not (setup.is_simulated and self._is_on_console_monitor)
        self._is_needed = False  # whether cues are running
        self._frame = _frame_seconds(self._monitor)
        stills = Stills(round(self._monitor.size().height() * self._monitor.devicePixelRatio()))
        for file in setup.files:
            stills[file]  # loads it
        self._presenter: Presenter | None = None  # events arrive while the surface is being chosen
        self._surface = self._best_surface(setup.vsync, setup.background)
        self._presenter = Presenter(self._surface, self._frame, setup.background, setup.photodiode, stills, parent.send)
        self._presenter.refresh()
        area = self._surface.geometry()
        place = (area.x(), area.y(), area.width(), area.height())
        self.ready = ScreenReady(frame=self._frame, is_synced=self._surface.is_synced, place=place)
        self._step_aside()

    def _best_surface(self, wants_sync: bool, background: str) -> Surface:
        """An OpenGL surface if that is wanted and swaps in step with the display, or else a plain one."""
        warm_up = Scene(items=((Text(text="Warm up", colour=background), 0.0),))  # loads the font, unseen
        surface: Surface

        def draw(painter: Any) -> None:
            draw_scene(painter, surface.width(), surface.height(), warm_up, background, lambda part, file: painter)

        if wants_sync:
            surface = GlSurface(self._on_event)
            if surface.is_usable:
                self._open(surface)
                surface.measure(draw, self._frame)
                if surface.is_synced:
                    return surface
                surface.destroy()
        surface = Surface(self._on_event)
        self._open(surface)
        surface.draw(draw)
        return surface

    def _open(self, surface: Surface) -> None:
        # The window system confirms a hiding late, and that event would pass for the state after this showing.
        _process_events_until(lambda: surface.isVisible() or not surface.isExposed(), 2)
        if not (surface.isVisible() and surface.isExposed()):
            surface.setTitle("hybrid-bci: participant")
            surface.setScreen(self._monitor)
            if self._is_fullscreen:
                self._show_fullscreen(surface)
            else:
                self._show_windowed(surface)
        surface.raise_()
        surface.requestActivate()
        if not _process_events_until(surface.isExposed, 10):
            raise InputError("The participant's window does not appear. Check that its monitor is on.")

    def _show_windowed(self, surface: Surface) -> None:
        free = self._monitor.availableGeometry()
        left = free.left() + round(_WINDOWED_LEFT * free.width())
        top = free.top() + round(_WINDOWED_TOP * free.height())
        width = round(_WINDOWED_WIDTH * free.width())
        surface.setGeometry(QRect(left, top, width, width * 9 // 16))
        surface.showNormal()

    def _show_fullscreen(self, surface: Surface) -> None:
        surface.setCursor(QCursor(Qt.CursorShape.BlankCursor))
        surface.setFlag(Qt.WindowType.FramelessWindowHint, self._spans_monitors)
        if self._spans_monitors:
            surface.setGeometry(self._monitor.virtualGeometry())
            surface.showNormal()
        else:
            surface.setGeometry(self._monitor.geometry())
            surface.showFullScreen()

    def _step_aside(self) -> None:
        self._is_needed = False
        if self._is_on_console_monitor:
            self._surface.hide()

    def _on_event(self, event: QEvent) -> None:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            self._on_key(event)
        elif event.type() == QEvent.Type.Close:
            QGuiApplication.exit(0)
        elif event.type() in (QEvent.Type.Expose, QEvent.Type.Resize) and self._presenter:
            self._presenter.refresh()
            if not self._surface.isExposed():
                QTimer.singleShot(_FLICKER_MS, self._check_exposure)

    def _on_key(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._parent.send(Pause())
        elif event.key() == Qt.Key.Key_F11:
            if self._surface.windowState() == Qt.WindowState.WindowFullScreen:
                self._surface.showNormal()
            else:
                self._surface.showFullScreen()
        elif name := key_name(event):
            self._parent.send(KeyPress(name, time.perf_counter()))

    def _check_exposure(self) -> None:
        if self._is_needed and not self._surface.isExposed():
            self._parent.send(WindowHidden())

    def handle(self, message: ToScreen) -> None:
        """Do what the session asks for."""
        assert self._presenter
        match message:
            case ShowScene(ticket, scene, due):
                self._presenter.show(ticket, scene, due)
            case UpdateFeedback(feedback):
                self._presenter.update(feedback)
            case OpenWindow():
                self._open(self._surface)
                _process_events_until(lambda: False, _SETTLING_SECONDS)
                self._is_needed = True
                self._parent.send(Done())
            case StepAside():
                self._step_aside()
            case _:
                assert_never(message)


def _stay_awake() -> None:
    """Keep the display on, though the participant may keep still for an hour."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(0x80000003))  # display and system, until exit


def main(parent: Parent) -> None:
    """Open the window that the parent describes, and show what it orders."""
    _stay_awake()
    app = QGuiApplication(["hybrid-bci"])
    app.setQuitOnLastWindowClosed(False)
    window = _Window(parent, parent.receive(ScreenSetup))
    parent.send(window.ready)
    _inbox = Inbox(parent, window.handle)
    app.exec()
