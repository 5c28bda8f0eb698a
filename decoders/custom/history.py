"""The recent samples of a stream, from which epochs are cut."""

import numpy as np

from decoders.core.hops import FLAT, GAP, HUGE, NON_FINITE, SATURATED
from decoders.eeg.preprocess import at_rail, flat_samples, has_flat_run


def channel_faults(samples: np.ndarray, sfreq: float, modality: str) -> np.ndarray:
    """The flags (n_channels,) that each channel of an epoch's ``samples`` (n_times, n_channels) calls for."""
    faults = np.zeros(samples.shape[1], np.int64)
    is_finite = (np.abs(samples) < HUGE).all(axis=0)
    is_flat = (samples == samples[0]).all(axis=0)
    if modality == "eeg":
        # As in the built-in decoders, a short run of equal values is enough, or several returns to one extreme.
        n_flat = flat_samples(sfreq)
        is_flat |= has_flat_run(samples, n_flat)
        faults[at_rail(samples, n_flat)] = SATURATED
    faults[is_flat] = FLAT
    faults[~is_finite] = NON_FINITE
    return faults


class SampleHistory:
    """A buffer of the newest chunk and of the ``n_kept`` samples before it. Samples are counted from the first ever.

    It moves its content only when it is full, so the work per chunk is proportional to the chunk.
    """

    def __init__(self, n_channels: int, n_kept: int, gap_seconds: float) -> None:
        self.n_samples = 0
        self._n_kept = n_kept
        self._gap_seconds = gap_seconds
        self._first = 0  # the number of the sample in row 0
        self._samples = np.empty((0, n_channels))
        self._timestamps = np.empty(0)
        self._follows_gap = np.empty(0, bool)
        self._is_interrupted = False

    def interrupt(self) -> None:
        """Note that the next sample does not carry on from the last one."""
        self._is_interrupted = True

    def append(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Add ``samples`` (n_samples, n_channels)."""
        if not len(timestamps):
            return
        self._make_room(len(timestamps))
        start = self.n_samples - self._first
        rows = slice(start, start + len(timestamps))
        previous = self._timestamps[start - 1] if start else timestamps[0]
        self._samples[rows] = np.where(np.abs(samples) < HUGE, samples, np.nan)
        self._timestamps[rows] = timestamps
        self._follows_gap[rows] = ~(np.abs(np.diff(timestamps, prepend=previous)) <= self._gap_seconds)
        self._follows_gap[start] |= self._is_interrupted
        self._is_interrupted = False
        self.n_samples += len(timestamps)

    def _make_room(self, n_new: int) -> None:
        n_held = self.n_samples - self._first
        if n_held + n_new <= len(self._timestamps):
            return
        n_moved = min(n_held, self._n_kept)
        capacity = 2 * n_moved + n_new

        def moved(old: np.ndarray) -> np.ndarray:
            new = np.empty((capacity, *old.shape[1:]), old.dtype)
            new[:n_moved] = old[n_held - n_moved : n_held]
            return new

        self._samples = moved(self._samples)
        self._timestamps = moved(self._timestamps)
        self._follows_gap = moved(self._follows_gap)
        self._first = self.n_samples - n_moved

    def _rows(self, start: int, stop: int) -> slice:
        return slice(start - self._first, stop - self._first)

    def samples(self, start: int, stop: int) -> np.ndarray:
        """A view of the samples (n_samples, n_channels) from number ``start`` up to ``stop``."""
        return self._samples[self._rows(start, stop)]

    def timestamps(self, start: int, stop: int) -> np.ndarray:
        """A view of their timestamps."""
        return self._timestamps[self._rows(start, stop)]

    def gap_flag(self, start: int, stop: int) -> int:
        """``GAP`` if samples are missing between these, or the clock jumped; otherwise 0."""
        return GAP if self._follows_gap[self._rows(start + 1, stop)].any() else 0

    def since_clock_reset(self, start: int, stop: int) -> int:
        """The first of these samples from which the clock has not jumped back. Times from before mean nothing now."""
        resets = np.flatnonzero(np.diff(self.timestamps(start, stop)) < -self._gap_seconds)
        return start + int(resets[-1]) + 1 if len(resets) else start
