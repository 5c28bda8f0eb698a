"""The ActiveTwo through ActiView's TCP server, which sends bare 24-bit samples."""

import itertools

import numpy as np

from drivers.address import Address
from drivers.devices.biosemi.common import SETTINGS, ActiveTwo
from drivers.devices.tcp import Connection

_CAPS = (256, 160, 128, 64, 32, 16, 8)
_GROUPS = (("EX", 8), ("AUX", 7), ("JAZZ", 9), ("AIB", 32))  # that can be ticked, in the order they are sent
_TICKS = [ticked for size in range(5) for ticked in itertools.combinations(_GROUPS, size)]


class Unpacker:
    """Cuts the bytes into samples, wherever the packets end."""

    def __init__(self, n_channels: int) -> None:
        self._n_channels, self._rest = n_channels, b""

    def __call__(self, data: bytes) -> np.ndarray:
        """The signed words (n_samples, n_channels) that ``data`` completes."""
        data = self._rest + data
        whole = len(data) - len(data) % (3 * self._n_channels)
        self._rest = data[whole:]
        wide = np.zeros((whole // 3, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(data, np.uint8, whole).reshape(-1, 3)
        return (wide.view("<i4") >> 8).reshape(-1, self._n_channels)


def _split(count: int, caps: tuple[int, ...]) -> tuple[int, list[str]] | None:
    """The size of the cap and the names of the other channels, if ActiView can send that many."""
    for cap, ticked in itertools.product(caps, _TICKS):
        if cap + sum(size for _, size in ticked) == count:
            return cap, [f"{group}{number + 1}" for group, size in ticked for number in range(size)]
    return None


class ActiView(ActiveTwo):
    def _open(self, address: Address) -> None:
        address.allow("channels", "rate", "status", *SETTINGS)
        total = address.integer("channels", None, 1, 313, "the 'Channels sent by TCP' that ActiView shows")
        sfreq = address.number("rate", None, 64, 16384, "the sample rate that ActiView shows")
        status = address.switch("status", total > 1 and total not in _CAPS)
        if (count := total - status) < 1:
            raise address.fault("there is no channel besides the status")
        cap = address.integer("cap", 0, 1, min(count, 256))
        plain = cap or min(count, 256)
        n_cap, others = _split(count, (cap,) if cap else _CAPS) or (
            plain,
            [f"AUX{n + 1}" for n in range(count - plain)],
        )
        n_ex = sum(name.startswith("EX") for name in others)
        self._announce(address, sfreq, n_cap, n_ex, others[n_ex:], status=status)
        self._unpack = Unpacker(total)
        advice = "Start ActiView, switch on its TCP server, and check the port on that tab."
        self._connection = Connection(address.endpoint(8888), "ActiView", advice)
        self._closing.callback(self._connection.close)

    def _fetch(self, timeout: float) -> np.ndarray | None:
        return self._in_units(self._unpack(self._connection.receive(timeout)))
