"""The participant's window in two kinds, which both draw a frame out of sight and then swap it in."""

import statistics
import time
from collections.abc import Callable
from itertools import pairwise

from PySide6.QtCore import QEvent, QRect
from PySide6.QtGui import QBackingStore, QOpenGLContext, QPainter, QSurfaceFormat, QWindow

Draw = Callable[[QPainter], None]
_GL_COLOR_BUFFER_BIT = 0x4000
_N_TEST_FRAMES = 12
_LEAST_REGULAR_INTERVALS = 8  # of those between the test frames


class Surface(QWindow):
    """A window that the CPU draws. Its swap is a copy, which the window system shows at one of its next refreshes."""

    is_synced = False  # whether a swap is known to wait for the refresh

    def __init__(self, on_event: Callable[[QEvent], None]) -> None:
        super().__init__()
        self._on_event = on_event
        self._store: QBackingStore | None = None

    def event(self, event: QEvent) -> bool:
        """Pass each of Qt's events to ``on_event``, and then handle it as usual."""
        self._on_event(event)
        return super().event(event)

    def draw(self, draw: Draw) -> None:
        """Have ``draw`` paint the next frame, out of sight."""
        if self._store is None:
            self._store = QBackingStore(self)
        store = self._store
        if store.size() != self.size():
            store.resize(self.size())
        store.beginPaint(QRect(0, 0, self.width(), self.height()))
        with QPainter(store.paintDevice()) as painter:
            draw(painter)
        store.endPaint()

    def swap(self) -> float:
        """Show what was drawn, and return the time on ``perf_counter`` at which that was done."""
        if self._store:
            self._store.flush(QRect(0, 0, self.width(), self.height()))
        return time.perf_counter()


class GlSurface(Surface):
    """A window that OpenGL draws. Its swap returns at the refresh that shows the frame, if the driver has vsync."""

    def __init__(self, on_event: Callable[[QEvent], None]) -> None:
        super().__init__(on_event)
        surface_format = QSurfaceFormat()
        surface_format.setSwapInterval(1)
        surface_format.setSamples(4)
        surface_format.setStencilBufferSize(8)
        self.setSurfaceType(QWindow.SurfaceType.OpenGLSurface)
        self.setFormat(surface_format)
        self._context = QOpenGLContext()
        self._context.setFormat(surface_format)
        self.is_usable = self._context.create()

    def draw(self, draw: Draw) -> None:
        """Have ``draw`` paint the next frame into the back buffer, and wait until the GPU has finished it."""
        from PySide6.QtOpenGL import QOpenGLPaintDevice

        if not self._context.makeCurrent(self):
            self.is_usable = False
            return
        device = QOpenGLPaintDevice(self.size() * self.devicePixelRatio())
        device.setDevicePixelRatio(self.devicePixelRatio())
        with QPainter(device) as painter:
            draw(painter)
        self._context.functions().glFinish()

    def swap(self) -> float:
        """Swap the buffers, and return the time on ``perf_counter`` at which that had happened."""
        if self.is_usable:
            self._context.swapBuffers(self)
            # Drivers return from the swap at once, but cannot finish the next drawing until it has happened.
            self._context.functions().glClear(_GL_COLOR_BUFFER_BIT)
            self._context.functions().glFinish()
        return time.perf_counter()

    def measure(self, draw: Draw, frame_seconds: float) -> None:
        """Set ``is_synced`` by testing whether swaps really wait for the refresh, which comes every ``frame_seconds``.

        Drawing has to be quick as well, since slow drawing could space the swaps evenly by itself.
        """
        swap_times = []
        drawing_seconds = []
        for _ in range(_N_TEST_FRAMES):
            began = time.perf_counter()
            self.draw(draw)
            drawing_seconds.append(time.perf_counter() - began)
            swap_times.append(self.swap())
        intervals = [later - earlier for earlier, later in pairwise(swap_times)]
        n_regular = sum(abs(interval / frame_seconds - 1) < 0.1 for interval in intervals)
        draws_quickly = statistics.median(drawing_seconds) < frame_seconds / 2
        self.is_synced = self.is_usable and n_regular >= _LEAST_REGULAR_INTERVALS and draws_quickly
