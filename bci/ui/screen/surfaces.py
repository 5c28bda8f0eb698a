"""Two ways to draw a frame out of sight and then swap it in."""

import statistics
import time
from collections.abc import Callable
from itertools import pairwise

from PySide6.QtCore import QEvent, QRect
from PySide6.QtGui import QBackingStore, QOpenGLContext, QPainter, QSurfaceFormat, QWindow

Draw = Callable[[QPainter], None]
_COLOUR_BUFFER = 0x4000


class Surface(QWindow):
    """Drawn by the processor. Its swap is a copy that the window system shows at one of its next refreshes."""

    is_synced = False

    def __init__(self, on_event: Callable[[QEvent], None]) -> None:
        super().__init__()
        self._on_event = on_event
        self._store: QBackingStore | None = None

    def event(self, event: QEvent) -> bool:
        self._on_event(event)
        return super().event(event)

    def draw(self, draw: Draw) -> None:
        self._store = store = self._store or QBackingStore(self)
        if store.size() != self.size():
            store.resize(self.size())
        store.beginPaint(QRect(0, 0, self.width(), self.height()))
        with QPainter(store.paintDevice()) as painter:
            draw(painter)
        store.endPaint()

    def swap(self) -> float:
        """Show what was drawn, and give the moment at which that was done."""
        if self._store:
            self._store.flush(QRect(0, 0, self.width(), self.height()))
        return time.perf_counter()


class GlSurface(Surface):
    """Drawn by OpenGL. Its swap returns at the refresh that shows the frame, if the driver keeps to that."""

    def __init__(self, on_event: Callable[[QEvent], None]) -> None:
        super().__init__(on_event)
        wanted = QSurfaceFormat()
        wanted.setSwapInterval(1)
        wanted.setSamples(4)
        wanted.setStencilBufferSize(8)
        self.setSurfaceType(QWindow.SurfaceType.OpenGLSurface)
        self.setFormat(wanted)
        self._context = QOpenGLContext()
        self._context.setFormat(wanted)
        self.is_usable = self._context.create()

    def draw(self, draw: Draw) -> None:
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
        if self.is_usable:
            self._context.swapBuffers(self)
            # Drivers return from the swap at once, but cannot finish the next drawing until it has happened.
            self._context.functions().glClear(_COLOUR_BUFFER)
            self._context.functions().glFinish()
        return time.perf_counter()

    def measure(self, draw: Draw, frame: float) -> None:
        """Find out whether swaps really wait for the refresh."""
        times, efforts = [], []
        for _ in range(12):
            began = time.perf_counter()
            self.draw(draw)
            efforts.append(time.perf_counter() - began)
            times.append(self.swap())
        regular = sum(abs((later - earlier) / frame - 1) < 0.1 for earlier, later in pairwise(times))
        self.is_synced = self.is_usable and regular >= 8 and statistics.median(efforts) < frame / 2
