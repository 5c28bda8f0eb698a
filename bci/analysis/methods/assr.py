"""The auditory steady-state response."""

from typing import Any

import numpy as np
from scipy import stats

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Found, inside
from bci.analysis.methods.filters import analytic
from bci.analysis.methods.statistics import above_zero, corrected, signs

BEFORE, AFTER = 0.5, 0.5  # seconds around the sound, as in McLinden et al.
_RISE = 0.1  # seconds at its start and before it, in which the response builds up and the filter smears
_STEADY = 0.05  # the p of a locking before the sound
_HALF_BAND, _STEP = 5.0, 0.01  # Hz, and seconds


def _spectra(epochs: np.ndarray, times: np.ndarray, part: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Complex amplitudes (n_trials, n_channels, n_freqs), with their phase at the sound's start."""
    taper = np.hanning(part.sum() + 2)[1:-1]
    waves = 2 * taper[:, None] / taper.sum() * np.exp(-2j * np.pi * np.outer(times[part], freqs))
    return np.asarray((epochs[..., part] - epochs[..., part].mean(axis=2, keepdims=True)) @ waves)


def _locking(amplitudes: np.ndarray, flips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By channel, with its corrected p. It is about 1 by chance; over the count, it follows a beta distribution."""
    scaled = amplitudes / np.maximum(np.linalg.norm(amplitudes, axis=0), 1e-300)
    locked = np.abs(scaled.sum(axis=0)) ** 2
    return locked, corrected(locked, (np.abs(flips @ scaled) ** 2).max(axis=1))


def assr(
    epochs: Any,
    sfreq: float,
    tmin: float,
    *,
    frequency: float = 40.0,
    duration: float = 0.5,
    permutations: int = 1000,
    seed: int = 0,
) -> Found:
    """The response at ``frequency`` in ``epochs`` (n_trials, n_channels, n_times) of a sound that lasts ``duration``.

    The first sample is ``tmin`` seconds after its start, and at most -0.5. docs/analyses.md lists the keys.
    """
    epochs = arrays.signals(epochs, "epochs", "n_trials, n_channels, n_times")
    count, times = len(epochs), tmin + np.arange(epochs.shape[2]) / sfreq
    arrays.require_trials(count)
    arrays.require_permutations(permutations)
    arrays.require_span((frequency, frequency), (10, 200), "frequency", 0)
    arrays.require_rate(sfreq, frequency + _HALF_BAND)
    arrays.require_span((-BEFORE, duration), (tmin - 1 / sfreq, times[-1] + 1 / sfreq), "duration", BEFORE + 2 * _RISE)
    during, before = inside(times, (_RISE, duration)), inside(times, (-BEFORE, -_RISE))

    freqs = frequency + np.arange(-20, 21) * 0.5
    spectra, earlier = _spectra(epochs, times, during, freqs), _spectra(epochs, times, before, np.array([frequency]))
    own, flips = spectra[:, :, len(freqs) // 2], signs(count, permutations, seed)
    locked, p_values = _locking(own, flips)
    # Interference that keeps step with evenly spaced sounds is there before them too. It is then taken off.
    if is_steady := bool(_locking(earlier[:, :, 0], flips)[1].min() <= _STEADY):
        left, chances = _locking(own := own - earlier[:, :, 0], flips)
        locked, p_values = np.minimum(locked, left), np.maximum(p_values, chances)

    band, total, rises = [(frequency - _HALF_BAND, frequency + _HALF_BAND)], np.zeros(epochs.shape[1:]), []
    for epoch in epochs:
        total += (envelope := np.abs(next(analytic(epoch, sfreq, band, 3))))
        rises.append(np.log(envelope[:, during]).mean(axis=1) - np.log(envelope[:, before]).mean(axis=1))
    percent = 100 * (total / total[:, before].mean(axis=1, keepdims=True) - 1)
    shown = np.arange(round(-BEFORE / _STEP), int(min(duration + AFTER, times[-1]) / _STEP)) * _STEP
    evoked = np.abs(next(analytic(epochs.mean(axis=0), sfreq, band, 3)))
    return {
        "is_steady": is_steady,
        "times": shown,
        "percent": np.array([np.interp(shown, times, row) for row in percent]),
        "evoked": np.array([np.interp(shown, times, row) for row in evoked]),
        "freqs": freqs,
        "spectrum": np.abs(spectra.mean(axis=0)),
        "amplitude": np.abs(own.mean(axis=0)),
        "coherence": np.abs((own / np.abs(own)).mean(axis=0)),
        "z": np.clip(stats.norm.isf(stats.beta.sf(locked / count, 1, count - 1)), -37, 37),
        "p_values": p_values,
        "p_value": float(p_values.min()),
        "rise_percent": percent[:, during].mean(axis=1),
        "rise_p_values": above_zero(np.array(rises), permutations, seed),
    }
