"""Grading the last few seconds of each EEG channel and fNIRS pair, for the operator."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from decoders.core.hops import HUGE
from decoders.eeg.preprocess import at_rail, flat_samples

_MAX_MAINS = 20.0  # µV rms
_MAX_NOISE = 60.0  # µV from 1 to 40 Hz, as a robust standard deviation, which blinks hardly move
_MAX_TIMES_TYPICAL = 4.0  # a channel's noise over the median channel's
_MIN_PEAK_TO_PEAK = 0.1  # µV in the last second
_MIN_COUPLING = 0.7  # the scalp coupling index
_MAX_VARIATION = 0.15  # the raw intensity's standard deviation over its mean


class Grade(NamedTuple):
    """A channel's quality, as one word and a few more to explain it."""

    verdict: str  # good, flat, saturated, mains, noisy or coupling
    detail: str


def _mains_noise(samples: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mains interference in µV rms above the spectrum around it, and whether it is at 50 or 60 Hz."""
    window = np.hanning(len(samples))[:, None]
    power = 2 * np.abs(np.fft.rfft(samples * window, axis=0)) ** 2 / (len(samples) * (window**2).sum())
    freqs = np.fft.rfftfreq(len(samples), 1 / sfreq)
    rms = np.zeros((2, samples.shape[1]))
    for row, mains_hz in enumerate((50, 60)):
        in_peak = np.abs(freqs - mains_hz) <= 1
        around_peak = (np.abs(freqs - mains_hz) <= 6) & ~in_peak
        if in_peak.any():
            floor = power[around_peak].mean(axis=0)
            rms[row] = np.sqrt(np.maximum((power[in_peak] - floor).sum(axis=0), 0))
    return rms.max(axis=0), np.where(rms[1] > rms[0], 60, 50)


def _robust_amplitude(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """Each channel's standard deviation from 1 to 40 Hz, estimated from the median absolute value."""
    high = min(40.0, 0.45 * sfreq)
    sos = butter(4, (min(1.0, high / 2), high), "bandpass", fs=sfreq, output="sos")
    return np.asarray(1.4826 * np.median(np.abs(sosfiltfilt(sos, samples, axis=0, padlen=0)), axis=0))


def grade_eeg(samples: np.ndarray, sfreq: float) -> list[Grade]:
    """Grade each EEG channel, from 2 s or more of ``samples`` (n_samples, n_channels) in µV."""
    is_finite = np.abs(samples) < HUGE
    clean = np.where(is_finite, samples, 0).astype(np.float64)
    last_second = clean[-max(round(sfreq), 2) :]
    is_flat = np.ptp(last_second, axis=0) < _MIN_PEAK_TO_PEAK
    is_railed = at_rail(clean, max(flat_samples(sfreq), len(clean) // 50))
    clean -= clean.mean(axis=0)
    mains, mains_hz = _mains_noise(clean, sfreq)
    amplitude = _robust_amplitude(clean, sfreq)
    typical = np.inf if is_flat.all() else np.median(amplitude[~is_flat])
    grades = []
    for channel in range(samples.shape[1]):
        if not is_finite[:, channel].all():
            grades.append(Grade("saturated", "some values are not numbers"))
        elif is_flat[channel]:
            grades.append(Grade("flat", "no signal"))
        elif is_railed[channel]:
            grades.append(Grade("saturated", "at the end of its range"))
        elif amplitude[channel] > min(_MAX_NOISE, _MAX_TIMES_TYPICAL * typical):
            grades.append(Grade("noisy", f"{amplitude[channel]:.0f} µV"))
        elif mains[channel] > _MAX_MAINS:
            grades.append(Grade("mains", f"{mains[channel]:.0f} µV at {mains_hz[channel]} Hz"))
        else:
            grades.append(Grade("good", f"{amplitude[channel]:.0f} µV"))
    return grades


def pulse_products(intensity: np.ndarray, sfreq: float) -> np.ndarray:
    """The sums (3, n_pairs) from which the scalp coupling index follows. Those of several stretches can be added.

    They are the cardiac pulse at a pair's first wavelength times that at its last, and the square of each.
    ``intensity``, or optical density, is (n_samples, n_pairs, n_wavelengths). The sums are NaN if the rate is too low
    to hold a pulse.
    """
    if sfreq < 3.5:
        return np.full((3, intensity.shape[1]), np.nan)
    sos = butter(3, (0.5, min(2.5, 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    padding = min(len(intensity) - 1, round(2 * sfreq))
    pulse = sosfiltfilt(sos, intensity - intensity.mean(axis=0), axis=0, padlen=padding)
    first = pulse[:, :, 0]
    last = pulse[:, :, -1]
    return np.array([first * last, first**2, last**2]).sum(axis=1)


def coupling_of(products: np.ndarray) -> np.ndarray:
    """Each pair's scalp coupling index (n_pairs,), from its ``pulse_products``."""
    return np.asarray(products[0] / np.maximum(np.sqrt(products[1] * products[2]), 1e-300))


def scalp_coupling(intensity: np.ndarray, sfreq: float) -> np.ndarray:
    """Each pair's scalp coupling index: the correlation of the pulse at its first and last wavelength."""
    return coupling_of(pulse_products(intensity, sfreq))


def grade_fnirs(samples: np.ndarray, sfreq: float, measure: str) -> list[Grade]:
    """Grade each fNIRS pair, from 5 s or more of ``samples`` (n_samples, n_pairs, n_inputs).

    ``measure`` is the channels' type: intensity, od, or hbo and hbr.
    """
    is_finite = np.abs(samples) < HUGE
    clean = np.where(is_finite, samples, 0).astype(np.float64)
    is_raw = measure == "intensity"
    last_two_seconds = clean[-max(round(2 * sfreq), 5) :]
    is_frozen = (np.ptp(last_two_seconds, axis=0) == 0).any(axis=1)
    n_highest = (clean == clean.max(axis=0)).sum(axis=0)
    is_railed = (n_highest >= max(len(clean) // 5, 5)).any(axis=1)
    variation = (clean.std(axis=0) / np.maximum(np.abs(clean.mean(axis=0)), 1e-300)).max(axis=1)
    coupling = scalp_coupling(clean, sfreq) if is_raw or measure == "od" else np.full(samples.shape[1], np.nan)
    grades = []
    for pair in range(samples.shape[1]):
        if not is_finite[:, pair].all():
            grades.append(Grade("saturated", "too much light"))
        elif is_frozen[pair]:
            grades.append(Grade("flat", "no signal"))
        elif is_raw and (clean[:, pair] <= 0).any():
            grades.append(Grade("flat", "no light"))
        elif is_railed[pair]:
            grades.append(Grade("saturated", "at the end of its range"))
        elif is_raw and variation[pair] > _MAX_VARIATION:
            grades.append(Grade("noisy", f"light varies by {variation[pair]:.0%}"))
        elif np.isnan(coupling[pair]):
            grades.append(Grade("good", "scalp coupling cannot be measured"))
        else:
            verdict = "coupling" if coupling[pair] < _MIN_COUPLING else "good"
            grades.append(Grade(verdict, f"index {coupling[pair]:.2f}"))
    return grades
