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
    """Opens the device again after any failure, for as long as it takes, and accepts it only unchanged."""

    def __init__(self, driver: Driver, reopen: Callable[[], Driver]) -> None:
        self._driver: Driver | None = driver
        self._reopen = reopen
        self._as_sent = list(driver.streams)
        self.converters = [Converter(info) for info in self._as_sent]
        self._retry_at = 0.0
        self._obstacle = ""

    @property
    def streams(self) -> Sequence[StreamInfo]:  # type: ignore[override]
        return [converter.info for converter in self.converters]

    def read(self, timeout: float) -> list[Chunk]:
        if (driver := self._driver) is None:
            if timeout > 0:
                self._retry(timeout)
            return []
        try:
            chunks = driver.read(timeout)
        except EOFError:
            raise
        except Exception as error:  # one device's fault must not end the others' recording
            cause = str(error).rstrip(".") or type(error).__name__
            self.report("disconnected", f"'{self._as_sent[0].name}' is lost: {cause}. Trying again.", breaks=True)
            self.close()
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            return []
        finally:
            reports_of(self).extend(take_reports(driver))
        return [Chunk(c.stream, *self.converters[c.stream](c.samples, c.stamps), c.offset) for c in chunks]

    def close(self) -> None:
        driver, self._driver = self._driver, None
        if driver is not None:
            with suppress(Exception):  # it may be beyond closing
                driver.close()

    def _retry(self, timeout: float) -> None:
        if (left := self._retry_at - time.monotonic()) > 0:
            time.sleep(min(left, timeout))
            return
        name = self._as_sent[0].name
        try:
            self._driver = self._reopen()
            if list(self._driver.streams) != self._as_sent:
                self.close()
                raise SourceError("It has other channels or another rate now. Set it as it was.")
        except Exception as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if str(error) != self._obstacle:
                self._obstacle = str(error)
                self.report("waiting", f"Waiting for '{name}'. {error}")
        else:
            self._obstacle = ""
            self.report("reconnected", f"'{name}' is connected again.")
