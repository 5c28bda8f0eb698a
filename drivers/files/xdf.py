"""XDF files: ours through our own reader, other programs' through pyxdf."""

import io
import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import read_listing
from drivers.core.base import Reporter, take_reports
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import Listing, trigger_stream
from drivers.lsl.senders import OWN_ID, correct_eego, marker_sender_of, sender_of
from drivers.lsl.taps import Taps, VendorMarkers
from drivers.timing.rate import other_rate
from drivers.xdf.chunks import ChunkSpan, read_span, walk
from drivers.xdf.headers import Headers, TooManyError
from drivers.xdf.layout import MAGIC, Tag, unpack_length
from drivers.xdf.reader import own_version, read_own


def _sound_chunks(
    path: Path, file: BinaryIO, notes: list[str]
) -> tuple[list[ChunkSpan], dict[int, Converter], dict[int, Listing]]:
    """Those that pyxdf can be trusted with: it believes every count, and pads a cut chunk with old samples."""
    chunks, converters, listings, headers = [], dict[int, Converter](), {}, Headers(file)
    n_bytes = n_damaged = 0
    for chunk in walk(file, notes):
        head, length = read_span(file, chunk.body, chunk.body + 13), chunk.end - chunk.body
        ident = int.from_bytes(head[:4], "little")
        try:
            if chunk.tag == Tag.STREAM_HEADER:
                root = headers.xml(chunk)
                converters[ident], listings[ident] = headers.converter(root), read_listing(root)
            elif chunk.tag == Tag.SAMPLES:
                (count, skip), info = unpack_length(head, 4), converters[ident].info
                most = math.inf if listings[ident].format == "string" else count * (9 + 8 * info.n_channels)
                if not count * info.n_channels <= length - skip <= most:
                    raise ValueError("its count does not fit its length")
                n_bytes += count * (8 + info.n_channels * np.dtype(info.dtype).itemsize)
            elif chunk.tag == Tag.CLOCK_OFFSET and (ident not in converters or length != 20):
                raise ValueError("no clock offset")
            elif chunk.tag == Tag.STREAM_FOOTER and ident in converters:
                headers.xml(chunk)
            elif chunk.tag not in (Tag.CLOCK_OFFSET, Tag.BOUNDARY):
                continue
            chunks.append(chunk)
        except (KeyError, ValueError) as error:
            if chunk.tag == Tag.STREAM_HEADER or isinstance(error, TooManyError):
                raise
            n_damaged += 1
    check_size(path, n_bytes)
    notes += [f"{n_damaged} damaged chunks were left out."] * bool(n_damaged)
    return chunks, converters, listings


def _read_foreign(path: Path, file: BinaryIO) -> Recording:
    import pyxdf

    notes: list[str] = []
    chunks, converters, listings = _sound_chunks(path, file, notes)
    whole = io.BytesIO()
    whole.write(MAGIC)
    whole.writelines(read_span(file, chunk.start, chunk.end) for chunk in chunks)
    whole.seek(0)

    class Errors(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(f"pyxdf: {record.getMessage()}")

    logger, handler = logging.getLogger("pyxdf"), Errors(logging.ERROR)
    logger.addHandler(handler)
    try:
        # Smoothing would draw the stamps straight across dropouts, which the engine has to see.
        loaded, _ = pyxdf.load_xdf(whole, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    streams = []
    for item in loaded:
        convert, values = converters[item["info"]["stream_id"]], item["time_series"]
        samples = np.array(values, dtype=object) if isinstance(values, list) else values
        samples = samples.reshape(-1, convert.info.n_channels)
        streams.append(_corrected(convert, listings[item["info"]["stream_id"]], samples, item["time_stamps"], notes))
    return Recording(path, streams, notes, listings=[listings[item["info"]["stream_id"]] for item in loaded])


def _corrected(
    convert: Converter, listing: Listing, samples: np.ndarray, timestamps: np.ndarray, notes: list[str]
) -> Stream:
    """A stream without the faults that its vendor's program is known for."""
    if (sender := sender_of(listing)) and sender.device == "eego" and convert.info.kind == "eeg":
        correct_eego(convert, sender, samples[: int(10 * convert.info.sfreq)], notes)
    samples, timestamps = convert(samples, timestamps)
    if convert.info.kind == "markers" and (sender := marker_sender_of(listing)):
        samples, timestamps = VendorMarkers(sender, keeps_zero=True)(samples, timestamps)
        if sender.spoils_stamps:
            notes.append(
                f"{sender.program} stamps the markers of '{listing.name}' wrongly; do not rely on their times."
            )
    return Stream(convert.info, samples, timestamps)


def add_triggers(recording: Recording) -> None:
    """Give another program's recording the markers that its trigger channels hold, as a live session would."""
    for stream, listing in list(zip(recording.streams, recording.listings, strict=True)):
        info, reporter = stream.info, Reporter()
        if listing.source_id.startswith(OWN_ID):  # what we publish comes with its markers
            continue
        taps = Taps(reporter, info, sender_of(listing))
        step, found, breaks, told = max(int(info.sfreq / 4), 64), [], [], dict[str, str]()
        for start in range(0, len(stream.timestamps) if taps.reads_anything else 0, step):
            found.append(taps(stream.samples[start : start + step], stream.timestamps[start : start + step]))
            reports = take_reports(reporter)
            breaks += [start] if start and any(report.breaks for report in reports) else []
            told = {report.event: report.message for report in reports} | told
        recording.notes += [*told.values(), *(report.message for report in take_reports(reporter))]
        stream.breaks = tuple(breaks)
        if events := [part for part in found if part]:
            markers, timestamps = map(np.concatenate, zip(*events, strict=True))
            recording.streams.append(Stream(trigger_stream(info.name), markers, timestamps))


def read_xdf(path: Path, *, lazy: bool) -> Recording:
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise SourceError(f"'{path}' is not an XDF file: it does not start with 'XDF:'. Check the file.")
        is_own = own_version(path, file) is not None
        check_size(path, path.stat().st_size, lazy=lazy and is_own)
        recording = read_own(path, file, lazy=lazy) if is_own else _read_foreign(path, file)
    for stream in recording.streams:
        info = stream.info
        if not all(np.isfinite(stream.timestamps[block]).all() for block in blocks(len(stream.timestamps))):
            raise SourceError(f"'{path}': stream '{info.name}' has time stamps that are no numbers.")
        if info.sfreq and (rate := other_rate(stream.timestamps, info.sfreq)):
            recording.notes.append(
                f"Stream '{info.name}' declares {info.sfreq:.2f} Hz but delivered {rate:.2f} Hz; "
                "the measured rate is used."
            )
            stream.info = replace(info, sfreq=rate)
    return recording
