"""What of an EEG comes from muscles and eyes: the cap's rim, fast activity, and slow potentials around the eyes."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from bci.training.dataset import Dataset
from decoders.core.hops import HUGE
from decoders.core.trials import sample_indices
from decoders.eeg.electrodes import at_cap_edge
from decoders.stats.trial_features import Band, EegEpochs, Window, part_of, robustly_scaled
from drivers.channels.labels import channel_key, electrode_type
from drivers.core.recording import Recording, Stream
from drivers.core.stream import Channel

MUSCLE_BAND = (35.0, 95.0)  # Hz. The scalp shows next to nothing of the brain here
_EYE_BAND = (0.0, 7.0)
_LEAST_ON_RIM = 4  # electrodes, for the rim to be a control
_LEAST_INSIDE = 2
_MAINS_HZ = (50, 60)
_MAINS_WIDTH = 3.0  # Hz to each side
_GLANCE_SECONDS = 0.5  # over which the gaze is measured
_BY_THE_EYES = re.compile(r"FP[12Z]|AF[3478Z]|F[789]|F10|NZ")


def rim_of(names: Sequence[str]) -> np.ndarray:
    """Which electrodes are on the cap's rim. None is, if there are too few there or inside to compare them."""
    is_on_rim = at_cap_edge([channel_key(name) for name in names])
    is_enough = is_on_rim.sum() >= _LEAST_ON_RIM and (~is_on_rim).sum() >= _LEAST_INSIDE
    return np.asarray(is_on_rim & is_enough)


def rim_derivation(is_on_rim: np.ndarray) -> np.ndarray:
    """The rim against its own mean (n_rim, n_channels), so that a reference inside it brings no brain signal along."""
    return np.asarray(np.eye(len(is_on_rim))[is_on_rim] - is_on_rim / is_on_rim.sum())


def in_band(freqs: np.ndarray, band: Band, sfreq: float) -> np.ndarray:
    """Which frequencies lie in a band, less those of the mains and those near half the sampling rate."""
    chosen = (freqs > band[0]) & (freqs <= min(band[1], 0.45 * sfreq))
    for mains_hz in _MAINS_HZ:
        chosen &= np.abs(freqs - mains_hz) > _MAINS_WIDTH
    return np.asarray(chosen)


def _log_power(samples: np.ndarray, band: Band, sfreq: float) -> np.ndarray:
    """The log power (n_channels,) of ``samples`` (n_samples, n_channels) in a band."""
    from scipy.signal.windows import tukey

    spectra = np.fft.rfft((samples - samples.mean(axis=0)) * tukey(len(samples), 0.5)[:, None], axis=0)
    chosen = in_band(np.fft.rfftfreq(len(samples), 1 / sfreq), band, sfreq)
    return np.asarray(np.log((np.abs(spectra[chosen]) ** 2).sum(axis=0) / len(samples) ** 2 + 1e-100))


def can_show_muscle(sfreq: float) -> bool:
    """Whether a sampling rate leaves enough of the muscles' band."""
    return 0.45 * sfreq >= MUSCLE_BAND[0] + 5


def muscle_features(epochs: EegEpochs, windows: Sequence[Window]) -> list[np.ndarray]:
    """Each window's power in the muscles' band (n_trials, n_features): on the rim, or else on the whole cap."""
    is_on_rim = rim_of(epochs.names)
    chosen = is_on_rim if is_on_rim.any() else ~is_on_rim
    powers = []
    for epoch in epochs.raw():
        # Differences flatten the spectrum, so that the far stronger slow rhythms do not leak into the band.
        steps = np.diff(epoch[:, chosen], axis=0)
        powers.append(
            [_log_power(part_of(steps, epochs.span, window), MUSCLE_BAND, epochs.sfreq) for window in windows]
        )
    by_window = np.array(powers).swapaxes(0, 1)
    return [robustly_scaled(epochs.for_all_trials(features), epochs.usable) for features in by_window]


def _shows_the_eyes(channel: Channel) -> bool:
    if channel.type in ("eeg", "exg", "misc") and electrode_type(channel.name) == "eog":
        return True
    return channel.type == "eog" or (channel.type == "eeg" and bool(_BY_THE_EYES.fullmatch(channel_key(channel.name))))


def _eye_channels(recording: Recording) -> Iterator[tuple[str, Stream, int]]:
    """The name, stream and column of each EOG channel, and of each electrode next to the eyes."""
    for stream in recording.streams:
        if stream.info.dtype != "object" and stream.info.sfreq >= 4 * _EYE_BAND[1]:
            for column, channel in enumerate(stream.info.channels):
                if _shows_the_eyes(channel):
                    yield channel.name.strip("."), stream, column


def _eye_measures(stream: Stream, column: int, onset: float, windows: Sequence[Window]) -> np.ndarray:
    """A channel's measures in each window (n_windows, 4), which are NaN where it lacks signal.

    The first is its slow power. The others are the gaze, as its shift from before the cue: in the window, at the
    window's start, and at the cue. An amplifier's high-pass filter may leave only the last of a gaze that is held.
    """
    sfreq = stream.info.sfreq
    measures = np.full((len(windows), 4), np.nan)
    spans = np.array([(-_GLANCE_SECONDS, 0.0), (0.0, _GLANCE_SECONDS), *windows])
    edges = sample_indices(stream.timestamps, onset + spans)
    baseline, at_cue, *parts = (stream.samples[first:stop, column].astype(np.float64) for first, stop in edges)
    for index, ((start, end), part) in enumerate(zip(windows, parts, strict=True)):
        is_whole = len(baseline) and len(at_cue) and len(part) >= 0.8 * (end - start) * sfreq
        if is_whole and (np.abs(np.concatenate((baseline, at_cue, part))) < HUGE).all() and np.ptp(part):
            levels = np.array([part.mean(), part[: len(at_cue)].mean(), at_cue.mean()])
            measures[index] = _log_power(part[:, None], _EYE_BAND, sfreq)[0], *(levels - baseline.mean())
    return measures


def _scaled(measures: np.ndarray) -> np.ndarray:
    """``measures`` (n_trials, n) standardised, with 0 in the trials that lack them."""
    is_known = np.isfinite(measures).all(axis=1)
    return np.nan_to_num(robustly_scaled(measures, is_known)) if is_known.any() else np.zeros(measures.shape)


def eye_features(dataset: Dataset, windows: Sequence[Window]) -> tuple[list[str], list[np.ndarray]]:
    """The working channels that show the eyes, and each window's features (n_trials, n_features) from them.

    Gaze to one side is a difference between channels, which may all drift together. So it is given both ways.
    """
    trials = dataset.trials
    by_channel: dict[str, np.ndarray] = {}
    for run, recording in enumerate(dataset.recordings):
        for name, stream, column in _eye_channels(recording):
            measures = by_channel.setdefault(name, np.full((len(windows), len(trials.runs), 4), np.nan))
            for trial in np.flatnonzero(trials.runs == run):
                measures[:, trial] = _eye_measures(stream, column, trials.onsets[trial], windows)
    working = {name: measures for name, measures in by_channel.items() if np.isfinite(measures).mean() >= 0.5}
    if not working:
        return [], []
    by_window = []
    for index in range(len(windows)):
        in_window = np.array([measures[index] for measures in working.values()])  # (n_channels, n_trials, 4)
        sideways = in_window[:, :, 1:] - in_window[:, :, 1:].mean(axis=0)
        by_window.append(np.hstack([*map(_scaled, in_window), *map(_scaled, sideways)]))
    return list(working), by_window
