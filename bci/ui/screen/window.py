"""The participant's window: where it goes, and what its keys do."""

import sys
import time
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QEvent, QEventLoop, QRect, Qt, QTimer
from PySide6.QtGui import QCursor, QGuiApplication, QKeyEvent, QScreen

from bci.errors import InputError
from bci.ui.process import Message, Parent
from bci.ui.qt import Inbox, key_name
from bci.ui.screen.painting import draw_scene
from bci.ui.screen.pictures import Stills
from bci.ui.screen.presenter import Presenter
from bci.ui.screen.surfaces import GlSurface, Surface
from paradigms.run.ports import Scene
from paradigms.schema.components import Text

_FLICKER_MS = 100  # for which a window that changes its size may count as hidden
_SETTLING_SECONDS = 0.3  # for a desktop's animation, before the first cue
_WINDOWED = (0.503, 0.67, 0.23)  # left, top and width as shares of the monitor: over the console's preview


def _monitor(number: int | str | None) -> QScreen:
    primary = QGuiApplication.primaryScreen()
    screens = sorted(QGuiApplication.screens(), key=lambda s: (s is not primary, s.geometry().x(), s.geometry().y()))
    if isinstance(number, int) and number > len(screens):
        known = ", ".join(f"{at} ({s.size().width()}x{s.size().height()})" for at, s in enumerate(screens, 1))
        raise InputError(f"screen.monitor: there is no monitor {number}. Connect it, or choose from: {known}.")
    return screens[number - 1] if isinstance(number, int) else primary if number == "all" else screens[-1]


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
        QGuiApplication.processEvents(QEventLoop.ProcessEventsFlag.AllEvents)
    return condition()


class _Window:
    def __init__(self, parent: Parent, look: dict[str, Any], files: list[str], is_rehearsal: bool) -> None:
        self._parent, self._screen = parent, _monitor(look["monitor"])
        self._spans = look["monitor"] == "all"
        self._shares = self._spans or self._screen is QGuiApplication.primaryScreen()  # the console's monitor
        self._is_full = not (is_rehearsal and self._shares) if look["fullscreen"] is None else look["fullscreen"]
        self.frame = 1 / (rate if 20 <= (rate := self._screen.refreshRate()) <= 1000 else 60)
        stills = Stills(round(self._screen.size().height() * self._screen.devicePixelRatio()))
        for file in files:
            stills[file]
        self._presenter: Presenter | None = None
        self.surface = self._best_surface(look["vsync"], look["background"])
        self._presenter = Presenter(
            self.surface, self.frame, look["background"], look["photodiode"], stills, parent.send
        )
        self._presenter.refresh()
        self.place = self.surface.geometry().getRect()
        self._rest()

    def _best_surface(self, wants_sync: bool, background: str) -> Surface:
        warm_up = Scene(items=((Text(text="Warm up", colour=background), 0.0),))  # loads the font, unseen

        def draw(painter: Any) -> None:
            draw_scene(painter, surface.width(), surface.height(), warm_up, background, lambda part, file: painter)

        surface: Surface
        if wants_sync and (surface := GlSurface(self._on_event)).is_usable:
            self._open(surface)
            surface.measure(draw, self.frame)
            if surface.is_synced:
                return surface
            surface.destroy()
        self._open(surface := Surface(self._on_event))
        surface.draw(draw)
        return surface

    def _open(self, surface: Surface) -> None:
        # The window system confirms a hiding late, and that news would pass for the state after this showing.
        _comes_true(lambda: surface.isVisible() or not surface.isExposed(), 2)
        if not (surface.isVisible() and surface.isExposed()):
            surface.setTitle("hybrid-bci: participant")
            surface.setScreen(self._screen)
            if not self._is_full:
                free = self._screen.availableGeometry()
                left, top, width = (
                    round(a * b) for a, b in zip(_WINDOWED, (free.width(), free.height(), free.width()), strict=True)
                )
                surface.setGeometry(QRect(free.left() + left, free.top() + top, width, width * 9 // 16))
                surface.showNormal()
            else:
                surface.setCursor(QCursor(Qt.CursorShape.BlankCursor))
                surface.setFlag(Qt.WindowType.FramelessWindowHint, self._spans)
                surface.setGeometry(self._screen.virtualGeometry() if self._spans else self._screen.geometry())
                (surface.showNormal if self._spans else surface.showFullScreen)()
        surface.raise_()
        surface.requestActivate()
        if not _comes_true(surface.isExposed, 10):
            raise InputError("The participant's window does not appear. Check that its monitor is on.")

    def _rest(self) -> None:
        self._is_needed = False
        if self._shares:
            self.surface.hide()

    def _on_event(self, event: QEvent) -> None:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            if event.key() == Qt.Key.Key_Escape:
                self._parent.send("escape")
            elif event.key() == Qt.Key.Key_F11:
                is_full = self.surface.windowState() == Qt.WindowState.WindowFullScreen
                (self.surface.showNormal if is_full else self.surface.showFullScreen)()
            elif name := key_name(event):
                self._parent.send("key", name, time.perf_counter())
        elif event.type() == QEvent.Type.Close:
            QGuiApplication.exit(0)
        elif event.type() in (QEvent.Type.Expose, QEvent.Type.Resize) and self._presenter:
            self._presenter.refresh()
            if not self.surface.isExposed():
                QTimer.singleShot(_FLICKER_MS, self._check_exposure)

    def _check_exposure(self) -> None:
        if self._is_needed and not self.surface.isExposed():
            self._parent.send("hidden")

    def handle(self, message: Message) -> None:
        assert self._presenter
        if message[0] == "show":
            self._presenter.show(*message[1:])
        elif message[0] == "update":
            self._presenter.update(message[1])
        elif message[0] == "open":
            self._open(self.surface)
            _comes_true(lambda: False, _SETTLING_SECONDS)
            self._is_needed = True
            self._parent.send("reply", None)
        else:
            self._rest()


def _stay_awake() -> None:
    """A participant who keeps still for an hour must not send the display to sleep."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(0x80000003))  # display and system, until exit


def main(parent: Parent) -> None:
    _stay_awake()
    app = QGuiApplication(["hybrid-bci"])
    app.setQuitOnLastWindowClosed(False)
    window = _Window(parent, *parent.receive()[1:])
    parent.send("reply", {"frame": window.frame, "is_synced": window.surface.is_synced, "place": window.place})
    _inbox = Inbox(parent, window.handle)
    app.exec()
