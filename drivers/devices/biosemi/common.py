"""What ActiView's stream and the USB driver share: channel names, the unit, saturation and the status."""

from collections.abc import Sequence

import numpy as np

from drivers.address import Address
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.biosemi.status import WORD_MASK, StatusWatch
from drivers.devices.direct import Direct, electrodes, first_few
from drivers.trigger_line import TriggerLine

SETTINGS = ("cap", "labels", "lsb", "mask")
_FULL_SCALE = (1 << 23) - 1


def _cap_names(address: Address, count: int) -> list[str]:
    """Name the cap's electrodes A1 to A32, B1 and so on, or by the 10-20 system if the user asks."""
    if address.choice("labels", "abc", ("abc", "10-20")) == "abc":
        return [f"{chr(ord('A') + index // 32)}{index % 32 + 1}" for index in range(count)]
    if count not in (16, 32, 64):
        raise address.fault(f"labels=10-20 is for a cap of 16, 32 or 64 electrodes, not {count}; set cap=...")
    from mne.channels import make_standard_montage

    return list(make_standard_montage(f"biosemi{count}").ch_names)


class ActiveTwo(Direct):
    """The base class of both direct BioSemi drivers.

    A row holds the cap, the EX electrodes, the other inputs, and the status word if there is one.
    """

    def _describe_inputs(
        self, address: Address, sfreq: float, n_cap: int, n_ex: int, aux_names: Sequence[str], *, has_status: bool
    ) -> None:
        self._microvolts_per_step = address.number("lsb", 1 / 32, 1 / 32, 1 / 8)
        channels = electrodes(_cap_names(address, n_cap))
        channels += electrodes([f"EX{number + 1}" for number in range(n_ex)], "exg")
        extras = [Channel(name=name, unit="microvolts") for name in aux_names]
        if has_status:
            extras.append(Channel(name="Status", type="trigger"))
        info = StreamInfo(name="biosemi", kind="eeg", sfreq=sfreq, channels=tuple(channels))
        self._describe(info, extras, TriggerLine(address.mask(), pulled_up=True))
        self._decode_status = StatusWatch(self, sfreq)
        self._ever_saturated = np.zeros(n_cap, bool)

    def _to_rows(self, words: np.ndarray) -> np.ndarray:
        """Convert signed 24-bit ``words`` (n_samples, n_channels) to µV, and the status to an unsigned word."""
        rows = words * self._microvolts_per_step
        if self._trigger_column is not None:
            rows[:, -1] = words[:, -1] & WORD_MASK
        self._report_saturation(words[:, : len(self._ever_saturated)])
        return rows

    def _report_saturation(self, cap_words: np.ndarray) -> None:
        """Report each electrode of the cap the first time that it reaches full scale."""
        newly_saturated = (np.abs(cap_words) >= _FULL_SCALE).any(axis=0) & ~self._ever_saturated
        if newly_saturated.any():
            self._ever_saturated |= newly_saturated
            names = [self.streams[0].channels[index].name for index in np.flatnonzero(newly_saturated)]
            self.report("saturated", f"BioSemi's {first_few(names)} reached the limit of its range.", channels=names)

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        return self._decode_status(rows[:, -1])
