"""Appending streams to a new XDF file."""

import json
import struct
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from drivers.channels.lsl_xml import add_text, write_header
from drivers.core.base import text_samples
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo, text_stream
from drivers.drafts import draft_of, give_final_name, sync
from drivers.xdf.layout import (
    BOUNDARY,
    DECISIONS,
    LOG,
    MAGIC,
    TIMESTAMP_BYTES,
    VERSION,
    VERSION_TAG,
    Tag,
    pack_length,
    row_dtype,
)

_OFFSET_SECONDS = 5.0  # between a stream's clock offsets, as LabRecorder has them
_MIN_OFFSET_SECONDS = 0.001
_CHUNK_SAMPLES = 4096  # when a whole recording is written at once
_MAX_PENDING_BYTES = 1 << 20


@dataclass
class _StreamState:
    """What has been written of one stream."""

    info: StreamInfo
    n_samples: int = 0
    first_timestamp: float = 0.0
    last_timestamp: float = 0.0
    offset: float = np.nan  # the latest clock offset in the file
    offset_time: float = -np.inf  # and its timestamp


def _stream_id(index: int) -> bytes:
    return struct.pack("<I", index + 1)


def _xml(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(root, encoding="unicode").encode()


def _info_xml(**values: object) -> bytes:
    root = Element("info")
    for tag, value in values.items():
        add_text(root, tag, value)
    return _xml(root)


def _encode(info: StreamInfo, samples: np.ndarray, timestamps: np.ndarray) -> bytes:
    if info.dtype != "object":
        rows = np.empty(len(timestamps), row_dtype(info))
        rows["timestamp_bytes"] = TIMESTAMP_BYTES
        rows["timestamp"] = timestamps
        rows["values"] = samples
        return rows.tobytes()
    parts = []
    for timestamp, row in zip(timestamps.tolist(), samples, strict=True):
        parts.append(struct.pack("<Bd", TIMESTAMP_BYTES, timestamp))
        for value in row:
            text = str(value).encode("utf-8", "replace")
            parts += (pack_length(len(text)), text)
    return b"".join(parts)


def check_new(path: Path) -> None:
    """Refuse a path for a new recording if it exists, or does not end in .xdf."""
    if path.exists():
        raise SourceError(f"'{path}' exists, and a recording is never overwritten. Choose another name.")
    if path.suffix.lower() != ".xdf":
        raise SourceError(f"Recordings are XDF files. Give '{path}' the ending .xdf.")


class XdfWriter:
    """An append-only writer of a new XDF file.

    Timestamps are stored on the sender's clock. A clock offset holds for the samples that follow it in the file.
    """

    def __init__(self, path: Path, infos: Sequence[StreamInfo] = (), started: datetime | None = None) -> None:
        """Create the file, as a recording that ``started`` then, or else now.

        It appears with the headers of ``infos`` already in it, so that it can be opened however soon this process dies.
        """
        check_new(path)
        self._streams: list[_StreamState] = []
        self._pending = [MAGIC]  # chunks that have not been flushed
        self._n_pending_bytes = 0
        self.n_bytes = 0  # in the file
        started = started or datetime.now().astimezone()
        header = _info_xml(version="1.0", datetime=started.isoformat(timespec="seconds"), **{VERSION_TAG: VERSION})
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft_of(path) as draft:
                with draft.open("xb", buffering=0) as self._file:
                    self._add_chunk(Tag.FILE_HEADER, header)
                    for info in infos:
                        self.add_stream(info)
                    self.flush()
                give_final_name(draft, path)
            self._file = path.open("ab", buffering=0)  # reopened, since Windows cannot rename an open file
        except OSError as error:
            raise SourceError(f"Cannot create '{path}': {error.strerror}. Choose another place.") from None

    def add_stream(self, info: StreamInfo) -> int:
        """Write a stream's header, and return its index for ``append``."""
        index = len(self._streams)
        self._streams.append(_StreamState(info))
        header = write_header(replace(info, name=info.name or "unnamed"))  # pyxdf opens no file with a nameless stream
        self._add_chunk(Tag.STREAM_HEADER, _stream_id(index), _xml(header))
        return index

    def append(self, index: int, samples: np.ndarray, timestamps: np.ndarray, offsets: np.ndarray) -> None:
        """Write ``samples`` (n_samples, n_channels), each with its timestamp and clock offset."""
        if not len(timestamps):
            return
        stream = self._streams[index]
        offset_changes = (np.flatnonzero(offsets[1:] != offsets[:-1]) + 1).tolist()
        for start, stop in pairwise([0, *offset_changes, len(timestamps)]):
            self._add_offset_if_due(index, float(timestamps[start]), float(offsets[start]))
            content = _encode(stream.info, samples[start:stop], timestamps[start:stop])
            self._add_chunk(Tag.SAMPLES, _stream_id(index), pack_length(stop - start), content)
        if not stream.n_samples:
            stream.first_timestamp = float(timestamps[0])
        stream.n_samples += len(timestamps)
        stream.last_timestamp = float(timestamps[-1])

    def flush(self) -> None:
        """Hand everything to the operating system, where it survives the death of this process.

        If the disk takes only a part, the file is cut back to whole chunks, since other readers misread a partial one.
        """
        chunks = self._pending
        self._pending = []
        self._n_pending_bytes = 0
        content = memoryview(b"".join(chunks))
        n_written = 0
        try:
            while n_written < len(content):
                n_written += self._file.write(content[n_written:])
        except OSError:
            chunk_ends = accumulate(map(len, chunks), initial=0)
            n_written = max(end for end in chunk_ends if end <= n_written)
            with suppress(OSError):
                self._file.truncate(self.n_bytes + n_written)
            raise
        finally:
            self.n_bytes += n_written

    def mark(self) -> None:
        """Write a boundary chunk, at which readers can resume after damage."""
        self._add_chunk(Tag.BOUNDARY, BOUNDARY)

    def sync(self) -> None:
        """Push what has been flushed to the disk. Another thread may go on writing meanwhile."""
        sync(self._file.fileno())

    def close(self, *, footers: bool = True) -> None:
        """Write the streams' footers, unless ``footers`` is false, then flush, sync and close the file."""
        with self._file:
            if footers:
                for index, stream in enumerate(self._streams):
                    footer = _info_xml(
                        first_timestamp=stream.first_timestamp,
                        last_timestamp=stream.last_timestamp,
                        sample_count=stream.n_samples,
                    )
                    self._add_chunk(Tag.STREAM_FOOTER, _stream_id(index), footer)
            self.flush()
            self.sync()

    def _add_offset_if_due(self, index: int, time: float, offset: float) -> None:
        """Write a clock offset if it has changed, or if the last one is old."""
        stream = self._streams[index]
        # Other readers fit a line to the offsets. Sparse markers get a point each, so that the line is never
        # extrapolated.
        interval = _MIN_OFFSET_SECONDS if stream.info.kind == "markers" else _OFFSET_SECONDS
        if time - stream.offset_time >= interval or offset != stream.offset:
            if abs(offset - stream.offset) < 1:  # the clock was not reset, and a step back in time would suggest so
                time = max(time, stream.offset_time + _MIN_OFFSET_SECONDS)
            self._add_chunk(Tag.CLOCK_OFFSET, _stream_id(index), struct.pack("<dd", time, offset))
            stream.offset = offset
            stream.offset_time = time

    def _add_chunk(self, tag: Tag, *parts: bytes) -> None:
        length = 2 + sum(map(len, parts))  # the tag counts too
        chunk = b"".join((pack_length(length), struct.pack("<H", tag), *parts))
        self._pending.append(chunk)
        self._n_pending_bytes += len(chunk)
        if self._n_pending_bytes > _MAX_PENDING_BYTES:
            self.flush()


def _json_stream(name: str, entries: Sequence[dict[str, Any]], time: float) -> Stream:
    texts = [json.dumps(entry) for entry in entries]
    return Stream(text_stream(name, "aux"), text_samples(texts), np.full(len(entries), time))


def write_recording(
    path: Path, streams: Sequence[Stream], events: Sequence[dict[str, Any]], started: datetime | None = None
) -> None:
    """Write whole streams to a new recording, with a log of ``events`` and of the streams' breaks.

    The file appears complete or not at all. It is dated ``started``, or else now.
    """
    log = list(events)
    for index, stream in enumerate(streams):
        log += [{"event": "break", "stream": index, "start": sample} for sample in stream.breaks]
    start = min((stream.timestamps[0] for stream in streams if len(stream.timestamps)), default=0.0)
    all_streams = [*streams, _json_stream(DECISIONS, [], start), _json_stream(LOG, log, start)]
    try:
        with draft_of(path, ".xdf") as draft:
            with closing(XdfWriter(draft, started=started)) as writer:
                for stream in all_streams:
                    index = writer.add_stream(stream.info)
                    for block in blocks(len(stream.timestamps), _CHUNK_SAMPLES):
                        timestamps = stream.timestamps[block]
                        writer.append(index, stream.samples[block], timestamps, np.zeros(len(timestamps)))
                        writer.mark()
            give_final_name(draft, path)
    except OSError as error:
        raise SourceError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None
