"""Reading images, and decoding videos frame by frame."""

import queue
import threading
from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any, NamedTuple

from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QImageReader, QTransform

from bci.errors import InputError
from bci.ui.media import open_media

MAX_BYTES = 2 << 30  # of a session's pictures, at the screen's size
_FRAMES_AHEAD = 6
_DEFAULT_FRAME_RATE = 25  # of a video that states neither its frames' times nor a rate


class Frame(NamedTuple):
    """One frame of a video."""

    seconds: float  # from the first frame
    image: QImage


def _as_image(frame: Any, max_height: int, pixel_aspect: float) -> QImage:
    """A PyAV frame as an upright image with square pixels."""
    scale = min(max_height / frame.height, 1)
    width = max(round(frame.width * scale * pixel_aspect), 1)
    height = max(round(frame.height * scale), 1)
    scaled = frame.reformat(width, height, "bgra")
    plane = scaled.planes[0]
    image = QImage(bytes(plane), width, height, plane.line_size, QImage.Format.Format_RGB32)
    if frame.rotation:
        return image.transformed(QTransform().rotate(-frame.rotation))
    return image.copy()  # which owns its pixels


def frames(file: str, height: int) -> Generator[Frame, None, None]:
    """Decode the frames of a file's first video track, at most ``height`` pixels high. Without one, there are none."""
    with open_media(file, "a picture or a video") as container:
        if not container.streams.video:
            return
        track = container.streams.video[0]
        first_time = None
        for index, frame in enumerate(container.decode(track)):
            time = frame.time
            if time is None:
                time = index / float(track.average_rate or _DEFAULT_FRAME_RATE)
            if first_time is None:
                first_time = time
            yield Frame(time - first_time, _as_image(frame, height, float(track.sample_aspect_ratio or 1)))


class Stills:
    """A cache of images and of videos' first frames, by file, scaled to at most ``height`` pixels."""

    def __init__(self, height: int) -> None:
        self.height = height
        self._images: dict[str, QImage] = {}
        self._n_bytes = 0

    def __getitem__(self, file: str) -> QImage:
        if file not in self._images:
            image = self._read(file)
            if image.height() > self.height:
                image = image.scaledToHeight(self.height, Qt.TransformationMode.SmoothTransformation)
            self._images[file] = image
            self._n_bytes += image.sizeInBytes()
            if self._n_bytes > MAX_BYTES:
                raise InputError(f"The session's pictures take over {MAX_BYTES >> 30} GB, the limit. Use fewer.")
        return self._images[file]

    def _read(self, file: str) -> QImage:
        """The file as an image if Qt can read it, and otherwise its first frame as a video."""
        reader = QImageReader(file)
        reader.setAutoTransform(True)
        image = reader.read()
        if not image.isNull():
            return image
        with closing(frames(file, self.height)) as video:
            frame = next(video, None)
        if frame is None:
            raise InputError(f"'{file}' holds no picture. Choose another file.")
        return frame.image


class PlayingVideo:
    """A video that is being played, which a thread decodes a few frames ahead. After its end the last frame stays."""

    def __init__(self, file: str, first: QImage, height: int) -> None:
        self.file = file
        self.image = first  # the frame to show
        self.n_dropped = 0  # frames that were passed over without being shown
        self._decoded: queue.Queue[Frame] = queue.Queue(_FRAMES_AHEAD)
        self._next: Frame | None = None  # taken from the queue, but not due yet
        self._is_closed = False
        threading.Thread(target=self._decode, args=(height,), daemon=True).start()

    def _decode(self, height: int) -> None:
        for frame in frames(self.file, height):
            if self._is_closed:
                return
            if frame.seconds:  # the first frame is there already
                self._decoded.put(frame)

    def advance(self, seconds: float) -> bool:
        """Move on to the frame that is due ``seconds`` into the video, and return whether it is a new one."""
        n_taken = 0
        with suppress(queue.Empty):
            while True:
                if self._next is None:
                    self._next = self._decoded.get_nowait()
                if self._next.seconds > seconds:
                    break
                self.image = self._next.image
                self._next = None
                n_taken += 1
        self.n_dropped += max(n_taken - 1, 0)
        return n_taken > 0

    def close(self) -> None:
        """Stop decoding."""
        self._is_closed = True
        with suppress(queue.Empty):
            self._decoded.get_nowait()  # frees the thread, if it is waiting for room in the queue
