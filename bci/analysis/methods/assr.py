"""The auditory steady-state response (ASSR), as in McLinden et al."""

from typing import Any

import numpy as np
from scipy import stats

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Results, inside, unit_columns
from bci.analysis.methods.filters import analytic
from bci.analysis.methods.statistics import max_statistic_p, random_signs, sign_flip_test

# Seconds around the sound, as in McLinden et al.
BEFORE = 0.5
AFTER = 0.5
_ONSET_MARGIN = 0.1  # seconds on either side of the onset, in which the response builds up and the filter smears it
_INTERFERENCE_P = 0.05  # phase locking before the sound counts as interference from this p down
_HALF_BAND = 5.0  # Hz to either side of the frequency
_TIME_STEP = 0.01  # seconds, of the time courses
_MAX_Z = 37  # the p-value of a larger z underflows


def _spectra(epochs: np.ndarray, times: np.ndarray, window: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Complex amplitudes (n_trials, n_channels, n_freqs) in the mask ``window``, with their phase at the onset."""
    taper = np.hanning(window.sum() + 2)[1:-1]
    waves = 2 * taper[:, None] / taper.sum() * np.exp(-2j * np.pi * np.outer(times[window], freqs))
    segments = epochs[..., window]
    return np.asarray((segments - segments.mean(axis=2, keepdims=True)) @ waves)


def _phase_locking(amplitudes: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's phase locking and its corrected p-value, from complex ``amplitudes`` (n_trials, n_channels).

    By chance the statistic is about 1. Divided by the number of trials, it then follows a beta distribution.
    """
    scaled = unit_columns(amplitudes)
    locking = np.abs(scaled.sum(axis=0)) ** 2
    null_maxima = (np.abs(signs @ scaled) ** 2).max(axis=1)
    return locking, max_statistic_p(locking, null_maxima)


def _envelope(epoch: np.ndarray, sfreq: float, frequency: float) -> np.ndarray:
    """The amplitude (n_channels, n_times) of the band around ``frequency``."""
    band = (frequency - _HALF_BAND, frequency + _HALF_BAND)
    return np.asarray(np.abs(next(analytic(epoch, sfreq, [band], 3))))


def _amplitude_rise(
    epochs: np.ndarray, sfreq: float, frequency: float, before: np.ndarray, during: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The band's mean amplitude (n_channels, n_times) in % from the baseline, and each trial's log ratio to it."""
    total = np.zeros(epochs.shape[1:])
    log_ratios = []
    for epoch in epochs:
        envelope = _envelope(epoch, sfreq, frequency)
        total += envelope
        log_ratios.append(np.log(envelope[:, during]).mean(axis=1) - np.log(envelope[:, before]).mean(axis=1))
    percent = 100 * (total / total[:, before].mean(axis=1, keepdims=True) - 1)
    return percent, np.array(log_ratios)


def assr(
    epochs: Any,
    sfreq: float,
    tmin: float,
    *,
    frequency: float = 40.0,
    duration: float = 0.5,
    permutations: int = 1000,
    seed: int = 0,
) -> Results:
    """Measure and test the auditory steady-state response in epochs of EEG.

    One test asks whether the trials agree in phase, from 0.1 s into the sound to its end. The other asks whether the
    amplitude within 5 Hz of ``frequency`` rises, whatever its phase. Both flip signs, and correct for all channels.

    Args:
        epochs: EEG in µV, (n_trials, n_channels, n_times), with at least 5 trials.
        sfreq: The sampling rate in Hz.
        tmin: The time of the first sample, in seconds after the sound's onset. At most -0.5.
        frequency: The rate of the clicks in Hz, from 10 to 200.
        duration: How long the sound lasts, in seconds. At least 0.2, and within the epochs.
        permutations: The number of sign flips, from 20 to 20,000.
        seed: The seed of the sign flips.

    Returns:
        A dictionary. As (n_channels,):

        - ``amplitude``: of the phase-locked response, in µV.
        - ``coherence``: the inter-trial phase coherence, from 0 to 1.
        - ``z``, ``p_values``: the phase locking as an uncorrected z-score, and its corrected p-value.
        - ``rise_percent``, ``rise_p_values``: the rise of the band's amplitude, and its corrected p-value.

        And further:

        - ``p_value``: the smallest of ``p_values``.
        - ``evoked``, ``percent``: (n_channels, n_times), over ``times`` in seconds. The band's amplitude in the mean
          of the trials in µV, and the mean of the trials' amplitudes in % from the baseline.
        - ``spectrum``: (n_channels, n_freqs), the phase-locked amplitude in µV over ``freqs`` in Hz.
        - ``is_steady``: whether phase-locked interference was found before the sounds, and subtracted.

    Raises:
        InputError: If the epochs are too few, too short, flat or non-finite, or a parameter is out of range.

    References:
        McLinden et al., Investigation of electro-vascular phase-amplitude coupling during an auditory task.
        Computers in Biology and Medicine.
    """
    epochs = arrays.as_signals(epochs, "epochs", "n_trials, n_channels, n_times")
    n_trials = len(epochs)
    times = tmin + np.arange(epochs.shape[2]) / sfreq
    arrays.require_trials(n_trials)
    arrays.require_permutations(permutations)
    arrays.require_span((frequency, frequency), (10, 200), "frequency", 0)
    arrays.require_rate(sfreq, frequency + _HALF_BAND)
    covered = (tmin - 1 / sfreq, times[-1] + 1 / sfreq)
    arrays.require_span((-BEFORE, duration), covered, "duration", BEFORE + 2 * _ONSET_MARGIN)
    before = inside(times, (-BEFORE, -_ONSET_MARGIN))
    during = inside(times, (_ONSET_MARGIN, duration))

    freqs = frequency + np.arange(-20, 21) * 0.5
    spectra = _spectra(epochs, times, during, freqs)
    response = spectra[:, :, len(freqs) // 2]
    signs = random_signs(n_trials, permutations, seed)
    locking, p_values = _phase_locking(response, signs)

    # Interference that keeps step with evenly spaced sounds is there before them too. It is then subtracted, and the
    # response has to pass the test both with and without it.
    baseline = _spectra(epochs, times, before, np.array([frequency]))[:, :, 0]
    _, baseline_p_values = _phase_locking(baseline, signs)
    has_interference = bool(baseline_p_values.min() <= _INTERFERENCE_P)
    if has_interference:
        response = response - baseline
        remaining_locking, remaining_p_values = _phase_locking(response, signs)
        locking = np.minimum(locking, remaining_locking)
        p_values = np.maximum(p_values, remaining_p_values)

    percent, log_ratios = _amplitude_rise(epochs, sfreq, frequency, before, during)
    evoked = _envelope(epochs.mean(axis=0), sfreq, frequency)
    end = min(duration + AFTER, times[-1])
    course_times = np.arange(round(-BEFORE / _TIME_STEP), int(end / _TIME_STEP)) * _TIME_STEP
    uncorrected_p_values = stats.beta.sf(locking / n_trials, 1, n_trials - 1)
    return {
        "is_steady": has_interference,
        "times": course_times,
        "percent": np.array([np.interp(course_times, times, row) for row in percent]),
        "evoked": np.array([np.interp(course_times, times, row) for row in evoked]),
        "freqs": freqs,
        "spectrum": np.abs(spectra.mean(axis=0)),
        "amplitude": np.abs(response.mean(axis=0)),
        "coherence": np.abs((response / np.abs(response)).mean(axis=0)),
        "z": np.clip(stats.norm.isf(uncorrected_p_values), -_MAX_Z, _MAX_Z),
        "p_values": p_values,
        "p_value": float(p_values.min()),
        "rise_percent": percent[:, during].mean(axis=1),
        "rise_p_values": sign_flip_test(log_ratios, permutations, seed),
    }
