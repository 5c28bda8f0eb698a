"""The first stage of the EEG front ends: samples are checked one by one, then projected and band-passed hop by hop.

A hop takes three steps: ``collect_hop``, a matrix product, and ``filter_hop``. ``Preprocessor.hops`` does so with
NumPy's product. The front ends' SIMD kernels do the same with their own, on ``Preprocessor.kernel_arguments``.
"""

import math
from collections.abc import Iterator

import numpy as np

from decoders.core.hops import FLAT, GAP, HUGE, NON_FINITE, SATURATED, WARMUP, gap_seconds
from decoders.kernels.filters import filter_rows
from decoders.kernels.jit import kernel
from decoders.kernels.padding import aligned_zeros, padded_size

# The columns of `channel_state`, which has a row for each channel. Values are NaN until the first good sample.
FIRST = 0  # value
_LATEST = 1  # good value
N_REPEATS = 2  # of the latest value, in a row
_LOWEST = 3  # value so far; the next column counts how often it was met
_HIGHEST = 5  # likewise
FAULT = 7  # the flag of its latest fault

# The items of `counters`.
_N_COLLECTED = 0  # samples of the hop that is being collected
_COLLECTED_FLAGS = 1  # of those samples
_N_HOPS = 2
_N_UNTRUSTED = 3  # hops until the window is full, after the start or a gap
_UNTRUSTED_FLAG = 4  # WARMUP or GAP
_LATEST_TIMESTAMP = 5
_GAP_SECONDS = 6
_FLAT_SAMPLES = 7


def flat_samples(sfreq: float) -> int:
    """How many identical values mean a dead or railed channel."""
    return max(round(0.1 * sfreq), 12)


class Collector:
    """The state with which ``collect_hop`` checks a stream's columns ``picks`` (n_channels,), and gathers hops."""

    def __init__(self, picks: np.ndarray, sfreq: float, hop: int, window_hops: int) -> None:
        self.picks = np.array(picks, np.int64)
        self.counters = np.zeros(8)
        self.counters[_N_UNTRUSTED] = window_hops - 1
        self.counters[_UNTRUSTED_FLAG] = WARMUP
        self.counters[_LATEST_TIMESTAMP] = np.nan
        self.counters[_GAP_SECONDS] = gap_seconds("eeg", sfreq)
        self.counters[_FLAT_SAMPLES] = flat_samples(sfreq)
        self.channel_state = np.full((len(picks), 8), np.nan)
        self.collected = np.zeros((padded_size(len(picks)), padded_size(hop)))
        self.arrays = (self.picks, self.counters, self.channel_state, self.collected)  # in the kernels' order

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self.counters[_LATEST_TIMESTAMP] = -np.inf


class Preprocessor:
    """Turns a stream's samples into hops of spatially filtered, band-passed components.

    ``picks`` (n_channels,) are the stream's columns, ``filters`` is (n_projected, n_channels), and ``sos`` is
    (n_sections, 6, n_series). The projected signals are repeated, once for each band, to fill the ``n_series``.
    """

    def __init__(
        self, picks: np.ndarray, filters: np.ndarray, sos: np.ndarray, sfreq: float, hop: int, window_hops: int
    ) -> None:
        n_projected, n_channels = filters.shape
        n_series = sos.shape[2]
        self._collector = Collector(picks, sfreq, hop, window_hops)
        self.interrupt = self._collector.interrupt
        self._weights = aligned_zeros(padded_size(n_channels), padded_size(n_projected))
        self._weights[:n_channels, :n_projected] = filters.T
        self._projected = aligned_zeros(padded_size(hop), padded_size(n_projected))
        self._n_projected = n_projected
        self._sos = sos
        self._filter_state = np.zeros((len(sos), 2, n_series))
        self._hop_flags = np.zeros(window_hops, np.int64)
        self._components = np.zeros((hop, n_series))

    @property
    def kernel_arguments(self) -> tuple[np.ndarray | int, ...]:
        """The state that a front end's SIMD kernel takes as its last arguments."""
        return (
            *self._collector.arrays,
            self._weights,
            self._projected,
            self._n_projected,
            self._sos,
            self._filter_state,
            self._hop_flags,
            self._components,
        )

    def hops(self, samples: np.ndarray, timestamps: np.ndarray) -> Iterator[tuple[np.ndarray, float, int, int]]:
        """Yield each hop that ``samples`` (n_samples, n_columns) complete.

        It comes as its components (hop, n_series), which the next hop overwrites, the timestamp of its last sample,
        its slot in the window's ring of hops, and the window's flags.
        """
        collector = self._collector
        last = -1
        while True:
            last = collect_hop(
                samples,
                timestamps,
                last + 1,
                len(self._components),
                len(self._hop_flags),
                collector.picks,
                collector.counters,
                collector.channel_state,
                collector.collected,
                self._filter_state,
            )
            if last < 0:
                return
            np.matmul(collector.collected.T, self._weights, out=self._projected)
            slot, flags = filter_hop(
                self._projected,
                self._n_projected,
                self._sos,
                self._filter_state,
                collector.counters,
                self._hop_flags,
                self._components,
            )
            yield self._components, timestamps[last], slot, flags


@kernel
def _check_value(value: float, state: np.ndarray, c: int, n_flat: int) -> int:
    """Take the next ``value`` of channel ``c`` into the channels' ``state``, and return its flags.

    A channel is flat once it has repeated a value ``n_flat`` times in a row, and saturated at an extreme that it has
    met that often in all.
    """
    if not abs(value) < HUGE:
        state[c, FAULT] = NON_FINITE
        return NON_FINITE
    flags = 0
    if not state[c, _LOWEST] < value < state[c, _HIGHEST]:
        if math.isnan(state[c, FIRST]):
            state[c, FIRST] = state[c, _LOWEST] = state[c, _HIGHEST] = value
            state[c, _LOWEST + 1] = state[c, _HIGHEST + 1] = 0
        extreme = _LOWEST if value <= state[c, _LOWEST] else _HIGHEST
        state[c, extreme + 1] = state[c, extreme + 1] + 1 if value == state[c, extreme] else 1
        state[c, extreme] = value
        if state[c, extreme + 1] >= n_flat and state[c, _LOWEST] < state[c, _HIGHEST]:
            flags |= SATURATED
            state[c, FAULT] = SATURATED
    if value == state[c, _LATEST]:
        state[c, N_REPEATS] += 1
        if state[c, N_REPEATS] >= n_flat:
            flags |= FLAT
            state[c, FAULT] = FLAT
    else:
        state[c, _LATEST] = value
        state[c, N_REPEATS] = 1
    return flags


@kernel
def _check_samples(
    samples: np.ndarray, picks: np.ndarray, state: np.ndarray, n_flat: int, collected: np.ndarray, column: int
) -> int:
    """Put ``samples`` into ``collected`` from ``column`` on, and return their flags. ``state`` is the channels' state.

    A channel's first value is subtracted, so an electrode offset causes no swing. A non-finite value is replaced by
    the last good one, so it never reaches a filter.
    """
    flags = 0
    for c in range(len(picks)):
        pick = np.uint64(picks[c])
        out = collected[c, column:]
        first = state[c, FIRST]
        lowest = state[c, _LOWEST]
        highest = state[c, _HIGHEST]
        latest = state[c, _LATEST]
        # After the first second, nearly every value is new and within the extremes. Those need no more than this.
        n_ordinary = 0
        for t in range(len(samples)):
            value = np.float64(samples[t, pick])
            if not lowest < value < highest or value == latest:
                break
            out[t] = value - first
            latest = value
            n_ordinary += 1
        if n_ordinary:
            state[c, _LATEST] = latest
            state[c, N_REPEATS] = 1
        for t in range(n_ordinary, len(samples)):
            flags |= _check_value(np.float64(samples[t, pick]), state, c, n_flat)
            out[t] = 0.0 if math.isnan(state[c, FIRST]) else state[c, _LATEST] - state[c, FIRST]
    return flags


@kernel
def collect_hop(
    samples: np.ndarray,
    timestamps: np.ndarray,
    start: int,
    hop: int,
    window_hops: int,
    picks: np.ndarray,
    counters: np.ndarray,
    channel_state: np.ndarray,
    collected: np.ndarray,
    filter_state: np.ndarray,
) -> int:
    """Move samples from ``start`` on into ``collected`` (n_channels, hop) until a hop is whole.

    Returns the index of the hop's last sample, or -1 if the samples ran out first. A gap restarts the filters.
    """
    n_collected = int(counters[_N_COLLECTED])
    flags = int(counters[_COLLECTED_FLAGS])
    i = start
    while n_collected < hop and i < len(timestamps):
        if abs(timestamps[i] - counters[_LATEST_TIMESTAMP]) > counters[_GAP_SECONDS]:
            channel_state[:] = np.nan
            collected[:] = 0.0
            filter_state[:] = 0.0
            counters[_N_UNTRUSTED] = window_hops
            counters[_UNTRUSTED_FLAG] = GAP
        stop = i + 1  # of the samples that belong to this hop and have no gap between them
        end = min(i + hop - n_collected, len(timestamps))
        while stop < end and not abs(timestamps[stop] - timestamps[stop - 1]) > counters[_GAP_SECONDS]:
            stop += 1
        counters[_LATEST_TIMESTAMP] = timestamps[stop - 1]
        n_flat = int(counters[_FLAT_SAMPLES])
        flags |= _check_samples(samples[i:stop], picks, channel_state, n_flat, collected, n_collected)
        n_collected += stop - i
        i = stop
    counters[_N_COLLECTED] = n_collected
    counters[_COLLECTED_FLAGS] = flags
    return i - 1 if n_collected == hop else -1


@kernel
def end_hop(counters: np.ndarray) -> bool:
    """Begin the next hop without filtering this one, and tell whether this one had a gap."""
    had_gap = counters[_N_UNTRUSTED] > 0
    counters[_N_UNTRUSTED] = 0
    counters[_N_COLLECTED] = 0
    counters[_COLLECTED_FLAGS] = 0
    return bool(had_gap)


@kernel
def filter_hop(
    projected: np.ndarray,
    n_projected: int,
    sos: np.ndarray,
    filter_state: np.ndarray,
    counters: np.ndarray,
    hop_flags: np.ndarray,
    components: np.ndarray,
) -> tuple[int, int]:
    """Band-pass a whole hop of ``projected`` signals into ``components`` (hop, n_series), and begin the next hop.

    Returns the hop's slot in the window's ring of hops, and the flags of the whole window.
    """
    for t in range(len(components)):
        for first in range(0, components.shape[1], n_projected):
            for k in range(n_projected):
                components[t, np.uint64(first + k)] = projected[t, k]
    filter_rows(sos, filter_state, components)

    slot = int(counters[_N_HOPS]) % len(hop_flags)
    hop_flags[slot] = int(counters[_COLLECTED_FLAGS])
    flags = 0
    for h in range(len(hop_flags)):
        flags |= hop_flags[h]
    if counters[_N_UNTRUSTED] > 0:
        counters[_N_UNTRUSTED] -= 1
        flags |= int(counters[_UNTRUSTED_FLAG])
    counters[_N_COLLECTED] = 0
    counters[_COLLECTED_FLAGS] = 0
    counters[_N_HOPS] += 1
    return slot, flags


def at_rail(samples: np.ndarray, min_count: int) -> np.ndarray:
    """Which channels of (n_samples, n_channels) have their lowest or their highest value ``min_count`` times."""
    n_lowest = (samples == samples.min(axis=0)).sum(axis=0)
    n_highest = (samples == samples.max(axis=0)).sum(axis=0)
    return np.asarray(np.maximum(n_lowest, n_highest) >= min_count)


def has_flat_run(samples: np.ndarray, n_flat: int) -> np.ndarray:
    """Which channels of (n_samples, n_channels) have ``n_flat`` equal values in a row."""
    is_repeat = np.vstack((np.zeros_like(samples[:1], bool), samples[1:] == samples[:-1]))
    n_repeats = np.cumsum(is_repeat, axis=0)
    n_stretches = max(len(samples) - n_flat + 1, 0)  # of `n_flat` samples
    return np.asarray((n_repeats[n_flat - 1 :] - n_repeats[:n_stretches] == n_flat - 1).any(axis=0))
