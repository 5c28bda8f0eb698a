"""Putting scenes on a surface at their times: each is drawn ahead, and swapped in when it is due."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QImage, QPainter

from bci.ui.screen.painting import draw_patch, draw_scene
from bci.ui.screen.pictures import Playing, Stills
from bci.ui.screen.surfaces import Surface
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema.components import Component, Video
from paradigms.talkers import STAND_IN

FLASH_SECONDS = 0.1
_DRAWING_SECONDS = 0.035  # before its swap, a scene is drawn
_SPIN_SECONDS = 0.002  # the last of a wait, for which no timer is trusted
_STAND_IN_SECONDS = 1 / 30


class _Due(NamedTuple):
    ticket: int
    scene: Scene
    at: float
    videos: dict[Component, Playing]


class Presenter:
    def __init__(
        self,
        surface: Surface,
        frame: float,
        background: str,
        patch: str | None,
        stills: Stills,
        send: Callable[..., None],
    ) -> None:
        self._surface, self._frame, self._background, self._patch = surface, frame, background, patch
        self._stills, self._send = stills, send
        self._now = _Due(0, Scene(), -math.inf, {})  # with the time of its swap
        self._queue: deque[_Due] = deque()
        self._is_prepared = self._is_lit = False
        self._is_stale = True
        self._drawn = -math.inf
        self._timer = QTimer(singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)

    def show(self, ticket: int, scene: Scene, at: float) -> None:
        earlier, videos = (self._queue[-1] if self._queue else self._now).videos, {}
        for part, age in scene.items:
            if isinstance(part, Video) and not part.file.startswith(STAND_IN):
                running = earlier.get(part) if age else None
                height = math.ceil(part.size * self._stills.height)
                videos[part] = running or Playing(part.file, self._stills[part.file], height)
        self._queue.append(_Due(ticket, scene, at, videos))  # type: ignore[arg-type]
        self._timer.start(0)

    def update(self, news: FeedbackState | None) -> None:
        if self._queue:
            self._queue[-1] = self._queue[-1]._replace(scene=replace(self._queue[-1].scene, news=news))
        else:
            self._now = self._now._replace(scene=replace(self._now.scene, news=news))
            self.refresh()

    def refresh(self) -> None:
        self._is_stale, self._is_prepared = True, False
        self._timer.start(0)

    def _draw(self, due: _Due, seconds: float, is_lit: bool) -> None:
        def image(part: Component, file: str) -> QImage:
            return due.videos[part].image if part in due.videos else self._stills[file]

        def draw(painter: QPainter) -> None:
            size = self._surface.width(), self._surface.height()
            draw_scene(painter, *size, due.scene, self._background, image, seconds)
            if self._patch:
                draw_patch(painter, *size, self._patch, is_lit)

        if self._surface.isExposed():
            self._surface.draw(draw)

    def _tick(self) -> None:
        wake = math.inf
        if self._queue:
            swap = self._queue[0].at - (self._frame / 2 if self._surface.is_synced else 0)
            wake = swap - _DRAWING_SECONDS
            if time.perf_counter() >= wake - 0.001:
                self._wake_at(self._present(swap))
                return
        self._wake_at(min(wake, self._animate(wake)))

    def _wake_at(self, moment: float) -> None:
        if math.isfinite(moment):
            self._timer.start(max(int(1000 * (moment - time.perf_counter())), 0))

    def _present(self, swap: float) -> float:
        due = self._queue[0]
        if not self._is_prepared:
            self._draw(due, 0.0, due.scene.flash)
            self._is_prepared = True
        if swap - time.perf_counter() > _SPIN_SECONDS + 0.001:
            return swap - _SPIN_SECONDS
        while time.perf_counter() < swap:
            continue
        is_seen = self._surface.isExposed()
        shown = self._surface.swap() if is_seen else time.perf_counter()
        self._send("started" if is_seen else "unseen", due.ticket, shown)
        for video in self._now.videos.values():
            if video not in due.videos.values():
                video.close()
                if video.n_dropped:
                    self._send("dropped", video.file, video.n_dropped, shown)
        self._now, self._drawn = self._queue.popleft()._replace(at=shown), shown
        self._is_prepared, self._is_stale, self._is_lit = False, False, due.scene.flash and bool(self._patch)
        return shown

    def _animate(self, free_until: float) -> float:
        """Redraw the scene that is on if anything in it has changed, and give the time to look again."""
        now, scene, videos = time.perf_counter(), self._now.scene, self._now.videos
        seconds, wake = now - self._now.at, math.inf
        if self._is_lit:
            # The patch goes dark before the next scene is drawn, or two flashes would be one.
            wake = min(self._now.at + FLASH_SECONDS, free_until - self._frame)
            if now >= wake - 0.001:
                self._is_lit, self._is_stale, wake = False, True, math.inf
        for part, age in scene.items:
            if part in videos:
                self._is_stale |= videos[part].advance(age + seconds + self._frame / 2)
            elif isinstance(part, Video):
                self._is_stale |= now - self._drawn >= _STAND_IN_SECONDS - self._frame / 2
            wake = min(wake, now + self._frame / 2) if isinstance(part, Video) else wake
        if self._is_stale and self._surface.isExposed():
            self._draw(self._now, seconds if math.isfinite(seconds) else 0.0, self._is_lit)
            self._is_stale, self._drawn = False, now
            self._surface.swap()
        return wake
