"""Reading XDF files, our own and other programs'. Those get the corrections that their streams would get live."""

import os
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.channels.convert import Converter
from drivers.core.base import Reporter, take_reports
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks, rows_ahead, stored_rows
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import Listing, trigger_stream
from drivers.lsl.embedded import EmbeddedChannels, VendorMarkers
from drivers.lsl.senders import SOURCE_ID_PREFIX, correct_eego, marker_sender_of, sender_of
from drivers.timing.rate import rate_if_misdeclared
from drivers.xdf.foreign import ForeignStream, read_foreign
from drivers.xdf.layout import MAGIC
from drivers.xdf.packed import GZIP_MAGIC, StoredFile, UnpackedFile
from drivers.xdf.reader import native_version, read_native, read_native_log, start_time


def _read_foreign(path: Path, stored: StoredFile, file: BinaryIO) -> Recording:
    recording = Recording(path, [])
    for sent in read_foreign(path, stored, file, recording.notes):
        recording.streams.append(_corrected(sent, recording.notes))
        recording.listings.append(sent.listing)
    return recording


def _converted(convert: Converter, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stream's samples and timestamps after its converter. Text is loaded, and numbers stay in the file."""
    n_ahead = rows_ahead(convert.info.n_channels)

    def read(start: int, stop: int) -> np.ndarray:
        return convert(samples[start:stop], timestamps[start:stop])[0]

    if convert.info.dtype != "object":
        return stored_rows(len(timestamps), read, n_ahead), timestamps
    # A block at a time, since only the changes of a sampled trigger line are kept.
    parts = [convert(samples[block], timestamps[block]) for block in (slice(0, 0), *blocks(len(timestamps), n_ahead))]
    return np.concatenate([texts for texts, _ in parts]), np.concatenate([times for _, times in parts])


def _corrected(sent: ForeignStream, notes: list[str]) -> Stream:
    """Convert a stream, and correct the faults that its vendor's program is known for."""
    convert, listing, samples, timestamps = sent
    sender = sender_of(listing)
    if sender and sender.device == "eego" and convert.info.kind == "eeg":
        correct_eego(convert, sender, samples[: int(10 * convert.info.sfreq)], notes)
    samples, timestamps = _converted(convert, samples, timestamps)
    sender = marker_sender_of(listing)
    if sender and convert.info.kind == "markers":
        samples, timestamps = VendorMarkers(sender, keeps_zero=True)(samples, timestamps)
        if sender.has_wrong_marker_times:
            notes.append(
                f"{sender.program} stamps the markers of '{listing.name}' wrongly; do not rely on their times."
            )
    return Stream(convert.info, samples, timestamps)


def _read_status_channels(stream: Stream, listing: Listing, notes: list[str]) -> Stream | None:
    """Read a stream's trigger and status channels, as those of a live stream are read.

    Sets the stream's breaks, notes the first report of each kind, and returns the triggers if there are any.
    """
    reporter = Reporter()
    embedded = EmbeddedChannels(reporter, stream.info, sender_of(listing))
    triggers = []
    breaks = []
    first_messages: dict[str, str] = {}
    if embedded.reads_anything:
        for block in blocks(len(stream.timestamps), max(int(stream.info.sfreq / 4), 64)):
            events = embedded(stream.samples[block], stream.timestamps[block])
            if events:
                triggers.append(events)
            reports = take_reports(reporter)
            if block.start and any(report.breaks for report in reports):
                breaks.append(block.start)
            first_messages = {report.event: report.message for report in reports} | first_messages
    notes += first_messages.values()
    notes += [report.message for report in take_reports(reporter)]
    stream.breaks = tuple(breaks)
    if not triggers:
        return None
    markers = np.concatenate([markers for markers, _ in triggers])
    timestamps = np.concatenate([timestamps for _, timestamps in triggers])
    return Stream(trigger_stream(stream.info.name), markers, timestamps)


def add_triggers(recording: Recording) -> None:
    """Give another program's recording the markers that its trigger channels hold, as a live session would."""
    for stream, listing in zip(list(recording.streams), recording.listings, strict=True):
        if listing.source_id.startswith(SOURCE_ID_PREFIX):  # what we publish comes with its markers
            continue
        triggers = _read_status_channels(stream, listing, recording.notes)
        if triggers:
            recording.streams.append(triggers)


def _stored(path: Path) -> StoredFile:
    """Where the bytes of an XDF file are, once it is unpacked if it was packed."""
    with path.open("rb") as file:
        is_packed = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    stored = UnpackedFile(path) if is_packed else path
    with stored.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise SourceError(f"'{path}' is not an XDF file: it does not start with 'XDF:'. Check the file.")
    return stored


def read_xdf_outline(path: Path) -> Recording:
    """Read when an XDF file was begun, and the log of one of ours."""
    stored = _stored(path)
    with stored.open("rb") as file:
        is_native = native_version(path, file) is not None
        outline = read_native_log(path, stored, file) if is_native else Recording(path, [])
        outline.started = start_time(file)
    return outline


def read_xdf(path: Path, *, lazy: bool) -> Recording:
    """Read any XDF file. A stream that did not keep its declared rate gets the measured one, with a note.

    The samples stay in the file, as ``StoredRows``. Unless ``lazy``, they have to be few enough to be loaded later.
    """
    stored = _stored(path)
    with stored.open("rb") as file:
        is_native = native_version(path, file) is not None
        check_size(path, file.seek(0, os.SEEK_END), lazy=lazy and is_native)
        recording = read_native(path, stored, file) if is_native else _read_foreign(path, stored, file)
        recording.started = start_time(file)
    if isinstance(stored, UnpackedFile) and stored.is_cut_short:
        recording.notes.append("The packed file is cut short; what it holds up to there was read.")
    for stream in recording.streams:
        info = stream.info
        if not all(np.isfinite(stream.timestamps[block]).all() for block in blocks(len(stream.timestamps))):
            raise SourceError(f"'{path}': stream '{info.name}' has time stamps that are no numbers.")
        rate = rate_if_misdeclared(stream.timestamps, info.sfreq) if info.sfreq else None
        if rate:
            recording.notes.append(
                f"Stream '{info.name}' declares {info.sfreq:.2f} Hz but delivered {rate:.2f} Hz; "
                "the measured rate is used."
            )
            stream.info = replace(info, sfreq=rate)
    return recording
