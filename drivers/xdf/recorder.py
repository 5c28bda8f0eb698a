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
_FLUSHES_PER_BOUNDARY = 4
_SYNC_SECONDS = 1.0


class Entry(Protocol):
    """A decision or a log event to be recorded. It is serialised later, on the recorder's thread."""

    @property
    def time(self) -> float:
        """The entry's timestamp, in seconds."""

    def to_json(self) -> str:
        """The text that is stored."""


class _Event(NamedTuple):
    """An entry of the log."""

    time: float
    details: dict[str, Any]

    def to_json(self) -> str:
        return json.dumps(self.details, default=str)


class Recorder:
    """A background writer of an acquisition's streams to an XDF file, followed by the decisions and a log, as JSON.

    One thread writes and another syncs, so that a slow disk does not keep samples from reaching the operating system.
    """

    def __init__(self, path: Path, acquisition: Acquisition) -> None:
        """Create the file, and start recording from each ring's first sample."""
        self.path = path
        self.disk = DiskWatch(path)
        self._readers = [ring.reader(0) for ring in acquisition.rings]
        self._breaks = acquisition.breaks
        self._n_breaks_logged = [0] * len(acquisition.rings)
        self._decisions: deque[Sequence[Entry]] = deque()
        self._log: deque[Sequence[Entry]] = deque()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._failure: Exception | None = None
        self._is_finished = False
        self._writer = XdfWriter(path, (*acquisition.streams, text_stream(DECISIONS, "aux"), text_stream(LOG, "aux")))
        self._sync_thread = threading.Thread(target=self._keep_syncing, name="recorder-sync", daemon=True)
        self._write_thread = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self._sync_thread.start()
        self._write_thread.start()

    @property
    def n_lost(self) -> int:
        """The number of samples that were overwritten in a ring before they could be written."""
        return sum(reader.n_lost for reader in self._readers)

    def add_decisions(self, entries: Sequence[Entry]) -> None:
        """Queue decisions that go to the file together or not at all. Never waits for the disk."""
        self._decisions.append(entries)

    def log(self, time: float, event: str, **details: Any) -> None:
        """Queue an event for the log. ``details`` are JSON values. Never waits for the disk."""
        self._log.append([_Event(time, {"event": event, **details})])

    def flush(self, *, mark: bool = False) -> bool:
        """Write everything so far, however long the disk takes, and tell whether it is in the file.

        ``mark`` adds a boundary, at which readers can resume after damage.
        """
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
        """Write what is left and close the file. Raises ``DiskError`` if the recording failed.

        While the disk keeps this waiting, ``tell`` is called with the name and message of each alarm.
        """
        self._stop.set()
        if self._failure is not None:  # the error itself has to wait until everything else has been shut down
            tell("disk-failed", f"The recording has stopped: {self._cause}.")
        while self._write_thread.is_alive():
            self._write_thread.join(_FLUSH_SECONDS)
            if self._failure is None:
                alarm = self.disk.alarm()
                if alarm:
                    tell(*alarm)
        self.check()

    @property
    def _cause(self) -> str:
        return getattr(self._failure, "strerror", None) or str(self._failure)

    @contextmanager
    def _attempt(self, operation: str) -> Iterator[None]:
        """Run a block under the disk's watchdog, and keep the first error for ``check`` to raise."""
        try:
            with self.disk.doing(operation):
                yield
        except Exception as error:
            self._failure = self._failure or error

    def _write(self) -> None:
        # Decisions and events are counted first and written last, so the file never holds one without what came before.
        n_batches = len(self._decisions)
        events = deque(self._log.popleft() for _ in range(len(self._log)))
        for index in range(len(self._readers)):
            self._write_samples(index, events)
        decisions_index = len(self._readers)
        log_index = decisions_index + 1
        self._write_texts(log_index, events, len(events))
        self._write_texts(decisions_index, self._decisions, n_batches)

    def _write_samples(self, index: int, events: deque[Sequence[Entry]]) -> None:
        """Write a stream's new samples, and add to ``events`` any loss before them and any breaks among them."""
        reader = self._readers[index]
        block = reader.read()
        if block is None:
            return
        time = float(block.timestamps[0] + block.offsets[0])
        if block.lost:
            loss = {"event": "lost", "stream": index, "start": block.start - block.lost, "count": block.lost}
            events.append([_Event(time, loss)])
        for start in self._breaks[index][self._n_breaks_logged[index] :]:
            if start < reader.position:
                self._n_breaks_logged[index] += 1
                events.append([_Event(time, {"event": "break", "stream": index, "start": start})])
        self._writer.append(index, block.samples, block.timestamps, block.offsets)

    def _write_texts(self, index: int, queue: deque[Sequence[Entry]], n_batches: int) -> None:
        entries: list[Entry] = []
        for _ in range(n_batches):
            entries.extend(queue.popleft())
        if entries:
            texts = [entry.to_json() for entry in entries]
            timestamps = np.array([entry.time for entry in entries])
            self._writer.append(index, text_samples(texts), timestamps, np.zeros_like(timestamps))

    def _keep_writing(self) -> None:
        n_flushes = 0
        while not self._stop.wait(_FLUSH_SECONDS):
            n_flushes += 1
            self.flush(mark=n_flushes % _FLUSHES_PER_BOUNDARY == 0)
        self.flush(mark=True)
        self._sync_thread.join()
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
