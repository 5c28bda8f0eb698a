"""Reading one LSL stream, through its sender's restarts."""

import json
import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml
from drivers.core.base import BufferedDriver, Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import StreamInfo, trigger_stream
from drivers.lsl.discovery import REPORTS, SHORTEST_LOOK, Wanted, find, listing, look
from drivers.lsl.library import clock_shift, load
from drivers.lsl.senders import OWN_ID, SENDERS, correct_eego, marker_sender_of, sender_of
from drivers.lsl.taps import Taps, VendorMarkers

_CONNECT_SECONDS = 10.0
_OFFSET_SECONDS = 5.0
_PEEK_SECONDS = 3.0


class LslDriver(BufferedDriver):
    """Stamps stay the sender's; the offset to our clock goes along with each chunk."""

    def __init__(self, pylsl: Any, found: Any, wanted: Wanted) -> None:
        self._pylsl, self._wanted, self._listing = pylsl, wanted, listing(found)
        self._shift = clock_shift(pylsl)
        self._inlet, self.converter = self._open(found)
        self._as_sent = self.converter.info
        self._uid, self._host = found.uid(), found.hostname()
        self._offset = 0.0
        self._measured = self._heard = time.monotonic()
        self._peeked: tuple[np.ndarray, np.ndarray] | None = None
        self._taps: Taps | None = None
        self._triggers: tuple[StreamInfo, ...] = ()
        self._reports: Any = None
        self._refused = ""
        self.sender = sender_of(self._listing)
        if self.sender is None and wanted.device and self._as_sent.sfreq and not self.is_ours:
            self.sender = next((sender for sender in SENDERS if sender.device == wanted.device), None)
        vendor = marker_sender_of(self._listing) if self._as_sent.kind == "markers" else None
        self._markers = vendor and VendorMarkers(vendor, keeps_zero=not wanted.device)
        self._on_arrival = vendor is not None and vendor.spoils_stamps
        if vendor:
            channels = tuple(replace(channel, type="trigger") for channel in self._as_sent.channels)
            self.converter.redescribe(replace(self._as_sent, channels=channels))

    @property
    def is_ours(self) -> bool:
        return self._listing.source_id.startswith(OWN_ID)

    @property
    def streams(self) -> Sequence[StreamInfo]:  # type: ignore[override]
        return (self.converter.info, *self._triggers)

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
            f"LSL stream '{self._listing.name}' is listed but does not answer ({error}). Check its sender and firewall."
        )

    def examine(self, notes: list[str]) -> None:
        """Correct the description from the first samples, where the sender is known to get it wrong."""
        if self.sender and self.sender.device == "eego" and self._as_sent.kind == "eeg":
            self.subscribe()
            samples, timestamps = np.empty((0, self._as_sent.n_channels)), np.empty(0)
            with suppress(RuntimeError):
                samples, timestamps = self._inlet.pull_chunk(_PEEK_SECONDS, max(int(self._as_sent.sfreq / 2), 16))
            self._peeked = (samples.copy(), timestamps.copy())
            correct_eego(self.converter, self.sender, self._peeked[0], notes)

    def tap(self) -> None:
        """Look for triggers and counters among the channels, once any montage has had its say."""
        if not self.is_ours:  # what we publish comes with its markers
            taps = Taps(self, self.converter.info, self.sender, self._wanted.mask)
            self._taps = taps if taps.reads_anything else None
            self._triggers = (trigger_stream(self.converter.info.name),) * taps.has_triggers

    def listen_to(self, reports: Any) -> None:
        self._reports = self._pylsl.StreamInlet(reports, recover="'" not in reports.name())

    def subscribe(self) -> None:
        try:
            if self._reports:
                self._reports.open_stream(_CONNECT_SECONDS)
            self._inlet.open_stream(_CONNECT_SECONDS)
            self._offset = self._inlet.time_correction(_CONNECT_SECONDS) + self._shift
        except RuntimeError as error:
            raise self._silent(error) from None

    def read(self, timeout: float, n_samples: int = 1) -> list[Chunk]:
        if self._inlet is None:
            if timeout > 0:
                self._reconnect()
            return []
        try:
            most = 64 if self._as_sent.dtype == "object" else 1024
            if self._peeked:
                (samples, timestamps), self._peeked = self._peeked, None
            elif n_samples > 1 and self._inlet.samples_available() <= n_samples:
                samples, timestamps = self._inlet.pull_chunk(timeout, n_samples)
            else:
                samples, timestamps = self._inlet.pull_chunk(timeout, max(most, n_samples), min_samples=1)
        except self._pylsl.util.LostError:  # liblsl itself recovers only senders that have a source id
            self._inlet = None
            return []
        if self._reports and self._reports.samples_available():
            self._pass_on_reports()
        if not len(timestamps) or not self._is_unchanged():
            return []
        samples, timestamps = self.converter(samples, timestamps)
        if not math.isfinite(sum(timestamps.tolist())) or self._on_arrival:
            now = self._pylsl.local_clock() - (self._offset - self._shift)
            timestamps = np.where(np.isfinite(timestamps) & (not self._on_arrival), timestamps, now)
        if self._markers:
            samples, timestamps = self._markers(samples, timestamps)
        triggers = self._taps(samples, timestamps) if self._taps else None
        return [Chunk(0, samples, timestamps, self._offset), *([Chunk(1, *triggers, self._offset)] if triggers else [])]

    def _is_unchanged(self) -> bool:
        """Keep the clock offset fresh, and check a sender that liblsl has recovered: it compares no rate or label."""
        now = time.monotonic()
        if recovered := self._inlet.was_clock_reset():
            found = self._successor()
            if found is None or (found.uid() != self._uid and self._reopened(found) is None):
                self._inlet.close_stream()
                self._inlet = None
                return False
        # After a silence the sender may be a new process with a new clock.
        if recovered or now - self._measured > _OFFSET_SECONDS or now - self._heard > 1.0:
            with suppress(RuntimeError):
                self._offset = self._inlet.time_correction(2.0) + self._shift
            self._measured = now = time.monotonic()
        self._heard = now
        return True

    def _successor(self) -> Any:
        """The one stream that can be this one's sender, restarted."""
        matches = [found for found in look(self._pylsl, SHORTEST_LOOK) if listing(found)[:2] == self._listing[:2]]
        same = [found for found in matches if found.uid() == self._uid]
        same = same or [f for f in matches if f.source_id() == self._listing.source_id and f.hostname() == self._host]
        choices = same or ([] if self._wanted.filters else matches)  # never the twin that was passed over
        return choices[0] if len(choices) == 1 else None

    def _reopened(self, found: Any) -> Any:
        """A new inlet, if the stream has the same channels and rate as before."""
        with suppress(SourceError):
            inlet, converter = self._open(found)
            if converter.info == self._as_sent:
                self._uid = found.uid()
                self.report("reconnected", f"'{self._listing.name}' is connected again.", breaks=True)
                return inlet
            if self._refused != found.uid():
                self._refused = found.uid()
                self.report(
                    "waiting",
                    f"'{self._listing.name}' is back with other channels or another rate, and is not used. "
                    "Set it as it was.",
                )
        return None

    def _reconnect(self) -> None:
        if (found := self._successor()) and found.uid() != self._refused:
            self._inlet, self._measured = self._reopened(found), -_OFFSET_SECONDS

    def _pass_on_reports(self) -> None:
        with suppress(RuntimeError, ValueError, TypeError, LookupError):
            while self._reports and self._reports.samples_available():
                event, message, breaks, details = json.loads(self._reports.pull_sample(0.0)[0][0])
                self.report(str(event), str(message), breaks=bool(breaks), **details)

    def close(self) -> None:
        self._reports = None
        if self._inlet is not None:
            self._inlet.close_stream()
            self._inlet = None


def connect(
    wanted: Sequence[Wanted], notes: list[str], *, wait: float, network: bool, stop: threading.Event
) -> list[list[LslDriver]]:
    """Each source's drivers. Senders see no reader yet, unless their samples had to be examined."""
    pylsl = load(network=network)
    groups = []
    for one, streams in zip(wanted, find(pylsl, wanted, wait, network, stop), strict=True):
        reports = [found for found in streams if found.name() == f"{streams[0].name()}-{REPORTS}"]
        groups.append([LslDriver(pylsl, found, one) for found in streams if found not in reports])
        if reports:
            groups[-1][0].listen_to(reports[0])
    drivers = [driver for group in groups for driver in group]
    if any(driver.sender and driver.sender.device == "eego" for driver in drivers):
        subscribe([driver for driver in drivers if driver.streams[0].kind == "markers"])
    for driver in drivers:
        driver.examine(notes)
    return groups


def subscribe(drivers: Sequence[Driver]) -> None:
    """Markers first, so that no sample arrives whose cue could have been missed."""
    for driver in sorted(drivers, key=lambda driver: driver.streams[0].kind != "markers"):
        if isinstance(driver, LslDriver):
            driver.subscribe()
