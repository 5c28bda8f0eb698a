"""Parsing what the Imagent's DMC server sends: lines of text, and binary blocks of cycles between them.

A cycle is one sample of every laser at every detector. The lasers share time slots and modulation frequencies: the
switch mode is the number of slots, and a laser's index is frequency × mode + slot.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from drivers.core.errors import SourceError

N_LASERS = 64  # time slots × modulation frequencies
N_ANALOG = 8
MODES = (8, 16, 32)
MAX_CYCLES = 15  # per block

_BLOCK_START = re.compile(rb"100 Data Starts:\s*([0-9]{1,12}) bytes")
_MAX_LINE_BYTES = 4096

# A block is a header followed by its cycles. These offsets count from the start of the header.
_HEADER_BYTES = 1256
_SIZES_OFFSET = 64  # of the block, the header and a cycle
_N_CYCLES_OFFSET = 80
_VALID_OFFSET = 96
_N_MISSED_OFFSET = 160
_CLIPPING_OFFSET = 168  # 32 flags for each of 32 detectors

# A cycle starts with its number and the switch mode. These offsets count from there.
_CYCLE_BYTES = 42334
_AUX_OFFSET = 1294  # the analogue inputs, then the digital input
_OPTICAL_OFFSET = 1366
_TRAILER_OFFSET = _CYCLE_BYTES - 8  # the cycle's number once more


class Block(NamedTuple):
    """One decoded block of cycles."""

    optical: np.ndarray  # (n_cycles, n_detectors, 64 lasers, 3): DC, AC, and phase in degrees
    extras: np.ndarray  # (n_cycles, 10): the digital input, the cycle's number, and the analogue inputs
    mode: int
    valid: bool
    n_missed: int  # the instrument's count of missed data
    clipped: np.ndarray  # (n_detectors, 64 lasers)


def _optical_values(data: bytes, offset: int, n_detectors: int, mode: int) -> np.ndarray:
    """Decode one cycle's DC, AC and phase: (n_detectors, 64 lasers, 3).

    For each detector and time slot the cycle holds DC, each frequency's real part, and each one's imaginary part.
    """
    n_frequencies = N_LASERS // mode
    values_per_slot = 1 + 2 * n_frequencies
    values = np.frombuffer(data, "<f8", n_detectors * mode * values_per_slot, offset)
    values = values.reshape(n_detectors, mode, values_per_slot).transpose(0, 2, 1)
    dc = np.tile(values[:, 0], n_frequencies)  # the lasers of a time slot share it
    real = values[:, 1 : 1 + n_frequencies].reshape(n_detectors, -1)
    imaginary = values[:, 1 + n_frequencies :].reshape(n_detectors, -1)
    with np.errstate(all="ignore"):
        ac = np.hypot(real, imaginary)
        phase = np.degrees(np.arctan2(imaginary, real))
    return np.stack((dc, ac, phase), axis=-1)


def _clipped_lasers(data: bytes, n_detectors: int, mode: int) -> np.ndarray:
    """Decode the header's clipping flags: (n_detectors, 64 lasers).

    The flags are taken to be per time slot. One beyond the slots, whose meaning is unknown, voids its whole detector.
    """
    flags = np.frombuffer(data, np.uint8, 32 * 32, _CLIPPING_OFFSET).reshape(32, 32)[:n_detectors] != 0
    by_slot = np.tile(flags[:, :mode], N_LASERS // mode)
    whole_detector = flags[:, mode:].any(axis=1, keepdims=True)
    return by_slot | whole_detector


def _decode_block(data: bytes, n_detectors: int) -> Block:
    sizes = struct.unpack_from("<3I", data, _SIZES_OFFSET)
    (n_cycles,) = struct.unpack_from("<H", data, _N_CYCLES_OFFSET)
    if sizes != (len(data), _HEADER_BYTES, _CYCLE_BYTES) or len(data) != _HEADER_BYTES + n_cycles * _CYCLE_BYTES:
        raise SourceError(f"a DMC block gives its sizes as {sizes}, which is not the layout that is known")

    optical = np.empty((n_cycles, n_detectors, N_LASERS, 3))
    extras = np.empty((n_cycles, 2 + N_ANALOG))
    modes_seen = set()
    for cycle in range(n_cycles):
        start = _HEADER_BYTES + cycle * _CYCLE_BYTES
        number, mode = struct.unpack_from("<I4xh", data, start)
        (repeated_number,) = struct.unpack_from("<I", data, start + _TRAILER_OFFSET)
        modes_seen.add(mode)
        if repeated_number != number or mode not in MODES or len(modes_seen) > 1:
            raise SourceError("a cycle in a DMC block is damaged")
        *analog, digital = struct.unpack_from("<8dq", data, start + _AUX_OFFSET)
        extras[cycle] = [digital & 0xFFFFFFFF, number, *analog]
        optical[cycle] = _optical_values(data, start + _OPTICAL_OFFSET, n_detectors, mode)

    (n_missed,) = struct.unpack_from("<H", data, _N_MISSED_OFFSET)
    valid = bool(data[_VALID_OFFSET])
    return Block(optical, extras, mode, valid, n_missed, _clipped_lasers(data, n_detectors, mode))


def _checked_size(n_bytes: int) -> int:
    """Return the size that was announced for a block, if a block can have that size."""
    n_cycles, remainder = divmod(n_bytes - _HEADER_BYTES, _CYCLE_BYTES)
    if remainder or not 1 <= n_cycles <= MAX_CYCLES:
        raise SourceError(f"a DMC block announces {n_bytes} bytes, which is not the layout that is known")
    return n_bytes


class DmcParser:
    """An incremental parser that splits the server's bytes into lines and blocks.

    It decodes the first ``n_detectors`` detectors. It holds no more than one block, whatever it is sent.
    """

    def __init__(self, n_detectors: int) -> None:
        self._n_detectors = n_detectors
        self._buffer = bytearray()
        self._block_size = 0  # in bytes, of the block that has been announced; 0 between blocks

    def feed(self, data: bytes) -> None:
        """Add bytes from the server. Call ``take`` afterwards until it returns None."""
        self._buffer += data

    def take(self) -> Block | str | None:
        """Return the next block or line, or None until more is fed. A damaged block raises, and is skipped."""
        if not self._block_size:
            line = self._take_line()
            if line is None:
                return None
            announcement = _BLOCK_START.search(line)
            if not announcement:
                return line.decode("latin-1").strip()
            self._block_size = _checked_size(int(announcement[1]))
        if len(self._buffer) < self._block_size:
            return None
        size = self._block_size
        self._block_size = 0
        # If this raises, the bytes stay in the buffer, and the next announcement is looked for among them.
        block = _decode_block(bytes(self._buffer[:size]), self._n_detectors)
        del self._buffer[:size]
        return block

    def _take_line(self) -> bytes | None:
        """Remove the next complete line from the buffer. Of an overlong line only the end is kept."""
        end = self._buffer.find(b"\n")
        if end < 0:
            del self._buffer[:-_MAX_LINE_BYTES]
            return None
        line = bytes(self._buffer[max(end - _MAX_LINE_BYTES, 0) : end])
        del self._buffer[: end + 1]
        return line
