"""Reading our own recordings with exactly the times the engine saw.

pyxdf fits the clock offsets over the whole file, which no live system can do. Here each sample gets the
offset that was in force when it arrived, so a replay repeats the session bit for bit.
"""

import json
import mmap
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.metadata import parse_xml
from drivers.recording import Recording, Stream
from drivers.stream import StreamInfo
from drivers.xdf.chunks import walk
from drivers.xdf.layout import LOG, VERSION, VERSION_TAG, Tag, row_dtype, unpack_length


@dataclass
class _Parts:
    converter: Converter
    offset: float = 0.0
    samples: list[np.ndarray] = field(default_factory=list)
    stamps: list[np.ndarray] = field(default_factory=list)
    offsets: list[float] = field(default_factory=list)

    def join(self) -> Stream:
        info = self.converter.info
        samples = np.concatenate([np.empty((0, info.n_channels), info.dtype), *self.samples])
        offsets = np.repeat(self.offsets, list(map(len, self.stamps))) if info.sfreq and any(self.offsets) else None
        return Stream(info, *self.converter(samples, np.concatenate([np.empty(0), *self.stamps])), offsets)


def _decode(info: StreamInfo, body: bytes) -> tuple[np.ndarray, np.ndarray]:
    count, at = unpack_length(body, 4)
    if info.dtype != "object":
        rows = np.frombuffer(body, row_dtype(info), offset=at)
        if len(rows) != count or (rows["stamp_bytes"] != 8).any():
            raise ValueError("not our sample layout")
        return rows["values"], rows["stamp"]
    texts, stamps = [], []
    for _ in range(count):
        stamps.append(struct.unpack_from("<xd", body, at)[0])
        at += 9
        for _ in range(info.n_channels):
            size, at = unpack_length(body, at)
            texts.append(body[at : at + size].decode("utf-8", "replace"))
            at += size
    if at != len(body):
        raise ValueError("text runs past its chunk")
    return np.array(texts, dtype=object).reshape(count, info.n_channels), np.array(stamps)


def own_version(path: Path, data: mmap.mmap) -> int | None:
    """The version of our format that an XDF file is in, or None if another program wrote it."""
    first = next(walk(data, []), None)
    if first is None or first.tag != Tag.FILE_HEADER:
        return None
    text = parse_xml(data[first.body : first.end]).findtext(VERSION_TAG)
    if text is not None and text != str(VERSION):
        raise SourceError(
            f"'{path}' is in recording format {text}; this release reads format {VERSION}. Upgrade hybrid-bci."
        )
    return None if text is None else VERSION


def read_own(path: Path, data: mmap.mmap) -> Recording:
    notes: list[str] = []
    streams: dict[bytes, _Parts] = {}
    damaged = 0
    for chunk in walk(data, notes):
        body = data[chunk.body : chunk.end]
        try:
            if chunk.tag == Tag.STREAM_HEADER:
                streams.setdefault(body[:4], _Parts(Converter.from_header(parse_xml(body[4:]))))
            elif chunk.tag == Tag.CLOCK_OFFSET:
                streams[body[:4]].offset = struct.unpack("<4x8xd", body)[0]
            elif chunk.tag == Tag.SAMPLES:
                parts = streams[body[:4]]
                samples, stamps = _decode(parts.converter.info, body)
                parts.samples.append(samples)
                parts.stamps.append(stamps + parts.offset)
                parts.offsets.append(parts.offset)
        except (KeyError, ValueError, struct.error):
            damaged += 1
    if damaged:
        notes.append(f"{damaged} damaged chunks were left out.")
    joined = [parts.join() for parts in streams.values()]
    if joined and joined[-1].info.name == LOG:
        _take_from_log(joined, notes)
    return Recording(path, joined, notes, VERSION)


def _take_from_log(streams: list[Stream], notes: list[str]) -> None:
    """Mark the breaks, and repeat what the devices reported."""
    breaks: list[list[int]] = [[] for _ in streams]
    reports: dict[tuple[int, str], list[str]] = {}
    for text in streams[-1].samples[:, 0]:
        with suppress(ValueError, LookupError, TypeError):  # `replay --verify` is what complains of a damaged log
            entry = json.loads(text)
            if entry["event"] == "break" and 0 < entry["start"] < len(streams[entry["stream"]].stamps):
                breaks[entry["stream"]].append(int(entry["start"]))
            elif entry["event"] == "report":
                reports.setdefault((entry["stream"], entry["what"]), []).append(str(entry["message"]))
    for stream, own in zip(streams, breaks, strict=True):
        stream.breaks = tuple(sorted(set(own)))
    notes += [
        f"While recording: {first}" + (f" ({len(more)} more like it.)" if more else "")
        for first, *more in reports.values()
    ]
