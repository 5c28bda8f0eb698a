"""A stream as the console draws it: band-passed EEG, or HbO and HbR."""

from contextlib import suppress

import numpy as np
from scipy.signal import butter, sosfilt

from bci.sensors.channel_quality import Sites
from decoders.core.hops import HUGE
from decoders.errors import DecoderError
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.probe import pair_unmixing
from decoders.kernels.filters import design_bandpass
from drivers.timing.smoothing import Smoother

_DRAWN_SFREQ = 128.0  # at least; the EEG is low-passed at 40 Hz


class Signal:
    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        info = sites.info
        self._unmix = None
        with suppress(DecoderError):
            if sites.pairs and info.sfreq >= 1:
                self._unmix = np.array([pair_unmixing(pair, {}) for pair in sites.pairs])
        self.unit = "µV" if info.kind == "eeg" else "%" if self._unmix is None else "µM"
        self._step = max(int(info.sfreq / _DRAWN_SFREQ), 1)
        self.reset()

    def reset(self) -> None:
        sites, info = self.sites, self.sites.info
        self.recent = np.empty((0, info.n_channels), np.float32)  # as it came, for the grades and the spectrum
        self._smooth, self._count = Smoother(info.kind, info.sfreq), 0
        self._first: np.ndarray | None = None
        top = min(40.0 if info.kind == "eeg" else 0.4, 0.45 * info.sfreq)
        if self._unmix is not None:
            is_raw, sos = sites.channels[0].type == "intensity", design_bandpass((0.01, top), info.sfreq, 2)
            self._blood = HaemoglobinStream(sites.columns, self._unmix, is_raw, sos, info.sfreq)
        low = min(1.0 if info.kind == "eeg" else 0.01, top / 4)
        self._sos = np.vstack(
            [
                butter(order, edge, kind, fs=info.sfreq, output="sos")
                for order, edge, kind in ((2, low, "high"), (6, top, "low"))
            ]
        )
        self._state = np.zeros((len(self._sos), 2, len(sites.names)))

    def take(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times (n,) and values (n, n_layers, n_sites) to draw. NaN is a hole."""
        self.recent = np.concatenate((self.recent, samples[-self.sites.n_samples :]))[-self.sites.n_samples :]
        timestamps = self._smooth(np.ascontiguousarray(timestamps), None)
        if self._unmix is not None:
            values, usable, _ = self._blood.process(np.ascontiguousarray(samples), timestamps)
            return timestamps, np.where(usable[:, None], values, np.nan)
        raw = samples[:, self.sites.columns.reshape(len(self.sites.names), -1)[:, 0]].astype(np.float64)
        usable = np.abs(raw) < HUGE
        if self._first is None:
            self._first = np.where(usable[0], raw[0], 0.0)
        values, self._state = sosfilt(self._sos, np.where(usable, raw - self._first, 0), axis=0, zi=self._state)
        if self.unit == "%":  # light whose pairs are not known
            values *= 100 / np.maximum(np.abs(self._first), 1e-12)
        kept, self._count = slice(-self._count % self._step, None, self._step), self._count + len(timestamps)
        return timestamps[kept], np.where(usable, values, np.nan)[kept, None]
