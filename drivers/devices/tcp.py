"""A TCP connection to a vendor's program."""

import socket
import time
from contextlib import suppress

from drivers.core.errors import SourceError, Unreachable

_CONNECT_SECONDS = 2.0
_DRAIN_SECONDS = 0.3
_MAX_READ_BYTES = 1 << 22
# A stall is waited out, since the backlog may still come. Keep-alive probes detect a peer that has vanished.
# Each operating system has only some of these options.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPALIVE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}


class Connection:
    """A TCP client whose failures are ``SourceError``s that name the ``program`` at the other end.

    ``advice`` tells the user what to do if nothing answers at ``endpoint``, which is (host, port).
    """

    def __init__(self, endpoint: tuple[str, int], program: str, advice: str) -> None:
        self._program = program
        try:
            self._socket = socket.create_connection(endpoint, _CONNECT_SECONDS)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unreachable(f"{program} does not answer at {endpoint[0]}:{endpoint[1]} ({cause}). {advice}") from None
        self._buffer = memoryview(bytearray(_MAX_READ_BYTES))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            with suppress(AttributeError, OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def receive(self, timeout: float) -> bytes:
        """Return the bytes that have arrived, after waiting up to ``timeout`` seconds for the first."""
        self._socket.settimeout(timeout)
        try:
            size = self._socket.recv_into(self._buffer)
        except OSError as error:
            if isinstance(error, BlockingIOError) or error.errno is None:  # the timeout set above has no errno
                return b""
            raise SourceError(f"the connection to {self._program} broke ({error.strerror})") from None
        if not size:
            raise SourceError(f"{self._program} closed the connection")
        return bytes(self._buffer[:size])

    def send(self, data: bytes) -> None:
        """Send all of ``data``."""
        self._socket.settimeout(_CONNECT_SECONDS)
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise SourceError(f"the connection to {self._program} broke ({error.strerror or error})") from None

    def send_final(self, data: bytes) -> None:
        """Send a last message before closing, and ignore any failure.

        It reads on for a moment, because closing with unread bytes would reset the connection and lose the message.
        """
        deadline = time.monotonic() + _DRAIN_SECONDS
        with suppress(SourceError, OSError):
            self.send(data)
            self._socket.shutdown(socket.SHUT_WR)
            while (remaining := deadline - time.monotonic()) > 0:
                self.receive(remaining)

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()
