"""A TCP connection to a vendor's program."""

import socket
import time
from contextlib import suppress

from drivers.core.errors import SourceError, Unreachable

_CONNECT_SECONDS = 2.0
_MOST_BYTES = 1 << 22  # per read
# A stall is waited out, since the backlog may still come. These notice a peer that has gone without a word.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPALIVE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}


class Connection:
    def __init__(self, endpoint: tuple[str, int], program: str, advice: str) -> None:
        self._program = program
        try:
            self._socket = socket.create_connection(endpoint, _CONNECT_SECONDS)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unreachable(f"{program} does not answer at {endpoint[0]}:{endpoint[1]} ({cause}). {advice}") from None
        self._buffer = memoryview(bytearray(_MOST_BYTES))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            with suppress(AttributeError, OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def receive(self, timeout: float) -> bytes:
        """Whatever has come, after waiting up to ``timeout`` for the first byte."""
        self._socket.settimeout(timeout)
        try:
            size = self._socket.recv_into(self._buffer)
        except OSError as error:
            if isinstance(error, BlockingIOError) or error.errno is None:  # our own time-out has no number
                return b""
            raise SourceError(f"the connection to {self._program} broke ({error.strerror})") from None
        if not size:
            raise SourceError(f"{self._program} closed the connection")
        return bytes(self._buffer[:size])

    def send(self, data: bytes) -> None:
        self._socket.settimeout(_CONNECT_SECONDS)
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise SourceError(f"the connection to {self._program} broke ({error.strerror or error})") from None

    def say_last(self, data: bytes) -> None:
        """Send, and read on for a moment: closing with bytes unread would reset the connection and lose these."""
        deadline = time.monotonic() + 0.3
        with suppress(SourceError, OSError):
            self.send(data)
            self._socket.shutdown(socket.SHUT_WR)
            while (left := deadline - time.monotonic()) > 0:
                self.receive(left)

    def close(self) -> None:
        self._socket.close()
