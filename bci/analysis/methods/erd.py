"""Event-related changes of the EEG's rhythms, as in Rupawala (2020)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Found, inside
from bci.analysis.methods.filters import analytic, spectrogram
from bci.analysis.methods.statistics import cluster_test, least_p
from bci.analysis.options import Span
from decoders.designs import MU_AND_BETA

POWERS = ("morlet", "hilbert", "stft")
BASELINE, WINDOW = (-1.5, -0.5), (0.5, 3.5)
STEP = 0.1  # seconds
_CYCLES, _WIDEST = 10.0, 0.2  # of a wavelet, and its standard deviation in seconds at most


def frequencies(bands: Sequence[Span], sfreq: float) -> np.ndarray:
    """Whole hertz from 4 to 40, and further if a band goes further."""
    arrays.require_rate(sfreq, top := max(high for _, high in bands))
    for band in bands:
        arrays.require_span(band, (2, 200), "bands", 1)
    return np.arange(min(4, int(min(low for low, _ in bands))), max(top, min(40, sfreq / 2.1)) + 1e-9)


def power_of(epoch: np.ndarray, sfreq: float, times: np.ndarray, freqs: np.ndarray, method: str) -> np.ndarray:
    """(n_channels, n_freqs, n_times), at ``times`` from the epoch's first sample."""
    if method == "stft":
        return spectrogram(epoch, sfreq, times, freqs, 0.5, "hann")
    at = np.rint(times * sfreq).astype(int)
    if method == "hilbert":
        bands = [(max(freq - 2, freq / 2), min(freq + 2, 0.495 * sfreq)) for freq in freqs]
        return np.stack([np.abs(own[:, at]) ** 2 for own in analytic(epoch, sfreq, bands)], axis=1)
    from mne.time_frequency import morlet

    wavelets = morlet(sfreq, freqs, np.minimum(_CYCLES, 2 * np.pi * _WIDEST * freqs), zero_mean=True)
    half = max(map(len, wavelets)) // 2
    bank = np.array([np.pad(own, half - len(own) // 2) for own in wavelets]).T
    windows = np.pad(epoch, ((0, 0), (half, half)), "reflect")[:, at[:, None] + np.arange(2 * half + 1)]
    return np.asarray((windows @ bank.real) ** 2 + (windows @ bank.imag) ** 2).swapaxes(1, 2)


def changes(
    epochs: np.ndarray, sfreq: float, tmin: float, baseline: Span, window: Span, bands: Sequence[Span], power: str
) -> Found:
    """Everything of ``erd`` but its test."""
    arrays.require_word(power, POWERS, "power")
    span = (tmin, tmin + (epochs.shape[2] - 1) / sfreq)
    arrays.require_span(baseline, span, "baseline", 2 * STEP)
    arrays.require_span(window, span, "window", 2 * STEP)
    times = np.arange(np.ceil(span[0] / STEP - 1e-6), np.floor(span[1] / STEP + 1e-6) + 1) * STEP
    freqs, before = frequencies(bands, sfreq), inside(times, baseline)
    members = np.array([inside(freqs, band) / inside(freqs, band).sum() for band in bands])
    total, by_band = np.zeros((epochs.shape[1], len(freqs), len(times))), []
    for epoch in epochs:
        total += (own := power_of(epoch, sfreq, times - tmin, freqs, power))
        by_band.append(10 * np.log10(members @ own + 1e-300))

    def percent(mean: np.ndarray) -> np.ndarray:
        return np.asarray(100 * (mean / mean[..., before].mean(axis=-1, keepdims=True) - 1))

    decibels, courses = np.array(by_band), percent(members @ total)
    return {
        "times": times,
        "freqs": freqs,
        "percent": percent(total),
        "band_percent": courses,
        "window_percent": courses[..., inside(times, window)].mean(axis=-1),
        "levels": decibels[..., inside(times, window)],
        "decibels": (decibels - decibels[..., before].mean(axis=-1, keepdims=True))[..., inside(times, window)],
    }


def erd(
    epochs: Any,
    sfreq: float,
    tmin: float,
    *,
    baseline: Span = BASELINE,
    window: Span = WINDOW,
    bands: Sequence[Span] = MU_AND_BETA,
    power: str = "morlet",
    adjacency: Any = None,
    permutations: int = 1000,
    seed: int = 0,
) -> Found:
    """Power in ``epochs`` (n_trials, n_channels, n_times) against their baseline, with a cluster test of the window.

    The first sample is ``tmin`` seconds after the cue. ``adjacency`` (n_channels, n_channels) tells which channels
    adjoin. docs/analyses.md lists the keys of the result.
    """
    epochs = arrays.signals(epochs, "epochs", "n_trials, n_channels, n_times")
    arrays.require_trials(len(epochs))
    arrays.require_permutations(permutations)
    found = changes(epochs, sfreq, tmin, baseline, window, bands, power)
    clusters = cluster_test(found["decibels"], None, (adjacency, None, True), permutations, seed)
    return found | {"clusters": clusters, "p_value": least_p(clusters)}
