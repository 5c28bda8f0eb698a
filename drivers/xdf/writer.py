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
from drivers.drafts import draft_of, name_anew, sync
from drivers.xdf.layout import BOUNDARY, DECISIONS, LOG, MAGIC, VERSION, VERSION_TAG, Tag, pack_length, row_dtype

_OFFSET_EVERY = 5.0  # seconds, as LabRecorder does
_CHUNK = 4096  # samples
_MOST_PENDING = 1 << 20  # bytes


@dataclass
class _Progress:
    info: StreamInfo
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    offset: float = np.nan
    offset_time: float = -np.inf


def _xml(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(root, encoding="unicode").encode()


def _fields(**values: object) -> bytes:
    root = Element("info")
    for tag, value in values.items():
        add_text(root, tag, value)
    return _xml(root)


def _encode(info: StreamInfo, samples: np.ndarray, timestamps: np.ndarray) -> bytes:
    if info.dtype != "object":
        rows = np.empty(len(timestamps), row_dtype(info))
        rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, timestamps, samples
        return rows.tobytes()
    parts = []
    for timestamp, row in zip(timestamps.tolist(), samples, strict=True):
        parts.append(struct.pack("<Bd", 8, timestamp))
        for value in row:
            text = str(value).encode("utf-8", "replace")
            parts += (pack_length(len(text)), text)
    return b"".join(parts)


def check_new(path: Path) -> None:
    if path.exists():
        raise SourceError(f"'{path}' exists, and a recording is never overwritten. Choose another name.")
    if path.suffix.lower() != ".xdf":
        raise SourceError(f"Recordings are XDF files. Give '{path}' the ending .xdf.")


class XdfWriter:
    """Stamps are stored on the sender's clock. An offset holds for the samples after it in the file."""

    def __init__(self, path: Path, infos: Sequence[StreamInfo] = ()) -> None:
        """The file appears with the headers of ``infos`` in it, so that it opens however soon this process dies."""
        check_new(path)
        self._streams: list[_Progress] = []
        self._pending, self._n_pending = [MAGIC], 0
        self.n_bytes = 0  # in the file
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft_of(path) as draft:
                with draft.open("xb", buffering=0) as self._file:
                    self._chunk(Tag.FILE_HEADER, _fields(version="1.0", datetime=now, **{VERSION_TAG: VERSION}))
                    for info in infos:
                        self.add_stream(info)
                    self.flush()
                name_anew(draft, path)
            self._file = path.open("ab", buffering=0)  # Windows renames no open file
        except OSError as error:
            raise SourceError(f"Cannot create '{path}': {error.strerror}. Choose another place.") from None

    def add_stream(self, info: StreamInfo) -> int:
        self._streams.append(_Progress(info))
        header = write_header(replace(info, name=info.name or "unnamed"))  # pyxdf opens no file with a nameless stream
        self._chunk(Tag.STREAM_HEADER, struct.pack("<I", len(self._streams)), _xml(header))
        return len(self._streams) - 1

    def append(self, index: int, samples: np.ndarray, timestamps: np.ndarray, offsets: np.ndarray) -> None:
        """Write ``samples`` (n_samples, n_channels), each with its stamp and clock offset."""
        if not len(timestamps):
            return
        stream, ident = self._streams[index], struct.pack("<I", index + 1)
        edges = [0, *(np.flatnonzero(offsets[1:] != offsets[:-1]) + 1).tolist(), len(timestamps)]
        for start, stop in pairwise(edges):
            time, offset = float(timestamps[start]), float(offsets[start])
            # Other readers fit a line to the offsets. Sparse markers get a point each, so that the
            # line is never extrapolated.
            due = time - stream.offset_time >= (0.001 if stream.info.kind == "markers" else _OFFSET_EVERY)
            if due or offset != stream.offset:
                if abs(offset - stream.offset) < 1:  # no clock reset, so do not look like one
                    time = max(time, stream.offset_time + 0.001)
                self._chunk(Tag.CLOCK_OFFSET, ident, struct.pack("<dd", time, offset))
                stream.offset, stream.offset_time = offset, time
            body = _encode(stream.info, samples[start:stop], timestamps[start:stop])
            self._chunk(Tag.SAMPLES, ident, pack_length(stop - start), body)
        if not stream.count:
            stream.first = float(timestamps[0])
        stream.count += len(timestamps)
        stream.last = float(timestamps[-1])

    def flush(self) -> None:
        """Hand everything to the operating system, where it survives the death of this process.

        A disk that takes only a part is left with whole chunks, since other readers would misread a cut one.
        """
        chunks, self._pending, self._n_pending = self._pending, [], 0
        content, done = memoryview(b"".join(chunks)), 0
        try:
            while done < len(content):
                done += self._file.write(content[done:])
        except OSError:
            done = max(end for end in accumulate(map(len, chunks), initial=0) if end <= done)
            with suppress(OSError):
                self._file.truncate(self.n_bytes + done)
            raise
        finally:
            self.n_bytes += done

    def mark(self) -> None:
        """Mark a place where readers can resume after damage."""
        self._chunk(Tag.BOUNDARY, BOUNDARY)

    def sync(self) -> None:
        """Push what has been flushed to the disk. Another thread may go on writing meanwhile."""
        sync(self._file.fileno())

    def close(self, *, footers: bool = True) -> None:
        with self._file:
            for ident, s in enumerate(self._streams if footers else (), 1):
                footer = _fields(first_timestamp=s.first, last_timestamp=s.last, sample_count=s.count)
                self._chunk(Tag.STREAM_FOOTER, struct.pack("<I", ident), footer)
            self.flush()
            self.sync()

    def _chunk(self, tag: Tag, *parts: bytes) -> None:
        self._pending.append(b"".join((pack_length(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts)))
        self._n_pending += len(self._pending[-1])
        if self._n_pending > _MOST_PENDING:
            self.flush()


def write_recording(path: Path, streams: Sequence[Stream], events: Sequence[dict[str, Any]]) -> None:
    """Write whole streams, with their breaks and the other ``events`` in a log. It appears whole or not at all."""
    log = [*events, *({"event": "break", "stream": at, "start": i} for at, s in enumerate(streams) for i in s.breaks)]
    start = min((stream.timestamps[0] for stream in streams if len(stream.timestamps)), default=0.0)
    own = [
        Stream(text_stream(name, "aux"), text_samples([*map(json.dumps, entries)]), np.full(len(entries), start))
        for name, entries in ((DECISIONS, []), (LOG, log))
    ]
    try:
        with draft_of(path, ".xdf") as draft:
            with closing(XdfWriter(draft)) as writer:
                for stream in (*streams, *own):
                    index = writer.add_stream(stream.info)
                    for part in blocks(len(stream.timestamps), _CHUNK):
                        timestamps = stream.timestamps[part]
                        writer.append(index, stream.samples[part], timestamps, np.zeros(len(timestamps)))
                        writer.mark()
            name_anew(draft, path)
    except OSError as error:
        raise SourceError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None
