"""Zero-phase filtering, resampling and time-frequency transforms. Time is the last axis."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline

from bci.analysis.options import Span


def zero_phase(values: np.ndarray, sfreq: float, low: float, high: float = np.inf, order: int = 3) -> np.ndarray:
    """Apply a Butterworth filter from ``low`` to ``high`` Hz, forwards and backwards.

    An edge of 0, or one at or beyond the Nyquist frequency, is left open.
    """
    edges = [(edge, kind) for edge, kind in ((low, "highpass"), (high, "lowpass")) if 0 < edge < 0.49 * sfreq]
    if not edges:
        return values
    sos = np.vstack([signal.butter(order, edge, kind, fs=sfreq, output="sos") for edge, kind in edges])
    lowest_edge = edges[0][0]
    n_padded = min(round(3 * sfreq / lowest_edge), values.shape[-1] - 1)
    return np.asarray(signal.sosfiltfilt(sos, values, padtype="even", padlen=n_padded))


def resampled(values: np.ndarray, sfreq: float, rate: float, n_times: int | None = None) -> np.ndarray:
    """Resample from ``sfreq`` to ``rate``, with an anti-aliasing filter. The first sample keeps its time.

    If ``n_times`` reaches past the end, the last value is held.
    """
    old_times = np.arange(values.shape[-1]) / sfreq
    if n_times is None:
        n_times = int(old_times[-1] * rate + 1e-6) + 1
    new_times = np.minimum(np.arange(n_times) / rate, old_times[-1])
    if sfreq > 1.01 * rate:
        values = zero_phase(values, sfreq, 0, 0.48 * rate, 4)
    if sfreq > 8 * rate:
        return np.asarray(np.apply_along_axis(lambda row: np.interp(new_times, old_times, row), -1, values))
    return np.asarray(CubicSpline(old_times, values, axis=-1)(new_times))


def analytic(values: np.ndarray, sfreq: float, bands: Sequence[Span], order: int = 5) -> Iterator[np.ndarray]:
    """Yield the analytic signal of each band, in the shape of ``values``.

    It equals the Hilbert transform after a Butterworth filter forwards and backwards. The filters are applied in the
    frequency domain, so that all bands share one forward FFT.
    """
    n_times = values.shape[-1]
    narrowest = min(min(low, high - low) for low, high in bands)  # Hz; it rings longest
    margin = min(round(4 * sfreq / narrowest), n_times - 1)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)], "reflect")
    n_fft = fft.next_fast_len(padded.shape[-1])
    spectrum = fft.rfft(padded - padded.mean(axis=-1, keepdims=True), n_fft)
    warped = np.tan(np.pi * np.clip(fft.rfftfreq(n_fft), 1e-9, 0.5 - 1e-9))  # as by the bilinear transform
    for band in bands:
        low, high = np.tan(np.pi * np.array(band) / sfreq)
        gain = 2 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * order))
        yield fft.ifft(spectrum * gain, n_fft)[..., margin : margin + n_times]


def spectrogram(
    values: np.ndarray, sfreq: float, times: np.ndarray, freqs: np.ndarray, seconds: float, taper: str
) -> np.ndarray:
    """Short-time power (..., n_freqs, n_times), in windows of ``seconds`` that are centred on ``times``.

    The power of a sine is its amplitude squared.
    """
    half = round(seconds * sfreq / 2)
    offsets = np.arange(-half, half + 1)
    weights = signal.get_window(taper, 2 * half + 1, fftbins=False)
    waves = 2 * weights[:, None] / weights.sum() * np.exp(-2j * np.pi * np.outer(offsets / sfreq, freqs))
    waves -= weights[:, None] / weights.sum() * waves.sum(axis=0)  # so that a window's mean adds nothing
    centres = np.minimum(np.rint(times * sfreq).astype(int), values.shape[-1] - 1)
    window_samples = centres[:, None] + half + offsets

    def power(series: np.ndarray) -> np.ndarray:
        windows = np.pad(series, half, "reflect")[window_samples]
        return np.asarray((windows @ waves.real) ** 2 + (windows @ waves.imag) ** 2).T

    return np.asarray(np.apply_along_axis(power, -1, values))
