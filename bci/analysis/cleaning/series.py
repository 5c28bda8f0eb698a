"""A stream on an even grid of time, and the record of what cleaning took out of it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from decoders.core.hops import HUGE, gap_seconds
from drivers.core.recording import Stream

_MAX_MISSING = 0.25  # of a channel's samples


@dataclass
class TimeSeries:
    """Evenly sampled channels that start at 0 s, and the stretches of them that are excluded."""

    values: np.ndarray  # (..., n_channels, n_times)
    sfreq: float
    names: list[str]  # of the channels
    bad: np.ndarray  # (n_times,) what the analyses leave out

    @property
    def times(self) -> np.ndarray:
        """Each sample's time in seconds."""
        return np.arange(len(self.bad)) / self.sfreq

    def good_at(self, rate: float, n_times: int, margin: float = 0.0) -> np.ndarray:
        """Which of ``n_times`` samples at another ``rate`` are over ``margin`` seconds from anything excluded."""
        return ~resampled_mask(self.bad, self.sfreq, rate, n_times, margin)

    def is_clean(self, start: float, end: float) -> bool:
        """Whether the stretch from ``start`` to ``end`` seconds is inside the signal, and none of it is excluded."""
        first = round(start * self.sfreq)
        last = round(end * self.sfreq)
        return 0 <= first <= last < len(self.bad) and not self.bad[first : last + 1].any()


@dataclass
class CleaningRecord:
    """What cleaning did to one signal of one run."""

    modality: str
    steps: list[str] = field(default_factory=list)  # in words
    # Each EEG component that was taken out: "eyes" or "muscle", and its spatial pattern over ``pattern_channels``.
    patterns: list[tuple[str, np.ndarray]] = field(default_factory=list)
    pattern_channels: list[str] = field(default_factory=list)
    rms: list[np.ndarray] = field(default_factory=list)  # of each second, before and after cleaning
    excluded: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # start and end, in seconds


def dilated(mask: np.ndarray, n_samples: float) -> np.ndarray:
    """Extend each True stretch of ``mask`` by ``n_samples`` to either side, along the last axis."""
    return np.asarray(maximum_filter1d(mask, 2 * int(n_samples) + 1, axis=-1))


def resampled_mask(mask: np.ndarray, sfreq: float, rate: float, n_times: int, margin: float) -> np.ndarray:
    """Bring ``mask`` from ``sfreq`` to ``rate``, and extend it by ``margin`` seconds. No True stretch is lost."""
    nearest = np.minimum(np.rint(np.arange(n_times) / rate * sfreq).astype(int), len(mask) - 1)
    return np.asarray(dilated(mask, (margin + 0.5 / rate) * sfreq)[nearest])


def true_spans(mask: np.ndarray) -> np.ndarray:
    """The True stretches of ``mask`` (n_spans, 2): the first sample of each, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def rms_by_second(values: np.ndarray, sfreq: float) -> np.ndarray:
    """The root mean square of each second of (n_channels, n_times), over all channels."""
    seconds = (np.arange(values.shape[1]) / sfreq).astype(int)
    squares = np.bincount(seconds, np.einsum("ct,ct->t", values, values))
    return np.asarray(np.sqrt(squares / np.maximum(np.bincount(seconds), 1) / len(values)))


class Grid:
    """An even grid of time at a stream's nominal rate, onto which its channels are read one at a time.

    ``gaps`` (n_times,) tells where the stream has no sample, or was interrupted.
    """

    def __init__(self, stream: Stream, start: float, end: float) -> None:
        self.sfreq = stream.info.sfreq
        self._samples = stream.samples
        timestamps = np.maximum.accumulate(stream.timestamps)
        times = start + np.arange(int((end - start) * self.sfreq + 1e-6) + 1) / self.sfreq
        self._fractional_indices = np.interp(times, timestamps, np.arange(len(timestamps)))
        self._nearest = np.rint(self._fractional_indices).astype(int)

        tolerance = max(gap_seconds(stream.info.kind, self.sfreq) / 10, 2 / self.sfreq)
        self.gaps = np.abs(timestamps[self._nearest] - times) > tolerance
        self.gaps |= np.isnan(stream.samples).all(axis=1)[self._nearest]
        before_breaks = np.searchsorted(self._nearest, stream.breaks).clip(1, len(times)) - 1
        self.gaps[before_breaks] = True

    def channel(self, column: int, *, interpolate: bool) -> np.ndarray:
        """One channel on the grid, with NaN where it has no sample.

        Without ``interpolate``, the nearest sample is taken. That is for EEG, whose fast rhythms would be damped.
        """
        samples = self._samples[:, column].astype(np.float64)
        samples[~(np.abs(samples) < HUGE)] = np.nan
        if interpolate:
            values = np.interp(self._fractional_indices, np.arange(len(samples)), samples)
        else:
            values = samples[self._nearest]
        return np.asarray(np.where(self.gaps, np.nan, values))


def fill_missing(values: np.ndarray, n_flat: int, gaps: np.ndarray) -> np.ndarray | None:
    """Interpolate, in place, where a channel is NaN or frozen for ``n_flat`` samples, and give that mask.

    Gives None for a dead channel: one that is flat, or missing for over a quarter of the time outside the ``gaps``.
    """
    repeats = np.diff(values, prepend=np.nan) == 0
    frozen = dilated(minimum_filter1d(repeats, n_flat | 1), n_flat / 2)
    missing = np.isnan(values) | frozen
    if gaps.all() or missing[~gaps].mean() > _MAX_MISSING or not np.ptp(values[~missing]):
        return None
    values[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    return np.asarray(missing)
