"""Filtering a stream for the console's traces: band-passed EEG, or HbO and HbR."""

import numpy as np
from scipy.signal import butter, sosfilt

from bci.sensors.channel_quality import Sites
from decoders.core.hops import HUGE
from decoders.errors import DecoderError
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.probe import pair_unmixing
from decoders.kernels.filters import design_bandpass
from drivers.timing.smoothing import Smoother

_EEG_BAND = (1.0, 40.0)  # Hz
_FNIRS_BAND = (0.01, 0.4)
_LEAST_DRAWN_SFREQ = 128.0  # a faster stream is decimated to no less than this, which suits the EEG's band


def _unmixing_of(sites: Sites) -> np.ndarray | None:
    """Each pair's matrix from its inputs to HbO and HbR, or None if the stream cannot be converted."""
    if not sites.pairs or sites.info.sfreq < 1:
        return None
    try:
        return np.array([pair_unmixing(pair, {}) for pair in sites.pairs])
    except DecoderError:
        return None


class Signal:
    """One stream as the console shows it: filtered block by block, with its latest raw samples kept.

    ``unit`` is µV for EEG and µM for haemoglobin. An fNIRS stream that cannot be converted to haemoglobin is shown as
    the change of its intensity, in % of the first sample.
    """

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._unmixing = _unmixing_of(sites)
        if sites.info.kind == "eeg":
            self.unit = "µV"
        elif self._unmixing is None:
            self.unit = "%"
        else:
            self.unit = "µM"
        self._decimation = max(int(sites.info.sfreq / _LEAST_DRAWN_SFREQ), 1)
        self.reset()

    def reset(self) -> None:
        """Forget every sample so far, as after a jump in a recording."""
        sites = self.sites
        info = sites.info
        self.recent = np.empty((0, info.n_channels), np.float32)  # unfiltered, for the grades and the spectrum
        self._smooth = Smoother(info.kind, info.sfreq)
        self._n_samples = 0
        self._baseline: np.ndarray | None = None  # each site's first sample
        low, high = _EEG_BAND if info.kind == "eeg" else _FNIRS_BAND
        high = min(high, 0.45 * info.sfreq)
        if self._unmixing is not None:
            is_intensity = sites.channels[0].type == "intensity"
            sos = design_bandpass((low, high), info.sfreq, 2)
            self._haemoglobin = HaemoglobinStream(sites.columns, self._unmixing, is_intensity, sos, info.sfreq)
        highpass = butter(2, min(low, high / 4), "high", fs=info.sfreq, output="sos")
        lowpass = butter(6, high, "low", fs=info.sfreq, output="sos")
        self._sos = np.vstack([highpass, lowpass])
        self._filter_state = np.zeros((len(self._sos), 2, len(sites.names)))

    def take(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Filter the next ``samples`` (n_samples, n_channels), and return the times and values to draw.

        The times are (n,) and the values (n, n_layers, n_sites), where the layers are HbO and HbR, or else just one.
        NaN stands for an unusable sample.
        """
        n_recent = self.sites.n_samples
        self.recent = np.concatenate((self.recent, samples[-n_recent:]))[-n_recent:]
        timestamps = self._smooth(np.ascontiguousarray(timestamps), None)
        if self._unmixing is not None:
            hb, usable, _ = self._haemoglobin.process(np.ascontiguousarray(samples), timestamps)
            return timestamps, np.where(usable[:, None], hb, np.nan)
        values = self._band_pass(samples)
        drawn = slice(-self._n_samples % self._decimation, None, self._decimation)  # in step with the earlier blocks
        self._n_samples += len(timestamps)
        return timestamps[drawn], values[drawn, None]

    def _band_pass(self, samples: np.ndarray) -> np.ndarray:
        """The first channel of each site, filtered and in ``unit``, as (n_samples, n_sites)."""
        columns = self.sites.columns.reshape(len(self.sites.names), -1)[:, 0]
        raw = samples[:, columns].astype(np.float64)
        usable = np.abs(raw) < HUGE
        if self._baseline is None:
            self._baseline = np.where(usable[0], raw[0], 0.0)
        change = np.where(usable, raw - self._baseline, 0)
        values, self._filter_state = sosfilt(self._sos, change, axis=0, zi=self._filter_state)
        if self.unit == "%":
            values *= 100 / np.maximum(np.abs(self._baseline), 1e-12)
        return np.where(usable, values, np.nan)
