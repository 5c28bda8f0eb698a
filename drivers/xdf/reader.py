"""Reading our own recordings with exactly the times the engine saw.

pyxdf fits the clock offsets over the whole file, which no live system can do. Here each sample gets the
offset that was in force when it arrived, so a replay repeats the session bit for bit.
"""

import json
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import stored_rows
from drivers.core.recording import Recording, Stream
from drivers.xdf.chunks import read_span, walk
from drivers.xdf.headers import Headers, TooManyError
from drivers.xdf.index import PIECE_BYTES, StreamIndex
from drivers.xdf.layout import DECISIONS, LOG, VERSION, VERSION_TAG, Tag


def own_version(path: Path, file: BinaryIO) -> int | None:
    """The version of our format that an XDF file is in, or None if another program wrote it."""
    first = next(walk(file, []), None)
    if first is None or first.tag != Tag.FILE_HEADER:
        return None
    text = parse_xml(read_span(file, first.body, first.end)).findtext(VERSION_TAG)
    if text is not None and text != str(VERSION):
        raise SourceError(
            f"'{path}' is in recording format {text[:20]}; this release reads format {VERSION}. Upgrade hybrid-bci."
        )
    return None if text is None else VERSION


def _stream(convert: Converter, index: StreamIndex, lazy: bool) -> Stream:
    info, timestamps = convert.info, np.frombuffer(index.timestamps)
    count, has_offsets = len(timestamps), bool(info.sfreq) and index.has_offsets
    if not (lazy and (info.dtype != "object" or (info.name, info.kind) == (DECISIONS, "aux"))):
        return Stream(
            info, *convert(index.samples(0, count), timestamps), index.offsets(0, count) if has_offsets else None
        )
    n_ahead = min(PIECE_BYTES // (8 * info.n_channels), 2048)
    samples = stored_rows(
        count, lambda start, stop: convert(index.samples(start, stop), timestamps[start:stop])[0], n_ahead
    )
    return Stream(info, samples, timestamps, stored_rows(count, index.offsets) if has_offsets else None)


def read_own(path: Path, file: BinaryIO, *, lazy: bool) -> Recording:
    """If ``lazy``, the samples and the decisions stay in the file, as ``StoredRows``."""
    notes: list[str] = []
    streams: dict[bytes, tuple[Converter, StreamIndex]] = {}
    headers, damaged, faults = Headers(file), 0, list[str]()
    for chunk in walk(file, notes):
        ident = read_span(file, chunk.body, chunk.body + 4)
        try:
            if chunk.tag == Tag.STREAM_HEADER and ident not in streams:
                convert = headers.converter(headers.xml(chunk))
                streams[ident] = convert, StreamIndex(path, convert.info)
            elif chunk.tag == Tag.CLOCK_OFFSET:
                streams[ident][1].offset = struct.unpack("<4x8xd", read_span(file, chunk.body, chunk.end))[0]
            elif chunk.tag == Tag.SAMPLES:
                streams[ident][1].add(file, chunk)
        except TooManyError:
            raise
        except SourceError as error:
            faults.append(str(error))
        except (KeyError, ValueError, struct.error):
            damaged += 1
    if faults:
        notes.append(f"{faults[0][:300]} Streams that are left out for a damaged header: {len(faults)}.")
    if damaged:
        notes.append(f"{damaged} damaged chunks were left out.")
    joined = [_stream(convert, index, lazy) for convert, index in streams.values()]
    numbers = [int.from_bytes(ident, "little") - 1 for ident in streams]  # as in the log, whichever are left out
    if joined and joined[-1].info.name == LOG:
        _take_from_log(dict(zip(numbers, joined, strict=True)), joined[-1], notes)
    return Recording(path, joined, notes, VERSION)


def _take_from_log(streams: dict[int, Stream], log: Stream, notes: list[str]) -> None:
    """Mark the breaks, and repeat what the devices reported."""
    breaks: dict[int, list[int]] = {number: [] for number in streams}
    reports: dict[tuple[int, str], list[str]] = {}
    for text in log.samples[:, 0]:
        with suppress(ValueError, LookupError, TypeError):  # `replay --verify` is what complains of a damaged log
            entry = json.loads(text)
            if entry["event"] == "break" and 0 < entry["start"] < len(streams[entry["stream"]].timestamps):
                breaks[entry["stream"]].append(int(entry["start"]))
            elif entry["event"] == "report":
                reports.setdefault((entry["stream"], entry["what"]), []).append(str(entry["message"]))
    for number, own in breaks.items():
        streams[number].breaks = tuple(sorted(set(own)))
    notes += [
        f"While recording: {first}" + (f" ({len(more)} more like it.)" if more else "")
        for first, *more in reports.values()
    ]
