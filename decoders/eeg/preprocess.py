"""How EEG samples enter a front end: checked one by one, then projected and filtered a hop at a time."""

import math

import numpy as np

from decoders.core.hops import FLAT, GAP, HUGE, NON_FINITE, SATURATED, WARMUP, gap_seconds
from decoders.kernels.filters import filter_rows
from decoders.kernels.jit import kernel
from decoders.kernels.linalg import multiply
from decoders.kernels.simd import aligned_zeros, in_fours

_FIRST, _LAST, _RUN, _LOW, _HIGH = 0, 1, 2, 3, 5  # per channel; each extreme is followed by its count
_FILL, _HOP_FLAGS, _N_HOPS, _UNTRUSTED, _REASON, _STAMP, _GAP_SECONDS, _FLAT_SAMPLES = range(8)


def flat_samples(sfreq: float) -> int:
    """How many identical values mean a dead or railed channel."""
    return max(round(0.1 * sfreq), 12)


class Preprocessor:
    """Spatial ``filters`` (n_projected, n_channels), whose components repeat to fill the series of ``sos``."""

    def __init__(
        self, picks: np.ndarray, filters: np.ndarray, sos: np.ndarray, sfreq: float, hop: int, window_hops: int
    ) -> None:
        (n_projected, n_channels), n_series = filters.shape, sos.shape[2]
        weights = aligned_zeros(in_fours(n_channels), in_fours(n_projected))
        weights[:n_channels, :n_projected] = filters.T
        limits = gap_seconds("eeg", sfreq), flat_samples(sfreq)
        self._counters = np.array([0, 0, 0, window_hops - 1, WARMUP, np.nan, *limits])
        # In the order of `next_hop`.
        self.arguments = (
            np.array(picks, np.int64),
            self._counters,
            np.full((n_channels, 7), np.nan),
            np.zeros((len(weights), in_fours(hop))),
            weights,
            aligned_zeros(in_fours(hop), weights.shape[1]),
            n_projected,
            sos,
            np.zeros((len(sos), 2, n_series)),
            np.zeros(window_hops, np.int64),
        )

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._counters[_STAMP] = -np.inf


@kernel
def _take(
    samples: np.ndarray, i: int, picks: np.ndarray, channels: np.ndarray, flat: int, pending: np.ndarray, at: int
) -> int:
    """Put sample ``i`` into column ``at`` of ``pending``, and give its flags.

    A channel's first value is subtracted, so an electrode offset causes no swing. A non-finite value is
    replaced by the last good one, so it never reaches a filter. A channel is flat once it has repeated a
    value ``flat`` times in a row, and saturated at an extreme that it has met that often in all.
    """
    flags = 0
    for c in range(len(picks)):
        value = np.float64(samples[i, np.uint64(picks[c])])
        if not abs(value) < HUGE:
            flags |= NON_FINITE
            pending[c, at] = 0.0 if math.isnan(channels[c, _FIRST]) else channels[c, _LAST] - channels[c, _FIRST]
            continue
        if not channels[c, _LOW] < value < channels[c, _HIGH]:  # rare after the first second
            if math.isnan(channels[c, _FIRST]):
                channels[c, _FIRST] = channels[c, _LOW] = channels[c, _HIGH] = value
                channels[c, _LOW + 1] = channels[c, _HIGH + 1] = 0
            side = _LOW if value <= channels[c, _LOW] else _HIGH
            channels[c, side + 1] = channels[c, side + 1] + 1 if value == channels[c, side] else 1
            channels[c, side] = value
            if channels[c, side + 1] >= flat and channels[c, _LOW] < channels[c, _HIGH]:
                flags |= SATURATED
        if value == channels[c, _LAST]:
            channels[c, _RUN] += 1
            if channels[c, _RUN] >= flat:
                flags |= FLAT
        else:
            channels[c, _LAST], channels[c, _RUN] = value, 1
        pending[c, at] = value - channels[c, _FIRST]
    return flags


@kernel
def next_hop(
    samples: np.ndarray,
    timestamps: np.ndarray,
    start: int,
    components: np.ndarray,
    picks: np.ndarray,
    counters: np.ndarray,
    channels: np.ndarray,
    pending: np.ndarray,
    weights: np.ndarray,
    projected: np.ndarray,
    n_projected: int,
    sos: np.ndarray,
    state: np.ndarray,
    hop_flags: np.ndarray,
) -> tuple[int, int, int]:
    """Take samples from ``start`` on until a hop is whole, and leave it band-passed in ``components`` (hop, n_series).

    Gives the index of its last sample, its slot in the window, and the window's flags. The index is -1 if the samples
    ran out first.
    """
    hop, window_hops = len(components), len(hop_flags)
    fill, flags, i = int(counters[_FILL]), int(counters[_HOP_FLAGS]), start
    while fill < hop and i < len(timestamps):
        if abs(timestamps[i] - counters[_STAMP]) > counters[_GAP_SECONDS]:
            channels[:] = np.nan
            pending[:] = 0.0
            state[:] = 0.0
            counters[_UNTRUSTED], counters[_REASON] = window_hops, GAP
        counters[_STAMP] = timestamps[i]
        flags |= _take(samples, i, picks, channels, int(counters[_FLAT_SAMPLES]), pending, fill)
        fill, i = fill + 1, i + 1
    if fill < hop:
        counters[_FILL], counters[_HOP_FLAGS] = fill, flags
        return -1, 0, 0
    multiply(pending, weights, projected, np.bool_(False))
    for t in range(hop):
        for first in range(0, components.shape[1], n_projected):
            for k in range(n_projected):
                components[t, np.uint64(first + k)] = projected[t, k]
    filter_rows(sos, state, components)
    slot = int(counters[_N_HOPS]) % window_hops
    hop_flags[slot] = flags
    for h in range(window_hops):
        flags |= hop_flags[h]
    if counters[_UNTRUSTED] > 0:
        counters[_UNTRUSTED] -= 1
        flags |= int(counters[_REASON])
    counters[_FILL], counters[_HOP_FLAGS], counters[_N_HOPS] = 0, 0, counters[_N_HOPS] + 1
    return i - 1, slot, flags
