"""Grading the last few seconds of each EEG channel and fNIRS pair, by what would reach a decoder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.core.hops import HUGE
from decoders.core.settings import Settings
from decoders.eeg.preprocess import at_rail, flat_samples
from decoders.kernels.filters import design_bandpass

_MAINS_HZ = (50, 60)
_WIDE_BAND = (1.0, 40.0)  # Hz
_NEGLIGIBLE_GAIN = 0.01
_MIN_PEAK_TO_PEAK = 0.1  # µV in the last second
_NOTABLE_MAINS = 20.0  # µV rms, from which hum is mentioned though it does no harm
_MAX_LEAK = 0.5  # the hum that passes the decoder's filters, over the rest that passes them
_MIN_LEAKING_MAINS = 5.0  # µV rms; a smaller peak may be chance
# In the decoder's bands, in µV rms and in multiples of the median channel.
_MAX_IN_BAND = 75.0
_MAX_TIMES_IN_BAND = 5.0
# Neighbouring electrodes share most of their EEG, and none of their noise. These limits are for the unshared part.
_MAX_UNSHARED = 12.0
_MAX_TIMES_UNSHARED = 3.0
_MAX_UNSHARED_SHARE = 0.6  # of the channel's amplitude
# A channel that shares next to nothing is noisy even if all the others are too. That takes a cap with neighbours.
_MAX_ISOLATED = 20.0
_ISOLATED_SHARE = 0.9
_MIN_CHANNELS_FOR_ISOLATION = 8
# In the wide band, as a robust standard deviation, which blinks hardly move. Beyond both, an electrode is loose.
_MAX_WIDE = 150.0
_MAX_TIMES_WIDE = 5.0
_NOTABLE_WIDE = 60.0  # from here on it is mentioned

_GOOD_COUPLING = 0.7  # the scalp coupling index, below which it is mentioned
_MIN_COUPLING = 0.3  # below this a pair has no pulse
_PROBE_COUPLING = 0.5  # below this median index, the device hardly shows a pulse, and the lack of one tells nothing
_MAX_VARIATION = 0.15  # the raw intensity's standard deviation over its mean
_MAX_SLOW_NOISE = 0.015  # optical density in the decoder's band; a haemodynamic response is about 0.01
_MAX_TIMES_SLOW_NOISE = 20.0  # over the median pair's, for haemoglobin, whose unit is not certain
_MAX_DIMMING = 50.0  # the light of the brighter pairs of its length over a pair's own; working pairs reach 25
_SIMILAR_LENGTH = 1.5  # the largest ratio of two distances that count as one length


class Grade(NamedTuple):
    """A channel's quality for decoding. A fault that does not get through the decoder's filters leaves it good."""

    verdict: str  # good, flat, saturated, mains, noisy, dark or coupling
    detail: str
    matters: bool  # whether it has a fault, and the decoder uses it
    harmless: str = ""  # the fault that a good channel has all the same: mains, noisy or coupling


def _fault(verdict: str, detail: str) -> Grade:
    return Grade(verdict, detail, matters=True)


def _good(detail: str, harmless: str = "") -> Grade:
    return Grade("good", detail, matters=False, harmless=harmless)


def eeg_filters(settings: Settings, sfreq: float) -> list[np.ndarray]:
    """The band-passes (n_sections, 6) of a built-in EEG decoder, as far as a stream of this rate holds their bands."""
    highest = 0.475 * sfreq
    bands = [(low, min(high, highest)) for low, high in settings.eeg_bands if low < highest]
    return [design_bandpass(band, sfreq, settings.eeg.order) for band in bands]


def _gain(filters: Sequence[np.ndarray], freqs: np.ndarray, sfreq: float) -> np.ndarray:
    """The largest gain that any of the ``filters`` has at each of the ``freqs``."""
    from scipy.signal import sosfreqz

    return np.asarray(np.max([np.abs(sosfreqz(sos, freqs, fs=sfreq)[1]) for sos in filters], axis=0))


def _mains_noise(samples: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mains interference in µV rms above the spectrum around it, and whether it is at 50 or 60 Hz."""
    window = np.hanning(len(samples))[:, None]
    power = 2 * np.abs(np.fft.rfft(samples * window, axis=0)) ** 2 / (len(samples) * (window**2).sum())
    freqs = np.fft.rfftfreq(len(samples), 1 / sfreq)
    rms = np.zeros((2, samples.shape[1]))
    for row, mains_hz in enumerate(_MAINS_HZ):
        in_peak = np.abs(freqs - mains_hz) <= 1
        around_peak = (np.abs(freqs - mains_hz) <= 6) & ~in_peak
        if in_peak.any():
            floor = power[around_peak].mean(axis=0)
            rms[row] = np.sqrt(np.maximum((power[in_peak] - floor).sum(axis=0), 0))
    return rms.max(axis=0), np.array(_MAINS_HZ)[rms.argmax(axis=0)]


def _amplitudes(samples: np.ndarray, sfreq: float, filters: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the channels within the ``filters``, and each one's robust amplitude in the wide band.

    Neither includes mains hum. Without filters, the covariance is that of the wide band.
    """
    from scipy.signal.windows import tukey

    n_samples = len(samples)
    window = tukey(n_samples, 0.15)[:, None]
    spectrum = np.fft.rfft(samples * window, axis=0)
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
    wide_gain = ((freqs >= _WIDE_BAND[0]) & (freqs <= _WIDE_BAND[1])).astype(float)
    gain = _gain(filters, freqs, sfreq) if filters else wide_gain.copy()
    for mains_hz in _MAINS_HZ:
        gain[np.abs(freqs - mains_hz) <= 4] = 0  # as wide as the window spreads it
    passes = gain > _NEGLIGIBLE_GAIN
    passed = spectrum[passes] * gain[passes, None]
    parts = np.vstack((passed.real, passed.imag))
    covariance = 2 * (parts.T @ parts) / (n_samples * (window**2).sum())
    n_wide = min(n_samples, 2 * int(np.sum(freqs <= _WIDE_BAND[1])) + 2)  # the fewest samples that hold the band
    wide_spectrum = (spectrum * wide_gain[:, None])[: n_wide // 2 + 1]
    wide = np.fft.irfft(wide_spectrum, n_wide, axis=0) * (n_wide / n_samples)
    return covariance, 1.4826 * np.median(np.abs(wide), axis=0)


def _typical(values: np.ndarray) -> float:
    """The median, or of an even number the lower of the middle two, so that one bad channel of two stands out."""
    return float(np.quantile(values, 0.5, method="lower"))


def _are_noisy(covariance: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """Which channels are too noisy to decode, from their ``_amplitudes``."""
    in_band = np.sqrt(np.maximum(np.diag(covariance), 1e-100))
    correlation = covariance / np.outer(in_band, in_band)
    np.fill_diagonal(correlation, 0)
    share = np.sqrt(np.maximum(1 - (correlation**2).max(axis=1), 0))  # that the most similar channel does not explain
    unshared = share * in_band
    is_large = in_band > min(_MAX_IN_BAND, max(_MAX_TIMES_IN_BAND * _typical(in_band), _MAX_UNSHARED))
    stands_out = unshared > max(_MAX_UNSHARED, _MAX_TIMES_UNSHARED * _typical(unshared))
    is_isolated = (unshared > _MAX_ISOLATED) & (share > _ISOLATED_SHARE) & (len(wide) >= _MIN_CHANNELS_FOR_ISOLATION)
    is_loose = wide > max(_MAX_WIDE, _MAX_TIMES_WIDE * _typical(wide))
    return np.asarray(is_large | (stands_out & (share > _MAX_UNSHARED_SHARE)) | is_isolated | is_loose)


def _grade_live_eeg(samples: np.ndarray, sfreq: float, filters: Sequence[np.ndarray]) -> list[Grade]:
    """Grade channels that have a signal, by their noise and hum."""
    centred = samples - samples.mean(axis=0)
    covariance, wide = _amplitudes(centred, sfreq, filters)
    in_band = np.sqrt(np.diag(covariance))
    is_noisy = _are_noisy(covariance, wide)
    mains, mains_hz = _mains_noise(centred, sfreq)
    leak = mains * _gain(filters, mains_hz.astype(float), sfreq) if filters else mains
    grades = []
    for channel in range(samples.shape[1]):
        size = f"{wide[channel]:.0f} µV"
        hum = f"{mains[channel]:.0f} µV at {mains_hz[channel]} Hz"
        if is_noisy[channel]:
            grades.append(_fault("noisy", f"{size}, and {in_band[channel]:.0f} µV in the decoder's bands"))
        elif mains[channel] > _MIN_LEAKING_MAINS and leak[channel] > _MAX_LEAK * in_band[channel]:
            grades.append(_fault("mains", f"{hum}, of which {leak[channel]:.0f} µV reach the decoder"))
        elif mains[channel] > _NOTABLE_MAINS:
            grades.append(_good(f"{size}, with harmless mains hum of {hum}", "mains"))
        elif wide[channel] > _NOTABLE_WIDE:
            grades.append(_good(f"{size}, but only {in_band[channel]:.0f} µV in the decoder's bands", "noisy"))
        else:
            grades.append(_good(size))
    return grades


def grade_eeg(samples: np.ndarray, sfreq: float, filters: Sequence[np.ndarray] | None = None) -> list[Grade]:
    """Grade each EEG channel, from 2 s or more of ``samples`` (n_samples, n_channels) in µV.

    ``filters`` are the decoder's band-passes (n_sections, 6), by default those of the default decoder. An empty list
    stands for a decoder that takes the signal unfiltered.
    """
    if filters is None:
        filters = eeg_filters(Settings(), sfreq)
    is_finite = np.abs(samples) < HUGE
    clean = np.where(is_finite, samples, 0).astype(np.float64)
    last_second = clean[-max(round(sfreq), 2) :]
    is_flat = np.ptp(last_second, axis=0) < _MIN_PEAK_TO_PEAK
    is_railed = at_rail(clean, max(flat_samples(sfreq), len(clean) // 50))
    grades = {}
    for channel in range(samples.shape[1]):
        if not is_finite[:, channel].all():
            grades[channel] = _fault("saturated", "some values are not numbers")
        elif is_flat[channel]:
            grades[channel] = _fault("flat", "no signal")
        elif is_railed[channel]:
            grades[channel] = _fault("saturated", "at the end of its range")
    live = [channel for channel in range(samples.shape[1]) if channel not in grades]
    if live:
        grades.update(zip(live, _grade_live_eeg(clean[:, live], sfreq, filters), strict=True))
    return [grades[channel] for channel in range(samples.shape[1])]


def pulse_products(intensity: np.ndarray, sfreq: float) -> np.ndarray:
    """The sums (3, n_pairs) from which the scalp coupling index follows. Those of several stretches can be added.

    They are the cardiac pulse at a pair's first wavelength times that at its last, and the square of each.
    ``intensity``, or optical density, is (n_samples, n_pairs, n_wavelengths). The sums are NaN if the rate is too low
    to hold a pulse.
    """
    from scipy.signal import butter, sosfiltfilt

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


def _dimming(light: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """How many times less ``light`` (n_pairs, n_wavelengths) each pair gets than the brighter pairs of its length.

    A pair with few of its length is compared with the longer ones too, which should get less light.
    """
    dimming = np.ones(len(light))
    for distance in np.unique(distances):
        is_no_shorter = distances * _SIMILAR_LENGTH >= distance
        is_similar = is_no_shorter & (distances <= distance * _SIMILAR_LENGTH)
        peers = is_similar if is_similar.sum() > 1 else is_no_shorter
        usual = np.quantile(light[peers], 0.75, axis=0)
        own = distances == distance
        dimming[own] = (usual / light[own]).max(axis=1)
    return dimming


def _slow_noise(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """The part of each series' white noise that lies in the decoders' band, as a standard deviation.

    Second differences leave little of the slow signal, and white noise has six times its variance in them.
    """
    white = np.diff(samples, 2, axis=0).std(axis=0) / np.sqrt(6)
    _, highest_hz = Settings().fnirs_band
    return np.asarray(white * np.sqrt(min(2 * highest_hz / sfreq, 1)))


def _grade_live_fnirs(samples: np.ndarray, sfreq: float, measure: str, distances: np.ndarray) -> list[Grade]:
    """Grade pairs that have a signal, by their light, noise and pulse."""
    n_pairs = samples.shape[1]
    dimming = np.ones(n_pairs)
    variation = np.zeros(n_pairs)
    if measure == "intensity":
        dimming = _dimming(np.median(samples[-max(round(2 * sfreq), 5) :], axis=0), distances)
        samples = samples / samples.mean(axis=0)
        variation = samples.std(axis=0).max(axis=1)
    noise = _slow_noise(samples, sfreq).max(axis=1)
    if measure in ("intensity", "od"):
        coupling = scalp_coupling(samples, sfreq)
        is_noisy = (noise > _MAX_SLOW_NOISE) & ~(coupling >= _GOOD_COUPLING)  # a strong pulse would pass for noise
    else:
        coupling = np.full(n_pairs, np.nan)
        is_noisy = noise > _MAX_TIMES_SLOW_NOISE * _typical(noise)
    shows_pulse = np.median(coupling) >= _PROBE_COUPLING
    grades = []
    for pair in range(n_pairs):
        index = f"index {coupling[pair]:.2f}"
        if dimming[pair] > _MAX_DIMMING:
            grades.append(_fault("dark", f"{dimming[pair]:.0f} times less light than other pairs"))
        elif variation[pair] > _MAX_VARIATION:
            grades.append(_fault("noisy", f"light varies by {variation[pair]:.0%}"))
        elif is_noisy[pair]:
            grades.append(_fault("noisy", "more noise than a response in the decoder's band"))
        elif np.isnan(coupling[pair]):
            grades.append(_good("scalp coupling cannot be measured"))
        elif coupling[pair] < _MIN_COUPLING and shows_pulse:
            grades.append(_fault("coupling", index))
        elif coupling[pair] < _GOOD_COUPLING:
            grades.append(_good(f"{index}: a weak pulse, but little noise in the decoder's band", "coupling"))
        else:
            grades.append(_good(index))
    return grades


def grade_fnirs(samples: np.ndarray, sfreq: float, measure: str, distances: np.ndarray | None = None) -> list[Grade]:
    """Grade each fNIRS pair, from 5 s or more of ``samples`` (n_samples, n_pairs, n_inputs).

    ``measure`` is the channels' type: intensity, od, or hbo and hbr. ``distances`` (n_pairs,) are those from source to
    detector. Without them, all pairs count as equally long.
    """
    n_pairs = samples.shape[1]
    if distances is None:
        distances = np.ones(n_pairs)
    is_finite = np.abs(samples) < HUGE
    clean = np.where(is_finite, samples, 0).astype(np.float64)
    last_two_seconds = clean[-max(round(2 * sfreq), 5) :]
    is_frozen = (np.ptp(last_two_seconds, axis=0) == 0).any(axis=1)
    n_highest = (clean == clean.max(axis=0)).sum(axis=0)
    is_railed = (n_highest >= max(len(clean) // 5, 5)).any(axis=1)
    grades = {}
    for pair in range(n_pairs):
        if not is_finite[:, pair].all():
            grades[pair] = _fault("saturated", "too much light")
        elif is_frozen[pair]:
            grades[pair] = _fault("flat", "no signal")
        elif measure == "intensity" and (clean[:, pair] <= 0).any():
            grades[pair] = _fault("flat", "no light")
        elif is_railed[pair]:
            grades[pair] = _fault("saturated", "at the end of its range")
    live = [pair for pair in range(n_pairs) if pair not in grades]
    if live:
        grades.update(zip(live, _grade_live_fnirs(clean[:, live], sfreq, measure, distances[live]), strict=True))
    return [grades[pair] for pair in range(n_pairs)]
