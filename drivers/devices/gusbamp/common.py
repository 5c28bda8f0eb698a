"""What the Windows and the Linux interface of the g.USBamp share."""

from typing import NamedTuple

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.direct import Direct, electrodes
from drivers.trigger_line import TriggerLine

N_INPUTS = 16
N_GROUPS = 4  # of inputs, each with a ground and a reference
# The supported rates, each with the number of scans per transfer that g.tec recommends. A scan is one row of samples.
SCANS_PER_TRANSFER = {
    32: 1,
    64: 2,
    128: 4,
    256: 8,
    512: 16,
    600: 32,
    1200: 64,
    2400: 128,
    4800: 256,
    9600: 512,
    19200: 512,
    38400: 512,
}


class Settings(NamedTuple):
    """The settings in a g.USBamp's source string."""

    serial: str  # empty for the only amplifier that is attached
    rate: int
    n_channels: int
    common: bool  # whether the groups of inputs share their ground, and their reference
    mask: int | None  # the trigger lines that are wired


def read_settings(address: Address) -> Settings:
    """Read and check the settings in a source string."""
    address.allow("serial", "rate", "channels", "common", "mask", "api", "library")
    return Settings(
        serial=address.word("serial").upper(),
        rate=int(address.choice("rate", "256", [str(rate) for rate in SCANS_PER_TRANSFER])),
        n_channels=address.integer("channels", N_INPUTS, 1, N_INPUTS),
        common=address.switch("common", True),
        mask=address.mask(),
    )


def only_serial(serials: list[str]) -> str:
    """Return the serial number of the one attached amplifier. Raise if there is none, or more than one."""
    if not serials:
        raise SourceError("No g.USBamp is found. Switch it on, check its cable, and close programs that use it.")
    if len(serials) > 1:
        raise SourceError(f"Several g.USBamps are attached: {', '.join(serials)}. Choose one with ?serial=...")
    return serials[0]


def trigger_codes(levels: np.ndarray) -> np.ndarray:
    """Convert the trigger channel to codes. Hardware 2.0 has one line, which reads 250000 when high: that is code 1."""
    return np.where(levels > 255, 1, levels)


class GUsbAmp(Direct):
    """The base class of both g.USBamp drivers. A row holds the inputs in µV, and then the trigger channel."""

    def _describe_inputs(self, settings: Settings, serial: str) -> None:
        channels = electrodes([f"Ch{number + 1}" for number in range(settings.n_channels)])
        info = StreamInfo(
            name="gusbamp",
            kind="eeg",
            sfreq=settings.rate,
            channels=tuple(channels),
            described=False,
            origin=f"g.USBamp {serial}",
        )
        self._describe(info, [Channel(name="Trigger", type="trigger")], TriggerLine(settings.mask))

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        return trigger_codes(rows[:, -1])
