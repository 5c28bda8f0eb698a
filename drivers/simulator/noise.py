"""Random processes that continue from one block to the next."""

from collections.abc import Callable

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz

BLOCK_SECONDS = 8


class BandNoise:
    """Independent series of Gaussian noise with unit variance, filtered to the band from ``low`` to ``high`` Hz.

    With ``low`` at 0 the Butterworth filter is a low-pass, which gives a slow fluctuation.
    """

    def __init__(self, rng: np.random.Generator, sfreq: float, n_series: int, low: float, high: float, order: int = 2):
        self._rng = rng
        if low:
            self._sos = butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
        else:
            self._sos = butter(order, high, "lowpass", fs=sfreq, output="sos")
        frequencies = np.geomspace(high / 1000, sfreq / 2, 4000)
        _, response = sosfreqz(self._sos, frequencies, fs=sfreq)
        variance = np.sum(np.abs(response[1:]) ** 2 * np.diff(frequencies)) / (sfreq / 2)
        self._gain = 1 / np.sqrt(variance)
        self._state = np.zeros((len(self._sos), 2, n_series))
        self(int(sfreq / (high - low)) + 1)  # discards the filter's start-up transient

    def __call__(self, n_samples: int) -> np.ndarray:
        """Return the next samples (n_samples, n_series)."""
        white = self._rng.standard_normal((n_samples, self._state.shape[2]))
        series, self._state = sosfilt(self._sos, white, axis=0, zi=self._state)
        return self._gain * series


class Transients:
    """A series that holds copies of a ``waveform`` at random times, with random amplitudes."""

    def __init__(self, rng: np.random.Generator, sfreq: float, per_minute: float, waveform: np.ndarray) -> None:
        self._rng = rng
        self._probability = per_minute / 60 / sfreq  # per sample
        self._waveform = waveform
        self._tail = np.zeros(len(waveform) - 1)  # what reaches into the next call

    def __call__(self, n_samples: int) -> np.ndarray:
        """Return the next samples (n_samples,)."""
        is_onset = self._rng.random(n_samples) < self._probability
        amplitudes = self._rng.uniform(0.5, 1.5, n_samples)
        series = np.convolve(np.where(is_onset, amplitudes, 0.0), self._waveform)
        series[: len(self._tail)] += self._tail
        self._tail = series[n_samples:]
        return series[:n_samples]


class Blocks:
    """A buffer that generates rows in blocks of a fixed size, and hands them out in any number.

    A seed therefore gives the same signal at any pace of reading. ``generate`` makes the rows for the given times.
    """

    def __init__(self, sfreq: float, generate: Callable[[np.ndarray], np.ndarray]) -> None:
        self._sfreq = sfreq
        self._generate = generate
        self._rows: np.ndarray | None = None
        self._n_generated = 0
        self.n_taken = 0

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next rows (n_samples, n_columns) and their times (n_samples,)."""
        while self._rows is None or len(self._rows) < n_samples:
            block_size = int(BLOCK_SECONDS * self._sfreq)
            block = self._generate((self._n_generated + np.arange(block_size)) / self._sfreq)
            self._rows = block if self._rows is None else np.concatenate((self._rows, block))
            self._n_generated += block_size
        rows = self._rows[:n_samples]
        self._rows = self._rows[n_samples:]
        times = np.arange(self.n_taken, self.n_taken + n_samples) / self._sfreq
        self.n_taken += n_samples
        return rows, times
