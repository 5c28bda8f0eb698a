"""What a model knows of its working cap: the covariance of the electrodes in the decoder's band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.core.hops import HUGE, gap_seconds
from decoders.core.trials import Signal, Trials, sample_indices
from decoders.designs import Bands
from decoders.errors import require, require_array
from decoders.kernels.filters import design_bandpass, filter_from_rest, is_stable

MAX_CHANNELS = 512  # the covariance of more would fill the model file
_ORDER = 4  # mains hum then leaks into the whole band no more than into the decoder's narrower ones
_MOST_TRIALS = 40
_MOST_SECONDS = 3.0  # of each trial
_LEAD_IN_SECONDS = 0.5
_LEAST_LEFT = 5  # electrodes. With one of four estimated, real imagery was decoded at chance


@dataclass(frozen=True, kw_only=True)
class CapCovariance:
    """The covariance of a branch's channels in training, after a band-pass."""

    sos: np.ndarray  # (n_sections, 6)
    matrix: np.ndarray  # (n_channels, n_channels) in µV²
    low_powers: np.ndarray  # (n_channels,) in µV²: each channel had less in only a tenth of the trials
    is_pooled: bool = False  # over several people, none of whom is the one being decoded

    def __post_init__(self) -> None:
        require_array(self.sos, (None, 6), "cap's filter")
        require(is_stable(self.sos) and self.sos[:, :3].any(axis=1).all(), "cap's filter")
        require_array(self.matrix, (None, None), "cap's covariance")
        require(len(self.matrix) <= MAX_CHANNELS and np.array_equal(self.matrix, self.matrix.T), "cap's covariance")
        require_array(self.low_powers, (len(self.matrix),), "cap's covariance")
        require(isinstance(self.is_pooled, bool), "cap's covariance")
        values = np.linalg.eigvalsh(self.matrix)
        require(1e-100 < values[-1] < 1e100 and values[0] > -1e-9 * values[-1], "cap's covariance")


def most_estimated(n_channels: int) -> int:
    """How many of a branch's channels may be estimated from the others: a third, as long as five are left."""
    return max(min(n_channels // 3, n_channels - _LEAST_LEFT), 0)


def _edges(
    signals: Sequence[Signal], trials: Trials, chosen: np.ndarray, offsets: np.ndarray
) -> Iterator[tuple[Signal, np.ndarray]]:
    """Each chosen trial's signal, and the indices of the samples that lie ``offsets`` seconds after its cue."""
    for run in np.unique(trials.runs[chosen]):
        onsets = trials.onsets[chosen[trials.runs[chosen] == run]]
        for indices in sample_indices(signals[run].timestamps, onsets[:, None] + offsets):
            yield signals[run], indices


def fit_cap_covariance(
    signals: Sequence[Signal],
    sfreq: float,
    channels: np.ndarray,
    trials: Trials,
    train: np.ndarray,
    window: tuple[float, float],
    bands: Bands,
) -> CapCovariance | None:
    """Measure ``channels`` in the ``window`` of some of the trials ``train``. None if there is no signal to measure.

    One band-pass covers all ``bands``. Each trial is scaled to the median power, so that no artefact dominates.
    """
    if len(channels) > MAX_CHANNELS:
        return None
    high = min(max(high for _, high in bands), 0.45 * sfreq)
    low = min(min(low for low, _ in bands), 0.8 * high)
    sos = design_bandpass((low, high), sfreq, _ORDER)
    start = window[0]
    offsets = np.array([start - _LEAD_IN_SECONDS, start, min(window[1], start + _MOST_SECONDS)])
    chosen = np.linspace(0, len(train) - 1, min(len(train), _MOST_TRIALS)).round().astype(int)
    total = np.zeros((len(channels), len(channels)))
    powers = []  # of each channel in each trial
    for signal, (lead_in, first, stop) in _edges(signals, trials, train[chosen], offsets):
        samples = signal.samples[lead_in:stop][:, signal.picks[channels]].astype(np.float64)
        has_gap = (np.abs(np.diff(signal.timestamps[lead_in:stop])) > gap_seconds("eeg", sfreq)).any()
        if stop <= first or has_gap or not (np.abs(samples) < HUGE).all():
            continue
        filtered = filter_from_rest(sos, samples)[first - lead_in :]
        covariance = filtered.T @ filtered / len(filtered)
        power = np.trace(covariance)
        if power > 1e-90:
            total += covariance / power
            powers.append(np.diag(covariance))
    if not powers:
        return None
    matrix = total * np.median(np.sum(powers, axis=1)) / len(powers)
    return CapCovariance(
        sos=sos,
        matrix=(matrix + matrix.T) / 2,
        low_powers=np.percentile(powers, 10, axis=0),
        is_pooled=trials.people is not None,
    )
