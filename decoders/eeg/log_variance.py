"""The log-variance front end of EEG: spatial filters, a filter bank and the log-variance of a sliding window.

Spatial and temporal filters commute, so the channels are projected first and only the components are
band-passed. Each hop leaves one sum of squares per component, and a window is the sum of those.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.core.hops import UNUSABLE, HopCounter, Hops
from decoders.eeg.preprocess import Preprocessor
from decoders.errors import require, require_array, require_counts
from decoders.kernels.fallback import SimdOrNumpy, Step
from decoders.kernels.filters import is_stable, side_by_side
from decoders.kernels.jit import kernel

_MAX_SHIFT = 2.5  # in log power: a window further from the running mean is an artefact, and does not move it


@dataclass(frozen=True, kw_only=True)
class EegFrontEnd:
    """The fitted parameters of a log-variance front end, as CSP and band-power decoders have it.

    Features are natural logs of power in µV², ordered by band, then by spatial filter.
    """

    kind: ClassVar[str] = "csp"
    stream_kind = "eeg"
    channel_types = ("eeg",)

    sfreq: float  # Hz
    hop: int  # samples
    window_hops: int  # hops in the sliding window
    sos: np.ndarray  # (n_bands, n_sections, 6)
    filters: np.ndarray  # (n_bands, n_filters, n_channels)
    reference: np.ndarray | None = None  # (n_features,) the start of a running mean, which is subtracted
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
        """The number of channels that it takes."""
        return self.filters.shape[2]

    @property
    def n_features(self) -> int:
        """The number of features in each hop."""
        return self.filters.shape[0] * self.filters.shape[1]

    def start(self, picks: np.ndarray) -> "EegExtractor":
        """Start on a stream, whose columns ``picks`` (n_channels,) hold this front end's channels."""
        return EegExtractor(self, picks)


class EegExtractor:
    """A log-variance front end at work on one stream."""

    def __init__(self, front: EegFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        self._recentring = None
        if front.reference is not None:
            hops_per_second = front.sfreq / front.hop
            n_averaged = np.array([front.trust * hops_per_second])
            self._recentring = (front.reference.copy(), n_averaged, front.memory * hops_per_second)
        filters = front.filters.reshape(front.n_features, -1)
        sos = side_by_side(front.sos, front.filters.shape[1])
        preprocessor = Preprocessor(picks, filters, sos, front.sfreq, front.hop, front.window_hops)
        self.interrupt = preprocessor.interrupt

        def make_simd() -> Step:
            from decoders.eeg.log_variance_simd import simd_step

            return simd_step(preprocessor, front.window_hops, front.n_features)

        self._step = SimdOrNumpy(make_simd, lambda: NumpyStep(preprocessor, front.window_hops, front.n_features))

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and return the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        self._step.run(samples, timestamps, hops)
        if self._recentring:
            _recentre(hops.features, hops.flags, *self._recentring)
        return hops

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. It is no less work than ``process``."""
        self.process(samples, timestamps)


class NumpyStep:
    """The log-variance of each window in plain NumPy: the specification of the SIMD kernel, and its fallback."""

    def __init__(self, preprocessor: Preprocessor, window_hops: int, n_features: int) -> None:
        self._preprocessor = preprocessor
        self._squares = np.zeros((window_hops, n_features))  # each hop's sums of squares, in a ring

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray, hops: Hops) -> None:
        """Fill in a row of ``hops`` for each hop that ``samples`` complete."""
        for row, (components, time, slot, flags) in enumerate(self._preprocessor.hops(samples, timestamps)):
            self._squares[slot] = (components**2).sum(axis=0)
            # Summed afresh for each window: a running sum would keep the rounding of every artefact.
            variances = self._squares.sum(axis=0) / (len(components) * len(self._squares))
            hops.features[row] = np.log(np.maximum(variances, 1e-300))
            hops.times[row] = time
            hops.flags[row] = flags


@kernel
def _recentre(
    features: np.ndarray, flags: np.ndarray, mean: np.ndarray, n_averaged: np.ndarray, memory_hops: float
) -> None:
    """Subtract a running ``mean`` from ``features`` (n_hops, n_features) in place. Clean hops move it first.

    ``n_averaged`` (1,) counts the hops in the mean, up to ``memory_hops``.
    """
    for h in range(len(flags)):
        if not flags[h] & UNUSABLE:
            distance = 0.0
            for k in range(len(mean)):
                distance += abs(features[h, k] - mean[k]) / len(mean)
            if distance < _MAX_SHIFT or n_averaged[0] == 0:
                n_averaged[0] = min(n_averaged[0] + 1, memory_hops)
                for k in range(len(mean)):
                    mean[k] += (features[h, k] - mean[k]) / n_averaged[0]
        for k in range(len(mean)):
            features[h, k] -= mean[k]
