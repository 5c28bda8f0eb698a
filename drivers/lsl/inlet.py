"""Finding LSL streams by name and reading them."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from drivers.base import Chunk, Driver
from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.lsl.library import clock_shift, load
from drivers.metadata import parse_xml
from drivers.stream import StreamInfo

COMPANIONS = ("eeg", "fnirs", "markers", "aux")  # NAME-markers and the like come along with NAME
_CONNECT_SECONDS = 10.0
_OFFSET_SECONDS = 5.0


def _belongs(found: str, name: str) -> bool:
    ending = found.removeprefix(f"{name}-").lower().rstrip("0123456789")
    return found == name or (found.startswith(f"{name}-") and ending in COMPANIONS)


def _find(pylsl: Any, names: Sequence[str], wait: float, network: bool, stop: threading.Event) -> list[Any]:
    deadline = time.monotonic() + wait
    while True:
        visible = sorted(pylsl.resolve_streams(1.0), key=lambda found: found.name())
        missing = [name for name in names if all(found.name() != name for found in visible)]
        if not missing:
            break
        if time.monotonic() >= deadline or stop.is_set():
            seen = ", ".join(f"'{found.name()}'" for found in visible) or "none"
            scope = "" if network else " Only this machine was searched; add --network for the others."
            raise SourceError(
                f"LSL stream '{missing[0]}' was not found (visible: {seen}). "
                f"Start its sender and check the name.{scope}"
            )
    chosen = [found for found in visible if any(_belongs(found.name(), name) for name in names)]
    for found in chosen:
        twins = [twin for twin in chosen if (twin.name(), twin.type()) == (found.name(), found.type())]
        if len(twins) > 1:
            listed = "; ".join(f"{t.channel_count()} channels from {t.hostname()}" for t in twins)
            raise SourceError(
                f"{len(twins)} LSL streams are named '{found.name()}' ({listed}). Stop or rename all but one."
            )
    return chosen


class LslDriver(Driver):
    """One inlet. Stamps stay the sender's; the offset to our clock goes along with each chunk."""

    def __init__(self, pylsl: Any, found: Any) -> None:
        self._pylsl = pylsl
        self._name = found.name()
        self._shift = clock_shift(pylsl)
        self._inlet, self.converter = self._open(found)
        self._as_sent = self.converter.info
        self._offset = 0.0
        self._measured = self._heard = time.monotonic()

    @property
    def streams(self) -> Sequence[StreamInfo]:  # type: ignore[override]
        return (self.converter.info,)

    def _open(self, found: Any) -> tuple[Any, Converter]:
        # liblsl's own recovery keeps the last samples, but waits for ever on a name with an apostrophe.
        recover = "'" not in found.name() + found.type() + found.source_id()
        inlet = self._pylsl.StreamInlet(found, recover=recover, as_numpy=True)
        try:
            converter = Converter.from_header(parse_xml(inlet.info(_CONNECT_SECONDS).as_xml()))
        except (RuntimeError, UnicodeDecodeError) as error:
            raise self._silent(error) from None
        with suppress(RuntimeError):
            inlet.time_correction(0.0)  # starts measuring, beside the other inlets
        return inlet, converter

    def _silent(self, error: Exception) -> SourceError:
        return SourceError(
            f"LSL stream '{self._name}' is listed but does not answer ({error}). Check its sender and firewall."
        )

    def subscribe(self) -> None:
        try:
            self._inlet.open_stream(_CONNECT_SECONDS)
            self._offset = self._inlet.time_correction(_CONNECT_SECONDS) + self._shift
        except RuntimeError as error:
            raise self._silent(error) from None

    def read(self, timeout: float) -> list[Chunk]:
        if self._inlet is None:
            self._reconnect(timeout)
            return []
        most = 64 if self._as_sent.dtype == "object" else 1024
        try:
            samples, stamps = self._inlet.pull_chunk(timeout, most, min_samples=1)
        except self._pylsl.util.LostError:  # liblsl itself recovers only senders that have a source id
            self._inlet = None
            return []
        if not len(stamps):
            return []
        now = time.monotonic()
        # After a silence the sender may be a new process with a new clock.
        if now - self._measured > _OFFSET_SECONDS or now - self._heard > 1.0:
            with suppress(RuntimeError):
                self._offset = self._inlet.time_correction(2.0) + self._shift
            self._measured = now = time.monotonic()
        self._heard = now
        return [Chunk(0, *self.converter(samples, stamps), self._offset)]

    def _reconnect(self, timeout: float) -> None:
        """Take up a sender that is back under the same name with the same channels and rate."""
        matches = [found for found in self._pylsl.resolve_streams(2 * timeout) if found.name() == self._name]
        if len(matches) == 1:
            with suppress(SourceError):
                inlet, converter = self._open(matches[0])
                if converter.info == self._as_sent:
                    self._inlet, self._measured = inlet, -_OFFSET_SECONDS

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
            self._inlet = None


def connect(names: Sequence[str], *, wait: float, network: bool, stop: threading.Event) -> list[LslDriver]:
    """Drivers for the named streams and their companions, described but not yet subscribed."""
    pylsl = load(network=network)
    return [LslDriver(pylsl, found) for found in _find(pylsl, names, wait, network, stop)]
