"""Keeping a device connected, whatever its driver."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from drivers.channels.convert import Converter
from drivers.core.base import Chunk, Driver, reports_of, take_reports
from drivers.core.errors import SourceError
from drivers.core.stream import StreamInfo

_RETRY_SECONDS = 0.5


class Reconnecting(Driver):
    """Wraps an open ``driver``, and replaces it through ``reopen`` after any failure.

    It keeps trying for as long as it takes, and accepts the device only with the same channels and rate as before.
    Each stream passes through one of the ``converters``, to which a montage can be applied.
    """

    def __init__(self, driver: Driver, reopen: Callable[[], Driver]) -> None:
        self._driver: Driver | None = driver
        self._reopen = reopen
        self._original_streams = list(driver.streams)
        self.converters = [Converter(info) for info in self._original_streams]
        self._next_attempt = 0.0
        self._last_error = ""  # of reopening; the same one is reported only once

    @property
    def streams(self) -> Sequence[StreamInfo]:  # type: ignore[override]
        """The device's streams, as they are after conversion."""
        return [converter.info for converter in self.converters]

    @property
    def _name(self) -> str:
        return self._original_streams[0].name

    def read(self, timeout: float) -> list[Chunk]:
        """Read from the device. While it is disconnected, try to open it again and return no samples."""
        driver = self._driver
        if driver is None:
            if timeout > 0:
                self._retry(timeout)
            return []
        try:
            chunks = driver.read(timeout)
        except EOFError:
            raise
        except Exception as error:  # one device's fault must not end the others' recording
            cause = str(error).rstrip(".") or type(error).__name__
            self.report("disconnected", f"'{self._name}' is lost: {cause}. Trying again.", breaks=True)
            self.close()
            self._next_attempt = time.monotonic() + _RETRY_SECONDS
            return []
        finally:
            reports_of(self).extend(take_reports(driver))
        converted = []
        for chunk in chunks:
            samples, timestamps = self.converters[chunk.stream](chunk.samples, chunk.stamps)
            converted.append(Chunk(chunk.stream, samples, timestamps, chunk.offset))
        return converted

    def close(self) -> None:
        """Close the device if it is open."""
        driver = self._driver
        self._driver = None
        if driver is not None:
            with suppress(Exception):  # a device that has failed may fail to close as well
                driver.close()

    def _retry(self, timeout: float) -> None:
        remaining = self._next_attempt - time.monotonic()
        if remaining > 0:
            time.sleep(min(remaining, timeout))
            return
        try:
            self._driver = self._reopen()
            if list(self._driver.streams) != self._original_streams:
                self.close()
                raise SourceError("It has other channels or another rate now. Set it as it was.")
        except Exception as error:
            self._next_attempt = time.monotonic() + _RETRY_SECONDS
            if str(error) != self._last_error:
                self._last_error = str(error)
                self.report("waiting", f"Waiting for '{self._name}'. {error}")
        else:
            self._last_error = ""
            self.report("reconnected", f"'{self._name}' is connected again.")
