"""Measures of how unkind a recording is, in SciPy alone. They apply to real and simulated streams alike."""

from collections.abc import Sequence

import numpy as np
from scipy import signal, stats

from drivers.core.recording import Stream
from drivers.simulator.cap import ELECTRODES

NAMES = list(ELECTRODES)
TEMPORAL = ("T7", "T8")
VERTEX = ("C1", "Cz", "C2")
HANDS = ("C3", "C4")
POSTERIOR = ("P3", "Pz", "P4", "O1", "Oz", "O2")
EEG_SECONDS = 122  # the length of a real run, without the zeros that end some of them


def columns(names: Sequence[str]) -> list[int]:
    """The columns of these electrodes in the simulated cap."""
    return [NAMES.index(name) for name in names]


def band_passed(samples: np.ndarray, sfreq: float, low: float, high: float) -> np.ndarray:
    """The samples (n_samples, n_channels) after a zero-phase Butterworth filter."""
    sos = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, np.asarray(samples, float), axis=0)


def rms_by_window(samples: np.ndarray, window: int) -> np.ndarray:
    """The root mean square (n_windows, n_channels) in consecutive windows of so many samples."""
    n_windows = len(samples) // window
    windows = samples[: n_windows * window].reshape(n_windows, window, -1)
    return np.sqrt(np.mean(windows**2, axis=1))


def lone_disturbances(broadband: np.ndarray, sfreq: int) -> np.ndarray:
    """Whether each electrode is disturbed by itself in each second (n_seconds, n_channels).

    That is so when the part of it that the others do not predict is three times its usual size, and has risen twice as
    far as in all but three electrodes.
    """
    precision = np.linalg.inv(np.cov(broadband.T))
    residual = rms_by_window(broadband @ precision, sfreq)
    rise = residual / np.median(residual, axis=0)
    fourth_largest = np.sort(rise, axis=1)[:, [-4]]
    return (rise > 3) & (rise > 2 * fourth_largest)


def eeg_measures(eeg: Stream, cues: Stream, tasks: Sequence[str]) -> dict[str, float]:
    """The measures of the first two minutes, on the 32 electrodes that the simulator has."""
    sfreq = int(eeg.info.sfreq)
    names = [channel.name.strip(".").lower() for channel in eeg.info.channels]
    picks = [names.index(name.lower()) for name in NAMES]
    samples = np.asarray(eeg.samples, float)[: EEG_SECONDS * sfreq, picks]
    inner = slice(sfreq, -sfreq)  # without the filter's transients

    def log_amplitude(low: float, high: float, seconds: int, electrodes: Sequence[str]) -> np.ndarray:
        filtered = band_passed(samples[:, columns(electrodes)], sfreq, low, high)[inner]
        return np.log(rms_by_window(filtered, seconds * sfreq))

    kurtosis = stats.kurtosis(band_passed(samples, sfreq, 8, 30)[inner])

    common_average = samples - samples.mean(axis=1, keepdims=True)
    muscle = rms_by_window(band_passed(common_average, sfreq, 30, 45)[inner], sfreq // 4)
    tone = np.median(muscle, axis=0)
    temporal = (muscle / tone)[:, columns(TEMPORAL)]
    times = eeg.timestamps[inner][:: sfreq // 4][: len(muscle)]
    latest_cue = np.maximum(np.searchsorted(cues.timestamps, times) - 1, 0)
    in_task = np.isin(cues.samples[latest_cue, 0], tasks)

    is_disturbed = lone_disturbances(band_passed(samples, sfreq, 1, 40)[inner], sfreq)
    alpha = log_amplitude(8, 13, 20, POSTERIOR).mean(axis=1)
    theta = log_amplitude(4, 7, 20, VERTEX).mean(axis=1)
    return {
        "Kurtosis, worst electrode": kurtosis.max(),
        "Kurtosis, median electrode": np.median(kurtosis),
        "Kurtosis, C3 and C4": kurtosis[columns(HANDS)].mean(),
        "SD of log amplitude over 3 s, C3 and C4": log_amplitude(8, 30, 3, HANDS).std(axis=0, ddof=1).mean(),
        "Muscle, temporal over vertex": tone[columns(TEMPORAL)].mean() / tone[columns(VERTEX)].mean(),
        "Muscle, % of time in bursts": 100 * np.mean(temporal > 2),
        "Muscle, task over rest": temporal[in_task].mean() / temporal[~in_task].mean(),
        "% of seconds with a lone electrode disturbed": 100 * is_disturbed.any(axis=1).mean(),
        "SD of log theta over alpha, over 20 s": np.std(theta - alpha, ddof=1),
    }


def scalp_measures(fnirs: Stream, onsets: np.ndarray) -> dict[str, float]:
    """How far the short pairs follow the trials at ``onsets``, at the longer wavelength, where HbO dominates."""
    sfreq = fnirs.info.sfreq
    channels = fnirs.info.channels
    picks = [index for index, channel in enumerate(channels) if channel.distance < 15 and channel.wavelength > 800]
    density = band_passed(-np.log(np.asarray(fnirs.samples, float)[:, picks]), sfreq, 0.01, 0.5)

    offsets = np.arange(round(-2 * sfreq), round(20 * sfreq))
    seconds = offsets / sfreq
    firsts = np.searchsorted(fnirs.timestamps, onsets)
    firsts = firsts[(firsts + offsets[0] >= 0) & (firsts + offsets[-1] < len(density))]
    epochs = density[firsts[:, None] + offsets]  # (n_trials, n_times, n_pairs)
    epochs -= epochs.mean(axis=1, keepdims=True)

    average = epochs.mean(axis=0) / epochs.std(axis=(0, 1))
    rise = average[(seconds >= 4) & (seconds < 10)].mean(axis=0) - average[seconds < 0].mean(axis=0)
    # The average of n trials keeps 1/n of the variance by chance, which is taken off.
    share = (len(epochs) * average.var(axis=0) - 1) / (len(epochs) - 1)
    return {
        "Short pairs, rise after 4 to 10 s in SD": rise.mean(),
        "Short pairs, % of variance locked to the task": 100 * share.mean(),
    }
