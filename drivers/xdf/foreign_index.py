"""Where one stream's samples lie in another program's XDF file, and reading them from there.

Unlike in our own files, a sample may lack its timestamp, which is then the previous one plus the nominal period.
So the samples of a chunk differ in length, and each begins with a byte that is 0 if it has no timestamp.
"""

import struct
from array import array
from bisect import bisect_right
from itertools import pairwise
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.core.errors import SourceError
from drivers.xdf.chunks import read_span
from drivers.xdf.index import PIECE_BYTES
from drivers.xdf.layout import TIMESTAMP_BYTES, unpack_length
from drivers.xdf.packed import StoredFile

_VALUE_DTYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_TIMESTAMP = struct.Struct("<d")
_FEW_SAMPLES = 16  # a loop parses fewer than this faster than NumPy does
_SKIP_BYTES = 16 << 10  # so much of other streams between two samples is skipped, and less is read along


class ForeignText:
    """The samples and timestamps of a stream of text, which are kept in memory."""

    def __init__(self, n_channels: int, period: float) -> None:
        self.timestamps = array("d")  # on the sender's clock
        self._texts: list[str] = []
        self._n_channels = n_channels
        self._period = period
        self._last_timestamp = 0.0

    def add(self, file: BinaryIO, start: int, end: int, n_samples: int) -> bool:
        """Take the samples of a chunk from byte ``start`` up to ``end``. Returns False if they are damaged."""
        try:
            texts, timestamps = self._parse(read_span(file, start, end), n_samples)
        except (IndexError, ValueError, struct.error):
            self._last_timestamp += n_samples * self._period  # so that the loss shows as a gap
            return False
        self._texts += texts
        self.timestamps.extend(timestamps)
        if timestamps:
            self._last_timestamp = timestamps[-1]
        return True

    def samples(self, start: int, stop: int) -> np.ndarray:
        """The samples from ``start`` up to ``stop``: (n_samples, n_channels)."""
        texts = self._texts[start * self._n_channels : stop * self._n_channels]
        return np.array(texts, dtype=object).reshape(-1, self._n_channels)

    def _parse(self, content: bytes, n_samples: int) -> tuple[list[str], list[float]]:
        timestamp = self._last_timestamp
        timestamps = []
        texts = []
        position = 0
        for _ in range(n_samples):
            if content[position]:
                timestamp = _TIMESTAMP.unpack_from(content, position + 1)[0]
                position += 1 + TIMESTAMP_BYTES
            else:
                timestamp += self._period
                position += 1
            timestamps.append(timestamp)
            for _ in range(self._n_channels):
                size, position = unpack_length(content, position)
                texts.append(content[position : position + size].decode("utf-8", "replace"))
                position += size
        if position != len(content):
            raise ValueError("its text does not fill the chunk")
        return texts, timestamps


class ForeignIndex:
    """An index of a stream of numbers. It holds every timestamp, and reads the values only on request."""

    def __init__(self, path: StoredFile, channel_format: str, n_channels: int, period: float) -> None:
        self.timestamps = array("d")  # on the sender's clock
        self._path = path
        self._dtype = np.dtype(_VALUE_DTYPES[channel_format])
        self._n_channels = n_channels
        self._value_bytes = n_channels * self._dtype.itemsize  # of one sample
        self._longest_sample = 1 + TIMESTAMP_BYTES + self._value_bytes
        self._period = period
        self._last_timestamp = 0.0
        self._first_bytes = bytearray()  # of each sample
        # One entry for each piece, which is a chunk of samples or a part of one.
        self._byte_starts = array("q")
        self._sample_edges = array("q", [0])  # piece i holds the samples from edge i up to edge i + 1

    def add(self, file: BinaryIO, start: int, end: int, n_samples: int) -> bool:
        """Index the samples of a chunk from byte ``start`` up to ``end``. Returns False if they are damaged."""
        n_earlier_samples = len(self.timestamps)
        n_earlier_pieces = len(self._byte_starts)
        earlier_timestamp = self._last_timestamp
        n_left = n_samples
        try:
            while n_left:
                n_in_piece = min(n_left, PIECE_BYTES // self._longest_sample)
                content = read_span(file, start, min(start + n_in_piece * self._longest_sample, end))
                self._byte_starts.append(start)
                start += self._parse(content, n_in_piece)
                self._sample_edges.append(len(self.timestamps))
                n_left -= n_in_piece
                if start > end:
                    break
        except (IndexError, struct.error):
            pass  # the chunk ends before its last sample
        if start == end and not n_left:
            return True
        del self.timestamps[n_earlier_samples:]
        del self._first_bytes[n_earlier_samples:]
        del self._byte_starts[n_earlier_pieces:]
        del self._sample_edges[n_earlier_pieces + 1 :]
        self._last_timestamp = earlier_timestamp + n_samples * self._period  # so that the loss shows as a gap
        return False

    def samples(self, start: int, stop: int) -> np.ndarray:
        """Read the samples from ``start`` up to ``stop``, in the file's type: (n_samples, n_channels)."""
        rows = np.empty((stop - start, self._value_bytes), np.uint8)
        if start == stop:
            return rows.view(self._dtype)
        positions = self._value_positions(start, stop)
        needs_new_read = (np.diff(positions) > self._longest_sample + _SKIP_BYTES) | (
            np.diff((positions - positions[0]) // PIECE_BYTES) > 0
        )
        edges = [0, *(np.flatnonzero(needs_new_read) + 1).tolist(), len(positions)]
        try:
            with self._path.open("rb") as file:
                for first, end in pairwise(edges):
                    origin = int(positions[first])
                    content = read_span(file, origin, int(positions[end - 1]) + self._value_bytes)
                    from_each_byte = sliding_window_view(np.frombuffer(content, np.uint8), self._value_bytes)
                    rows[first:end] = from_each_byte[positions[first:end] - origin]
        except (OSError, IndexError, ValueError) as error:
            raise SourceError(f"'{self._path}' changed or went while it was read ({error}). Try again.") from None
        return rows.view(self._dtype)

    def _value_positions(self, start: int, stop: int) -> np.ndarray:
        """The byte of the file at which the values begin, for each sample from ``start`` up to ``stop``."""
        first_piece = bisect_right(self._sample_edges, start) - 1
        end_piece = bisect_right(self._sample_edges, stop - 1)
        origin = self._sample_edges[first_piece]
        edges = np.minimum(self._sample_edges[first_piece : end_piece + 1], stop) - origin
        has_timestamp = np.frombuffer(self._first_bytes[origin:stop], np.uint8) != 0
        lengths = 1 + TIMESTAMP_BYTES * has_timestamp + self._value_bytes
        ends = np.cumsum(lengths)  # as if the pieces lay end to end
        shifts = np.array(self._byte_starts[first_piece:end_piece]) - (ends - lengths)[edges[:-1]]
        positions = ends - self._value_bytes + np.repeat(shifts, np.diff(edges))
        return np.asarray(positions[start - origin :])

    def _parse(self, content: bytes, n_samples: int) -> int:
        """Add the timestamps of the first ``n_samples`` in ``content``, and return how many bytes those take."""
        if n_samples >= _FEW_SAMPLES and len(content) == n_samples * self._longest_sample:
            first_bytes = content[:: self._longest_sample]
            if 0 not in first_bytes:
                timestamps = np.ndarray(n_samples, "<f8", content, offset=1, strides=self._longest_sample)
                self.timestamps.frombytes(timestamps.astype(float).tobytes())
                self._first_bytes += first_bytes
                self._last_timestamp = self.timestamps[-1]
                return len(content)
        timestamp = self._last_timestamp
        position = 0
        for _ in range(n_samples):
            first_byte = content[position]
            if first_byte:
                timestamp = _TIMESTAMP.unpack_from(content, position + 1)[0]
                position += self._longest_sample
            else:
                timestamp += self._period
                position += 1 + self._value_bytes
            self.timestamps.append(timestamp)
            self._first_bytes.append(first_byte)
        self._last_timestamp = timestamp
        return position
