"""Random processes that continue from one block to the next."""

from collections.abc import Callable

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz

BLOCK_SECONDS = 8


class BandNoise:
    """Gaussian noise of unit variance in a band; ``low`` = 0 gives slow wandering."""

    def __init__(self, rng: np.random.Generator, sfreq: float, n_series: int, low: float, high: float, order: int = 2):
        self._rng = rng
        band, kind = ((low, high), "bandpass") if low else (high, "lowpass")
        self._sos = butter(order, band, kind, fs=sfreq, output="sos")
        grid = np.geomspace(high / 1000, sfreq / 2, 4000)
        power = np.abs(sosfreqz(self._sos, grid, fs=sfreq)[1]) ** 2
        self._gain = 1 / np.sqrt(np.sum(power[1:] * np.diff(grid)) / (sfreq / 2))
        self._state = np.zeros((len(self._sos), 2, n_series))
        self(int(sfreq / (high - low)) + 1)  # past the start from silence

    def __call__(self, n_samples: int) -> np.ndarray:
        """The next (n_samples, n_series)."""
        white = self._rng.standard_normal((n_samples, self._state.shape[2]))
        series, self._state = sosfilt(self._sos, white, axis=0, zi=self._state)
        return self._gain * series


class Transients:
    """Copies of a waveform at random times, with random sizes."""

    def __init__(self, rng: np.random.Generator, sfreq: float, per_minute: float, shape: np.ndarray) -> None:
        self._rng = rng
        self._chance = per_minute / 60 / sfreq
        self._shape = shape
        self._tail = np.zeros(len(shape) - 1)

    def __call__(self, n_samples: int) -> np.ndarray:
        """The next (n_samples,)."""
        starts = (self._rng.random(n_samples) < self._chance) * self._rng.uniform(0.5, 1.5, n_samples)
        series = np.convolve(starts, self._shape)
        series[: len(self._tail)] += self._tail
        self._tail = series[n_samples:]
        return series[:n_samples]


class Blocks:
    """Hands out any number of rows from blocks of a fixed size, so a seed gives one signal at any pace."""

    def __init__(self, sfreq: float, make: Callable[[np.ndarray], np.ndarray]) -> None:
        self._sfreq = sfreq
        self._make = make
        self._rows: np.ndarray | None = None
        self._made = 0
        self.n_taken = 0

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The next rows (n_samples, n_columns) and their times (n_samples,)."""
        while self._rows is None or len(self._rows) < n_samples:
            size = int(BLOCK_SECONDS * self._sfreq)
            block = self._make((self._made + np.arange(size)) / self._sfreq)
            self._rows = block if self._rows is None else np.concatenate((self._rows, block))
            self._made += size
        rows, self._rows = self._rows[:n_samples], self._rows[n_samples:]
        self.n_taken += n_samples
        return rows, np.arange(self.n_taken - n_samples, self.n_taken) / self._sfreq
