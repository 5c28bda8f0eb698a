"""The EEG front end: spatial filters, a filter bank and the log-variance of a sliding window.

Spatial and temporal filters commute, so the channels are projected first and only the components are
band-passed. Each hop leaves one sum of squares per component, and a window is the sum of those.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.errors import require, require_array, require_counts
from decoders.filters import filter_rows, is_stable, side_by_side
from decoders.hops import FLAT, GAP, HUGE, NON_FINITE, SATURATED, WARMUP, HopCounter, Hops, gap_seconds
from decoders.jit import kernel

_FILL, _HOP_FLAGS, _N_HOPS, _UNTRUSTED, _REASON, _STAMP = range(6)
_FIRST, _LAST, _RUN, _LOW, _HIGH = 0, 1, 2, 3, 5  # per channel; each extreme is followed by its count


def flat_samples(sfreq: float) -> int:
    """How many identical values mean a dead or railed channel."""
    return max(round(0.1 * sfreq), 12)


@dataclass(frozen=True, kw_only=True)
class EegFrontEnd:
    """Features are ordered by band, then by spatial filter."""

    kind: ClassVar[str] = "csp"

    sfreq: float
    hop: int  # samples
    window_hops: int
    sos: np.ndarray  # (n_bands, n_sections, 6)
    filters: np.ndarray  # (n_bands, n_filters, n_channels)

    def __post_init__(self) -> None:
        require(0 < self.sfreq <= 1e6, "EEG rate")
        require_counts(1 << 16, hop=self.hop)
        require_counts(1 << 10, window_hops=self.window_hops)
        require_array(self.sos, (None, None, 6), "EEG filter bank")
        require(is_stable(self.sos), "EEG filter bank")
        require_array(self.filters, (len(self.sos), None, None), "spatial filters")
        require(self.n_features <= 4096 and self.hop * (self.n_channels + self.n_features) <= 1 << 25, "size")

    @property
    def n_channels(self) -> int:
        return self.filters.shape[2]

    @property
    def n_features(self) -> int:
        return self.filters.shape[0] * self.filters.shape[1]

    def start(self, picks: np.ndarray) -> "EegExtractor":
        """``picks`` (n_channels,) are the columns of the stream that hold this front end's channels."""
        return EegExtractor(self, picks)


class EegExtractor:
    def __init__(self, front: EegFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        padded = -(-front.n_channels // 4) * 4
        weights = np.zeros((front.n_features, padded))
        weights[:, : front.n_channels] = front.filters.reshape(front.n_features, -1)
        sos = side_by_side(front.sos, front.filters.shape[1])
        self._counters = counters = np.zeros(6)
        counters[[_UNTRUSTED, _REASON, _STAMP]] = front.window_hops - 1, WARMUP, np.nan
        self._arguments = (
            np.array(picks, np.int64),
            weights,
            sos,
            gap_seconds("eeg", front.sfreq),
            flat_samples(front.sfreq),
            counters,
            np.full((front.n_channels, 7), np.nan),
            np.zeros((padded, front.hop)),
            np.zeros(front.hop),
            np.zeros((front.hop, front.n_features)),
            np.zeros((len(sos), 2, front.n_features)),
            np.zeros((front.window_hops, front.n_features)),
            np.zeros(front.window_hops, np.int64),
        )

    def process(self, samples: np.ndarray, stamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and give the hops that they complete."""
        hops = self._counter.room_for(samples, stamps)
        _advance(samples, stamps, *hops, *self._arguments)
        return hops

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._counters[_STAMP] = -np.inf


@kernel
def _take(row: np.ndarray, picks: np.ndarray, channels: np.ndarray, flat: int, pending: np.ndarray, at: int) -> int:
    """Put one sample into column ``at`` of ``pending``, and give its flags.

    A channel's first value is subtracted, so an electrode offset causes no swing. A non-finite value is
    replaced by the last good one, so it never reaches a filter. A channel is flat once it has repeated a
    value ``flat`` times in a row, and saturated at an extreme that it has met that often in all.
    """
    flags = 0
    for c in range(len(picks)):
        value = np.float64(row[picks[c]])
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
def _project(weights: np.ndarray, pending: np.ndarray, line: np.ndarray, components: np.ndarray) -> None:
    """components = (weights @ pending).T, summed in an order that is the same on every processor."""
    for k in range(weights.shape[0]):
        line[:] = 0.0
        for c in range(0, weights.shape[1], 4):
            w0, w1, w2, w3 = weights[k, c], weights[k, c + 1], weights[k, c + 2], weights[k, c + 3]
            x0, x1, x2, x3 = pending[c], pending[c + 1], pending[c + 2], pending[c + 3]
            for t in range(len(line)):
                line[t] += (w0 * x0[t] + w1 * x1[t]) + (w2 * x2[t] + w3 * x3[t])
        for t in range(len(line)):
            components[t, k] = line[t]


@kernel
def _advance(
    samples: np.ndarray,
    stamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    picks: np.ndarray,
    weights: np.ndarray,
    sos: np.ndarray,
    gap: float,
    flat: int,
    counters: np.ndarray,
    channels: np.ndarray,
    pending: np.ndarray,
    line: np.ndarray,
    components: np.ndarray,
    state: np.ndarray,
    hop_squares: np.ndarray,
    hop_flags: np.ndarray,
) -> None:
    hop, n_components = components.shape
    window_hops = len(hop_flags)
    fill, fresh, out = int(counters[_FILL]), int(counters[_HOP_FLAGS]), 0
    for i in range(len(stamps)):
        if abs(stamps[i] - counters[_STAMP]) > gap:
            channels[:] = np.nan
            pending[:] = 0.0
            state[:] = 0.0
            counters[_UNTRUSTED], counters[_REASON] = window_hops, GAP
        counters[_STAMP] = stamps[i]
        fresh |= _take(samples[i], picks, channels, flat, pending, fill)
        fill += 1
        if fill < hop:
            continue
        _project(weights, pending, line, components)
        filter_rows(sos, state, components)
        slot = int(counters[_N_HOPS]) % window_hops
        squares, total = hop_squares[slot], features[out]
        squares[:] = 0.0
        for t in range(hop):
            for k in range(n_components):
                squares[k] += components[t, k] * components[t, k]
        hop_flags[slot] = fresh
        # Summed afresh for each window: a running sum would keep the rounding of every artefact.
        total[:] = 0.0
        for h in range(window_hops):
            fresh |= hop_flags[h]
            for k in range(n_components):
                total[k] += hop_squares[h, k]
        for k in range(n_components):
            total[k] = math.log(max(total[k] / (hop * window_hops), 1e-300))
        if counters[_UNTRUSTED] > 0:
            counters[_UNTRUSTED] -= 1
            fresh |= int(counters[_REASON])
        times[out], flags[out] = stamps[i], fresh
        counters[_N_HOPS] += 1
        fill, fresh, out = 0, 0, out + 1
    counters[_FILL], counters[_HOP_FLAGS] = fill, fresh
