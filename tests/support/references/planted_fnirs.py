"""A small fNIRS probe with planted responses."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo, optical_name
from tests.support.builders import marker_stream

SFREQ, DISTANCES = 5.0, (30.0, 30.0, 30.0, 30.0, 8.0, 8.0)
PROBE = StreamInfo(
    name="light", kind="fnirs", sfreq=SFREQ, dtype="float64",
    channels=tuple(
        Channel(
            name=optical_name(f"S{index}", f"D{index}", "intensity", nm), type="intensity", source=f"S{index}",
            detector=f"D{index}", wavelength=nm, distance=distance,
        )
        for index, distance in enumerate(DISTANCES) for nm in (760.0, 850.0)
    ),
)  # fmt: skip


def slow(rng, n, n_series=1):
    series = sosfiltfilt(butter(2, (0.02, 0.12), "bandpass", fs=SFREQ, output="sos"), rng.normal(size=(n_series, n)))
    return (series / series.std()).T


def planted_fnirs(n_trials=20, classes="ab", seed=0, scalp=0.0, breath=0.0, response=1.0):
    """Streams of intensity, cues and a respiration belt, in which one long pair responds to each class.

    The long pairs also hold the scalp's signal, which the last short pair sees, and the belt's, with a delay.
    """
    rng = np.random.default_rng(seed)
    onsets = 8 + 20.0 * np.arange(n_trials)
    labels = rng.permutation(n_trials) % len(classes)
    times = np.arange(0, onsets[-1] + 16, 1 / SFREQ)
    hbo = 0.1 * slow(rng, len(times), 6) + 0.3 * np.sin(7 * times)[:, None]
    belt = slow(rng, len(times))
    for onset, label in zip(onsets, labels, strict=True):
        hbo[:, label] += response * np.exp(-(((times - onset - 6) / 3) ** 2))
    hbo += scalp * slow(rng, len(times)) * [0.9, -0.6, 0.3, 0.7, 0, 1]
    hbo += breath * np.roll(belt, 9) * [1, -1, 0.5, -0.5, 0, 0]
    density = hbo[:, :, None] * np.array(DISTANCES)[:, None] * [2e-4, 1e-3] + rng.normal(0, 1e-4, (*hbo.shape, 2))
    info = StreamInfo(name="body", kind="aux", sfreq=2 * SFREQ, channels=(Channel(name="Belt", type="misc"),))
    return [
        Stream(PROBE, np.exp(-density).reshape(len(times), -1), times),
        marker_stream([classes[label] for label in labels], onsets),
        Stream(info, np.repeat(belt, 2, axis=0).astype("f4"), np.arange(2 * len(times)) / (2 * SFREQ)),
    ]
