"""Filters that shift nothing in time."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline

from bci.analysis.options import Span


def zero_phase(values: np.ndarray, sfreq: float, low: float, high: float = np.inf, order: int = 3) -> np.ndarray:
    """A Butterworth filter, forwards and backwards. An edge of 0, or beyond what the rate holds, is open."""
    edges = [(edge, kind) for edge, kind in ((low, "highpass"), (high, "lowpass")) if 0 < edge < 0.49 * sfreq]
    if not edges:
        return values
    sos = np.vstack([signal.butter(order, edge, kind, fs=sfreq, output="sos") for edge, kind in edges])
    n_padded = min(round(3 * sfreq / edges[0][0]), values.shape[-1] - 1)
    return np.asarray(signal.sosfiltfilt(sos, values, padtype="even", padlen=n_padded))


def resampled(values: np.ndarray, sfreq: float, rate: float, count: int | None = None) -> np.ndarray:
    """At ``rate``, from the same first moment. Past the end, the last value is held."""
    times = np.arange(values.shape[-1]) / sfreq
    wanted = np.minimum(np.arange(int(times[-1] * rate + 1e-6) + 1 if count is None else count) / rate, times[-1])
    smooth = zero_phase(values, sfreq, 0, 0.48 * rate, 4) if sfreq > 1.01 * rate else values
    if sfreq > 8 * rate:
        return np.asarray(np.apply_along_axis(lambda row: np.interp(wanted, times, row), -1, smooth))
    return np.asarray(CubicSpline(times, smooth, axis=-1)(wanted))


def analytic(values: np.ndarray, sfreq: float, bands: Sequence[Span], order: int = 5) -> Iterator[np.ndarray]:
    """For each band, the Hilbert transform of a Butterworth filter forwards and backwards, by way of one spectrum."""
    count = values.shape[-1]
    margin = min(round(4 * sfreq / min(min(low, high - low) for low, high in bands)), count - 1)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)], "reflect")
    size = fft.next_fast_len(padded.shape[-1])
    spectrum = fft.rfft(padded - padded.mean(axis=-1, keepdims=True), size)
    warped = np.tan(np.pi * np.clip(fft.rfftfreq(size), 1e-9, 0.5 - 1e-9))
    for band in bands:
        low, high = np.tan(np.pi * np.array(band) / sfreq)
        gain = 2 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * order))
        yield fft.ifft(spectrum * gain, size)[..., margin : margin + count]


def spectrogram(
    values: np.ndarray, sfreq: float, times: np.ndarray, freqs: np.ndarray, seconds: float, taper: str
) -> np.ndarray:
    """Power (..., n_freqs, n_times) in windows that are centred on ``times``. A sine's is its amplitude squared."""
    half = round(seconds * sfreq / 2)
    offsets, weights = np.arange(-half, half + 1), signal.get_window(taper, 2 * half + 1, fftbins=False)
    waves = 2 * weights[:, None] / weights.sum() * np.exp(-2j * np.pi * np.outer(offsets / sfreq, freqs))
    waves -= weights[:, None] / weights.sum() * waves.sum(axis=0)  # blind to each window's mean
    rows = np.minimum(np.rint(times * sfreq).astype(int), values.shape[-1] - 1)[:, None] + half + offsets

    def power(series: np.ndarray) -> np.ndarray:
        windows = np.pad(series, half, "reflect")[rows]
        return np.asarray((windows @ waves.real) ** 2 + (windows @ waves.imag) ** 2).T

    return np.asarray(np.apply_along_axis(power, -1, values))
