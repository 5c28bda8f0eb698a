"""Where one stream's samples lie in a recording of ours, and reading them from there."""

import struct
from array import array
from bisect import bisect_right
from typing import BinaryIO

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks
from drivers.core.stream import StreamInfo
from drivers.xdf.chunks import ChunkSpan, read_span
from drivers.xdf.layout import SAMPLES_PREFIX_BYTES, STREAM_ID_BYTES, TIMESTAMP_BYTES, row_dtype, unpack_length
from drivers.xdf.packed import StoredFile

PIECE_BYTES = 1 << 20  # a longer chunk of numbers is indexed and read in pieces of this size
_MAX_TEXT_BYTES = 256 << 20  # in a chunk


def _decode_texts(content: bytes, n_samples: int, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    texts = []
    timestamps = []
    position = 0
    for _ in range(n_samples):
        timestamps.append(struct.unpack_from("<xd", content, position)[0])
        position += 1 + TIMESTAMP_BYTES
        for _ in range(n_channels):
            size, position = unpack_length(content, position)
            texts.append(content[position : position + size].decode("utf-8", "replace"))
            position += size
    if position != len(content):
        raise ValueError("text runs past its chunk")
    return np.array(texts, dtype=object).reshape(n_samples, n_channels), np.array(timestamps)


class StreamIndex:
    """An index of one stream's samples in a file.

    It holds every timestamp, with the clock offset that was in force added, and reads the values only on request.
    """

    def __init__(self, path: StoredFile, info: StreamInfo) -> None:
        self.offset = 0.0  # the clock offset for the chunks that are added next
        self.timestamps = array("d")
        self._path = path
        self._info = info
        self._row_dtype = None if info.dtype == "object" else row_dtype(info)
        # One entry for each piece, which is a chunk of samples or a part of one.
        self._byte_starts = array("q")
        self._byte_ends = array("q")
        self._offsets = array("d")
        self._sample_edges = array("q", [0])  # piece i holds the samples from edge i up to edge i + 1

    @property
    def has_offsets(self) -> bool:
        """Whether any sample has a clock offset other than 0."""
        return any(self._offsets)

    def add(self, file: BinaryIO, chunk: ChunkSpan) -> None:
        """Index a chunk of samples. Raises ``ValueError`` or ``struct.error`` if it is damaged."""
        prefix = read_span(file, chunk.body, min(chunk.body + SAMPLES_PREFIX_BYTES, chunk.end))
        n_samples, prefix_size = unpack_length(prefix, STREAM_ID_BYTES)
        start = chunk.body + prefix_size
        if self._row_dtype is None:
            if chunk.end - start > _MAX_TEXT_BYTES:
                raise ValueError("too much text")
            self._add_piece(file, start, chunk.end, n_samples)
            return
        row_size = self._row_dtype.itemsize
        if n_samples * row_size != chunk.end - start:
            raise ValueError("not our sample layout")
        for rows in blocks(n_samples, PIECE_BYTES // row_size):
            self._add_piece(file, start + rows.start * row_size, start + rows.stop * row_size, rows.stop - rows.start)

    def samples(self, start: int, stop: int) -> np.ndarray:
        """Read the samples from ``start`` up to ``stop`` from the file: (n_samples, n_channels)."""
        samples = np.empty((stop - start, self._info.n_channels), self._info.dtype)
        try:
            with self._path.open("rb") as file:
                for piece in self._pieces(start, stop):
                    first, end = self._sample_edges[piece : piece + 2]
                    content = read_span(file, self._byte_starts[piece], self._byte_ends[piece])
                    rows, _ = self._decode(content, end - first)
                    samples[max(first - start, 0) : end - start] = rows[max(start - first, 0) : stop - first]
        except (OSError, ValueError, struct.error) as error:
            raise SourceError(f"'{self._path}' changed or went while it was read ({error}). Try again.") from None
        return samples

    def offsets(self, start: int, stop: int) -> np.ndarray:
        """The clock offset of each sample from ``start`` up to ``stop``, in seconds."""
        pieces = self._pieces(start, stop)
        edges = np.clip(self._sample_edges[pieces.start : pieces.stop + 1], start, stop).astype(int)
        return np.repeat(self._offsets[pieces.start : pieces.stop], np.diff(edges))

    def _pieces(self, start: int, stop: int) -> range:
        """The pieces that hold the samples from ``start`` up to ``stop``."""
        if start == stop:
            return range(0)
        return range(bisect_right(self._sample_edges, start) - 1, bisect_right(self._sample_edges, stop - 1))

    def _decode(self, content: bytes, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """A piece's values, and its timestamps on the sender's clock."""
        if self._row_dtype is None:
            return _decode_texts(content, n_samples, self._info.n_channels)
        rows = np.frombuffer(content, self._row_dtype, n_samples)
        if (rows["timestamp_bytes"] != TIMESTAMP_BYTES).any():
            raise ValueError("not our sample layout")
        return rows["values"], rows["timestamp"]

    def _add_piece(self, file: BinaryIO, start: int, end: int, n_samples: int) -> None:
        _, timestamps = self._decode(read_span(file, start, end), n_samples)
        self.timestamps.frombytes((timestamps + self.offset).tobytes())
        self._byte_starts.append(start)
        self._byte_ends.append(end)
        self._sample_edges.append(len(self.timestamps))
        self._offsets.append(self.offset)
