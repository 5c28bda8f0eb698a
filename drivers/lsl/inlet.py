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
from drivers.lsl.discovery import REPORTS, SHORTEST_LOOK, StreamQuery, find, listing, visible_streams
from drivers.lsl.embedded import EmbeddedChannels, VendorMarkers
from drivers.lsl.library import clock_shift, load
from drivers.lsl.senders import SENDERS, SOURCE_ID_PREFIX, Sender, correct_eego, marker_sender_of, sender_of

_CONNECT_SECONDS = 10.0
_OFFSET_INTERVAL = 5.0  # seconds between measurements of the clock offset
_OFFSET_TIMEOUT = 2.0
_SILENCE_SECONDS = 1.0  # after which the sender may be a new process with a new clock
_PEEK_SECONDS = 3.0
_MAX_TEXT_SAMPLES = 64  # per read
_MAX_NUMERIC_SAMPLES = 1024


class LslDriver(BufferedDriver):
    """The driver for one LSL stream. It adds a stream of markers if the stream has a trigger channel.

    ``stream`` is the ``pylsl.StreamInfo`` that a search found for ``query``. Timestamps stay on the sender's clock, and
    each chunk carries the offset to this machine's. Before the first ``read`` come ``correct_description``, any
    montage, ``find_embedded_channels`` and ``subscribe``, in that order.
    """

    def __init__(self, pylsl: Any, stream: Any, query: StreamQuery) -> None:
        self._pylsl = pylsl
        self._query = query
        self._listing = listing(stream)
        self._uid = stream.uid()
        self._host = stream.hostname()
        self._refused_uid = ""  # of a restarted sender that came back with other channels or another rate
        self._clock_shift = clock_shift(pylsl)
        self._inlet, self.converter = self._open(stream)
        self._original_info = self.converter.info
        self._reports_inlet: Any = None
        self._peeked: tuple[np.ndarray, np.ndarray] | None = None  # samples and timestamps for the first read

        self._offset = 0.0
        self._last_offset_time = time.monotonic()
        self._last_data_time = self._last_offset_time

        self.sender = self._identify_sender()
        self._embedded: EmbeddedChannels | None = None
        self._trigger_streams: tuple[StreamInfo, ...] = ()
        self._vendor_markers: VendorMarkers | None = None
        self._time_on_arrival = False
        if self._original_info.kind == "markers":
            self._recognise_vendor_markers()

    @property
    def is_ours(self) -> bool:
        """Whether this package publishes the stream."""
        return self._listing.source_id.startswith(SOURCE_ID_PREFIX)

    @property
    def is_eego(self) -> bool:
        """Whether the stream is the signal of an eego amplifier, from one of the programs that send it."""
        return self.sender is not None and self.sender.device == "eego"

    @property
    def streams(self) -> Sequence[StreamInfo]:  # type: ignore[override]
        """The stream as it is after conversion, and then that of its trigger channel's markers, if it has one."""
        return (self.converter.info, *self._trigger_streams)

    def _identify_sender(self) -> Sender | None:
        """Recognise the vendor's program by the stream's name, or else go by the device that the user named."""
        sender = sender_of(self._listing)
        if sender is None and self._query.device and self._original_info.sfreq and not self.is_ours:
            return next((known for known in SENDERS if known.device == self._query.device), None)
        return sender

    def _recognise_vendor_markers(self) -> None:
        """If this is the marker stream of a vendor's program, treat its markers as triggers."""
        sender = marker_sender_of(self._listing)
        if sender is None:
            return
        self._vendor_markers = VendorMarkers(sender, keeps_zero=not self._query.device)
        self._time_on_arrival = sender.has_wrong_marker_times
        channels = tuple(replace(channel, type="trigger") for channel in self._original_info.channels)
        self.converter.redescribe(replace(self._original_info, channels=channels))

    def _open(self, stream: Any) -> tuple[Any, Converter]:
        """Make an inlet, and a converter from the stream's header."""
        # liblsl's own recovery keeps the last samples, but waits for ever on a name with an apostrophe.
        recover = "'" not in stream.name() + stream.type() + stream.source_id()
        inlet = self._pylsl.StreamInlet(stream, recover=recover, as_numpy=True)
        try:
            converter = Converter.from_header(parse_xml(inlet.info(_CONNECT_SECONDS).as_xml()))
        except (RuntimeError, UnicodeDecodeError) as error:
            raise self._no_answer(error) from None
        with suppress(RuntimeError):
            inlet.time_correction(0.0)  # starts measuring the offset, at the same time as the other inlets
        return inlet, converter

    def _no_answer(self, error: Exception) -> SourceError:
        return SourceError(
            f"LSL stream '{self._listing.name}' is listed but does not answer ({error}). Check its sender and firewall."
        )

    def correct_description(self, notes: list[str]) -> None:
        """Correct the description from the first samples, where the sender is known to get it wrong."""
        info = self._original_info
        if not (self.sender and self.is_eego and info.kind == "eeg"):
            return
        self.subscribe()
        samples = np.empty((0, info.n_channels))
        timestamps = np.empty(0)
        with suppress(RuntimeError):
            samples, timestamps = self._inlet.pull_chunk(_PEEK_SECONDS, max(int(info.sfreq / 2), 16))
        self._peeked = (samples.copy(), timestamps.copy())
        correct_eego(self.converter, self.sender, self._peeked[0], notes)

    def find_embedded_channels(self) -> None:
        """Find the trigger and counter channels. Call it after any montage, which may change the channels' types."""
        if self.is_ours:  # what this package publishes comes with its markers
            return
        embedded = EmbeddedChannels(self, self.converter.info, self.sender, self._query.mask)
        self._embedded = embedded if embedded.reads_anything else None
        self._trigger_streams = (trigger_stream(self.converter.info.name),) if embedded.has_triggers else ()

    def relay_reports_from(self, stream: Any) -> None:
        """Take the reports on a ``NAME-reports`` stream as this driver's."""
        self._reports_inlet = self._pylsl.StreamInlet(stream, recover="'" not in stream.name())

    def subscribe(self) -> None:
        """Start receiving samples, and measure the offset to the sender's clock."""
        try:
            if self._reports_inlet:
                self._reports_inlet.open_stream(_CONNECT_SECONDS)
            self._inlet.open_stream(_CONNECT_SECONDS)
            self._offset = self._inlet.time_correction(_CONNECT_SECONDS) + self._clock_shift
        except RuntimeError as error:
            raise self._no_answer(error) from None

    def read(self, timeout: float, n_samples: int = 1) -> list[Chunk]:
        """Wait up to ``timeout`` seconds for ``n_samples``. While the sender is lost, look for it and return none."""
        if self._inlet is None:
            if timeout > 0:
                self._reconnect()
            return []
        try:
            samples, timestamps = self._pull(timeout, n_samples)
        except self._pylsl.util.LostError:  # liblsl itself recovers only senders that have a source id
            self._inlet = None
            return []
        if self._reports_inlet and self._reports_inlet.samples_available():
            self._relay_reports()
        if not len(timestamps) or not self._check_sender():
            return []
        samples, timestamps = self.converter(samples, timestamps)
        if self._time_on_arrival or not math.isfinite(sum(timestamps.tolist())):
            timestamps = self._with_arrival_times(timestamps)
        if self._vendor_markers:
            samples, timestamps = self._vendor_markers(samples, timestamps)
        chunks = [Chunk(0, samples, timestamps, self._offset)]
        triggers = self._embedded(samples, timestamps) if self._embedded else None
        if triggers:
            markers, marker_timestamps = triggers
            chunks.append(Chunk(1, markers, marker_timestamps, self._offset))
        return chunks

    def _pull(self, timeout: float, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Take samples and their timestamps from the inlet."""
        if self._peeked:
            peeked = self._peeked
            self._peeked = None
            return peeked
        if n_samples > 1 and self._inlet.samples_available() <= n_samples:
            return self._inlet.pull_chunk(timeout, n_samples)
        limit = _MAX_TEXT_SAMPLES if self._original_info.dtype == "object" else _MAX_NUMERIC_SAMPLES
        return self._inlet.pull_chunk(timeout, max(limit, n_samples), min_samples=1)

    def _with_arrival_times(self, timestamps: np.ndarray) -> np.ndarray:
        """Replace the timestamps that cannot be used by the present time on the sender's clock."""
        now = self._pylsl.local_clock() - (self._offset - self._clock_shift)
        if self._time_on_arrival:
            return np.full(len(timestamps), now)
        return np.where(np.isfinite(timestamps), timestamps, now)

    def _check_sender(self) -> bool:
        """Tell whether the samples that have just come can be used, and keep the clock offset fresh.

        liblsl recovers a restarted sender without comparing its rate or labels, so that is done here.
        """
        now = time.monotonic()
        was_recovered = self._inlet.was_clock_reset()
        if was_recovered:
            stream = self._find_successor()
            if stream is None or (stream.uid() != self._uid and self._reopen(stream) is None):
                self._inlet.close_stream()
                self._inlet = None
                return False
        offset_is_old = now - self._last_offset_time > _OFFSET_INTERVAL
        if was_recovered or offset_is_old or now - self._last_data_time > _SILENCE_SECONDS:
            with suppress(RuntimeError):
                self._offset = self._inlet.time_correction(_OFFSET_TIMEOUT) + self._clock_shift
            now = time.monotonic()
            self._last_offset_time = now
        self._last_data_time = now
        return True

    def _find_successor(self) -> Any:
        """Search for the one stream that can be this one's sender, restarted. None if there is not exactly one."""
        ours = self._listing
        visible = visible_streams(self._pylsl, SHORTEST_LOOK)
        namesakes = [stream for stream in visible if stream.name() == ours.name and stream.type() == ours.type]
        candidates = [stream for stream in namesakes if stream.uid() == self._uid]
        if not candidates:
            candidates = [
                stream
                for stream in namesakes
                if stream.source_id() == ours.source_id and stream.hostname() == self._host
            ]
        if not candidates and not self._query.filters:  # with filters, this could be the twin that the user ruled out
            candidates = namesakes
        return candidates[0] if len(candidates) == 1 else None

    def _reopen(self, stream: Any) -> Any:
        """Return a new inlet if the stream has the same channels and rate as before, and otherwise None."""
        with suppress(SourceError):
            inlet, converter = self._open(stream)
            if converter.info == self._original_info:
                self._uid = stream.uid()
                self.report("reconnected", f"'{self._listing.name}' is connected again.", breaks=True)
                return inlet
            if self._refused_uid != stream.uid():
                self._refused_uid = stream.uid()
                self.report(
                    "waiting",
                    f"'{self._listing.name}' is back with other channels or another rate, and is not used. "
                    "Set it as it was.",
                )
        return None

    def _reconnect(self) -> None:
        stream = self._find_successor()
        if stream and stream.uid() != self._refused_uid:
            self._inlet = self._reopen(stream)
            self._last_offset_time = -math.inf  # so the offset is measured with the first samples

    def _relay_reports(self) -> None:
        with suppress(RuntimeError, ValueError, TypeError, LookupError):
            while self._reports_inlet and self._reports_inlet.samples_available():
                sample, _ = self._reports_inlet.pull_sample(0.0)
                event, message, breaks, details = json.loads(sample[0])
                self.report(str(event), str(message), breaks=bool(breaks), **details)

    def close(self) -> None:
        """Stop receiving samples and reports."""
        self._reports_inlet = None
        if self._inlet is not None:
            self._inlet.close_stream()
            self._inlet = None


def _drivers_of(pylsl: Any, query: StreamQuery, streams: Sequence[Any]) -> list[LslDriver]:
    """Make a driver for each of one source's streams. Its stream of reports is read by the first of them instead."""
    reports = [stream for stream in streams if stream.name() == f"{streams[0].name()}-{REPORTS}"]
    drivers = [LslDriver(pylsl, stream, query) for stream in streams if stream not in reports]
    if reports:
        drivers[0].relay_reports_from(reports[0])
    return drivers


def connect(
    queries: Sequence[StreamQuery], notes: list[str], *, wait: float, network: bool, stop: threading.Event
) -> list[list[LslDriver]]:
    """Find the streams of each source, and return their drivers. Corrections to them are added to ``notes``.

    Senders see no reader yet, unless their first samples were needed to correct a description.
    """
    pylsl = load(network=network)
    groups = []
    drivers = []
    for query, streams in zip(queries, find(pylsl, queries, wait, network, stop), strict=True):
        group = _drivers_of(pylsl, query, streams)
        groups.append(group)
        drivers += group
    if any(driver.is_eego for driver in drivers):  # its samples are about to be read, and markers must come first
        subscribe([driver for driver in drivers if driver.streams[0].kind == "markers"])
    for driver in drivers:
        driver.correct_description(notes)
    return groups


def subscribe(drivers: Sequence[Driver]) -> None:
    """Subscribe the LSL drivers among ``drivers``. Markers go first, so that no sample's cue can have been missed."""
    for driver in sorted(drivers, key=lambda driver: driver.streams[0].kind != "markers"):
        if isinstance(driver, LslDriver):
            driver.subscribe()
