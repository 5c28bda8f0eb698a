"""The log-variance front end of EEG: spatial filters, a filter bank and the log-variance of a sliding window.

Spatial and temporal filters commute, so the channels are projected first and only the components are
band-passed. Each hop leaves one sum of squares per component, and a window is the sum of those.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from decoders.core.hops import UNUSABLE, HopCounter, Hops
from decoders.eeg.preprocess import Preprocessor, next_hop
from decoders.errors import require, require_array, require_counts
from decoders.kernels.filters import is_stable, side_by_side
from decoders.kernels.jit import kernel

_MOST_SHIFT = 2.5  # in log power: a window further from the running mean is an artefact, and does not move it


@dataclass(frozen=True, kw_only=True)
class EegFrontEnd:
    """Features are ordered by band, then by spatial filter."""

    kind: ClassVar[str] = "csp"
    stream_kind: ClassVar[str] = "eeg"
    channel_types: ClassVar[tuple[str, ...]] = ("eeg",)

    sfreq: float
    hop: int  # samples
    window_hops: int
    sos: np.ndarray  # (n_bands, n_sections, 6)
    filters: np.ndarray  # (n_bands, n_filters, n_channels)
    reference: np.ndarray | None = None  # (n_features,) where a running mean starts that is taken off the features
    trust: float = 0.0  # seconds of signal that the reference is worth
    memory: float = 0.0  # seconds over which the running mean forgets

    def __post_init__(self) -> None:
        require(0 < self.sfreq <= 1e6, "EEG rate")
        require_counts(1 << 16, hop=self.hop)
        require_counts(1 << 10, window_hops=self.window_hops)
        require_array(self.sos, (None, None, 6), "EEG filter bank")
        require(is_stable(self.sos), "EEG filter bank")
        require_array(self.filters, (len(self.sos), None, None), "spatial filters")
        require(self.n_features <= 4096 and self.hop * (self.n_channels + self.n_features) <= 1 << 25, "size")
        if self.reference is not None:
            require_array(self.reference, (self.n_features,), "reference")
            require(0 <= self.trust <= self.memory <= 1e6 and self.memory >= self.hop / self.sfreq, "memory")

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
        self._centring = None
        if front.reference is not None:
            per_second = front.sfreq / front.hop
            self._centring = (front.reference.copy(), np.array([front.trust * per_second]), front.memory * per_second)
        sos = side_by_side(front.sos, front.filters.shape[1])
        intake = Preprocessor(
            picks, front.filters.reshape(front.n_features, -1), sos, front.sfreq, front.hop, front.window_hops
        )
        self.interrupt = intake.interrupt
        components, squares = np.zeros((front.hop, front.n_features)), np.zeros((front.window_hops, front.n_features))
        self._arguments = (components, squares, *intake.arguments)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and give the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        _advance(samples, timestamps, *hops, *self._arguments)
        if self._centring:
            _recentre(hops.features, hops.flags, *self._centring)
        return hops

    pass_over = process


@kernel
def _advance(
    samples: np.ndarray,
    timestamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    components: np.ndarray,
    squares: np.ndarray,
    *intake: Any,
) -> None:
    (hop, n_components), window_hops, last = components.shape, len(squares), np.int64(-1)
    for out in range(len(times) + 1):
        last, slot, fresh = next_hop(samples, timestamps, last + 1, components, *intake)
        if last < 0:
            return
        for k in range(n_components):
            squares[slot, k] = features[out, k] = 0.0
        for t in range(hop):
            for k in range(n_components):
                squares[slot, k] += components[t, k] * components[t, k]
        # Summed afresh for each window: a running sum would keep the rounding of every artefact.
        for h in range(window_hops):
            for k in range(n_components):
                features[out, k] += squares[h, k]
        for k in range(n_components):
            features[out, k] = math.log(max(features[out, k] / (hop * window_hops), 1e-300))
        times[out], flags[out] = timestamps[last], fresh


@kernel
def _recentre(features: np.ndarray, flags: np.ndarray, mean: np.ndarray, count: np.ndarray, most: float) -> None:
    for h in range(len(flags)):
        if not flags[h] & UNUSABLE:
            distance = 0.0
            for k in range(len(mean)):
                distance += abs(features[h, k] - mean[k]) / len(mean)
            if distance < _MOST_SHIFT or count[0] == 0:
                count[0] = min(count[0] + 1, most)
                for k in range(len(mean)):
                    mean[k] += (features[h, k] - mean[k]) / count[0]
        for k in range(len(mean)):
            features[h, k] -= mean[k]
