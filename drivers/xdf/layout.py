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


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def pack_length(value: int) -> bytes:
    if value < 1 << 8:
        return struct.pack("<BB", 1, value)
    return struct.pack("<BI", 4, value) if value < 1 << 32 else struct.pack("<BQ", 8, value)


def unpack_length(data: bytes, at: int) -> tuple[int, int]:
    """The length stored at ``at``, and the position after it."""
    width = data[at] if at < len(data) else 0
    if width not in (1, 4, 8) or at + 1 + width > len(data):
        raise ValueError("no valid length")
    return int.from_bytes(data[at + 1 : at + 1 + width], "little"), at + 1 + width


def row_dtype(info: StreamInfo) -> np.dtype:
    """One numeric sample as we write it, always with its own stamp."""
    values = np.dtype(info.dtype).newbyteorder("<")
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", values, (info.n_channels,))])
