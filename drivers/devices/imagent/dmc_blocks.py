"""The bytes that the Imagent's DMC server sends: lines of text, and blocks of cycles between them."""

import re
import struct
from typing import NamedTuple

import numpy as np

from drivers.core.errors import SourceError

N_LASERS = 64  # time slots × modulation frequencies
N_ANALOG = 8
MODES = (8, 16, 32)
MOST_CYCLES = 15
_HEADER, _CYCLE = 1256, 42334
_OPTICAL_AT = 1366
_START = re.compile(rb"100 Data Starts:\s*([0-9]{1,12}) bytes")
_MOST_LINE = 4096


class Block(NamedTuple):
    light: np.ndarray  # (n_cycles, n_detectors, 64, 3): DC, AC, and phase in degrees. Laser = frequency × mode + slot
    extras: np.ndarray  # (n_cycles, 10): the digital input, the cycle's number, and the analogue inputs
    mode: int
    valid: bool
    n_missed: int
    clipped: np.ndarray  # (n_detectors, 64)


def _block(data: bytes, n_detectors: int) -> Block:
    sizes, (n_cycles,) = struct.unpack_from("<3I", data, 64), struct.unpack_from("<H", data, 80)
    if sizes != (len(data), _HEADER, _CYCLE) or len(data) != _HEADER + n_cycles * _CYCLE:
        raise SourceError(f"a DMC block gives its sizes as {sizes}, which is not the layout that is known")
    light, extras, modes = np.empty((n_cycles, n_detectors, N_LASERS, 3)), np.empty((n_cycles, 2 + N_ANALOG)), set()
    for cycle, at in enumerate(range(_HEADER, len(data), _CYCLE)):
        number, mode = struct.unpack_from("<I4xh", data, at)
        modes.add(mode)
        if struct.unpack_from("<I", data, at + _CYCLE - 8)[0] != number or mode not in MODES or len(modes) > 1:
            raise SourceError("a cycle in a DMC block is damaged")
        *analog, digital = struct.unpack_from("<8dq", data, at + 1294)
        extras[cycle] = digital & 0xFFFFFFFF, number, *analog
        k = N_LASERS // mode
        records = np.frombuffer(data, "<f8", n_detectors * mode * (1 + 2 * k), at + _OPTICAL_AT)
        records = records.reshape(n_detectors, mode, 1 + 2 * k).transpose(0, 2, 1)
        real, imag = (records[:, 1 + part * k : 1 + (part + 1) * k].reshape(n_detectors, -1) for part in (0, 1))
        with np.errstate(all="ignore"):
            measures = np.tile(records[:, 0], k), np.hypot(real, imag), np.degrees(np.arctan2(imag, real))
        light[cycle] = np.stack(measures, axis=-1)
    # The flags are taken to be per time slot. One beyond the slots, whose meaning is unknown, voids its detector.
    flags = np.frombuffer(data, np.uint8, 32 * 32, 168).reshape(32, 32)[:n_detectors] != 0
    clipped = np.tile(flags[:, :mode], N_LASERS // mode) | flags[:, mode:].any(axis=1, keepdims=True)
    return Block(light, extras, mode, bool(data[96]), struct.unpack_from("<H", data, 160)[0], clipped)


class DmcParser:
    """Holds no more than one block, whatever it is sent."""

    def __init__(self, n_detectors: int) -> None:
        self._n_detectors = n_detectors
        self._buffer = bytearray()
        self._wanted = 0  # bytes of the block that has been announced

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> Block | str | None:
        """The next block or line, or None until more is fed. A damaged block raises, and is passed over."""
        while not self._wanted:
            if (end := self._buffer.find(b"\n")) < 0:
                del self._buffer[:-_MOST_LINE]
                return None
            line = bytes(self._buffer[max(end - _MOST_LINE, 0) : end])
            del self._buffer[: end + 1]
            if not (start := _START.search(line)):
                return line.decode("latin-1").strip()
            n_cycles, rest = divmod(int(start[1]) - _HEADER, _CYCLE)
            if rest or not 1 <= n_cycles <= MOST_CYCLES:
                raise SourceError(f"a DMC block announces {int(start[1])} bytes, which is not the layout that is known")
            self._wanted = int(start[1])
        if len(self._buffer) < self._wanted:
            return None
        size, self._wanted = self._wanted, 0
        # If this fails, the next start is looked for within the block.
        block = _block(bytes(self._buffer[:size]), self._n_detectors)
        del self._buffer[:size]
        return block
