"""The DMC server of an ISS Imagent, and the bytes that it sends, filled with planted values."""

import math
import struct
from collections.abc import Callable, Iterable

import numpy as np

from tests.support.peers import send_in_pieces, until_closed

GREETING = b"100 Hello - connected to Imagent Duae server: stand-in\r\n"

HEADER_BYTES = 1256
CYCLE_BYTES = 42334
DETECTORS = 32
MAGIC = 0x1234ABCD  # Arbitrary: the real word is not known, so a reader must not depend on it.
CYCLE_MICROSECONDS = 16000


def values(cycle: int, detector: int, slot: int, frequency: int) -> tuple[float, float, float]:
    """The planted (dc, real, imag); all indices count from 0.

    The phase lies in all four quadrants within any one cycle, and never on an axis.
    """
    dc = 1000.0 + 100 * detector + 2 * slot + 0.01 * (cycle % 50)
    ac = 100.0 + 10 * detector + 0.25 * slot + 0.03125 * frequency + 0.0005 * (cycle % 50)
    phase = math.radians(10.25 + 97 * detector + 53 * slot + 101 * frequency + 0.5 * (cycle % 720))
    return dc, ac * math.cos(phase), ac * math.sin(phase)


def _cycle(cycle: int, mode: int, digital: int) -> bytearray:
    optical = []
    for detector in range(DETECTORS):
        for slot in range(mode):
            dc, real, imag = zip(*(values(cycle, detector, slot, f) for f in range(64 // mode)), strict=True)
            optical += [dc[0], *real, *imag]
    data = bytearray(CYCLE_BYTES)
    struct.pack_into("<IIh", data, 0, cycle % 2**32, MAGIC, mode)
    struct.pack_into("<128h128d", data, 14, *range(-64, 64), *range(-128, 0))
    struct.pack_into("<8dq", data, 1294, *range(1, 9), digital)
    struct.pack_into(f"<{len(optical)}d", data, 1366, *optical)
    struct.pack_into("<II", data, 42326, cycle % 2**32, MAGIC)
    return data


def block(
    number: int,
    cycles: int,
    mode: int = 8,
    *,
    first_cycle: int = 0,
    digital: Callable[[int], int] = lambda cycle: 0,
    missed: int = 0,
    valid: int = 1,
    overflow: Iterable[tuple[int, int]] = (),
) -> bytes:
    """One block as it goes over the wire: the opening line, the binary part and the closing line.

    It holds `cycles` cycles, numbered from `first_cycle`. `digital` maps such a number to the digital input, and
    `overflow` lists the clipped (detector, channel) pairs, counted from 0.
    """
    if mode not in (8, 16, 32):
        raise ValueError(f"the switch mode is 8, 16 or 32, not {mode}")
    size = HEADER_BYTES + cycles * CYCLE_BYTES
    microseconds = (first_cycle + cycles) * CYCLE_MICROSECONDS % 2**32
    header = bytearray(HEADER_BYTES)
    struct.pack_into("<64sIII", header, 0, b"Stand-in data block\r\n", size, HEADER_BYTES, CYCLE_BYTES)
    struct.pack_into("<HHH", header, 80, cycles, 1, 1)
    struct.pack_into("<B", header, 96, valid)
    struct.pack_into("<Q", header, 136, number)
    struct.pack_into("<I", header, 152, microseconds)
    struct.pack_into("<H", header, 160, missed)
    for detector, channel in overflow:
        if not (0 <= detector < DETECTORS and 0 <= channel < 32):
            raise ValueError(f"no detector {detector} with channel {channel}")
        header[168 + 32 * detector + channel] = 1
    return b"".join(
        [
            f"100 Data Starts:\t{size} bytes, block #{number}  time sent={microseconds}\r\n".encode(),
            header,
            *(_cycle(cycle, mode, digital(cycle)) for cycle in range(first_cycle, first_cycle + cycles)),
            f"100 Data Ends:\tblock #{number}\r\n".encode(),
        ]
    )


class Imagent:
    """A script for a ``Server``: it greets, keeps the ``commands`` that it gets, and sends ``data`` once started."""

    def __init__(self, data, longest_piece=20_000, hang_up=False):
        self._data = data
        self._longest_piece = longest_piece
        self._hang_up = hang_up
        self.commands = []

    def __call__(self, client):
        client.sendall(GREETING)
        with client.makefile("rb", buffering=0) as lines:
            while self.commands[-1:] != ["START"]:
                command = lines.readline().decode().strip()
                self.commands.append(command)
                client.sendall(b"100 RF Index: 14\r\n" if "RF" in command else b"200 OK\r\n")
        send_in_pieces(client, self._data, np.random.default_rng(0), self._longest_piece)
        if not self._hang_up:
            self.commands += until_closed(client).decode().split()
