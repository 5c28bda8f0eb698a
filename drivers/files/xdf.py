"""Reading XDF files: our own through ``drivers.xdf``, and other programs' through pyxdf."""

import io
import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import read_listing
from drivers.core.base import Reporter, take_reports
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import Listing, StreamInfo, trigger_stream
from drivers.lsl.embedded import EmbeddedChannels, VendorMarkers
from drivers.lsl.senders import SOURCE_ID_PREFIX, correct_eego, marker_sender_of, sender_of
from drivers.timing.rate import rate_if_misdeclared
from drivers.xdf.chunks import ChunkSpan, read_span, walk
from drivers.xdf.headers import HeaderLimitError, HeaderReader
from drivers.xdf.layout import MAGIC, SAMPLES_PREFIX_BYTES, STREAM_ID_BYTES, Tag, unpack_length
from drivers.xdf.reader import native_version, read_native

_CLOCK_OFFSET_BYTES = STREAM_ID_BYTES + 16  # of such a chunk's content: the id, a time and an offset


class _NoteHandler(logging.Handler):
    """A logging handler that turns pyxdf's errors into notes."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.ERROR)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append(f"pyxdf: {record.getMessage()}")


def _loaded_bytes(prefix: bytes, length: int, info: StreamInfo, listing: Listing) -> int:
    """The memory that a chunk of samples will take. Raises ``ValueError`` if its count does not fit its ``length``."""
    n_samples, prefix_size = unpack_length(prefix, STREAM_ID_BYTES)
    shortest = n_samples * info.n_channels
    longest = math.inf if listing.format == "string" else n_samples * (9 + 8 * info.n_channels)
    if not shortest <= length - prefix_size <= longest:
        raise ValueError("its count does not fit its length")
    return n_samples * (8 + info.n_channels * np.dtype(info.dtype).itemsize)


def _valid_chunks(
    path: Path, file: BinaryIO, notes: list[str]
) -> tuple[list[ChunkSpan], dict[int, Converter], dict[int, Listing]]:
    """The chunks that are safe to give to pyxdf, and each stream's converter and listing by its id.

    pyxdf believes every count, and pads a partial chunk with old samples.
    """
    chunks = []
    converters: dict[int, Converter] = {}
    listings: dict[int, Listing] = {}
    headers = HeaderReader(file)
    n_bytes = 0
    n_damaged = 0
    for chunk in walk(file, notes):
        prefix = read_span(file, chunk.body, chunk.body + SAMPLES_PREFIX_BYTES)
        stream_id = int.from_bytes(prefix[:STREAM_ID_BYTES], "little")
        length = chunk.end - chunk.body
        try:
            if chunk.tag == Tag.STREAM_HEADER:
                root = headers.xml(chunk)
                converters[stream_id] = headers.converter(root)
                listings[stream_id] = read_listing(root)
            elif chunk.tag == Tag.SAMPLES:
                n_bytes += _loaded_bytes(prefix, length, converters[stream_id].info, listings[stream_id])
            elif chunk.tag == Tag.CLOCK_OFFSET:
                if stream_id not in converters or length != _CLOCK_OFFSET_BYTES:
                    raise ValueError("no clock offset")
            elif chunk.tag == Tag.STREAM_FOOTER and stream_id in converters:
                headers.xml(chunk)  # only to check it
            elif chunk.tag != Tag.BOUNDARY:
                continue
            chunks.append(chunk)
        except (KeyError, ValueError) as error:
            if chunk.tag == Tag.STREAM_HEADER or isinstance(error, HeaderLimitError):
                raise
            n_damaged += 1
    check_size(path, n_bytes)
    if n_damaged:
        notes.append(f"{n_damaged} damaged chunks were left out.")
    return chunks, converters, listings


def _load_with_pyxdf(file: BinaryIO, chunks: list[ChunkSpan], notes: list[str]) -> list[dict[str, Any]]:
    import pyxdf

    content = io.BytesIO()
    content.write(MAGIC)
    content.writelines(read_span(file, chunk.start, chunk.end) for chunk in chunks)
    content.seek(0)
    logger = logging.getLogger("pyxdf")
    handler = _NoteHandler(notes)
    logger.addHandler(handler)
    try:
        # Dejittering would draw the timestamps straight across dropouts, which the engine has to see.
        loaded, _ = pyxdf.load_xdf(content, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    return list(loaded)


def _read_foreign(path: Path, file: BinaryIO) -> Recording:
    recording = Recording(path, [])
    chunks, converters, listings = _valid_chunks(path, file, recording.notes)
    for loaded in _load_with_pyxdf(file, chunks, recording.notes):
        stream_id = loaded["info"]["stream_id"]
        convert = converters[stream_id]
        listing = listings[stream_id]
        samples = loaded["time_series"]
        if isinstance(samples, list):  # text
            samples = np.array(samples, dtype=object)
        samples = samples.reshape(-1, convert.info.n_channels)
        recording.streams.append(_corrected(convert, listing, samples, loaded["time_stamps"], recording.notes))
        recording.listings.append(listing)
    return recording


def _corrected(
    convert: Converter, listing: Listing, samples: np.ndarray, timestamps: np.ndarray, notes: list[str]
) -> Stream:
    """Convert a stream, and correct the faults that its vendor's program is known for."""
    sender = sender_of(listing)
    if sender and sender.device == "eego" and convert.info.kind == "eeg":
        correct_eego(convert, sender, samples[: int(10 * convert.info.sfreq)], notes)
    samples, timestamps = convert(samples, timestamps)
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


def read_xdf(path: Path, *, lazy: bool) -> Recording:
    """Read any XDF file. A stream that did not keep its declared rate gets the measured one, with a note.

    If ``lazy``, a recording of ours keeps its samples in the file.
    """
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise SourceError(f"'{path}' is not an XDF file: it does not start with 'XDF:'. Check the file.")
        is_native = native_version(path, file) is not None
        check_size(path, path.stat().st_size, lazy=lazy and is_native)
        recording = read_native(path, file, lazy=lazy) if is_native else _read_foreign(path, file)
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
