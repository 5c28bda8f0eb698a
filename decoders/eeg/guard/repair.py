"""Putting estimates in the place of the electrodes that are left out.

An estimate is the regression on the electrodes in use. That alone would have less power than the electrode had, and a
loss of power is just what imagery looks like. So a filler of steady power stands in for the residual. It repeats with
every sliding window, and so carries no information.
"""

import math

import numpy as np

from decoders.core.hops import HUGE
from decoders.eeg.guard.regression import Regression
from decoders.kernels.jit import kernel

_LEAST_GAIN = 0.05  # of the band-pass, at the frequencies that the filler has
_FADE_SECONDS = 10.0  # over which an electrode that was taken back returns to its own offset
_FADED = 1e-3  # µV


def fillers(sos: np.ndarray, period: int, covariance: np.ndarray) -> np.ndarray:
    """One period (period, n) of signals with a 1/f spectrum, which have about this ``covariance`` after ``sos``.

    They are mixed from copies of one sum of sines, shifted in time so that they hardly correlate. Schroeder's phases
    keep its peaks low.
    """
    n_signals = len(covariance)
    harmonics = np.arange(1, (period + 1) // 2)
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), harmonics) / period)
    gains = np.abs(np.prod((sos[:, :3] @ delays) / (sos[:, 3:] @ delays), axis=0))
    amplitudes = np.where(gains > _LEAST_GAIN, harmonics**-0.5, 0.0)
    if not amplitudes.any():
        return np.zeros((period, n_signals))
    amplitudes /= np.sqrt(((amplitudes * gains) ** 2).sum() / 2)
    schroeder = harmonics**2 / (2 * np.count_nonzero(amplitudes))
    turns = schroeder[:, None] + np.outer(harmonics, np.arange(n_signals)) / n_signals
    spectrum = np.zeros((period // 2 + 1, n_signals), complex)
    spectrum[harmonics] = amplitudes[:, None] * np.exp(2j * np.pi * turns) * period / 2
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.asarray(np.fft.irfft(spectrum, period, axis=0) @ root)


class Repair:
    """Rewrites a stream's ``columns`` (n_channels,). No change of source puts a step into a channel.

    ``period`` is the samples in a sliding window, and ``sos`` the band-pass of the cap's covariance.
    """

    def __init__(self, columns: np.ndarray, sos: np.ndarray, sfreq: float, period: int) -> None:
        n_channels = len(columns)
        self._columns = columns
        self._sos = sos
        self._period = period
        self._fade = math.exp(-1 / (_FADE_SECONDS * sfreq))
        self._estimated = np.empty(0, np.int64)  # channels
        self._used = np.arange(n_channels)
        self._weights = np.empty((0, n_channels))  # (n_estimated, n_used)
        self._fillers = np.empty((period, 0))
        self._offsets = np.zeros(n_channels)
        self._latest = np.zeros(n_channels)  # the last good estimates
        self._position = 0  # in the fillers
        self.is_idle = True  # whether `apply` would change nothing

    def switch(
        self, is_out: np.ndarray, regression: Regression, level: float, before: np.ndarray, sample: np.ndarray
    ) -> None:
        """Estimate the channels where ``is_out``, from the stream's next ``sample`` (n_columns,) on.

        ``before`` (n_channels,) has the channels' last good values, and ``level`` scales the fillers' power.
        """
        latest = np.nan_to_num(before) + self._offsets
        latest[self._estimated] = self._latest[self._estimated]
        taken_back = self._estimated[~is_out[self._estimated]]
        estimated = np.flatnonzero(is_out)
        used = np.flatnonzero(~is_out)
        self._estimated = estimated
        self._used = used
        self._weights = np.ascontiguousarray(-regression.to_residuals[np.ix_(used, estimated)].T)
        self._fillers = np.empty((self._period, 0))
        if len(estimated):
            covariance = level * regression.covariance[np.ix_(estimated, estimated)]
            self._fillers = np.ascontiguousarray(fillers(self._sos, self._period, covariance))
        self._position = 0

        values = np.zeros(len(is_out))
        values[used] = sample[self._columns[used]]
        values[~(np.abs(values) < HUGE)] = 0.0
        self._offsets[taken_back] = latest[taken_back] - values[taken_back]
        self._offsets[estimated] = latest[estimated] - self._weights @ values[used] - self._fillers[0]
        self._latest = latest
        self.is_idle = False

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """A copy of ``samples`` (n_samples, n_columns) with the estimates, and a column for each absent channel."""
        n_columns = int(self._columns.max()) + 1
        n_copied = min(n_columns, samples.shape[1])
        repaired = np.zeros((len(samples), n_columns))
        repaired[:, :n_copied] = samples[:, :n_copied]
        _rewrite(
            repaired,
            self._columns,
            self._used,
            self._estimated,
            self._weights,
            self._fillers,
            self._position,
            self._offsets,
            self._fade,
            self._latest,
        )
        self._position = (self._position + len(samples)) % self._period
        self.is_idle = not (len(self._estimated) or self._offsets.any())
        return repaired


@kernel
def _rewrite(
    samples: np.ndarray,
    columns: np.ndarray,
    used: np.ndarray,
    estimated: np.ndarray,
    weights: np.ndarray,
    filler_table: np.ndarray,
    position: int,
    offsets: np.ndarray,
    fade: float,
    latest: np.ndarray,
) -> None:
    for t in range(len(samples)):
        sample = samples[t]
        for row in range(len(estimated)):
            channel = estimated[row]
            value = offsets[channel] + filler_table[(position + t) % len(filler_table), row]
            for source in range(len(used)):
                value += weights[row, source] * sample[columns[used[source]]]
            sample[columns[channel]] = value
            if abs(value) < HUGE:
                latest[channel] = value
        for channel in used:
            if offsets[channel]:
                sample[columns[channel]] += offsets[channel]
                offsets[channel] = fade * offsets[channel] if abs(offsets[channel]) > _FADED else 0.0
