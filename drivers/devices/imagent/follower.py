"""A BOXY record read while BOXY writes it."""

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

_BLOCK_BYTES = 1 << 20
_PAST_SECONDS = 60.0  # of what the file holds already; enough for the filters to settle
_POLL_SECONDS = 0.02


def is_finished(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 256, 0))
            return b"#DATA ENDS" in file.read().replace(b"\0", b"").upper()
    except OSError:
        return False


class BoxyFollower(Direct):
    def _open(self, address: Address) -> None:
        address.allow("lag", "mask")
        self._path, self._parser = Path(address.place), BoxyParser()
        try:
            self._file = self._closing.enter_context(self._path.open("rb", buffering=0))
        except FileNotFoundError:
            raise Unreachable(
                f"'{self._path}' does not exist. Start the recording in BOXY, and check the path."
            ) from None
        except OSError as error:
            raise SourceError(f"Cannot read '{self._path}': {error.strerror}. BOXY may keep it to itself.") from None
        self._past: deque[np.ndarray] = deque()
        while data := self._file.read(_BLOCK_BYTES):
            self._past.extend(self._parse(data))
            while (found := self._parser.description) and len(self._past) > _PAST_SECONDS * found[0].sfreq:
                self._past.popleft()
        if not (description := self._parser.description):
            raise Unreachable(f"'{self._path}' has no whole BOXY header yet. Start the recording in BOXY.")
        self._describe(*description, TriggerLine(address.mask()), counter="record", lag=address.number("lag", 0, 0, 10))
        self._n_damaged = 0

    def _parse(self, data: bytes) -> list[np.ndarray]:
        try:
            return self._parser.feed(data)
        except SourceError as error:
            raise SourceError(f"'{self._path}': {error}") from None

    def _fetch(self, timeout: float) -> np.ndarray | None:
        cycles = [*self._past]
        self._past.clear()
        try:
            cycles += self._parse(self._file.read(_BLOCK_BYTES))
            now = self._path.stat()
        except OSError as error:
            raise SourceError(f"'{self._path}' cannot be read ({error.strerror})") from None
        if (count := self._parser.n_damaged - self._n_damaged) > 0:
            self._n_damaged += count
            self.report("damaged", f"{count} lines of '{self._path}' are damaged; their values are NaN.", count=count)
        if cycles:
            return np.array(cycles)
        if self._parser.ended:
            raise EOFError
        if now.st_size < self._file.tell() or not os.path.samestat(now, os.fstat(self._file.fileno())):
            raise SourceError(f"'{self._path}' has been started afresh")
        time.sleep(min(timeout, _POLL_SECONDS))
        return None
