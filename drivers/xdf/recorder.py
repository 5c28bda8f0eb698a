"""The thread that moves samples from the rings to the disk."""

import json
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drivers.acquisition import Acquisition
from drivers.base import text_samples
from drivers.errors import SourceError
from drivers.stream import text_stream
from drivers.xdf.layout import DECISIONS, LOG
from drivers.xdf.writer import XdfWriter

_FLUSH_SECONDS = 0.25
_FLUSHES_PER_SYNC = 4

_Entry = tuple[float, Callable[[], str]]  # made into text on the recorder's thread


class Recorder:
    """Records every stream of an acquisition, then two of its own: decisions and a log, both as JSON."""

    def __init__(self, path: Path, acquisition: Acquisition) -> None:
        self.path = path
        self._readers = [ring.reader(0) for ring in acquisition.rings]
        self._breaks, self._n_breaks = acquisition.breaks, [0] * len(acquisition.rings)
        self._writer = XdfWriter(path)
        for info in (*acquisition.streams, text_stream(DECISIONS, "aux"), text_stream(LOG, "aux")):
            self._writer.add_stream(info)
        self._writer.flush()
        self._decisions: deque[list[_Entry]] = deque()
        self._log: deque[list[_Entry]] = deque()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def n_lost(self) -> int:
        """Samples overwritten in a ring before the disk took them."""
        return sum(reader.n_lost for reader in self._readers)

    def add_decisions(self, entries: list[_Entry]) -> None:
        """Queue decisions that go to the file together or not at all. Never waits for the disk."""
        self._decisions.append(entries)

    def log(self, time: float, event: str, **details: Any) -> None:
        self._log.append([(time, lambda: json.dumps({"event": event, **details}, default=str))])

    def flush(self, *, sync: bool = False) -> None:
        """Write everything so far."""
        with self._lock:
            if self._failure is None:
                try:
                    self._write()
                    if sync:
                        self._writer.sync()
                except Exception as error:
                    self._failure = error

    def check(self) -> None:
        """Raise, in the caller's thread, the error that ended the recording."""
        if self._failure is not None:
            raise SourceError(
                f"Writing to '{self.path}' failed: {self._failure}. What was written until then is kept. "
                "Free some space or record to another disk."
            ) from self._failure

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self.flush()
        if self._failure is None:
            try:
                self._writer.close()
            except OSError as error:
                self._failure = error
        else:
            with suppress(OSError):
                self._writer.close(footers=False)
        self.check()

    def _write(self) -> None:
        # Decisions are counted first and written last, so the file never holds one without its inputs.
        n_batches = len(self._decisions)
        for index, reader in enumerate(self._readers):
            if block := reader.read():
                time = float(block.stamps[0] + block.offsets[0])
                if block.lost:
                    self.log(time, "lost", stream=index, start=block.start - block.lost, count=block.lost)
                for start in self._breaks[index][self._n_breaks[index] :]:
                    if start < reader.position:
                        self._n_breaks[index] += 1
                        self.log(time, "break", stream=index, start=start)
                self._writer.append(index, block.samples, block.stamps, block.offsets)
        self._write_texts(len(self._readers) + 1, self._log, len(self._log))
        self._write_texts(len(self._readers), self._decisions, n_batches)
        self._writer.flush()

    def _write_texts(self, index: int, queue: deque[list[_Entry]], n_batches: int) -> None:
        entries = [entry for _ in range(n_batches) for entry in queue.popleft()]
        stamps = np.array([time for time, _ in entries])
        self._writer.append(index, text_samples([text() for _, text in entries]), stamps, np.zeros_like(stamps))

    def _run(self) -> None:
        flushes = 0
        while not self._stop.wait(_FLUSH_SECONDS):
            flushes += 1
            self.flush(sync=flushes % _FLUSHES_PER_SYNC == 0)
