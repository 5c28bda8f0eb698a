"""A stream on an even grid of time, and the record of what cleaning took out of it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from decoders.core.hops import HUGE, gap_seconds
from drivers.core.recording import Stream

_MOST_LACKING = 0.25  # of a channel's samples


@dataclass
class Series:
    values: np.ndarray  # (..., n_channels, n_times)
    sfreq: float
    names: list[str]
    bad: np.ndarray  # (n_times,) what the analyses leave out

    @property
    def times(self) -> np.ndarray:
        return np.arange(len(self.bad)) / self.sfreq

    def good_at(self, rate: float, count: int, margin: float = 0.0) -> np.ndarray:
        """(count,) on another grid. ``margin`` seconds around what is bad are bad too."""
        at = np.minimum(np.rint(np.arange(count) / rate * self.sfreq).astype(int), len(self.bad) - 1)
        return np.asarray(~widened(self.bad, (margin + 0.5 / rate) * self.sfreq)[at])

    def holds(self, start: float, end: float) -> bool:
        """Whether that stretch is there, and clean."""
        first, last = round(start * self.sfreq), round(end * self.sfreq)
        return 0 <= first <= last < len(self.bad) and not self.bad[first : last + 1].any()


@dataclass
class Removed:
    modality: str
    names: list[str]  # of the channels that the patterns are over
    steps: list[str] = field(default_factory=list)  # in words
    patterns: list[tuple[str, np.ndarray]] = field(default_factory=list)  # of the components, with what each was
    sizes: list[np.ndarray] = field(default_factory=list)  # the signal's size in each second, before and after
    excluded: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # from and to which second


def widened(mask: np.ndarray, n_samples: float) -> np.ndarray:
    return np.asarray(maximum_filter1d(mask, 2 * int(n_samples) + 1, axis=-1))


def spans_of(mask: np.ndarray) -> np.ndarray:
    """(n_spans, 2): the first sample of each stretch that is True, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def by_second(values: np.ndarray, sfreq: float) -> np.ndarray:
    """The root mean square of (n_channels, n_times)."""
    seconds = (np.arange(values.shape[1]) / sfreq).astype(int)
    squares = np.bincount(seconds, np.einsum("ct,ct->t", values, values))
    return np.asarray(np.sqrt(squares / np.maximum(np.bincount(seconds), 1) / len(values)))


class Grid:
    """Which of a stream's samples is nearest to each moment from ``start`` to ``end``, and where it has none."""

    def __init__(self, stream: Stream, start: float, end: float, sfreq: float) -> None:
        self._samples, self.sfreq = stream.samples, sfreq
        timestamps = np.maximum.accumulate(stream.timestamps)
        times = start + np.arange(int((end - start) * sfreq + 1e-6) + 1) / sfreq
        self._places = np.interp(times, timestamps, np.arange(len(timestamps)))
        self._nearest = np.rint(self._places).astype(int)
        self.holes = np.abs(timestamps[self._nearest] - times) > max(
            gap_seconds(stream.info.kind, sfreq) / 10, 2 / sfreq
        )
        self.holes |= np.isnan(stream.samples).all(axis=1)[self._nearest]
        self.holes[np.searchsorted(self._nearest, stream.breaks).clip(1, len(times)) - 1] = True

    def column(self, at: int, *, between: bool) -> np.ndarray:
        """NaN where there is no sample. EEG is not interpolated ``between`` samples, which would dull fast rhythms."""
        own = self._samples[:, at].astype(np.float64)
        own[~(np.abs(own) < HUGE)] = np.nan
        values = np.interp(self._places, np.arange(len(own)), own) if between else own[self._nearest]
        return np.asarray(np.where(self.holes, np.nan, values))


def mend(values: np.ndarray, n_flat: int, holes: np.ndarray) -> np.ndarray | None:
    """Bridge, in place, where a channel is NaN or frozen for ``n_flat`` samples, and tell where. None: it is dead."""
    lacking = np.isnan(values) | widened(minimum_filter1d(np.diff(values, prepend=np.nan) == 0, n_flat | 1), n_flat / 2)
    if holes.all() or lacking[~holes].mean() > _MOST_LACKING or not np.ptp(values[~lacking]):
        return None
    values[lacking] = np.interp(np.flatnonzero(lacking), np.flatnonzero(~lacking), values[~lacking])
    return np.asarray(lacking)
