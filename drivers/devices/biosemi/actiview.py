"""The ActiveTwo through ActiView's TCP server, which sends bare 24-bit samples."""

import itertools
from collections.abc import Iterator

import numpy as np

from drivers.address import Address
from drivers.devices.biosemi.common import SETTINGS, ActiveTwo
from drivers.devices.tcp import Connection

_CAP_SIZES = (256, 160, 128, 64, 32, 16, 8)
_MAX_CAP = 256
_MAX_CHANNELS = 313  # the largest cap, every group below, and the status
# The groups of channels that can be ticked in ActiView, with their sizes, in the order in which they are sent.
_GROUP_SIZES = {"EX": 8, "AUX": 7, "JAZZ": 9, "AIB": 32}
_DEFAULT_PORT = 8888


class Unpacker:
    """Decodes a stream of little-endian 24-bit words into samples, wherever its packets end."""

    def __init__(self, n_channels: int) -> None:
        self._n_channels = n_channels
        self._leftover = b""

    def __call__(self, data: bytes) -> np.ndarray:
        """Return the signed words (n_samples, n_channels) that ``data`` completes."""
        data = self._leftover + data
        n_bytes = len(data) - len(data) % (3 * self._n_channels)
        self._leftover = data[n_bytes:]
        # Each word goes into the top three bytes of an int32, so that shifting it down extends its sign.
        padded = np.zeros((n_bytes // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8, n_bytes).reshape(-1, 3)
        return (padded.view("<i4") >> 8).reshape(-1, self._n_channels)


def _group_selections() -> Iterator[list[str]]:
    """Yield the channel names of every selection of groups, the fewest groups first."""
    for n_groups in range(len(_GROUP_SIZES) + 1):
        for groups in itertools.combinations(_GROUP_SIZES, n_groups):
            names: list[str] = []
            for group in groups:
                names += [f"{group}{number + 1}" for number in range(_GROUP_SIZES[group])]
            yield names


def _split_channels(n_inputs: int, stated_cap: int) -> tuple[int, list[str]]:
    """Split the inputs into the size of the cap and the names of the rest. ``stated_cap`` is 0 if the user gave none.

    The largest cap that leaves whole groups is taken. If there is none, the rest are called AUX.
    """
    for n_cap in (stated_cap,) if stated_cap else _CAP_SIZES:
        for names in _group_selections():
            if n_cap + len(names) == n_inputs:
                return n_cap, names
    n_cap = stated_cap or min(n_inputs, _MAX_CAP)
    return n_cap, [f"AUX{number + 1}" for number in range(n_inputs - n_cap)]


class ActiView(ActiveTwo):
    """The driver for ``biosemi://HOST:PORT``. The stream has no header, so the user states its channels and rate."""

    def _open(self, address: Address) -> None:
        address.allow("channels", "rate", "status", *SETTINGS)
        n_sent = address.integer("channels", None, 1, _MAX_CHANNELS, "the 'Channels sent by TCP' that ActiView shows")
        sfreq = address.number("rate", None, 64, 16384, "the sample rate that ActiView shows")
        has_status = address.switch("status", n_sent > 1 and n_sent not in _CAP_SIZES)
        n_inputs = n_sent - 1 if has_status else n_sent
        if n_inputs < 1:
            raise address.fault("there is no channel besides the status")
        stated_cap = address.integer("cap", 0, 1, min(n_inputs, _MAX_CAP))
        n_cap, other_names = _split_channels(n_inputs, stated_cap)
        n_ex = sum(name.startswith("EX") for name in other_names)
        self._describe_inputs(address, sfreq, n_cap, n_ex, other_names[n_ex:], has_status=has_status)
        self._unpack = Unpacker(n_sent)
        advice = "Start ActiView, switch on its TCP server, and check the port on that tab."
        self._connection = Connection(address.endpoint(_DEFAULT_PORT), "ActiView", advice)
        self._closing.callback(self._connection.close)

    def _fetch(self, timeout: float) -> np.ndarray | None:
        words = self._unpack(self._connection.receive(timeout))
        return self._to_rows(words)
