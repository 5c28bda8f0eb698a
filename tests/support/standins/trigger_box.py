"""A trigger box on a serial port, played by a pseudo-terminal."""

import os
import select
from contextlib import suppress

import pytest

from tests.support.peers import PATIENCE


class Port:
    """A serial port to open by its ``name``. What is written to it arrives at the file descriptor ``box``."""

    def __init__(self):
        self._termios = pytest.importorskip("termios", reason="Windows has no pseudo-terminal")
        self.box, self._serial_end = os.openpty()
        self.name = os.ttyname(self._serial_end)

    def received(self, count):
        """Wait for ``count`` bytes, and return them with whatever else has arrived."""
        data = b""
        while select.select([self.box], [], [], PATIENCE if len(data) < count else 0.05)[0]:
            data += os.read(self.box, 1024)
        return list(data)

    def runs_at(self, baud):
        """Whether the port is set to this baud rate, with 8 data bits, no parity and one stop bit."""
        _, _, control, _, _, speed, _ = self._termios.tcgetattr(self._serial_end)
        frame = control & (self._termios.CSIZE | self._termios.PARENB | self._termios.CSTOPB)
        return speed == getattr(self._termios, f"B{baud}", speed) and frame == self._termios.CS8

    def close(self):
        for end in (self.box, self._serial_end):
            with suppress(OSError):
                os.close(end)
