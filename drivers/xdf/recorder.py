"""The threads that move samples from the rings to the disk."""

import json
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from drivers.core.acquisition import Acquisition
from drivers.core.base import text_samples
from drivers.core.stream import text_stream
from drivers.xdf.disk import DiskError, DiskWatch
from drivers.xdf.layout import DECISIONS, LOG
from drivers.xdf.writer import XdfWriter

_FLUSH_SECONDS = 0.25
_FLUSHES_PER_MARK = 4
_SYNC_SECONDS = 1.0


class Entry(Protocol):
    """It is made into text on the recorder's thread."""

    @property
    def time(self) -> float: ...

    def to_json(self) -> str: ...


class _Event(NamedTuple):
    time: float
    details: dict[str, Any]

    def to_json(self) -> str:
        return json.dumps(self.details, default=str)


class Recorder:
    """Records every stream of an acquisition, then two of its own: decisions and a log, both as JSON.

    One thread writes and another waits for the disk, so that a slow disk keeps nothing from the operating system.
    """

    def __init__(self, path: Path, acquisition: Acquisition) -> None:
        self.path, self.disk = path, DiskWatch(path)
        self._readers = [ring.reader(0) for ring in acquisition.rings]
        self._breaks, self._n_breaks = acquisition.breaks, [0] * len(acquisition.rings)
        self._decisions: deque[Sequence[Entry]] = deque()
        self._log: deque[Sequence[Entry]] = deque()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._failure: Exception | None = None
        self._is_finished = False
        self._writer = XdfWriter(path, (*acquisition.streams, text_stream(DECISIONS, "aux"), text_stream(LOG, "aux")))
        self._syncing = threading.Thread(target=self._keep_syncing, name="recorder-sync", daemon=True)
        self._writing = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self._syncing.start()
        self._writing.start()

    @property
    def n_lost(self) -> int:
        """Samples overwritten in a ring before the disk took them."""
        return sum(reader.n_lost for reader in self._readers)

    def add_decisions(self, entries: Sequence[Entry]) -> None:
        """Queue decisions that go to the file together or not at all. Never waits for the disk."""
        self._decisions.append(entries)

    def log(self, time: float, event: str, **details: Any) -> None:
        self._log.append([_Event(time, {"event": event, **details})])

    def flush(self, *, mark: bool = False) -> bool:
        """Write everything so far, however long the disk takes. Tells whether it is in the file."""
        with self._lock:
            if self._failure is not None or self._is_finished:
                return False
            with self._attempt("write"):
                self._write()
                if mark:
                    self._writer.mark()
                self._writer.flush()
            return self._failure is None

    def check(self) -> None:
        """Raise, in the caller's thread, the error that ended the recording."""
        if self._failure is not None:
            raise DiskError(
                f"Writing to '{self.path}' failed: {self._cause}. What was written until then is kept. "
                "Free some space or record to another disk."
            ) from self._failure

    def close(self, tell: Callable[[str, str], None] = lambda event, message: None) -> None:
        """While the disk keeps it waiting, ``tell`` gets the alarms."""
        self._stop.set()
        if self._failure is not None:  # the error itself has to wait until everything else has been wound up
            tell("disk-failed", f"The recording has stopped: {self._cause}.")
        while self._writing.is_alive():
            self._writing.join(_FLUSH_SECONDS)
            if self._failure is None and (alarm := self.disk.alarm()):
                tell(*alarm)
        self.check()

    @property
    def _cause(self) -> str:
        return getattr(self._failure, "strerror", None) or str(self._failure)

    @contextmanager
    def _attempt(self, work: str) -> Iterator[None]:
        try:
            with self.disk.doing(work):
                yield
        except Exception as error:
            self._failure = self._failure or error

    def _write(self) -> None:
        # Decisions are counted first and written last, so the file never holds one without its inputs.
        n_batches = len(self._decisions)
        for index, reader in enumerate(self._readers):
            if block := reader.read():
                time = float(block.timestamps[0] + block.offsets[0])
                if block.lost:
                    self.log(time, "lost", stream=index, start=block.start - block.lost, count=block.lost)
                for start in self._breaks[index][self._n_breaks[index] :]:
                    if start < reader.position:
                        self._n_breaks[index] += 1
                        self.log(time, "break", stream=index, start=start)
                self._writer.append(index, block.samples, block.timestamps, block.offsets)
        self._write_texts(len(self._readers) + 1, self._log, len(self._log))
        self._write_texts(len(self._readers), self._decisions, n_batches)

    def _write_texts(self, index: int, queue: deque[Sequence[Entry]], n_batches: int) -> None:
        if entries := [entry for _ in range(n_batches) for entry in queue.popleft()]:
            texts, timestamps = [entry.to_json() for entry in entries], np.array([entry.time for entry in entries])
            self._writer.append(index, text_samples(texts), timestamps, np.zeros_like(timestamps))

    def _keep_writing(self) -> None:
        flushes = 0
        while not self._stop.wait(_FLUSH_SECONDS):
            flushes += 1
            self.flush(mark=flushes % _FLUSHES_PER_MARK == 0)
        self.flush(mark=True)
        self._syncing.join()
        self._finish()

    def _keep_syncing(self) -> None:
        while not self._stop.wait(_SYNC_SECONDS):
            with self._attempt("sync"):
                self._writer.sync()
                self.disk.measure_room(self._writer.n_bytes)

    def _finish(self) -> None:
        with self._lock, self._attempt("sync"):
            self._is_finished = True
            self._writer.close(footers=self._failure is None)
