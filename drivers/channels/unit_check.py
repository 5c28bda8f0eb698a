"""Whether EEG has the size of EEG, whatever its sender calls the unit."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.core.stream import StreamInfo

_PLAUSIBLE = (0.05, 5000.0)  # µV; scalp EEG is 5 to 100, and a loose cap in mains hum far more
_TYPICAL = 20.0
_UNITS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


def swing(info: StreamInfo, samples: np.ndarray) -> float | None:
    """The typical channel's standard deviation over a second, without offset and drift; None if all are flat."""
    picks = [at for at, channel in enumerate(info.channels) if channel.type == "eeg"]
    if not picks or len(samples) < 8:
        return None
    size = min(max(round(info.sfreq), 8), len(samples))
    ramp = np.linspace(-1, 1, size)[:, None]
    spreads = []
    for start in np.unique(np.linspace(0, len(samples) - size, 9).astype(int)):
        part = samples[start : start + size][:, picks].astype(np.float64)
        part = part[:, (np.abs(part) < 1e30).all(axis=0)]
        part -= part[0]
        spread = (part - ramp * (ramp * part).sum(axis=0) / (ramp**2).sum()).std(axis=0)
        spreads += spread[spread > 0].tolist()
    return float(np.median(spreads)) if spreads else None


def likely_unit(info: StreamInfo, size: float, among: Iterable[str] = _UNITS) -> str:
    """The unit in which the sender's values would be most like EEG, given the ``swing`` they have now."""
    sent = size / next(channel.scale for channel in info.channels if channel.type == "eeg")
    return min(among, key=lambda unit: abs(math.log(abs(sent) * _UNITS[unit] / _TYPICAL)))


def doubt(info: StreamInfo, samples: np.ndarray, read_as: float = 1.0) -> str | None:
    """A warning for an EEG stream whose ``samples`` (n_samples, n_channels) cannot be in µV."""
    size = swing(info, samples) if info.kind == "eeg" else None
    if size is None or _PLAUSIBLE[0] <= size <= _PLAUSIBLE[1]:
        return None
    unit = likely_unit(info, size / read_as)
    return (
        f"Stream '{info.name}' varies by {size:.2g} µV once its offset is removed, which is not the size of EEG. "
        f"Check the electrodes; if its values are really in {unit}, add --unit {unit}."
    )
