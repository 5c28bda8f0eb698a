"""Reading our own recordings with exactly the times the engine saw.

pyxdf fits the clock offsets over the whole file, which no live system can do. Here each sample gets the
offset that was in force when it arrived, so a replay repeats the session bit for bit.
"""

import json
import struct
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import rows_ahead, stored_rows
from drivers.core.recording import Recording, Stream
from drivers.xdf.chunks import read_span, walk
from drivers.xdf.headers import HeaderLimitError, HeaderReader
from drivers.xdf.index import StreamIndex
from drivers.xdf.layout import DECISIONS, LOG, STREAM_ID_BYTES, VERSION, VERSION_TAG, Tag
from drivers.xdf.packed import StoredFile


def _file_header(file: BinaryIO) -> Element:
    """The header of an XDF file, which is empty if the file has none."""
    first = next(walk(file, []), None)
    if first is None or first.tag != Tag.FILE_HEADER:
        return Element("info")
    return parse_xml(read_span(file, first.body, first.end))


def start_time(file: BinaryIO) -> datetime | None:
    """When any XDF file was begun, if its header says so, as ours and LabRecorder's do."""
    try:
        started = datetime.fromisoformat(_file_header(file).findtext("datetime", "").strip())
        if started.tzinfo is None:
            started = started.replace(tzinfo=UTC)
        started.astimezone(UTC)  # fails at the ends of the calendar, where no times can be compared
    except (ValueError, OverflowError):
        return None
    return started


def native_version(path: Path, file: BinaryIO) -> int | None:
    """The version of our format that an XDF file is in, or None if another program wrote it."""
    version = _file_header(file).findtext(VERSION_TAG)
    if version is None:
        return None
    if version != str(VERSION):
        raise SourceError(
            f"'{path}' is in recording format {version[:20]}; this release reads format {VERSION}. Upgrade hybrid-bci."
        )
    return VERSION


def _stream(convert: Converter, index: StreamIndex) -> Stream:
    info = convert.info
    timestamps = np.frombuffer(index.timestamps)
    n_samples = len(timestamps)
    has_offsets = info.sfreq > 0 and index.has_offsets
    can_stay_in_file = info.dtype != "object" or (info.name == DECISIONS and info.kind == "aux")
    if not can_stay_in_file:
        samples, timestamps = convert(index.samples(0, n_samples), timestamps)
        return Stream(info, samples, timestamps, index.offsets(0, n_samples) if has_offsets else None)

    def read_samples(start: int, stop: int) -> np.ndarray:
        return convert(index.samples(start, stop), timestamps[start:stop])[0]

    samples = stored_rows(n_samples, read_samples, rows_ahead(info.n_channels))
    return Stream(info, samples, timestamps, stored_rows(n_samples, index.offsets) if has_offsets else None)


def _index_streams(
    stored: StoredFile, file: BinaryIO, notes: list[str], *, only: str | None = None
) -> tuple[dict[bytes, Converter], dict[bytes, StreamIndex]]:
    """Go through the file once, and return each readable stream's converter and index, by its id.

    With ``only``, the samples of streams of any other name are passed over.
    """
    converters: dict[bytes, Converter] = {}
    indexes: dict[bytes, StreamIndex] = {}
    headers = HeaderReader(file)
    header_errors = []
    n_damaged = 0
    for chunk in walk(file, notes):
        stream_id = read_span(file, chunk.body, chunk.body + STREAM_ID_BYTES)
        try:
            if chunk.tag == Tag.STREAM_HEADER and stream_id not in indexes:
                converter = headers.converter(headers.xml(chunk))
                indexes[stream_id] = StreamIndex(stored, converter.info)
                converters[stream_id] = converter
            elif chunk.tag == Tag.CLOCK_OFFSET:  # the id, the time of measurement, and the offset
                indexes[stream_id].offset = struct.unpack("<4x8xd", read_span(file, chunk.body, chunk.end))[0]
            elif chunk.tag == Tag.SAMPLES and only in (None, converters[stream_id].info.name):
                indexes[stream_id].add(file, chunk)
        except HeaderLimitError:
            raise
        except SourceError as error:
            header_errors.append(str(error))
        except (KeyError, ValueError, struct.error):
            n_damaged += 1
    if header_errors:
        notes.append(f"{header_errors[0][:300]} Streams that are left out for a damaged header: {len(header_errors)}.")
    if n_damaged:
        notes.append(f"{n_damaged} damaged chunks were left out.")
    return converters, indexes


def read_native(path: Path, stored: StoredFile, file: BinaryIO) -> Recording:
    """Read a recording of ours. The samples and the decisions stay in the file, as ``StoredRows``."""
    notes: list[str] = []
    converters, indexes = _index_streams(stored, file, notes)
    streams = [_stream(converters[stream_id], index) for stream_id, index in indexes.items()]
    if streams and streams[-1].info.name == LOG:
        # The log counts all streams from 0, including any that are left out here.
        numbers = [int.from_bytes(stream_id, "little") - 1 for stream_id in indexes]
        _apply_log(dict(zip(numbers, streams, strict=True)), streams[-1], notes)
    return Recording(path, streams, notes, VERSION)


def read_native_log(path: Path, stored: StoredFile, file: BinaryIO) -> Recording:
    """Read a recording of ours as if its log were its only stream."""
    converters, indexes = _index_streams(stored, file, [], only=LOG)
    last_ids = list(indexes)[-1:]
    logs = [_stream(converters[key], indexes[key]) for key in last_ids if converters[key].info.name == LOG]
    return Recording(path, logs, version=VERSION)


def _apply_log(streams: dict[int, Stream], log: Stream, notes: list[str]) -> None:
    """Give the streams the breaks that the log lists, and repeat the devices' reports as notes."""
    breaks: dict[int, set[int]] = {number: set() for number in streams}
    reports: dict[tuple[int, str], list[str]] = {}  # the messages, by stream and kind of report
    for text in log.samples[:, 0]:
        with suppress(ValueError, LookupError, TypeError):  # a damaged log is reported when a replay is verified
            entry = json.loads(text)
            if entry["event"] == "break" and 0 < entry["start"] < len(streams[entry["stream"]].timestamps):
                breaks[entry["stream"]].add(int(entry["start"]))
            elif entry["event"] == "report":
                reports.setdefault((entry["stream"], entry["what"]), []).append(str(entry["message"]))
    for number, starts in breaks.items():
        streams[number].breaks = tuple(sorted(starts))
    for first, *others in reports.values():
        note = f"While recording: {first}"
        if others:
            note += f" ({len(others)} more like it.)"
        notes.append(note)
