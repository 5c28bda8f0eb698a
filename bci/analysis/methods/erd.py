"""Event-related desynchronisation and synchronisation (ERD/ERS) of the EEG, as in Rupawala (2020)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import TINY, Results, inside
from bci.analysis.methods.filters import analytic, spectrogram
from bci.analysis.methods.statistics import cluster_test, smallest_p
from bci.analysis.options import OPTIONS, Span
from decoders.designs import MU_AND_BETA

POWER_METHODS = ("morlet", "hilbert", "stft")
BASELINE: tuple[float, float] = OPTIONS["baseline"].default  # seconds after the cue
WINDOW: tuple[float, float] = OPTIONS["window"].default
_TIME_STEP = 0.1  # seconds between estimates of power
_N_CYCLES = 10.0  # of a wavelet
_MAX_WAVELET_STD = 0.2  # seconds. Slow wavelets get fewer cycles to stay within it


def _frequencies(bands: Sequence[Span], sfreq: float) -> np.ndarray:
    """Whole hertz from 4 to 40, and further if a band goes further."""
    highest = max(high for _, high in bands)
    arrays.require_rate(sfreq, highest)
    for band in bands:
        arrays.require_span(band, (2, 200), "bands", 1)
    lowest = min(low for low, _ in bands)
    return np.arange(min(4, int(lowest)), max(highest, min(40, sfreq / 2.1)) + 1e-9)


def _morlet_power(epoch: np.ndarray, sfreq: float, samples: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Power from MNE's wavelets, applied only at the given ``samples``."""
    from mne.time_frequency import morlet

    n_cycles = np.minimum(_N_CYCLES, 2 * np.pi * _MAX_WAVELET_STD * freqs)
    wavelets = morlet(sfreq, freqs, n_cycles, zero_mean=True)
    half = max(map(len, wavelets)) // 2
    bank = np.array([np.pad(wavelet, half - len(wavelet) // 2) for wavelet in wavelets]).T
    padded = np.pad(epoch, ((0, 0), (half, half)), "reflect")
    windows = padded[:, samples[:, None] + np.arange(2 * half + 1)]
    return np.asarray((windows @ bank.real) ** 2 + (windows @ bank.imag) ** 2).swapaxes(1, 2)


def epoch_power(epoch: np.ndarray, sfreq: float, times: np.ndarray, freqs: np.ndarray, method: str) -> np.ndarray:
    """The power (n_channels, n_freqs, n_times) of one epoch, at ``times`` in seconds from its first sample."""
    if method == "stft":
        return spectrogram(epoch, sfreq, times, freqs, 0.5, "hann")
    samples = np.rint(times * sfreq).astype(int)
    if method == "hilbert":
        bands = [(max(freq - 2, freq / 2), min(freq + 2, 0.495 * sfreq)) for freq in freqs]
        return np.stack([np.abs(filtered[:, samples]) ** 2 for filtered in analytic(epoch, sfreq, bands)], axis=1)
    return _morlet_power(epoch, sfreq, samples, freqs)


def _percent_change(power: np.ndarray, in_baseline: np.ndarray) -> np.ndarray:
    return np.asarray(100 * (power / power[..., in_baseline].mean(axis=-1, keepdims=True) - 1))


def power_changes(
    epochs: np.ndarray, sfreq: float, tmin: float, baseline: Span, window: Span, bands: Sequence[Span], power: str
) -> Results:
    """The changes of power from the baseline: the result of ``erd`` without its test.

    ``levels`` and ``decibels`` are each trial's band power in the window (n_trials, n_channels, n_bands, n_times),
    in dB. From the second, that trial's baseline has been subtracted.
    """
    arrays.require_word(power, POWER_METHODS, "power")
    tmax = tmin + (epochs.shape[2] - 1) / sfreq
    arrays.require_span(baseline, (tmin, tmax), "baseline", 2 * _TIME_STEP)
    arrays.require_span(window, (tmin, tmax), "window", 2 * _TIME_STEP)
    times = np.arange(np.ceil(tmin / _TIME_STEP - 1e-6), np.floor(tmax / _TIME_STEP + 1e-6) + 1) * _TIME_STEP
    in_baseline = inside(times, baseline)
    in_window = inside(times, window)
    freqs = _frequencies(bands, sfreq)
    band_weights = np.array([inside(freqs, band) / inside(freqs, band).sum() for band in bands])

    total = np.zeros((epochs.shape[1], len(freqs), len(times)))
    trial_levels = []
    for epoch in epochs:
        trial_power = epoch_power(epoch, sfreq, times - tmin, freqs, power)
        total += trial_power
        trial_levels.append(10 * np.log10(band_weights @ trial_power + TINY))

    levels = np.array(trial_levels)
    decibels = levels - levels[..., in_baseline].mean(axis=-1, keepdims=True)
    band_percent = _percent_change(band_weights @ total, in_baseline)
    return {
        "times": times,
        "freqs": freqs,
        "percent": _percent_change(total, in_baseline),
        "band_percent": band_percent,
        "window_percent": band_percent[..., in_window].mean(axis=-1),
        "levels": levels[..., in_window],
        "decibels": decibels[..., in_window],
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
) -> Results:
    """Measure event-related changes of EEG power, and test them with a cluster permutation test.

    Power is estimated every 0.1 s. The test is two-sided, on each trial's band power in dB from its baseline. Its
    clusters extend over channels and the times of the window, within one band.

    Args:
        epochs: EEG in any unit, (n_trials, n_channels, n_times), with at least 5 trials.
        sfreq: The sampling rate in Hz.
        tmin: The time of the first sample, in seconds after the cue.
        baseline: The (start, end) that power is compared with, in seconds after the cue. At least 0.2 s long.
        window: The (start, end) that is tested, likewise.
        bands: The (low, high) of each band that is tested, from 2 to 200 Hz.
        power: "morlet" for wavelets of 10 cycles, fewer under 8 Hz; "hilbert" for the envelope after Butterworth
            filters 4 Hz wide; or "stft" for Hann windows of 0.5 s.
        adjacency: Which channels adjoin, as a dense or sparse (n_channels, n_channels) matrix. By default none do.
        permutations: The number of sign flips, from 20 to 20,000.
        seed: The seed of the sign flips.

    Returns:
        A dictionary. Changes are in % from the baseline, so a desynchronisation is negative.

        - ``times``, ``freqs``: in seconds and Hz. The frequencies run from 4 to 40 Hz, or further to cover ``bands``.
        - ``percent``: (n_channels, n_freqs, n_times), the change of the trials' mean power.
        - ``band_percent``: (n_channels, n_bands, n_times), the same by band.
        - ``window_percent``: (n_channels, n_bands), its mean over the window.
        - ``clusters``: the strongest first, each with its ``mask`` (n_channels, n_bands, n_window_times), ``t_sum``
          and ``p_value``.
        - ``p_value``: the smallest of the clusters', or 1 if there is no cluster.

    Raises:
        InputError: If the epochs are too few, too short, flat or non-finite, or a parameter is out of range.

    References:
        Rupawala (2020), Towards simultaneous electroencephalography and functional near-infrared spectroscopy for
        improving diagnostic accuracy in prolonged disorders of consciousness. PhD thesis, University of Birmingham.
        The test is that of Maris and Oostenveld (2007).
    """
    epochs = arrays.as_signals(epochs, "epochs", "n_trials, n_channels, n_times")
    arrays.require_trials(len(epochs))
    arrays.require_permutations(permutations)
    changes = power_changes(epochs, sfreq, tmin, baseline, window, bands, power)
    clusters = cluster_test(changes["decibels"], None, (adjacency, None, True), permutations, seed)
    return changes | {"clusters": clusters, "p_value": smallest_p(clusters)}
