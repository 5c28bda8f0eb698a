"""Where on the scalp, and at which frequencies, the EEG differs between the commands. Nothing is tested here."""

from typing import Any

import numpy as np
from scipy.signal import welch

from bci.confounds.scalp import MUSCLE_BAND, can_show_muscle, in_band, rim_of
from decoders.stats.trial_features import BANDS, SLOW_BANDS, EegEpochs

_SLOW = (SLOW_BANDS[0][0], SLOW_BANDS[-1][1])
_LEAST_FOR_AVERAGE_REFERENCE = 8  # electrodes


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


def _by_command(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The median of each command's ``values`` (n_trials, ...), which one artefact cannot move."""
    return np.array([np.median(values[labels == label], axis=0) for label in (0, 1)])


def scalp_of(epochs: EegEpochs, labels: np.ndarray) -> dict[str, Any] | None:
    """Each electrode's change of power in each band, and each command's spectrum inside the rim and on it.

    A change is in dB, of the first command against the second. None if a command has no clean trial.
    """
    labels = labels[epochs.usable]
    if len(set(labels.tolist())) < 2:
        return None
    is_averaged = len(epochs.names) >= _LEAST_FOR_AVERAGE_REFERENCE
    length = round(min(1.0, 0.75 * (epochs.span[1] - epochs.span[0])) * epochs.sfreq)
    freqs = np.fft.rfftfreq(length, 1 / epochs.sfreq)
    shown = (freqs >= 1) & (freqs <= min(MUSCLE_BAND[1], 0.45 * epochs.sfreq))
    spectra = []
    for epoch in epochs.raw():
        referenced = epoch - epoch.mean(axis=1, keepdims=True) if is_averaged else epoch
        spectra.append(welch(referenced, epochs.sfreq, nperseg=length, axis=0)[1][shown])
    power = np.array(spectra)  # (n_trials, n_freqs, n_channels) in µV²/Hz
    freqs = freqs[shown]

    maps = []
    for band in (_SLOW, *BANDS, *([MUSCLE_BAND] if can_show_muscle(epochs.sfreq) else [])):
        first, second = _by_command(_decibels(power[:, in_band(freqs, band, epochs.sfreq)].mean(axis=1)), labels)
        maps.append(
            {"band": [band[0], min(band[1], round(freqs[-1]))], "change_db": (first - second).round(2).tolist()}
        )
    is_on_rim = rim_of(epochs.names)
    regions = {"inside": ~is_on_rim, "rim": is_on_rim} if is_on_rim.any() else {"all": ~is_on_rim}
    names = [name.strip(".") or name for name in epochs.names]
    return {
        "window": list(epochs.span),
        "channels": names,
        "rim": [name for name, is_rim in zip(names, is_on_rim, strict=True) if is_rim],
        "is_average_reference": is_averaged,
        "maps": maps,
        "freqs": freqs.round(2).tolist(),
        "spectra_db": {
            region: _by_command(_decibels(power[:, :, chosen]).mean(axis=2), labels).round(2).tolist()
            for region, chosen in regions.items()
        },
    }
