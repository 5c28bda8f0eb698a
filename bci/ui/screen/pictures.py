"""Images, and videos frame by frame."""

import queue
import threading
from collections.abc import Iterator
from contextlib import closing, suppress

from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QImageReader, QTransform

from bci.errors import InputError
from bci.ui.media import open_media

MAX_BYTES = 2 << 30  # of a session's pictures, at the screen's size
Frame = tuple[float, QImage]


def frames(file: str, height: int) -> Iterator[Frame]:
    """Each frame with its seconds from the first, at most ``height`` pixels high."""
    with open_media(file, "a picture or a video") as container:
        first = None
        for track in container.streams.video[:1]:
            for number, frame in enumerate(container.decode(track)):
                time = number / float(track.average_rate or 25) if frame.time is None else frame.time
                first = time if first is None else first
                scale = min(height / frame.height, 1)
                width = frame.width * scale * float(track.sample_aspect_ratio or 1)
                small = frame.reformat(max(round(width), 1), max(round(frame.height * scale), 1), "bgra")
                plane = small.planes[0]
                image = QImage(bytes(plane), small.width, small.height, plane.line_size, QImage.Format.Format_RGB32)
                turn = QTransform().rotate(-frame.rotation)
                yield time - first, image.transformed(turn) if frame.rotation else image.copy()


class Stills:
    """Images, and the first frames of videos, scaled to at most ``height`` pixels."""

    def __init__(self, height: int) -> None:
        self.height = height
        self._images: dict[str, QImage] = {}
        self._n_bytes = 0

    def __getitem__(self, file: str) -> QImage:
        if file not in self._images:
            reader = QImageReader(file)
            reader.setAutoTransform(True)
            if (image := reader.read()).isNull():
                with closing(frames(file, self.height)) as video:  # type: ignore[type-var]
                    if (frame := next(video, None)) is None:
                        raise InputError(f"'{file}' holds no picture. Choose another file.")
                image = frame[1]
            if image.height() > self.height:
                image = image.scaledToHeight(self.height, Qt.TransformationMode.SmoothTransformation)
            self._images[file] = image
            self._n_bytes += image.sizeInBytes()
            if self._n_bytes > MAX_BYTES:
                raise InputError(f"The session's pictures take over {MAX_BYTES >> 30} GB, the limit. Use fewer.")
        return self._images[file]


class Playing:
    """A video that a thread decodes a few frames ahead. After its end the last frame stays."""

    def __init__(self, file: str, first: QImage, height: int) -> None:
        self.file, self.image, self.n_dropped = file, first, 0
        self._frames: queue.Queue[Frame] = queue.Queue(6)
        self._next: Frame | None = None
        self._is_over = False
        threading.Thread(target=self._decode, args=(height,), daemon=True).start()

    def _decode(self, height: int) -> None:
        for frame in frames(self.file, height):
            if self._is_over:
                return
            if frame[0]:
                self._frames.put(frame)

    def advance(self, seconds: float) -> bool:
        """Move on to the frame for that time, and tell whether it is a new one."""
        count = 0
        with suppress(queue.Empty):
            while True:
                self._next = self._next or self._frames.get_nowait()
                if self._next[0] > seconds:
                    break
                self.image, self._next, count = self._next[1], None, count + 1
        self.n_dropped += max(count - 1, 0)
        return count > 0

    def close(self) -> None:
        self._is_over = True
        with suppress(queue.Empty):
            self._frames.get_nowait()  # frees the thread
