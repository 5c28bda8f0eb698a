"""What the Windows and the Linux interface of the g.USBamp share."""

from typing import NamedTuple

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.direct import Direct, electrodes
from drivers.trigger_line import TriggerLine

N_INPUTS = 16
# The scans per transfer that g.tec recommends at each rate.
SCANS = {32: 1, 64: 2, 128: 4, 256: 8, 512: 16, 600: 32, 1200: 64, 2400: 128, 4800: 256}
SCANS |= dict.fromkeys((9600, 19200, 38400), 512)


class Setup(NamedTuple):
    serial: str
    rate: int
    n_channels: int
    common: bool  # the four groups of inputs share their ground, and their reference


def trigger_codes(levels: np.ndarray) -> np.ndarray:
    """Hardware 2.0 has one trigger line, which reads 250000 when high. It becomes code 1."""
    return np.where(levels > 255, 1, levels)


class GUsbAmp(Direct):
    def _setup(self, address: Address) -> Setup:
        address.allow("serial", "rate", "channels", "common", "mask", "api", "library")
        setup = Setup(
            address.word("serial").upper(),
            int(address.choice("rate", "256", list(map(str, SCANS)))),
            address.integer("channels", N_INPUTS, 1, N_INPUTS),
            address.switch("common", True),
        )
        self._mask = address.mask()
        return setup

    def _announce(self, setup: Setup, serial: str) -> None:
        channels = tuple(electrodes([f"Ch{number}" for number in range(1, setup.n_channels + 1)]))
        info = StreamInfo(
            name="gusbamp",
            kind="eeg",
            sfreq=setup.rate,
            channels=channels,
            described=False,
            origin=f"g.USBamp {serial}",
        )
        self._describe(info, [Channel(name="Trigger", type="trigger")], TriggerLine(self._mask))

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        return trigger_codes(rows[:, -1])

    @staticmethod
    def _only(serials: list[str]) -> str:
        if not serials:
            raise SourceError("No g.USBamp is found. Switch it on, check its cable, and close programs that use it.")
        if len(serials) > 1:
            raise SourceError(f"Several g.USBamps are attached: {', '.join(serials)}. Choose one with ?serial=...")
        return serials[0]
