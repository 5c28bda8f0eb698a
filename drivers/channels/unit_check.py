"""Checking that EEG has a plausible amplitude, whatever unit its sender declares."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.core.spelling import option
from drivers.core.stream import StreamInfo

_PLAUSIBLE_MICROVOLTS = (0.05, 5000.0)  # scalp EEG is 5 to 100, and a loose cap in mains hum far more
_TYPICAL_MICROVOLTS = 20.0
_UNITS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}  # each in µV
_N_WINDOWS = 9


def typical_amplitude(info: StreamInfo, samples: np.ndarray) -> float | None:
    """The median standard deviation of the EEG channels over a second, with offset and linear drift removed.

    ``samples`` is (n_samples, n_channels). Returns None if there are too few, or if all EEG channels are flat.
    """
    picks = [index for index, channel in enumerate(info.channels) if channel.type == "eeg"]
    if not picks or len(samples) < 8:
        return None
    length = min(max(round(info.sfreq), 8), len(samples))
    ramp = np.linspace(-1, 1, length)[:, None]
    deviations = []
    for start in np.unique(np.linspace(0, len(samples) - length, _N_WINDOWS).astype(int)):
        window = samples[start : start + length][:, picks].astype(np.float64)
        window = window[:, (np.abs(window) < 1e30).all(axis=0)]  # drops channels with NaN too
        window -= window[0]
        trend = ramp * (ramp * window).sum(axis=0) / (ramp**2).sum()
        deviation = (window - trend).std(axis=0)
        deviations += deviation[deviation > 0].tolist()
    return float(np.median(deviations)) if deviations else None


def likely_unit(info: StreamInfo, amplitude: float, among: Iterable[str] = _UNITS) -> str:
    """The unit in which the sender's values would be most like EEG, given their ``amplitude`` once converted."""
    scale = next(channel.scale for channel in info.channels if channel.type == "eeg")
    as_sent = abs(amplitude / scale)
    return min(among, key=lambda unit: abs(math.log(as_sent * _UNITS[unit] / _TYPICAL_MICROVOLTS)))


def amplitude_warning(info: StreamInfo, samples: np.ndarray, read_as: float = 1.0) -> str | None:
    """A warning if an EEG stream's ``samples`` (n_samples, n_channels) cannot be in µV, or else None."""
    if info.kind != "eeg":
        return None
    amplitude = typical_amplitude(info, samples)
    lowest, highest = _PLAUSIBLE_MICROVOLTS
    if amplitude is None or lowest <= amplitude <= highest:
        return None
    unit = likely_unit(info, amplitude / read_as)
    return (
        f"Stream '{info.name}' varies by {amplitude:.2g} µV once its offset is removed, which is not the size of EEG. "
        f"Check the electrodes; if its values are really in {unit}, add {option('unit', unit)}."
    )
