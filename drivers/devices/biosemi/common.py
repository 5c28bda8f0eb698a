"""What ActiView's stream and the USB driver share: channel names, the unit, saturation and the status."""

from collections.abc import Sequence

import numpy as np

from drivers.address import Address
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.biosemi.status import StatusWatch
from drivers.devices.direct import Direct, electrodes, first_few
from drivers.trigger_line import TriggerLine

SETTINGS = ("cap", "labels", "lsb", "mask")
_RAIL = (1 << 23) - 1


def _cap_names(address: Address, count: int) -> list[str]:
    if address.choice("labels", "abc", ("abc", "10-20")) == "abc":
        return [f"{chr(ord('A') + at // 32)}{at % 32 + 1}" for at in range(count)]
    if count not in (16, 32, 64):
        raise address.fault(f"labels=10-20 is for a cap of 16, 32 or 64 electrodes, not {count}; set cap=...")
    from mne.channels import make_standard_montage

    return list(make_standard_montage(f"biosemi{count}").ch_names)


class ActiveTwo(Direct):
    """Rows hold the cap, the EX electrodes, the other inputs, and the status if there is one."""

    def _announce(
        self, address: Address, sfreq: float, n_cap: int, n_ex: int, others: Sequence[str], *, status: bool
    ) -> None:
        self._lsb = address.number("lsb", 1 / 32, 1 / 32, 1 / 8)
        channels = electrodes(_cap_names(address, n_cap)) + electrodes([f"EX{n + 1}" for n in range(n_ex)], "exg")
        extras = [Channel(name=name, unit="microvolts") for name in others]
        extras += [Channel(name="Status", type="trigger")] if status else []
        info = StreamInfo(name="biosemi", kind="eeg", sfreq=sfreq, channels=tuple(channels))
        self._describe(info, extras, TriggerLine(address.mask(), pulled_up=True))
        self._status = StatusWatch(self, sfreq)
        self._railed = np.zeros(n_cap, bool)  # at any time so far

    def _in_units(self, words: np.ndarray) -> np.ndarray:
        """Rows from the signed 24-bit ``words`` (n_samples, n_channels)."""
        rows = words * self._lsb
        if self._trigger is not None:
            rows[:, -1] = words[:, -1] & 0xFFFFFF
        railed = (np.abs(words[:, : len(self._railed)]) >= _RAIL).any(axis=0) & ~self._railed
        if railed.any():
            self._railed |= railed
            names = [self.streams[0].channels[at].name for at in np.flatnonzero(railed)]
            self.report("saturated", f"BioSemi's {first_few(names)} reached the limit of its range.", channels=names)
        return rows

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        return self._status(rows[:, -1])
