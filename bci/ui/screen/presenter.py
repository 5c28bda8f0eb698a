"""Putting scenes on a surface at their times: each is drawn ahead, and swapped in when it is due."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QImage, QPainter

from bci.ui.process import StimulusStarted
from bci.ui.screen.messages import FramesDropped, FromScreen, SceneUnseen
from bci.ui.screen.painting import draw_patch, draw_scene
from bci.ui.screen.pictures import PlayingVideo, Stills
from bci.ui.screen.surfaces import Surface
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema.components import Component, Video
from paradigms.talkers import STAND_IN

FLASH_SECONDS = 0.1  # for which the photodiode's patch is lit
_DRAWING_SECONDS = 0.035  # a scene is drawn so long before its swap
_SPIN_SECONDS = 0.002  # the end of a wait, for which no timer is trusted
_TIMER_SECONDS = 0.001  # the resolution of Qt's timers
_STAND_IN_SECONDS = 1 / 30  # between two frames of a drawn face that stands in for a video


@dataclass
class _TimedScene:
    """A scene that is scheduled or on the screen, with its videos."""

    ticket: int
    scene: Scene
    onset: float  # when it is due; once it is on, when it was swapped in
    videos: dict[Component, PlayingVideo]


class Presenter:
    """Shows scenes on a surface, keeps their videos and feedback moving, and reports each swap through ``send``.

    ``frame`` is the display's refresh period in seconds, and ``patch`` the corner of the photodiode's patch, if any.
    """

    def __init__(
        self,
        surface: Surface,
        frame: float,
        background: str,
        patch: str | None,
        stills: Stills,
        send: Callable[[FromScreen], None],
    ) -> None:
        self._surface = surface
        self._frame = frame
        self._background = background
        self._patch = patch
        self._stills = stills
        self._send = send
        self._current = _TimedScene(0, Scene(), -math.inf, {})
        self._scheduled: deque[_TimedScene] = deque()
        self._is_next_drawn = False  # whether the back buffer holds the next scene
        self._is_patch_lit = False
        self._needs_redraw = True
        self._last_drawn = -math.inf
        self._timer = QTimer(singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)

    @property
    def _newest(self) -> _TimedScene:
        return self._scheduled[-1] if self._scheduled else self._current

    def show(self, ticket: int, scene: Scene, due: float) -> None:
        """Schedule a scene. A video that was already on in the one before goes on playing."""
        videos: dict[Component, PlayingVideo] = {}
        for part, age in scene.items:
            if isinstance(part, Video) and not part.file.startswith(STAND_IN):
                running = self._newest.videos.get(part) if age else None
                height = math.ceil(part.size * self._stills.height)
                videos[part] = running or PlayingVideo(part.file, self._stills[part.file], height)
        self._scheduled.append(_TimedScene(ticket, scene, due, videos))
        self._timer.start(0)

    def update(self, feedback: FeedbackState | None) -> None:
        """Put new feedback into the current scene and those that follow it, and draw it at once.

        A scene that is drawn and waits for its swap is left alone until then, so that its onset stays on time.
        """
        for timed in (self._current, *self._scheduled):
            timed.scene = replace(timed.scene, feedback=feedback)
        self._needs_redraw = True
        self._timer.start(0)

    def refresh(self) -> None:
        """Draw the current scene again as soon as there is time."""
        self._needs_redraw = True
        self._is_next_drawn = False
        self._timer.start(0)

    def _draw(self, timed: _TimedScene, seconds: float, is_lit: bool) -> None:
        """Draw a scene into the back buffer, as it looks ``seconds`` after its onset."""

        def image(part: Component, file: str) -> QImage:
            return timed.videos[part].image if part in timed.videos else self._stills[file]

        def draw(painter: QPainter) -> None:
            width = self._surface.width()
            height = self._surface.height()
            draw_scene(painter, width, height, timed.scene, self._background, image, seconds)
            if self._patch:
                draw_patch(painter, width, height, self._patch, is_lit)

        if self._surface.isExposed():
            self._surface.draw(draw)

    def _tick(self) -> None:
        draw_time = math.inf
        if self._scheduled:
            swap_time = self._scheduled[0].onset
            if self._surface.is_synced:
                swap_time -= self._frame / 2  # the swap waits for a refresh, and this makes it the nearest one
            draw_time = swap_time - _DRAWING_SECONDS
            if time.perf_counter() >= draw_time - _TIMER_SECONDS:
                self._wake_at(self._present(swap_time))
                return
        self._wake_at(min(draw_time, self._animate(draw_time)))

    def _wake_at(self, moment: float) -> None:
        if math.isfinite(moment):
            self._timer.start(max(int(1000 * (moment - time.perf_counter())), 0))

    def _present(self, swap_time: float) -> float:
        """Draw the next scene, swap it in if its time has come, and return when to look again."""
        coming = self._scheduled[0]
        if not self._is_next_drawn:
            self._draw(coming, 0.0, coming.scene.flash)
            self._is_next_drawn = True
            self._needs_redraw = False
        if swap_time - time.perf_counter() > _SPIN_SECONDS + _TIMER_SECONDS:
            return swap_time - _SPIN_SECONDS
        while time.perf_counter() < swap_time:
            continue
        if self._surface.isExposed():
            coming.onset = self._surface.swap()
            self._send(StimulusStarted(coming.ticket, coming.onset))
        else:
            coming.onset = time.perf_counter()
            self._send(SceneUnseen(coming.ticket))
        self._close_ended_videos(coming)
        self._current = self._scheduled.popleft()
        self._last_drawn = coming.onset
        self._is_next_drawn = False
        self._is_patch_lit = coming.scene.flash and self._patch is not None
        return coming.onset

    def _close_ended_videos(self, coming: _TimedScene) -> None:
        for video in self._current.videos.values():
            if video not in coming.videos.values():
                video.close()
                if video.n_dropped:
                    self._send(FramesDropped(video.file, video.n_dropped, coming.onset))

    def _animate(self, free_until: float) -> float:
        """Redraw the current scene if anything in it has changed, and return when to look again."""
        now = time.perf_counter()
        current = self._current
        seconds = now - current.onset
        wake = math.inf
        if self._is_patch_lit:
            # The patch goes dark before the next scene is drawn, or two flashes would be one.
            dark_time = min(current.onset + FLASH_SECONDS, free_until - self._frame)
            if now >= dark_time - _TIMER_SECONDS:
                self._is_patch_lit = False
                self._needs_redraw = True
            else:
                wake = dark_time
        for part, age in current.scene.items:
            if not isinstance(part, Video):
                continue
            if part in current.videos:
                self._needs_redraw |= current.videos[part].advance(age + seconds + self._frame / 2)
            else:
                self._needs_redraw |= now - self._last_drawn >= _STAND_IN_SECONDS - self._frame / 2
            wake = min(wake, now + self._frame / 2)
        if self._needs_redraw and self._surface.isExposed():
            self._draw(current, seconds if math.isfinite(seconds) else 0.0, self._is_patch_lit)
            self._needs_redraw = False
            self._last_drawn = now
            self._surface.swap()
        return wake
