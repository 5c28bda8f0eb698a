"""Where one stream's samples lie in a recording of ours, and reading them from there."""

import struct
from array import array
from bisect import bisect_right
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks
from drivers.core.stream import StreamInfo
from drivers.xdf.chunks import ChunkSpan, read_span
from drivers.xdf.layout import row_dtype, unpack_length

PIECE_BYTES = 1 << 20
_MOST_TEXT_BYTES = 256 << 20  # in a chunk


def _texts(body: bytes, count: int, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    texts, timestamps, at = [], [], 0
    for _ in range(count):
        timestamps.append(struct.unpack_from("<xd", body, at)[0])
        at += 9
        for _ in range(n_channels):
            size, at = unpack_length(body, at)
            texts.append(body[at : at + size].decode("utf-8", "replace"))
            at += size
    if at != len(body):
        raise ValueError("text runs past its chunk")
    return np.array(texts, dtype=object).reshape(count, n_channels), np.array(timestamps)


class StreamIndex:
    """Holds each sample's stamp, with the clock offset that was in force, and none of its values."""

    def __init__(self, path: Path, info: StreamInfo) -> None:
        self.offset = 0.0
        self.timestamps = array("d")
        self._path, self._info = path, info
        self._row = None if info.dtype == "object" else row_dtype(info)
        # Of each piece: where it starts and ends in the file, the samples up to its end, and its offset.
        self._starts, self._ends, self._counts, self._offsets = array("q"), array("q"), array("q", [0]), array("d")

    @property
    def has_offsets(self) -> bool:
        return any(self._offsets)

    def add(self, file: BinaryIO, chunk: ChunkSpan) -> None:
        count, skip = unpack_length(read_span(file, chunk.body, min(chunk.body + 13, chunk.end)), 4)
        start = chunk.body + skip
        if self._row is None:
            if chunk.end - start > _MOST_TEXT_BYTES:
                raise ValueError("too much text")
            self._add_piece(file, start, chunk.end, count)
        elif count * (size := self._row.itemsize) == chunk.end - start:
            for rows in blocks(count, PIECE_BYTES // size):
                self._add_piece(file, start + rows.start * size, start + rows.stop * size, rows.stop - rows.start)
        else:
            raise ValueError("not our sample layout")

    def samples(self, start: int, stop: int) -> np.ndarray:
        found = np.empty((stop - start, self._info.n_channels), self._info.dtype)
        try:
            with self._path.open("rb") as file:
                for piece in self._pieces(start, stop):
                    first, last = self._counts[piece : piece + 2]
                    rows = self._decode(read_span(file, self._starts[piece], self._ends[piece]), last - first)[0]
                    found[max(first - start, 0) : last - start] = rows[max(start - first, 0) : stop - first]
        except (OSError, ValueError, struct.error) as error:
            raise SourceError(f"'{self._path}' changed or went while it was read ({error}). Try again.") from None
        return found

    def offsets(self, start: int, stop: int) -> np.ndarray:
        pieces = self._pieces(start, stop)
        edges = np.clip(self._counts[pieces.start : pieces.stop + 1], start, stop).astype(int)
        return np.repeat(self._offsets[pieces.start : pieces.stop], np.diff(edges))

    def _pieces(self, start: int, stop: int) -> range:
        if start == stop:
            return range(0)
        return range(bisect_right(self._counts, start) - 1, bisect_right(self._counts, stop - 1))

    def _decode(self, content: bytes, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._row is None:
            return _texts(content, count, self._info.n_channels)
        rows = np.frombuffer(content, self._row, count)
        if (rows["stamp_bytes"] != 8).any():
            raise ValueError("not our sample layout")
        return rows["values"], rows["stamp"]

    def _add_piece(self, file: BinaryIO, start: int, end: int, count: int) -> None:
        self.timestamps.frombytes((self._decode(read_span(file, start, end), count)[1] + self.offset).tobytes())
        self._starts.append(start)
        self._ends.append(end)
        self._counts.append(len(self.timestamps))
        self._offsets.append(self.offset)
