"""Reading a BOXY record while BOXY writes it."""

import os
import time
from collections import deque
from pathlib import Path

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError, Unreachable
from drivers.devices.direct import Direct
from drivers.devices.imagent.boxy import BoxyParser
from drivers.trigger_line import TriggerLine

_READ_BYTES = 1 << 20
_BACKLOG_SECONDS = 60.0  # kept of what the file holds already; enough for the filters to settle
_POLL_SECONDS = 0.02


def is_finished(path: Path) -> bool:
    """Whether a BOXY record has its end line. False if the file cannot be read."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 256, 0))
            ending = file.read()
    except OSError:
        return False
    return b"#DATA ENDS" in ending.replace(b"\0", b"").upper()  # without its zeros, UTF-16 reads as ASCII


class BoxyFollower(Direct):
    """The driver for ``boxy:FILE``, which polls a growing record for new cycles until its end line comes."""

    def _open(self, address: Address) -> None:
        address.allow("lag", "mask")
        self._path = Path(address.place)
        self._parser = BoxyParser()
        try:
            self._file = self._closing.enter_context(self._path.open("rb", buffering=0))
        except FileNotFoundError:
            raise Unreachable(
                f"'{self._path}' does not exist. Start the recording in BOXY, and check the path."
            ) from None
        except OSError as error:
            raise SourceError(f"Cannot read '{self._path}': {error.strerror}. BOXY may keep it to itself.") from None
        self._backlog = self._read_backlog()
        if not self._parser.description:
            raise Unreachable(f"'{self._path}' has no whole BOXY header yet. Start the recording in BOXY.")
        info, extras = self._parser.description
        trigger_line = TriggerLine(address.mask())
        self._describe(info, extras, trigger_line, counter="record", lag=address.number("lag", 0, 0, 10))
        self._n_damaged_reported = 0

    def _read_backlog(self) -> deque[np.ndarray]:
        """Parse all that the file holds so far, and return its most recent cycles."""
        cycles: deque[np.ndarray] = deque()
        while data := self._file.read(_READ_BYTES):
            cycles.extend(self._parse(data))
            if self._parser.description:
                info, _ = self._parser.description
                while len(cycles) > _BACKLOG_SECONDS * info.sfreq:
                    cycles.popleft()
        return cycles

    def _parse(self, data: bytes) -> list[np.ndarray]:
        try:
            return self._parser.feed(data)
        except SourceError as error:
            raise SourceError(f"'{self._path}': {error}") from None

    def _fetch(self, timeout: float) -> np.ndarray | None:
        cycles = list(self._backlog)
        self._backlog.clear()
        try:
            cycles += self._parse(self._file.read(_READ_BYTES))
            on_disk = self._path.stat()
        except OSError as error:
            raise SourceError(f"'{self._path}' cannot be read ({error.strerror})") from None
        self._report_damage()
        if cycles:
            return np.array(cycles)
        if self._parser.ended:
            raise EOFError
        is_truncated = on_disk.st_size < self._file.tell()
        is_replaced = not os.path.samestat(on_disk, os.fstat(self._file.fileno()))
        if is_truncated or is_replaced:
            raise SourceError(f"'{self._path}' has been started afresh")
        time.sleep(min(timeout, _POLL_SECONDS))
        return None

    def _report_damage(self) -> None:
        count = self._parser.n_damaged - self._n_damaged_reported
        if count > 0:
            self._n_damaged_reported += count
            self.report("damaged", f"{count} lines of '{self._path}' are damaged; their values are NaN.", count=count)
