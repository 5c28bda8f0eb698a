"""How good each channel's last few seconds are, for the operator."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from decoders.core.hops import HUGE
from decoders.eeg.preprocess import flat_samples

MOST_MAINS = 20.0  # µV rms
MOST_NOISE = 60.0  # µV from 1 to 40 Hz, as a robust standard deviation, which blinks hardly move
LEAST_COUPLING = 0.7
MOST_VARIATION = 0.15  # of raw light: its standard deviation over its mean
_LEAST_SWING = 0.1  # µV
_TIMES_TYPICAL = 4.0


class Grade(NamedTuple):
    verdict: str  # good, flat, saturated, mains, noisy or coupling
    detail: str


def at_rail(samples: np.ndarray, least: int) -> np.ndarray:
    """Which channels of (n_samples, n_channels) have their lowest or their highest value ``least`` times."""
    return np.maximum(*((samples == end).sum(axis=0) for end in (samples.min(axis=0), samples.max(axis=0)))) >= least


def _mains(samples: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Per channel, the rms by which 50 or 60 Hz stands above its neighbours, whichever is more, and which that is."""
    window = np.hanning(len(samples))[:, None]
    power = 2 * np.abs(np.fft.rfft(samples * window, axis=0)) ** 2 / (len(samples) * (window**2).sum())
    freqs = np.fft.rfftfreq(len(samples), 1 / sfreq)
    sizes = np.zeros((2, samples.shape[1]))
    for size, line in zip(sizes, (50, 60), strict=True):
        if (own := np.abs(freqs - line) <= 1).any():
            floor = power[(np.abs(freqs - line) <= 6) & ~own].mean(axis=0)
            size[:] = np.sqrt(np.maximum((power[own] - floor).sum(axis=0), 0))
    return sizes.max(axis=0), np.where(sizes[1] > sizes[0], 60, 50)


def grade_eeg(samples: np.ndarray, sfreq: float) -> list[Grade]:
    """``samples`` (n_samples, n_channels) in µV; 2 s or more."""
    usable = np.abs(samples) < HUGE
    clean = np.where(usable, samples, 0).astype(np.float64)
    flat = np.ptp(clean[-max(round(sfreq), 2) :], axis=0) < _LEAST_SWING
    railed = at_rail(clean, max(flat_samples(sfreq), len(clean) // 50))
    clean -= clean.mean(axis=0)
    mains, line = _mains(clean, sfreq)
    top = min(40.0, 0.45 * sfreq)
    band = sosfiltfilt(butter(4, (min(1.0, top / 2), top), "bandpass", fs=sfreq, output="sos"), clean, axis=0, padlen=0)
    size = 1.4826 * np.median(np.abs(band), axis=0)
    typical = np.median(size[~flat]) if (~flat).any() else np.inf
    grades = []
    for at in range(samples.shape[1]):
        if not usable[:, at].all():
            grades.append(Grade("saturated", "some values are not numbers"))
        elif flat[at]:
            grades.append(Grade("flat", "no signal"))
        elif railed[at]:
            grades.append(Grade("saturated", "at the end of its range"))
        elif size[at] > min(MOST_NOISE, _TIMES_TYPICAL * typical):
            grades.append(Grade("noisy", f"{size[at]:.0f} µV"))
        elif mains[at] > MOST_MAINS:
            grades.append(Grade("mains", f"{mains[at]:.0f} µV at {line[at]} Hz"))
        else:
            grades.append(Grade("good", f"{size[at]:.0f} µV"))
    return grades


def pulse_products(light: np.ndarray, sfreq: float) -> np.ndarray:
    """Per pair, the pulse at its first wavelength times that at its last, and each one's square: (3, n_pairs).

    ``light`` is (n_samples, n_pairs, n_wavelengths). NaN where the rate is too low to hold a pulse.
    """
    if sfreq < 3.5:
        return np.full((3, light.shape[1]), np.nan)
    sos = butter(3, (0.5, min(2.5, 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    pulse = sosfiltfilt(sos, light - light.mean(axis=0), axis=0, padlen=min(len(light) - 1, round(2 * sfreq)))
    first, last = pulse[:, :, 0], pulse[:, :, -1]
    return np.array([first * last, first**2, last**2]).sum(axis=1)


def coupling_of(products: np.ndarray) -> np.ndarray:
    return np.asarray(products[0] / np.maximum(np.sqrt(products[1] * products[2]), 1e-300))


def scalp_coupling(light: np.ndarray, sfreq: float) -> np.ndarray:
    """Per pair, how alike the pulse is at its first and last wavelength: the scalp coupling index."""
    return coupling_of(pulse_products(light, sfreq))


def grade_light(samples: np.ndarray, sfreq: float, measure: str) -> list[Grade]:
    """``samples`` (n_samples, n_pairs, n_inputs) of ``measure``: intensity, od, or hbo and hbr; 5 s or more."""
    usable = np.abs(samples) < HUGE
    clean = np.where(usable, samples, 0).astype(np.float64)
    is_raw = measure == "intensity"
    frozen = (np.ptp(clean[-max(round(2 * sfreq), 5) :], axis=0) == 0).any(axis=1)
    railed = ((clean == clean.max(axis=0)).sum(axis=0) >= max(len(clean) // 5, 5)).any(axis=1)
    variation = (clean.std(axis=0) / np.maximum(np.abs(clean.mean(axis=0)), 1e-300)).max(axis=1)
    coupling = scalp_coupling(clean, sfreq) if is_raw or measure == "od" else np.full(samples.shape[1], np.nan)
    grades = []
    for at in range(samples.shape[1]):
        if not usable[:, at].all():
            grades.append(Grade("saturated", "too much light"))
        elif frozen[at] or (is_raw and (clean[:, at] <= 0).any()):
            grades.append(Grade("flat", "no signal" if frozen[at] else "no light"))
        elif railed[at]:
            grades.append(Grade("saturated", "at the end of its range"))
        elif is_raw and variation[at] > MOST_VARIATION:
            grades.append(Grade("noisy", f"light varies by {variation[at]:.0%}"))
        elif np.isnan(coupling[at]):
            grades.append(Grade("good", "scalp coupling cannot be measured"))
        else:
            grades.append(Grade("coupling" if coupling[at] < LEAST_COUPLING else "good", f"index {coupling[at]:.2f}"))
    return grades
