"""The parts of XDF that writing and reading share. Everything is little-endian."""

import struct
from enum import IntEnum

import numpy as np

from drivers.core.stream import StreamInfo

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
VERSION_TAG = "hybrid_bci_format"  # in the file header
VERSION = 1
DECISIONS = "hybrid-bci-decisions"  # the two streams that the recorder adds
LOG = "hybrid-bci-log"
STREAM_ID_BYTES = 4  # the content of a stream's chunks begins with its id
TIMESTAMP_BYTES = 8
SAMPLES_PREFIX_BYTES = STREAM_ID_BYTES + 9  # at most, before a chunk's samples: the id and their number


class Tag(IntEnum):
    """The types of XDF chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def pack_length(value: int) -> bytes:
    """Encode a length as XDF does: one byte for its width (1, 4 or 8), and then the number."""
    if value < 1 << 8:
        return struct.pack("<BB", 1, value)
    if value < 1 << 32:
        return struct.pack("<BI", 4, value)
    return struct.pack("<BQ", 8, value)


def unpack_length(data: bytes, position: int) -> tuple[int, int]:
    """Decode the length at ``position``, and return it with the position after it."""
    width = data[position] if position < len(data) else 0
    end = position + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        raise ValueError("no valid length")
    return int.from_bytes(data[position + 1 : end], "little"), end


def row_dtype(info: StreamInfo) -> np.dtype:
    """The layout of one numeric sample in our files, where every sample has a timestamp."""
    values = np.dtype(info.dtype).newbyteorder("<")
    return np.dtype([("timestamp_bytes", "u1"), ("timestamp", "<f8"), ("values", values, (info.n_channels,))])
